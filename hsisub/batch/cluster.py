"""Running one task a scene, here or on a dask cluster."""

from __future__ import annotations

import logging
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any, TypeVar

from hsisub.preprocessing.passes.engine import on_this_thread

T = TypeVar("T")

#: Jobs submitted for each thread: none idles, and an archive of any size costs the same.
JOBS_A_THREAD = 2
#: A cluster that is still starting is taken to have this many threads.
LEAST_THREADS = 4


@contextmanager
def connect(workers: int | None, scheduler: str | None) -> Iterator[Any]:
    """Yield a client of a new local cluster, of a running one, the active client, or None."""
    if not workers and not scheduler:
        yield _active_client()
        return
    try:
        from distributed import Client
    except ImportError:
        raise ImportError(
            "A cluster needs hsisub's 'distributed' extra; run: pip install distributed"
        ) from None
    try:
        client = Client(scheduler) if scheduler else Client(**_local_cluster(workers or 1))
    except OSError as error:
        place = scheduler or "The local cluster"
        raise OSError(f"{place}: no dask scheduler answers. Check that it runs.") from error
    with client:
        yield client


def run_each(client: Any, task: Callable[[T], Any], jobs: Iterable[T]) -> Iterator[tuple[T, Any]]:
    """Yield each job with its result as it finishes, or with the error if it kills its workers."""
    if client is None:
        yield from ((job, task(job)) for job in jobs)
        return
    from distributed import KilledWorker

    suspects = []
    for job, result in _run_together(client, task, jobs):
        if isinstance(result, KilledWorker):
            suspects.append(job)
        else:
            yield job, result
    # Dask blames every job that a dying worker holds, so only one that fails alone is at fault.
    for job in suspects:
        yield from _run_together(client, task, [job])


def _run_together(
    client: Any, task: Callable[[T], Any], jobs: Iterable[T]
) -> Iterator[tuple[T, Any]]:
    from distributed import as_completed

    waiting, finished = iter(jobs), as_completed(loop=client.loop)
    running: dict[Any, T] = {}
    try:
        while True:
            room = JOBS_A_THREAD * max(sum(client.nthreads().values()), LEAST_THREADS) - len(
                running
            )
            for job in islice(waiting, max(room, 0)):
                future = client.submit(_on_worker, task, job, pure=False)
                running[future] = job
                finished.add(future)
            if not running:
                return
            future = next(finished)
            yield running.pop(future), future.exception() or future.result()
    finally:
        client.cancel(list(running))


def _on_worker(task: Callable[[T], Any], job: T) -> Any:
    with on_this_thread():  # the scenes fill the cluster; their chunks need not travel
        return task(job)


def _active_client() -> Any:
    try:
        return sys.modules["distributed"].default_client()
    except (KeyError, ValueError):
        return None


def _local_cluster(workers: int) -> dict[str, Any]:
    return {
        "n_workers": workers,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        "silence_logs": logging.CRITICAL,
        # Ctrl-C reaches the workers too, but it is for this process to stop them.
        "preload": ["import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)"],
    }
