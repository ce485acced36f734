"""Reading the conventions of labelled arrays: CF, xarray and rioxarray.

In goes a DataArray, from memory or standing for a NetCDF variable; its values are not read. Out
come its axes (`find_axes`), band data (`bands_of`) and map grid (`map_grid_of`). By our own rule
the band axis is the first of:

1. the dimension with a band's name;
2. the dimension of a coordinate that has a wavelength's name or unit;
3. the third dimension, beside y and x;
4. the last axis that is as long as a list of wavelengths in the attributes.
"""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from hsisub_readers.bands.names import could_be_wavelengths, keys_for, kind_of
from hsisub_readers.bands.sources import find_bands, merge_bands, to_numbers
from hsisub_readers.bands.units import is_distance, spectral_unit
from hsisub_readers.conventions.axes import axis_of_length, role_of
from hsisub_readers.cube.bands import BandMetadata
from hsisub_readers.cube.grid import CRS_REMEDY, Grid, grid_of, in_crs_units
from hsisub_readers.errors import FormatProblem, Note, warn
from hsisub_readers.storage.lazy import Axes

if TYPE_CHECKING:
    import xarray as xr

#: The usual names of a swath's positions; PRISMA has a pair for each detector.
_POSITIONS = {
    "latitude": re.compile(r"(nav_)?lat(itude)?s?(_vnir)?", re.I),
    "longitude": re.compile(r"(nav_)?long?(itude)?s?(_vnir)?", re.I),
}


def position_of(name: Hashable) -> str | None:
    """Return "latitude" or "longitude" if an array's name is one of theirs."""
    return next((key for key, names in _POSITIONS.items() if names.fullmatch(str(name))), None)


def is_unnamed(dims: Iterable[Hashable]) -> bool:
    """Tell the names that libraries make up for dimensions that have none."""
    return all(re.fullmatch(r"(phony_)?dim_\d+", str(dim)) for dim in dims)


def find_axes(array: xr.DataArray) -> Axes | None:
    """Tell y, x and band from an array's names and band lists; None if nothing shows the bands.

    Two dimensions are a list of pixels, whose ``x`` is None, unless they are one line of an image.
    """
    roles = [role_of(dim) for dim in array.dims]  # each is "y", "x", "band" or None
    kept = long_axes(array)
    if len(kept) not in (2, 3) or roles.count("band") > 1:
        raise not_a_cube(array)
    if (band := _band_axis(array, roles, kept)) is None:
        return None
    spatial = [axis for axis in kept if axis != band]
    if len(spatial) == 1:
        is_line = array.dims[spatial[0]] == "x"
        return Axes(None, spatial[0], band) if is_line else Axes(spatial[0], None, band)
    first, second = spatial
    # "sample" alone is no evidence: it also names one of several measurements.
    swapped = roles[second] == "y" or (array.dims[first] == "x" and roles[second] is None)
    return Axes(second, first, band) if swapped else Axes(first, second, band)


def long_axes(array: xr.DataArray) -> list[int]:
    """Return the array's axes, dropping unrecognised ones of length one until three remain."""
    kept = list(range(array.ndim))
    for axis, dim in enumerate(array.dims):
        if len(kept) > 3 and array.shape[axis] == 1 and role_of(dim) is None:
            kept.remove(axis)
    return kept


def not_a_cube(array: xr.DataArray) -> FormatProblem:
    """Return the refusal of an array whose dimensions cannot be placed."""
    if array.ndim > 3 and (problem := several_images(array.sizes)):
        return problem
    return FormatProblem(
        f"has dimensions {tuple(array.dims)}, which are not those of a cube; "
        "name them (y, x, band) or (pixel, band), in any order, or give their order with 'axes'"
    )


def several_images(sizes: Mapping[Any, int]) -> FormatProblem | None:
    """Return the refusal of an array with y, x and a further dimension such as time, if it is."""
    further = [dim for dim, size in sizes.items() if size > 1 and role_of(dim) is None]
    if not further or not {"y", "x"} <= set(map(role_of, sizes)):
        return None
    dim = next(filter(is_time, further), further[0])
    many, one = ("dates", "date") if is_time(dim) else ("cubes", "of them")
    choice = f"{dim}=0" if str(dim).isidentifier() else f"{{{dim!r}: 0}}"
    return FormatProblem(
        f"has {sizes[dim]} {many} along {dim!r}; select one {one} in xarray, with .isel({choice})"
    )


def is_time(dim: Hashable) -> bool:
    """Tell whether a dimension's name says that it runs over dates."""
    return bool(re.search(r"time|date|^(t|day|solar_day|month|year)$", str(dim), re.I))


