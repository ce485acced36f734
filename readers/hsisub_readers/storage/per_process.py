"""Locks and temporary files that each process has for itself, whether forked or sent a cube."""

from __future__ import annotations

import os
import tempfile
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any


class ProcessLock:
    """A lock among the threads of one process.

    A plain lock that is held at a fork stays locked in the child, where no thread will release it.
    """

    def __init__(self) -> None:
        self._locks: dict[int, threading.Lock] = {}

    def __enter__(self) -> None:
        self._locks.setdefault(os.getpid(), threading.Lock()).acquire()

    def __exit__(self, *exception: object) -> None:
        self._locks[os.getpid()].release()


class Scratch:
    """A temporary file for data that is too costly to decompress more than once.

    It vanishes with the cube, and each process that is sent the cube makes its own.
    """

    def __init__(self) -> None:
        self._lock = ProcessLock()
        self._owner: int | None = None
        #: Where each piece that has been written and flushed begins.
        self.offsets: dict[Any, Any] = {}
        self._piece_locks: dict[Any, threading.Lock] = {}

    def __reduce__(self) -> tuple[type[Scratch], tuple[()]]:
        return Scratch, ()

    def own_offsets(self) -> dict[Any, Any]:
        """Return the `offsets` without opening the file. A forked child starts with none."""
        return self.offsets if self._owner == os.getpid() else {}

    def lock_for(self, piece: Any) -> threading.Lock:
        """Return the lock that a thread of this process holds while it makes a piece."""
        return self._piece_locks.setdefault((os.getpid(), piece), threading.Lock())

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """Give the file to one thread at a time."""
        with self._lock:
            if self._owner != os.getpid():  # a fork would share the file's position
                self._file = tempfile.TemporaryFile(buffering=0, prefix="hsisub-")  # noqa: SIM115
                self.offsets, self._owner = {}, os.getpid()
                weakref.finalize(self, self._file.close)
            # A buffer that outlived this block would be flushed again by each forked child.
            with os.fdopen(self._file.fileno(), "r+b", closefd=False) as stream:
                yield stream
