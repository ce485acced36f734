"""Applying a function of spectra to every pixel of a cube, lazily and georeferenced."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr
from dask.delayed import Delayed
from numpy.typing import DTypeLike

from hsisub._types import Flags, Floats, Integers
from hsisub.preprocessing.faults.kinds import Quality
from hsisub.preprocessing.faults.sieve import Sieve
from hsisub.preprocessing.masks import as_mask
from hsisub.preprocessing.passes.pixels import line_blocks, take_bands
from hsisub.preprocessing.passes.probe import probe_lines


def map_pixels(
    cube: xr.DataArray,
    function: Callable[[Floats], Floats],
    coords: Mapping[str, Any],
    *,
    bands: Integers,
    sieve: Sieve | Delayed | None = None,
    mask: Any = None,
) -> xr.DataArray:
    """Return ``function(pixels)`` as an image, with NaN for all but sound pixels under `mask`.

    `function` takes float64 ``(pixel, band)`` values of `bands`. The first of `coords` names and
    labels its columns. Without `sieve`, the cube's fill is learnt when the image is computed.
    """
    size = len(next(iter(coords.values())))
    return _image(cube, partial(_apply, function, size), cube.dtype, coords, bands, sieve, mask)


def map_quality(
    cube: xr.DataArray, *, bands: Integers, sieve: Sieve | Delayed | None = None, mask: Any = None
) -> xr.DataArray:
    """Return the image of each pixel's `Quality`; the arguments are those of `map_pixels`."""
    image = _image(cube, _quality, np.uint8, {"layer": [0]}, bands, sieve, mask)
    return image.isel(layer=0, drop=True).assign_attrs(
        flag_masks=np.array(list(Quality), np.uint8),
        flag_meanings=" ".join(kind.label for kind in Quality),
    )


def lazy_sieve(cube: xr.DataArray, bands: Integers, *, screen: bool) -> Delayed:
    """Return the cube's `Sieve`, to be learnt from a few lines when an image is computed."""
    return dask.delayed(_learn, pure=True)(probe_lines(cube.data), bands, screen)


def is_pixel_list(cube: xr.DataArray) -> bool:
    """Say whether the cube stands for a ``(pixel, band)`` array."""
    return bool(cube.encoding.get("pixel_list"))


def band_coords(cube: xr.DataArray, bands: Integers) -> dict[str, Any]:
    """Return the coordinates of some bands, ``band`` itself first."""
    names = [name for name, coord in cube.coords.items() if coord.dims == ("band",)]
    return {str(name): cube[name].variable[bands] for name in ["band", *names]}


def _learn(lines: list[Floats], bands: Integers, screen: bool) -> Sieve:
    return Sieve.learn(np.concatenate([take_bands(part, bands) for part in lines]), screen=screen)


def _image(
    cube: xr.DataArray,
    render: Callable[[Floats, Integers], np.ndarray],
    dtype: DTypeLike,
    coords: Mapping[str, Any],
    bands: Integers,
    sieve: Sieve | Delayed | None,
    mask: Any,
) -> xr.DataArray:
    dim, labels = next(iter(coords.items()))
    tops, lefts = (np.cumsum((0, *sizes)) for sizes in cube.data.chunks[:2])
    data = da.map_blocks(
        _Mapper(render, bands, len(labels), dtype, tops, lefts),
        cube.data,
        lazy_sieve(cube, bands, screen=False) if sieve is None else sieve,
        *(() if mask is None else (as_mask(mask, cube),)),
        chunks=(*cube.data.chunks[:2], (len(labels),)),
        meta=np.empty((0, 0, 0), dtype),
        name=f"hsisub-{dim}-{uuid.uuid4().hex}",
    )
    grid = {name: coord for name, coord in cube.coords.items() if "band" not in coord.dims}
    image = xr.DataArray(data, dims=("y", "x", dim), coords={**grid, **coords})
    image.name = None
    kept = ("grid_mapping", "files")
    image.encoding = {key: cube.encoding[key] for key in kept if key in cube.encoding}
    return image.isel(x=0, drop=True).rename(y="pixel") if is_pixel_list(cube) else image


@dataclass(frozen=True, eq=False)
class _Mapper:
    render: Callable[[Floats, Integers], np.ndarray]
    bands: Integers
    size: int
    dtype: DTypeLike
    tops: Integers
    lefts: Integers

    def __call__(
        self,
        chunk: Floats,
        sieve: Sieve,
        mask: Flags | None = None,
        block_id: tuple[int, ...] = (0, 0),
    ) -> np.ndarray:
        image = np.empty((*chunk.shape[:2], self.size), self.dtype)
        starts = (self.tops[block_id[0]] + np.arange(len(chunk))) * self.lefts[-1]
        columns = self.lefts[block_id[1]] + np.arange(chunk.shape[1])
        for lines in line_blocks(chunk):
            values = take_bands(chunk[lines], self.bands)
            quality = sieve.quality(np.add.outer(starts[lines], columns).ravel(), values)
            if mask is not None:
                quality[~mask[lines].ravel() & (quality != Quality.NO_DATA)] = Quality.MASKED
            image[lines].reshape(len(values), self.size)[:] = self.render(values, quality)
        return image


def _apply(
    function: Callable[[Floats], Floats], size: int, values: Floats, quality: Integers
) -> Floats:
    if not quality.any():
        return function(values.astype(np.float64))
    rows = np.full((len(values), size), np.nan)
    rows[quality == 0] = function(values[quality == 0].astype(np.float64))
    return rows


def _quality(values: Floats, quality: Integers) -> Integers:
    return quality[:, None]
