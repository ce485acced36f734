"""The mark that a smoothing filter along the bands leaves in the covariance.

In: the moments. Out: whether some frequencies along the bands are missing from every pixel.

A sensor's noise has some power at every frequency ``f``, in cycles per band, and a filter takes it
away. The minimum-variance spectrum (Capon 1969) measures that power however strong the signal is.
For the covariance ``S`` of a run of adjacent bands, and ``e_j = exp(2 pi i f j)``::

    power(f) = 1 / (e* inverse(S) e)

Its logarithm is taken in several runs, whose median is hardly moved by a gap between bands or by an
end of the spectrum. By our own rule, the data were smoothed if that curve has

- a *notch*: a narrow dip, where a moving average or a Savitzky-Golay filter passes nothing; or
- a steep *fall* to the high frequencies, as after a Gaussian filter.

The limits were set between the plain and the filtered versions of eight real scenes. Some producers
resample their bands, which gives a gentler fall and no notch.
"""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hsisub._types import Floats
from hsisub.preprocessing.moments import Moments

#: Bands in a run, at most. It resolves the notches of a filter that is half as wide.
MAX_RUN_BANDS = 48
#: With fewer bands in a run, the signal fills all frequencies.
MIN_RUN_BANDS = 16
#: A run has at most this fraction of the bands, so that most runs miss each end of the spectrum.
MAX_RUN_FRACTION = 2 / 3
#: Runs, spread evenly over the bands.
N_RUNS = 9
#: Pixels for each band of a run, without which sampling alone makes notches.
MIN_PIXELS_PER_BAND = 4
#: Frequencies that are measured in each 1 / (bands in a run), the finest detail that a run shows.
STEPS_PER_DETAIL = 8
#: A notch is compared with the highest power within this number of steps on either side.
NOTCH_STEPS = 12
#: Lower frequencies than this belong to the scene's own smooth spectra.
MIN_FREQUENCY = 0.125
#: The depth of a notch, in powers of ten. Plain scenes reach 0.09, and most filters 0.4 to 1.
MIN_NOTCH = 0.25
#: The fall from `MIN_FREQUENCY`, in powers of ten. Resampled scenes reach 2.1, and a Gaussian
#: filter with a standard deviation of one band gives 3.3.
MIN_FALL = 2.7
#: Eigenvalues are raised to this fraction of the largest, below which they are rounding error.
MIN_RELATIVE_EIGENVALUE = 1e-14


def is_smoothed(moments: Moments) -> bool:
    """Say whether noisy spectra were smoothed along the bands, perhaps as part of a derivative.

    Examples
    --------
    >>> noise = np.random.default_rng(0).normal(size=(2000, 60))
    >>> is_smoothed(Moments.of(noise)), is_smoothed(Moments.of(noise[:, 1:] + noise[:, :-1]))
    (False, True)
    """
    run_bands = min(MAX_RUN_BANDS, int(MAX_RUN_FRACTION * moments.n_bands))
    if run_bands < MIN_RUN_BANDS or moments.n_pixels < MIN_PIXELS_PER_BAND * run_bands:
        return False
    frequencies = np.linspace(0, 0.5, STEPS_PER_DETAIL * run_bands // 2 + 1)
    power = _log_power(moments.scatter, run_bands, frequencies)
    is_high = frequencies >= MIN_FREQUENCY
    notch = _notch_depths(power)[is_high].max()
    fall = power[is_high][0] - power[is_high].min()
    return bool(notch > MIN_NOTCH or fall > MIN_FALL)


def _log_power(scatter: Floats, run_bands: int, frequencies: Floats) -> Floats:
    """Return the median over the runs of ``log10 power(f)``, each less its own mean."""
    waves = np.exp(2j * np.pi * np.outer(np.arange(run_bands), frequencies))
    curves = []
    for first in np.linspace(0, len(scatter) - run_bands, N_RUNS).astype(int):
        run = slice(first, first + run_bands)
        values, vectors = np.linalg.eigh(scatter[run, run])
        values = np.maximum(values / values[-1], MIN_RELATIVE_EIGENVALUE)
        curve = -np.log10((1 / values) @ np.abs(vectors.T @ waves) ** 2)
        curves.append(curve - curve.mean())
    return np.median(curves, axis=0)


def _notch_depths(power: Floats) -> Floats:
    """Return how far each frequency lies below the lower of the peaks on its two sides."""
    mirrored = np.pad(power, NOTCH_STEPS, "reflect")  # the power is symmetric about both ends
    peaks = sliding_window_view(mirrored, NOTCH_STEPS + 1).max(axis=1)
    return np.minimum(peaks[:-NOTCH_STEPS], peaks[NOTCH_STEPS:]) - power
