"""Computing several lazy arrays in one pass, and handing each chunk to its open file.

A *tile* is each array's chunk of the same number, and is one task. A local thread writes its
tile as soon as it is ready. A cluster's workers cannot write to a file that is open here, so their
tiles are fetched in batches and written by this process.
"""

from __future__ import annotations

import threading
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, BinaryIO

import dask.array as da
import numpy as np
from dask.array.core import slices_from_chunks
from dask.blockwise import Blockwise
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph

from hsisub._types import ProgressCallback
from hsisub.engine.grouped import compute_groups, consume_groups
from hsisub.engine.inputs import check_unchanged
from hsisub.engine.threads import compute, is_local

#: A cluster computes the chunks of 8 tiles of the image at a time. More would keep more workers
#: busy, but all are held in memory here until they are written. Chosen by judgement.
TILES_PER_BATCH = 8

#: ``write(lines, samples, block)`` puts a chunk in its place in a file.
WriteBlock = Callable[[slice, slice, np.ndarray], None]
#: An array that is chunked only along its first axes, y and x, and what writes its chunks.
Stream = tuple[da.Array, WriteBlock]


def stream(files: Sequence[Sequence[Stream]], stage: str, on_progress: ProgressCallback) -> None:
    """Write the streams of each file, never from two threads at once to the same file.

    All are computed together, so a chunk that several of them derive from is read once, or on a
    cluster once for each batch that needs it. `stage` names the step for `on_progress`.
    """
    arrays = _with_shared_values([array for file in files for array, _ in file])
    locks = [threading.Lock() for _ in files]
    sinks = [
        _Sink(write, lock) for file, lock in zip(files, locks, strict=True) for _, write in file
    ]
    tiles = _tiles(arrays, sinks)
    # One graph for all, since optimising each array alone would read the input for every one.
    graph = HighLevelGraph.merge(*(array.dask for array in arrays))
    try:
        if is_local():
            work = consume_groups(graph, [tile.keys for tile in tiles], tiles)
            compute(work, stage=stage, on_progress=on_progress)
        else:
            _fetch(graph, tiles, stage, on_progress)
    finally:
        for sink in sinks:
            sink.close()
    for array in arrays:
        check_unchanged(array)


class Gathered:
    """A small array whose `stream` fills its `values`, in memory."""

    def __init__(self, array: da.Array) -> None:
        self.values = np.empty(array.shape, array.dtype)
        self._array = array

    @property
    def stream(self) -> Stream:
        """The lazy array with the function that keeps its chunks."""
        return self._array, self._keep

    def _keep(self, lines: slice, samples: slice, block: np.ndarray) -> None:
        self.values[lines, samples] = block


def interleaved(file: BinaryIO, start: int, width: int, dtype: np.dtype) -> WriteBlock:
    """Return the writer of an uncompressed ``(y, x, layer)`` image that begins at byte `start`."""

    def write(lines: slice, samples: slice, block: np.ndarray) -> None:
        block = np.ascontiguousarray(block, dtype=dtype)
        # A block of whole lines is contiguous in the file; a narrower one goes line by line.
        parts = [block] if block.shape[1] == width else block
        for line, part in enumerate(parts, lines.start):
            pixel_bytes = block[0, 0].nbytes
            file.seek(start + (line * width + samples.start) * pixel_bytes)
            file.write(part.data)

    return write


def _with_shared_values(arrays: list[da.Array]) -> list[da.Array]:
    """Return the arrays with each value that all their chunks need already computed.

    An example is the rule that tells no-data pixels, which is learnt lazily from a few rows of the
    cube. While such a value was pending, dask would read on and hold the whole input in memory.
    """
    graph = HighLevelGraph.merge(*(array.dask for array in arrays))
    # Such a value is a layer of one key, its own name, that has inputs and feeds a blockwise layer.
    needed = {
        name
        for consumer, layer in graph.layers.items()
        if isinstance(layer, Blockwise)
        for name in graph.dependencies[consumer]
        if graph.dependencies[name] and name in graph.layers[name].get_output_keys()
    }
    if not needed:
        return arrays
    (values,) = compute({name: Delayed(name, graph) for name in needed})
    resolved = HighLevelGraph(
        {**graph.layers, **{name: {name: value} for name, value in values.items()}},
        {**graph.dependencies, **{name: set() for name in needed}},
    )
    return [da.Array(resolved.cull_layers([a.name]), a.name, a.chunks, meta=a) for a in arrays]


def _tiles(arrays: list[da.Array], sinks: list[_Sink]) -> list[_Tile]:
    """Group the arrays' chunks by their numbers along y and x.

    Arrays that are cut otherwise, such as a swath and its map, get tiles of their own.
    """
    by_place: dict[tuple[int, ...], _Tile] = defaultdict(_Tile)
    for array, sink in zip(arrays, sinks, strict=True):
        windows = slices_from_chunks(array.chunks)
        for place, window in zip(np.ndindex(array.numblocks), windows, strict=True):
            tile = by_place[(*place[:2], *array.numblocks[:2])]
            tile.keys.append((array.name, *place))
            tile.targets.append((sink, window))
    return [by_place[place] for place in sorted(by_place)]


def _fetch(
    graph: HighLevelGraph, tiles: list[_Tile], stage: str, on_progress: ProgressCallback
) -> None:
    """Compute on a cluster and write here, `TILES_PER_BATCH` tiles at a time."""
    for start in range(0, len(tiles), TILES_PER_BATCH):
        on_progress(stage, start, len(tiles))
        batch = tiles[start : start + TILES_PER_BATCH]
        computed = compute_groups(graph, [tile.keys for tile in batch])
        for tile in batch:
            tile(computed.pop(0))  # or two batches would be held at once


@dataclass(frozen=True, eq=False, repr=False)
class _Tile:
    """The dask `keys` of a tile's chunks, and the sink and window of each."""

    keys: list[Any] = field(default_factory=list)
    targets: list[tuple[_Sink, tuple[slice, ...]]] = field(default_factory=list)

    def __call__(self, blocks: Sequence[np.ndarray]) -> None:
        """Write the computed chunks."""
        for (sink, window), block in zip(self.targets, blocks, strict=True):
            sink.write(window, block)


class _Sink:
    """Passes each block of one stream to its `WriteBlock`, under its file's lock."""

    def __init__(self, write: WriteBlock, lock: threading.Lock) -> None:
        self._write: WriteBlock | None = write
        self._lock = lock

    def write(self, window: tuple[slice, ...], block: np.ndarray) -> None:
        with self._lock:
            if self._write and block.size:
                self._write(window[0], window[1], np.asarray(block))

    def close(self) -> None:
        """After a failure other threads may still deliver; the file must not get their blocks."""
        with self._lock:
            self._write = None
