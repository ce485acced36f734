"""Which preparations a scene has been through.

In: the moments and the noise and, if there is one, the survey with its sample of pixels. Out: the
`Preparation` of each kind that was found. The rules are our own, and their limits were chosen by
judgement. ``benchmarks/prepared.py`` tries them on plain and prepared scenes.
"""

from __future__ import annotations

import numpy as np

from hsisub._types import Floats
from hsisub.preprocessing.bands import Bands
from hsisub.preprocessing.moments import Moments
from hsisub.preprocessing.passes.survey import Survey
from hsisub.preprocessing.preparations import kinds, values
from hsisub.preprocessing.preparations.components import are_components
from hsisub.preprocessing.preparations.filters import is_smoothed
from hsisub.preprocessing.preparations.kinds import Preparation
from hsisub.preprocessing.whitening import Noise

#: Sampled pixels whose values are tested. The marks are in nearly every pixel.
TESTED_PIXELS = 1024
#: With fewer bands, plain spectra show the marks by chance.
MIN_BANDS = 8
#: Bands are centred if the median |mean| / standard deviation is under this. It is not 0, since
#: faulty or masked pixels are left out afterwards.
MAX_CENTRED_MEAN = 0.1
#: Standard deviations count as 1 if `MIN_UNIT_BANDS` of them are within this of it.
UNIT_TOLERANCE = 0.1
MIN_UNIT_BANDS = 0.8
#: Differences give white noise a correlation of -0.5 between neighbours. A median under this is
#: taken as their mark; a sensor's is positive.
MAX_DIFFERENCED_CORRELATION = -0.3
#: Spectra that cross zero are derivatives if their mean is rough: |its differences| / |mean| is
#: over this. Six real scenes give 0.5 to 1.6 when differenced, and under 0.4 when one of their
#: pixels is subtracted.
MIN_ROUGHNESS = 0.45


def recognise(
    moments: Moments, noise: Noise, sample: Floats | None = None, scene: Survey | None = None
) -> list[Preparation]:
    """Return the preparations that were found, those that do most harm first.

    Without a `sample` of `TESTED_PIXELS` spectra, those that only the values show are missed.
    Scaling to 0-1 also needs the `scene`.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> pixels = rng.uniform(size=(900, 1)) * np.arange(1, 21) + rng.normal(0, 0.1, (900, 20))
    >>> noise = Noise.from_std(np.full(20, 0.1))
    >>> recognise(Moments.of(pixels), noise)
    []
    >>> recognise(Moments.of(pixels - pixels.mean(axis=0)), noise)[0].finding
    'The bands are centred on zero'
    """
    if are_components(moments):
        return [kinds.REDUCED]
    if moments.n_bands < MIN_BANDS:
        return []
    by_pixel = None if sample is None else _by_pixel(sample, scene)
    by_band = _by_band(moments, noise, scene, sample)
    # Data without noise lack most frequencies, whether or not they were filtered.
    is_smooth = noise.kind != "noise-free" and is_smoothed(moments)
    crosses_zero = (
        sample is not None
        and by_band not in (kinds.STANDARDISED, kinds.CENTRED)  # whose warnings say as much
        and values.crosses_zero(sample, noise.std, is_smoothed=is_smooth)
    )
    # SNV makes any spectrum cross zero, and so says nothing of a derivative.
    may_be_derivative = crosses_zero and not by_pixel
    if (may_be_derivative and (is_smooth or _is_rough(moments.mean))) or _is_differenced(noise):
        found = [kinds.DIFFERENTIATED, by_pixel, by_band]
    else:
        smoothed = kinds.SMOOTHED if is_smooth else None
        found = [smoothed, by_pixel, by_band, kinds.OFFSET if crosses_zero else None]
    return [each for each in found if each]


def _is_rough(mean: Floats) -> bool:
    return bool(np.linalg.norm(np.diff(mean)) > MIN_ROUGHNESS * np.linalg.norm(mean))


def _is_differenced(noise: Noise) -> bool:
    """Say whether the fitted noises of adjacent bands are opposed, as those of differences are."""
    if noise.kind != "correlated":
        return False
    rows, std = noise.unwhitener, noise.std  # covariance = rows @ rows.T
    correlations = np.vecdot(rows[1:], rows[:-1]) / (std[1:] * std[:-1])
    return bool(np.median(correlations) < MAX_DIFFERENCED_CORRELATION)


def _by_pixel(sample: Floats, scene: Survey | None) -> Preparation | None:
    """Recognise what divides each spectrum by something of its own."""
    has_constant_ends = scene is not None and _has_constant_ends(scene.bands)
    if values.is_continuum_removed(sample, has_constant_ends=has_constant_ends):
        return kinds.CONTINUUM_REMOVED
    return kinds.NORMALISED if values.is_normalised(sample) else None


def _has_constant_ends(bands: Bands) -> bool:
    """Say whether just the end bands are constant; longer runs are unused parts of a detector."""
    constant = set(bands.dropped.get("constant", ()))
    return {0, bands.total - 1} <= constant and not {1, bands.total - 2} <= constant


def _by_band(
    moments: Moments, noise: Noise, scene: Survey | None, sample: Floats | None
) -> Preparation | None:
    """Recognise what shifts or scales each band."""
    std = np.sqrt(np.diag(moments.scatter) / moments.n_pixels)
    if np.median(np.abs(moments.mean) / std) < MAX_CENTRED_MEAN:
        return kinds.STANDARDISED if _are_ones(std) else kinds.CENTRED
    if _are_ones(std):
        return kinds.RESCALED
    if scene and sample is not None and values.is_stretched(sample, scene):
        return kinds.STRETCHED
    return kinds.WHITENED if _are_ones(noise.std) else None


def _are_ones(deviations: Floats) -> bool:
    return bool(np.mean(np.abs(deviations - 1) < UNIT_TOLERANCE) > MIN_UNIT_BANDS)
