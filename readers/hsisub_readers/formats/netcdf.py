"""Cubes labelled as NetCDF labels them: EMIT, AVIRIS-3 and -5, and any file with one cube.

In goes the `Catalog`, or list of variables, of a NetCDF, HDF5 or Zarr file, and out comes its
scene. By our own rules:

1. Choose the variable (`choose`).
2. Collect its coordinates and attributes from all groups, the nearest first, into a *skeleton*: a
   DataArray without values, from which `cf_conventions` reads the axes, bands and grid.
3. If no label shows the band axis, guess it from the values.

EMIT and AVIRIS L1B cubes are swaths. The transform in those files belongs to their lookup table
(see `ortho`), so the cube gets latitudes and longitudes and no grid.
"""

from __future__ import annotations

import math
import posixpath
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from hsisub_readers.bands.names import keys_for, kind_of
from hsisub_readers.bands.sources import WAVELENGTH_REMEDY, to_numbers
from hsisub_readers.containers.band_variables import BandVariables
from hsisub_readers.containers.hdf5_catalog import Catalog, Variable
from hsisub_readers.conventions import cf_conventions
from hsisub_readers.conventions.attributes import decoding_of, descriptive, first_of
from hsisub_readers.conventions.axes import role_of, stated_axes
from hsisub_readers.conventions.band_axis import guess_axes
from hsisub_readers.conventions.pick_variable import (
    choose_cube,
    holds_abundances,
    is_companion,
    listing,
)
from hsisub_readers.cube.bands import BandMetadata
from hsisub_readers.cube.grid import CRS_REMEDY, Grid, crs_wkt, parse_geotransform
from hsisub_readers.cube.grid_attributes import is_grid_key, stated_crs
from hsisub_readers.cube.scene import ReadOptions, StoredScene, check_shape
from hsisub_readers.errors import FormatProblem, quoted, warn
from hsisub_readers.storage.decoding import Decoding
from hsisub_readers.storage.lazy import Axes

#: The (column, row) variables of the lookup tables that map a swath.
LOOKUP_TABLES = (
    ("location/glt_x", "location/glt_y"),
    ("geolocation_lookup_table/sample", "geolocation_lookup_table/line"),
)
#: Names that make a variable the cube, whatever else the file holds.
_PRODUCT_CUBES = ("reflectance", "radiance")
#: The usual names of the scalar variable whose attributes give the CRS and transform.
_MAPPINGS = ("spatial_ref", "crs", "transverse_mercator", "projection")


def read(catalog: Catalog, options: ReadOptions) -> StoredScene:
    """Read the one cube of a file by its dimensions, coordinates and attributes."""
    variable = choose(catalog, options)
    array = _skeleton(catalog, variable)
    axes = stated_axes(options.axes, variable.sizes) if options.axes else _axes(variable, array)
    store = variable.store(axes)
    check_shape(store.shape)
    if axes.band is not None:  # now that it is known, lists that fit several axes go to this one
        array = _skeleton(catalog, variable, axes.band)
    decoding = variable.decoding(store.shape[2])
    is_swath = _is_swath(catalog, variable, axes)
    grid = Grid() if is_swath else _grid(catalog, array, axes)
    mapping = variable.attrs.get("grid_mapping")
    if mapping and not (is_swath or grid.wkt or "spatial_ref" in array.coords):
        warn(f"its grid mapping {quoted(mapping)} is missing, so it has no CRS; {CRS_REMEDY}")
    return StoredScene(
        _product(catalog, variable),
        store,
        (catalog.path,),
        decoding=decoding,
        bands=_bands(catalog, variable, array, axes),
        grid=grid,
        attrs={
            "acquisition_time": catalog.groups[""].get("time_coverage_start"),
            **descriptive(variable.attrs),
            "decoded_with": "scale_factor" if decoding.is_scaled else None,
            "reader_warnings": None,  # any in the file are about an earlier reading
        },
        variable=variable.name,
        pixel_list=axes.x is None,
        positions={} if grid.transform else catalog.positions(variable, axes),
    )


def _bands(catalog: Catalog, cube: Variable, array: xr.DataArray, axes: Axes) -> BandMetadata:
    """Return the band data, and warn of wavelengths for another number of bands."""
    bands, n_bands = cf_conventions.bands_of(array, axes), axes.arrange(cube.sizes)[2]
    # The file's wavelengths are not meant for an array that is named as a mask or as truth.
    if bands.wavelength is not None or n_bands == 1 or is_companion(cube.name):
        return bands
    lists = {v.base_name: math.prod(v.sizes) for v in catalog.variables.values()}
    lists |= {
        key: np.asarray(to_numbers(array.attrs[key])).size
        for key in keys_for("wavelength", array.attrs)
    }
    counts = [lists[key] for key in keys_for("wavelength", lists)]
    if counts and n_bands not in counts and counts[0] > 1:
        warn(f"its {counts[0]} wavelengths do not fit {n_bands} bands; {WAVELENGTH_REMEDY}")
    return bands


