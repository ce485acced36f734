"""Map and reduce over the chunks of a cube, with results that do not depend on the scheduler.

`reduce_chunks` writes its own dask graph, because building and fusing dask's generic reduction left
the cores idle for a fifth of a pass. A leaf task works through one or two chunks, and a tree of
merges combines the leaves in a fixed order. The sizes were tuned for speed.
"""

from __future__ import annotations

import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, TypeVar

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph

from hsisub._types import ProgressCallback, silent
from hsisub.engine.threads import compute, is_wide
from hsisub_readers.storage.lazy import DecodedArray, source_key

T = TypeVar("T")

#: Results that one task merges: few enough to keep memory flat.
MERGE_FAN_IN = 4
#: The same for a cube of very many bands, whose results are huge band-by-band matrices. The caller
#: announces such a cube by entering `threads_for`, and `is_wide` then says so.
WIDE_MERGE_FAN_IN = 2
#: Chunks of a file that one task may read in turn. A core idles whenever dask hands out the next
#: task, so fewer tasks are faster.
MAX_CHUNKS_PER_TASK = 2
#: Tasks that must remain after that grouping, to keep several cores busy.
MIN_TASKS = 24
#: The size of one allocation that is made and freed on import. glibc then keeps freed memory up to
#: twice that size, provided that it is under 32 MB. Otherwise each task's buffers go back to the
#: system, and are paged in again.
MALLOC_HINT_BYTES = 31 * 2**20
np.empty(MALLOC_HINT_BYTES, np.uint8)  # never touched, so it costs no memory


def reduce_chunks(
    task: Callable[..., T],
    merge: Callable[[T, T], T],
    *arrays: da.Array,
    stage: str = "",
    on_progress: ProgressCallback = silent,
) -> T:
    """Call ``task(top, left, *chunks)`` on each chunk of the `arrays`, and merge the results.

    The arrays are ``(y, x, band)``, chunked alike along ``y`` and ``x`` and not along the bands.
    `top` and `left` are the chunk's first row and column. Results merge in a tree and in the order
    of the chunks, so only a few are in memory at once and the scheduler cannot change the rounding.
    If the first array is just as it was opened, the tasks read its file themselves, and its chunks
    may then come in their stored type. A task may only take their shape, and slices of pixels.
    """
    name = f"hsisub-{uuid.uuid4().hex}"
    graph: dict[Any, Any] = {}

    def add(kind: str, *call: Any) -> tuple[str, int]:
        key = (f"{kind}-{name}", len(graph))
        graph[key] = call
        return key

    steps = list(_steps(arrays).values())
    per_task = min(max(len(steps) // MIN_TASKS, 1), MAX_CHUNKS_PER_TASK)
    if source_key(arrays[0]) is None:  # each chunk would be held until its task's turn
        per_task = 1
    parts = [add("part", _Task(task, merge), group) for group in _groups(steps, per_task)]
    fan_in = WIDE_MERGE_FAN_IN if is_wide() else MERGE_FAN_IN
    while len(parts) > 1:
        parts = [add("merge", reduce, merge, group) for group in _groups(parts, fan_in)]
    graph[name, 0] = (_box, parts[0])
    # dask fuses a region's slices into the reads only for an array, so the graph poses as one.
    layers = HighLevelGraph.from_collections(name, graph, arrays)  # type: ignore[arg-type]
    total = da.Array(layers, name, ((1,),), meta=np.empty(0, object))
    return compute(total, stage=stage, on_progress=on_progress)[0].item()


def map_chunks(task: Callable[..., Any], *arrays: da.Array) -> da.Array:
    """Return a lazy array with a block for each chunk: ``task(top, left, *chunks)``, of any type.

    The arguments are those of `reduce_chunks`.
    """
    name = f"hsisub-chunks-{uuid.uuid4().hex}"
    # The task may hold large matrices. Under a key of its own, it reaches each worker once.
    shared = f"task-{name}"
    graph: dict[Any, Any] = {shared: (_Task, task, None)}
    graph |= {
        (name, *at, 0): (_Task.__call__, shared, [step]) for at, step in _steps(arrays).items()
    }
    layers = HighLevelGraph.from_collections(name, graph, arrays)  # type: ignore[arg-type]
    chunks = tuple((1,) * count for count in arrays[0].numblocks)
    return da.Array(layers, name, chunks, meta=np.empty((0, 0, 0), object))


def _steps(arrays: Sequence[da.Array]) -> dict[tuple[int, ...], list[Any]]:
    """Return the arguments of `_Task._run` by chunk, with dask keys for the arrays."""
    tops, lefts = (np.cumsum((0, *sizes)).tolist() for sizes in arrays[0].chunks[:2])
    source = source_key(arrays[0])  # the dask key of the file's reader; None for a derived array
    steps: dict[tuple[int, ...], list[Any]] = {}
    for row, column in np.ndindex(arrays[0].numblocks[:2]):
        place = [tops[row], tops[row + 1], lefts[column], lefts[column + 1]]
        chunk, *rest = ((array.name, row, column, 0) for array in arrays)
        steps[row, column] = [place, source or chunk, *rest]
    return steps


@dataclass(frozen=True, eq=False, repr=False)  # dask would print the arrays, to name the task
class _Task:
    """A leaf of the graph: runs `task` on some chunks in turn, and merges the results."""

    task: Callable[..., Any]
    merge: Any  # None will do for a single chunk

    def __call__(self, steps: list[Any]) -> Any:
        return reduce(self.merge, (self._run(*step) for step in steps))

    def _run(self, place: list[int], cube: Any, *others: np.ndarray) -> Any:
        top, bottom, left, right = place
        if isinstance(cube, DecodedArray):
            # Reads the file. Integers that need no decoding stay integers.
            cube = cube.narrow(slice(top, bottom), slice(left, right))
        return self.task(top, left, cube, *others)


def _groups(items: list[T], size: int) -> list[list[T]]:
    return [items[start : start + size] for start in range(0, len(items), size)]


def _box(value: Any) -> np.ndarray:
    """Wrap any result as the one element of an array."""
    box = np.empty(1, dtype=object)
    box[0] = value
    return box
