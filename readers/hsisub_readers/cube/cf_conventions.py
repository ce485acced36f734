"""Reading the conventions of labelled arrays: CF, xarray and rioxarray.

NetCDF variables and DataArrays in memory both pass through here.
"""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from hsisub_readers.cube.bands import BandMetadata, describe_bands
from hsisub_readers.cube.decoding import Decoding
from hsisub_readers.cube.grid import Grid, grid_of
from hsisub_readers.errors import FormatProblem
from hsisub_readers.storage.lazy import Axes

if TYPE_CHECKING:
    import xarray as xr

WAVELENGTH_NAMES = (
    *("wavelength", "wavelengths", "wl", "wvl", "wavelen", "lambda", "radiance_wl"),
    *("wavenumber", "wavenumbers"),
)
FWHM_NAMES = ("fwhm", "fwhms", "radiance_fwhm")
FLAG_NAMES = ("good_band", "good_bands", "good_wavelengths", "bbl")
LABEL_NAMES = ("band_name", "band_names", "mask_bands", "observation_bands")
#: Attributes that say how to decode, and would be applied twice if they stayed.
_STORAGE_ATTRS = (
    "scale_factor add_offset scales offsets _fillvalue missing_value nodata nodatavals _unsigned "
    "data_ignore_value reflectance_scale_factor data_gain_values data_offset_values valid_range "
    "valid_min valid_max grid_mapping coordinates transform crs wavelength wavelength_units "
    "fwhm bbl"
)

_DIMS = {
    "y": "y lat latitude northing row rows line lines downtrack along_track ortho_y height ny",
    "x": "x lon longitude easting col cols column columns sample samples crosstrack cross_track "
    "across_track ortho_x width nx",
    "band": "band bands channel channels component components spectral spectrum nbands "
    + " ".join(WAVELENGTH_NAMES),
}
_ROLES = {name: role for role, names in _DIMS.items() for name in names.split()}
_FILL_ATTRS = ("_fillvalue", "missing_value", "nodata", "data_ignore_value")


def first_of(mapping: Mapping[Any, Any], names: Iterable[str]) -> Any:
    """Return the value of the first of ``names`` that is a key, in any case, or None."""
    lowered = {str(key).lower(): key for key in mapping}
    return next((mapping[lowered[name]] for name in names if name in lowered), None)


def find_axes(array: xr.DataArray) -> Axes:
    """Tell y, x and band from an array's dimensions.

    Two dimensions are a list of pixels, unless they are one line of an image.
    """
    roles = [_role(dim) for dim in array.dims]
    # Dimensions of length one, such as time, count only while there are too few others.
    kept = list(range(array.ndim))
    for axis in range(array.ndim):
        if len(kept) > 3 and array.shape[axis] == 1 and roles[axis] is None:
            kept.remove(axis)
    band = _band_axis(array, roles, kept)
    if band is None or len(kept) not in (2, 3):
        raise FormatProblem(
            f"has dimensions {tuple(array.dims)}, which are not those of a cube; "
            "name them (y, x, band) or (pixel, band), in any order"
        )
    spatial = [axis for axis in kept if axis != band]
    if len(spatial) == 1:
        is_line = array.dims[spatial[0]] == "x"
        return Axes(None, spatial[0], band) if is_line else Axes(spatial[0], None, band)
    first, second = spatial
    # "sample" alone is no evidence: it also names one of several measurements.
    swapped = roles[second] == "y" or (array.dims[first] == "x" and roles[second] is None)
    return Axes(second, first, band) if swapped else Axes(first, second, band)


def _role(dim: Hashable) -> str | None:
    return _ROLES.get(re.sub(r"^(number_of_|num_|n_)", "", str(dim).lower()))


def _band_axis(array: xr.DataArray, roles: list[str | None], kept: list[int]) -> int | None:
    if roles.count("band") > 1:
        return None
    if "band" in roles:
        return roles.index("band")
    wavelength = first_of(array.coords, WAVELENGTH_NAMES)
    if wavelength is not None and wavelength.ndim == 1:
        return array.dims.index(wavelength.dims[0])
    unnamed = [axis for axis in kept if roles[axis] is None]
    if len(unnamed) == 1 and len(kept) == 3 and "x" in roles and "y" in roles:
        return unnamed[0]
    if kept and all(re.fullmatch(r"(phony_)?dim_\d+", str(dim)) for dim in array.dims):
        return kept[-1]
    return None


