"""Stores of raw numbers, and the dask array that reads and decodes them piece by piece.

Every format gives a `Store`, which reads any ``(y, x, band)`` *window* of stored numbers.
`lazy_array` takes one with its `Decoding`, and returns a dask array of physical values. Its
chunks (`plan_chunks`) hold all bands and whole storage *tiles*, so that no compressed tile is
unpacked twice. The sizes below affect only speed and memory, and were chosen by judgement.
"""

from __future__ import annotations

import hashlib
import math
import uuid
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from hsisub_readers.errors import reading
from hsisub_readers.storage.decoding import Array, Decoding, float_type

if TYPE_CHECKING:
    import dask.array

#: Decoded bytes in a chunk: enough to outweigh a task's overhead, yet little for a thread to hold.
CHUNK_BYTES = 12 * 2**20
#: Bytes. A storage tile that is larger, decoded with all bands, is split among several chunks.
MAX_CHUNK_BYTES = 112 * 2**20
#: A chunk spans the image's width, and so reads in one piece, if a row of tiles takes at most
#: _WHOLE_LINE_ALLOWANCE * the chunk's target size.
_WHOLE_LINE_ALLOWANCE = 1.5
#: A large cube's chunks grow up to _MAX_GROWTH * CHUNK_BYTES, which saves a tenth of the time of a
#: pass, as long as _MIN_GROWN_CHUNKS of them remain to share among the cores.
_MAX_GROWTH = 2
_MIN_GROWN_CHUNKS = 32
#: Decoded bytes from which `DecodedArray.narrow` leaves a window to be decoded part by part.
_MAX_DECODED_BYTES = 3 * CHUNK_BYTES
#: A strided slice reads only the lines that it needs if a line has at least SKIPPED_LINE_BYTES
#: in one piece. Shorter lines cost less to read than to skip.
SKIPPED_LINE_BYTES = 2**17
#: Hexadecimal digits of the hash in a dask array's name, as in dask's own tokens.
_TOKEN_DIGITS = 32
#: dask's ``from_array`` keeps its source in the graph under this prefix and the array's name.
_SOURCE_PREFIX = "original-"

Shape = tuple[int, int, int]
Window = tuple[slice, slice, slice]


class Store(Protocol):
    """Stored numbers seen as ``(y, x, band)``. It holds paths, never open files, so it pickles.

    A flat file's store also has ``line_bytes``: the size of a line if that is contiguous, else 0.
    One behind a temporary file has ``has_unpacked``, which says whether a chunk is there.
    """

    @property
    def shape(self) -> Shape:
        """Lines, samples and bands."""

    @property
    def dtype(self) -> np.dtype[Any]:
        """The stored type."""

    @property
    def tile(self) -> Shape:
        """The shape of the smallest piece that is worth reading by itself."""

    def read(self, window: Window) -> Array:
        """Return a window, given as slices with bounds and no step, in any memory order.

        The result is the caller's to change, unless it is marked read-only.
        """


@dataclass(frozen=True)
class Axes:
    """Where y, x and band lie among a stored array's axes. Any other axis has length one.

    None stands for an axis that the array lacks: ``Axes(0, None, 1)`` is ``(pixel, band)``.
    """

    y: int | None
    x: int | None
    band: int | None

    def arrange(self, sizes: tuple[int, ...]) -> Shape:
        """Return sizes in storage order as ``(y, x, band)``."""
        y, x, band = (1 if axis is None else int(sizes[axis]) for axis in self._order)
        return y, x, band

    def read(self, array: Any, window: Window) -> Array:
        """Return a window of anything that slices as NumPy does, as a ``(y, x, band)`` view."""
        parts = dict(zip(self._order, window, strict=True))
        block = np.asanyarray(array[tuple(parts.get(axis, 0) for axis in range(array.ndim))])
        return self.view(block)

    def view(self, block: Any) -> Any:
        """Return a block that has only the named axes as ``(y, x, band)``."""
        present = [axis for axis in self._order if axis is not None]
        block = block.transpose([sorted(present).index(axis) for axis in present])
        return block[tuple(None if axis is None else slice(None) for axis in self._order)]

    def contiguous_tile(self, sizes: tuple[int, ...]) -> Shape:
        """Return the tile of an array in C order: a line, or a column if those are unbroken."""
        n_lines, n_samples, _ = self.arrange(sizes)
        if self.y is not None and self.x is not None and self.x < self.y:
            return n_lines, 1, 1
        return 1, n_samples, 1

    @property
    def _order(self) -> tuple[int | None, ...]:
        return self.y, self.x, self.band


