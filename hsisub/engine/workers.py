"""Computing on the user's dask cluster without waiting for ever if it has no worker."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import dask
from dask.core import flatten

#: Seconds without a worker before a run stops. A restart takes a few, or tens on a busy machine.
NO_WORKER_SECONDS = 90.0
#: The same where workers are on order from a job queue or an adaptive cluster.
QUEUED_NO_WORKER_SECONDS = 3600.0
#: The same for a local cluster that was asked for none, where only a late ``scale`` could help.
UNPLANNED_NO_WORKER_SECONDS = 10.0
#: dask's own setting for such a wait, which overrides all three.
DASK_TIMEOUT_KEY = "distributed.scheduler.no-workers-timeout"
#: Seconds between checks of the cluster.
POLL_SECONDS = 0.5


def no_worker_message(seconds: float) -> str:
    """Return what to say of a cluster that has had no worker, or has not answered, for so long."""
    return (
        f"No worker is left: the cluster has had none for {seconds:g} s. "
        "Check its workers, their logs and their memory, and run this again."
    )


def no_worker_timeout(client: Any) -> float:
    """Return the seconds for which a client's cluster may be without a worker."""
    from distributed import LocalCluster

    if chosen := dask.config.get(DASK_TIMEOUT_KEY, None):
        return float(dask.utils.parse_timedelta(chosen))
    cluster = client.cluster
    # `plan` holds the workers that a cluster has asked for, and `_adaptive` its autoscaler.
    has_plan, is_local = bool(getattr(cluster, "plan", None)), isinstance(cluster, LocalCluster)
    if getattr(cluster, "_adaptive", None) or (has_plan and not is_local):
        return QUEUED_NO_WORKER_SECONDS
    if is_local and not has_plan:
        return min(UNPLANNED_NO_WORKER_SECONDS, NO_WORKER_SECONDS)
    return NO_WORKER_SECONDS


def count_threads(client: Any, timeout: float) -> int:
    """Return the threads of a cluster's workers; 0 if its scheduler does not answer in time."""
    try:
        return int(sum(client.sync(client.scheduler.ncores, callback_timeout=timeout).values()))
    except Exception:  # noqa: BLE001  (however the scheduler fails, no worker can be reached)
        return 0


def watched_scheduler() -> Callable[..., Any] | None:
    """Return a scheduler for the active dask client that gives up without workers, or None."""
    client = getattr(dask.base.get_scheduler(), "__self__", None)
    if not type(client).__module__.startswith("distributed") or client.asynchronous:  # type: ignore[union-attr]
        return None
    from distributed import get_worker

    try:
        get_worker()
    except ValueError:
        return partial(_get, client)
    return None  # within a task there is a worker, and dask's own call frees its thread


def _get(client: Any, graph: Any, keys: Any, **options: Any) -> Any:
    """Do as ``client.get`` does, but look for workers while waiting."""
    from distributed import wait

    # Submitted first, since an adaptive cluster starts workers only for waiting tasks.
    packed = client.get(graph, keys, sync=False, **options)
    futures = list(flatten([packed], container=(list, tuple)))
    last_seen = time.monotonic()
    try:
        while not any(future.status in ("error", "cancelled") for future in futures):
            try:
                wait(futures, timeout=POLL_SECONDS)
                break
            except TimeoutError:
                timeout = no_worker_timeout(client)
                if count_threads(client, timeout):
                    last_seen = time.monotonic()
                elif time.monotonic() - last_seen > timeout:
                    raise ConnectionError(no_worker_message(timeout)) from None
        return client.gather(packed)
    finally:
        for future in futures:
            future.release()