def _axes(variable: Variable, array: xr.DataArray) -> Axes:
    """Return the axes by their names and band lists, and failing those by the values."""
    if (axes := cf_conventions.find_axes(array)) is not None:
        return axes
    kept = cf_conventions.long_axes(array)
    if len(kept) == 2:
        if _is_image(variable):
            return Axes(0, 1, None) if role_of(array.dims[0]) == "y" else Axes(1, 0, None)
        if not cf_conventions.is_unnamed(array.dims):
            raise cf_conventions.not_a_cube(array)
        return Axes(kept[0], None, kept[1])

    def placed(axes: Axes) -> Axes:
        """Turn positions among the three kept axes into those among all the variable's."""
        return Axes(*(kept[axis or 0] for axis in (axes.y, axes.x, axes.band)))

    axes = guess_axes(lambda axes: variable.store(placed(axes)), follow=True)
    if axes.band == 2 and not cf_conventions.is_unnamed(array.dims):
        warn(
            f"the dimensions {variable.dims} are not recognised, so they are read as y,x,band; "
            "give another order with 'axes'"
        )
    return placed(axes)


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
    crs = first_of(attrs, ("spatial_ref", "crs_wkt"))
    transform = parse_geotransform(first_of(attrs, ["geotransform"]))
    return Grid(transform, crs_wkt(crs) if crs else None)


def choose(catalog: Catalog, options: ReadOptions) -> Variable:
    """Return the variable that is asked for, or the likeliest.

    The candidates are the first of: cubes with a product's name, any cubes (but not abundances
    among several), lists of spectra, and a file's only image.
    """
    wanted = options.variable
    cubes = {name: variable for name, variable in catalog.variables.items() if variable.is_cube}
    if wanted is None:
        products = {name: v for name, v in cubes.items() if v.base_name in _PRODUCT_CUBES}
        cubes = products or cubes
        if len(cubes) > 1:
            cubes = {
                name: v for name, v in cubes.items() if not _holds_abundances(catalog, v)
            } or cubes
    if wanted is not None or not cubes:  # a list of pixels has two dimensions
        for name, variable in catalog.variables.items():
            if len(variable.sizes) == 2 and variable.dtype.kind in "iuf":
                is_asked = wanted in (name, variable.base_name, f"/{name}")
                if is_asked or options.axes or _known_axes(catalog, variable):
                    cubes[name] = variable
    if not cubes or (wanted in catalog.variables and wanted not in cubes):
        _refuse_several_dates(catalog, wanted)
    if not cubes:  # such as a mask
        images = [v for v in catalog.variables.values() if _is_image(v)]
        images = [v for v in images if not cf_conventions.position_of(v.base_name)]
        cubes = {image.name: image for image in images if len(images) == 1}
    counts = {name: band_count(catalog, variable) for name, variable in cubes.items()}
    if wanted is None:
        counts = _without_small_stacks(counts, cubes)
    return cubes[choose_cube(counts, wanted, others=listing(catalog.variables.values()))]


def _refuse_several_dates(catalog: Catalog, wanted: str | None) -> None:
    """Say so if a variable would be the cube but for a fourth dimension."""
    for name, variable in catalog.variables.items():
        sizes = dict(zip(variable.dims, variable.sizes, strict=True))
        is_candidate = len(sizes) > 3 and wanted in (None, name)
        if is_candidate and (problem := cf_conventions.several_images(sizes)):
            raise problem


def _without_small_stacks(counts: dict[str, int], cubes: dict[str, Variable]) -> dict[str, int]:
    """Drop each cube that was joined from one-band variables, unless it has the most bands.

    Beside a true cube of as many bands, such variables are its products. An image of one date,
    whose only "band" is that date, gives way to any stack.
    """
    stacks = {name for name in counts if isinstance(cubes[name], BandVariables)}
    plain = [n for name, n in counts.items() if name not in stacks and not is_companion(name)]
    max_plain = max(plain, default=0)
    if stacks:
        counts = {name: n for name, n in counts.items() if n > 1}
    return {name: n for name, n in counts.items() if name not in stacks or n > max_plain}


def _is_image(variable: Variable) -> bool:
    return sorted(str(role_of(dim)) for dim in variable.dims) == ["x", "y"]


def _known_axes(catalog: Catalog, variable: Variable) -> Axes | None:
    try:
        return cf_conventions.find_axes(_skeleton(catalog, variable))
    except FormatProblem:
        return None


def _holds_abundances(catalog: Catalog, variable: Variable) -> bool:
    known = _known_axes(catalog, variable)
    if known:
        return holds_abundances(variable.store(known))
    if len(variable.sizes) != 3:
        return False
    return any(holds_abundances(variable.store(axes)) for axes in (Axes(0, 1, 2), Axes(1, 2, 0)))


def band_count(catalog: Catalog, variable: Variable) -> int:
    """Return the number of bands that a variable would have as a cube."""
    axes = _known_axes(catalog, variable)
    return axes.arrange(variable.sizes)[2] if axes else variable.sizes[-1]