@dataclass(frozen=True, eq=False)
class Undecoded:
    """A ``(y, x, band)`` window, of which a forward slice of rows and columns comes decoded.

    A slice keeps its stored type if decoding would only widen it. `stored_rows` gives the stored
    numbers of some of the rows, as a slice with bounds and no step.
    """

    stored_rows: Callable[[slice], Array]
    shape: Shape
    decoding: Decoding

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: slice | tuple[slice, slice]) -> Array:
        rows, columns = key if isinstance(key, tuple) else (key, slice(None))
        start, stop, step = rows.indices(len(self))
        if start >= stop:
            return self.stored_rows(slice(0, 1))[:0, columns]
        part = self.stored_rows(slice(start, stop))[::step, columns]
        return self.decoding.apply(part, widen=False) if part.size else part


@dataclass(frozen=True, eq=False)
class DecodedArray:
    """A store and its decoding, as the array-like object that dask slices."""

    store: Store
    decoding: Decoding
    files: tuple[Path, ...] = ()
    #: Each file's size and time of change when it was opened.
    states: tuple[tuple[int, int], ...] = ()
    ndim = 3

    @property
    def shape(self) -> Shape:
        return self.store.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return float_type(self.store.dtype)

    def __getitem__(self, key: Any) -> Array:
        # dask merges a user's slice into the chunk's, so any kind of index may arrive.
        window, within = _bounding_window(key, self.shape)
        sizes = [part.stop - part.start for part in window]
        if 0 in sizes:
            return np.empty(sizes, dtype=self.dtype)[within]
        with reading(self.files[0]) if self.files else nullcontext():
            steps, within = self._split_stride(within)
            return self._decode(window, steps).astype(self.dtype, copy=False)[within]

    def _split_stride(self, within: tuple[Any, ...]) -> tuple[tuple[int, int], tuple[Any, ...]]:
        """Return the (row, column) steps to take while reading, and the index left to apply."""
        row_step, column_step = (getattr(part, "step", None) or 1 for part in within[:2])
        if row_step <= 1 or getattr(self.store, "line_bytes", 0) < SKIPPED_LINE_BYTES:
            return (1, 1), within
        columns = slice(None) if column_step > 1 else within[1]
        return (row_step, max(column_step, 1)), (slice(None), columns, *within[2:])

    def narrow(self, rows: slice, columns: slice) -> Array | Undecoded:
        """Read all bands of a window, in their stored type if decoding would only widen it.

        One that needs scaling, or is as large as a tile, is decoded only as its parts are taken.
        If the store has a large one unpacked, it is also read only then.
        """
        shape = (rows.stop - rows.start, columns.stop - columns.start, self.shape[2])
        stored_rows = partial(self._stored_rows, rows.start, columns)
        is_large = math.prod(shape) * self.dtype.itemsize > _MAX_DECODED_BYTES
        has_unpacked = getattr(self.store, "has_unpacked", None)
        if is_large and has_unpacked and has_unpacked(rows, columns):
            return Undecoded(stored_rows, shape, self.decoding)
        stored = stored_rows(slice(0, shape[0]))
        if is_large or self.decoding.is_scaled:
            return Undecoded(stored.__getitem__, shape, self.decoding)
        return self.decoding.apply(stored, owned=stored.flags.writeable, widen=False)

    def _stored_rows(self, top: int, columns: slice, rows: slice) -> Array:
        """Read all bands of some `rows`, which are counted from `top`."""
        window = (slice(top + rows.start, top + rows.stop), columns, slice(0, self.shape[2]))
        with reading(self.files[0]) if self.files else nullcontext():
            return self.store.read(window)

    def _read(self, window: Window, steps: tuple[int, int]) -> Array:
        if steps == (1, 1):
            return self.store.read(window)
        tops = range(window[0].start, window[0].stop, steps[0])
        lines = (self.store.read((slice(top, top + 1), *window[1:])) for top in tops)
        return np.concatenate([line[:, :: steps[1]] for line in lines])

    def _decode(self, window: Window, steps: tuple[int, int]) -> Array:
        rows, columns, bands = window
        every_band = slice(0, self.shape[2])
        stored = self._read(window, steps)
        if bands == every_band:
            return self.decoding.apply(stored, owned=stored.flags.writeable)
        # Some values mean no data only if they fill a whole pixel, which takes all bands to tell.
        if self.decoding.may_hide_background(stored, bands):
            return self._decode((rows, columns, every_band), steps)[..., bands].copy()
        values = self.decoding.apply(stored, bands, owned=stored.flags.writeable)
        # A view of a few bands would keep all of them in memory.
        return values if values.base is None else values.copy(order="K")


