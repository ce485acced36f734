"""An array that is in memory, or already lazy, as a store and as a decoded dask array."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hsisub_readers.storage.decoding import Array, Decoding, float_type
from hsisub_readers.storage.lazy import Axes, Shape, Window, lazy_array

#: Stored bytes in a chunk once a dask array's bands are joined: about as much as a file's chunks.
_JOINED_CHUNK_BYTES = 16 * 2**20


@dataclass(frozen=True, eq=False)
class ArrayStore:
    """Anything that slices as NumPy does. Windows are read-only views wherever they can be."""

    array: Any = field(repr=False)
    axes: Axes

    @property
    def shape(self) -> Shape:
        return self.axes.arrange(self.array.shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(self.array.dtype)

    @property
    def tile(self) -> Shape:
        """One line of one band: in memory any piece is as cheap, so chunks are whole lines."""
        return 1, self.shape[1], 1

    def read(self, window: Window) -> Array:
        return _protected(self.axes.read(self.array, window))


def _protected(block: Array) -> Array:
    """Return a plain array through which the user's own cannot be changed."""
    if np.ma.is_masked(block):
        return np.ma.filled(block.astype(float_type(block.dtype)), np.nan)
    view = np.asarray(block).view()
    view.flags.writeable = False
    return view


def as_lazy(array: Any, axes: Axes, decoding: Decoding) -> Any:
    """Return any array as a decoded ``(y, x, band)`` dask array whose chunks have all bands."""
    import dask.array

    dtype = float_type(array.dtype)
    if not isinstance(array, dask.array.Array):
        return lazy_array(ArrayStore(array, axes), decoding)
    if axes != Axes(0, 1, 2) or array.ndim != 3:
        kept = (axes.y, axes.x, axes.band)
        array = array[tuple(slice(None) if axis in kept else 0 for axis in range(array.ndim))]
        array = axes.view(array)
    if array.numblocks[2] > 1:
        array = array.rechunk({0: "auto", 1: -1, 2: -1}, block_size_limit=_JOINED_CHUNK_BYTES)
    masked = isinstance(array._meta, np.ma.MaskedArray)
    if array.dtype == dtype and decoding.is_identity and not masked:
        return array
    return array.map_blocks(_decode_block, decoding, meta=np.empty((0, 0, 0), dtype=dtype))


def _decode_block(block: Array, decoding: Decoding) -> Array:
    if not block.size:
        return np.empty(block.shape, dtype=float_type(block.dtype))
    return decoding.apply(_protected(block))
