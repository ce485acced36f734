"""What a result records of its input and options, so that it can be reproduced."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hsisub.engine.inputs import describe_files
from hsisub.preprocessing.noise.models import NOISE_KINDS
from hsisub.preprocessing.noise.supplied import is_dark_cube
from hsisub.preprocessing.polygon_sources import is_polygons, polygon_files, read_polygons
from hsisub.preprocessing.whitening import Noise
from hsisub_readers import open_cube
from hsisub_readers.remote.urls import redact

#: An array with more values is recorded by its shape and digest, which keeps ``result.json`` small.
#: A value for each band usually fits; a mask or a covariance usually does not.
MAX_LISTED_VALUES = 4096


def describe_source(cube: xr.DataArray, noise: Any, *masks: Any) -> dict[str, Any]:
    """Return the identity of an input: its path, format and shape, and every file that is read.

    The files are those that must not be overwritten, and whose change makes a result stale.
    """
    files = [file for image in (cube, *masks) for file in _files_of(image)]
    if not isinstance(noise, str) or noise not in NOISE_KINDS:  # the user supplied the noise
        is_table = isinstance(noise, str | os.PathLike) and not is_dark_cube(Path(noise))
        files += [Path(noise).expanduser()] if is_table else _files_of(noise)
    source = {
        "path": cube.encoding.get("source"),
        "variable": cube.encoding.get("variable"),
        "format": cube.attrs.get("format"),
        "shape": list(cube.shape),
        "files": describe_files(files),
    }
    if "read_with" in cube.encoding:  # the reader options, to open other cubes alike
        source["read_with"] = cube.encoding["read_with"]
    return source


def plain(value: Any) -> Any:
    """Return an option as JSON holds it."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not np.isfinite(value):
        return None
    if isinstance(value, str | os.PathLike):
        return redact(os.fsdecode(value))  # a mask may be a signed URL
    if value is None or isinstance(value, bool | int | float):
        return value
    if isinstance(value, slice):
        return [plain(value.start), plain(value.stop), plain(value.step)]
    if is_polygons(value):  # their vertices may be millions
        return read_polygons(value).describe()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, Noise):
        return plain(value.covariance)
    if isinstance(value, xr.DataArray):
        return plain(value.data)
    if isinstance(value, np.ndarray):
        if value.size <= MAX_LISTED_VALUES:
            return plain(value.tolist())
        digest = hashlib.sha256(np.ascontiguousarray(value).data).hexdigest()
        return {"shape": list(value.shape), "sha256": digest}
    if hasattr(value, "shape") and not hasattr(value, "tolist"):  # a lazy array is not computed
        return {"shape": list(value.shape), "name": str(getattr(value, "name", ""))}
    return [plain(item) for item in value]


def _files_of(image: Any) -> list[Any]:
    if is_polygons(image):
        return polygon_files(image)
    opened = open_cube(image) if isinstance(image, str | os.PathLike) else image
    return list(getattr(opened, "encoding", {}).get("files", ()))
