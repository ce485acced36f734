"""Pixel count, mean and scatter matrix: all that most methods need from an image."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hsisub._types import Flags, Floats, Integers


@dataclass(frozen=True, eq=False)
class Moments:
    """The first two moments of a set of spectra, in float64.

    The scatter is centred, and parts merge by the rule of Chan, Golub and LeVeque (1983),
    because subtracting the mean from a raw second moment loses the small eigenvalues.

    Examples
    --------
    >>> pixels = np.array([[1.0, 2.0], [3.0, 6.0], [5.0, 10.0]])
    >>> merged = Moments.of(pixels[:1]) + Moments.of(pixels[1:])
    >>> merged.n_pixels, merged.mean, merged.scatter[0]
    (3, array([3., 6.]), array([ 8., 16.]))
    """

    n_pixels: int
    mean: Floats
    scatter: Floats

    @classmethod
    def of(cls, pixels: ArrayLike) -> Moments:
        """Return the moments of a finite ``(pixel, band)`` array in memory."""
        values = np.asarray(pixels, dtype=np.float64)
        mean = values.sum(axis=0) / max(len(values), 1)
        centred = values - mean
        return cls(len(values), mean, centred.T @ centred)

    @property
    def n_bands(self) -> int:
        """Number of bands."""
        return len(self.mean)

    @property
    def covariance(self) -> Floats:
        """Centred covariance, with divisor ``n_pixels``."""
        return self.scatter / self.n_pixels

    @property
    def second_moment(self) -> Floats:
        """Uncentred second moment, the "correlation matrix" of the unmixing literature."""
        return self.covariance + np.outer(self.mean, self.mean)

    def select(self, bands: Flags | Integers) -> Moments:
        """Return the moments of some of the bands."""
        return Moments(self.n_pixels, self.mean[bands], self.scatter[np.ix_(bands, bands)])

    def plus(self, covariance: Floats | None) -> Moments:
        """Return the moments with independent noise of this covariance added, if there is any."""
        if covariance is None:
            return self
        return Moments(self.n_pixels, self.mean, self.scatter + self.n_pixels * covariance)

    def __add__(self, other: Moments) -> Moments:
        if not self.n_pixels or not other.n_pixels:
            return self if self.n_pixels else other
        n_pixels = self.n_pixels + other.n_pixels
        shift = other.mean - self.mean
        scatter = np.outer(shift * (self.n_pixels * other.n_pixels / n_pixels), shift)
        scatter += self.scatter
        scatter += other.scatter
        return Moments(n_pixels, self.mean + shift * (other.n_pixels / n_pixels), scatter)
