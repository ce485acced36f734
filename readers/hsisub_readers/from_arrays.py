"""Arrays that are already in memory, or already lazy, as cubes.

In goes a NumPy, masked or dask array, a DataArray or Dataset, or an image of the ``spectral``
package. Out comes a lazy ``(y, x, band)`` cube like a file's. Labels are read as a NetCDF file's
are (`cf_conventions`). The input is never changed, and is converted to floats only chunk by chunk.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Hashable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hsisub_readers.bands.names import kind_of
from hsisub_readers.bands.sources import WAVELENGTH_REMEDY, describe_bands
from hsisub_readers.conventions import attributes, cf_conventions
from hsisub_readers.conventions.axes import stated_axes
from hsisub_readers.conventions.band_axis import guess_axes
from hsisub_readers.conventions.map_info import parse_map_info
from hsisub_readers.conventions.pick_variable import is_companion
from hsisub_readers.conventions.prescaled import decoding_in_memory
from hsisub_readers.cube.bands import BandMetadata
from hsisub_readers.cube.grid import Grid
from hsisub_readers.cube.pixel_labels import without_multi_index
from hsisub_readers.cube.scene import ReadOptions, check_shape, label, position_coord
from hsisub_readers.errors import FormatProblem, warn
from hsisub_readers.storage.decoding import Array, Decoding, float_type
from hsisub_readers.storage.in_memory import ArrayStore, as_lazy
from hsisub_readers.storage.lazy import Axes, Shape, Window

if TYPE_CHECKING:
    import xarray as xr

#: What a cube of ours records of its origin, and keeps when it is passed in again.
_KEPT_ENCODING = ("source", "files", "variable", "pixel_list", "read_with")

#: Coordinates that say where the pixels lie, which the cube says in its own way.
_GRID_COORDS = ("y", "x", "band", "row", "column", "xc", "yc", "spatial_ref", "crs", "epsg")
#: Dimensions of the images that are made of a cube, whose names no other coordinate may have.
_OUTPUT_DIMS = ("pixel", "component", "endmember", "layer")


def spectral_file(source: Any) -> Path | None:
    """Return the file behind a whole image that the ``spectral`` package has opened."""
    # An image with a parent is a part or a transform of its file.
    if not _is_instance(source, "spectral.io.spyfile", "SpyFile") or hasattr(source, "parent"):
        return None
    filename = getattr(source, "filename", None)
    return Path(filename) if filename else None


def from_memory(source: Any, options: ReadOptions) -> xr.DataArray:
    """Return any supported array as a cube, without reading or copying it."""
    import xarray as xr

    if isinstance(source, xr.Dataset):
        from hsisub_readers.formats.datasets import cube_in

        source = cube_in(source, options)
    elif options.variable is not None:
        raise FormatProblem("is a single array, so leave out 'variable'")
    if options.pixel_order is not None:
        raise FormatProblem("is no MATLAB file, so leave out 'pixel_order'")
    if isinstance(source, xr.DataArray):
        return _from_labelled(source, options)
    has_usual_order = options.axes in (None, ("y", "x", "band"))
    if _is_instance(source, "spectral.image", "Image") and has_usual_order:
        return _from_spectral(source)
    if hasattr(source, "to_numpy") or not hasattr(source, "dtype") or not hasattr(source, "ndim"):
        source = _to_array(source)
    axes = stated_axes(options.axes, source.shape) if options.axes else _usual_axes(source)
    _check_size(source, axes)
    cube = label(as_lazy(source, axes, Decoding()), BandMetadata(), Grid(), {"format": "array"})
    if axes.x is None:  # (pixel, band)
        cube.encoding["pixel_list"] = True
    return cube


def _usual_axes(array: Any) -> Axes:
    """Return ``(y, x, band)`` or ``(pixel, band)``, with a warning if the array seems otherwise."""
    if array.ndim == 2:
        return Axes(0, None, 1)
    if array.ndim != 3:
        raise FormatProblem(f"has shape {array.shape}; give (y, x, band) or (pixel, band)")
    float_type(array.dtype)  # refuses anything but real numbers
    if not isinstance(array, np.ndarray):  # guessing from its values would compute it
        return Axes(0, 1, 2)
    return guess_axes(lambda axes: ArrayStore(array, axes), follow=False)  # may warn, never swaps


def _is_instance(source: Any, module: str, name: str) -> bool:
    """Check a type without importing its package."""
    return module in sys.modules and isinstance(source, getattr(sys.modules[module], name))


def _to_array(source: Any) -> Array:
    if not isinstance(source, list | tuple) and not hasattr(source, "__array__"):
        raise FormatProblem(
            f"is a {type(source).__name__}; give a path, a DataArray, a spectral image, "
            "or a (y, x, band) or (pixel, band) array"
        )
    return np.asarray(source)


def _check_size(array: Any, axes: Axes) -> None:
    """Refuse an array that is empty, past the limits, or of a size that dask does not know."""
    if np.isnan(array.shape).any():
        raise FormatProblem("has chunks of unknown size; call its compute_chunk_sizes() first")
    check_shape(axes.arrange(array.shape))


def _labelled_axes(array: xr.DataArray, options: ReadOptions) -> Axes:
    """Return the axes as stated, as labelled, or else with the bands last."""
    if options.axes:
        return stated_axes(options.axes, array.shape)
    if axes := cf_conventions.find_axes(array):
        return axes
    if not cf_conventions.is_unnamed(array.dims):
        raise cf_conventions.not_a_cube(array)
    if array.ndim == 3 and array.chunks is None and "source" not in array.encoding:
        return _usual_axes(array.values)  # in memory, so its values can be checked
    *spatial, band = cf_conventions.long_axes(array)
    return Axes(spatial[0], spatial[1] if len(spatial) > 1 else None, band)


def _from_labelled(array: xr.DataArray, options: ReadOptions) -> xr.DataArray:
    array = without_multi_index(array)
    axes = _labelled_axes(array, options)
    _check_size(array, axes)
    bands, grid = cf_conventions.bands_of(array, axes), cf_conventions.map_grid_of(array, axes)
    is_pixel_list = axes.x is None and array.dims[axes.y or 0] != "y"
    if is_pixel_list:  # any transform is that of the image from which the pixels were taken
        grid = Grid(wkt=grid.wkt)
    decoding = decoding_in_memory(ArrayStore(array.variable, axes), array.attrs, array.encoding)
    # A Variable stays unread if xarray opened it lazily; .data would load all of it.
    data = as_lazy(array.variable if array.chunks is None else array.data, axes, decoding)
    attrs = {"format": "DataArray", **_acquisition_time(array)}
    cube = label(data, bands, grid, attrs | attributes.descriptive(array.attrs))
    cube.name = array.name
    cube.encoding |= {key: array.encoding[key] for key in _KEPT_ENCODING if key in array.encoding}
    if is_pixel_list:
        cube.encoding["pixel_list"] = True
    # Only this package's cubes have that attribute. They have had their warnings.
    if "declared" not in getattr(array.coords.get("good_band"), "attrs", ()):
        bands.warn_of_gaps()
        if bands.wavelength is None and _left_wavelengths_behind(array, cube.sizes["band"]):
            warn(
                "the array has no wavelengths, since its file keeps them in another group; "
                f"pass the file's path instead, or {WAVELENGTH_REMEDY}"
            )
    elif "band" in array.indexes and array.get_axis_num("band") == axes.band:
        cube.coords["band"] = array.indexes["band"].values  # a slice keeps its place in the file
    _copy_coords(array, cube, axes, has_transform=grid.transform is not None)
    return cube


def _acquisition_time(array: xr.DataArray) -> dict[str, str]:
    """Return the attribute for an array's one date, if it has one."""
    time = array.coords.get("time")
    if time is None or time.size != 1 or time.dtype.kind != "M" or time.isnull().any():
        return {}
    return {"acquisition_time": str(np.datetime_as_string(time.values.ravel()[0], "s"))}


