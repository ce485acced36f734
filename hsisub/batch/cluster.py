"""Running one task for each scene, in this process or on a dask cluster.

`connect` gives the client, and `run_each` keeps it supplied with a few jobs at a time. A job whose
worker died is run again alone before it counts as failed. The other functions work around the ways
in which dask would hang, or give up on a worker that is restarting.
"""

from __future__ import annotations

import asyncio
import logging
import queue
import sys
import threading
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any, TypeVar

from hsisub.batch.watch import NoWorkersLeft, WorkerMonitor
from hsisub.engine.threads import on_this_thread
from hsisub.engine.workers import NO_WORKER_SECONDS, POLL_SECONDS

T = TypeVar("T")

#: Jobs in flight for each worker thread. With one waiting no thread idles, and the scheduler's load
#: does not grow with the archive.
JOBS_PER_THREAD = 2
#: At least ``JOBS_PER_THREAD * MIN_THREADS`` jobs are in flight, so that a cluster that is still
#: starting has work.
MIN_THREADS = 4
#: The message of `NoWorkersLeft` when dask itself gives up.
_CLUSTER_GONE = (
    "No worker is left: the cluster has closed or cancelled the work. Check it, and run this again."
)
#: Seconds to wait for a finished job's result before looking whether any worker is left.
_FETCH_SECONDS = 10

#: How many `connect` blocks are using each local cluster.
_users: Counter[Any] = Counter()
#: Guards those counts.
_users_lock = threading.Lock()


@contextmanager
def connect(workers: int | None, scheduler: str | None) -> Iterator[Any]:
    """Yield a client of a new local cluster, of a running one, the active client, or None.

    A new client is the default of this thread only, and dask's configuration is not changed.

    Raises
    ------
    NoWorkersLeft
        In place of an endless wait on a cluster that was started or joined here.
    """
    if not workers and not scheduler:
        client = _active_client()
        with _keep_restarting(client):
            yield client
        return
    with (
        _new_client(workers, scheduler) as client,
        _as_thread_default(client),
        _keep_restarting(client),
        WorkerMonitor(client, client.close) as monitor,
    ):
        try:
            yield client
        except Exception:
            if monitor.error:
                raise monitor.error from None
            raise


def run_each(client: Any, task: Callable[[T], Any], jobs: Iterable[T]) -> Iterator[tuple[T, Any]]:
    """Yield each job with its result as it finishes.

    On a cluster, an error takes the result's place if the job raises it or kills its workers.
    Without a client it is raised, so a `task` that may fail should return its own errors.
    """
    if client is None:
        yield from ((job, task(job)) for job in jobs)
        return
    from distributed import KilledWorker

    killed = []
    for job, result in _run_together(client, task, jobs):
        if isinstance(result, KilledWorker):
            killed.append(job)
        else:
            yield job, result
    # dask fails every job that a dying worker holds. Running each alone shows which is the cause.
    for job in killed:
        yield from _run_together(client, task, [job])


def _run_together(
    client: Any, task: Callable[[T], Any], jobs: Iterable[T]
) -> Iterator[tuple[T, Any]]:
    """Yield each job with its result or error, submitting more as others finish."""
    waiting = iter(jobs)
    running: dict[Any, T] = {}
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    with WorkerMonitor(client) as monitor:
        try:
            while True:
                # The monitor counts the cluster's threads, and sets its error if none is left.
                room = JOBS_PER_THREAD * max(monitor.n_threads, MIN_THREADS) - len(running)
                for job in islice(waiting, max(room, 0)):
                    if client.status != "running":
                        raise monitor.error or NoWorkersLeft(_CLUSTER_GONE)
                    future = client.submit(_on_worker, task, job, pure=False)
                    running[future] = job
                    future.add_done_callback(finished.put)
                if not running:
                    return
                future = _next_finished(finished, monitor)
                yield running.pop(future), _outcome(future, monitor)
        finally:
            for future in running:
                future.release()


def _next_finished(finished: queue.SimpleQueue[Any], monitor: WorkerMonitor) -> Any:
    while not monitor.error:
        with suppress(queue.Empty):
            return finished.get(timeout=POLL_SECONDS)
    raise monitor.error


