"""The one pass over a cube that gathers its moments and a random sample of its pixels."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr
from scipy import optimize

from hsisub._types import Floats, Integers, Report, silent
from hsisub.preprocessing.bands import Bands
from hsisub.preprocessing.dependence import dependent_bands
from hsisub.preprocessing.moments import Moments
from hsisub.preprocessing.passes.accumulate import Accumulator
from hsisub.preprocessing.passes.pixels import CubePixels, PixelSample
from hsisub.preprocessing.passes.probe import probe_scene
from hsisub.preprocessing.selection import PixelSelection, random_keys

#: Random pixels that the pass keeps, so that asking for this many costs no further one.
SAMPLE_PIXELS = 4096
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
    bands, selection = bands or Bands.of(cube), selection or PixelSelection.of(cube)
    _check_bands(bands)
    pixels = CubePixels(cube.data, selection, bands.used, None, seed, report=report)
    bands, fill, probe, share = probe_scene(pixels, bands)
    _check_pixels(len(probe), selection)
    _check_bands(bands)
    pixels = replace(pixels, bands=bands.used, fill=fill)
    expected = share * selection.size
    if selection.max_pixels:
        keys = pixels.draw(selection.max_pixels + 1, values=False).keys
        if len(keys) > selection.max_pixels:
            pixels, expected = replace(pixels, below=keys[-1]), selection.max_pixels

    accumulator = Accumulator.for_scene(probe, int(expected))
    below = pixels.below * 1.5 * SAMPLE_PIXELS / max(expected, 1)
    total = pixels.reduce(partial(_measure, accumulator, seed, below), _Total.merge, "Reading")
    _check_pixels(total.n_pixels, selection)
    moments = accumulator.moments(total.n_pixels, total.sums)
    if not np.isfinite(moments.scatter).all():
        raise ValueError("The values are too large to square; mask the fill or scale the data.")
    sample = total.sample(seed)

    warnings = []
    n_left_out = 0 if pixels.below < 1 else selection.size - total.n_pixels
    if n_left_out:
        causes = "no data or fill" if selection.mask is None else "masked, no data or fill"
        warnings.append(f"Left out {n_left_out:,} of {selection.size:,} pixels: {causes}.")
    if (copies := _copies(sample.values, total.n_pixels)) > 1.6:
        distinct = max(round(total.n_pixels / copies), 2)
        moments = Moments(distinct, moments.mean, moments.covariance * distinct)
        warnings.append(f"Pixels are copies of each other; only about {distinct:,} are distinct.")

    before = bands.used
    rounding = moments.n_pixels * (1e-13 * moments.mean) ** 2
    bands = bands.drop(before[np.diag(moments.scatter) <= rounding], "constant")
    _check_bands(bands)
    dependent = dependent_bands(moments.select(np.isin(before, bands.used)))
    bands = bands.drop(bands.used[dependent], "linearly dependent on others")
    _check_bands(bands)
    kept = np.isin(before, bands.used)
    sample = replace(
        sample, values=sample.values[:, kept], is_everything=len(sample.keys) == total.n_pixels
    )
    # Later passes must leave out the same pixels, so they test the bands that this one did.
    pixels = replace(pixels, drawn=sample, passed_on=None if kept.all() else np.flatnonzero(kept))
    warnings = bands.describe() + warnings
    return Survey(cube, bands, pixels, moments.select(kept), total.n_pixels, n_left_out, warnings)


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


def _copies(sample: Floats, n_pixels: int) -> float:
    """Estimate how often each spectrum occurs, from the repeats in a random sample."""
    few = np.ascontiguousarray(sample[:, :: max(sample.shape[1] // 32, 1)])
    counts = np.array(list(Counter(map(bytes, few)).values()))
    counts = counts[counts <= 64]  # a saturated patch is not resampling
    if sample.shape[1] < 8 or counts.sum() - len(counts) < 10:
        return 1.0
    drawn = len(sample) / n_pixels

    def surplus(copies: float) -> float:
        return (1 - (1 - drawn) ** copies) / (drawn * copies) - len(counts) / counts.sum()

    return float(optimize.brentq(surplus, 1, n_pixels))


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
