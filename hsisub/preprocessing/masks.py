"""A user's or a producer's mask, laid on a cube's grid.

In: polygons, an array, a DataArray or an image file. Out: a lazy boolean for each of the cube's
pixels, true where the mask is *set*: inside a polygon, or neither zero nor no-data. If both have a
map grid, an image is resampled to the cube's by nearest neighbour; otherwise their shapes must
agree.
"""

from __future__ import annotations

import os
import re
import warnings
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from hsisub._types import Flags, Floats, Integers
from hsisub.engine.threads import compute
from hsisub.preprocessing.mask_sources import MaskImage, read_mask
from hsisub.preprocessing.polygon_sources import is_polygons, read_polygons
from hsisub_readers.cube.grid import Grid, grid_of

#: Two grids are one if their corners differ by less than this, in pixels.
GRID_TOLERANCE = 0.05
#: The EPSG code given to two grids that have no coordinate system. Any projected one would do.
PLACEHOLDER_EPSG = 3857
#: The layers of a mask product that hold a quantity and not a flag, as EMIT names them: by one of
#: these words, or with a unit in parentheses.
_QUANTITY = re.compile(r"aod|aerosol|h2o|probab|distance|vapou?r|\(.+\)", re.IGNORECASE)


def as_mask(mask: Any, cube: xr.DataArray, name: str = "mask") -> da.Array:
    """Return a lazy ``(y, x, 1)`` array, chunked like the cube, that is true where `mask` is set.

    No-data is not set. A mask with a grid of its own is resampled to the cube's. `name` is the
    user's argument, such as "mask" or "exclude". As the latter it may have several layers, and is
    then set where any of its flags is.
    """
    label = mask_label(mask, name)
    if is_polygons(mask):
        from hsisub.preprocessing.polygons import rasterised

        return rasterised(read_polygons(mask, label), cube, label)[..., None]
    image = read_mask(mask, cube, label)
    values = image.values
    if values.dtype.kind in "biuf":
        _check_no_data_value(image, label, name)
    if name != "exclude" or values.ndim != 3 or values.shape[2] == 1:
        return _on_cube(values, image.grid, cube, label, name)
    flags = _flag_layers(image, label)
    excluded = _on_cube(_is_set(values[..., flags]).any(axis=2), image.grid, cube, label, name)
    has_data = cube.data.map_blocks(_has_data, chunks=excluded.chunks, dtype=bool)
    if not any_set(has_data & ~excluded) and any_set(excluded):
        raise ValueError(_why_layers_cover_all(image, flags, label))
    return excluded


def mask_label(mask: Any, name: str) -> str:
    """Return how a message begins that is about the argument of that name."""
    return f"{name}={os.fspath(mask)!r}" if isinstance(mask, str | os.PathLike) else f"The {name}"


def any_set(flags: da.Array) -> bool:
    """Tell whether any pixel is true. Rows of chunks are computed only until one is found."""
    start = 0
    while start < flags.numblocks[0]:
        stop = 2 * start + 1  # doubling keeps the number of computations small
        if compute(flags.blocks[start:stop].any())[0]:
            return True
        start = stop
    return False


def _on_cube(values: da.Array, grid: Grid, cube: xr.DataArray, label: str, name: str) -> da.Array:
    """Return where an image of one layer is set, at each of the cube's pixels."""
    n_rows, n_columns = cube.shape[:2]
    is_flat = values.ndim == 2 or (values.ndim == 3 and values.shape[2] == 1)
    is_number = values.dtype.kind in "biuf"
    if is_flat and is_number and grid.transform:
        target = grid_of(cube)
        if target.transform:
            flags = _is_set(values.reshape(values.shape[:2]))
            values = _aligned(flags, grid, target, cube, label)
    shapes: list[tuple[int, ...]] = [(n_rows, n_columns), (n_rows, n_columns, 1)]
    if n_columns == 1:  # a list of pixels
        shapes.append((n_rows,))
    if values.shape not in shapes or not is_number:
        purpose = "where to leave it out" if name == "exclude" else "where to use it"
        raise ValueError(
            f"{label} is {values.dtype} of shape {values.shape}, but the image has {n_rows} lines "
            f"and {n_columns} samples. Give one value a pixel, true or non-zero {purpose}."
        )
    return _is_set(values.reshape(n_rows, n_columns, 1).rechunk((*cube.data.chunks[:2], 1)))


def _is_set(values: da.Array) -> da.Array:
    return (values != 0) & (values == values)  # NaN differs from itself


