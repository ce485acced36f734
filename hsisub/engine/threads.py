"""Computing dask collections: which threads run the tasks, and how many BLAS may use.

Nothing here outlives a call. Each computation has its own threads and its own progress callback,
and the one process-wide setting, BLAS's number of threads, is restored by the last call to leave.
"""

from __future__ import annotations

import ctypes
import os
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar, copy_context
from functools import cache, partial
from typing import Any, Generic, TypeVar

import dask
import dask.system
import dask.threaded
from dask.callbacks import Callback, normalize_callback
from threadpoolctl import ThreadpoolController

from hsisub._types import ProgressCallback, silent
from hsisub.engine.inputs import check_unchanged
from hsisub.engine.workers import watched_scheduler

T = TypeVar("T")

#: Bands from which a cube is *wide*, and its tasks run one at a time with all of BLAS's threads.
#: One band-by-band product then fills the cores, and several would fill the memory.
WIDE_BANDS = 1024

#: Whether the caller is within `on_this_thread`.
_is_serial: ContextVar[bool] = ContextVar("is_serial", default=False)
#: Whether the caller is within `threads_for` a wide cube.
_is_wide: ContextVar[bool] = ContextVar("is_wide", default=False)


def compute(*lazy: Any, stage: str = "", on_progress: ProgressCallback = silent) -> tuple[Any, ...]:
    """Compute dask collections with one BLAS thread a task; a named `stage` shows progress.

    Raises
    ------
    ValueError
        If a file that they read has changed since it was opened.
    ConnectionError
        If the user's cluster has no worker for too long.
    """
    scheduler = _local_scheduler()
    if scheduler is not None and stage and on_progress is not silent:
        # Entering a Callback would register it for the computations of every thread.
        progress = Callback(posttask=partial(_report_tasks, stage, on_progress))
        scheduler = partial(scheduler, callbacks=[normalize_callback(progress)])
    with one_blas_thread():
        values = dask.compute(*lazy, scheduler=scheduler or watched_scheduler())
    for collection in lazy:
        check_unchanged(collection)
    return values


def is_local() -> bool:
    """Say whether `compute` runs its tasks in this process."""
    return _local_scheduler() is not None


def is_wide() -> bool:
    """Say whether the caller is within `threads_for` a cube of `WIDE_BANDS` bands or more."""
    return _is_wide.get()


def one_blas_thread() -> AbstractContextManager[Any]:
    """Keep BLAS to one thread: dask already fills the cores, and small products run faster."""
    return nullcontext() if is_wide() else _BLAS_LIMIT.held()


@contextmanager
def threads_for(n_bands: int) -> Iterator[None]:
    """Give the cores to dask or, from `WIDE_BANDS` bands, to BLAS, with one task at a time."""
    token = _is_wide.set(n_bands >= WIDE_BANDS)
    try:
        with on_this_thread() if is_wide() and is_local() else one_blas_thread():
            yield
    finally:
        _is_wide.reset(token)


@contextmanager
def on_this_thread() -> Iterator[None]:
    """Make `compute` run its tasks here; dask's own setting would affect all threads."""
    token = _is_serial.set(True)
    try:
        yield
    finally:
        _is_serial.reset(token)


class Meanwhile(Generic[T]):
    """Work for a second thread, while the caller's own work keeps to one core.

    Use it in a ``with`` block, which ends with the thread. If `start` was not called, or no core
    is to spare, `result` does the work itself.
    """

    def __init__(self, work: Callable[[], T]) -> None:
        self._work = work
        self._pool = ThreadPoolExecutor(1)
        self._future: Future[T] | None = None

    def __enter__(self) -> Meanwhile[T]:
        return self

    def __exit__(self, *exception: object) -> None:
        self._pool.shutdown()

    def start(self) -> None:
        """Begin the work, unless it has begun or the caller is to keep to one thread."""
        is_serial = _local_scheduler() is dask.local.get_sync or _n_threads() == 1
        if self._future is None and not (is_serial or is_wide()):
            self._future = self._pool.submit(copy_context().run, self._work)

    def result(self) -> T:
        """Return what the work returns, or raise what it raises."""
        return self._work() if self._future is None else self._future.result()


def _n_threads() -> int:
    return int(dask.config.get("num_workers", None) or dask.system.CPU_COUNT)


def _local_scheduler() -> Callable[..., Any] | None:
    """Return what runs tasks in this process, or None if the user has chosen other workers."""
    if _is_serial.get():
        return dask.local.get_sync
    # Asking dask would import `distributed`, which is slow, only to find that there is no client.
    may_have_chosen = "distributed" in sys.modules or dask.config.get("scheduler", None)
    chosen = dask.base.get_scheduler() if may_have_chosen else None
    if chosen is None or chosen is dask.threaded.get:
        return dask.threaded.get if dask.config.get("pool", None) else _get_on_own_threads
    return chosen if chosen is dask.local.get_sync else None


def _get_on_own_threads(graph: Any, keys: Any, **options: Any) -> Any:
    """Run a graph as dask's threaded scheduler does, on threads that end with the call.

    dask keeps one pool for the process. A forked child inherits it without its threads, and then
    waits for ever.
    """
    with dask.threaded.ContextAwareThreadPoolExecutor(_n_threads()) as pool:
        values = dask.threaded.get(graph, keys, pool=pool, **options)
    _return_freed_memory()
    return values


def _return_freed_memory() -> None:
    """Make glibc give back what threads that have ended freed; it keeps that for them alone."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def _report_tasks(
    stage: str,
    on_progress: ProgressCallback,
    key: Any,
    result: Any,
    graph: Any,
    state: Any,
    worker: Any,
) -> None:
    """Report the finished tasks; the last five arguments are those of dask's ``posttask``."""
    n_done = len(state["finished"])
    n_left = sum(len(state[name]) for name in ("ready", "waiting", "running"))
    on_progress(stage, n_done, n_done + n_left)


@cache
def _blas_libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (scipy has a BLAS of its own, which must be loaded first)

    return ThreadpoolController().select(user_api="blas")


def _let_any_thread_set_limits() -> None:
    """Undo threadpoolctl's reservation of OpenBLAS for the thread that last set its limit.

    From version 3.8 it ignores other threads until that one leaves a ``with`` block. This
    empty one changes no limit, and leaving it clears the reservation.
    """
    with _blas_libraries().limit(limits=None):
        pass


class _SharedBlasLimit:
    """A limit of one BLAS thread, which the first holder sets and the last one lifts.

    If each holder restored what it had found, the second of two calls that overlap would find the
    limit, and leave it in place for good.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders: set[object] = set()
        self._limit: Any = None

    @contextmanager
    def held(self) -> Iterator[None]:
        holder = object()
        try:
            with self._lock:
                self._holders.add(holder)
                if self._limit is None:
                    self._limit = _blas_libraries().limit(limits=1)
                    _let_any_thread_set_limits()
            yield
        finally:
            with self._lock:
                self._holders.discard(holder)
                self._lift_if_free()

    def reset_in_child(self) -> None:
        """Forget the holders after a fork: their threads are gone, and would never leave."""
        self._lock = threading.Lock()
        self._holders.clear()
        self._lift_if_free()

    def _lift_if_free(self) -> None:
        if self._limit is not None and not self._holders:
            self._limit.restore_original_limits()
            self._limit = None
            _let_any_thread_set_limits()


_BLAS_LIMIT = _SharedBlasLimit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_BLAS_LIMIT.reset_in_child)
