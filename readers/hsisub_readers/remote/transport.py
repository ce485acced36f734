"""A file at a URL of any of fsspec's protocols: its status, its bytes, and why it cannot be had.

A failure that may pass is tried again, from the byte at which it struck. Any other becomes one
line without secrets. The libraries' own errors are never chained to it, since they quote the URL.
"""

from __future__ import annotations

import io
import time
from collections.abc import Callable, Iterator
from itertools import count
from typing import IO, Any, TypeVar, cast
from urllib.parse import quote

from hsisub_readers.errors import CubeFormatError, FormatProblem
from hsisub_readers.remote import web
from hsisub_readers.remote.files import PIECE_BYTES, File, Status
from hsisub_readers.remote.urls import Login, file_name, is_http, label_of, origin, split_query

T = TypeVar("T")

#: Seconds before each further attempt. They outlast a hiccup, but do not hold a batch up for long.
RETRY_SECONDS = (0.25, 1.0, 3.0)
#: Bytes of a listing or a STAC document, which are read into memory.
MAX_DOCUMENT_BYTES = 256 * 2**20
#: Levels of folders that are followed through their web pages, which may link in a circle.
_MAX_PAGE_DEPTH = 12
#: Timeouts and throttling may pass, as may the server's own errors, from 500 on.
_PASSING_STATUSES = (408, 429)
_SERVER_ERROR = 500
#: The libraries whose errors, like the system's own, mean a fault of the connection.
_NETWORK_LIBRARIES = ("aiohttp", "botocore", "aiobotocore", "fsspec", "urllib3", "http")
#: What fsspec's file systems call a file's version, the most telling first.
_VERSION_KEYS = (
    "ETag etag md5Hash generation sha blob_id CRC LastModified last_modified mtime modify created"
)
_REFUSALS = {
    401: "needs a login (401); give one in storage_options, or renew it",
    403: "is forbidden (403); check the login in storage_options, or sign the URL again",
    404: "is not found (404); check the URL",
}
LOGIN_PAGE = (
    "is a web page and not the data, probably a login page; give a login in storage_options"
)


class Refused(CubeFormatError):
    """The server's answer is no; `status` says why, as HTTP does."""

    status = 0


