"""Applying a function of spectra to every pixel of a cube, lazily and georeferenced.

In: a cube, and a function from ``(pixel, band)`` to ``(pixel, layer)`` values. Out: a lazy
``(y, x, layer)`` image with the cube's coordinates. Each chunk goes through three dask steps: take
the bands in use, grade each pixel's `Quality`, and apply the function to the good pixels, leaving
NaN in the others. Images that are computed together share the first two steps. A *grader* gives
that quality: 0 for a good pixel, and otherwise a code for no data or for a sensor fault.
"""

from __future__ import annotations

import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.delayed import Delayed

from hsisub._types import Flags, Floats, Integers
from hsisub.engine.blocks import BATCH_PIXELS, BLOCK_PIXELS, row_blocks, take_bands
from hsisub.preprocessing.faults.grading import PartlySurveyedGrader, QualityGrader
from hsisub.preprocessing.faults.screen import Quality
from hsisub.preprocessing.masks import as_mask
from hsisub.preprocessing.passes import accumulate
from hsisub.preprocessing.passes.probe import probe_strips
from hsisub_readers.cube.pixel_labels import restacked


def map_pixels(
    cube: xr.DataArray,
    function: Callable[[Floats], Floats],
    coords: Mapping[str, Any],
    *,
    bands: Integers,
    grader: QualityGrader | Delayed | None = None,
    mask: Any = None,
    takes_float32: bool = False,
) -> xr.DataArray:
    """Return ``function(pixels)`` as an image, with NaN for all but good pixels under `mask`.

    `function` takes read-only ``(pixel, band)`` values of `bands`. They are float64, unless it
    `takes_float32` and the cube is large and of that type; they then come in larger blocks, as
    suits a `Projection`. The first of `coords` gives the name and the labels of the image's third
    dimension. Without `grader`, the no-data pixels are recognised when the image is computed, and
    no pixel counts as faulty.
    """
    dim, labels = next(iter(coords.items()))
    precision = working_type(cube) if takes_float32 else np.dtype(np.float64)
    values, quality = _values_and_quality(cube, bands, grader, mask)
    data = da.map_blocks(
        _ChunkMapper(function, len(labels), precision),
        values,
        quality,
        chunks=(*cube.data.chunks[:2], (len(labels),)),
        meta=np.empty((0, 0, 0), cube.dtype),
        name=f"hsisub-{dim}-{uuid.uuid4().hex}",
    )
    return _labelled(cube, data, coords)


def working_type(cube: xr.DataArray) -> np.dtype[Any]:
    """Return the type for a function that takes float32: the cube's own if it is large."""
    return cube.dtype if cube.size >= accumulate.MIN_FLOAT32_VALUES else np.dtype(np.float64)


def block_pixels(precision: np.dtype[Any]) -> int:
    """Return the pixels in a block. Those of float32 go to a `Projection`, which likes more."""
    return BLOCK_PIXELS if precision == np.float64 else BATCH_PIXELS


def pixel_indices(top: int, left: int, shape: tuple[int, ...], width: int) -> Integers:
    """Return ``row * width + column`` for a block that starts at row `top`, column `left`."""
    return np.add.outer((top + np.arange(shape[0])) * width, left + np.arange(shape[1])).ravel()


def mark_masked(quality: Integers, mask: Flags) -> None:
    """Set the `quality` of pixels outside the `mask` to ``MASKED``, unless they have no data."""
    quality[~mask & (quality != Quality.NO_DATA.value)] = Quality.MASKED.value


def map_quality(
    cube: xr.DataArray,
    *,
    bands: Integers,
    grader: QualityGrader | Delayed | None = None,
    mask: Any = None,
) -> xr.DataArray:
    """Return the image of each pixel's `Quality`; the arguments are those of `map_pixels`."""
    _, quality = _values_and_quality(cube, bands, grader, mask)
    image = _labelled(cube, quality, {"layer": [0]})
    return image.isel(layer=0, drop=True).assign_attrs(
        flag_masks=np.array(list(Quality), np.uint8),
        flag_meanings=" ".join(kind.label for kind in Quality),
    )


def lazy_grader(cube: xr.DataArray, bands: Integers, *, screen: bool) -> Delayed:
    """Return a `QualityGrader`, learnt lazily from a few rows; with `screen` it finds faults."""
    return dask.delayed(_learn_grader, pure=True)(probe_strips(cube.data), bands, screen)


def is_pixel_list(cube: xr.DataArray) -> bool:
    """Say whether the cube stands for a ``(pixel, band)`` array."""
    return bool(cube.encoding.get("pixel_list"))