def _left_wavelengths_behind(array: xr.DataArray, n_bands: int) -> bool:
    """Tell whether xarray, which opens one group of a file, has missed the bands' wavelengths."""
    source = Path(str(array.encoding.get("source", "")))
    if not os.path.isfile(source):
        is_emit = {"downtrack", "crosstrack", "bands"} <= set(array.dims)
        return is_emit and not is_companion(str(array.name))
    from hsisub_readers.containers.hdf5_catalog import Catalog

    try:
        variables = Catalog.read(source).variables.values()
    except (OSError, FormatProblem):  # a file of another format
        return False
    return any(
        kind_of(each.base_name) == "wavelength" and each.group and each.sizes == (n_bands,)
        for each in variables
    )


def _copy_coords(
    array: xr.DataArray, cube: xr.DataArray, axes: Axes, *, has_transform: bool
) -> None:
    """Give the cube the array's labels of its pixels, and those of the whole, such as its date."""
    named = (("y", axes.y), ("x", axes.x))
    spatial = {array.dims[axis]: name for name, axis in named if axis is not None}
    band_dim = None if axes.band is None else array.dims[axes.band]
    for key, coord in array.coords.items():
        if band_dim in coord.dims:
            continue
        # Any other dimension has length one.
        values = coord.variable.isel({dim: 0 for dim in coord.dims if dim not in spatial})
        values = values.transpose(*spatial, missing_dims="ignore")
        dims = tuple(spatial[dim] for dim in values.dims)
        position = cf_conventions.position_of(key)
        if key in spatial:
            if not has_transform:
                cube.coords[spatial[key]] = values.values
        elif position and values.ndim == 2:
            cube.coords[position] = position_coord(position, values.data)
        elif _is_own_label(key, values):
            cube.coords[key] = (dims, values.data, values.attrs)


