"""Writing NetCDF-4 through h5netcdf, in a way that survives a full disk.

xarray's own writer is not used, since under a dask cluster it takes locks from the scheduler.
"""

from __future__ import annotations

import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import xarray as xr


class GuardedFile(io.FileIO):
    """Hides a failed write from HDF5, which could neither close the file nor exit cleanly after it.

    Later writes are kept in memory, where reads find them, until the caller's next `check`.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self._failure: OSError | None = None
        #: (byte offset, data) of each write since the failure.
        self._unwritten: list[tuple[int, bytes]] = []

    def write(self, data: Any) -> int:
        """Write all of `data`, or keep it in memory once a write has failed."""
        start, whole = self.tell(), memoryview(data).cast("B")
        try:
            while not self._failure and (done := self.tell() - start) < len(whole):
                super().write(whole[done:])
        except OSError as error:
            self._failure = error
        if self._failure:
            self._unwritten.append((start, bytes(whole)))
            self.seek(start + len(whole))
        return len(whole)

    def readinto(self, buffer: Any) -> int:
        """Read from the file, and lay the writes that were kept in memory over it."""
        start, view = self.tell(), memoryview(buffer).cast("B")
        count = super().readinto(view) or 0
        for offset, data in self._unwritten:
            first, last = max(start, offset), min(start + len(view), offset + len(data))
            if first < last:
                view[first - start : last - start] = data[first - offset : last - offset]
                count = max(count, last - start)
        return count

    def truncate(self, size: int | None = None) -> int:
        """Set the file's length, or keep the failure for `check`."""
        try:
            return super().truncate(size)
        except OSError as error:
            self._failure = self._failure or error
            return size or 0

    def check(self) -> None:
        """Raise the failure, if there was one."""
        if self._failure:
            raise OSError(*self._failure.args)


@contextmanager
def new_netcdf(path: Path) -> Iterator[tuple[Any, Callable[[], None]]]:
    """Yield a new h5netcdf file, and a check to call between large writes."""
    import h5netcdf

    with GuardedFile(path) as stream:
        with h5netcdf.File(stream, "w") as file:
            yield file, stream.check
        stream.check()


def put(group: Any, dataset: xr.Dataset) -> None:
    """Write a small dataset of numbers, flags and text into a group, as xarray would."""
    import h5py

    group.dimensions = dict(dataset.sizes)
    group.attrs.update(dataset.attrs)
    for name, variable in dataset.variables.items():
        values, attrs = variable.values, dict(variable.attrs)
        if values.dtype == bool:
            values, attrs["dtype"] = values.astype("int8"), "bool"
        dtype = h5py.string_dtype() if values.dtype == object else values.dtype
        data = values if values.size else None
        stored = group.create_variable(name, variable.dims, dtype, data=data)
        stored.attrs.update(attrs)
