"""The files of a Zarr store on a server without listings, worked out from its metadata.

That takes a bare array, or a group with consolidated metadata, which xarray writes by default.
"""

from __future__ import annotations

import itertools
import json
import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from hsisub_readers.errors import FormatProblem
from hsisub_readers.remote import cache
from hsisub_readers.remote.archives import MAX_MEMBERS
from hsisub_readers.remote.files import safe_name
from hsisub_readers.remote.transport import Refused, Url

#: Requests at a time. A store has many small files, so the delay of each is what takes time.
N_REQUESTS = 8


def store_files(store: Url) -> dict[str, Url]:
    """Return the files by their paths in the store; none if its metadata do not tell them."""
    try:
        names = list(itertools.islice(_names(store), MAX_MEMBERS + 1))
    except (LookupError, TypeError, AttributeError, ZeroDivisionError):
        raise FormatProblem(
            "has Zarr metadata that cannot be read; write the store again"
        ) from None
    if len(names) > MAX_MEMBERS:
        raise FormatProblem(f"has more than {MAX_MEMBERS:,} chunks; open a part with xarray")
    files = {name: store.child(name) for name in map(safe_name, names)}
    with ThreadPoolExecutor(N_REQUESTS) as pool:
        exists = list(pool.map(_exists, files.values()))
    return dict(itertools.compress(files.items(), exists))


def _exists(file: Url) -> bool:
    """Tell whether a file is there. A chunk that is refused must not pass for an empty one."""
    try:
        return file.status is not None
    except Refused as refusal:
        if refusal.status != 404:
            raise
        return False


def _names(store: Url) -> Iterator[str]:
    if root := _metadata(store, "zarr.json"):  # version 3
        inner = (root.get("consolidated_metadata") or {}).get("metadata", {})
        if inner or root["node_type"] == "array":
            for folder, node in {"": root, **{f"{k}/": v for k, v in inner.items()}}.items():
                yield f"{folder}zarr.json"
                if node["node_type"] == "array":
                    yield from (folder + name for name in _version_3_chunks(node))
        return
    documents: dict[str, Any]
    if consolidated := _metadata(store, ".zmetadata"):
        documents = {".zmetadata": None, **consolidated["metadata"]}
    else:
        array = _metadata(store, ".zarray")
        documents = {".zarray": array, ".zattrs": None} if array else {}
    for name, node in documents.items():
        yield name
        if name.endswith(".zarray"):
            separator = node.get("dimension_separator") or "."
            for index in _chunk_indices(node["shape"], node["chunks"]):
                yield name.removesuffix(".zarray") + (separator.join(index) or "0")


def _version_3_chunks(array: dict[str, Any]) -> Iterator[str]:
    encoding = array["chunk_key_encoding"]
    prefix, usual = (("c",), "/") if encoding["name"] == "default" else ((), ".")
    separator = encoding.get("configuration", {}).get("separator", usual)
    chunk_shape = array["chunk_grid"]["configuration"]["chunk_shape"]
    for index in _chunk_indices(array["shape"], chunk_shape):
        yield separator.join(prefix + index) or "0"


def _chunk_indices(shape: list[int], chunk_shape: list[int]) -> Iterator[tuple[str, ...]]:
    counts = [math.ceil(size / step) for size, step in zip(shape, chunk_shape, strict=True)]
    # No axis needs more than the limit to show that it is passed.
    return itertools.product(*(map(str, range(min(n, MAX_MEMBERS + 1))) for n in counts))


def _metadata(store: Url, name: str) -> Any:
    """Return a document of the store, fetching it only if it has changed; None if there is none."""
    file = store.child(name)
    try:
        key = cache.digest([file.label, file.status])
        document = cache.recall(key) or json.loads(file.document())
    except (Refused, json.JSONDecodeError, UnicodeDecodeError):
        return None
    if file.status.version:
        cache.remember(key, document)
    return document
