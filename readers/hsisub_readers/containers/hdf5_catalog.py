"""The arrays and attributes of an HDF5 or NetCDF file, listed without reading any cube.

In goes a path, and out comes a `Catalog` of `Variable`s, each of which can give a *store*, a
reader of ``(y, x, band)`` windows. HDF5 and NetCDF-4 are read through h5py. NetCDF-3 is only listed
by SciPy: its arrays are flat binary, and are read as such. Dimensions without a name are called
``phony_dim_N``, as in NetCDF's own tools.
"""

from __future__ import annotations

import posixpath
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hsisub_readers.containers.hdf5_chunks import inflating
from hsisub_readers.containers.signatures import NETCDF3, read_head
from hsisub_readers.conventions.attributes import decoding_of
from hsisub_readers.conventions.cf_conventions import position_of
from hsisub_readers.errors import FormatProblem
from hsisub_readers.storage.decoding import Array, Decoding
from hsisub_readers.storage.derived import DecodedStore
from hsisub_readers.storage.lazy import Axes, Shape, Store, Window
from hsisub_readers.storage.raw import Layout, RawStore
from hsisub_readers.storage.tiles import unpacked_once
from hsisub_readers.text.encoding import decode

#: Degrees. A latitude or longitude of larger magnitude is fill.
_POSITION_LIMITS = {"latitude": 90, "longitude": 360}

#: Attributes by which HDF5 links dimensions, and which say nothing of the data.
_BOOKKEEPING = ("CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST", "DIMENSION_LABELS")
#: What NetCDF leaves where nothing was written, by type. Bytes have none that readers honour.
DEFAULT_FILLS = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295}
DEFAULT_FILLS |= dict.fromkeys(["f4", "f8"], 9.969209968386869e36)  # type: ignore[arg-type]


@dataclass(frozen=True)
class Variable:
    """One array of a file; ``name`` is its path without the leading slash."""

    path: Path
    name: str
    sizes: tuple[int, ...]
    dtype: np.dtype[Any]
    dims: tuple[str, ...]
    attrs: Mapping[str, Any]
    chunks: tuple[int, ...] | None = None
    compressed: bool = False
    #: For NetCDF-3: the byte at which the values begin. None in any other format.
    offset: int | None = None
    #: For NetCDF-3: bytes to skip after each *record*, a slice along the first axis.
    padding: int = 0
    #: What the container leaves where nothing was written, if that cannot be data.
    unwritten: float | None = None

    @property
    def group(self) -> str:
        return posixpath.dirname(self.name)

    @property
    def base_name(self) -> str:
        return posixpath.basename(self.name)

    @property
    def is_cube(self) -> bool:
        """Whether it is numeric, with three dimensions apart from any of length one."""
        long_axes = sum(size != 1 for size in self.sizes)
        return self.dtype.kind in "iufc" and len(self.sizes) >= 3 and long_axes <= 3

    def distance(self, other: Variable) -> int:
        """Return how many groups lie between this variable and another."""
        shared = posixpath.commonpath([f"/{self.group}", f"/{other.group}"])
        groups = (f"/{each.group}".rstrip("/") for each in (self, other))
        return sum(group.count("/") - shared.rstrip("/").count("/") for group in groups)

    def load(self) -> Array:
        """Return all of a small array."""
        if self.offset is None:
            with open_hdf5(self.path) as file:
                return np.asarray(file[self.name][()])
        three_sizes = (*self.sizes, 1, 1, 1)[:3]
        layout = Layout(three_sizes, self.dtype, Axes(0, 1, 2), self.offset, self.padding)
        y, x, band = (slice(0, size) for size in layout.sizes)
        return RawStore(self.path, layout).read((y, x, band)).reshape(self.sizes)

    def decoding(self, n_bands: int = 1) -> Decoding:
        """Return the scale and everything that marks missing data."""
        decoding = decoding_of(self.attrs, n_bands, self.dtype)
        if self.unwritten is None or "_FillValue" in self.attrs:
            return decoding
        return replace(decoding, fills=(*decoding.fills, self.unwritten))

    def store(self, axes: Axes) -> Store:
        """Return the array as a cube with the given axes."""
        if self.offset is not None:
            layout = Layout.of_array(self.sizes, self.dtype, axes, self.offset, self.padding)
            return RawStore(self.path, layout)
        # The smallest piece that is worth reading by itself.
        tile = axes.arrange(self.chunks) if self.chunks else axes.contiguous_tile(self.sizes)
        store = Hdf5Store(self.path, self.name, axes, axes.arrange(self.sizes), self.dtype, tile)
        # Compressed tiles are unpacked once, to a temporary file, and not for every window.
        return unpacked_once(store) if self.compressed else store


