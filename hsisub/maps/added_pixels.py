"""Endmembers that the user points at: the spectra of single pixels."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TypeAlias

import numpy as np
import xarray as xr

from hsisub.engine.threads import compute
from hsisub.maps.view import CubeView
from hsisub.materials.spectra import Endmembers
from hsisub.preprocessing.faults.screen import Quality

#: Pixels as (row, column), from 0.
Places: TypeAlias = Iterable[tuple[int, int]]


def pixel_endmembers(view: CubeView, places: Places | None) -> Endmembers | None:
    """Read the pixels at these places as measured: denoising could remove what sets them apart."""
    pairs = as_places(places)
    if not pairs:
        return None
    check_inside(pairs, view.cube)
    height, width = view.cube.shape[:2]
    grades = view.quality().data.reshape(height, width)
    read = compute(*((view.cube.data[place], grades[place]) for place in pairs))
    for place, (_, grade) in zip(pairs, read, strict=True):
        quality = Quality(int(grade))
        if quality and quality != Quality.MASKED:
            remedy = "" if quality == Quality.NO_DATA else ", or analyse with screen_faults=False"
            raise ValueError(
                f"The pixel {place} to add is left out ({quality.label.replace('_', ' ')}). "
                f"Choose a neighbour{remedy}."
            )
    spectra = np.array([values[view.bands] for values, _ in read], dtype=np.float64)
    return Endmembers.bare(spectra, np.array([row * width + column for row, column in pairs]))


def check_inside(places: Places, cube: xr.DataArray) -> None:
    """Refuse a pixel that lies outside the cube."""
    height, width = cube.shape[:2]
    for row, column in places:
        if not (0 <= row < height and 0 <= column < width):
            raise ValueError(
                f"The pixel ({row}, {column}) to add lies outside the image. Give a row from 0 to "
                f"{height - 1} and a column from 0 to {width - 1}."
            )


def as_places(places: Places | None) -> list[tuple[int, int]]:
    """Return distinct (row, column) pairs, given a list of them or a single one.

    Examples
    --------
    >>> as_places([(3, 4), [5, 6], (3, 4)]), as_places((3, 4)), as_places(None)
    ([(3, 4), (5, 6)], [(3, 4)], [])
    """
    try:
        pairs = np.array([] if places is None else list(places))
    except (TypeError, ValueError):
        pairs = np.array([None])
    if not pairs.size:
        return []
    if pairs.dtype.kind not in "iu" or pairs.ndim > 2 or pairs.shape[-1] != 2:
        raise ValueError(
            f"add_pixels must be (row, column) pairs of whole numbers, such as [(12, 40)], "
            f"not {places!r}."
        )
    return list(dict.fromkeys((row, column) for row, column in pairs.reshape(-1, 2).tolist()))
