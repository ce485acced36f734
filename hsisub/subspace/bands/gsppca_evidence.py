"""GSPPCA's evidence along a ranking of the bands (Bouveyron et al. 2018, Theorem 2).

The evidence for the first ``q`` bands is a sum over pixels of a smooth function of the pixel's
norm on those bands, so a histogram of the norms stands in for any number of pixels.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from hsisub._types import Floats, Integers
from hsisub.preprocessing.noise.eigenvalue_tail import tail_sums
from hsisub.subspace.bessel import log_power_k

#: Norms are held within these multiples of their root mean square. The density is infinite at 0,
#: and reaching the upper end takes 1e12 pixels.
_SMALLEST, _LARGEST = 1e-8, 1e6
#: In the logarithm of the norm; it keeps the evidence within about 1e-5 nats a pixel.
_BIN_WIDTH = 1 / 16
_N_BINS = int(np.log(_LARGEST / _SMALLEST) / _BIN_WIDTH) + 1
#: Values handled at once, which bounds the temporary arrays whatever the size of a block.
_BATCH = 250_000
#: Newton's method stops at this step in ``ln(alpha)``, which it reaches long before the limit.
_TOLERANCE, _MOST_STEPS = 1e-7, 100


@dataclass(frozen=True, eq=False)
class NormHistogram:
    """Bins the log norms of centred, whitened pixels on the first ``q`` bands, for every ``q``.

    `mean`, `std` and the whitened `variances` are in the order of `ranking`.
    """

    ranking: Integers
    mean: Floats
    std: Floats
    variances: Floats

    def __call__(self, indices: Integers, values: Floats) -> Floats:
        """Return the sums of the powers 0, 1 and 2 of the position in each bin; blocks add up."""
        n_bands = len(self.ranking)
        sums = np.zeros((3, n_bands * _N_BINS))
        floor = self._floor() ** 2
        step = max(_BATCH // n_bands, _N_BINS)
        for start in range(0, len(values), step):
            whitened = (values[start : start + step, self.ranking] - self.mean) / self.std
            squares = np.cumsum(np.square(whitened), axis=1) / floor
            position = np.log(np.clip(squares, 1, (_LARGEST / _SMALLEST) ** 2)) / (2 * _BIN_WIDTH)
            bins = position.astype(np.intp)
            offset = (position - bins).ravel()
            bins += np.arange(n_bands) * _N_BINS
            for total, weights in zip(sums, (None, offset, offset**2), strict=True):
                total += np.bincount(bins.ravel(), weights, minlength=len(total))
        return sums

    def nodes(self, sums: Floats) -> tuple[Integers, Floats, Floats]:
        """Return band counts, log norms and weights that stand in for the pixels.

        Each bin gives two nodes that share its mean and variance, which is exact for a bin of
        two pixels and within about 1e-5 nats a pixel otherwise.
        """
        used = np.flatnonzero(sums[0])
        counts = sums[0, used]
        mean = sums[1, used] / counts
        deviation = np.sqrt(np.maximum(sums[2, used] / counts - mean**2, 0))
        last_band, bins = np.divmod(used, _N_BINS)
        position = bins + mean + np.array([[-1], [1]]) * deviation
        log_norms = np.log(self._floor())[last_band] + _BIN_WIDTH * position
        return np.tile(last_band + 1, 2), log_norms.ravel(), np.tile(counts / 2, 2)

    def _floor(self) -> Floats:
        return _SMALLEST * np.sqrt(np.cumsum(self.variances))


def evidence_path(
    n_kept: Integers,
    log_norms: Floats,
    weights: Floats,
    variances: Floats,
    dimension: int,
    noise_variance: float,
) -> tuple[Floats, Floats]:
    """Return the log evidence and the best ``alpha`` for keeping 0, 1, ... all of the bands.

    Entry ``i`` of the first three arrays stands for ``weights[i]`` pixels whose norm on the first
    ``n_kept[i]`` bands has logarithm ``log_norms[i]``. `variances` are those of the ranked bands.
    ``alpha`` is the inverse deviation of the loadings, found by Newton's method on its logarithm.
    """
    n_bands = len(variances)

    def totals(terms: Floats) -> Floats:
        return np.bincount(n_kept - 1, weights * terms, minlength=n_bands).astype(np.float64)

    kept = np.arange(1, n_bands + 1)
    n_pixels = float(weights.sum()) / n_bands
    order = (n_kept - dimension) / 2
    log_alpha = np.log(dimension * kept / np.cumsum(variances)) / 2
    for _ in range(_MOST_STEPS):
        argument = np.exp(log_alpha[n_kept - 1] + log_norms)
        log_bessel, decay = log_power_k(order, argument)
        curvature = totals(decay * (decay + 2 * order) - argument**2)
        shortfall = n_pixels * dimension - totals(decay)
        # Steps are held to 1, as the curvature vanishes far from the root.
        step = shortfall / np.maximum(curvature, np.abs(shortfall))
        if np.abs(step).max() < _TOLERANCE:
            break
        log_alpha += step

    constant = (1 - (kept + dimension) / 2) * np.log(2) - gammaln(dimension / 2)
    signal = n_pixels * (constant - kept / 2 * np.log(np.pi) + dimension * log_alpha)
    signal += totals(log_bessel - 2 * order * log_norms)
    as_noise = variances / noise_variance + np.log(2 * np.pi * noise_variance)
    noise = -n_pixels / 2 * tail_sums(as_noise)
    return np.append(0, signal) + np.append(noise, 0), np.append(np.nan, np.exp(log_alpha))
