"""The usable pixels of a lazy cube, block by block.

`CubePixels.reduce` is how every pass reads a cube. It crops the selection, cuts each chunk into
blocks, drops the pixels that are fill, masked, faulty or not drawn, calls a function on each
block's indices and ``(pixel, band)`` values, and merges the results in a fixed order.

A random sample of ``k`` pixels is the ``k`` with the smallest `random_keys`. A key depends only on
the pixel's position and the seed, so the sample does not depend on the chunks.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, TypeVar

import dask.array as da
import numpy as np

from hsisub._types import Flags, Floats, Integers, ProgressCallback, silent
from hsisub.engine.blocks import BATCH_PIXELS, BLOCK_PIXELS, row_blocks, take_bands
from hsisub.engine.chunks import reduce_chunks
from hsisub.engine.stored import StoredBlock
from hsisub.preprocessing.faults.fault_map import FaultMap
from hsisub.preprocessing.faults.fill import Fill, rows_of
from hsisub.preprocessing.selection import Coverage, PixelSelection, random_keys

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class PixelSample:
    """Pixels in the order of their `random_keys`, so that any first part is random too.

    It `is_everything` if the image has no other usable pixel.
    """

    keys: Floats
    indices: Integers
    values: Floats
    is_everything: bool = False

    @classmethod
    def of(cls, indices: Integers, values: Floats, *, seed: int, size: int) -> PixelSample:
        """Keep the `size` pixels with the smallest keys."""
        keys = random_keys(indices, seed)
        rows = np.argsort(keys)[:size]
        return cls(keys[rows], indices[rows], values[rows])

    def merge(self, other: PixelSample, *, size: int) -> PixelSample:
        """Keep the first `size` pixels of two samples."""
        keys = np.concatenate([self.keys, other.keys])
        rows = np.argsort(keys, kind="stable")[:size]
        indices = np.concatenate([self.indices, other.indices])
        return PixelSample(
            keys[rows], indices[rows], np.concatenate([self.values, other.values])[rows]
        )


@dataclass(frozen=True, eq=False)
class CubePixels:
    """The selected pixels of a ``(y, x, band)`` dask array that hold data, on some of its bands.

    Attributes
    ----------
    bands
        The cube's bands that are read, and on which fill is recognised.
    fill
        Recognises the pixels without data. With None, all are taken to hold data.
    keep_fraction
        Only pixels whose random key is under it are used, which is how ``max_pixels`` works.
    drawn
        A sample that an earlier pass has kept, and that saves `sample` a pass.
    final_bands
        The positions in `bands` that a block's values finally have; by default all. Bands that
        were dropped after the first pass are still read, so that the same pixels count as fill.
    faults
        Faulty pixels that are known, and left out.
    is_complete
        Whether an earlier pass found data in all the pixels, so that fill need not be sought again.
    """

    array: da.Array
    selection: PixelSelection
    bands: Integers
    fill: Fill | None
    seed: int = 0
    keep_fraction: float = 1.0
    on_progress: ProgressCallback = silent
    drawn: PixelSample | None = None
    final_bands: Integers | None = None
    faults: FaultMap | None = None
    is_complete: bool = False

    @property
    def coverage(self) -> Coverage:
        """The positions that a pass visits, whether or not they are masked or hold data."""
        selection = self.selection
        return Coverage(
            selection.shape, selection.rows, selection.columns, self.seed, self.keep_fraction
        )

    def sample(self, size: int) -> tuple[Integers, Floats]:
        """Return the indices and float64 values of up to `size` random pixels."""
        drawn = self.drawn
        if drawn is None or (size > len(drawn.keys) and not drawn.is_everything):
            drawn = self.draw(size)
        return drawn.indices[:size], drawn.values[:size].astype(np.float64)

    def draw(self, size: int, *, values: bool = True) -> PixelSample:
        """Make a pass for `size` random pixels; without `values`, keep only keys and indices."""
        function = partial(_draw, seed=self.seed, size=size, values=values)
        return self.reduce(function, partial(PixelSample.merge, size=size), "Sampling")

    def reduce(
        self,
        function: Callable[[Integers, Floats], T],
        merge: Callable[[T, T], T],
        stage: str = "",
        *,
        batched: bool = False,
    ) -> T:
        """Call ``function(indices, values)`` on every block of pixels and merge the results.

        A named `stage` shows progress. `batched` blocks are larger, for a function that slices them
        itself. The values have the array's type.
        """
        read = self
        if self.is_complete:
            bands = self.bands if self.final_bands is None else self.bands[self.final_bands]
            read = replace(self, bands=bands, fill=None, final_bands=None)
        on_values = _OnUsableValues(function, read.fill, read.faults, read.final_bands)
        size = BATCH_PIXELS if batched else BLOCK_PIXELS
        return read.reduce_stored(on_values, merge, stage, block_pixels=size)

    def reduce_stored(
        self,
        function: Callable[[Integers, StoredBlock, Flags], T],
        merge: Callable[[T, T], T],
        stage: str,
        *,
        block_pixels: int,
    ) -> T:
        """Do as `reduce` does, but call ``function(indices, block, is_selected)`` on whole blocks.

        `is_selected` flags the pixels that are neither masked nor left out by `keep_fraction`. The
        `fill`, the `faults` and the `final_bands` are not applied.
        """
        arrays = [self.array] if self.selection.mask is None else [self.array, self.selection.mask]
        blocks = _Blocks(
            selection=replace(self.selection, mask=None),
            size=block_pixels,
            bands=self.bands,
            seed=self.seed,
            keep_fraction=self.keep_fraction,
        )
        return reduce_chunks(
            partial(_reduce_blocks, blocks, function, merge),
            merge,
            *map(self.selection.crop, arrays),
            stage=stage,
            on_progress=self.on_progress,
        )


@dataclass(frozen=True, eq=False)
class _Blocks:
    """What a worker needs to cut a chunk into blocks: `CubePixels` without the dask graph."""

    selection: PixelSelection
    size: int
    bands: Integers
    seed: int
    keep_fraction: float

    def take(
        self, rows: slice, top: int, left: int, chunk: Floats, mask: Flags | None
    ) -> tuple[Integers, StoredBlock, Flags]:
        """Return some `rows` of the chunk that starts at row `top`, column `left` of the crop."""
        indices = self.selection.indices(
            slice(top + rows.start, top + rows.stop), slice(left, left + chunk.shape[1])
        )
        is_selected = np.ones(len(indices), dtype=bool)
        if mask is not None:
            is_selected &= mask[rows].ravel()
        if self.keep_fraction < 1:
            is_selected &= random_keys(indices, self.seed) < self.keep_fraction
        return indices, StoredBlock.of(chunk, rows, self.bands), is_selected


@dataclass(frozen=True, eq=False)
class _OnUsableValues:
    """Calls `function` on the indices and values of a block's selected pixels that are usable."""

    function: Callable[[Integers, Floats], Any]
    fill: Fill | None
    faults: FaultMap | None
    final_bands: Integers | None

    def __call__(self, indices: Integers, block: StoredBlock, is_selected: Flags) -> Any:
        values = block.values()
        keep = is_selected & self.fill.usable(values) if self.fill else is_selected
        if self.faults is not None:
            keep = keep & (self.faults.kinds_at(indices) == 0)
        if not keep.all():
            indices, values = indices[keep], rows_of(values, keep)
        if self.final_bands is not None:
            values = take_bands(values[None], self.final_bands)
        return self.function(indices, values)


def _reduce_blocks(
    blocks: _Blocks,
    function: Callable[[Integers, StoredBlock, Flags], Any],
    merge: Callable[[Any, Any], Any],
    top: int,
    left: int,
    chunk: Floats,
    mask: Flags | None = None,
) -> Any:
    parts = row_blocks(chunk, blocks.size)
    return reduce(merge, (function(*blocks.take(rows, top, left, chunk, mask)) for rows in parts))


def _draw(indices: Integers, pixels: Floats, *, seed: int, size: int, values: bool) -> PixelSample:
    return PixelSample.of(indices, pixels if values else pixels[:, :0], seed=seed, size=size)
