"""Summing the moments of many blocks, in float32 where a trial shows that it changes nothing.

In: blocks of ``(pixel, band)`` values. Out: sums that add up from block to block, and at the end
the `Moments`. With ``y`` each pixel less a provisional mean::

    mean = provisional mean + sum(y) / n
    scatter = sum(y y') - sum(y) sum(y)' / n

A float32 product is twice as fast, but loses the small eigenvalues of real spectra. Our own remedy
is to take from every band its regression on a few *pivot* bands. What is left has a far smaller
range and is multiplied in float32, and that linear step is undone on the total in float64. A scene
takes this path only if it is large, and a trial on some of its pixels agrees with float64.
"""

from __future__ import annotations

import operator
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import linalg

from hsisub._types import Flags, Floats, Integers
from hsisub.engine.blocks import slices
from hsisub.kernels import calls
from hsisub.preprocessing.moments import Moments

#: Values (pixels x bands) from which a cube is worked in float32. A smaller one takes no time
#: worth saving.
MIN_FLOAT32_VALUES = 2**26
#: The float32 sums also need pixels >= this x bands, or the trial costs more than they save.
FAST_PIXELS_PER_BAND = 40
#: Pixels that the trial aims for.
TRIAL_PIXELS = 1024
#: It also aims for this x bands, since it must invert their covariance.
TRIAL_PIXELS_PER_BAND = 4
#: Bound on the trial's relative error in the variance of any combination of bands. Over a whole
#: scene the error is several times smaller, and far below that of sampling.
FAST_TOLERANCE = 5e-3
#: Pivot bands. Tuned on Indian Pines' spectra, where 8 leave an error of 7e-4 and 11 under 1e-4.
N_PIVOTS = 11


