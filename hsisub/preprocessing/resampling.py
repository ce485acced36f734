"""The weights that take spectra from one set of bands to another.

Where the source is finer than the target, a target band is the mean of the source under its
Gaussian response, by spectral's `BandResampler`. Elsewhere it is interpolated, since the source
has been smoothed by bands of its own already. Neither extrapolates or bridges a gap.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from hsisub._types import Floats
from hsisub_readers.bands.interpolation import interpolation_weights, local_steps, sorted_bands

#: The source is finer where ``target's step > FINER_RATIO * source's step``. The margin keeps two
#: calibrations of one sensor from counting as different resolutions.
FINER_RATIO = 1.5


def resampling_weights(source: Floats, target: Floats, target_fwhm: Floats | None = None) -> Any:
    """Return the sparse ``(target, source)`` weights, for band centres in any order.

    A band without a `target_fwhm` is taken to be as wide as the step to its neighbours.

    Examples
    --------
    >>> fine, coarse = np.arange(400.0, 451), np.array([410.0, 420, 500])
    >>> (resampling_weights(fine, coarse, np.full(3, 10.0)) @ fine).round(6)
    array([410., 420.,   0.])
    """
    weights = interpolation_weights(source, target)
    centres, source_bands = sorted_bands(source)
    source_steps = local_steps(centres)
    steps = _steps_at(target, target)
    widths = steps if target_fwhm is None else np.where(target_fwhm > 0, target_fwhm, steps)
    is_finer = np.minimum(steps, widths) > FINER_RATIO * _steps_at(source, target)
    # BandResampler would give a band in a gap the values at the gap's edge.
    rows = np.flatnonzero(is_finer & (weights.sum(axis=1) > 0))
    if not len(rows):
        return weights

    from spectral import BandResampler

    # It needs the source in order. Widths of one step make each source band count once.
    responses = BandResampler(centres, target[rows], source_steps, widths[rows]).matrix
    has_response = np.isfinite(responses).all(axis=1)
    dense = weights.toarray()
    dense[np.ix_(rows[has_response], source_bands)] = responses[has_response]
    return type(weights)(dense)


def _steps_at(wavelengths: Floats, places: Floats) -> Floats:
    """Return the usual step between the bands at `wavelengths`, near each of some `places`."""
    centres, _ = sorted_bands(wavelengths)
    return np.interp(places, centres, local_steps(centres))
