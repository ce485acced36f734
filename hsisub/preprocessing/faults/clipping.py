"""The values at which a detector, or a product's range, cuts bright pixels off."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hsisub._types import Flags, Floats
from hsisub.preprocessing.faults.fill import distinct_pixels, rows_of

#: A ceiling is a peak value that this many distinct pixels reach, and this many times as many
#: as reach any of so many next ones. Natural values thin out towards the top.
LEAST_PILE, PILE_RATIO, NEXT_VALUES = 8, 3, 10
#: Values that leave the rest by this share of their height above the median are flags.
MOST_GAP = 0.5
#: The share of the pixels whose other faults may lie above a ceiling.
MOST_ABOVE = 0.03


def ceilings_of(pixels: Floats) -> Floats:
    """Return each band's ceiling, or NaN, from distinct ``(pixel, band)`` values.

    Raw counts share one ceiling; after calibration each band has its own.

    Examples
    --------
    >>> pixels = np.random.default_rng(0).normal([0, 10], size=(500, 2))
    >>> ceilings_of(np.minimum(pixels, [9, 11]))
    array([11., 11.])
    """
    if not len(pixels):
        return np.full(pixels.shape[1], np.nan, pixels.dtype)
    peaks = pixels.max(axis=1)
    values, counts = np.unique(peaks, return_counts=True)
    # Flags and spikes lie above the ceiling, so it need not be the largest value.
    is_apart = np.diff(values, prepend=values[0]) > MOST_GAP * (values - np.median(pixels[::10]))
    is_stray = np.logical_or.accumulate(is_apart & (counts.cumsum() - counts > len(peaks) / 2))
    before = sliding_window_view(np.pad(counts, (NEXT_VALUES, 0)), NEXT_VALUES)[:-1].max(axis=1)
    is_pile = counts >= np.maximum(LEAST_PILE, PILE_RATIO * before)
    is_top = len(peaks) - counts.cumsum() <= np.minimum(counts, MOST_ABOVE * len(peaks))
    shared = values[is_pile & is_top & ~is_stray]
    highest = shared[0] if len(shared) else values[~is_stray][-1]

    sound = rows_of(pixels, peaks <= highest)
    top = sound.max(axis=0)
    at_top = sound == top
    below = sound.max(axis=0, where=~at_top, initial=sound.min())
    least = np.maximum(LEAST_PILE, PILE_RATIO * (sound == below).sum(axis=0))
    return np.where(at_top.sum(axis=0) >= least, top, highest if len(shared) else np.nan)


def mostly_clipped(pixels: Floats) -> Flags:
    """Flag the bands that are at their ceiling in over half of the distinct pixels."""
    suspect = (pixels == pixels.max(axis=0)).mean(axis=0) > 0.5
    if not suspect.any():
        return suspect
    distinct = distinct_pixels(pixels)
    return (distinct == ceilings_of(distinct)).mean(axis=0) > 0.5
