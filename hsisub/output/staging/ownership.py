"""Which files of a folder are ours: those in its manifest that are still as we wrote them."""

from __future__ import annotations

import json
import os
import stat
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from hsisub.output.staging.atomic import files_in, is_plain_name

#: Outputs up to this size get a checksum, by which they are known in a copy of the folder too.
#: Reading larger ones again would slow the export, so only their size and time tell.
CHECKED_BYTES = 2**26
_BLOCK_BYTES = 2**20
_HAVE_HEADERS = (".img", ".sli")

#: By the name of each output, its `fingerprint`.
Manifest = dict[str, dict[str, Any]]


def fingerprint(path: Path) -> dict[str, Any]:
    """Return the size, time of change and checksum of a file, or of all that a directory holds."""
    files = files_in(path)
    statuses = [file.lstat() for file in files]
    size = sum(status.st_size for status in statuses)
    is_checked = size <= CHECKED_BYTES and all(stat.S_ISREG(each.st_mode) for each in statuses)
    return {
        "size": size,
        "modified_ns": max((status.st_mtime_ns for status in statuses), default=0),
        "crc32": _checksum(files, path) if is_checked else None,
    }


def read_manifest(path: Path) -> Manifest | None:
    """Return a manifest, or None if it is missing or damaged."""
    try:
        files = json.loads(path.read_bytes())["files"]
        return {name: dict(entry) for name, entry in files.items() if is_plain_name(name)}
    except (FileNotFoundError, ValueError, KeyError, TypeError, AttributeError):
        return None


def write_manifest(path: Path, files: Manifest) -> None:
    """Write a manifest."""
    about = "The files that hsisub wrote here. It replaces or removes no others."
    path.write_text(json.dumps({"about": about, "files": files}), encoding="utf-8")


def is_unchanged(path: Path, entry: dict[str, Any]) -> bool:
    """Tell whether an output is as its manifest says."""
    if os.path.islink(path) or not os.path.lexists(path):
        return False
    if not path.is_dir() and path.stat().st_size != entry.get("size"):
        return False  # without reading it, which we may not be allowed to
    now, telling = fingerprint(path), "modified_ns" if entry.get("crc32") is None else "crc32"
    return all(now[key] == entry.get(key) for key in ("size", telling))


def without_broken_pairs(folder: Path, ours: Iterable[str]) -> set[str]:
    """Give up an ENVI binary or header whose other half the user changed; neither opens alone."""
    names = set(ours)
    for stem in {Path(name).stem for name in names if name.endswith((".hdr", *_HAVE_HEADERS))}:
        parts = (stem + suffix for suffix in (".hdr", *_HAVE_HEADERS))
        present = {name for name in parts if os.path.lexists(folder / name)}
        if not present <= names:
            names -= present
    return names


def _checksum(files: list[Path], root: Path) -> int:
    value = 0
    for file in files:
        value = zlib.crc32(os.fsencode(file.relative_to(root).as_posix()), value)
        with file.open("rb") as stream:
            while block := stream.read(_BLOCK_BYTES):
                value = zlib.crc32(block, value)
    return value
