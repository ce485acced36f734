"""A second copy of a manifest inside a visible output, for a folder that lost its hidden files.

``cp *`` and many file managers leave hidden files behind. The copy travels in one output, its
*carrier*:

- ``scene.json`` has it under the key `_KEY`;
- ``model.nc`` and ``index.html`` have it in a last line, an HTML comment. HDF5 records where its
  data end, and ignores what follows.

It also holds the CRC-32 of the rest of its carrier, so that an edit of that shows too.
"""

from __future__ import annotations

import json
import zlib
from collections.abc import Collection
from pathlib import Path
from typing import Any

from hsisub.output.staging.ownership import Manifest, checked_entries, fingerprint

#: The key of the copy in JSON.
_KEY = "manifest"
#: What stands before and after the copy in any other file.
_OPENING, _CLOSING = b"\n<!-- hsisub-manifest ", b" -->\n"


def embed(path: Path, files: Manifest) -> Manifest:
    """Put a copy of `files` into the new output at `path`, and return them with its new entry."""
    name = path.name
    # The time is needed only where there is no checksum, and would make equal runs differ.
    others = {
        other: entry if entry["crc32"] is None else {key: entry[key] for key in ("size", "crc32")}
        for other, entry in sorted(files.items())
        if other != name
    }
    body, _ = _split(path)
    spare = {"crc32": zlib.crc32(body), "files": others}
    if path.suffix == ".json":
        record = json.loads(body) | {_KEY: spare}
        path.write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")
    else:
        with path.open("ab") as file:
            file.write(_OPENING + json.dumps(spare).encode() + _CLOSING)
    return files | {name: fingerprint(path)}


def extract(folder: Path, carriers: Collection[str]) -> Manifest | None:
    """Return the manifest from the first of a folder's `carriers` that has one."""
    for path in (folder / name for name in carriers):
        try:
            body, spare = _split(path) if path.is_file() else (b"", None)
            if spare is not None:
                is_intact = spare["crc32"] == zlib.crc32(body)
                own = {path.name: fingerprint(path)} if is_intact else {}
                return checked_entries(spare["files"]) | own
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            continue
    return None


def _split(path: Path) -> tuple[bytes, Any]:
    """Return a carrier's content without the copy, and the copy or None."""
    content = path.read_bytes()
    if path.suffix == ".json":
        record = json.loads(content)
        spare = record.pop(_KEY, None)
        return json.dumps(record).encode(), spare
    body, opening, spare = content.rpartition(_OPENING)
    return (body, json.loads(spare.removesuffix(_CLOSING))) if opening else (content, None)