@dataclass(frozen=True)
class Catalog:
    """A file's variables and the attributes of its groups, by path; the root group is ``""``."""

    path: Path
    variables: dict[str, Variable]
    groups: dict[str, dict[str, Any]]
    is_netcdf: bool

    @classmethod
    def read(cls, path: Path) -> Catalog:
        """List an HDF5, NetCDF-4 or NetCDF-3 file."""
        return _list_netcdf3(path) if read_head(path).startswith(NETCDF3) else _list_hdf5(path)

    def ending(self, *suffixes: str) -> Iterator[Variable]:
        """Yield the variables whose paths end in one of ``suffixes``, in any case."""
        endings = tuple(f"/{suffix.lower()}" for suffix in suffixes)
        return (v for name, v in self.variables.items() if f"/{name.lower()}".endswith(endings))

    def positions(self, cube: Variable, axes: Axes) -> dict[str, Store]:
        """Return the latitude and longitude of a cube's pixels, if the file has both."""
        if axes.y is None or axes.x is None:
            return {}
        size, dims = axes.arrange(cube.sizes)[:2], (cube.dims[axes.y], cube.dims[axes.x])
        found: dict[str, Store] = {}
        for variable in sorted(self.variables.values(), key=cube.distance):
            name = position_of(variable.base_name)
            if name is None or name in found or variable.dtype.kind not in "iuf":
                continue
            # Is it (x, y)? Without the cube's dimension names, it is taken to lie as the cube does.
            has_cube_dims = set(variable.dims) == set(dims)
            swapped = variable.dims != dims if has_cube_dims else axes.x < axes.y
            if variable.sizes == (size[::-1] if swapped else size):
                store = variable.store(Axes(1, 0, None) if swapped else Axes(0, 1, None))
                decoding = variable.decoding()
                if not decoding.is_scaled:  # `valid` is in stored numbers, here degrees
                    decoding = replace(
                        decoding, valid=(-_POSITION_LIMITS[name], _POSITION_LIMITS[name])
                    )
                found[name] = DecodedStore(store, decoding)
        return found if len(found) == len(_POSITION_LIMITS) else {}

    def load(self, *suffixes: str) -> Array | None:
        """Return the values of the first variable that `ending` yields, or None."""
        variable = next(self.ending(*suffixes), None)
        return None if variable is None else variable.load()

    def text(self, *suffixes: str) -> str | None:
        """Return the first variable that `ending` yields as text, or None."""
        values = self.load(*suffixes)
        return None if values is None else str(plain_value(values)).strip("\0 ")


def _list_hdf5(path: Path) -> Catalog:
    variables, groups, scales = {}, {}, []

    def add(name: str, item: Any) -> None:
        if isinstance(item, h5py.Group):
            groups[name] = attributes_of(item)
        elif isinstance(item, h5py.Dataset) and item.shape is not None:
            if item.is_scale:
                scales.append(name)
                # NetCDF-4's placeholder for a dimension that has no coordinate.
                if "not a netCDF variable" in str(item.attrs.get("NAME")):
                    return
            attrs = attributes_of(item)
            variables[name] = Variable(
                path,
                name,
                sizes=item.shape,
                dtype=with_sign(item.dtype, attrs),
                dims=dimension_names(item),
                attrs=attrs,
                chunks=item.chunks,
                compressed=item.id.get_create_plist().get_nfilters() > 0,
                unwritten=unwritten(item),
            )

    with open_hdf5(path) as file:
        add("", file)
        file.visititems(add)
    return Catalog(path, variables, groups, is_netcdf=bool(scales))


def _list_netcdf3(path: Path) -> Catalog:
    from scipy.io import netcdf_file

    if read_head(path).startswith(NETCDF3[2]):
        raise FormatProblem("is NetCDF's CDF-5 variant; convert it with 'nccopy -k nc4'")
    # Mapping reads nothing, and shows where in the file each variable lies.
    with path.open("rb") as stream, netcdf_file(stream, mmap=True) as file:
        variables = {name: _netcdf3_variable(path, name, file) for name in file.variables}
        attrs = {name: plain_value(value) for name, value in file._attributes.items()}
    return Catalog(path, variables, {"": attrs}, is_netcdf=True)


