"""The one pass over a cube that gathers its moments and a random sample of its pixels."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from hsisub._types import Flags, Floats, Integers, Report, silent
from hsisub.preprocessing.bands import Bands
from hsisub.preprocessing.copies import discount_copies
from hsisub.preprocessing.dependence import dependent_bands
from hsisub.preprocessing.moments import Moments
from hsisub.preprocessing.passes.accumulate import Accumulator
from hsisub.preprocessing.passes.pixels import CubePixels, PixelSample
from hsisub.preprocessing.passes.probe import probe_scene
from hsisub.preprocessing.selection import PixelSelection, random_keys

#: Random pixels that the pass keeps, so that asking for this many costs no further one.
SAMPLE_PIXELS = 4096
#: The pixel count is only estimated before the pass, so it draws this many times too many.
SAMPLE_MARGIN = 1.5
#: The relative error of a float64 sum over an image; a band that varies less is constant.
SUM_ROUNDING = 1e-13
#: The least that gives a covariance with a direction left for the noise.
MIN_PIXELS, MIN_BANDS = 5, 2


@dataclass(frozen=True, eq=False)
class Survey:
    """What the pass found.

    `n_pixels` were used and `n_left_out` were masked or fill. ``moments.n_pixels`` counts the
    distinct pixels when most are copies, since copies are no further evidence.
    """

    cube: xr.DataArray
    bands: Bands
    pixels: CubePixels
    moments: Moments
    n_pixels: int
    n_left_out: int
    warnings: list[str]


def survey(
    cube: xr.DataArray,
    bands: Bands | None = None,
    selection: PixelSelection | None = None,
    *,
    seed: int = 0,
    report: Report = silent,
) -> Survey:
    """Drop the bad bands, then the incomplete pixels, and gather the moments of the rest.

    Raises
    ------
    ValueError
        If too few pixels or bands are left.
    """
    asked, selection = bands or Bands.of(cube), selection or PixelSelection.of(cube)
    _check_bands(asked)
    probe = probe_scene(
        CubePixels(cube.data, selection, asked.used, None, seed, report=report), asked
    )
    _check_pixels(len(probe.pixels), selection)
    _check_bands(probe.bands)
    usable = CubePixels(cube.data, selection, probe.bands.used, probe.fill, seed, report=report)
    pixels, expected = _subsample(usable, probe.share * selection.size)
    measured, sample = _measure_all(pixels, probe.pixels, expected)
    distinct = discount_copies(measured, sample.values)
    final = _informative_bands(probe.bands, distinct)
    kept = np.isin(probe.bands.used, final.used)

    n_pixels = measured.n_pixels
    n_left_out = 0 if pixels.below < 1 else selection.size - n_pixels
    warnings = final.describe() + _describe(selection, n_left_out, n_pixels, distinct.n_pixels)
    narrowed = _narrow(pixels, sample, kept)
    return Survey(cube, final, narrowed, distinct.select(kept), n_pixels, n_left_out, warnings)


def _subsample(pixels: CubePixels, expected: float) -> tuple[CubePixels, float]:
    """Apply ``max_pixels``; return the pixels and about how many they are."""
    if most := pixels.selection.max_pixels:
        keys = pixels.draw(most + 1, values=False).keys
        if len(keys) > most:
            return replace(pixels, below=keys[-1]), most
    return pixels, expected


def _measure_all(pixels: CubePixels, probe: Floats, expected: float) -> tuple[Moments, PixelSample]:
    """Make the pass."""
    accumulator = Accumulator.for_scene(probe, int(expected))
    below = pixels.below * SAMPLE_MARGIN * SAMPLE_PIXELS / max(expected, 1)
    measure = partial(_measure, accumulator, pixels.seed, below)
    total = pixels.reduce(measure, _Total.merge, "Reading")
    _check_pixels(total.n_pixels, pixels.selection)
    moments = accumulator.moments(total.n_pixels, total.sums)
    if not np.isfinite(moments.scatter).all():
        raise ValueError("The values are too large to square; mask the fill or scale the data.")
    sample = total.sample(pixels.seed)
    return moments, replace(sample, is_everything=len(sample.keys) == total.n_pixels)


def _informative_bands(bands: Bands, moments: Moments) -> Bands:
    """Drop the bands that the whole scene shows to be constant, or made from others."""
    rounding = moments.n_pixels * (SUM_ROUNDING * moments.mean) ** 2
    varying = bands.drop(bands.used[np.diag(moments.scatter) <= rounding], "constant")
    _check_bands(varying)
    dependent = dependent_bands(moments.select(np.isin(bands.used, varying.used)))
    independent = varying.drop(varying.used[dependent], "linearly dependent on others")
    _check_bands(independent)
    return independent


def _narrow(pixels: CubePixels, sample: PixelSample, kept: Flags) -> CubePixels:
    """Pass on only the `kept` bands, but judge fill on all: the same pixels must be left out."""
    drawn = replace(sample, values=sample.values[:, kept])
    return replace(pixels, drawn=drawn, passed_on=None if kept.all() else np.flatnonzero(kept))


def _describe(
    selection: PixelSelection, n_left_out: int, n_pixels: int, distinct: int
) -> list[str]:
    sentences = []
    if n_left_out:
        causes = "no data or fill" if selection.mask is None else "masked, no data or fill"
        sentences.append(f"Left out {n_left_out:,} of {selection.size:,} pixels: {causes}.")
    if distinct < n_pixels:
        sentences.append(f"Pixels are copies of each other; only about {distinct:,} are distinct.")
    return sentences


@dataclass(eq=False)
class _Total:
    n_pixels: int
    sums: Floats
    drawn: list[tuple[Integers, Floats]]

    def merge(self, other: _Total) -> _Total:
        return _Total(
            self.n_pixels + other.n_pixels, self.sums + other.sums, self.drawn + other.drawn
        )

    def sample(self, seed: int) -> PixelSample:
        indices, values = (np.concatenate(parts) for parts in zip(*self.drawn, strict=True))
        return PixelSample.of(indices, values, seed=seed, size=SAMPLE_PIXELS)


def _measure(
    accumulator: Accumulator, seed: int, below: float, indices: Integers, values: Floats
) -> _Total:
    rows = np.flatnonzero(random_keys(indices, seed) < below)
    return _Total(len(values), accumulator.sums(values), [(indices[rows], values[rows])])


def _check_bands(bands: Bands) -> None:
    if len(bands.used) < MIN_BANDS:
        found = f"{len(bands.used)} of {bands.total} bands can be used"
        raise ValueError(
            f"{'The cube has only one band' if bands.total == 1 else f'Only {found}'}, and a "
            f"subspace needs at least {MIN_BANDS}. {' '.join(bands.describe())}".strip()
        )


def _check_pixels(n_pixels: int, selection: PixelSelection) -> None:
    if n_pixels >= MIN_PIXELS:
        return
    if n_pixels or selection.size == 1:
        raise ValueError(
            f"Only {n_pixels} pixel{'s' * (n_pixels != 1)} can be used. At least {MIN_PIXELS} "
            "pixels are needed, and a sound answer takes several times the number of bands."
        )
    causes = "fill or no data" if selection.mask is None else "masked, fill or no data"
    raise ValueError(
        f"No valid pixel: all {selection.size:,} pixels are {causes} (NaN, constant across the "
        "bands, or one repeated spectrum). Choose a part of the scene that holds data."
    )
