"""Servers on the loopback address: one of files that can misbehave, and a stand-in for S3."""

import logging
import re
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import quote, unquote

LOGIN_PAGE = b"<!DOCTYPE html><title>Sign in</title><form><input type=password></form>"


class FileServer(ThreadingHTTPServer):
    """Serves a folder, and records what it is asked and how much of each file it sends."""

    has_ranges = has_etags = allows_head = True
    has_listings = False

    def __init__(self, folder):
        super().__init__(("127.0.0.1", 0), _Handler)
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.url = folder, f"http://127.0.0.1:{self.server_port}"
        #: The method, path and headers of each request; the name and size of each body.
        self.requests, self.sent = [], []
        #: Takes a request, and may return the (status, headers, body) to answer instead.
        self.intercept = lambda request: None
        #: By name, the bytes after which each of the next responses is cut.
        self.cuts = {}

    @property
    def n_bytes(self):
        return sum(size for _, size in self.sent)

    def handle_error(self, request, address):
        """A client that hangs up is no fault."""


class _Handler(BaseHTTPRequestHandler):
    def log_message(self, *arguments):
        pass

    def do_GET(self):
        server, self.name = self.server, unquote(self.path.partition("?")[0]).lstrip("/")
        server.requests.append((self.command, self.path, dict(self.headers)))
        status, headers, body = server.intercept(self) or self._file()
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **headers}.items():
            if value is not None:
                self.send_header(name, value)
        self.end_headers()
        if self.command == "GET" and body:
            if cuts := server.cuts.get(self.name):
                body = body[: cuts.pop(0)]
            server.sent.append((self.name, len(body)))
            with suppress(OSError):
                self.wfile.write(body)

    do_HEAD = do_GET

    def _file(self):
        server, path = self.server, self.server.folder / self.name
        if self.command == "HEAD" and not server.allows_head:
            return 403, {}, b""
        if path.is_dir() and server.has_listings:
            names = ["../", *(quote(it.name) + "/" * it.is_dir() for it in path.iterdir())]
            page = "<html>" + "".join(f'<a href="{name}">{name}</a>' for name in names)
            return 200, {"Content-Type": "text/html"}, page.encode()
        if not path.is_file():
            return 404, {}, b""
        body = path.read_bytes()
        headers = {"ETag": f'"{path.stat().st_mtime_ns}"' if server.has_etags else None}
        if not server.has_ranges:
            return 200, headers, body
        headers["Accept-Ranges"] = "bytes"
        if span := re.fullmatch(r"bytes=(\d+)-(\d*)", self.headers.get("Range", "")):
            start, end = int(span[1]), min(int(span[2] or len(body)) + 1, len(body))
            headers["Content-Range"] = f"bytes {start}-{end - 1}/{len(body)}"
            return 206, headers, body[start:end]
        return 200, headers, body


@contextmanager
def serving(folder):
    with FileServer(folder) as server:
        threading.Thread(target=server.serve_forever, args=(0.005,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


@contextmanager
def s3_stand_in():
    from moto.server import ThreadedMotoServer

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer("127.0.0.1", port=0, verbose=False)
    server.start()
    try:
        url = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
        yield {"endpoint_url": url, "key": "dummy-key", "secret": "dummy-SECRET"}
    finally:
        server.stop()


def copies(cache):
    """Return the names of all the files that the cache holds of any source, whole or not."""
    return sorted(path.name for path in cache.glob("*/*/**/*") if path.is_file())