def _has_data(chunk: Floats) -> Flags:
    """Flag the spectra that vary. The others are fill, which a producer's mask may not flag."""
    highest, lowest = (each.reduce(chunk, axis=2, keepdims=True) for each in (np.fmax, np.fmin))
    return highest > lowest


def _check_no_data_value(image: MaskImage, label: str, name: str) -> None:
    """Refuse or warn of a mask whose only marked pixels hold the value that it declares no data."""
    marks = [fill for fill in image.fills if fill > 0]
    if not marks or any_set(_is_set(image.values)) or not any_set(da.isnan(image.values)):
        return
    message = (
        f"{label} sets no pixel: it holds only 0 and {marks[0]:g}, which it declares as its "
        f"no-data value. If {marks[0]:g} marks the pixels, remove that declaration, as with "
        "gdal_edit -unsetnodata."
    )
    # The cloud mask of a clear scene may rightly hold only 0 and a border of 255.
    if name != "exclude" or 1 in marks:
        raise ValueError(message)
    warnings.warn(message, stacklevel=2)


def _flag_layers(image: MaskImage, label: str) -> Integers:
    """Return the layers that are flags: by their names, or else by holding only 0 and 1."""
    values, names = image.values, image.layers
    if any(_QUANTITY.search(name) or "flag" in name.lower() for name in names):
        is_flag = np.array(["flag" in name.lower() or not _QUANTITY.search(name) for name in names])
    else:
        is_flag = compute((~_is_set(values) | (values == 1)).all(axis=(0, 1)))[0]
    if not is_flag.any():
        raise ValueError(
            f"{label} has {values.shape[2]} layers, and none is a flag of 0 and 1. Give the one "
            "layer that is non-zero where to leave a pixel out."
        )
    return np.flatnonzero(is_flag)


def _why_layers_cover_all(image: MaskImage, flags: Integers, label: str) -> str:
    """Return the message for flags that leave no pixel, as those of land and water together do."""
    (fractions,) = compute(_is_set(image.values[..., flags]).mean(axis=(0, 1)))
    names = [f" ({name})" for name in image.layers] or [""] * image.values.shape[2]
    listed = ", ".join(
        f"layer {layer + 1}{names[layer]} {fraction:.0%}"
        for layer, fraction in zip(flags, fractions, strict=True)
        if fraction
    )
    return (
        f"{label} leaves out every pixel, since any of its layers counts, and they cover: "
        f"{listed}. If some mark clear land or water, pass only the others, as in "
        "open_cube(path).isel(band=[0, 5]), which counts from 0."
    )


def _aligned(flags: da.Array, grid: Grid, target: Grid, cube: xr.DataArray, label: str) -> da.Array:
    """Give each of the cube's pixels the mask's value at its centre."""
    from rasterio.crs import CRS
    from rasterio.warp import reproject

    assert grid.transform and target.transform
    # A grid without a coordinate system shares the other's; if neither has one, any will do.
    mask_crs = CRS.from_user_input(grid.wkt or target.wkt or PLACEHOLDER_EPSG)
    cube_crs = CRS.from_user_input(target.wkt or grid.wkt or PLACEHOLDER_EPSG)
    corners = np.array([[0, 0, 1], [cube.shape[1], 0, 1], [0, cube.shape[0], 1]]).T
    mask_to_map = np.reshape(list(grid.transform), (3, 3))
    cube_to_map = np.reshape(list(target.transform), (3, 3))
    cube_to_mask = np.linalg.solve(mask_to_map, cube_to_map)
    is_in_place = np.abs(cube_to_mask @ corners - corners).max() < GRID_TOLERANCE
    if mask_crs == cube_crs and is_in_place and flags.shape == cube.shape[:2]:
        return flags
    placed = np.zeros(cube.shape[:2], np.uint8)  # 0 beyond the mask, 1 not set, 2 set
    reproject(
        compute(flags)[0].astype(np.uint8) + np.uint8(1),
        placed,
        src_transform=grid.transform,
        src_crs=mask_crs,
        dst_transform=target.transform,
        dst_crs=cube_crs,
    )
    if not placed.any():
        raise ValueError(
            f"{label} does not overlap the image: its grid starts at ({grid.transform.c:.10g}, "
            f"{grid.transform.f:.10g}) and the image's at ({target.transform.c:.10g}, "
            f"{target.transform.f:.10g}). Use this scene's mask, or a plain array of its size."
        )
    return da.from_array(placed == 2, chunks=-1, name=False)
