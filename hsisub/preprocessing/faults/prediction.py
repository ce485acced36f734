"""Predicting each band of a pixel from its other bands, and scoring how far off the pixel is.

In: ``(pixel, band)`` values, faulty ones among them. Out: a `BandPredictor`, which gives any pixel
a z-score for each band and one outlier score.

The model is probabilistic PCA (Tipping and Bishop 1999) of the bands divided by their noise. With
the leading eigenvalues ``l_k`` and eigenvectors ``v_k`` of the covariance of ``u``::

    u = (pixel - mean) / scale
    P = I - B B'                  the precision; column k of B is v_k sqrt(1 - 1 / l_k)
    r = P u                       r_j = P_jj (u_j - its prediction from the other bands)
    z = r / residual_std          about standard normal in a pixel without faults
    outlier score = max(largest |z|, RMS_WEIGHT x RMS of z)

Photon noise grows with the signal: its variance is ``gain x value``, where the *gain* is what one
count adds to a value. So a high score is only a first sieve. Whether a pixel is an outlier is
decided with the noise at its own level, halfway between each value and its prediction::

    variance = the band's usual variance + gain x max(level - the band's mean, 0)

The score and the robust fit are our own rule. A fault that many pixels have would become a
component, and then be predicted well. So the first round fits only the pixels that are smoothest
along the bands. Each further round fits those at a typical Mahalanobis distance ``u' P u``, and
takes `scale` from their residuals. The thresholds were chosen by judgement, on the scenes of
``benchmarks/steadiness.py``.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from hsisub._types import Flags, Floats
from hsisub.preprocessing.projection import Projection, Whitening

#: Pixels drawn at random for the fit, which bounds its time.
MAX_PIXELS = 2048
#: Pixels without which no model is fitted; they support five components.
MIN_PIXELS = 60
#: Bands without which no model is fitted: a material's own features would be as narrow as a spike.
MIN_BANDS = 16
#: Components of the model: enough for the materials of a real scene.
MAX_COMPONENTS = 24
#: components <= bands / this, so that a band is not predicted from itself.
BANDS_PER_COMPONENT = 4
#: components <= pixels / this, so that a single pixel does not become a component.
PIXELS_PER_COMPONENT = 12
#: The fraction of the pixels, the smoothest along the bands, that the first round fits.
#: It is also the quantile of ``|x|`` that stands for a standard deviation there: 1.04 if normal.
SMOOTH_FRACTION = 0.7
#: Rounds of fitting, the first included.
N_ROUNDS = 3
#: Steps of subspace iteration in a round. Few suffice, since it starts from the last round's basis.
N_POWER_STEPS = 2
#: A pixel enters the next round if its squared distance is at most this multiple of the median.
MAX_DISTANCE_RATIO = 3.0
#: The quantile of ``|r|`` that measures a band's `residual_std`. A band that is far off in over
#: 15 % of the pixels then counts as a noisy band, and not as a fault of those pixels.
STD_QUANTILE = 0.85
#: That quantile of ``|x|`` for a standard normal ``x``.
NORMAL_QUANTILE = 1.44
#: Floor on a band's noise, as a fraction of the median pixel's range: rounding is no fault.
MIN_STD_OF_RANGE = 1e-6
#: Floor on a band's `residual_std`, as a fraction of the median over the nearby bands, in the
#: data's units. If each spectrum was offset to a set value at one band, as baseline correction
#: does, that band has next to no noise, and its z would be huge without the floor.
MIN_STD_OF_NEARBY = 0.3
#: Bands in the window of that median.
NEARBY_BANDS = 7
#: The weight of the RMS of z in the outlier score: z = 3 in every band scores like z = 12 in one.
RMS_WEIGHT = 4.0
#: Floor on a band's noise, as a fraction of the gain: one count in an empty channel is no fault.
MIN_STD_OF_GAIN = 0.5
#: Data with a larger fraction of negative values have no true zero, and are given no gain.
MAX_NEGATIVE_FRACTION = 0.05
#: In the gain, no band weighs more than this quantile of them: one full of flags would decide it.
MAX_WEIGHT_QUANTILE = 0.9
#: Added to a diagonal of ones, so that a scene without noise leaves no singular matrix.
RIDGE = 1e-12


@dataclass(frozen=True, eq=False)
class BandPredictor:
    """The Gaussian model of one scene's spectra.

    Attributes
    ----------
    mean, scale
        Each band's mean and noise standard deviation, in the data's units.
    basis
        ``B``, as ``(band, component)``.
    residual_std
        Each band's robust standard deviation of ``r``.
    median_squared_distance
        The median of ``u' P u`` in the scene.
    gain
        The noise variance that one unit of signal adds, in the data's units.
    """

    mean: Floats
    scale: Floats
    basis: Floats
    residual_std: Floats
    median_squared_distance: float
    gain: float

    @classmethod
    def learn(cls, pixels: Floats) -> BandPredictor | None:
        """Fit to ``(pixel, band)`` values, or return None if the pixels or bands are too few."""
        n_bands = pixels.shape[1]
        if len(pixels) < MIN_PIXELS or n_bands < MIN_BANDS:
            return None
        drawn = np.random.default_rng(0).permutation(len(pixels))[:MAX_PIXELS]
        values = pixels[np.sort(drawn)].astype(np.float64)
        min_std = MIN_STD_OF_RANGE * np.median(np.ptp(values, axis=1))
        n_components = min(
            n_bands // BANDS_PER_COMPONENT, len(values) // PIXELS_PER_COMPONENT, MAX_COMPONENTS
        )

        has_true_zero = np.mean(values < 0) <= MAX_NEGATIVE_FRACTION
        gain, floor = 0.0, min_std

        is_fitted, scale = _smoothest(values, min_std)
        basis: Floats = np.random.default_rng(0).normal(size=(n_bands, n_components))
        for round_number in range(N_ROUNDS):
            mean = values[is_fitted].mean(axis=0)
            scaled = (values - mean) / scale
            basis = _fit_basis(scaled[is_fitted], start=basis)
            residuals = _apply_precision(scaled, basis)
            distances = np.einsum("pb,pb->p", scaled, residuals)
            if round_number < N_ROUNDS - 1:
                is_fitted = distances <= MAX_DISTANCE_RATIO * np.median(distances)
                # If `scale` were right, r_j would have the variance P_jj.
                model_std = np.sqrt(_precision_diagonal(basis))
                scale = scale * residuals[is_fitted].std(axis=0) / model_std
                gain = _gain(mean, scale) if has_true_zero else 0.0
                floor = max(min_std, MIN_STD_OF_GAIN * gain)
                scale = np.maximum(scale, floor)
        is_piled = np.mean(values == values.max(axis=0), axis=0) > 1 - STD_QUANTILE
        residual_std = _robust_std(residuals, scale, floor, is_piled)
        return cls(mean, scale, basis, residual_std, np.median(distances), gain)

    @property
    def precision_diagonal(self) -> Floats:
        """``P_jj`` of each band."""
        return _precision_diagonal(self.basis)

    def scaled(self, pixels: Floats) -> Floats:
        """Return ``u`` of ``(pixel, band)`` values, in float64."""
        return (pixels - self.mean) / self.scale

    def apply_precision(self, scaled: Floats) -> Floats:
        """Return ``P u`` for each row ``u``."""
        return _apply_precision(scaled, self.basis)

    def residuals(self, pixels: Floats) -> Floats:
        """Return ``r``, which is positive where a band lies above its prediction."""
        return self.apply_precision(self.scaled(pixels))

    def z_scores(self, pixels: Floats) -> Floats:
        """Return ``z`` with the noise at each value's own level, as ``(pixel, band)``."""
        residuals = self.residuals(pixels)
        levels = pixels - residuals * self.scale / 2
        added_variance = self.gain * np.maximum(levels - self.mean, 0) / self.scale**2
        return residuals / np.sqrt(self.residual_std**2 + added_variance)

    def own_level_scores(self, pixels: Floats) -> Floats:
        """Return the outlier score of `z_scores`. It is slower than `outlier_scores`, and lower."""
        z = self.z_scores(pixels)
        return np.maximum(np.abs(z).max(axis=1), RMS_WEIGHT * np.sqrt(np.square(z).mean(axis=1)))

    def explained_fractions(self, pixels: Floats, is_suspect: Flags) -> Floats:
        """Return how much of each pixel's excess squared distance its suspect bands account for.

        The excess is that beyond the scene's median. Putting the best values into a set of bands
        ``S`` lowers the distance by ``r_S' inverse(P_SS) r_S``. By the Woodbury identity that is
        ``|r_S|^2 + t' inverse(I - B_S' B_S) t``, with ``t = B_S' r_S``.
        """
        scaled = self.scaled(pixels)
        residuals = self.apply_precision(scaled)
        excess = np.einsum("pb,pb->p", scaled, residuals) - self.median_squared_distance
        suspect_residuals = residuals * is_suspect
        explained = np.square(suspect_residuals).sum(axis=1)
        along_basis = suspect_residuals @ self.basis
        identity = (1 + RIDGE) * np.eye(self.basis.shape[1])
        # The pixels of a dead column or a broken line share their bands, and so one matrix.
        keys = is_suspect @ np.random.default_rng(0).random(is_suspect.shape[1])
        order = np.argsort(keys)
        for rows in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
            loadings, t = self.basis[is_suspect[rows[0]]], along_basis[rows].T
            solved = np.linalg.solve(identity - loadings.T @ loadings, t)
            explained[rows] += (t * solved).sum(axis=0)
        return explained / np.maximum(excess, 1)

    def squared_distances(self, pixels: Floats) -> Floats:
        """Return each pixel's squared Mahalanobis distance, ``u' P u``."""
        scaled = self.scaled(pixels)
        return np.einsum("pb,pb->p", scaled, self.apply_precision(scaled))

    @cached_property
    def z_projection(self) -> Projection:
        """A `Projection` whose residual is ``z``, with the usual noise.

        It gives ``max(z^2)`` as `peaks` and ``sum(z^2)`` as `energies`, without storing all of z.
        """
        return Projection(
            Whitening(self.mean, 1 / (self.scale * self.residual_std)),
            axes=self.basis * self.residual_std[:, None],
            loadings=self.basis.T / self.residual_std,
            n_kept=0,
            has_peaks=True,
        )

    def outlier_scores(self, pixels: Floats) -> Floats:
        """Return each pixel's outlier score; one that overflows is infinite or NaN."""
        with np.errstate(over="ignore", invalid="ignore"):
            projected = self.z_projection(pixels)
            weighted_mean_square = RMS_WEIGHT**2 / len(self.mean) * projected.energies
            return np.sqrt(np.maximum(projected.peaks, weighted_mean_square))


