"""HTTP through the session of fsspec's file system, with the user's options.

The file system's own calls do not serve here. They report every failure as a missing file, cannot
resume, and follow a redirect to another host with all of the user's headers but the standard ones.
"""

from __future__ import annotations

import html
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from typing import Any
from urllib.parse import quote, unquote, urljoin

from hsisub_readers.errors import FormatProblem
from hsisub_readers.remote.files import Status
from hsisub_readers.remote.urls import Login, is_http, redact, split_query

#: Seconds of silence that count as a cut connection. aiohttp's default would limit the whole file.
_SILENCE_SECONDS = 60
#: Bytes of a body taken at a time. aiohttp's 64 kB would mean many hand-overs between the threads.
#: It buffers twice this, and loses what it has buffered when the connection is cut.
_READ_BYTES = 2**21
#: As in aiohttp. A login by redirects takes four or five.
_MAX_REDIRECTS = 10
_REDIRECTS = (301, 302, 303, 307, 308)
_PARTIAL_CONTENT, _EMPTY_RANGE = 206, 416
#: Characters with a meaning in a URL. They are sent as they are, since a signature covers them.
_RESERVED = "%/:?&=@[]!$'()*+,;~"

#: Returns the next piece of a response's body, which is empty at the end.
_Read = Callable[[], bytes]


class HttpFailure(Exception):
    """A status that is no success, and the URL that gave it after any redirects."""

    def __init__(self, status: int, url: str) -> None:
        super().__init__(status)
        self.status, self.url = status, url


def status_of(url: str, login: Login) -> Status:
    """Ask for a file's headers, or else for its first byte, since a signed URL allows only GET."""
    try:
        with _request("HEAD", url, login) as (response, _):
            return _status(response)
    except HttpFailure as failure:
        if failure.status == 404:
            raise
    return first_byte_status(url, login)


def first_byte_status(url: str, login: Login) -> Status:
    """Return the status by asking for one byte, which also shows whether ranges work."""
    try:
        with _request("GET", url, login, "bytes=0-0") as (response, _):
            return _status(response)
    except HttpFailure as failure:
        if failure.status == _EMPTY_RANGE:
            return Status(size=0)
        raise


def read(url: str, login: Login, start: int, end: int | None) -> Iterator[bytes]:
    """Yield the bytes from `start` to `end`, or to the file's end if that is None."""
    span = f"bytes={start}-{'' if end is None else end - 1}" if start or end else None
    with _request("GET", url, login, span) as (response, read_piece):
        # A server without ranges sends the file from its beginning.
        position = start if response.status == _PARTIAL_CONTENT else 0
        while (end is None or position < end) and (piece := read_piece()):
            yield piece[max(start - position, 0) : None if end is None else end - position]
            position += len(piece)


def links_in(page: str, url: str) -> list[str]:
    """Return the names that a folder's page lists; those of folders end in a slash."""
    folder = redact(split_query(url)[0]).rstrip("/") + "/"
    names = set()
    for link in re.findall(r"""<a\s[^>]*?href=["']([^"'?#]+)""", page, re.I):
        with suppress(ValueError):  # a link that is no URL
            target = urljoin(folder, html.unescape(link))
            names.add(unquote(target).removeprefix(unquote(folder)))
    return sorted(name for name in names if re.fullmatch(r"[^/]+/?", name))


def is_web_page(head: bytes) -> bool:
    """Tell HTML by its first bytes."""
    opening = rb"(\xef\xbb\xbf)?\s*(<\?xml[^>]*>\s*|<!--.*?-->\s*){0,9}"
    tag = rb"<(!doctype html|html|head|body|form|script|title|meta)[\s>]"
    return bool(re.match(opening + tag, head[:1024], re.I))


def _status(response: Any) -> Status:
    headers, is_partial = response.headers, response.status == _PARTIAL_CONTENT
    size = headers.get("Content-Range" if is_partial else "Content-Length", "").rpartition("/")[2]
    # The size and the ranges of a response that is compressed on the way are not the file's.
    is_plain = headers.get("Content-Encoding", "identity") == "identity"
    media = headers.get("Content-Type", "")
    return Status(
        # Some servers answer every HEAD with a length of 0.
        size=int(size) or None if size.isdecimal() and is_plain else None,
        version=headers.get("ETag") or headers.get("Last-Modified"),
        kind="page" if "html" in media else "json" if "json" in media else "file",
        has_ranges=is_plain and (is_partial or headers.get("Accept-Ranges") == "bytes"),
    )


@contextmanager
def _request(
    method: str, url: str, login: Login, span: str | None = None
) -> Iterator[tuple[Any, _Read]]:
    """Yield a successful response. Each host along the redirects gets only its own options."""
    import aiohttp
    import yarl
    from fsspec.asyn import sync
    from fsspec.config import conf

    # What fsspec's own configuration gives for HTTP may be a login too.
    login = Login({**conf.get("http", {}), **conf.get("https", {}), **login.options}, login.home)
    for _ in range(_MAX_REDIRECTS):
        system = _file_system_class()(**login.options_for(url))
        options: dict[str, Any] = dict(system.kwargs) | {"allow_redirects": False}
        options["headers"] = {**options.get("headers", {}), "Accept-Encoding": "identity"}
        if span:
            options["headers"]["Range"] = span
        if "timeout" not in options | system.client_kwargs:
            options["timeout"] = aiohttp.ClientTimeout(
                sock_connect=_SILENCE_SECONDS, sock_read=_SILENCE_SECONDS
            )
        target = yarl.URL(quote(url.partition("#")[0], safe=_RESERVED), encoded=True)
        response = sync(system.loop, _send, system, method, target, options)
        try:
            if response.status not in _REDIRECTS or "Location" not in response.headers:
                if response.status >= min(_REDIRECTS):
                    raise HttpFailure(response.status, url)
                yield response, partial(sync, system.loop, response.content.read, _READ_BYTES)
                return
        finally:
            system.loop.call_soon_threadsafe(response.release)
        url = urljoin(url, response.headers["Location"])
        if not is_http(url):
            break
    raise FormatProblem("redirects without reaching a file; check the URL and the login")


@cache
def _file_system_class() -> Any:
    """Return fsspec's class without a protocol, by which it would configure itself for any host."""
    from fsspec.implementations.http import HTTPFileSystem

    return type("HTTPFileSystem", (HTTPFileSystem,), {"protocol": ()})


async def _send(system: Any, method: str, url: Any, options: dict[str, Any]) -> Any:
    session = await system.set_session()
    return await session.request(method, url, **{"read_bufsize": _READ_BYTES} | options)
