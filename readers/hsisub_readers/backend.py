"""The xarray backend: ``xarray.open_dataarray(path, engine="hsisub")``."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

from hsisub_readers.cube.scene import PixelOrder
from hsisub_readers.errors import reading, warn
from hsisub_readers.opening import open_cube
from hsisub_readers.storage.decoding import Array, Decoding
from hsisub_readers.storage.derived import DecodedStore, JoinedStore, QualityMaskedStore
from hsisub_readers.storage.lazy import DecodedArray, source_of
from hsisub_readers.storage.tiles import packed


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


def _undecoded(cube: xr.DataArray) -> xr.DataArray:
    """Return a file's cube as its stored numbers, with the attributes that say how to decode."""
    source = source_of(cube.data)
    assert source is not None  # nothing has been done to the cube's values
    dtype = source.store.dtype.newbyteorder("=")
    if isinstance(packed(source.store), JoinedStore | DecodedStore | QualityMaskedStore):
        warn(
            f"{source.files[0].name}: its parts have their own scales or quality layers, which are "
            "applied despite mask_and_scale=False; open each part with another engine"
        )
    read = partial(_read_stored, source)
    stored = da.map_blocks(read, chunks=cube.data.chunks, meta=np.empty((0, 0, 0), dtype))
    attrs = {key: value for key, value in cube.attrs.items() if key != "decoded_with"}
    undecoded = cube.copy(data=stored)
    undecoded.attrs = attrs | _packing(source.decoding, dtype)
    return undecoded


def _read_stored(source: DecodedArray, block_info: Any = None) -> Array:
    """Read one chunk of stored numbers, at the place that dask's ``block_info`` gives."""
    rows, columns, bands = (slice(*ends) for ends in block_info[None]["array-location"])
    with reading(source.files[0]):
        block = source.store.read((rows, columns, bands))
    return block.astype(block.dtype.newbyteorder("="), copy=False)


def _packing(decoding: Decoding, dtype: np.dtype[Any]) -> dict[str, Any]:
    """Return a decoding as CF's attributes; a scale for each band gets rioxarray's names."""
    attrs: dict[str, Any] = {}
    gain = np.divide(decoding.gain, decoding.divisor)
    for term, neutral, one, each in (
        (np.ravel(gain), 1, "scale_factor", "scales"),
        (np.ravel(decoding.offset), 0, "add_offset", "offsets"),
    ):
        if np.ptp(term):
            attrs[each] = tuple(term.tolist())
        elif term[0] != neutral:
            attrs[one] = float(term[0])
    if decoding.fills:
        attrs["_FillValue"] = decoding.fills[0]
    if len(decoding.fills) > 1:
        attrs["missing_value"] = list(decoding.fills[1:])
    limits = zip(("valid_min", "valid_max"), decoding.valid, strict=True)
    # The stored type marks them as packed numbers. A limit beyond that type excludes nothing.
    info = np.iinfo(dtype) if dtype.kind in "iu" else np.finfo(np.result_type(dtype, np.float16))
    return attrs | {name: dtype.type(end) for name, end in limits if info.min < end < info.max}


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
        # xarray's own. It sets these to False for ``decode_cf=False``.
        "mask_and_scale",
        "decode_times",
        "decode_timedelta",
        "use_cftime",
        "concat_characters",
        "decode_coords",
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
        mask_and_scale: bool | Mapping[str, bool] = True,
        decode_times: Any = None,
        decode_timedelta: Any = None,
        use_cftime: Any = None,
        concat_characters: Any = None,
        decode_coords: Any = None,
    ) -> xr.Dataset:
        """Open a file; ``mask_and_scale=False`` gives the stored numbers, with CF's attributes.

        xarray's other keywords change nothing: a cube has no times or characters to decode, and its
        labels are always coordinates.
        """
        cube = open_cube(
            filename_or_obj,
            variable=variable,
            pixel_order=pixel_order,
            wavelengths=wavelengths,
            axes=axes,
        )
        if isinstance(mask_and_scale, Mapping):
            mask_and_scale = mask_and_scale.get("cube", True)
        if not mask_and_scale:
            cube = _undecoded(cube)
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
