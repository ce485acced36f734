"""Cubes labelled as NetCDF labels them: EMIT, AVIRIS-3 and -5, and any file with one cube."""

from __future__ import annotations

import contextlib
import posixpath
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from hsisub_readers.cube import cf_conventions
from hsisub_readers.cube.grid import Grid, crs_wkt, parse_geotransform
from hsisub_readers.cube.pick_variable import choose_cube
from hsisub_readers.cube.scene import ReadOptions, StoredScene, check_shape
from hsisub_readers.errors import FormatProblem, warn
from hsisub_readers.formats.hdf5_catalog import Catalog, Variable
from hsisub_readers.storage.lazy import Axes

#: The (column, row) variables of the lookup tables that map a swath.
LOOKUP_TABLES = (
    ("location/glt_x", "location/glt_y"),
    ("geolocation_lookup_table/sample", "geolocation_lookup_table/line"),
)
_PRODUCT_CUBES = ("reflectance", "radiance")
_BAND_LISTS = (
    *cf_conventions.WAVELENGTH_NAMES,
    *cf_conventions.FWHM_NAMES,
    *cf_conventions.FLAG_NAMES,
)
_MAPPINGS = ("spatial_ref", "crs", "transverse_mercator", "projection")
#: What NetCDF leaves in floats that were never written.
_DEFAULT_FILL = 9.969209968386869e36


def read(catalog: Catalog, options: ReadOptions) -> StoredScene:
    """Read the one cube of a file by its dimensions, coordinates and attributes."""
    variable = _choose(catalog, options.variable)
    array = _skeleton(catalog, variable)
    try:
        axes = cf_conventions.find_axes(array)
    except FormatProblem:
        if len(variable.sizes) != 3:
            raise
        warn(f"the dimensions {variable.dims} are not recognised, so they are read as (y, x, band)")
        axes = Axes(0, 1, 2)
    store = variable.store(axes)
    check_shape(store.shape)
    decoding = cf_conventions.decoding_of(variable.attrs, store.shape[2])
    if catalog.is_netcdf and store.dtype.kind == "f" and "_FillValue" not in variable.attrs:
        decoding = replace(decoding, fills=(*decoding.fills, _DEFAULT_FILL))
    return StoredScene(
        _product(catalog, variable),
        store,
        (catalog.path,),
        decoding,
        cf_conventions.bands_of(array, axes),
        Grid() if _is_swath(catalog, variable, axes) else _grid(catalog, array, axes),
        {
            **cf_conventions.descriptive(variable.attrs),
            "decoded_with": None if replace(decoding, fills=()).is_identity else "scale_factor",
            "reader_warnings": None,
        },
        variable.name,
        pixel_list=axes.x is None,
    )


def lookup_table(catalog: Catalog) -> tuple[Variable, Variable] | None:
    """Return the (column, row) variables of the file's lookup table, if it has one."""
    for columns, rows in LOOKUP_TABLES:
        if columns in catalog.variables and rows in catalog.variables:
            return catalog.variables[columns], catalog.variables[rows]
    return None


def file_grid(catalog: Catalog) -> Grid:
    """Return the grid that a file states in its global attributes or its grid mapping."""
    mapping = next(catalog.ending(*_MAPPINGS), None)
    attrs = {**catalog.groups[""], **(mapping.attrs if mapping else {})}
    crs = cf_conventions.first_of(attrs, ("spatial_ref", "crs_wkt"))
    transform = parse_geotransform(cf_conventions.first_of(attrs, ["geotransform"]))
    return Grid(transform, crs_wkt(crs) if crs else None)


def _choose(catalog: Catalog, wanted: str | None) -> Variable:
    cubes = {name: variable for name, variable in catalog.variables.items() if variable.is_cube}
    if wanted is None:
        products = {name: v for name, v in cubes.items() if v.base_name in _PRODUCT_CUBES}
        cubes = products or cubes
    if wanted is not None or not cubes:  # a list of pixels has two dimensions
        for name, variable in catalog.variables.items():
            if len(variable.sizes) == 2 and variable.dtype.kind in "iuf":
                with contextlib.suppress(FormatProblem):
                    if wanted is not None or catalog.is_netcdf:
                        cf_conventions.find_axes(_skeleton(catalog, variable))
                        cubes[name] = variable
    counts = {name: band_count(catalog, variable) for name, variable in cubes.items()}
    return cubes[choose_cube(counts, wanted)]