def _is_own_label(name: Hashable, values: xr.Variable) -> bool:
    """Tell a coordinate that the cube can carry as it is from one that was read, or is no label."""
    is_mapping = bool({"spatial_ref", "crs_wkt", "grid_mapping_name"} & values.attrs.keys())
    is_object = values.ndim == 0 and values.dtype == object  # such as a STAC item's geometry
    is_reserved = name in (*_GRID_COORDS, *_OUTPUT_DIMS) or kind_of(name) is not None
    return not (is_mapping or is_object or is_reserved)


@dataclass(frozen=True, eq=False)
class _SpectralWindows:
    """A derived ``spectral`` image, whose own slicing drops axes of length one."""

    image: Any
    ndim = 3
    dtype = np.dtype(np.float64)

    @property
    def shape(self) -> Shape:
        return self.image.shape

    def __getitem__(self, window: Window) -> Array:
        rows, columns, bands = window
        block = self.image.read_subregion((rows.start, rows.stop), (columns.start, columns.stop))
        return np.asarray(block)[..., bands]


def _from_spectral(image: Any) -> xr.DataArray:
    """Wrap a loaded or derived image, to which ``spectral`` applies the scale factor itself."""
    loaded = isinstance(image, np.ndarray)
    metadata = getattr(image, "metadata", None) or {}
    info = getattr(image, "bands", None)
    bands = describe_bands(
        image.shape[2],
        wavelength=getattr(info, "centers", None) or None,
        fwhm=getattr(info, "bandwidths", None) or None,
        units=getattr(info, "band_unit", None),
        good=metadata.get("bbl"),
    )
    fills: tuple[float, ...] = ()
    if "data ignore value" in metadata:
        fill = np.array(metadata["data ignore value"], dtype=np.float64).ravel()[0]
        factor = float(metadata.get("reflectance scale factor", 1))
        # It has been divided along with the data, in either precision.
        fills = (float(fill / factor), float(np.float32(fill) / np.float32(factor)))
    grid = parse_map_info(", ".join(metadata.get("map info", ()))) if loaded else Grid()
    array = np.asarray(image) if loaded else _SpectralWindows(image)
    _check_size(array, Axes(0, 1, 2))
    data = as_lazy(array, Axes(0, 1, 2), Decoding(fills=fills))
    return label(data, bands, grid, {"format": "spectral"})
