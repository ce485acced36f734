"""Reading a compressed file without decompressing any of it twice.

A *tile* is the piece that a file compresses as one, and a *chunk* the piece that dask reads.

In goes a compressed store, a reader of ``(y, x, band)`` windows, and out comes one with the same
values. The image is cut into *cells* of whole tiles. The first read from a cell copies it to a
temporary file, from which it is read ever after. That serves two ends:

- If a tile with all its bands exceeds `lazy.MAX_CHUNK_BYTES`, several chunks share it, and the copy
  is needed. A cell is then one tile, which threads unpack together, a few bands each.
- Otherwise a cell is one chunk. The copy only speeds up later passes. It is made if there is room,
  and only by a read of all the cell's columns and bands.
"""

from __future__ import annotations

import math
import os
import shutil
import tempfile
import weakref
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from hsisub_readers.storage import lazy
from hsisub_readers.storage.decoding import Array
from hsisub_readers.storage.lazy import Shape, Store, Window
from hsisub_readers.storage.per_process import Scratch
from hsisub_readers.storage.raw import Layout

#: Unpacked bytes from which a cube gets a copy for speed. A smaller one unpacks in under 0.1 s.
MIN_KEPT_BYTES = 2**24
#: Such a copy grows only while the temporary folder has room for the whole cube and this much more.
SPARE_BYTES = 2**30
#: Such copies that a process may have at once. Each holds a file open while its cube lives.
MAX_KEPT_CUBES = 16

#: The files of those copies.
_KEPT: weakref.WeakSet[Scratch] = weakref.WeakSet()


def unpacked_once(store: Store) -> Store:
    """Return a compressed store behind a temporary file, unless it is too small to gain by that."""
    if _has_large_tiles(store):
        return UnpackedTiles(store)
    return KeptChunks(store) if _stored_bytes(store) >= MIN_KEPT_BYTES else store


def unpacked_if_large(store: Store) -> Store:
    """Return a store as it is, or behind a temporary file if its tiles are large.

    One compressed piece a band is common, and a chunk needs a few lines of every one of them.
    """
    return UnpackedTiles(store) if _has_large_tiles(store) else store


def packed(store: Store) -> Store:
    """Return a store without its temporary file, which one small read would not repay."""
    return store.packed if isinstance(store, UnpackedTiles) else store


