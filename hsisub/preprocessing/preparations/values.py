"""The marks that a preparation leaves in the values of a sample of ``(pixel, band)`` spectra.

Each test is our own rule, with limits chosen by judgement. All but `crosses_zero` look for a value
that arithmetic makes exact, and that a measurement hits only by chance.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hsisub._types import Flags, Floats, Integers
from hsisub.preprocessing.passes.survey import Survey

#: Two values near 1 are the same if they differ by less than this, as after float32 arithmetic.
ROUNDING = 1e-6
#: A value is clearly on one side of zero beyond this number of noise standard deviations.
CLEAR_DEVIATIONS = 3.0
#: Spectra cross zero if the lesser side has this fraction of the sum of what lies clearly on either
#: side. Reflectance that is slightly negative over water stays far below it.
MIN_LESSER_SUM = 0.05
#: It must also have this fraction of the values, which a few wild bands do not give.
MIN_LESSER_VALUES = 0.015
#: The derivative of spectra that mostly rise has a lesser side of small values, but this many.
MANY_LESSER_VALUES = 0.05
#: The fraction of the spectra that must touch their continuum. Some touch it only at the two ends,
#: which are constant and so are dropped.
MIN_TOUCHING_PIXELS = 0.5
#: If those ends were cut off, some spectrum must touch it in this fraction of the bands. Values
#: that are clipped at 1 in the water windows are confined to fewer.
MIN_TOUCHING_BANDS = 0.25
#: A spectrum's mean or length is fixed if it varies by under this x the median band's deviation.
MAX_NORMALISED_SPREAD = 1e-3
#: The fraction of the bands that must run from exactly 0 to exactly 1. In the others, the extreme
#: pixel may be one that is masked.
MIN_STRETCHED_BANDS = 0.8
#: A sample rarely holds the extremes. The whole image is read for them only if, in
#: `MIN_SUSPECT_BANDS` of the bands, the sample's highest value is over `MIN_SUSPECT_HIGH` and its
#: lowest is under `MAX_SUSPECT_RATIO` x the highest. That spares most plain scenes the pass.
MIN_SUSPECT_BANDS = 0.9
MIN_SUSPECT_HIGH = 0.25
MAX_SUSPECT_RATIO = 0.3


def crosses_zero(sample: Floats, noise_std: Floats, *, is_smoothed: bool) -> bool:
    """Say whether the spectra lie on both sides of zero by more than their noise explains.

    Less evidence will do if the data are known to be filtered, and so may be derivatives.
    """
    deviations = sample / noise_std
    sides = [np.maximum(sign * deviations - CLEAR_DEVIATIONS, 0) for sign in (1, -1)]
    lesser, greater = sorted(sides, key=np.sum)
    lesser_values = np.mean(lesser > 0)
    if is_smoothed and lesser_values > MANY_LESSER_VALUES:
        return True
    is_large = lesser.sum() > MIN_LESSER_SUM * (lesser.sum() + greater.sum())
    return bool(is_large and lesser_values > MIN_LESSER_VALUES)


def is_continuum_removed(sample: Floats, *, has_constant_ends: bool) -> bool:
    """Say whether most spectra touch one ceiling, as they do once divided by their convex hull.

    The ceiling is 1. The hull passes through both ends of a spectrum, so if the cube
    `has_constant_ends` it may also be a scaled 1, or the floor of 0 that band depths have.
    """
    highest, lowest = sample.max(), sample.min()
    levels = [highest] if has_constant_ends or abs(highest - 1) < ROUNDING else []
    if has_constant_ends and abs(lowest) < ROUNDING and not (sample == sample.round()).all():
        levels.append(0)  # but not for counts, which are often 0
    for level in levels:
        touches = np.abs(sample - level) <= ROUNDING * abs(highest)
        is_common = np.mean(touches.sum(axis=1) > 1) > MIN_TOUCHING_PIXELS
        if is_common and (has_constant_ends or touches.any(axis=0).mean() > MIN_TOUCHING_BANDS):
            return True
    return False


def is_normalised(sample: Floats) -> bool:
    """Say whether all spectra have the same mean, the same length, or a highest value of 1."""
    means, lengths = sample.mean(axis=1), np.sqrt(np.square(sample).mean(axis=1))
    limit = MAX_NORMALISED_SPREAD * np.median(sample.std(axis=0))
    return bool(min(means.std(), lengths.std()) < limit or _equals(sample.max(axis=1), 1).all())


def is_stretched(sample: Floats, scene: Survey) -> bool:
    """Say whether each band of the scene was scaled to run from 0 to 1."""
    if not _is_within_range(sample):
        return False
    largest_sample = sample if scene.patches is None else scene.patches.values
    lowest, highest = largest_sample.min(axis=0), largest_sample.max(axis=0)
    is_suspect = (highest > MIN_SUSPECT_HIGH) & (lowest < MAX_SUSPECT_RATIO * highest)
    if is_suspect.mean() < MIN_SUSPECT_BANDS or not _is_within_range(np.array([lowest, highest])):
        return False
    # The scaling saw every pixel, the faulty and the unsampled ones too.
    everything = replace(scene.pixels, faults=None, keep_fraction=1.0)
    lowest, highest = everything.reduce(_extremes, _merge_extremes, "Range of the bands")
    return bool(np.mean(_equals(lowest, 0) & _equals(highest, 1)) > MIN_STRETCHED_BANDS)


def _is_within_range(values: Floats) -> bool:
    return bool(values.min() > -ROUNDING and values.max() < 1 + ROUNDING)


def _equals(values: Floats, level: float) -> Flags:
    return np.abs(values - level) < ROUNDING


def _extremes(indices: Integers, values: Floats) -> Floats:
    """Return a block's lowest and highest value in each band, as two rows."""
    return np.array([values.min(axis=0, initial=1), values.max(axis=0, initial=0)])


def _merge_extremes(first: Floats, second: Floats) -> Floats:
    return np.array([np.minimum(first[0], second[0]), np.maximum(first[1], second[1])])
