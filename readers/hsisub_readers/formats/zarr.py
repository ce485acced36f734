"""Zarr stores, versions 2 and 3: xarray's and GDAL's, with their labels, and bare arrays.

The store's arrays are listed as a `Catalog`, with dimension names and fill values taken from where
xarray puts them in each version. From there on it is read as a NetCDF file is.
"""

from __future__ import annotations

import base64
import json
import os
import posixpath
import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from hsisub_readers.containers.hdf5_catalog import Catalog, Variable
from hsisub_readers.containers.signatures import ZARR_METADATA
from hsisub_readers.cube.scene import ReadOptions, StoredScene
from hsisub_readers.errors import FormatProblem
from hsisub_readers.formats import hdf5
from hsisub_readers.storage.decoding import Array
from hsisub_readers.storage.lazy import Axes, Shape, Store, Window
from hsisub_readers.storage.side_files import is_zarr
from hsisub_readers.storage.tiles import unpacked_once

#: The name given to the array of a store that holds nothing else.
_ONLY_ARRAY = "array"
#: The compressors that GDAL writes in version 3.
_GDAL_COMPRESSORS = ("gzip", "blosc", "zstd")


def _open(path: Path) -> Any:
    """Open an array or a group."""
    try:
        import zarr
    except ImportError:
        raise FormatProblem(
            "is a Zarr store; install hsisub's 'zarr' extra, or run: pip install zarr"
        ) from None
    file = path / "zarr.json"
    metadata = json.loads(file.read_bytes()) if file.is_file() else {}
    if metadata.get("node_type") != "array":
        return zarr.open(path, mode="r")
    place = zarr.storage.StorePath(zarr.storage.LocalStore(path, read_only=True))
    return zarr.Array.from_dict(place, _completed(metadata))


def _completed(metadata: dict[str, Any]) -> dict[str, Any]:
    """Add what version 3 demands of an array, and what GDAL 3.10 leaves out.

    That is a fill value, and the codec from numbers to bytes, which a draft called "endian".
    """
    codecs = [
        codec | {"name": "bytes"}
        if isinstance(codec, dict) and codec["name"] == "endian"
        else codec
        for codec in metadata.get("codecs") or ()
    ]
    names = [codec["name"] if isinstance(codec, dict) else codec for codec in codecs]
    if set(names) <= {"transpose", *_GDAL_COMPRESSORS}:
        little_endian = {"name": "bytes", "configuration": {"endian": "little"}}
        codecs.insert(names.count("transpose"), little_endian)
    fill = metadata.get("fill_value")
    return metadata | {"codecs": codecs, "fill_value": 0 if fill is None else fill}


def _members(root: Path, group: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each array and group below a group, with its path in the store.

    Zarr's own listing would fail on the arrays that need to be `_completed`.
    """
    for child in sorted((root / group).iterdir()):
        if is_zarr(child):
            name, member = posixpath.join(group, child.name), _open(child)
            yield name, member
            if not hasattr(member, "shape") and not child.is_symlink():
                yield from _members(root, name)


def _side_file_crs(path: Path) -> dict[str, str]:
    """Return as an attribute the CRS that GDAL keeps in a side file, as rasterio makes it do."""
    file = path / "pam.aux.xml"
    wkt = ElementTree.fromstring(file.read_bytes()).findtext(".//SRS") if file.is_file() else None
    return {"crs_wkt": wkt} if wkt else {}


@dataclass(frozen=True)
class ZarrStore:
    """An array of a store, which is opened anew for each read."""

    path: Path
    axes: Axes
    shape: Shape
    dtype: np.dtype[Any]
    tile: Shape

    def read(self, window: Window) -> Array:
        return self.axes.read(_open(self.path), window)


@dataclass(frozen=True)
class ZarrVariable(Variable):
    """An array whose ``path`` is its own folder."""

    def load(self) -> Array:
        return np.asarray(_open(self.path)[...])

    def store(self, axes: Axes) -> Store:
        shape, tile = axes.arrange(self.sizes), axes.arrange(self.chunks or self.sizes)
        return unpacked_once(ZarrStore(self.path, axes, shape, self.dtype, tile))


def read(path: Path, options: ReadOptions) -> StoredScene:
    """Read the cube of a store as that of a NetCDF file is read."""
    root = _open(path)
    if hasattr(root, "shape"):  # a bare array, and no group
        variables = {_ONLY_ARRAY: _variable(path, _ONLY_ARRAY, root)}
        catalog = Catalog(path, variables, groups={"": {}}, is_netcdf=False)
    else:
        members = dict(_members(path))
        arrays = {name: item for name, item in members.items() if hasattr(item, "shape")}
        groups = {name: dict(item.attrs) for name, item in members.items() if name not in arrays}
        variables = {name: _variable(path / name, name, item) for name, item in arrays.items()}
        attrs = _side_file_crs(path) | dict(root.attrs)
        catalog = Catalog(path, variables, {"": attrs, **groups}, is_netcdf=True)
    scene = hdf5.read_catalog(catalog, options)
    return replace(scene, format="Zarr", files=(path, *_files_to_watch(path)))


def _variable(path: Path, name: str, array: Any) -> Variable:
    attrs = dict(array.attrs)
    dims = attrs.pop("_ARRAY_DIMENSIONS", None)
    fill = attrs.get("_FillValue")
    if dims is not None and array.fill_value is not None and array.dtype.kind in "iuf":
        attrs["_FillValue"] = array.fill_value  # where xarray keeps it in version 2
    elif isinstance(fill, str) and fill.endswith("="):  # a float in base64, in version 3
        (attrs["_FillValue"],) = struct.unpack("<d", base64.b64decode(fill))
    dims = dims or getattr(array.metadata, "dimension_names", None) or [None] * array.ndim
    names = tuple(dim or f"phony_dim_{axis}" for axis, dim in enumerate(dims))
    # What a chunk that was never written reads as. Zero is the default, and may be data.
    unwritten = float(array.fill_value) if array.dtype.kind in "iuf" and array.fill_value else None
    return ZarrVariable(
        path,
        name,
        sizes=array.shape,
        dtype=array.dtype,
        dims=names,
        attrs=attrs,
        chunks=array.chunks,
        unwritten=unwritten,
    )


def _files_to_watch(path: Path) -> list[Path]:
    """Return the files whose state shows any change to a store: its metadata and its newest."""
    files = (Path(folder, name) for folder, _, names in os.walk(path) for name in names)
    newest = max(files, key=lambda file: (file.stat().st_mtime_ns, file))
    metadata = [path / name for name in ZARR_METADATA if (path / name).is_file()]
    return list(dict.fromkeys([*metadata, newest]))