def overlaps(part: slice, side: int) -> list[tuple[int, slice, slice]]:
    """Return the start of each tile that a slice meets, and their overlap as each sees it."""
    found = []
    for start in range(part.start // side * side, part.stop, side):
        low, high = max(start, part.start), min(start + side, part.stop)
        found.append(
            (start, slice(low - start, high - start), slice(low - part.start, high - part.start))
        )
    return found


def _has_large_tiles(store: Store) -> bool:
    height, width = min(store.tile[0], store.shape[0]), min(store.tile[1], store.shape[1])
    return height * width * lazy.pixel_bytes(store) > lazy.MAX_CHUNK_BYTES


def _stored_bytes(store: Store) -> int:
    return math.prod(store.shape) * store.dtype.itemsize


@dataclass(frozen=True)
class UnpackedTiles:
    """A store whose tiles are unpacked to a temporary file, each when it is first needed.

    The `scratch` file's ``offsets`` hold a `Layout` for each cell, under its corner, and an entry
    for each *piece* that is complete: some bands of a cell, under its corner and first band.
    """

    packed: Store
    scratch: Scratch = field(default_factory=Scratch, repr=False, compare=False)

    @property
    def shape(self) -> Shape:
        return self.packed.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.packed.dtype

    @property
    def tile(self) -> Shape:
        return self.packed.tile

    @cached_property
    def piece(self) -> Shape:
        """The height and width of a cell, and the bands that are unpacked at a time."""
        height, width, depth = self.tile
        n_tiles = lazy.CHUNK_BYTES // (height * width * depth * self.dtype.itemsize)
        return height, width, depth * max(1, n_tiles)

    def read(self, window: Window) -> Array:
        # A chunk lies within one cell, unless it was planned for another part of its cube.
        for axis in (0, 1):
            part, edge = window[axis], self._cell_span(window, axis).stop
            if edge < part.stop:
                cuts = [part.start, *range(edge, part.stop, self.piece[axis]), part.stop]
                spans = map(slice, cuts[:-1], cuts[1:])
                windows: Any = ((*window[:axis], span, *window[axis + 1 :]) for span in spans)
                return np.concatenate([self.read(each) for each in windows], axis=axis)
        return self._read_in_cell(window, self._cell_span(window, 0), self._cell_span(window, 1))

    def has_unpacked(self, rows: slice, columns: slice) -> bool:
        """Say whether the cell that begins where these rows and columns do is in the file."""
        return not self._missing(rows, columns)

    def _cell_span(self, window: Window, axis: int) -> slice:
        """Return the rows (axis 0) or columns (axis 1) of the cell in which a window begins."""
        side = self.piece[axis]
        start = window[axis].start // side * side
        return slice(start, min(start + side, self.shape[axis]))

    def _read_in_cell(self, window: Window, rows: slice, columns: slice) -> Array:
        self._unpack(rows, columns)
        within_cell = (
            slice(window[0].start - rows.start, window[0].stop - rows.start),
            slice(window[1].start - columns.start, window[1].stop - columns.start),
            window[2],
        )
        with self.scratch.open() as stream:
            block: Array = self.scratch.offsets[rows.start, columns.start].read(stream, within_cell)
        return block

    def _unpack(self, rows: slice, columns: slice) -> None:
        """Complete a cell: first the pieces that no other thread is at, then wait for the rest."""
        for waits in (False, True):
            for first in self._missing(rows, columns):
                lock = self.scratch.lock_for((rows.start, columns.start, first))
                if lock.acquire(blocking=waits):
                    try:
                        if first in self._missing(rows, columns):
                            self._copy(rows, columns, first)
                    finally:
                        lock.release()

    def _missing(self, rows: slice, columns: slice) -> list[int]:
        """Return the first band of each piece that a cell still lacks."""
        firsts, known = range(0, self.shape[2], self.piece[2]), self.scratch.own_offsets()
        return [first for first in firsts if (rows.start, columns.start, first) not in known]

    def _copy(self, rows: slice, columns: slice, first: int) -> None:
        """Unpack one piece, and write it to its place. Its cell's first piece reserves the room."""
        n_bands, corner = self.shape[2], (rows.start, columns.start)
        block = self.packed.read((rows, columns, slice(first, min(first + self.piece[2], n_bands))))
        # A whole cell keeps its order. Pieces of one are contiguous only band after band.
        is_bip = block.shape[2] == n_bands and block.flags.c_contiguous
        values = np.ascontiguousarray(block if is_bip else block.transpose(2, 0, 1), self.dtype)
        with self.scratch.open() as stream:
            if corner not in self.scratch.offsets:
                shape, end = (len(block), block.shape[1], n_bands), stream.seek(0, os.SEEK_END)
                layout = Layout.interleaved(shape, self.dtype, "bip" if is_bip else "bsq", end)
                stream.truncate(layout.end)
                self.scratch.offsets[corner] = layout
            stream.seek(self.scratch.offsets[corner].offset + first * values[0].nbytes)
            stream.write(values.data)
            stream.flush()
            self.scratch.offsets[*corner, first] = True


@dataclass(frozen=True)
class KeptChunks(UnpackedTiles):
    """A store that keeps its chunks unpacked for later passes, as far as there is room."""

    @cached_property
    def piece(self) -> Shape:
        """The shape of a chunk."""
        rows, columns, bands = lazy.plan_chunks(self.packed)
        return rows[0], columns[0], bands[0]

    def __reduce__(self) -> Any:
        # A worker gets the cube anew for each pass, so its copy would never be read again.
        return packed, (self.packed,)

    def _read_in_cell(self, window: Window, rows: slice, columns: slice) -> Array:
        # A few bands or columns may take far fewer tiles than the cell has.
        is_most = window[1] == columns and window[2] == slice(0, self.shape[2])
        with suppress(OSError):  # the disk is full after all, or else this read will say what fails
            if not self._missing(rows, columns) or (is_most and self._has_room()):
                return super()._read_in_cell(window, rows, columns)
        return self.packed.read(window)

    def _has_room(self) -> bool:
        free = shutil.disk_usage(tempfile.gettempdir()).free
        if free < _stored_bytes(self) + SPARE_BYTES:
            return False
        if len(_KEPT) < MAX_KEPT_CUBES:
            _KEPT.add(self.scratch)
        return self.scratch in _KEPT
