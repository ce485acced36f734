"""The numeric arrays of a MATLAB file of any version, with MATLAB's order of axes."""

from __future__ import annotations

import math
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from hsisub_readers.cube.decoding import Array
from hsisub_readers.formats.signatures import is_hdf5, read_head
from hsisub_readers.storage.lazy import Axes, Shape, Store, Window

_CLASSES = {"double": "float64", "single": "float32", "logical": "uint8"} | {
    f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


@dataclass(frozen=True)
class MatArray:
    """One array; the fields of a struct are named ``struct.field``."""

    path: Path
    name: str
    sizes: tuple[int, ...]
    dtype: np.dtype[Any]
    #: The dataset of a version 7.3 file, in which all axes are reversed.
    dataset: Any = field(default=None, repr=False)

    @property
    def size(self) -> int:
        return math.prod(self.sizes)

    def load(self) -> Array:
        """Return the whole array."""
        if self.dataset is not None:
            return self.dataset.load().T
        top, *fields = self.name.split(".")
        values = _load_variables(self.path, [top])[top]
        for name in fields:
            values = values.ravel()[0][name]
        return values

    def store(self, axes: Axes) -> Store:
        """Return the array as a cube with the given axes."""
        if self.dataset is None:
            return LoadedStore(self, axes)
        last = len(self.sizes) - 1
        y, x, band = (a if a is None else last - a for a in (axes.y, axes.x, axes.band))
        store: Store = self.dataset.store(Axes(y, x, band))
        return store


class _Held:
    """An array that is loaded once in each process, and is never sent to another."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.values: Array | None = None

    def __reduce__(self) -> tuple[type[_Held], tuple[()]]:
        return _Held, ()


@dataclass(frozen=True)
class LoadedStore:
    """An array of a file before version 7.3, which can only be read whole and is under 2 GB."""

    array: MatArray
    axes: Axes
    held: _Held = field(default_factory=_Held, repr=False, compare=False)

    @property
    def shape(self) -> Shape:
        return self.axes.arrange(self.array.sizes)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.array.dtype

    @property
    def tile(self) -> Shape:
        return 1, self.shape[1], 1

    def read(self, window: Window) -> Array:
        with self.held.lock:
            if self.held.values is None:
                self.held.values = self.array.load()
                self.held.values.flags.writeable = False
        return self.axes.read(self.held.values, window)


def list_arrays(path: Path) -> dict[str, MatArray]:
    """Return the numeric arrays of a file by name, including those inside structs."""
    arrays = _list_hdf5(path) if is_hdf5(read_head(path)) else _list_version5(path)
    return {array.name: array for array in arrays if array.size}


def _list_hdf5(path: Path) -> Iterator[MatArray]:
    from hsisub_readers.formats.hdf5_catalog import Catalog

    for name, variable in Catalog.read(path).variables.items():
        numeric = variable.attrs.get("MATLAB_class", "double") in _CLASSES
        if numeric and not name.startswith("#") and not variable.attrs.get("MATLAB_empty"):
            dtype = np.dtype(complex) if variable.dtype.names else variable.dtype
            yield MatArray(path, name.replace("/", "."), variable.sizes[::-1], dtype, variable)


def _list_version5(path: Path) -> Iterator[MatArray]:
    from scipy.io import whosmat

    with path.open("rb") as stream:
        contents = whosmat(stream)
    for name, sizes, kind in contents:
        if kind in _CLASSES:
            yield MatArray(path, name, sizes, np.dtype(_CLASSES[kind]))
    # Only loading a struct shows what it holds.
    if structs := [name for name, sizes, kind in contents if kind == "struct" and sizes == (1, 1)]:
        loaded = _load_variables(path, structs)
        for name in structs:
            yield from _fields(path, name, loaded[name])


def _fields(path: Path, name: str, values: Any) -> Iterator[MatArray]:
    if not isinstance(values, np.ndarray):
        return
    if values.dtype.kind in "iufc":
        yield MatArray(path, name, values.shape, values.dtype)
    elif values.dtype.names and values.size == 1:
        for member in values.dtype.names:
            yield from _fields(path, f"{name}.{member}", values.ravel()[0][member])


def _load_variables(path: Path, names: list[str]) -> dict[str, Any]:
    from scipy.io import loadmat

    with path.open("rb") as stream:
        return dict(loadmat(stream, variable_names=names))
