"""Carrying a labelled array's own coordinates through a cube, and back to the images made of it.

A cube's dimensions are always ``(y, x, band)``. A list of pixels that was made by xarray's
``stack`` has a MultiIndex, whose levels are mostly called y and x too. On the cube each level is
therefore a plain coordinate with the prefix `_LEVEL`, and `restacked` makes the index again.
"""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr

#: Begins the name of a coordinate that stands for a level of a MultiIndex.
_LEVEL = "stacked_"
#: That coordinate's attribute, which names the stacked dimension.
_STACKED_DIM = "stacked_dimension"


def without_multi_index(array: xr.DataArray) -> xr.DataArray:
    """Return an array with the levels of any stacked dimension as plain coordinates."""
    for dim in array.dims:
        if getattr(array.indexes.get(dim), "nlevels", 1) == 1:
            continue
        names = list(array.indexes[dim].names)
        levels = {
            f"{_LEVEL}{name}": (dim, array[name].values, {**array[name].attrs, _STACKED_DIM: dim})
            for name in names
        }
        array = array.drop_vars([dim, *names]).assign_coords(levels)
    return array


def restacked(image: xr.DataArray) -> xr.DataArray:
    """Give a ``(pixel, ...)`` image the dimension and MultiIndex of its source, if that had one."""
    levels: dict[Hashable, str] = {
        name: str(name).removeprefix(_LEVEL)
        for name, coord in image.coords.items()
        if _STACKED_DIM in coord.attrs and coord.dims == ("pixel",)
    }
    if not levels:
        return image
    dim = image[next(iter(levels))].attrs[_STACKED_DIM]
    coords = {}
    for name, level in levels.items():
        attrs = {key: value for key, value in image[name].attrs.items() if key != _STACKED_DIM}
        coords[level] = (dim, image[name].values, attrs)
    plain = image.drop_vars(list(levels))
    renamed = plain if dim == "pixel" else plain.rename(pixel=dim)
    return renamed.assign_coords(coords).set_xindex(list(coords))
