"""Applying a function of spectra to every pixel of a cube, lazily and georeferenced."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr

from hsisub._types import Floats, Integers
from hsisub.preprocessing.faults.fill import Fill
from hsisub.preprocessing.passes.pixels import line_blocks, take_bands
from hsisub.preprocessing.passes.probe import probe_lines
from hsisub.preprocessing.selection import as_mask


def map_pixels(
    cube: xr.DataArray,
    function: Callable[[Floats], Floats],
    coords: Mapping[str, Any],
    *,
    bands: Integers,
    fill: Fill | None = None,
    mask: Any = None,
) -> xr.DataArray:
    """Return ``function(pixels)`` as an image, with NaN for fill and where `mask` is false.

    `function` takes float64 ``(pixel, band)`` values of `bands`. The first of `coords` names and
    labels its columns. Without `fill`, the cube's own is learnt when the image is computed.
    """
    dim, labels = next(iter(coords.items()))
    learnt = fill or dask.delayed(_learn_fill)(probe_lines(cube.data), bands)
    masks = () if mask is None else (as_mask(mask, cube),)
    data = da.map_blocks(
        _Mapper(function, bands, len(labels)),
        cube.data,
        learnt,
        *masks,
        chunks=(*cube.data.chunks[:2], (len(labels),)),
        meta=np.empty((0, 0, 0), cube.dtype),
        name=f"hsisub-{dim}-{uuid.uuid4().hex}",
    )
    grid = {name: coord for name, coord in cube.coords.items() if "band" not in coord.dims}
    image = xr.DataArray(data, dims=("y", "x", dim), coords={**grid, **coords})
    image.name = None
    kept = ("grid_mapping", "files")
    image.encoding = {key: cube.encoding[key] for key in kept if key in cube.encoding}
    return image.isel(x=0, drop=True).rename(y="pixel") if is_pixel_list(cube) else image


def is_pixel_list(cube: xr.DataArray) -> bool:
    """Say whether the cube stands for a ``(pixel, band)`` array."""
    return bool(cube.encoding.get("pixel_list"))


def band_coords(cube: xr.DataArray, bands: Integers) -> dict[str, Any]:
    """Return the coordinates of some bands, ``band`` itself first."""
    names = [name for name, coord in cube.coords.items() if coord.dims == ("band",)]
    return {str(name): cube[name].variable[bands] for name in ["band", *names]}


def _learn_fill(lines: list[Floats], bands: Integers) -> Fill:
    return Fill.learn(np.concatenate([take_bands(part, bands) for part in lines]))


@dataclass(frozen=True, eq=False)
class _Mapper:
    function: Callable[[Floats], Floats]
    bands: Integers
    size: int

    def __call__(self, chunk: Floats, fill: Fill, mask: np.ndarray | None = None) -> Floats:
        image = np.empty((*chunk.shape[:2], self.size), chunk.dtype)
        for lines in line_blocks(chunk):
            values = take_bands(chunk[lines], self.bands)
            keep = (
                fill.usable(values) if mask is None else fill.usable(values) & mask[lines].ravel()
            )
            rows = image[lines].reshape(len(values), self.size)
            if keep.all():
                rows[:] = self.function(values.astype(np.float64))
            else:
                rows[~keep] = np.nan
                rows[keep] = self.function(values[keep].astype(np.float64))
        return image