def _band_axis(array: xr.DataArray, roles: list[str | None], kept: list[int]) -> int | None:
    if "band" in roles:
        return roles.index("band")
    vectors = {name: coord for name, coord in array.coords.items() if coord.ndim == 1}
    with_units = (name for name, coord in vectors.items() if _has_spectral_units(coord))
    if name := next(iter([*keys_for("wavelength", vectors), *with_units]), None):
        return array.dims.index(vectors[name].dims[0])
    unnamed = [axis for axis in kept if roles[axis] is None]
    if len(unnamed) == 1 and len(kept) == 3 and "x" in roles and "y" in roles:
        return unnamed[0]
    lists = (to_numbers(array.attrs[name]) for name in keys_for("wavelength", array.attrs))
    lengths = [len(values) for values in lists if values is not None and len(values) > 1]
    return axis_of_length(array.shape, lengths)


def _has_spectral_units(coord: xr.DataArray) -> bool:
    unit = spectral_unit(str(coord.attrs.get("units")))
    return unit is not None and not is_distance(unit)


def bands_of(array: xr.DataArray, axes: Axes) -> BandMetadata:
    """Return the band data in an array's coordinates, and then in its attributes."""
    if axes.band is None:
        return BandMetadata()
    dim, n_bands = array.dims[axes.band], array.shape[axes.band]
    coords = {name: coord for name, coord in array.coords.items() if coord.dims == (dim,)}
    # Only our own cubes have this attribute. Their band coordinate is an index, not wavelengths.
    declared = getattr(coords.get("good_band"), "attrs", {}).get("declared")
    known: dict[str, Any] = {}
    labels = coords.get(dim)
    long_names = array.attrs.get("long_name", "")  # where rioxarray keeps the bands' names
    if np.shape(long_names) == (n_bands,):
        known["names"] = [str(name) for name in long_names]
    if labels is not None and labels.dtype.kind not in "iuf":
        known["names"] = [str(name) for name in coords.pop(dim).values]
    elif labels is not None and declared is None and _are_wavelengths(labels):
        known |= {"wavelength": labels.values, "units": labels.attrs.get("units")}
    # Attributes outlive a slice, which leaves their lists too long.
    attrs = {key: value for key, value in array.attrs.items() if _could_fit(key, value, n_bands)}
    # The attributes' unit and widths may go with centres that are a coordinate.
    shared = {key: attrs[key] for kind in ("units", "fwhm") for key in keys_for(kind, attrs)}
    bands = merge_bands(
        find_bands(n_bands, shared | coords, "the band coordinates", **known),
        find_bands(n_bands, attrs, "the attributes"),
    )
    return bands if declared is None else replace(bands, declared=bool(declared))


def _could_fit(key: Hashable, value: Any, n_bands: int) -> bool:
    """Tell whether an attribute is the bands' unit, or a band list with an item for each band."""
    kind = kind_of(key)
    if kind == "names":
        n_names = value.count(",") + 1 if isinstance(value, str) else np.size(value)
        return n_names == n_bands
    if kind in (None, "units"):
        return kind == "units"
    values = to_numbers(value, n_bands)
    return values is not None and len(values) == n_bands


def _are_wavelengths(labels: xr.DataArray) -> bool:
    """Tell whether the numbers along the bands are wavelengths, not times, depths or channels."""
    is_band = role_of(labels.name) == "band"
    if units := labels.attrs.get("units"):
        return _has_spectral_units(labels) or (is_band and spectral_unit(str(units)) is not None)
    return is_band and could_be_wavelengths(labels.values.astype(np.float64), may_count=True)


def map_grid_of(array: xr.DataArray, axes: Axes) -> Grid:
    """Return the grid of an array whatever its spatial dimensions are called."""
    named = (("y", axes.y), ("x", axes.x))
    renames = {array.dims[axis]: name for name, axis in named if axis is not None}
    geographic = {str(dim).lower()[:3] for dim in renames} == {"lat", "lon"}
    # Another dimension that is called y or x has to make way.
    renames |= {dim: f"not_{dim}" for dim in ("y", "x") if dim in array.dims and dim not in renames}
    renames = {old: new for old, new in renames.items() if old != new}
    clashes = [name for name in renames.values() if name in array.coords and name not in renames]
    renamed = array.drop_vars(clashes).rename(renames)
    renamed.encoding = array.encoding
    grid = grid_of(renamed)
    if grid.wkt is None and geographic:
        grid = grid_of(renamed, default_crs="EPSG:4326")
        # A `Note` is kept with the cube, but gives no Python warning.
        warn(
            Note(
                "the latitudes and longitudes name no datum, so WGS 84 is assumed; "
                f"if not, {CRS_REMEDY}"
            )
        )
    units = getattr(renamed.coords.get("x"), "attrs", {}).get("units")
    return in_crs_units(grid, str(units)) if units else grid
