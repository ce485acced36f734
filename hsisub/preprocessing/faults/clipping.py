"""The ceilings at which a detector, or a product's range, cuts bright pixels off.

In: distinct ``(pixel, band)`` values. Out: each band's ceiling, or NaN if it shows none.

The rule is our own. Natural values thin out towards the top, so a ceiling is a high value on which
pixels pile up. Raw counts have one ceiling for all bands, which is sought among the pixels' peaks
(their largest values over the bands). After calibration each band has its own, which is sought at
the band's maximum. Flags and spikes may lie above a ceiling, so they are set aside first.

Pixels also pile up on a value without being cut off: on 1, if each spectrum was divided by its
continuum or its maximum, and on a small number in sparse counts. Neither is a ceiling. The
thresholds were chosen by judgement, on the scenes of ``benchmarks/steadiness.py``.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hsisub._types import Flags, Floats, Integers
from hsisub.preprocessing.faults.fill import distinct_pixels, rows_of

#: Distinct pixels that must have a value for it to be a ceiling.
MIN_PILE_PIXELS = 8
#: A ceiling is at least this multiple as frequent as each of the next lower values.
MIN_PILE_RATIO = 3
#: The lower values that a ceiling of all bands is compared with. A band's own is compared with one.
N_LOWER_VALUES = 10
#: In the upper half of the sorted peaks, flags and spikes begin at the first peak for which
#: peak - previous peak > this x (peak - the scene's median value).
MAX_RELATIVE_GAP = 0.5
#: That median is taken over every 10th pixel, for speed.
MEDIAN_STRIDE = 10
#: The fraction of the pixels whose flags or spikes may lie above a ceiling. They must not
#: outnumber the pixels on it either.
MAX_FRACTION_ABOVE = 0.03
#: Data, or a band, with fewer different values than this are sparse counts, which pile up on
#: every value.
MIN_LEVELS = 24
#: Normalised spectra all reach their top. This is under 1 because a spectrum may touch its
#: continuum only in bands that were dropped.
MIN_NORMALISED_FRACTION = 0.9
#: Such a spectrum still comes within this fraction of the top.
NEAR_TOP = 0.02
#: A ceiling at a power of ten needs plateaus as evidence if it costs over this fraction of pixels.
MAX_UNDOUBTED_FRACTION = 0.1
#: Clipping leaves plateaus: at least this fraction of the values at a ceiling have a neighbouring
#: band there too. A noisy spectrum touches its continuum in single bands.
MIN_PLATEAU_FRACTION = 0.7
#: The relative error that dividing by a continuum leaves in float32.
ROUNDING = 1e-6


def ceilings_of(pixels: Floats) -> Floats:
    """Return each band's own ceiling, or else that of all bands, or else NaN.

    Examples
    --------
    >>> pixels = np.random.default_rng(0).normal([0, 10], size=(500, 2))
    >>> ceilings_of(np.minimum(pixels, [9, 11]))
    array([11., 11.])
    """
    no_ceilings = np.full(pixels.shape[1], np.nan, pixels.dtype)
    if not len(pixels):
        return no_ceilings
    peaks = pixels.max(axis=1)
    values, counts = np.unique(peaks, return_counts=True)
    is_outlier = _above_gap(values, counts, median=np.median(pixels[::MEDIAN_STRIDE]))
    common_ceilings = values[_piled_near_top(counts) & ~is_outlier]
    highest_valid = common_ceilings[0] if len(common_ceilings) else values[~is_outlier][-1]

    maxima, is_ceiling = _band_maxima(rows_of(pixels, peaks <= highest_valid))
    ceilings = np.where(is_ceiling, maxima, highest_valid if len(common_ceilings) else np.nan)
    if np.isnan(ceilings).all():
        return no_ceilings
    is_sparse = len(np.unique(pixels[::MEDIAN_STRIDE])) < MIN_LEVELS
    if is_sparse or _is_normalisation(pixels, peaks, float(highest_valid)):
        return no_ceilings
    return ceilings


def mostly_clipped(pixels: Floats) -> Flags:
    """Flag the bands that are at their ceiling in over half of the distinct pixels."""
    is_mostly_at_maximum = (pixels == pixels.max(axis=0)).mean(axis=0) > 0.5
    if not is_mostly_at_maximum.any():
        return is_mostly_at_maximum
    distinct = distinct_pixels(pixels)
    return (distinct == ceilings_of(distinct)).mean(axis=0) > 0.5


def _is_normalisation(pixels: Floats, peaks: Floats, top: float) -> bool:
    """Tell whether the spectra reach the value `top` because each was scaled to it.

    People scale to 1, 100 or 10,000, so a power of ten needs less evidence than another value.
    """
    is_round = top > 0 and abs(np.log10(top) - round(np.log10(top))) < ROUNDING
    if is_round and np.mean(peaks >= (1 - NEAR_TOP) * top) >= MIN_NORMALISED_FRACTION:
        return True
    max_fraction = MAX_UNDOUBTED_FRACTION if is_round else MIN_NORMALISED_FRACTION
    lowest_top = top - ROUNDING * abs(top)
    if np.mean(peaks >= lowest_top) <= max_fraction:
        return False
    at_top = pixels >= lowest_top
    # One saturated band makes no plateau either, so judge by the other bands.
    contacts = at_top.copy()
    contacts[:, at_top.sum(axis=0).argmax()] = False
    if contacts.any(axis=1).mean() <= max_fraction:
        return False
    padded = np.pad(at_top, ((0, 0), (1, 1)))
    has_neighbour = padded[:, :-2] | padded[:, 2:]
    return bool(has_neighbour[contacts].mean() < MIN_PLATEAU_FRACTION)


def _above_gap(values: Floats, counts: Integers, median: np.floating) -> Flags:
    """Flag the ascending peak `values`, of `counts` pixels each, from the first wide gap on."""
    follows_gap = np.diff(values, prepend=values[0]) > MAX_RELATIVE_GAP * (values - median)
    n_below = counts.cumsum() - counts
    return np.logical_or.accumulate(follows_gap & (n_below > counts.sum() / 2))


def _piled_near_top(counts: Integers) -> Flags:
    """Flag the peak values that could be a ceiling, given the pixels on each from the lowest up."""
    n_pixels = counts.sum()
    lower_counts = sliding_window_view(np.pad(counts, (N_LOWER_VALUES, 0)), N_LOWER_VALUES)[:-1]
    n_above = n_pixels - counts.cumsum()
    is_near_top = n_above <= np.minimum(counts, MAX_FRACTION_ABOVE * n_pixels)
    return _is_pile(counts, lower_counts.max(axis=1)) & is_near_top


def _band_maxima(pixels: Floats) -> tuple[Floats, Flags]:
    """Return each band's maximum, and whether pixels pile up on it."""
    maxima = pixels.max(axis=0)
    at_maximum = pixels == maxima
    next_lower = pixels.max(axis=0, where=~at_maximum, initial=pixels.min())
    is_pile = _is_pile(at_maximum.sum(axis=0), (pixels == next_lower).sum(axis=0))
    for band in np.flatnonzero(is_pile & (at_maximum.mean(axis=0) <= 0.5)):
        is_pile[band] = len(np.unique(pixels[:, band])) >= MIN_LEVELS
    return maxima, is_pile


def _is_pile(counts: Integers, lower_counts: Integers) -> Flags:
    return counts >= np.maximum(MIN_PILE_PIXELS, MIN_PILE_RATIO * lower_counts)
