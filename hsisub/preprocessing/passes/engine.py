"""Map and reduce over the chunks of a cube, on whichever dask scheduler is active."""

from __future__ import annotations

import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache, reduce
from typing import Any, TypeVar

import dask
import dask.array as da
import dask.threaded
import numpy as np
from dask.callbacks import Callback
from threadpoolctl import ThreadpoolController

from hsisub._types import Report, silent

T = TypeVar("T")

#: Results merged at once along each axis: few enough to keep memory flat.
MERGED_AT_ONCE = 4
#: From this many bands, one band-by-band product fills the cores, and several fill the memory.
WIDE_BANDS = 1024
#: glibc keeps freed memory up to twice the largest block that it has seen freed, if that was under
#: 32 MB. Otherwise each task's buffers go back to the system, and are paged in again.
KEPT_BYTES = 31 * 2**20
np.empty(KEPT_BYTES, np.uint8)  # freed at once, and never touched

_is_serial: ContextVar[bool] = ContextVar("is_serial", default=False)
_is_wide: ContextVar[bool] = ContextVar("is_wide", default=False)


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (scipy has a BLAS of its own, which must be loaded first)

    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[Any]:
    """Keep BLAS to one thread: dask already fills the cores, and small products run faster."""
    return nullcontext() if _is_wide.get() else _thread_pools().limit(limits=1, user_api="blas")


@contextmanager
def threads_for(n_bands: int) -> Iterator[None]:
    """Give the cores to dask or, from `WIDE_BANDS` bands, to BLAS, with one task at a time."""
    token = _is_wide.set(n_bands >= WIDE_BANDS)
    try:
        with on_this_thread() if _is_wide.get() and is_local() else one_blas_thread():
            yield
    finally:
        _is_wide.reset(token)


@contextmanager
def on_this_thread() -> Iterator[None]:
    """Make `compute` run its tasks here; dask's own setting would reach all threads."""
    token = _is_serial.set(True)
    try:
        yield
    finally:
        _is_serial.reset(token)


def is_local() -> bool:
    """Say whether `compute` runs its tasks in this process."""
    local = (None, dask.threaded.get, dask.local.get_sync)
    return dask.base.get_scheduler(scheduler=_chosen_scheduler()) in local


def _chosen_scheduler() -> Callable[..., Any] | None:
    """Leave the choice to dask only if there is one: it imports `distributed` to find a client."""
    if _is_serial.get():
        return dask.local.get_sync
    is_default = "distributed" not in sys.modules and not dask.config.get("scheduler", None)
    return dask.threaded.get if is_default else None


def compute(*lazy: Any, stage: str = "", report: Report = silent) -> tuple[Any, ...]:
    """Compute dask collections with one BLAS thread a task; a named `stage` shows progress."""
    with one_blas_thread(), _watch(stage, report):
        return dask.compute(*lazy, scheduler=_chosen_scheduler())


def reduce_chunks(
    task: Callable[..., T],
    merge: Callable[[T, T], T],
    *arrays: da.Array,
    stage: str = "",
    report: Report = silent,
) -> T:
    """Call ``task(top, left, *chunks)`` on each chunk of ``(y, x, 1 chunk)`` arrays and merge.

    `top` and `left` place the chunk. Results merge in a tree and in the order of the chunks, so
    only a few are in memory at once and the scheduler cannot change the rounding.
    """
    tops, lefts = (np.cumsum((0, *sizes)) for sizes in arrays[0].chunks[:2])
    meta = np.empty((0, 0, 0), dtype=object)
    name = f"hsisub-{uuid.uuid4().hex}"
    parts = da.map_blocks(_Task(task, tops, lefts), *arrays, chunks=(1, 1, 1), meta=meta, name=name)
    merger = _Merger(merge)
    total = da.reduction(
        parts,
        merger,
        merger,
        keepdims=True,
        dtype=object,
        meta=meta,
        split_every=dict.fromkeys((0, 1), 2 if _is_wide.get() else MERGED_AT_ONCE),
    )
    return compute(total, stage=stage, report=report)[0].item()


@dataclass(frozen=True, eq=False, repr=False)  # dask would print the arrays, to name the task
class _Task:
    task: Callable[..., Any]
    tops: np.ndarray
    lefts: np.ndarray

    def __call__(self, *chunks: np.ndarray, block_id: tuple[int, ...] = (0, 0)) -> np.ndarray:
        return _box(self.task(int(self.tops[block_id[0]]), int(self.lefts[block_id[1]]), *chunks))


@dataclass(frozen=True, eq=False)
class _Merger:
    merge: Callable[[Any, Any], Any]

    def __call__(self, boxes: np.ndarray, **_: Any) -> np.ndarray:
        return _box(reduce(self.merge, boxes.ravel())) if boxes.size else boxes

    def __dask_tokenize__(self) -> str:
        return "merge"  # the parts' name is unique already


def _box(value: Any) -> np.ndarray:
    box = np.empty((1, 1, 1), dtype=object)
    box[0, 0, 0] = value
    return box


def _watch(stage: str, report: Report) -> AbstractContextManager[Any]:
    if not stage or report is silent:
        return nullcontext()

    def count(key: Any, result: Any, graph: Any, state: dict[str, Any], worker: Any) -> None:
        done = len(state["finished"])
        report(stage, done, done + sum(len(state[s]) for s in ("ready", "waiting", "running")))

    return Callback(posttask=count)
