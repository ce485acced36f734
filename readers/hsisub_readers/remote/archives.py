"""ZIP and tar: unpacking a whole archive, or listing its members to take only some.

We write every member ourselves, as a plain file under a `safe_name`. Links and devices are never
made, so nothing can land outside the folder. Both formats state a member's size before its bytes,
and give no more than that, so room is asked for first.
"""

from __future__ import annotations

import lzma
import os
import stat
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from gzip import BadGzipFile
from pathlib import Path
from typing import IO, Any, NamedTuple

from hsisub_readers.containers import signatures
from hsisub_readers.errors import FormatProblem
from hsisub_readers.remote.files import PIECE_BYTES, File, Status, pieces_of, safe_name

#: Archives whose members can be read one at a time.
SEEKABLE_SUFFIXES = (".zip", ".tar")
SUFFIXES = (".tar.gz", ".tgz", ".tar.bz2", ".tbz2", ".tar.xz", ".txz", *SEEKABLE_SUFFIXES)
#: Archives within one another, the outermost included. Deliveries have two or three.
MAX_DEPTH = 4
#: Files in one archive. A Zarr store of 100 GB has a tenth as many.
MAX_MEMBERS = 1_000_000
#: ZIP files that are a format of their own.
_NOT_ARCHIVES = (".npz", ".kmz", ".xlsx", ".docx", ".pptx", ".ods", ".odt")
#: The first bytes of gzip, bzip2 and xz.
_COMPRESSED = (signatures.GZIP, b"BZh", b"\xfd7zXZ")
#: Where a tar header has the word "ustar".
_TAR_MARK_OFFSET = 257
_DAMAGE = (
    zipfile.BadZipFile,
    tarfile.TarError,
    BadGzipFile,
    zlib.error,
    lzma.LZMAError,
    EOFError,
)

#: Writes a file of a known size from its pieces.
Write = Callable[[Path, int, Iterable[bytes]], None]


class Entry(NamedTuple):
    """A plain file in an archive, and the offset of its header."""

    name: str
    size: int
    offset: int


def has_archive_name(name: str) -> bool:
    """Tell an archive by its suffix."""
    return name.lower().endswith(SUFFIXES)


def is_archive(path: Path) -> bool:
    """Tell a ZIP or tar file by its content. What cannot be read is left for the readers to say."""
    try:
        head = signatures.read_head(path) if os.path.isfile(path) else b""
        if head.startswith(signatures.ZIP):
            is_zip = has_archive_name(path.name) or zipfile.is_zipfile(path)
            return is_zip and path.suffix.lower() not in _NOT_ARCHIVES
        may_be_tar = head.startswith(_COMPRESSED) or head.startswith(b"ustar", _TAR_MARK_OFFSET)
        if not (may_be_tar or (head and has_archive_name(path.name))):
            return False
        with tarfile.open(path) as archive:
            return archive.next() is not None  # any file of zeros is an empty tar
    except (OSError, *_DAMAGE):
        return False


def unpack(path: Path, folder: Path, write: Write, on_removed: Callable[[int], None]) -> None:
    """Unpack an archive. Each archive inside becomes a folder of the same name."""
    waiting, n_members = [(path, folder, 1)], 0
    while waiting:
        archive, target, depth = waiting.pop()
        if depth > MAX_DEPTH:
            raise FormatProblem(
                f"nests archives more than {MAX_DEPTH} deep, so it is refused; "
                "unpack it yourself if you trust it"
            )
        if archive == target:
            archive = archive.rename(archive.with_name(".packed"))
        target.mkdir(parents=True, exist_ok=True)
        inner = {}
        with archive.open("rb") as stream, _explaining():
            for entry, open_member in _walk(stream):
                _check_count(n_members := n_members + 1)
                with open_member() as member:
                    write(target / entry.name, entry.size, pieces_of(member))
                inner[entry.name] = target / entry.name
        waiting += [
            (file, file, depth + 1)
            for name, file in inner.items()
            if has_archive_name(name) and is_archive(file)
        ]
        if archive.name == ".packed":
            on_removed(archive.stat().st_size)
            archive.unlink()