def _bounding_window(key: Any, shape: Shape) -> tuple[Window, tuple[Any, ...]]:
    """Split an index into the window that encloses it and its index within that window."""
    parts = list(key) if isinstance(key, tuple) else [key]
    parts += [slice(None)] * (len(shape) - sum(part is not None for part in parts))
    window: list[slice] = []
    within: list[Any] = []
    for part in parts:
        if part is None:
            within.append(None)
            continue
        positions = range(shape[len(window)])
        if isinstance(part, slice):
            chosen = positions[part]
            low, high = sorted((chosen[0], chosen[-1])) if chosen else (0, -1)
            within.append(slice(None, None, part.step))
        else:
            indices = np.asarray(positions)[part]
            low, high = (int(indices.min()), int(indices.max())) if indices.size else (0, -1)
            within.append(indices - low)
        window.append(slice(low, high + 1))
    return (window[0], window[1], window[2]), tuple(within)


def pixel_bytes(store: Store) -> int:
    """Return the size of one decoded spectrum."""
    return store.shape[2] * float_type(store.dtype).itemsize


def plan_chunks(store: Store) -> tuple[tuple[int, ...], ...]:
    """Return dask's chunk sizes along y, x and band: from about `CHUNK_BYTES`, in whole tiles."""
    n_lines, n_samples, n_bands = store.shape
    height, width = min(store.tile[0], n_lines), min(store.tile[1], n_samples)
    usual_pixels = CHUNK_BYTES // pixel_bytes(store)
    grown_pixels = min(_MAX_GROWTH * usual_pixels, n_lines * n_samples // _MIN_GROWN_CHUNKS)
    target_pixels = max(1, usual_pixels, grown_pixels)
    if height * width * pixel_bytes(store) > MAX_CHUNK_BYTES:  # cut each tile into strips
        strip = max(1, target_pixels // width)
        rows = tuple(size for tile in _pieces(n_lines, height) for size in _pieces(tile, strip))
        return rows, _pieces(n_samples, width), (n_bands,)
    if height * n_samples <= _WHOLE_LINE_ALLOWANCE * target_pixels:  # whole rows of tiles
        height *= max(1, target_pixels // (height * n_samples))
        width = n_samples
    else:  # some tiles of one row
        width *= max(1, target_pixels // (height * width))
    return _pieces(n_lines, height), _pieces(n_samples, width), (n_bands,)


def _pieces(total: int, size: int) -> tuple[int, ...]:
    """Split ``total`` into pieces of ``size``, of which the last may be shorter."""
    count = math.ceil(total / size)
    return (size,) * (count - 1) + (total - size * (count - 1),)


def lazy_array(
    store: Store,
    decoding: Decoding,
    files: tuple[Path, ...] = (),
    *,
    chunks: tuple[tuple[int, ...], ...] | None = None,
) -> dask.array.Array:
    """Return the decoded store as a dask array, named after the state of ``files``."""
    import dask.array

    decoded = DecodedArray(store, decoding, files, tuple(map(_state, files)))
    chunks = chunks or plan_chunks(store)
    if files:
        states = [(str(file), *_state(file), file.stat().st_ino) for file in files]
        # The files determine everything but the reader's options, which show in the store.
        identity = repr((states, store, chunks))
        token = hashlib.sha256(identity.encode(errors="replace")).hexdigest()[:_TOKEN_DIGITS]
    else:
        token = uuid.uuid4().hex  # hashing an array in memory would cost a pass over it
    return dask.array.from_array(
        decoded,
        chunks=chunks,
        name=f"cube-{token}",
        asarray=True,
        meta=np.empty((0, 0, 0), dtype=decoded.dtype),
    )


def source_key(array: dask.array.Array) -> str | None:
    """Return the key of a lazy array's `DecodedArray`, if nothing has been done to its values."""
    key = f"{_SOURCE_PREFIX}{array.name}"
    source = getattr(array.dask, "layers", {}).get(key, {}).get(key)
    return key if isinstance(source, DecodedArray) else None


def source_of(array: dask.array.Array) -> DecodedArray | None:
    """Return the `DecodedArray` under a lazy array's `source_key`."""
    return _sources(array)[0] if source_key(array) else None


def files_behind(array: dask.array.Array) -> list[str]:
    """Return the files that a lazy array reads, however it was derived from our cubes."""
    return [str(file) for source in _sources(array) for file in source.files]


def changed_behind(array: dask.array.Array) -> list[Path]:
    """Return those of a lazy array's files that are still there, but not as they were opened."""
    return [
        file
        for source in _sources(array)
        for file, state in zip(source.files, source.states, strict=True)
        if file.exists() and _state(file) != state
    ]


def _sources(array: dask.array.Array) -> list[DecodedArray]:
    layers = getattr(array.dask, "layers", {})
    prefix = f"{_SOURCE_PREFIX}cube-"  # as `lazy_array` names its arrays
    sources = (layer[name] for name, layer in layers.items() if name.startswith(prefix))
    return [source for source in sources if isinstance(source, DecodedArray)]


def _state(file: Path) -> tuple[int, int]:
    status = file.stat()
    return status.st_size, status.st_mtime_ns
