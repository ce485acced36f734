"""A NetCDF or HDF5 variable for each band, such as ``rhot_443``, as one variable.

In goes a `Catalog`, the list of a file's variables, and out comes one in which each *series* is a
single ``(band, y, x)`` variable.

A series is at least `_MIN_BANDS` images of one size, in one group, whose names differ only in their
last number. The bands are in that number's order. Where the images are mostly named by words, as
Open Data Cube's ``red`` and ``nir`` are, all of them are one series. These are our own rules.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hsisub_readers.bands.names import Kind, keys_for, wavelengths_in
from hsisub_readers.bands.sources import to_numbers
from hsisub_readers.containers.hdf5_catalog import Catalog, Variable
from hsisub_readers.conventions.attributes import descriptive
from hsisub_readers.conventions.axes import role_of
from hsisub_readers.conventions.cf_conventions import is_time, position_of, several_images
from hsisub_readers.conventions.pick_variable import is_companion
from hsisub_readers.cube.grid_attributes import is_grid_key
from hsisub_readers.errors import FormatProblem, warn
from hsisub_readers.storage.derived import TransposedStore, join_bands
from hsisub_readers.storage.lazy import Axes, Store

#: A name as its prefix, last number and suffix. The A of Sentinel-2's B8A is no suffix.
_NUMBERED = re.compile(r"(.*?)(\d+(?:\.\d+)?)(?:[Aa]$)?(_?nm|\D*)")
#: The names of the masks and classifications that are loaded along with a product's bands.
_NO_BAND = re.compile(r"mask|qa|(?<![a-z])(scl|aot|wvp|oa|cloud|pq)(?![a-z])", re.I)
#: Two numbered images are more often a pair of products than a spectrum.
_MIN_BANDS = 3
#: The name of the stack of all images.
_ALL_BANDS = "bands"


@dataclass(frozen=True)
class BandVariables(Variable):
    """Variables of one image each, as a ``(band, y, x)`` variable of their decoded values."""

    members: tuple[Variable, ...] = ()

    def store(self, axes: Axes) -> Store:
        *_, rows, columns = range(len(self.members[0].sizes))  # a member's last two axes
        # Usually each member is a band. None stands for an axis that the cube lacks.
        if axes.band == 0 and axes.y is not None and axes.x is not None:
            within = Axes(rows, columns, None) if axes.y < axes.x else Axes(columns, rows, None)
            return join_bands([(each.store(within), each.decoding()) for each in self.members])
        # Axis k of (band, y, x) is axis k - 1, cyclically, of the joined (y, x, band) store.
        y, x, band = (k if k is None else (k - 1) % 3 for k in (axes.y, axes.x, axes.band))
        return TransposedStore(self.store(Axes(1, 2, 0)), Axes(y, x, band))


def with_stacks(catalog: Catalog) -> Catalog:
    """Add a variable for each series of images in a catalog, named by what they have in common."""
    series: dict[tuple[Any, ...], list[tuple[float, Variable]]] = defaultdict(list)
    for variable in catalog.variables.values():
        match = _NUMBERED.fullmatch(variable.base_name)
        if match and _is_image(variable):
            prefix, number, suffix = match.groups()
            common = (prefix + suffix.removesuffix("nm")).strip("_ ").replace("__", "_")
            name = f"{variable.group}/{common or 'bands'}".lstrip("/")
            series[name, variable.sizes].append((float(number), variable))
    variables = dict(catalog.variables)
    for (name, _), numbered in series.items():
        if len(numbered) >= _MIN_BANDS and name not in variables:
            members = tuple(variable for _, variable in sorted(numbered, key=_band_order))
            for member in members:
                del variables[member.name]
            variables[name] = _stacked(name, members)
    return replace(catalog, variables=variables)


def as_opened(catalog: Catalog, wanted: str | None) -> Catalog:
    """Return the catalog from which the cube is chosen; `wanted` is the user's ``variable=``.

    Unlike `with_stacks`, which also serves the search for scenes, this stacks images that have no
    numbers, if there is nothing better.
    """
    if (wanted or "").strip("/") in catalog.variables:  # stacking would hide a member of a series
        return catalog
    stacked = with_stacks(catalog)
    if wanted is not None and (wanted != _ALL_BANDS or wanted in stacked.variables):
        return stacked
    bands = [each for each in catalog.variables.values() if _may_be_band(each, dates=True)]
    cubes = [each for each in stacked.variables.values() if each.is_cube and not _is_image(each)]
    series = [each for each in cubes if isinstance(each, BandVariables)]
    others = [each for each in cubes if not (isinstance(each, BandVariables) or _has_dates(each))]
    if others or len(bands) < _MIN_BANDS or len({(v.group, v.dims, v.sizes) for v in bands}) > 1:
        return stacked
    if _has_dates(bands[0]):
        problem = several_images(dict(zip(bands[0].dims, bands[0].sizes, strict=True)))
        raise problem or FormatProblem("has several dates; select one")
    loose = [each.base_name for each in bands if each.name in stacked.variables]
    has_centres = any(wavelengths_in(each.attrs["band_names"]) for each in series)
    if wanted is None and (has_centres or not loose):
        return stacked
    if wanted is None and 2 * len(loose) < len(bands):
        warn(
            f"its numbered variables are read as the bands, without {', '.join(loose)}; read all "
            f"with variable={_ALL_BANDS!r}, or confirm it with variable={series[0].name!r}"
        )
        return stacked
    if wanted is None:
        warn(
            f"its variables {', '.join(each.base_name for each in bands)} are read as the bands, "
            f"in that order; drop any that is no band, or confirm it with variable={_ALL_BANDS!r}"
        )
    rest = {name: each for name, each in catalog.variables.items() if not _may_be_band(each)}
    return replace(catalog, variables=rest | {_ALL_BANDS: _stacked(_ALL_BANDS, tuple(bands))})


def _band_order(numbered: tuple[float, Variable]) -> tuple[float, bool]:
    """Sort by the number, and put B8A after B08."""
    number, variable = numbered
    return number, variable.name[-1] in "Aa"


def _may_be_band(variable: Variable, *, dates: bool = False) -> bool:
    """Tell a ``(y, x)`` image, with `dates` also one of several, that is no mask or position."""
    name, roles = variable.base_name, [role_of(dim) for dim in variable.dims[-2:]]
    is_other = is_companion(name) or position_of(name) or _NO_BAND.search(name)
    is_flags = any(str(key).startswith("flag") for key in variable.attrs)
    is_image = _is_image(variable) or (dates and _has_dates(variable))
    return is_image and roles == ["y", "x"] and not (is_other or is_flags)


def _has_dates(variable: Variable) -> bool:
    """Tell whether a variable is one image for each of several dates."""
    return len(variable.dims) == 3 and is_time(variable.dims[0]) and variable.sizes[0] > 1


def _is_image(variable: Variable) -> bool:
    """Tell whether a variable is numbers on two spatial axes, after any axes of length one."""
    sizes = variable.sizes
    if len(sizes) < 2 or min(sizes[-2:]) <= 1 or any(size != 1 for size in sizes[:-2]):
        return False
    return variable.dtype.kind in "iuf" and "band" not in map(role_of, variable.dims[-2:])


def _stacked(name: str, members: tuple[Variable, ...]) -> BandVariables:
    first = members[0]
    attrs: dict[str, Any] = {
        key: value
        for key, value in descriptive(first.attrs).items()
        if isinstance(value, str) and all(value == str(each.attrs.get(key)) for each in members)
    }
    attrs["band_names"] = [each.base_name for each in members]
    attrs |= {key: first.attrs[key] for key in keys_for("units", first.attrs)}
    attrs |= {key: v for key, v in first.attrs.items() if key == "grid_mapping" or is_grid_key(key)}
    for kind in ("wavelength", "fwhm", "good"):
        attrs |= _gathered(kind, [each.attrs for each in members])
    sizes, dims = (len(members), *first.sizes[-2:]), ("band", *first.dims[-2:])
    dtype = np.result_type(np.float32, *{each.dtype for each in members})
    return BandVariables(first.path, name, sizes, dtype, dims, attrs, members=members)


def _gathered(kind: Kind, attrs: list[Mapping[str, Any]]) -> dict[str, Any]:
    """Return a list of one attribute from each band, if all have it."""
    # "width" is ACOLITE's, and only here the width of a band.
    other_keys = ["width"] if kind == "fwhm" else []
    for key in keys_for(kind, attrs[0]) + other_keys:
        found = [to_numbers(each[key], 1) for each in attrs if key in each]
        values = [each[0] for each in found if each is not None and len(each) == 1]
        if len(values) == len(attrs):
            # A key may state the centres' unit, so it stays; but no later step knows "width".
            return {"fwhm" if kind == "fwhm" else key: values}
    return {}
