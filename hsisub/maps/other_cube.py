"""Checking that a cube which was not surveyed can be mapped with a model.

The check reads the few strips of rows that the cube's grader is learnt from, and so happens when an
image is computed. It happens at once if the file itself flags a band that the model uses.
"""

from __future__ import annotations

import dask
import numpy as np
import xarray as xr
from dask.delayed import Delayed

from hsisub._types import Floats, Integers
from hsisub.engine.blocks import take_bands
from hsisub.engine.threads import compute
from hsisub.materials.libraries.placement import brightest_pixels, units_factor
from hsisub.model import Model
from hsisub.preprocessing.bands import named_bands
from hsisub.preprocessing.faults.grading import QualityGrader
from hsisub.preprocessing.passes.probe import probe_strips
from hsisub_readers.errors import warn

#: A band is constant only if this many different pixels have one value in it; fewer may by chance.
MIN_PIXELS_FOR_CONSTANT = 30


def checked(grader: Delayed, model: Model, cube: xr.DataArray, bands: Integers) -> Delayed:
    """Return `grader`, such that computing it also checks the cube's `bands`."""
    label = str(cube.encoding.get("source") or "The cube")
    facts = (bands, cube["band"].values[bands], brightest_pixels(model.moments), label)
    strips = probe_strips(cube.data)
    flagged = bands[~cube["good_band"].values[bands].astype(bool)]
    if not len(flagged) or model.options.get("keep_flagged"):
        return dask.delayed(_check_then_pass, pure=True)(grader, strips, *facts)
    _check(list(compute(*strips)), *facts)
    warn(
        f"{label}: the file flags {named_bands(cube['band'].values[flagged])} as bad, but "
        "the model uses them. To leave them out, analyse this cube anew."
    )
    return grader


def _check_then_pass(
    grader: QualityGrader,
    strips: list[Floats],
    bands: Integers,
    numbers: Integers,
    level: float,
    label: str,
) -> QualityGrader:
    _check(strips, bands, numbers, level, label)
    return grader


def _check(
    strips: list[Floats], bands: Integers, numbers: Integers, level: float, label: str
) -> None:
    """Refuse empty or constant bands, and warn if the values are far from the model's `level`."""
    pixels = np.concatenate([take_bands(strip, bands) for strip in strips])
    # Fill is missing in most bands, or has one value in all of them.
    pixels = pixels[np.isfinite(pixels).mean(axis=1) > 0.5]
    pixels = pixels[np.nanmax(pixels, axis=1) > np.nanmin(pixels, axis=1)]
    if not len(pixels):
        return
    is_dead = np.isnan(pixels).all(axis=0)
    if len(np.unique(np.nansum(pixels, axis=1))) >= MIN_PIXELS_FOR_CONSTANT:
        is_dead |= (pixels == pixels[0]).all(axis=0)
    if is_dead.any():
        raise ValueError(
            f"{label}: lacks bands that the model uses. It is empty or constant in "
            f"{named_bands(numbers[is_dead])}. Analyse it anew, or the first scene without those."
        )
    median_level = float(np.median(np.nanmean(np.abs(pixels), axis=1)))
    if remark := units_factor(median_level, level)[1]:
        warn(f"{label}: {remark}. Give the cube in the units of the one that was analysed.")