def _apply_precision(scaled: Floats, basis: Floats) -> Floats:
    return scaled - (scaled @ basis) @ basis.T


def _precision_diagonal(basis: Floats) -> Floats:
    return 1 - np.square(basis).sum(axis=1)


def _band_quantiles(values: Floats, quantile: float) -> Floats:
    """Return ``np.quantile(values, quantile, axis=0)`` by sorting, which is faster."""
    by_band = values.T.copy()
    by_band.sort()
    below, weight = divmod(quantile * (len(values) - 1), 1)
    lower, upper = by_band[:, int(below)], by_band[:, int(below) + 1]
    return lower + weight * (upper - lower)


def _smoothest(values: Floats, min_std: float) -> tuple[Flags, Floats]:
    """Flag the `SMOOTH_FRACTION` smoothest pixels, and return a first guess of each band's noise.

    A pixel's roughness is its largest second difference along the bands, after each band's second
    differences are centred on their median and divided by their robust standard deviation.
    """
    curvatures = np.diff(values, 2, axis=1)
    curvatures = np.abs(curvatures - _band_quantiles(curvatures, 0.5))
    usual = np.maximum(_band_quantiles(curvatures, SMOOTH_FRACTION), min_std)
    roughness = (curvatures / usual).max(axis=1)
    # The second difference of white noise has six times its variance.
    noise_std = np.pad(usual, 1, "edge") / np.sqrt(6)
    return roughness <= np.quantile(roughness, SMOOTH_FRACTION), noise_std


