"""Summing the moments of many blocks, in float32 where that provably changes nothing."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from hsisub._types import Floats
from hsisub.preprocessing.moments import Moments

#: Below this many values the product takes no time worth saving.
FAST_FROM = 2**26
#: Largest relative error that float32 may cause in the variance along any direction.
FAST_TOLERANCE = 1e-3


@dataclass(frozen=True, eq=False)
class Accumulator:
    """Sums of products around a provisional mean, which blocks can simply add up.

    A float32 product is twice as fast but loses the small eigenvalues of real spectra. The
    `fast` path multiplies the differences of neighbouring bands, whose range is far smaller,
    and undoes the differencing in float64.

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
    fast: bool = False

    @classmethod
    def for_scene(cls, probe: Floats, n_pixels: int) -> Accumulator:
        """Choose the path for a scene of `n_pixels`, by trying both on some of them."""
        exact = cls(probe.mean(axis=0, dtype=np.float64))
        if probe.dtype != np.float32 or n_pixels * probe.shape[1] < FAST_FROM:
            return exact
        fast = cls(exact.centre, fast=True)
        trial = probe[:: max(len(probe) // 2048, 1)]
        wanted, got = (way.moments(len(trial), way.sums(trial)).scatter for way in (exact, fast))
        factor, singular = linalg.lapack.dpotrf(wanted, lower=True)
        if singular or not np.isfinite(got).all():
            return exact
        inverse = linalg.lapack.dtrtri(factor, lower=True)[0]
        # Rounding is independent from block to block, so it averages out over the scene.
        error = np.linalg.norm(inverse @ (got - wanted) @ inverse.T)
        return fast if error * np.sqrt(len(trial) / n_pixels) < FAST_TOLERANCE else exact

    def sums(self, pixels: Floats) -> Floats:
        """Return the products of a block's bands, with the bands' sums as a last row."""
        if self.fast:
            shifted = _differences(pixels)
            shifted -= self._fast_centre()
        else:
            shifted = pixels.astype(np.float64)
            shifted -= self.centre
        sums = np.empty((len(self.centre) + 1, len(self.centre)))
        with np.errstate(over="ignore", invalid="ignore"):
            sums[:-1] = shifted.T @ shifted
            sums[-1] = np.ones(len(shifted), shifted.dtype) @ shifted
        return sums

    def moments(self, n_pixels: int, sums: Floats) -> Moments:
        """Turn the total of `sums` into moments."""
        shift = sums[-1] / max(n_pixels, 1)
        scatter = sums[:-1] - n_pixels * np.outer(shift, shift)
        if not self.fast:
            return Moments(n_pixels, self.centre + shift, scatter)
        scatter = scatter.cumsum(axis=0).cumsum(axis=1)
        return Moments(n_pixels, (self._fast_centre() + shift).cumsum(), (scatter + scatter.T) / 2)

    def _fast_centre(self) -> Floats:
        return np.diff(self.centre, prepend=0).astype(np.float32)


def _differences(pixels: Floats) -> Floats:
    result = np.empty_like(pixels)
    if pixels.flags.c_contiguous:
        # One long subtraction is faster than one a pixel; the first band is put right below.
        flat = pixels.ravel()
        np.subtract(flat[1:], flat[:-1], out=result.ravel()[1:])
    else:
        np.subtract(pixels[:, 1:], pixels[:, :-1], out=result[:, 1:])
    result[:, 0] = pixels[:, 0]
    return result