def _netcdf3_variable(path: Path, name: str, file: Any) -> Variable:
    variable = file.variables[name]
    values = variable.data
    # The array is a view of the mapped file. Record variables interleave, which leaves gaps.
    offset = values.ctypes.data - file._mm_buf.ctypes.data
    padding = values.strides[0] - values[:1].nbytes if values.ndim and len(values) > 1 else 0
    attrs = {key: plain_value(value) for key, value in variable._attributes.items()}
    dtype = with_sign(values.dtype, attrs)
    return Variable(
        path,
        name,
        sizes=values.shape,
        dtype=dtype,
        dims=variable.dimensions,
        attrs=attrs,
        offset=offset,
        padding=padding,
        unwritten=DEFAULT_FILLS.get(values.dtype.str[1:]) if dtype == values.dtype else None,
    )


def open_hdf5(path: Path) -> h5py.File:
    """Open for reading, also on file systems that have no locks."""
    try:
        return h5py.File(path, "r")
    except OSError as error:
        if "lock" not in str(error):
            raise
        return h5py.File(path, "r", locking=False)


@dataclass(frozen=True)
class Hdf5Store:
    """A dataset of an HDF5 file, which is opened anew for each read."""

    path: Path
    name: str
    axes: Axes
    shape: Shape
    dtype: np.dtype[Any]
    tile: Shape

    def read(self, window: Window) -> Array:
        with open_hdf5(self.path) as file:
            block = self.axes.read(inflating(file[self.name]), window)
        return block if block.dtype == self.dtype else block.astype(self.dtype)


def plain_value(value: Any) -> Any:
    """Return an attribute as text, a number or an array."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.ravel()[0]
    if isinstance(value, bytes):
        return decode(value)
    # HDF5 passes undecodable bytes as surrogates, which no file that we write could hold.
    return decode(value.encode(errors="surrogateescape")) if isinstance(value, str) else value


def attributes_of(item: Any) -> dict[str, Any]:
    """Return the attributes of a group or dataset, without the formats' own bookkeeping."""
    names = (name for name in item.attrs if name not in _BOOKKEEPING)
    return {
        name: plain_value(item.attrs[name])
        for name in names
        if not name.lower().startswith(("_nc", "_netcdf"))
    }


def with_sign(dtype: np.dtype[Any], attrs: dict[str, Any]) -> np.dtype[Any]:
    """Apply NetCDF-3's ``_Unsigned``, to the values that mark missing data too."""
    if dtype.kind != "i" or str(attrs.get("_Unsigned")).lower() != "true":
        return dtype
    unsigned = np.dtype(dtype.str.replace("i", "u"))
    for key in ("_FillValue", "missing_value", "valid_range", "valid_min", "valid_max"):
        if key in attrs and np.asarray(attrs[key]).dtype.kind == "i":
            attrs[key] = np.asarray(attrs[key]).astype(unsigned)[()]
    return unsigned


def unwritten(dataset: h5py.Dataset) -> float | None:
    """Return what a dataset holds where nothing was written, unless that could be data."""
    if dataset.dtype.kind not in "iuf" or dataset.dtype.itemsize == 1:
        return None
    # Linked dimensions mark NetCDF-4. Its C library stores the default fill as HDF5's fill value,
    # but other writers leave that at 0, and the default still means no data.
    if "DIMENSION_LIST" in dataset.attrs and not dataset.fillvalue:
        return DEFAULT_FILLS.get(dataset.dtype.str[1:])
    return float(dataset.fillvalue) or None  # HDF5's default is 0, which could be data


def dimension_names(dataset: h5py.Dataset) -> tuple[str, ...]:
    """Return the names of a dataset's dimensions, made up where it has none."""
    if dataset.is_scale and dataset.ndim == 1:
        return (posixpath.basename(dataset.name),)
    return tuple(
        posixpath.basename(dim[0].name) if len(dim) else dim.label or f"phony_dim_{axis}"
        for axis, dim in enumerate(dataset.dims)
    )