def band_coords(cube: xr.DataArray, bands: Integers) -> dict[str, Any]:
    """Return the coordinates of some bands, ``band`` itself first."""
    names = [name for name, coord in cube.coords.items() if coord.dims == ("band",)]
    return {str(name): cube[name].variable[bands] for name in ["band", *names]}


def _learn_grader(rows: list[Floats], bands: Integers, screen: bool) -> QualityGrader:
    return QualityGrader.learn(
        np.concatenate([take_bands(part, bands) for part in rows]), screen=screen
    )


def _values_and_quality(
    cube: xr.DataArray, bands: Integers, grader: QualityGrader | Delayed | None, mask: Any
) -> tuple[da.Array, da.Array]:
    """Return the lazy ``(y, x, band)`` values of `bands`, and their ``(y, x, 1)`` quality.

    Their dask names are hashes of their inputs, so images that are computed together share them.
    """
    chunks = cube.data.chunks[:2]
    values = cube.data.map_blocks(
        partial(_take_chunk_bands, bands),
        chunks=(*chunks, (len(bands),)),
        meta=np.empty((0, 0, 0), cube.dtype),
        name=f"hsisub-bands-{tokenize(cube.data.name, chunks, bands)}",
    )
    grader = lazy_grader(cube, bands, screen=False) if grader is None else grader
    masks = () if mask is None else (as_mask(mask, cube),)
    row_edges, column_edges = (np.cumsum((0, *sizes)) for sizes in chunks)
    quality = values.map_blocks(
        _ChunkGrader(row_edges, column_edges),
        grader,
        *masks,
        chunks=(*chunks, (1,)),
        meta=np.empty((0, 0, 0), np.uint8),
        name=f"hsisub-quality-{tokenize(values.name, grader, masks)}",
    )
    return values, quality


def _labelled(cube: xr.DataArray, data: da.Array, coords: Mapping[str, Any]) -> xr.DataArray:
    """Put an image on the cube's grid; that of a list of pixels becomes ``(pixel, layer)``."""
    grid = {name: coord for name, coord in cube.coords.items() if "band" not in coord.dims}
    image = xr.DataArray(data, dims=("y", "x", next(iter(coords))), coords={**grid, **coords})
    image.name = None
    kept = ("grid_mapping", "files")
    image.encoding = {key: cube.encoding[key] for key in kept if key in cube.encoding}
    if not is_pixel_list(cube):
        return image
    return restacked(image.isel(x=0, drop=True).rename(y="pixel"))


def _take_chunk_bands(bands: Integers, chunk: Floats) -> Floats:
    return take_bands(chunk, bands).reshape(*chunk.shape[:2], len(bands))


@dataclass(frozen=True, eq=False, repr=False)  # dask would print the arrays, to name the task
class _ChunkGrader:
    """Grades one chunk. The edges are where the chunks start, followed by the image's size."""

    row_edges: Integers
    column_edges: Integers

    def __call__(
        self,
        chunk: Floats,
        grader: QualityGrader | PartlySurveyedGrader,
        mask: Flags | None = None,
        block_id: tuple[int, ...] = (0, 0),
    ) -> Integers:
        image = np.empty((*chunk.shape[:2], 1), np.uint8)
        top, left = self.row_edges[block_id[0]], self.column_edges[block_id[1]]
        width = self.column_edges[-1]
        for rows in row_blocks(chunk, BATCH_PIXELS):
            indices = pixel_indices(top + rows.start, left, image[rows].shape, width)
            values = chunk[rows].reshape(len(indices), chunk.shape[2])
            image[rows].ravel()[:] = grader.quality(indices, values)
        if mask is not None:
            mark_masked(image, mask)
        return image


@dataclass(frozen=True, eq=False, repr=False)
class _ChunkMapper:
    """Applies the function to the good pixels of one chunk, block by block."""

    function: Callable[[Floats], Floats]
    n_layers: int
    precision: np.dtype[Any]

    def __call__(self, chunk: Floats, quality: Integers) -> Floats:
        image = np.empty((*chunk.shape[:2], self.n_layers), chunk.dtype)
        for rows in row_blocks(chunk, block_pixels(self.precision)):
            is_good = quality[rows].ravel() == 0
            values = chunk[rows].reshape(len(is_good), chunk.shape[2])
            results = image[rows].reshape(len(is_good), self.n_layers)
            if is_good.all():
                values = values.astype(self.precision, copy=False).view()
                values.flags.writeable = False  # other images share the chunk
                results[:] = self.function(values)
            else:
                results[~is_good] = np.nan
                results[is_good] = self.function(values[is_good].astype(self.precision, copy=False))
        return image
