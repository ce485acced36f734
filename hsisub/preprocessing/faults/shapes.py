"""Three shapes that show an outlying spectrum to be a fault, and not a rare material.

In: the ``(pixel, band)`` values of outliers, and the scene's `BandPredictor`. Out: which pixels, or
for spikes which values, have each shape. As in `prediction`, ``u`` is the centred pixel in noise
standard deviations and ``P = I - B B'`` its inverse covariance. The residual ``r = P u`` says how
far each band is from what the others predict, ``z`` is its z-score, and ``u' P u`` is the squared
Mahalanobis distance.

- *Spike*: without a few bands the pixel would be ordinary, and those bands rise abruptly.
- *Garbage*: most bands are far off, independently of their neighbours, and the spectrum is jagged.
- *Shifted*: moved along the bands, the pixel is far nearer to the scene.

The rules are our own. The thresholds were chosen by judgement, on the scenes of
``benchmarks/steadiness.py``.
"""

from __future__ import annotations

import numpy as np
from scipy import fft

from hsisub._types import Flags, Floats
from hsisub.preprocessing.faults.prediction import BandPredictor

#: The spikes of a pixel cover at most bands / this, within the next two limits.
BANDS_PER_SPIKE_BAND = 16
#: Bands that the spikes of a pixel may cover however few bands the cube has.
SPIKE_BANDS_FLOOR = 3
#: Bands that they may cover at most.
SPIKE_BANDS_CAP = 12
#: The fraction of the excess (squared distance - the scene's median) that a spike's bands explain.
#: A material shows in many bands, so a few of them explain less.
MIN_EXPLAINED_FRACTION = 0.85
#: More bands join a spike while one explains over this fraction of the excess. The test of
#: abruptness then sees its whole shape.
MIN_FURTHER_FRACTION = 0.02
#: A spike's largest step from one band to the next, as a fraction of its height. No feature that
#: is wider than the instrument's response is so steep.
MIN_STEP_FRACTION = 0.45
#: Regressed on the fitted spike's steps, the pixel's own steps have a slope above this.
MIN_VISIBLE_SLOPE = 0.5
#: In garbage, the RMS of z over the bands exceeds this.
MIN_GARBAGE_RMS = 10.0
#: In garbage, mean(z_j z_(j+1)) / mean(z_j^2) is below this. A material's residual is smoother.
MAX_GARBAGE_CORRELATION = 0.1
#: Undoing a shift divides the squared distance by more than this.
MIN_SHIFT_GAIN = 8.0
#: Rounds in which the bands that a shift has lost move towards their prediction.
N_REFILL_ROUNDS = 4


def spikes(predictor: BandPredictor, pixels: Floats) -> Flags:
    """Flag the values of the pixels that would be ordinary but for a few abrupt bands."""
    scaled = predictor.scaled(pixels)
    residuals = predictor.apply_precision(scaled)
    excess = np.einsum("pb,pb->p", scaled, residuals) - predictor.median_squared_distance
    offsets, is_spike = _fit_spikes(predictor, residuals, excess)

    # A wider feature leaves its wings in the residual, so that counts towards the shape.
    shape = (offsets + residuals - predictor.apply_precision(offsets)) * predictor.scale
    spike = offsets * predictor.scale
    largest_step = np.abs(np.diff(shape, axis=1)).max(axis=1)
    is_abrupt = largest_step >= MIN_STEP_FRACTION * np.abs(spike).max(axis=1)

    # A smooth material misses its prediction abruptly too, where the scene itself has a step.
    spike_steps, pixel_steps = np.diff(spike, axis=1), np.diff(pixels, axis=1)
    is_visible = (spike_steps * (pixel_steps - MIN_VISIBLE_SLOPE * spike_steps)).sum(axis=1) > 0
    return is_spike & (is_abrupt & is_visible)[:, None]