def band_count(catalog: Catalog, variable: Variable) -> int:
    """Return the number of bands that a variable would have as a cube."""
    try:
        return cf_conventions.find_axes(_skeleton(catalog, variable)).arrange(variable.sizes)[2]
    except FormatProblem:
        return variable.sizes[-1]


def _skeleton(catalog: Catalog, cube: Variable) -> xr.DataArray:
    """Return a DataArray with the variable's labels and none of its values."""
    dims = cube.dims
    if len(set(dims)) < len(dims):
        dims = tuple(f"phony_dim_{axis}" for axis in range(len(dims)))
    sizes = dict(zip(dims, cube.sizes, strict=True))
    coords: dict[str, Any] = {}
    mappings = (*str(cube.attrs.get("grid_mapping", "")).split(":")[:1], *_MAPPINGS)

    def distance(other: Variable) -> int:
        return 0 if other.group == cube.group else 1 if cube.name.startswith(other.group) else 2

    for other in sorted(catalog.variables.values(), key=distance):
        name = other.base_name
        if name in coords or other is cube:
            continue
        if name in map(posixpath.basename, mappings) and np.prod(other.sizes) <= 1:
            coords.setdefault("spatial_ref", ((), 0, dict(other.attrs)))
        elif dim := _dimension_of(other, sizes):
            coords[name] = (dim, _labels(other), cf_conventions.descriptive(other.attrs))
    # Lists may also be attributes of the file.
    shared = {key: v for key, v in catalog.groups[""].items() if key.lower() in _BAND_LISTS}
    attrs = {**shared, **cube.attrs, "grid_mapping": "spatial_ref"}
    return xr.DataArray(np.broadcast_to(0, cube.sizes), dims=dims, coords=coords, attrs=attrs)


def _dimension_of(other: Variable, sizes: dict[str, int]) -> str | None:
    """Return the cube's dimension that a variable labels, if it is one that we use."""
    name = other.base_name
    is_band_list = name.lower() in (*_BAND_LISTS, *cf_conventions.LABEL_NAMES)
    if not other.sizes or not (is_band_list or name in (*sizes, "row", "column")):
        return None
    is_characters = other.dtype == "S1" and len(other.sizes) == 2
    length = other.sizes[0] if is_characters else int(np.prod(other.sizes))
    if sizes.get(other.dims[0]) == length and not other.dims[0].startswith("phony_"):
        return other.dims[0]
    # Plain HDF5 names no dimensions, so the length has to tell.
    fitting = [dim for dim, size in sizes.items() if size == length]
    return fitting[-1] if fitting and is_band_list and name not in sizes else None


def _labels(variable: Variable) -> np.ndarray:
    values = variable.load()
    if values.dtype.kind in "iufb":
        decoding = cf_conventions.decoding_of(variable.attrs, 1)
        if not decoding.is_identity:
            values = decoding.apply(values.reshape(-1, 1, 1))
        return values.ravel()
    items = [b"".join(row) for row in values] if values.ndim == 2 else values
    return np.array([x.decode(errors="replace") if isinstance(x, bytes) else x for x in items])


def _is_swath(catalog: Catalog, variable: Variable, axes: Axes) -> bool:
    """Tell a cube on the sensor's grid, to which the file's transform does not apply."""
    dims = tuple(variable.dims[axis] for axis in (axes.y, axes.x) if axis is not None)
    table = lookup_table(catalog)
    return "downtrack" in dims or (table is not None and table[0].dims != dims)


def _grid(catalog: Catalog, array: xr.DataArray, axes: Axes) -> Grid:
    stated = cf_conventions.map_grid_of(array, axes)
    if "spatial_ref" in array.coords:
        return stated
    fallback = file_grid(catalog)
    return Grid(stated.transform or fallback.transform, fallback.wkt or stated.wkt)


def _product(catalog: Catalog, variable: Variable) -> str:
    if "downtrack" in variable.dims and "crosstrack" in variable.dims:
        return "EMIT"
    if variable.group == variable.base_name in _PRODUCT_CUBES:
        return "AVIRIS NetCDF"
    return "NetCDF" if catalog.is_netcdf else "HDF5"
