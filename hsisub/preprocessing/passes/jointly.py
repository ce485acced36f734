"""Making several images of a cube with one task for each chunk.

`pixelwise` gives each image a function and tasks of its own, so each starts again from the spectra.
Here one function returns the layers of all the images, and can share its steps among them. The task
also reads and grades the chunk, which so never travels between a cluster's workers.
"""

from __future__ import annotations

import operator
import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from hsisub._types import Flags, Floats, Integers
from hsisub.engine.blocks import row_blocks
from hsisub.engine.chunks import map_chunks
from hsisub.engine.stored import StoredBlock
from hsisub.preprocessing.faults.fill import rows_of
from hsisub.preprocessing.faults.grading import PartlySurveyedGrader, QualityGrader
from hsisub.preprocessing.masks import as_mask
from hsisub.preprocessing.passes.pixelwise import (
    block_pixels,
    mark_masked,
    pixel_indices,
    working_type,
)

#: The name of the image of each pixel's `Quality`, which is always made.
QUALITY = "quality"
#: If no more than this fraction of a block is left out, a good pixel stands in for those. Working
#: on them in vain costs less than copying all the others.
MAX_STAND_IN_FRACTION = 0.05


class ChunkImage(NamedTuple):
    """A float32 image on a grid of its own, with these dask `chunks`, one for each of the cube's.

    ``make(top, left, chunk)`` is given a chunk as `reduce_chunks` describes it, with all bands.
    """

    make: Callable[[int, int, Floats], Floats]
    chunks: tuple[tuple[int, ...], ...]


def map_jointly(
    cube: xr.DataArray,
    function: Callable[[Floats], Mapping[str, Floats]],
    n_layers: Mapping[str, int],
    *,
    bands: Integers,
    grader: QualityGrader | PartlySurveyedGrader,
    mask: Any = None,
    others: Mapping[str, ChunkImage] | None = None,
) -> dict[str, da.Array]:
    """Return lazy ``(y, x, layer)`` images by name: those of `n_layers`, `others` and `QUALITY`.

    `function` takes the good pixels as `map_pixels` gives them with ``takes_float32``, and returns
    their ``(pixel, layer)`` or ``(pixel,)`` values by name. It must treat each pixel by itself,
    and may get none. Compute the images together, since a chunk of any one costs as much as all.
    """
    others = others or {}
    task = _JointTask(
        function=function,
        n_layers=n_layers,
        others={name: other.make for name, other in others.items()},
        bands=bands,
        grader=grader,
        width=cube.shape[1],
        dtype=cube.dtype,
        precision=working_type(cube),
    )
    joint = map_chunks(task, cube.data, *([] if mask is None else [as_mask(mask, cube)]))
    grid = cube.data.chunks[:2]
    images = {name: _part(joint, name, (*grid, (n,)), cube.dtype) for name, n in n_layers.items()}
    images |= {name: _part(joint, name, each.chunks, np.float32) for name, each in others.items()}
    return images | {QUALITY: _part(joint, QUALITY, (*grid, (1,)), np.uint8)}


def _part(joint: da.Array, key: str, chunks: Any, dtype: Any) -> da.Array:
    """Return the image whose chunks are one entry of each of the `joint` results."""
    return joint.map_blocks(
        operator.itemgetter(key),
        chunks=chunks,
        meta=np.empty((0, 0, 0), dtype),
        name=f"hsisub-{key}-{uuid.uuid4().hex}",
    )


@dataclass(frozen=True, eq=False, repr=False)  # dask would print the arrays, to name the task
class _JointTask:
    """Makes one chunk of every image. They have the type `dtype`, and are worked in `precision`."""

    function: Callable[[Floats], Mapping[str, Floats]]
    n_layers: Mapping[str, int]
    others: Mapping[str, Callable[[int, int, Floats], Floats]]
    bands: Integers
    grader: QualityGrader | PartlySurveyedGrader
    width: int
    dtype: np.dtype[Any]
    precision: np.dtype[Any]

    def __call__(
        self, top: int, left: int, chunk: Floats, mask: Flags | None = None
    ) -> dict[str, np.ndarray]:
        others = {name: make(top, left, chunk) for name, make in self.others.items()}
        size = chunk.shape[:2]
        images = {name: np.empty((*size, n), self.dtype) for name, n in self.n_layers.items()}
        quality = np.empty((*size, 1), np.uint8)
        for rows in row_blocks(chunk, block_pixels(self.precision)):
            values = StoredBlock.of(chunk, rows, self.bands).values()
            indices = pixel_indices(top + rows.start, left, quality[rows].shape, self.width)
            kinds = self.grader.quality(indices, values)
            if mask is not None:
                mark_masked(kinds, mask[rows].ravel())
            if kinds.any() and _may_view_the_input(values, chunk):
                values = values.copy(order="K")
            self._fill({name: image[rows] for name, image in images.items()}, values, kinds == 0)
            quality[rows].ravel()[:] = kinds
        return images | others | {QUALITY: quality}

    def _fill(self, blocks: Mapping[str, Floats], values: Floats, is_good: Flags) -> None:
        """Fill a ``(y, x, layer)`` block of each image from the `values`, which it may change."""
        bad = np.flatnonzero(~is_good)
        rows: slice | Flags = slice(None)
        if len(bad) > MAX_STAND_IN_FRACTION * len(values):
            rows, values = is_good, rows_of(values, is_good)
        elif len(bad):
            values[bad] = values[is_good.argmax()]
        found = self.function(values.astype(self.precision, copy=False))
        for name, block in blocks.items():
            layers = block.reshape(len(is_good), block.shape[2])
            layers[rows] = found[name].reshape(-1, block.shape[2])
            layers[bad] = np.nan


def _may_view_the_input(values: Floats, chunk: Floats) -> bool:
    """Say whether `values` may be a view of the user's array; a store marks those read-only."""
    is_in_chunk = isinstance(chunk, np.ndarray) and np.may_share_memory(values, chunk)
    return is_in_chunk or not values.flags.writeable
