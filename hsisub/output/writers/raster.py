"""What every image writer needs of an array, and the streaming of its chunks."""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.array.core import slices_from_chunks

from hsisub._types import Flags, Floats, Report, silent
from hsisub.preprocessing.passes.engine import compute, is_local
from hsisub_readers import as_cube
from hsisub_readers.cube.grid import Grid, grid_of
from hsisub_readers.storage.lazy import files_behind

#: Chunks that a cluster computes at once before they are written here.
REMOTE_BATCH = 8

WriteBlock = Callable[[slice, slice, Floats], None]


@dataclass(frozen=True, eq=False)
class Raster:
    """A lazy ``(y, x, layer)`` image with its grid and the labels of its layers."""

    data: da.Array
    name: str
    dim: str
    grid: Grid
    layer_names: list[str]
    wavelengths: Floats | None
    fwhm: Floats | None
    good: Flags | None
    inputs: tuple[str, ...]
    report: Report = silent

    @classmethod
    def of(cls, image: Any, report: Report = silent) -> Raster:
        """Describe a cube, the output of `transform`, a single image, or a plain array."""
        dim, known = "band", getattr(image, "encoding", {})
        inputs = [*known.get("files", ()), *filter(None, [known.get("source")])]
        if isinstance(image, xr.DataArray):
            if set(image.dims) == {"y", "x"}:
                image = image.drop_vars("band", errors="ignore").expand_dims("band", axis=2)
            if "component" in image.dims:
                dim, image = "component", image.rename(component="band")
        if 0 in getattr(image, "shape", ()):
            raise ValueError("The image is empty, so there is nothing to write.")
        cube = as_cube(image)
        wavelengths, fwhm, names = (
            cube[name].values if name in cube.coords else None
            for name in ("wavelength", "fwhm", "band_name")
        )
        numbered = [f"{dim} {number + 1}" for number in cube["band"].values]
        flags = cube["good_band"]
        return cls(
            data=cube.data,
            name=str(cube.name or "cube"),
            dim=dim,
            grid=grid_of(cube),
            layer_names=numbered if names is None else [str(name) for name in names],
            wavelengths=wavelengths,
            fwhm=fwhm,
            good=flags.values if flags.attrs.get("declared") else None,
            inputs=(*inputs, *files_behind(cube.data)),
            report=report,
        )

    def stream(self, write: WriteBlock) -> None:
        """Call ``write(lines, samples, block)`` for every chunk, one call at a time."""
        sink: Any = _Sink(write)
        stage = f"Writing {self.name}"
        try:
            if is_local():
                tasks = da.store(self.data, sink, lock=False, compute=False)
                compute(tasks, stage=stage, report=self.report)
                return
            # Workers cannot share an open file, so their chunks come here.
            windows, chunks = slices_from_chunks(self.data.chunks), self.data.to_delayed().ravel()
            for start in range(0, len(chunks), REMOTE_BATCH):
                self.report(stage, start, len(chunks))
                for offset, block in enumerate(compute(*chunks[start : start + REMOTE_BATCH])):
                    sink[windows[start + offset]] = block
        finally:
            sink.close()


class _Sink:
    def __init__(self, write: WriteBlock) -> None:
        self._write: WriteBlock | None = write
        self._lock = threading.Lock()

    def __setitem__(self, window: tuple[slice, ...], block: Floats) -> None:
        with self._lock:
            if self._write and block.size:
                self._write(window[0], window[1], np.asarray(block))

    def close(self) -> None:
        """After a failure other threads may still deliver; the file must not get their blocks."""
        with self._lock:
            self._write = None

    def __dask_tokenize__(self) -> int:
        return id(self)