def _fit_basis(scaled: Floats, start: Floats) -> Floats:
    """Return ``B`` of ``(pixel, band)`` values, by subspace iteration from the basis `start`."""
    basis = start
    for _ in range(N_POWER_STEPS):
        basis = np.linalg.qr(scaled.T @ (scaled @ basis))[0]
    scores = scaled @ basis
    eigenvalues, rotation = np.linalg.eigh(scores.T @ scores / len(scores))
    return basis @ rotation * np.sqrt(1 - 1 / np.maximum(eigenvalues, 1))


def _gain(mean: Floats, noise_std: Floats) -> float:
    """Return the median of ``noise variance / mean`` over the bands, weighted by their means.

    That is 1 for plain counts. If some of the noise is not photon noise it is too high, which
    matters little: at a signal-to-noise ratio of 30, a z of 15 becomes 13.4.
    """
    is_lit = mean > 0
    if not is_lit.any():
        return 0.0
    ratios = noise_std[is_lit] ** 2 / mean[is_lit]
    weights = np.minimum(mean[is_lit], np.quantile(mean[is_lit], MAX_WEIGHT_QUANTILE))
    return float(np.quantile(ratios, 0.5, weights=weights, method="inverted_cdf"))


def _robust_std(residuals: Floats, scale: Floats, min_std: float, is_piled: Flags) -> Floats:
    """Return each band's `residual_std`. `min_std` is in the data's units, as `scale` is.

    A band `is_piled` if many pixels share its maximum, as where spectra touch their continuum.
    Those pixels hide its noise, so it is given at least that of the median band.
    """
    std = _band_quantiles(np.abs(residuals), STD_QUANTILE) / NORMAL_QUANTILE
    nearby = ndimage.median_filter(std * scale, NEARBY_BANDS, mode="mirror")
    floor = np.where(is_piled, np.median(std * scale), MIN_STD_OF_NEARBY * nearby)
    return np.maximum(std, np.maximum(floor, min_std) / scale)