def entries_of(archive: File) -> list[Entry]:
    """List an archive. Only its index or headers are read, unless it is a compressed tar."""
    entries = []
    with archive.open() as stream, _explaining():
        for entry, _ in _walk(stream):
            entries.append(entry)
            _check_count(len(entries))
    return entries


class Member(File):
    """One file of an archive that has ranges."""

    def __init__(self, archive: File, entry: Entry) -> None:
        self.archive, self.entry = archive, entry
        self.name, self.label = entry.name.rpartition("/")[2], f"{archive.label}/{entry.name}"

    def current_status(self) -> Status:
        size, version, *_ = self.archive.status
        return Status(self.entry.size, version and f"{size} {version}")

    def check_unchanged(self) -> None:
        self.archive.check_unchanged()

    def pieces(self) -> Iterator[bytes]:
        with member_reader(self.archive) as read:
            yield from read(self.entry)


@contextmanager
def member_reader(archive: File) -> Iterator[Callable[[Entry], Iterator[bytes]]]:
    """Open an archive once, and yield a function that gives the pieces of any of its members."""
    with archive.open() as stream, _explaining(), ExitStack() as stack:
        start = _first_bytes(stream)
        if start.startswith(signatures.ZIP):
            zipped = stack.enter_context(zipfile.ZipFile(stream))
            by_offset = {info.header_offset: info for info in zipped.infolist()}
            yield lambda entry: pieces_of(_open_zipped(zipped, by_offset[entry.offset]))
            return
        plain: Any = stream
        if start.startswith(_COMPRESSED):
            plain = stack.enter_context(tarfile.open(fileobj=stream)).fileobj

        def read(entry: Entry) -> Iterator[bytes]:
            plain.seek(entry.offset)  # from any header on, a tar file is a tar file
            with tarfile.open(fileobj=plain, mode="r:") as rest:
                member: Any = rest.extractfile(rest.next() or entry.name)
                yield from pieces_of(member)

        yield read


def _walk(stream: IO[bytes]) -> Iterator[tuple[Entry, Callable[[], Any]]]:
    """Yield each plain file in its stored order, with a function that opens it."""
    start = _first_bytes(stream)
    if start.startswith(signatures.ZIP):
        with zipfile.ZipFile(stream) as zipped:
            for info in zipped.infolist():
                is_link = stat.S_ISLNK(info.external_attr >> 16)  # the upper half is Unix's mode
                if not (info.filename.endswith(("/", "\\")) or is_link):
                    entry = Entry(safe_name(info.filename), info.file_size, info.header_offset)
                    yield entry, lambda info=info: _open_zipped(zipped, info)  # type: ignore[misc]
        return
    is_compressed = start.startswith(_COMPRESSED)
    with tarfile.open(fileobj=stream, mode="r:*" if is_compressed else "r:") as tar:
        for member in tar:
            if member.isfile():
                entry = Entry(safe_name(member.name), member.size, member.offset)
                yield entry, lambda member=member: tar.extractfile(member)  # type: ignore[misc]
        # tarfile takes a cut or broken header for the end, which is really blocks of zeros.
        # Reading on also makes gzip check its sum.
        padding = tar.fileobj.read(PIECE_BYTES if is_compressed else tarfile.BLOCKSIZE)
        if not padding.startswith(bytes(tarfile.BLOCKSIZE)):
            raise EOFError("it has no end mark")


def _first_bytes(stream: IO[bytes]) -> bytes:
    start = stream.read(max(map(len, _COMPRESSED)))
    stream.seek(0)
    return start


def _open_zipped(archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> IO[bytes]:
    try:
        return archive.open(info)
    except RuntimeError:  # which NotImplementedError is too
        raise FormatProblem(
            f"holds {info.filename!r} under a password or a rare compression; unpack it yourself"
        ) from None


def _check_count(n_members: int) -> None:
    if n_members > MAX_MEMBERS:
        raise FormatProblem(
            f"holds more than {MAX_MEMBERS:,} files, so it is refused; unpack it yourself"
        )


@contextmanager
def _explaining() -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        cause = str(error).partition("\n")[0].rstrip(":")
        raise FormatProblem(
            f"is a damaged or incomplete archive ({cause}); copy it again"
        ) from None