class Url(File):
    """A file or folder at `address`. `system` is the file system of an open file, if it has one."""

    def __init__(self, address: str, login: Login, system: Any = None) -> None:
        self.address, self.login, self.system = address, login, system
        self.name, self.label = file_name(address) or "download", label_of(address)

    def child(self, name: str, *, beside: bool = False) -> Url:
        """Return a file in this folder, or `beside` this file, under the same signature."""
        base, query = split_query(self.address)
        folder = base.rpartition("/")[0] if beside else base.rstrip("/")
        address = f"{folder}/{quote(name)}{query}" if is_http(base) else f"{folder}/{name}"
        return Url(address, self.login, self.system)

    def unsigned(self) -> Url:
        """Return the same file without the query."""
        return Url(split_query(self.address)[0], self.login, self.system)

    def current_status(self) -> Status:
        if is_http(self.address):
            return self._retried(lambda: web.status_of(self.address, self.login))
        return _status(self._ask(lambda system, path: system.info(path)))

    def has_ranges(self) -> bool:
        """Tell whether parts can be read, trying it if the server does not say."""
        return bool(self.status.size) and (
            self.status.has_ranges
            or self._retried(lambda: web.first_byte_status(self.address, self.login)).has_ranges
        )

    def pieces(self, start: int = 0, end: int | None = None) -> Iterator[bytes]:
        """Yield the bytes from `start` up to `end`, by default all."""
        expected = self.status.size if end is None else end
        position, n_failures = start, 0
        while True:
            resumed_at = position
            try:
                for piece in self._read(position, end):
                    if position == 0 and web.is_web_page(piece):
                        raise FormatProblem(LOGIN_PAGE)
                    position += len(piece)
                    yield piece
                if expected is None or position == expected:
                    return
                raise ConnectionError(f"{position:,} bytes came, and {expected:,} were announced")
            except Exception as error:  # noqa: BLE001  (each protocol has errors of its own)
                # A long download may be cut many times, as long as it gets on in between.
                n_failures = 0 if position - resumed_at >= PIECE_BYTES else n_failures
                self._wait_or_raise(error, n_failures)
                n_failures += 1

    def open(self) -> IO[bytes]:
        return cast("IO[bytes]", _Ranges(self))

    def document(self) -> bytes:
        """Return a small file whole, such as a listing. It may differ with every request."""

        def read() -> bytes:
            content = bytearray()
            for piece in self._read(0, None):
                content += piece
                if len(content) > MAX_DOCUMENT_BYTES:
                    raise FormatProblem("is too long for a listing or a STAC item; ask for less")
            return bytes(content)

        return self._retried(read)

    def listing(self, *, deep: bool) -> dict[str, Url]:
        """Return a folder's files by their paths in it; at any depth if `deep`."""
        if is_http(self.address):
            return self._linked_files(_MAX_PAGE_DEPTH if deep else 0)

        def find(system: Any, path: str) -> dict[str, Any]:
            found = system.find(path, maxdepth=None if deep else 1, detail=True)
            return {name[len(path.rstrip("/")) :].lstrip("/"): found[name] for name in found}

        files = {}
        for name, info in self._ask(find).items():
            if name and not name.endswith("/"):  # a bucket marks a folder by an empty file
                files[name] = self.child(name)
                files[name]._status = _status(info)
        return files

    def _linked_files(self, depth: int) -> dict[str, Url]:
        page = self.document().decode(errors="replace")
        if "password" in page.lower() and "<form" in page.lower():
            raise CubeFormatError(f"{self.label}: {LOGIN_PAGE}")
        files = {}
        for name in web.links_in(page, self.address):
            if not name.endswith("/"):
                files[name] = self.child(name)
            elif depth:
                inner = self.child(name)._linked_files(depth - 1)
                files |= {name + path: file for path, file in inner.items()}
        return files

    def _read(self, start: int, end: int | None) -> Iterator[bytes]:
        if is_http(self.address):
            yield from web.read(self.address, self.login, start, end)
            return
        system, path = self._file_system()
        end = self.status.size if end is None else end
        if end is None:
            yield system.cat_file(path)[start:]
            return
        for first in range(start, end, PIECE_BYTES):
            last = min(first + PIECE_BYTES, end)
            piece = system.cat_file(path, start=first, end=last)
            if len(piece) != last - first:
                raise ConnectionError("a part came short")
            yield piece

    def _file_system(self) -> tuple[Any, str]:
        if self.system is not None:
            return self.system, self.system._strip_protocol(self.address)
        from fsspec.core import url_to_fs

        system, path = url_to_fs(self.address, **self.login.options_for(self.address))
        return system, path

    def _ask(self, question: Callable[[Any, str], T]) -> T:
        """Ask the file system itself, and not its memory of earlier listings."""

        def ask() -> T:
            system, path = self._file_system()
            system.invalidate_cache()
            return question(system, path)

        return self._retried(ask)

    def _retried(self, action: Callable[[], T]) -> T:
        for n_failures in count():
            try:
                return action()
            except Exception as error:  # noqa: BLE001  (each protocol has errors of its own)
                self._wait_or_raise(error, n_failures)
        raise AssertionError

    def _wait_or_raise(self, error: Exception, n_earlier: int) -> None:
        """Pause before another attempt, or raise the failure as one line."""
        status = _http_status(error)
        if isinstance(error, CubeFormatError):
            raise error from None
        if status and status < _SERVER_ERROR and status not in _PASSING_STATUSES:
            refusal = Refused(f"{self.label}: {self._why_refused(error, status)}")
            refusal.status = status
            raise refusal from None
        library = type(error).__module__.partition(".")[0]
        may_pass = status or isinstance(error, OSError | EOFError) or library in _NETWORK_LIBRARIES
        if may_pass and n_earlier < len(RETRY_SECONDS):
            time.sleep(RETRY_SECONDS[n_earlier])
            return
        detail = f"status {status}" if status else self.login.scrub(str(error))
        detail = detail or type(error).__name__
        if isinstance(error, FormatProblem):
            cause = detail
        elif isinstance(error, ImportError):
            cause = (
                f"needs a package that is missing ({detail}); for HTTP and S3, install hsisub's "
                "'remote' extra, or run: pip install aiohttp s3fs"
            )
        elif may_pass:
            cause = (
                f"could not be fetched in {n_earlier + 1} attempts ({detail}); "
                "check the connection, and try again"
            )
        else:
            cause = f"cannot be opened ({detail}); check the URL and storage_options"
        raise CubeFormatError(f"{self.label}: {cause}") from None

    def _why_refused(self, error: Exception, status: int) -> str:
        url = error.url if isinstance(error, web.HttpFailure) else self.address
        if status in (401, 403) and self.login.is_withheld_from(url):
            return (
                f"needs a login ({status}) at {origin(url)}, for which none was given; if you "
                f"trust that host, give storage_options={{'{origin(url)}': {{...}}}}"
            )
        if status == 401 and not is_http(url):
            return "needs keys; give them in storage_options, or anon=True there if it is public"
        return _REFUSALS.get(status, f"is refused ({status}); check the URL and the login")


def _http_status(error: Exception) -> int | None:
    """Return the status of HTTP that an error of any protocol amounts to."""
    if isinstance(error, web.HttpFailure):
        return error.status
    if type(error).__name__ == "NoCredentialsError":
        return 401
    if isinstance(error, PermissionError):
        return 403
    return 404 if isinstance(error, FileNotFoundError) else None


def _status(info: dict[str, Any]) -> Status:
    """Return the status in the ``info`` of one of fsspec's file systems."""
    if info.get("type") == "directory":
        return Status(kind="folder")
    version = next((str(info[key]) for key in _VERSION_KEYS.split() if info.get(key)), None)
    return Status(info.get("size"), version, has_ranges=True)


class _Ranges(io.RawIOBase):
    """A URL as a stream that fetches just the bytes that are read, and none ahead."""

    def __init__(self, url: Url) -> None:
        self._url, self._size, self._position = url, url.status.size or 0, 0

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = max((0, self._position, self._size)[whence] + offset, 0)
        return self._position

    def read(self, size: int | None = -1) -> bytes:
        start = self._position
        end = self._size if size is None or size < 0 else min(start + size, self._size)
        if end <= start:
            return b""
        self._position = end
        return b"".join(self._url.pieces(start, end))
