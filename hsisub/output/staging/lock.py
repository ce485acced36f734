"""One writer at a time, by a lock that the operating system drops when its holder dies."""

from __future__ import annotations

import errno
import os
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hsisub._errors import cannot_write

#: The file that is locked. It exists only while a run holds it, or after that run was killed.
LOCK = ".hsisub-lock"
#: Seconds to wait for another writer: enough for an ordinary export to finish.
WAIT_SECONDS = 60.0
#: Seconds between attempts to take the lock.
_POLL_SECONDS = 0.05
#: The errors by which a file system says that it has no locks.
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)


class _ForeignLock(Exception):
    """The lock's file is there, but this account may not open it as locking needs."""


@contextmanager
def locked(folder: Path, *, name: str = LOCK, wait: float | None = None) -> Iterator[None]:
    """Make `folder` if need be, and hold the lock of that `name` in it.

    Raises
    ------
    TimeoutError
        If another run still holds it after `wait` seconds, by default `WAIT_SECONDS`.
    """
    if os.path.lexists(folder) and not os.path.isdir(folder):
        raise ValueError(f"{folder}: is a file, but the output needs a folder. Name another.")
    path = folder / name
    deadline = time.monotonic() + (WAIT_SECONDS if wait is None else wait)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        while (descriptor := _acquire(path)) is None and time.monotonic() < deadline:
            time.sleep(_POLL_SECONDS)
    except _ForeignLock as error:
        raise PermissionError(
            f"{path}: another account's lock file is in the way, and cannot be locked. "
            "If no hsisub run is writing there, delete it; or write elsewhere."
        ) from error
    except OSError as error:
        raise cannot_write(folder, error) from error
    if descriptor is None:
        raise TimeoutError(
            f"{folder}: another hsisub run is writing there. Let it finish, or write elsewhere."
        )
    try:
        yield
    finally:
        _release(path, descriptor)


def _acquire(path: Path) -> int | None:
    """Try once for the lock. Return its file descriptor, or None if another run holds it."""
    # FileLock itself leaves its file behind, and where the drive has no locks it falls back on
    # a marker that outlives a killed run.
    from filelock import lock_descriptor

    try:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    except PermissionError:
        if not os.access(path.parent, os.W_OK):
            raise
        try:
            descriptor = os.open(path, os.O_RDONLY | os.O_CREAT, 0o666)  # another account's file
        except PermissionError as error:
            if os.path.lexists(path):
                raise _ForeignLock from error
            raise
    try:
        # The last holder removed its file, so a lock on that one would exclude nobody.
        is_held = lock_descriptor(descriptor, blocking=False) and os.path.samestat(
            os.fstat(descriptor), path.stat()
        )
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            os.close(descriptor)
            if error.errno in (errno.ENOENT, errno.ESTALE):  # removed, here or by another machine
                return None
            if error.errno == errno.EBADF:  # NFS locks only a file that is open for writing
                raise _ForeignLock from error
            raise
        message = "This drive has no file locks, so let only one run at a time write to a folder."
        warnings.warn(message, stacklevel=1)
        return descriptor
    if not is_held:
        os.close(descriptor)
    return descriptor if is_held else None


def _release(path: Path, descriptor: int) -> None:
    """Remove the lock's file and close it.

    It is removed while still locked, so that no other run can have taken it. Windows cannot remove
    an open file, so there it is closed first, and stays if another run has it open.
    """
    if os.name != "nt":
        with suppress(OSError):
            path.unlink()
    os.close(descriptor)
    if os.name == "nt":
        with suppress(OSError):
            path.unlink()
