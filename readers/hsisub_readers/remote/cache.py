"""The folder of copies: its place, its limit, and its use by several processes at once.

Each copy has a folder named after its key, with:

- ``files/``: the copy. It is built as ``partial/`` and renamed, so it is whole or absent.
- ``size``: its bytes, or those set aside for it so far. The file's time is that of its last use.
- ``lease-*``: a locked file for each user. The system unlocks it even if that process is killed.

The copies that were used longest ago make room for a new one, but never one with a lease.
"""

from __future__ import annotations

import hashlib
import json
import os
import re
import shutil
import uuid
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from hsisub_readers.errors import CubeFormatError, FormatProblem

#: The default limit holds an airborne flight line of 30 GB, both packed and unpacked.
DEFAULT_LIMIT = "100 GB"
#: Hexadecimal digits of a key. Nothing with another name is ever removed.
KEY_LENGTH = 32
#: Bytes that are left free on the disk, for the results and for other programs.
_SPARE_BYTES = 64 * 2**20
#: Room is set aside for this multiple of the need, so that many small files need few searches.
_GROWTH = 1.1


class TooLarge(CubeFormatError):
    """One copy would be larger than the cache or the disk."""


def cache_folder() -> Path:
    """Return the folder of the copies: under ``HSISUB_CACHE_DIR``, or the user's cache."""
    if not (chosen := os.environ.get("HSISUB_CACHE_DIR")):
        from platformdirs import user_cache_dir

        chosen = user_cache_dir("hsisub")
    return Path(chosen).expanduser().resolve() / "copies"


def cache_limit() -> int:
    """Return ``HSISUB_CACHE_SIZE`` in bytes."""
    from dask.utils import parse_bytes

    text = os.environ.get("HSISUB_CACHE_SIZE") or DEFAULT_LIMIT
    with suppress(ValueError):
        if (limit := parse_bytes(text)) > 0:
            return int(limit)
    raise CubeFormatError(f"HSISUB_CACHE_SIZE is {text!r}; set it to a size such as 20GB")


def digest(facts: Any) -> str:
    """Return the key for some plain values."""
    return hashlib.sha256(ascii(facts).encode()).hexdigest()[:KEY_LENGTH]


class Lease:
    """The use of one copy, which stays in the cache until `release` or this object's end."""

    def __init__(self, key: str, label: str, *, is_reusable: bool = True) -> None:
        self._entry, self._label = cache_folder() / key, label
        self.folder = self._entry / "files"
        #: The bytes reserved so far, and the larger number that other processes are told of.
        self._needed = self._granted = 0
        self._entry.parent.mkdir(parents=True, exist_ok=True)
        with _locked(self._entry.parent / "lock"):
            self._entry.mkdir(exist_ok=True)
            path = self._entry / f"lease-{uuid.uuid4().hex}"
            descriptor = _lock(path, wait=True)
        #: Ends the lease. A copy that can never be asked for again goes with it.
        self.release = weakref.finalize(self, _end, path, descriptor, os.getpid(), is_reusable)

    def fill(self, write: Callable[[Path], None]) -> None:
        """Have `write` make the copy in a folder, unless it is there. Other processes wait."""
        partial = self._entry / "partial"
        with _locked(self._entry / "lock"):
            # A cleaner of temporary folders may have taken some of the files.
            if self.folder.is_dir() and _bytes_in(self.folder) >= _size(self._entry):
                (self._entry / "size").touch()
                return
            _remove_files(self._entry)
            partial.mkdir()
            try:
                write(partial)
                (self._entry / "size").write_text(str(_bytes_in(partial)))
                partial.rename(self.folder)
            finally:
                shutil.rmtree(partial, ignore_errors=True)

    def reserve(self, n_bytes: int) -> None:
        """Make room for more bytes before they are written; a negative number gives room back."""
        self._needed += n_bytes
        if self._needed <= self._granted:
            return
        limit, root = cache_limit(), self._entry.parent
        if self._needed > limit:
            raise TooLarge(
                f"{self._label}: needs at least {self._needed:,} bytes, past the cache's limit of "
                f"{limit:,}; raise HSISUB_CACHE_SIZE if you trust the source"
            )
        self._granted = min(int(_GROWTH * self._needed), limit)
        with _locked(root / "lock"):
            (self._entry / "size").write_text(str(self._granted))
            entries = [path for path in root.iterdir() if _is_key(path.name)]
            excess = sum(map(_size, entries)) - (self._granted - self._needed) - limit
            # No copy goes for a file that would not fit the disk even without them all.
            could_fit = _has_room(
                root, n_bytes - sum(_size(e) for e in entries if e != self._entry)
            )
            for entry in sorted(entries, key=_last_use) if could_fit else ():
                is_abandoned = not (entry / "files").exists()
                if is_abandoned or excess > 0 or not _has_room(root, n_bytes):
                    excess -= _remove_if_unused(entry)
        if not _has_room(root, n_bytes):
            raise TooLarge(
                f"{self._label}: needs {n_bytes:,} more bytes, and the disk of {root} is too full; "
                "free some space, or set HSISUB_CACHE_DIR to another disk"
            )