def bands_of(array: xr.DataArray, axes: Axes) -> BandMetadata:
    """Return the band data in an array's coordinates, or else in its attributes."""
    assert axes.band is not None
    dim, n_bands = array.dims[axes.band], array.shape[axes.band]
    coords = {name: coord for name, coord in array.coords.items() if coord.dims == (dim,)}
    numeric = {name: coord for name, coord in coords.items() if coord.dtype.kind in "iufb"}
    lists = {
        name: values
        for name, value in array.attrs.items()
        if (values := _numbers(value)) is not None and len(values) == n_bands > 1
    }

    def find(names: Iterable[str]) -> Any:
        found = first_of(numeric, names)
        return first_of(lists, names) if found is None else found

    wavelength, flags = find(WAVELENGTH_NAMES), find(FLAG_NAMES)
    if wavelength is None and dim in numeric and _looks_like_wavelengths(numeric[dim]):
        wavelength = numeric[dim]
    units = getattr(wavelength, "attrs", {}).get("units") or array.attrs.get("wavelength_units")
    if not units and str(getattr(wavelength, "name", "")).lower().startswith("wavenumber"):
        units = "wavenumber"
    labels = first_of(coords, (*LABEL_NAMES, str(dim).lower()))
    is_text = labels is not None and labels.name not in numeric
    names = labels.values if is_text else array.attrs.get("long_name", ())
    has_names = np.ndim(names) == 1 and len(names) == n_bands
    bands = describe_bands(
        n_bands,
        wavelength=wavelength,
        fwhm=find(FWHM_NAMES),
        units=str(units) if units else None,
        good=flags,
        names=[str(name) for name in names] if has_names else None,
    )
    declared = getattr(flags, "attrs", {}).get("declared", bands.declared)
    return replace(bands, declared=bool(declared))


def _looks_like_wavelengths(labels: xr.DataArray) -> bool:
    values = labels.values
    return "units" in labels.attrs or bool((values != np.round(values)).any())


def _numbers(value: Any) -> np.ndarray | None:
    if isinstance(value, str):
        value = re.findall(r"[^\s,{}]+", value)
    try:
        return np.array(value, dtype=np.float64).ravel()
    except (TypeError, ValueError):
        return None


def decoding_of(attrs: Mapping[Any, Any], n_bands: int) -> Decoding:
    """Return the decoding that an array's attributes still ask for."""

    def term(names: tuple[str, ...], neutral: float) -> Any:
        # NEON's "Scale_Factor" divides, so the case of these names matters.
        name = next((name for name in names if name in attrs), None)
        values = np.array([neutral]) if name is None else _numbers(attrs[name])
        if values is None or len(values) not in (1, n_bands):
            raise FormatProblem(f"has a '{name}' that is not one number or one a band; correct it")
        return values

    stated = (_numbers(first_of(attrs, [name])) for name in _FILL_ATTRS)
    fills = {float(fill) for values in stated if values is not None for fill in values}
    gain = term(("scales", "scale_factor"), 1)
    return Decoding(
        gain=gain,
        divisor=term(("Scale_Factor", "reflectance_scale_factor"), 1) if (gain == 1).all() else 1,
        offset=term(("offsets", "add_offset"), 0),
        fills=tuple(sorted(fill for fill in fills if not np.isnan(fill))),
    )


def map_grid_of(array: xr.DataArray, axes: Axes) -> Grid:
    """Return the grid of an array whatever its spatial dimensions are called."""
    named = (("y", axes.y), ("x", axes.x))
    renames = {array.dims[axis]: name for name, axis in named if axis is not None}
    geographic = {str(dim).lower()[:3] for dim in renames} == {"lat", "lon"}
    renames = {old: new for old, new in renames.items() if old != new}
    clashes = [name for name in renames.values() if name in array.coords and name not in renames]
    renamed = array.drop_vars(clashes).rename(renames)
    renamed.encoding = array.encoding
    return grid_of(renamed, default_crs="EPSG:4326" if geographic else None)


def descriptive(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Return the attributes that stay true of the decoded cube."""
    stale = _STORAGE_ATTRS.split()
    return {str(key): value for key, value in attrs.items() if str(key).lower() not in stale}