@dataclass(frozen=True, eq=False)
class Accumulator:
    """Sums of products around a provisional mean, which blocks can simply add up.

    Attributes
    ----------
    centre
        The provisional mean.
    pivots, slopes
        For the float32 path, the pivot bands and the ``(pivot, band)`` regression on them. A pixel
        is summed as ``y - y[pivots] @ slopes``.

    Examples
    --------
    >>> pixels = np.array([[1.0, 2.0], [3.0, 6.0], [5.0, 10.0]])
    >>> accumulator = Accumulator(centre=pixels[0])
    >>> total = accumulator.sums(pixels[:2]) + accumulator.sums(pixels[2:])
    >>> accumulator.moments(3, total).scatter
    array([[ 8., 16.],
           [16., 32.]])
    """

    centre: Floats
    pivots: Integers | None = None
    slopes: Floats | None = None

    @classmethod
    def for_scene(cls, probe: Floats, n_pixels: int) -> Accumulator:
        """Choose the path for a scene of `n_pixels`, by trying both on its `probe` sample."""
        mean = probe.mean(axis=0, dtype=np.float64)
        exact, n_bands = cls(mean), len(mean)
        is_small = n_pixels < max(MIN_FLOAT32_VALUES / n_bands, FAST_PIXELS_PER_BAND * n_bands)
        if probe.dtype != np.float32 or is_small or len(probe) <= n_bands:
            return exact
        n_trial_pixels = max(TRIAL_PIXELS, TRIAL_PIXELS_PER_BAND * n_bands)
        trial = probe[:: max(len(probe) // n_trial_pixels, 1)]
        scatter = exact.moments(len(trial), exact.sums(trial)).scatter
        factor, singular = linalg.lapack.dpotrf(scatter, lower=True)
        if singular or not np.isfinite(factor).all():
            return exact
        inverse_factor = linalg.lapack.dtrtri(factor, lower=True)[0]
        pivots, slopes = _pivot_regression(scatter, np.square(inverse_factor).sum(axis=0))
        fast = cls(mean.astype(np.float32), pivots, slopes)
        with np.errstate(over="ignore", invalid="ignore"):
            fast_scatter = fast.moments(len(trial), fast.sums(trial)).scatter
            # In coordinates where the scatter is the identity, so that every error is relative.
            error = np.linalg.norm(inverse_factor @ (fast_scatter - scatter) @ inverse_factor.T)
        return fast if error < FAST_TOLERANCE else exact

    def sums(self, pixels: Floats, without: Flags | None = None) -> Floats:
        """Return ``sum(y y')`` of a block with ``sum(y)`` as a last row: ``(band + 1, band)``.

        Only the lower triangle of the products counts. Pixels that are flagged in `without` are
        skipped, which saves a copy. All other pixels must be finite.
        """
        if self.pivots is not None and self.slopes is not None and calls.takes(pixels):
            bands = calls.band_table(np.arange(len(self.centre)), centre=self.centre)
            wanted = np.ones(len(pixels), bool) if without is None else ~without
            return calls.sum_products(pixels[None], bands, self.pivots, self.slopes, wanted)[1]
        parts = (
            self._sums(pixels[rows], None if without is None else without[rows])
            for rows in slices(pixels)
        )
        with np.errstate(over="ignore", invalid="ignore"):
            first = next(parts).astype(np.float64, copy=False)
            return reduce(operator.iadd, parts, first)

    def moments(self, n_pixels: int, sums: Floats) -> Moments:
        """Turn the total of `sums` into moments."""
        shift = sums[-1] / max(n_pixels, 1)
        scatter = np.outer(shift, shift)
        scatter *= -n_pixels
        scatter += np.where(np.tri(len(shift), dtype=bool), sums[:-1], sums[:-1].T)
        mean, pivots = self.centre + shift, self.pivots
        if pivots is None or self.slopes is None:
            return Moments(n_pixels, mean, scatter)
        # y = residual + residual[pivots] @ undo, which is applied to both sides of the scatter.
        undo = np.linalg.solve(np.eye(len(pivots)) - self.slopes[:, pivots], self.slopes)
        scatter += scatter[:, pivots] @ undo
        scatter += undo.T @ scatter[pivots]
        return Moments(n_pixels, mean + shift[pivots] @ undo, (scatter + scatter.T) / 2)

    def _sums(self, pixels: Floats, without: Flags | None) -> Floats:
        residuals = self._residuals(pixels)
        if without is not None:
            residuals[without] = 0
        sums = np.empty((residuals.shape[1] + 1, residuals.shape[1]), residuals.dtype)
        np.matmul(residuals.T, residuals, out=sums[:-1])
        np.matmul(np.ones(len(residuals), residuals.dtype), residuals, out=sums[-1])
        return sums

    def _residuals(self, pixels: Floats) -> Floats:
        """Return the centred pixels, less what any pivots predict of them."""
        if self.pivots is None or self.slopes is None:
            residuals = pixels.astype(np.float64)
            return np.subtract(residuals, self.centre, out=residuals)
        # A last predictor of 1 has the centre as its slopes, so one product takes off both.
        predictors = np.ones((len(self.pivots) + 1, len(pixels)), np.float32)
        np.subtract(pixels.T[self.pivots], self.centre[self.pivots, None], out=predictors[:-1])
        # In the block's own memory order, since transposing costs a third of the product.
        predicted = np.empty_like(pixels)
        np.matmul(predictors.T, np.vstack([self.slopes, self.centre]), out=predicted)
        return np.subtract(pixels, predicted, out=predicted)


def _pivot_regression(scatter: Floats, precision: Floats) -> tuple[Integers, Floats]:
    """Return the pivots and the ``(pivot, band)`` slopes.

    Each next pivot is the band that explains most of the remaining variance, with every band
    counted in units of its noise variance, ``1 / precision``. That `precision` is the diagonal of
    the scatter's inverse. A pivot is itself regressed on the earlier ones only, so that the step
    can be undone.
    """
    remaining, pivots = scatter.copy(), np.zeros(0, int)
    for _ in range(min(N_PIVOTS, len(scatter))):
        gains = precision @ np.square(remaining) / np.maximum(np.diag(remaining), 1 / precision)
        gains[pivots] = -1
        best = gains.argmax()
        pivots = np.append(pivots, best)
        remaining -= np.outer(remaining[best], remaining[best] / remaining[best, best])
    slopes = np.linalg.solve(scatter[np.ix_(pivots, pivots)], scatter[pivots])
    slopes[:, pivots] = 0
    for count, pivot in enumerate(pivots[1:], start=1):
        earlier = pivots[:count]
        among = scatter[np.ix_(earlier, earlier)]
        slopes[:count, pivot] = np.linalg.solve(among, scatter[earlier, pivot])
    return pivots, slopes.astype(np.float32)
