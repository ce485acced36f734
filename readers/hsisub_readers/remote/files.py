"""A `File` is anything whose bytes can be copied: on disk, open, at a URL, or in an archive."""

from __future__ import annotations

import os
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from typing import IO, Any, Literal, NamedTuple

from hsisub_readers.errors import FormatProblem, require_file
from hsisub_readers.remote.urls import file_name, is_url

#: Bytes copied at a time: enough to outweigh a request's delay, and little for a worker to hold.
PIECE_BYTES = 16 * 2**20


class Status(NamedTuple):
    """What is known of a file without reading it."""

    size: int | None = None
    #: Changes whenever the content does, as an ETag does. None if the server gives nothing such.
    version: str | None = None
    #: What the server calls it. A "page" is HTML.
    kind: Literal["file", "folder", "page", "json"] = "file"
    #: Whether a part is known to be readable without all that comes before it.
    has_ranges: bool = False


class File(ABC):
    """A file's `name`, and its `label`: the whole address, without secrets."""

    name: str
    label: str
    _status: Status | None = None

    def __repr__(self) -> str:
        return self.label

    @property
    def status(self) -> Status:
        """The status when it was first asked for."""
        if self._status is None:
            self._status = self.current_status()
        return self._status

    @abstractmethod
    def current_status(self) -> Status:
        """Ask for the status again."""

    @abstractmethod
    def pieces(self) -> Iterator[bytes]:
        """Yield all the bytes, or raise."""

    def open(self) -> AbstractContextManager[IO[bytes]]:
        """Return a stream that can seek, for a file that has ranges."""
        raise NotImplementedError

    def check_unchanged(self) -> None:
        """Refuse a file that was replaced while it was copied, as the copy may be of both."""
        if self.status.version and self.current_status()[:2] != self.status[:2]:
            raise FormatProblem("changed while it was being fetched; try again")


class LocalFile(File):
    """A file on disk: an archive, or an asset of a STAC item."""

    def __init__(self, path: Path) -> None:
        self.path = Path(os.path.abspath(path))
        self.name, self.label = self.path.name, str(self.path)

    def current_status(self) -> Status:
        if self.path.is_dir():
            return Status(kind="folder")
        require_file(self.path)
        found = self.path.stat()
        return Status(found.st_size, str(found.st_mtime_ns), has_ranges=True)

    def pieces(self) -> Iterator[bytes]:
        with self.open() as stream:
            yield from pieces_of(stream)

    def open(self) -> IO[bytes]:
        return self.path.open("rb")


class OpenFile(File):
    """An open file that tells no address. It is copied from its start, and left where it was."""

    def __init__(self, stream: Any) -> None:
        self.stream = stream
        name = getattr(stream, "name", None)
        name = name if isinstance(name, str) else ""
        self.name = self.label = (file_name(name) if is_url(name) else Path(name).name) or "stream"

    def current_status(self) -> Status:
        return Status()

    def pieces(self) -> Iterator[bytes]:
        if getattr(self.stream, "closed", False) or not isinstance(self.stream.read(0), bytes):
            raise FormatProblem("is closed, or open as text; open it with mode 'rb'")
        if not getattr(self.stream, "seekable", lambda: False)():
            yield from pieces_of(self.stream)
            return
        position = self.stream.tell()
        self.stream.seek(0)
        try:
            yield from pieces_of(self.stream)
        finally:
            self.stream.seek(position)


def pieces_of(stream: IO[bytes]) -> Iterator[bytes]:
    """Yield the rest of a stream."""
    while piece := stream.read(PIECE_BYTES):
        yield piece


def safe_name(name: str) -> str:
    """Return a stranger's path as one that stays within a folder, or refuse it.

    Examples
    --------
    >>> safe_name("/data/./flight/a.img")
    'data/flight/a.img'
    """
    parts = [part for part in name.replace("\\", "/").split("/") if part not in ("", ".")]
    if os.name == "nt":  # a colon would name a drive or a hidden stream
        parts = [re.sub(r'[:*?"<>|]', "_", part) for part in parts]
    if not parts or any(not part.strip(". ") or "\0" in part for part in parts):
        raise FormatProblem(
            f"holds the name {name!r}, which leads out of its folder, so it is refused; "
            "ask its maker for a sound copy"
        )
    return "/".join(parts)