def has_copy(key: str) -> bool:
    """Tell whether a whole copy is there at this moment."""
    return os.path.isdir(cache_folder() / key / "files")


def discard(key: str) -> None:
    """Remove a copy, unless somebody is using it."""
    with suppress(OSError), _locked(cache_folder() / "lock"):
        _remove_if_unused(cache_folder() / key)


def remember(key: str, note: Any) -> None:
    """Keep a short note that outlives a copy, such as the names of an archive's scenes."""
    path = cache_folder() / "notes" / f"{key}.json"
    with suppress(OSError):  # without it, the source is only fetched again
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(note), encoding="utf-8")


def recall(key: str) -> Any:
    """Return what `remember` kept, or None. A note that is half written is not valid JSON."""
    try:
        return json.loads((cache_folder() / "notes" / f"{key}.json").read_bytes())
    except (OSError, ValueError):
        return None


def _lock(path: Path, *, wait: bool) -> int | None:
    """Return the descriptor of a newly locked file, or None if it is locked already."""
    from filelock import lock_descriptor

    descriptor, is_held = os.open(path, os.O_RDWR | os.O_CREAT, 0o666), False
    try:
        is_held = lock_descriptor(descriptor, blocking=wait)
    except OSError as error:
        raise FormatProblem(
            f"cannot be kept in {cache_folder()}, which has no file locks ({error.strerror}); "
            "set HSISUB_CACHE_DIR to a local disk"
        ) from None
    finally:
        if not is_held:
            os.close(descriptor)
    return descriptor if is_held else None


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    from filelock import unlock_descriptor

    descriptor = _lock(path, wait=True)
    assert descriptor is not None
    try:
        yield
    finally:
        unlock_descriptor(descriptor)  # closing alone would leave it locked by a fork
        os.close(descriptor)


def _end(lease: Path, descriptor: Any, owner: int, is_reusable: bool) -> None:
    """End a lease. It takes no lock, since the garbage collector may call it while one is held."""
    os.close(descriptor)
    if os.getpid() == owner:  # and not a fork of it
        with suppress(OSError):
            lease.unlink()
        if not is_reusable:
            shutil.rmtree(lease.parent, ignore_errors=True)


def _remove_if_unused(entry: Path) -> int:
    """Remove a copy that has no lease, and return its size. The caller holds the cache's lock."""
    try:
        for lease in list(entry.glob("lease-*")):
            if (descriptor := _lock(lease, wait=False)) is None:
                return 0
            os.close(descriptor)
        size = _size(entry)
        _remove_files(entry)
    except OSError:  # it is another account's, or Windows has one of its files open
        return 0
    shutil.rmtree(entry, ignore_errors=True)
    return size


def _remove_files(entry: Path) -> None:
    """Remove a copy's files by way of ``partial``, so that a kill leaves no part as a whole."""
    shutil.rmtree(entry / "partial", ignore_errors=True)
    with suppress(FileNotFoundError):
        (entry / "files").rename(entry / "partial")
    shutil.rmtree(entry / "partial", ignore_errors=True)


def _is_key(name: str) -> bool:
    return bool(re.fullmatch(f"[0-9a-f]{{{KEY_LENGTH}}}", name))


def _has_room(folder: Path, n_bytes: int) -> bool:
    return shutil.disk_usage(folder).free >= n_bytes + _SPARE_BYTES


def _size(entry: Path) -> int:
    try:
        return int((entry / "size").read_text())
    except (OSError, ValueError):
        return 0


def _last_use(entry: Path) -> float:
    try:
        return (entry / "size").stat().st_mtime
    except OSError:
        return 0.0


def _bytes_in(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())
