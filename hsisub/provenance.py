"""What a result records of its input and options, so that it can be reproduced."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hsisub.preprocessing.whitening import Noise

#: Bytes hashed at each end of a file; all of a flight line would take longer than its analysis.
HASHED_BYTES = 2**18
#: Arrays up to this size are recorded whole, larger ones by their digest.
LISTED_VALUES = 4096


def describe_cube(cube: xr.DataArray) -> dict[str, Any]:
    """Return the identity of an input: its path, format, shape and files."""
    return {
        "path": cube.encoding.get("source"),
        "variable": cube.encoding.get("variable"),
        "format": cube.attrs.get("format"),
        "shape": list(cube.shape),
        "files": describe_files(cube.encoding.get("files", ())),
    }


def describe_files(paths: Iterable[str | os.PathLike[str]]) -> list[dict[str, Any]]:
    """Return each file's size, time of change and the SHA-256 of its two ends."""
    described = []
    for path in map(Path, paths):
        if not path.is_file():  # a cube in memory may outlive its file
            continue
        status = path.stat()
        with path.open("rb") as stream:
            digest = hashlib.sha256(stream.read(HASHED_BYTES))
            stream.seek(max(status.st_size - HASHED_BYTES, HASHED_BYTES))
            digest.update(stream.read())
        described.append(
            {
                "path": str(path.absolute()),
                "size": status.st_size,
                "modified_ns": status.st_mtime_ns,
                "sha256_of_ends": digest.hexdigest(),
            }
        )
    return described


def plain(value: Any) -> Any:
    """Return an option as JSON holds it."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not np.isfinite(value):
        return None
    if value is None or isinstance(value, str | bool | int | float):
        return value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, slice):
        return [plain(value.start), plain(value.stop), plain(value.step)]
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, Noise):
        return plain(value.covariance)
    if isinstance(value, xr.DataArray):
        return plain(value.data)
    if isinstance(value, np.ndarray):
        if value.size <= LISTED_VALUES:
            return plain(value.tolist())
        digest = hashlib.sha256(np.ascontiguousarray(value).data).hexdigest()
        return {"shape": list(value.shape), "sha256": digest}
    if hasattr(value, "shape") and not hasattr(value, "tolist"):
        return {"shape": list(value.shape), "name": str(getattr(value, "name", ""))}
    return [plain(item) for item in value]
