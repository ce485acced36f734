"""Linear interpolation between band centres, which neither extrapolates nor bridges a gap.

A resampling is a sparse ``(target, source)`` matrix of weights. A row sums to 1, or is empty if
the source has nothing at that wavelength. The source's bands may be in any order.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.floating]

#: A step between bands is a gap if it is over `GAP_RATIO` times the median of the
#: `N_NEIGHBOURING_STEPS` around it. Two bands that were taken out make one; the uneven steps where
#: detectors overlap do not.
GAP_RATIO = 2.5
N_NEIGHBOURING_STEPS = 21
#: A target band is missing unless this fraction of its weight falls on values that are there.
#: Beside an end or a gap, that lets a band stand for a quarter of a step, as rounding needs.
MIN_COVERAGE = 0.75
#: Spectra that are resampled at once, which keeps them in the processor's cache.
_BLOCK_SPECTRA = 64


def local_steps(centres: Vector) -> Vector:
    """Return the usual step between bands around each of the sorted, distinct `centres`."""
    from scipy.ndimage import median_filter

    if len(centres) < 2:
        return np.zeros(len(centres))
    steps = median_filter(np.diff(centres), min(N_NEIGHBOURING_STEPS, len(centres) - 1))
    return np.append(steps, steps[-1])


def interpolation_weights(source: Vector, target: Vector) -> Any:
    """Return the sparse ``(target, source)`` weights of linear interpolation.

    Examples
    --------
    >>> interpolation_weights(np.array([500.0, 400]), np.array([425.0, 600])).toarray()
    array([[0.25, 0.75],
           [0.  , 0.  ]])
    """
    from scipy.sparse import csr_array

    centres, column_of = sorted_bands(source)
    steps = local_steps(centres)
    below = np.clip(np.searchsorted(centres, target, side="right") - 1, 0, len(centres) - 1)
    above = np.minimum(below + 1, len(centres) - 1)
    span = centres[above] - centres[below]
    is_between = (target >= centres[below]) & (span > 0) & (span <= GAP_RATIO * steps[below])
    fraction = (target - centres[below]) / np.where(is_between, span, 1)

    is_above_nearer = np.abs(centres[above] - target) < np.abs(centres[below] - target)
    nearest = np.where(is_above_nearer, above, below)
    is_near = np.abs(centres[nearest] - target) <= (1 - MIN_COVERAGE) * steps[nearest]
    weight_above = np.where(is_between, fraction, is_near & is_above_nearer)
    weight_below = np.where(is_between, 1 - fraction, is_near & ~is_above_nearer)

    rows = np.tile(np.arange(len(target)), 2)
    columns = column_of[np.concatenate([below, above])]
    weights = np.concatenate([weight_below, weight_above])
    return csr_array((weights, (rows, columns)), shape=(len(target), len(source)))


def sorted_bands(wavelengths: Vector) -> tuple[Vector, NDArray[np.intp]]:
    """Return the distinct wavelengths in order, and the first band at each."""
    centres, bands = np.unique(wavelengths, return_index=True)
    return centres[np.isfinite(centres)], bands[np.isfinite(centres)]


def apply_weights(values: NDArray[np.float64], weights: Any) -> NDArray[np.float64]:
    """Resample ``(spectrum, band)`` values, in which NaN is missing; see `MIN_COVERAGE`."""
    resampled = np.empty((len(values), weights.shape[0]))
    for start in range(0, len(values), _BLOCK_SPECTRA):
        block = np.array(values[start : start + _BLOCK_SPECTRA].T, order="C")
        is_missing = np.isnan(block)
        block[is_missing] = 0
        coverage = weights @ ~is_missing if is_missing.any() else weights.sum(axis=1)[:, None]
        means = weights @ block / np.where(coverage >= MIN_COVERAGE, coverage, np.nan)
        resampled[start : start + _BLOCK_SPECTRA] = means.T
    return resampled
