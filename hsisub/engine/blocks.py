"""Working through many pixels a few at a time, so that what is made of them stays in cache.

A *chunk* is dask's ``(y, x, band)`` piece of a cube. `row_blocks` cuts it into *blocks* of whole
rows, and `take_bands` turns one into ``(pixel, band)`` values. `slices` cuts those further, for a
matrix product. The sizes were tuned for speed, and change results only by rounding.
"""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np
from numpy.typing import DTypeLike

from hsisub._types import Floats, Integers

#: Pixels in a block: enough for BLAS to reach its speed, few enough to stay in cache.
BLOCK_PIXELS = 2560
#: Pixels in a block for work that slices it itself, as a `Projection` does. NumPy calls on one
#: number per pixel are then long enough that threads do not queue for Python's global lock.
BATCH_PIXELS = 16_384
#: Values in a slice: 3 MB of float32. With far fewer, threads queue for that lock.
SLICE_VALUES = 3 * 2**18
#: Floor on the pixels that a slice may hold. With fewer, a product with a band-by-band matrix
#: spends its time fetching that matrix.
MIN_SLICE_PIXELS = 1024
#: If bands lie a multiple of this many values apart, as in a tile of 256 x 256, a pixel's values
#: compete for the same few places in the cache. Each band is then padded by one line of the cache.
ALIASING_PIXELS = 128
ALIASING_PADDING = 16
#: `squared_lengths` sums this many bands in the pixels' own type, which loses few digits, and then
#: adds those sums in float64.
SUMMED_BANDS = 16


def slices(pixels: Floats) -> list[slice]:
    """Cut the rows of ``(pixel, band)`` values into equal parts; there is at least one.

    Examples
    --------
    >>> import numpy as np
    >>> slices(np.empty((5000, 224)))
    [slice(0, 2500, None), slice(2500, 5000, None)]
    """
    max_pixels = max(SLICE_VALUES // max(pixels.shape[1], 1), MIN_SLICE_PIXELS)
    count = max(math.ceil(len(pixels) / max_pixels), 1)
    edges = [k * len(pixels) // count for k in range(count + 1)]
    return [slice(start, stop) for start, stop in pairwise(edges)]


def row_blocks(chunk: Floats, size: int = BLOCK_PIXELS) -> list[slice]:
    """Cut a chunk's rows into blocks of about `size` pixels; an empty chunk has one."""
    height, step = len(chunk), max(size // max(chunk.shape[1], 1), 1)
    return [slice(start, min(start + step, height)) for start in range(0, max(height, 1), step)]


def take_bands(
    block: Floats, bands: Integers, dtype: DTypeLike | None = None, *, copy: bool = False
) -> Floats:
    """Return some bands of a ``(y, x, band)`` block as ``(pixel, band)``, copying at most once.

    The memory order of band-interleaved and band-sequential files is kept: BLAS takes either,
    and transposing would cost as much as the product that follows. That one copy also converts the
    values to `dtype`, if it is given. With `copy`, the result is never a view of the block.
    """
    height, width, n_bands = block.shape
    band_runs, dtype = runs(bands), block.dtype if dtype is None else dtype
    bands_last = block.strides[2] == block.itemsize or n_bands == 1
    bands_first = block.strides[0] == width * block.strides[1] == width * block.itemsize
    can_view = (bands_last or bands_first) and len(band_runs) == 1 and dtype == block.dtype
    if can_view and not copy:
        return block[..., slice(*band_runs[0])].reshape(height * width, len(bands))
    if bands_last:
        taken = np.empty((height, width, len(bands)), dtype)
    else:
        padding = ALIASING_PADDING * (height * width % ALIASING_PIXELS == 0)
        planes = np.empty((len(bands), height * width + padding), dtype)[:, : height * width]
        taken = planes.T.reshape(height, width, len(bands))
    # In BIP the runs of bands share cache lines, so all are copied for a few rows at a time.
    parts = row_blocks(block) if bands_last and len(band_runs) > 1 else [slice(None)]
    for rows in parts:
        n_taken = 0
        for start, stop in band_runs:
            taken[rows, :, n_taken : n_taken + stop - start] = block[rows, :, start:stop]
            n_taken += stop - start
    return taken.reshape(height * width, len(bands))


def is_band_major(pixels: Floats) -> bool:
    """Say whether ``(pixel, band)`` values lie band after band in memory."""
    return pixels.strides[0] < pixels.strides[1]


def squared_lengths(pixels: Floats) -> Floats:
    """Return the float64 ``|x|^2`` of ``(pixel, band)`` values, quickly in either memory order."""
    if not is_band_major(pixels):
        return np.asarray(np.vecdot(pixels, pixels), np.float64)
    total = np.zeros(len(pixels))
    for first in range(0, pixels.shape[1], SUMMED_BANDS):
        some = pixels[:, first : first + SUMMED_BANDS]
        total += np.einsum("pb,pb->p", some, some)
    return total


def runs(indices: Integers) -> list[tuple[int, int]]:
    """Split ascending indices into ``(start, stop)`` runs without gaps."""
    values = np.asarray(indices)
    cuts = [0, *(np.flatnonzero(values[1:] - values[:-1] != 1) + 1).tolist(), len(values)]
    return [(int(values[a]), int(values[b - 1]) + 1) for a, b in pairwise(cuts) if a < b]
