"""Computing several lazy arrays in one pass, and handing each chunk to its open file.

With local threads, dask stores each chunk as soon as it is ready. A cluster's workers cannot write
to a file that is open here, so their chunks are fetched in batches and written by this process.
"""

from __future__ import annotations

import threading
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any, BinaryIO

import dask.array as da
import numpy as np
from dask.array.core import slices_from_chunks
from dask.blockwise import Blockwise
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph

from hsisub._types import ProgressCallback
from hsisub.engine.grouped import compute_groups
from hsisub.engine.inputs import check_unchanged
from hsisub.engine.threads import compute, is_local

#: A cluster computes the chunks of 8 tiles of the image at a time. More would keep more workers
#: busy, but all are held in memory here until they are written. Chosen by judgement.
TILES_PER_BATCH = 8

#: ``write(lines, samples, block)`` puts a chunk in its place in a file.
WriteBlock = Callable[[slice, slice, np.ndarray], None]
#: An array whose first axes are y and x, and the function that writes its chunks.
Stream = tuple[da.Array, WriteBlock]


def stream(files: Sequence[Sequence[Stream]], stage: str, on_progress: ProgressCallback) -> None:
    """Write the streams of each file, never from two threads at once to the same file.

    All are computed together, so a chunk that several of them derive from is read once.
    `stage` names the step for `on_progress`.
    """
    arrays = _with_shared_values([array for file in files for array, _ in file])
    locks = [threading.Lock() for _ in files]
    sinks: list[Any] = [
        _Sink(write, lock) for file, lock in zip(files, locks, strict=True) for _, write in file
    ]
    try:
        if is_local():
            compute(
                da.store(arrays, sinks, lock=False, compute=False),
                stage=stage,
                on_progress=on_progress,
            )
        else:
            _fetch(arrays, sinks, stage, on_progress)
    finally:
        for sink in sinks:
            sink.close()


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


def _fetch(
    arrays: list[da.Array], sinks: list[Any], stage: str, on_progress: ProgressCallback
) -> None:
    """Compute on a cluster and write here, `TILES_PER_BATCH` tiles of all the arrays at a time."""
    by_tile = defaultdict(list)
    for array, sink in zip(arrays, sinks, strict=True):
        windows = slices_from_chunks(array.chunks)
        for place, window in zip(np.ndindex(array.numblocks), windows, strict=True):
            by_tile[place[:2]].append((sink, window, (array.name, *place)))
    # One graph for all, since optimising each array alone would read the input for every one.
    graph = HighLevelGraph.merge(*(array.dask for array in arrays))
    tiles = sorted(by_tile)
    for start in range(0, len(tiles), TILES_PER_BATCH):
        on_progress(stage, start, len(tiles))
        batch = [by_tile[tile] for tile in tiles[start : start + TILES_PER_BATCH]]
        blocks = compute_groups(graph, [[key for _, _, key in parts] for parts in batch])
        for (sink, window, _), block in zip(chain(*batch), chain(*blocks), strict=True):
            sink[window] = block
        del blocks  # or two batches would be held at once
    for array in arrays:
        check_unchanged(array)


class _Sink:
    """A target for `dask.array.store` that passes each block to `write` under its file's lock."""

    def __init__(self, write: WriteBlock, lock: threading.Lock) -> None:
        self._write: WriteBlock | None = write
        self._lock = lock

    def __setitem__(self, window: tuple[slice, ...], block: np.ndarray) -> None:
        with self._lock:
            if self._write and block.size:
                self._write(window[0], window[1], np.asarray(block))

    def close(self) -> None:
        """After a failure other threads may still deliver; the file must not get their blocks."""
        with self._lock:
            self._write = None

    def __dask_tokenize__(self) -> int:
        return id(self)
