"""Summing the moments of many blocks, in float32 where a trial shows that it changes nothing."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import linalg

from hsisub._types import Floats
from hsisub.preprocessing.moments import Moments

#: Below this many values the product takes no time worth saving.
FAST_FROM = 2**26
#: The trial needs a regular covariance: this many pixels, and this many for each band.
TRIAL_PIXELS, TRIAL_PIXELS_A_BAND = 2048, 4
#: Bound on the relative error of the trial's variance along any direction. Over a whole scene
#: the error is several times smaller, and far below that of sampling.
FAST_TOLERANCE = 5e-3


@dataclass(frozen=True, eq=False)
class Accumulator:
    """Sums of products around a provisional mean, which blocks can simply add up.

    A float32 product is twice as fast but loses the small eigenvalues of real spectra. With
    `slopes`, each band first loses what its predecessor predicts of it. What is left has a far
    smaller range and is multiplied in float32; the prediction is undone in float64.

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
    slopes: Floats | None = None

    @classmethod
    def for_scene(cls, probe: Floats, n_pixels: int) -> Accumulator:
        """Choose the path for a scene of `n_pixels`, by trying both on some of them."""
        mean = probe.mean(axis=0, dtype=np.float64)
        exact = cls(mean)
        if probe.dtype != np.float32 or n_pixels * len(mean) < FAST_FROM:
            return exact
        trial = probe[:: max(len(probe) // max(TRIAL_PIXELS, TRIAL_PIXELS_A_BAND * len(mean)), 1)]
        wanted = exact.moments(len(trial), exact.sums(trial)).scatter
        factor, singular = linalg.lapack.dpotrf(wanted, lower=True)
        if singular:
            return exact
        slopes = (np.diag(wanted, -1) / np.diag(wanted)[:-1]).astype(np.float32)
        fast = cls((mean - np.append(0, slopes * mean[:-1])).astype(np.float32), slopes)
        got = fast.moments(len(trial), fast.sums(trial)).scatter
        inverse = linalg.lapack.dtrtri(factor, lower=True)[0]
        error = np.linalg.norm(inverse @ (got - wanted) @ inverse.T)
        return fast if error < FAST_TOLERANCE else exact

    def sums(self, pixels: Floats) -> Floats:
        """Return the products of a block's bands, with the bands' sums as a last row."""
        sums = np.empty((len(self.centre) + 1, len(self.centre)))
        with np.errstate(over="ignore", invalid="ignore"):
            slopes = self.slopes
            shifted = pixels.astype(np.float64) if slopes is None else _unpredicted(pixels, slopes)
            shifted -= self.centre
            sums[:-1] = shifted.T @ shifted
            sums[-1] = np.ones(len(shifted), shifted.dtype) @ shifted
        return sums

    def moments(self, n_pixels: int, sums: Floats) -> Moments:
        """Turn the total of `sums` into moments."""
        shift = sums[-1] / max(n_pixels, 1)
        mean, scatter = self.centre + shift, sums[:-1] - n_pixels * np.outer(shift, shift)
        if self.slopes is None:
            return Moments(n_pixels, mean, scatter)
        for values in (mean, scatter, scatter.T):
            for band, slope in enumerate(self.slopes.tolist(), start=1):
                values[band] += slope * values[band - 1]
        return Moments(n_pixels, mean, (scatter + scatter.T) / 2)


def _unpredicted(pixels: Floats, slopes: Floats) -> Floats:
    """Subtract each band's prediction, in whole arrays: slices of bands take twice as long."""
    order: Literal["C", "F"] = "C" if pixels.strides[1] == pixels.itemsize else "F"
    lag = 1 if order == "C" else len(pixels)
    memory = np.empty(lag + pixels.size, np.float32)
    memory[:lag] = 0
    one_band_later = memory[lag:].reshape(pixels.shape, order=order)
    np.multiply(pixels, np.append(slopes, np.float32(0)), out=one_band_later)
    predicted = memory[: pixels.size].reshape(pixels.shape, order=order)
    return np.subtract(pixels, predicted, out=predicted)