def _outcome(future: Any, monitor: WorkerMonitor) -> Any:
    """Return a result or error. One that was lost with its worker is computed again first."""
    while not monitor.error:
        try:
            return future.result(timeout=_FETCH_SECONDS)
        except CancelledError:
            raise monitor.error or NoWorkersLeft(_CLUSTER_GONE) from None
        except Exception as error:
            if type(error).__name__ == "NoWorkerError":
                raise NoWorkersLeft(_CLUSTER_GONE) from error
            # Our own wait has timed out, unless the job itself raised that error.
            if not isinstance(error, TimeoutError) or future.status == "error":
                return error
    raise monitor.error


def _on_worker(task: Callable[[T], Any], job: T) -> Any:
    # The scenes already occupy every worker, so each computes its own chunks where it runs.
    with on_this_thread():
        return task(job)


def _active_client() -> Any:
    try:
        return sys.modules["distributed"].default_client()
    except (KeyError, ValueError):
        return None


def _new_client(workers: int | None, scheduler: str | None) -> Any:
    """Join the cluster at `scheduler`, or start a local one that closes with its client."""
    try:
        from distributed import Client
    except ImportError:
        raise ImportError(
            "A cluster needs hsisub's 'distributed' extra; run: pip install distributed"
        ) from None
    options = {"address": scheduler} if scheduler else _local_cluster(workers or 1)
    try:
        # A default client sets "scheduler" in dask's configuration; two that overlap leave it set.
        return Client(**options, set_as_default=False)
    except (OSError, RuntimeError) as error:
        if scheduler:
            raise OSError(f"{scheduler}: no dask scheduler answers. Check that it runs.") from error
        raise OSError(f"The local workers did not start ({error}). Use fewer, or none.") from error


@contextmanager
def _as_thread_default(client: Any) -> Iterator[None]:
    """Send this thread's computations to `client`; `Client.as_current` would reach all threads."""
    from distributed.client import _current_client

    token = _current_client.set(client)
    try:
        yield
    finally:
        _current_client.reset(token)


@contextmanager
def _keep_restarting(client: Any) -> Iterator[None]:
    """Stop a local cluster from giving up on a worker that is restarting.

    A worker's death starts a timer of "lost-worker-timeout". If the worker is absent when that
    ends, even from a later death, dask closes it for good. The setting is process-wide and has no
    argument, so the handler that starts the timer is replaced, on this cluster alone, by its base
    class's, which only keeps the list of workers.
    """
    cluster: Any = getattr(client, "cluster", None)
    if type(cluster).__name__ != "LocalCluster":
        yield
        return
    from distributed.deploy import Cluster

    with _users_lock:
        _users[cluster] += 1
        cluster._update_worker_status = lambda *args: Cluster._update_worker_status(cluster, *args)
    try:
        yield
    finally:
        with _users_lock:
            _users[cluster] -= 1
            if not _users[cluster]:
                del _users[cluster], cluster._update_worker_status


def _local_cluster(workers: int) -> dict[str, Any]:
    return {
        "n_workers": workers,
        "threads_per_worker": 1,
        "worker_class": _serial_nanny(),
        "death_timeout": NO_WORKER_SECONDS,
        # A worker that pauses for want of memory may never resume; one that dies is restarted.
        "config": {"distributed.worker.memory.pause": False},
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {
            "dashboard": False,
            "dashboard_address": "127.0.0.1:0",
            # `run_each` retries a scene alone after two deaths, so more would only cost restarts.
            "allowed_failures": 1,
        },
        "silence_logs": logging.CRITICAL,
        # Ctrl-C reaches the workers too, but it is for this process to stop them.
        "preload": ["import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)"],
    }


def _serial_nanny() -> type:
    """Return the class that supervises a local worker; `distributed` is an optional import."""
    from distributed import Nanny, Status

    class SerialNanny(Nanny):
        """A nanny that finishes one start of its worker before it begins the next.

        A start polls for the worker's "ready" message. If the worker dies between two polls,
        dask's nanny begins the next start at once, and the first then takes the dead worker's
        message for the new one's. Closing now joins a process that does not exist yet, which
        raises AssertionError and leaves that process behind.
        """

        def __init__(self, *args: Any, **kwargs: Any) -> None:
            super().__init__(*args, **kwargs)
            self._one_start = asyncio.Lock()

        async def instantiate(self) -> Status:
            async with self._one_start:
                if self.status in (Status.closing, Status.closed):  # since this start was asked for
                    return self.status
                return await super().instantiate()

    return SerialNanny