def _fit_spikes(
    predictor: BandPredictor, residuals: Floats, excess: Floats
) -> tuple[Floats, Flags]:
    """Choose, one band at a time, the offsets whose removal lowers each pixel's distance most.

    On a set of bands ``S`` the best offsets are ``e = inverse(P_SS) r_S``, and removing them lowers
    the squared distance by ``e' r_S``. The next band is that of the largest ``r_j^2 / P_jj`` in
    what remains.

    Returns two ``(pixel, band)`` arrays: the offsets, in the units of ``u``, and the chosen bands
    of the pixels in which they explain `MIN_EXPLAINED_FRACTION` of the `excess`.
    """
    n_pixels, n_bands = residuals.shape
    max_bands = np.clip(n_bands // BANDS_PER_SPIKE_BAND, SPIKE_BANDS_FLOOR, SPIKE_BANDS_CAP)
    diagonal = predictor.precision_diagonal
    offsets, is_spike = np.zeros(residuals.shape), np.zeros(residuals.shape, bool)
    rows = np.arange(n_pixels)  # the pixels that are still being fitted
    chosen = np.empty((n_pixels, 0), int)  # S of each of them
    gains = residuals**2 / diagonal
    for _ in range(max_bands):
        np.put_along_axis(gains, chosen, -1, axis=1)
        chosen = np.column_stack([chosen, gains.argmax(axis=1)])

        loadings = predictor.basis[chosen]
        precision = np.eye(chosen.shape[1]) - loadings @ loadings.transpose(0, 2, 1)
        targets = np.take_along_axis(residuals[rows], chosen, axis=1)
        best = (np.linalg.pinv(precision, hermitian=True) @ targets[..., None])[..., 0]
        offsets[rows[:, None], chosen] = best
        is_explained = (best * targets).sum(axis=1) >= MIN_EXPLAINED_FRACTION * excess[rows]
        is_spike[rows[is_explained, None], chosen[is_explained]] = True

        remaining = residuals[rows] - predictor.apply_precision(offsets[rows])
        gains = remaining**2 / diagonal
        goes_on = ~is_explained | (gains.max(axis=1) > MIN_FURTHER_FRACTION * excess[rows])
        rows, chosen, gains = rows[goes_on], chosen[goes_on], gains[goes_on]
        if not len(rows):
            break
    return offsets, is_spike


def is_garbage(predictor: BandPredictor, pixels: Floats) -> Flags:
    """Flag the pixels that are far off in most bands, with no spectral shape to it."""
    mean_square = np.square(predictor.z_scores(pixels)).mean(axis=1)
    # With the usual noise: that at its own level shrinks only a high value, and so gives z a shape.
    z = predictor.residuals(pixels) / predictor.residual_std
    neighbour_product = (z[:, 1:] * z[:, :-1]).mean(axis=1)
    is_uncorrelated = neighbour_product < MAX_GARBAGE_CORRELATION * np.square(z).mean(axis=1)
    # A smooth material has a rough residual too, where the noise is very uneven. But adjacent
    # second differences have a correlation of -2/3 in random values, and over 0 in smooth ones.
    curvatures = np.diff(pixels - predictor.mean, 2)
    is_jagged = (curvatures[:, 1:] * curvatures[:, :-1]).sum(axis=1) < 0
    return (mean_square > MIN_GARBAGE_RMS**2) & is_uncorrelated & is_jagged


def is_shifted(predictor: BandPredictor, pixels: Floats) -> Flags:
    """Flag the pixels that are ordinary spectra displaced along the bands.

    The displacement may wrap around, or repeat the first or the last band.
    """
    nearest = _rolled_distances(predictor, pixels.astype(np.float64)).min(axis=1)
    for direction in (1, -1):
        restored = _undo_padded_shift(predictor, pixels, direction)
        nearest = np.minimum(nearest, predictor.squared_distances(restored))
    return MIN_SHIFT_GAIN * nearest < predictor.squared_distances(pixels)


def _undo_padded_shift(predictor: BandPredictor, pixels: Floats, direction: int) -> Floats:
    """Shift each pixel back by the repeats of its first band or, for `direction` -1, its last."""
    n_bands = pixels.shape[1]
    ordered = pixels[:, ::direction]
    n_repeats = (ordered != ordered[:, :1]).argmax(axis=1, keepdims=True) - 1
    sources = np.arange(n_bands) + direction * n_repeats
    is_lost = (sources < 0) | (sources >= n_bands)
    restored = np.take_along_axis(pixels, sources.clip(0, n_bands - 1), axis=1)
    for _ in range(N_REFILL_ROUNDS):
        restored = restored - is_lost * predictor.residuals(restored) * predictor.scale
    return restored


def _rolled_distances(predictor: BandPredictor, pixels: Floats) -> Floats:
    """Return the ``(pixel, shift)`` squared distances of ``np.roll(pixel, -shift)``.

    ``u' P u = |u|^2 - sum_k (B_k' u)^2``, and each term is a circular correlation, taken by FFT.
    """

    def correlate(transforms: np.ndarray, weights: Floats) -> Floats:
        return fft.irfft(transforms * fft.rfft(weights).conj(), len(weights))

    scale = predictor.scale
    centre = predictor.mean / scale
    of_values, of_squares = fft.rfft(pixels), fft.rfft(pixels**2)
    total = correlate(of_squares, scale**-2) - 2 * correlate(of_values, centre / scale)
    for component in predictor.basis.T:
        total -= (correlate(of_values, component / scale) - centre @ component) ** 2
    return total + centre @ centre
