"""A mask that is an image, read by the same rules as a cube.

In: an array, a DataArray, a Dataset or an image file. Out: a `MaskImage`, which
`hsisub.preprocessing.masks` lays on the cube's grid.
"""

from __future__ import annotations

import os
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from hsisub_readers import as_cube, open_cube
from hsisub_readers.conventions.attributes import fills_of
from hsisub_readers.conventions.axes import role_of
from hsisub_readers.conventions.cf_conventions import is_time, several_images
from hsisub_readers.cube.grid import Grid, from_corners, grid_of
from hsisub_readers.cube.pixel_labels import restacked
from hsisub_readers.errors import collect_warnings
from hsisub_readers.storage.lazy import source_of

#: Attributes that a mask inherits from the band that it was computed from, and that would move its
#: zero.
_SCALE_KEYS = ("scale_factor", "add_offset", "scales", "offsets")


@dataclass(frozen=True, eq=False)
class MaskImage:
    """A mask's values, with NaN for no data, and its labels."""

    #: ``(y, x, layer)`` if the mask has labels; otherwise in whatever shape it was given.
    values: da.Array
    grid: Grid = field(default_factory=Grid)
    #: The names of the layers, if they have any.
    layers: list[str] = field(default_factory=list)
    #: The values that it declares to be no data.
    fills: tuple[float, ...] = ()


def read_mask(mask: Any, cube: xr.DataArray, label: str) -> MaskImage:
    """Read a mask for a cube; `label` names it in messages."""
    if isinstance(mask, str | os.PathLike):
        image = open_cube(mask)
        stored = source_of(image.data)
        if image.encoding.get("pixel_list"):  # a plain (y, x) array, which opens as (y, 1, x)
            return MaskImage(image.data[:, 0])
        return _described(image, cube, stored.decoding.fills if stored else ())
    if isinstance(mask, xr.Dataset):
        mask = _layers_of(mask, label)
    if isinstance(mask, xr.DataArray):
        if cube.encoding.get("pixel_list"):
            mask = _along_pixel_list(mask, cube)
        if {"y", "x"} <= set(map(role_of, mask.dims)) and mask.dtype.kind in "biuf":
            return _from_labelled(mask, cube, label)
        mask = mask.data
    if not isinstance(mask, da.Array):
        mask = da.from_array(np.array(np.ma.filled(mask, 0)), chunks=-1, name=False)
    return MaskImage(mask)


def _layers_of(dataset: xr.Dataset, label: str) -> xr.DataArray:
    """Return the one image of a Dataset."""
    names = [name for name, array in dataset.data_vars.items() if array.ndim >= 2]
    if len(names) != 1:
        listed = ", ".join(map(str, dataset.data_vars))
        raise ValueError(f"{label} is a Dataset with the variables {listed}. Pass one of them.")
    return dataset.set_coords(dataset.data_vars.keys() - names)[names[0]]


def _along_pixel_list(mask: xr.DataArray, cube: xr.DataArray) -> xr.DataArray:
    """Match a mask to the labels of a list of pixels, stacking it as the list was if need be."""
    pixels = restacked(cube.isel(x=0, band=0, drop=True).rename(y="pixel"))
    wanted = pixels.indexes.get(pixels.dims[0])
    if wanted is not None and mask.ndim > 1 and set(mask.dims) == set(wanted.names):
        mask = mask.stack({pixels.dims[0]: wanted.names})
    return _by_labels(mask, mask.dims[0], wanted) if mask.ndim == 1 else mask


def _by_labels(mask: xr.DataArray, dim: Hashable, wanted: Any) -> xr.DataArray:
    """Return a mask at the `wanted` index along `dim`; without all those labels, as it is."""
    own = mask.indexes.get(dim)
    if own is None or wanted is None or not own.is_unique or own.equals(wanted):
        return mask
    positions = own.get_indexer(wanted)
    return mask.isel({dim: positions}) if (positions >= 0).all() else mask


def _from_labelled(mask: xr.DataArray, cube: xr.DataArray, label: str) -> MaskImage:
    """Read a DataArray whose dimensions have any of the usual names for y and x."""
    further = [dim for dim in mask.dims if role_of(dim) not in ("y", "x")]
    layers = [dim for dim in further if mask.sizes[dim] > 1]
    if (len(layers) > 1 or any(map(is_time, layers))) and (problem := several_images(mask.sizes)):
        raise ValueError(f"{label} {problem}.")
    # A comparison keeps the attributes of the values that were compared.
    is_boolean = mask.dtype == bool
    fills = () if is_boolean else fills_of(mask.attrs) or fills_of(mask.encoding)
    image = mask.squeeze([dim for dim in further if dim not in layers], drop=True)
    image = image if layers else image.drop_vars("band", errors="ignore").expand_dims("band")
    image.attrs = {
        key: value
        for key, value in mask.attrs.items()
        if key not in _SCALE_KEYS and not (is_boolean and str(key).startswith("valid_"))
    }
    image.encoding = mask.encoding
    roles = [role if (role := role_of(dim)) in ("y", "x") else "band" for dim in image.dims]
    with collect_warnings():  # they would be about wavelengths, or repeat the cube's
        opened = as_cube(image, axes=roles)
    described = _described(opened, cube, fills)
    found, target = described.grid.transform, grid_of(cube).transform
    if found and target and not (found.b or found.d or target.b or target.d):
        # A mask computed from stackstac's array may keep its corners, and lose its transform.
        is_stated = any("GeoTransform" in coord.attrs for coord in mask.coords.values())
        if not is_stated:
            return replace(described, grid=Grid(from_corners(found, target), described.grid.wkt))
    return described


def _described(image: xr.DataArray, cube: xr.DataArray, fills: tuple[float, ...]) -> MaskImage:
    """Describe a mask that was opened as a cube. Unless both have a grid, match their labels."""
    grid = grid_of(image)
    if grid.transform is None or grid_of(cube).transform is None:
        for dim in ("y", "x"):
            image = _by_labels(image, dim, cube.indexes.get(dim))
    names = image["band_name"].values.tolist() if "band_name" in image.coords else []
    return MaskImage(image.data, grid, names, fills)
