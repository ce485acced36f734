"""The xarray backend: ``xarray.open_dataarray(path, engine="hsisub")``."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import Any

import xarray as xr
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

from hsisub_readers.cube.scene import PixelOrder
from hsisub_readers.opening import open_cube


class _CubeArray(BackendArray):
    """A cube behind xarray's own lazy indexing, so that ``chunks=`` means what it always does."""

    def __init__(self, data: Any) -> None:
        self.data, self.shape, self.dtype = data, data.shape, data.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.BASIC, self._read
        )

    def _read(self, key: tuple[Any, ...]) -> Any:
        # This may run inside a task, which must not wait on a scheduler.
        return self.data[key].compute(scheduler="synchronous")


class HsisubBackend(BackendEntrypoint):
    """Open whatever `open_cube` opens, as a Dataset with the one variable ``cube``."""

    description = "Open hyperspectral cubes: ENVI, AVIRIS, EMIT, NEON, PRISMA and others"
    open_dataset_parameters = (
        "filename_or_obj",
        "drop_variables",
        "variable",
        "pixel_order",
        "wavelengths",
        "axes",
    )

    def open_dataset(  # type: ignore[override]
        self,
        filename_or_obj: str | os.PathLike[str],
        *,
        drop_variables: str | Iterable[str] | None = None,
        variable: str | None = None,
        pixel_order: PixelOrder | None = None,
        wavelengths: Any = None,
        axes: str | None = None,
    ) -> xr.Dataset:
        cube = open_cube(
            filename_or_obj,
            variable=variable,
            pixel_order=pixel_order,
            wavelengths=wavelengths,
            axes=axes,
        )
        chunks = dict(zip(cube.dims, cube.data.chunks, strict=True))
        values = xr.Variable(
            cube.dims,
            indexing.LazilyIndexedArray(_CubeArray(cube.data)),
            cube.attrs,
            {**cube.encoding, "preferred_chunks": chunks},
        )
        dataset = xr.Dataset({"cube": values}, coords=cube.coords)
        return dataset.drop_vars(drop_variables or [], errors="ignore")

    def guess_can_open(self, filename_or_obj: Any) -> bool:
        """Claim only what no other engine reads."""
        if not isinstance(filename_or_obj, str | os.PathLike):
            return False
        return os.fsdecode(filename_or_obj).lower().endswith((".hdr", ".lan"))
