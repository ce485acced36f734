"""Which files of a folder are ours: those in its manifest that are still as we wrote them.

A manifest is JSON with a `fingerprint` of each output. A file is unchanged if its size and CRC-32
match or, where no checksum was taken, its size and modification time.
"""

from __future__ import annotations

import filecmp
import json
import os
import stat
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from hsisub.output.staging.atomic import files_in, is_plain_name

#: Outputs of up to 64 MiB get a checksum, by which they are known in a copy of the folder too.
#: Reading larger ones again would slow the export.
MAX_CHECKSUM_BYTES = 2**26
#: A checksum reads 1 MiB at a time.
_BLOCK_BYTES = 2**20
#: The binaries that we write with a ``.hdr``: ENVI images and spectral libraries.
_ENVI_SUFFIXES = (".img", ".sli")

#: By the name of each output, its `fingerprint`.
Manifest = dict[str, dict[str, Any]]


def fingerprint(path: Path) -> dict[str, Any]:
    """Return the size, time of change and checksum of a file, or of all that a directory holds."""
    files = files_in(path)
    statuses = [file.lstat() for file in files]
    size = sum(status.st_size for status in statuses)
    is_checked = size <= MAX_CHECKSUM_BYTES and all(stat.S_ISREG(each.st_mode) for each in statuses)
    return {
        "size": size,
        "modified_ns": max((status.st_mtime_ns for status in statuses), default=0),
        "crc32": _checksum(files, path) if is_checked else None,
    }


def read_manifest(path: Path) -> Manifest | None:
    """Return a manifest, or None if it is missing or damaged."""
    try:
        return checked_entries(json.loads(path.read_bytes())["files"])
    except (FileNotFoundError, ValueError, KeyError, TypeError, AttributeError):
        return None


def checked_entries(files: Any) -> Manifest:
    """Return the entries that were read from a file, without any that lead out of its folder."""
    return {name: dict(entry) for name, entry in files.items() if is_plain_name(name)}


def write_manifest(path: Path, files: Manifest) -> None:
    """Write a manifest, with a line for the user who comes across it."""
    about = "The files that hsisub wrote here. It replaces or removes no others."
    path.write_text(json.dumps({"about": about, "files": files}), encoding="utf-8")


def is_unchanged(path: Path, entry: dict[str, Any]) -> bool:
    """Tell whether an output is as its manifest says."""
    if os.path.islink(path) or not os.path.lexists(path):
        return False
    if not path.is_dir() and path.stat().st_size != entry.get("size"):
        return False  # without reading it, which we may not be allowed to
    now = fingerprint(path)
    keys = ("size", "modified_ns") if entry.get("crc32") is None else ("size", "crc32")
    return all(now[key] == entry.get(key) for key in keys)


def is_copy(path: Path, original: Path) -> bool:
    """Tell whether a file, or all that a directory holds, is byte for byte the `original`."""
    if os.path.islink(path) or not os.path.lexists(path):
        return False
    parts = [file.relative_to(original) for file in files_in(original)]
    if parts != [file.relative_to(path) for file in files_in(path)]:
        return False
    try:
        return all(filecmp.cmp(path / part, original / part, shallow=False) for part in parts)
    except OSError:
        return False


def without_broken_pairs(folder: Path, ours: Iterable[str]) -> set[str]:
    """Return `ours` without any ENVI pair of which the user changed half: neither opens alone."""
    names = set(ours)
    for stem in {Path(name).stem for name in names if name.endswith((".hdr", *_ENVI_SUFFIXES))}:
        parts = (stem + suffix for suffix in (".hdr", *_ENVI_SUFFIXES))
        present = {name for name in parts if os.path.lexists(folder / name)}
        if not present <= names:
            names -= present
    return names


def _checksum(files: list[Path], root: Path) -> int:
    """Return one CRC-32 of the files' contents and their paths under `root`."""
    value = 0
    for file in files:
        value = zlib.crc32(os.fsencode(file.relative_to(root).as_posix()), value)
        with file.open("rb") as stream:
            while block := stream.read(_BLOCK_BYTES):
                value = zlib.crc32(block, value)
    return value
