"""Noticing that a cluster has no worker left, since dask would wait for one for ever."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from types import TracebackType
from typing import Any

from hsisub.engine.workers import POLL_SECONDS, count_threads, no_worker_message, no_worker_timeout


class NoWorkersLeft(ConnectionError):
    """A cluster has had no worker, or has not answered, for too long."""


class WorkerMonitor:
    """Counts a cluster's threads in the background.

    If there are none for too long, it sets `error` and calls `on_lost`.
    """

    def __init__(self, client: Any, on_lost: Callable[[], Any] | None = None) -> None:
        self.n_threads = 0
        self.error: NoWorkersLeft | None = None
        self._client, self._on_lost = client, on_lost
        self._stopped = threading.Event()

    def __enter__(self) -> WorkerMonitor:
        threading.Thread(target=self._run, daemon=True).start()
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._stopped.set()

    def _run(self) -> None:
        last_seen = time.monotonic()
        while not self._stopped.is_set():
            timeout = no_worker_timeout(self._client)
            self.n_threads = count_threads(self._client, timeout)
            if self.n_threads:
                last_seen = time.monotonic()
            elif time.monotonic() - last_seen > timeout:
                self.error = NoWorkersLeft(no_worker_message(timeout))
                if self._on_lost and not self._stopped.is_set():
                    self._on_lost()
                return
            self._stopped.wait(POLL_SECONDS)
