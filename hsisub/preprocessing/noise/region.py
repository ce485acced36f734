"""The noise of a uniform part of the scene, for ``noise_region=``.

In: a surveyed scene, and the part as a region or a mask. Out: a `Noise` on the scene's bands. The
part is treated as a dark frame is (`samples`), or with ``noise="spatial"`` as ENVI's MNF treats a
subset (`spatial`). The limits were chosen by judgement.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from hsisub.engine.threads import compute
from hsisub.preprocessing.masks import as_mask
from hsisub.preprocessing.moments import Moments
from hsisub.preprocessing.noise.models import fit_noise
from hsisub.preprocessing.noise.samples import best_whitener, within_columns
from hsisub.preprocessing.noise.spatial import spatial_noise
from hsisub.preprocessing.passes.survey import Survey, survey
from hsisub.preprocessing.polygon_sources import is_polygons
from hsisub.preprocessing.selection import PixelSelection
from hsisub.preprocessing.whitening import SIGNAL_THRESHOLD, Noise, Spectrum

#: From ``n`` pixels a band's variance is known to ``sqrt(2 / n)`` of itself. With fewer than this,
#: some of 200 bands get half their true variance, and their noise passes for signal.
MIN_PIXELS = 100
#: Pairs of neighbours that ``noise="spatial"`` needs: those of a square of `MIN_PIXELS`.
MIN_PAIRS = 90
#: A part is said not to be uniform if its median band's standard deviation is over this multiple of
#: the noise that is fitted to the whole scene.
MAX_UNIFORM_RATIO = 2.0
#: It is said to be too quiet if it gives over this multiple of the dimension that the fit gives.
MAX_DIMENSION_RATIO = 2
#: A lower dimension is compared as if it were this, since a few more components mean little.
MIN_COMPARED_DIMENSION = 3


def check_region_model(noise: Any) -> None:
    """Refuse a ``noise=`` that would leave ``noise_region=`` unused."""
    if not (isinstance(noise, str) and noise in ("auto", "spatial")):
        given = f"noise={noise!r}" if isinstance(noise, str | int | float) else "noise="
        raise ValueError(
            f"{given} and noise_region= both say what the noise is. Leave one of them out, or use "
            'noise="spatial" for the differences between neighbours in that region.'
        )


def is_rectangle(part: Any) -> bool:
    """Tell rows and columns, each as a slice or a pair, from a mask.

    Examples
    --------
    >>> is_rectangle(((0, 20), slice(5, None))), is_rectangle("lake.tif")
    (True, False)
    """
    is_pair = isinstance(part, tuple | list) and len(part) == 2
    return is_pair and all(
        isinstance(each, slice) or (isinstance(each, tuple | list | range) and len(each) == 2)
        for each in part
    )


def select_region(cube: xr.DataArray, part: Any, exclude: Any) -> PixelSelection:
    """Check the part against the cube, before any of its pixels is read."""
    region = part if is_rectangle(part) else None
    if region is None and isinstance(part, tuple) and not is_polygons(part):
        raise ValueError(
            "Give noise_region as ((first row, end row), (first column, end column)), or as a mask."
        )
    try:
        selection = PixelSelection.of(cube, region=region, exclude=exclude)
    except ValueError as error:
        raise ValueError(f"noise_region cannot be used. {error}") from error
    if region is None:
        mask = as_mask(part, cube, "noise_region")
        selection = replace(selection, mask=mask if exclude is None else mask & selection.mask)
    if selection.mask is None:
        _check_size(selection.size)
        return selection
    # Only the rectangle around a mask is read.
    is_set = selection.crop(selection.mask)[..., 0]
    by_row, by_column = compute(is_set.sum(axis=1), is_set.sum(axis=0))
    _check_size(int(by_row.sum()))
    rows, columns = np.flatnonzero(by_row), np.flatnonzero(by_column)
    return replace(
        selection,
        rows=selection.rows[rows[0] : rows[-1] + 1],
        columns=selection.columns[columns[0] : columns[-1] + 1],
    )


def region_noise(scene: Survey, selection: PixelSelection, kind: str) -> Noise:
    """Return the noise of the selected part, on the bands that the scene uses."""
    try:
        part = survey(scene.cube, scene.bands, selection, screen=scene.pixels.faults is not None)
    except ValueError as error:
        raise ValueError(f"noise_region cannot be used. {error}") from error
    _check_size(part.moments.n_pixels)
    if (lost := np.setdiff1d(scene.bands.used, part.bands.used)).size:
        raise ValueError(
            f"Band {lost[0] + 1} is empty, constant, clipped or a copy within noise_region, so its "
            "noise is unknown. Choose another region, or drop the band."
        )
    try:
        if kind == "spatial":
            noise = spatial_noise(part.pixels, min_pairs=MIN_PAIRS)
        else:
            noise = Noise("region", best_whitener(within_columns(part.moments, part.pixels)))
    except np.linalg.LinAlgError:
        raise ValueError(
            "noise_region has no noise in some combinations of bands, as after smoothing or "
            "denoising. Leave it out, or analyse the cube as it was before that step."
        ) from None
    return replace(noise, warnings=_doubts(noise, scene.moments))


def _check_size(n_pixels: int) -> None:
    if n_pixels < MIN_PIXELS:
        raise ValueError(
            f"noise_region is too small: it has {n_pixels} usable pixels, and the noise needs at "
            f"least {MIN_PIXELS}. Give a larger uniform area, or several as one mask."
        )


def _doubts(noise: Noise, scene: Moments) -> tuple[str, ...]:
    """Warn if the part's noise is far from that which is fitted to the whole scene."""
    fitted = fit_noise(scene)
    ratio = np.median(noise.std / fitted.std)
    if ratio > MAX_UNIFORM_RATIO:
        return (
            f"noise_region is not uniform: it varies {ratio:.2g} times as much as the noise that "
            'noise="auto" finds. What varies there is taken as noise, which can hide materials. '
            "Choose a more uniform area, or leave noise_region out.",
        )
    own, usual = (
        Spectrum.of(scene, each).count_above(SIGNAL_THRESHOLD) for each in (noise, fitted)
    )
    if own > MAX_DIMENSION_RATIO * max(usual, MIN_COMPARED_DIMENSION):
        return (
            f"The rest of the scene is noisier than noise_region, so {own} components pass for "
            f'signal where noise="auto" finds {usual}. Noise grows with brightness: choose an area '
            "as bright as the scene, or leave noise_region out.",
        )
    return ()