def _skeleton(catalog: Catalog, cube: Variable, band_axis: int | None = None) -> xr.DataArray:
    """Return a DataArray with the variable's labels and none of its values."""
    dims = cube.dims
    if len(set(dims)) < len(dims):  # xarray needs distinct names
        dims = tuple(f"phony_dim_{axis}" for axis in range(len(dims)))
    sizes = dict(zip(dims, cube.sizes, strict=True))
    coords: dict[str, Any] = {}
    # CF's longer form of the attribute is "name: x y".
    mappings = (*str(cube.attrs.get("grid_mapping", "")).split(":")[:1], *_MAPPINGS)
    band_dim = None if band_axis is None else dims[band_axis]
    for other in sorted(catalog.variables.values(), key=cube.distance):
        name = other.base_name
        if name in coords or other is cube:
            continue
        if name in map(posixpath.basename, mappings) and np.prod(other.sizes) <= 1:
            coords.setdefault("spatial_ref", ((), 0, dict(other.attrs)))
        elif dim := _dimension_of(other, sizes, band_dim):
            coords[name] = (dim, _labels(other), descriptive(other.attrs))
    attrs = {**inherited_attrs(catalog, cube), **cube.attrs, "grid_mapping": "spatial_ref"}
    return xr.DataArray(np.broadcast_to(0, cube.sizes), dims=dims, coords=coords, attrs=attrs)


def inherited_attrs(catalog: Catalog, cube: Variable) -> dict[str, Any]:
    """Return the band lists, CRS and transform that the groups around a variable state for it."""
    around = (attrs for name, attrs in catalog.groups.items() if f"{cube.group}/".startswith(name))
    shared = {key: value for attrs in around for key, value in attrs.items()}
    # A variable's own CRS overrides the group's, under whichever name. A swath is on no grid.
    is_placed = stated_crs(cube.attrs) is not None or "downtrack" in cube.dims
    return {
        key: value
        for key, value in shared.items()
        if kind_of(key) or (is_grid_key(key) and (not is_placed or key.startswith("spatial:")))
    }


def _dimension_of(other: Variable, sizes: dict[str, int], band_dim: str | None) -> str | None:
    """Return the cube's dimension that a variable labels, if it is one that we use.

    ``sizes`` are the cube's, by dimension. If a band list fits several, ``band_dim`` is preferred.
    """
    name = other.base_name
    is_band_list = kind_of(name) not in (None, "units")
    if not other.sizes or not (is_band_list or name in (*sizes, "row", "column")):
        return None
    # NetCDF-3 holds a list of texts as a matrix of characters.
    is_characters = other.dtype == "S1" and len(other.sizes) == 2
    length = other.sizes[0] if is_characters else int(np.prod(other.sizes))
    if sizes.get(other.dims[0]) == length and not other.dims[0].startswith("phony_"):
        return other.dims[0]
    # Plain HDF5 names no dimensions, so the length has to tell.
    fitting = [
        dim for dim, size in sizes.items() if size == length and role_of(dim) in (None, "band")
    ]
    if not fitting or not is_band_list or name in sizes:
        return None
    return band_dim if band_dim in fitting else fitting[-1]


def _labels(variable: Variable) -> np.ndarray:
    """Return the values of a coordinate as a vector of decoded numbers or of text."""
    values = variable.load()
    if values.dtype.kind in "iufb":
        decoding = decoding_of(variable.attrs, 1, variable.dtype)
        decoding = replace(decoding, valid=Decoding.valid)  # producers' ranges for labels are loose
        if not decoding.is_identity:
            values = decoding.apply(values.reshape(-1, 1, 1))
        return values.ravel()
    items = [b"".join(row) for row in values] if values.ndim == 2 else values
    return np.array([x.decode(errors="replace") if isinstance(x, bytes) else x for x in items])


def _is_swath(catalog: Catalog, variable: Variable, axes: Axes) -> bool:
    """Tell a cube on the sensor's grid, to which the file's transform does not apply."""
    dims = tuple(variable.dims[axis] for axis in (axes.y, axes.x) if axis is not None)
    table = lookup_table(catalog)
    # "downtrack" is EMIT's name for a swath's rows. A lookup table has the map's dimensions.
    return "downtrack" in dims or (table is not None and table[0].dims != dims)


def _grid(catalog: Catalog, array: xr.DataArray, axes: Axes) -> Grid:
    """Return the cube's own grid, completed from the file's unless it has a grid mapping."""
    stated = cf_conventions.map_grid_of(array, axes)
    if "spatial_ref" in array.coords:
        return stated
    fallback = file_grid(catalog)
    return Grid(stated.transform or fallback.transform, fallback.wkt or stated.wkt)


def _product(catalog: Catalog, variable: Variable) -> str:
    if "downtrack" in variable.dims and "crosstrack" in variable.dims:
        return "EMIT"
    if variable.group == variable.base_name and variable.group in _PRODUCT_CUBES:
        return "AVIRIS NetCDF"
    return "NetCDF" if catalog.is_netcdf else "HDF5"
