"""The few bands that would cost many pixels, and so go instead of those pixels.

In: which ``(pixel, band)`` values of a sample are unusable, for any cause. Out: the bands to drop.

A pixel is left out if one of its bands is unusable. A band that saturates over bright ground would
so remove whole materials, while its neighbours say nearly all that it does. The rule is our own:
rank the bands by their unusable values, and drop the first ``k`` for the largest positive

    fraction of the pixels that this saves  -  BAND_PRICE x k / bands

The thresholds were chosen by judgement, on the scenes of ``benchmarks/steadiness.py``.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hsisub._types import Flags, Floats, Integers
from hsisub.preprocessing.faults.clipping import MIN_LEVELS

#: To give up 1 % of the bands must save 3 % of the pixels. Scattered faults and dead detector
#: elements stay under that, since each of their bands saves few pixels.
BAND_PRICE = 3.0
#: No band is dropped to save a smaller fraction of the pixels.
MIN_SAVED_FRACTION = 0.03
#: Nor to save fewer pixels than this, which a small sample may hold by chance.
MIN_SAVED_PIXELS = 20
#: Broken lines that are set aside. The sample may have only eight lines, the image's first and
#: last among them, so that one broken line would pass for an eighth of the scene.
MAX_BROKEN_LINES = 2
#: The fraction of such a line's pixels that are unusable.
MIN_BROKEN_FRACTION = 0.9
#: Pixels, at least, in which common flags are sought; more would only take longer.
N_SEARCHED_PIXELS = 1024
#: A flag lies apart from a band's other values by more than the nearest quarter of them spans.
NEAREST_FRACTION = 0.25
#: It also lies apart by more than this many counts, or steps between values, unlike a count of 0.
MIN_GAP_STEPS = 8


class Trade(NamedTuple):
    """Which bands to drop, and the fraction of the pixels that this saves."""

    bands: Flags
    saved_fraction: float


def costly_bands(is_unusable: Flags, lines: Integers) -> Trade:
    """Choose the bands to drop, from ``(pixel, band)`` flags and each pixel's line.

    Examples
    --------
    >>> is_unusable = np.zeros((100, 50), bool)
    >>> is_unusable[:40, 7] = is_unusable[99, 20] = True
    >>> trade = costly_bands(is_unusable, lines=np.zeros(100, int))
    >>> np.flatnonzero(trade.bands), trade.saved_fraction
    (array([7]), 0.4)
    """
    n_bands = is_unusable.shape[1]
    no_trade = Trade(np.zeros(n_bands, bool), 0.0)
    is_lost = np.asarray(is_unusable.any(axis=1))
    if is_lost.sum() < MIN_SAVED_PIXELS:
        return no_trade
    is_counted = ~np.isin(lines, _broken_lines(is_lost, lines))
    lost = is_unusable[is_lost & is_counted]
    ranks = np.argsort(np.argsort(-lost.sum(axis=0), kind="stable"))
    # A pixel is saved once the last of its unusable bands goes. Entry k is for k bands dropped.
    n_bands_needed = n_bands - lost[:, np.argsort(-ranks)].argmax(axis=1)
    n_saved = np.bincount(n_bands_needed, minlength=n_bands + 1).cumsum()
    saved_fractions = n_saved / max(is_counted.sum(), 1)
    k = np.argmax(saved_fractions - BAND_PRICE * np.arange(n_bands + 1) / n_bands)
    if n_saved[k] < MIN_SAVED_PIXELS or saved_fractions[k] < MIN_SAVED_FRACTION:
        return no_trade
    return Trade(ranks < k, float(saved_fractions[k]))


def common_flags(pixels: Floats, gain: float) -> Flags:
    """Flag the ``(pixel, band)`` values that many pixels share, apart from the rest of their band.

    The screen cannot find a flag that is so common, since it takes that band for a noisy one.
    `gain` is what one count adds to a value, or 0 if that is not known.
    """
    is_flag = np.zeros(pixels.shape, bool)
    some = pixels[:: max(len(pixels) // N_SEARCHED_PIXELS, 1)]
    for extremes in (some.min(axis=0), some.max(axis=0)):
        n_at_extreme = np.count_nonzero(some == extremes, axis=0)
        # Half of what is worth a band, since `some` are few. One pixel is always at the extreme.
        for band in np.flatnonzero(n_at_extreme > max(MIN_SAVED_FRACTION * len(some) / 2, 1)):
            at_extreme = pixels[:, band] == extremes[band]
            others = pixels[~at_extreme, band].astype(np.float64)
            levels = np.unique(others)
            if len(levels) < MIN_LEVELS:
                continue
            distances = np.abs(others - extremes[band])
            gap = distances.min()
            nearest_span = np.quantile(distances, NEAREST_FRACTION) - gap
            step = max(np.median(np.diff(levels)), gain)
            if gap > max(nearest_span, MIN_GAP_STEPS * step):
                is_flag[:, band] |= at_extreme
    return is_flag


def _broken_lines(is_lost: Flags, lines: Integers) -> Integers:
    """Return the lines that are lost nearly whole, if there are few such lines."""
    numbers, line_of, sizes = np.unique(lines, return_inverse=True, return_counts=True)
    broken = numbers[np.bincount(line_of, is_lost) >= MIN_BROKEN_FRACTION * sizes]
    return broken if len(broken) <= min(MAX_BROKEN_LINES, len(numbers) // 2) else broken[:0]
