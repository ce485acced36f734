"""Putting the images of a swath on the map, when an export asks for it."""

from __future__ import annotations

import os
from pathlib import Path

import xarray as xr

from hsisub_readers import orthorectify
from hsisub_readers.cube.grid import grid_of

#: Whether to map through the cube's own lookup table, or else the path of a ``glt`` file.
MapThrough = bool | str | os.PathLike[str]


def check_mapping(through: MapThrough) -> None:
    """Refuse a missing lookup table before any pixel is read."""
    if isinstance(through, str | os.PathLike) and not Path(through).expanduser().is_file():
        raise ValueError(f"{through}: no such lookup table. Name the swath's 'glt' file.")


def mapped(image: xr.DataArray, cube: xr.DataArray, through: MapThrough) -> xr.DataArray:
    """Return an image of `cube` on the map. One that is there already stays as it is."""
    if isinstance(through, str | os.PathLike):
        return orthorectify(image, through)
    if not through or grid_of(cube).transform is not None:
        return image
    return orthorectify(image, cube)
