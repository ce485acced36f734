"""A scene centred and whitened, so that its values are in noise deviations."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hsisub._types import Floats
from hsisub.preprocessing.noise.eigenvalue_tail import noise_levels
from hsisub.preprocessing.slices import slices
from hsisub.preprocessing.whitening import Spectrum
from hsisub.subspace.base import Problem

#: Bands whitened at a time; a banded whitener then costs as little as one thin product.
PANEL = 16


@dataclass(frozen=True, eq=False)
class WhitenedScene:
    """The map ``whitener @ (pixel - mean)``, and the spectrum of the scene under it.

    `unit` is the variance, under the problem's own whitening, that counts as 1 here.
    """

    mean: Floats
    whitener: Floats
    spectrum: Spectrum
    unit: float

    @classmethod
    def of(cls, problem: Problem, *, free_noise: bool) -> WhitenedScene:
        """Take the problem's whitening, rescaled to a guess of the noise if that is unknown."""
        scene = cls(problem.moments.mean, problem.noise.whitener, problem.spectrum, 1.0)
        return scene.in_guessed_unit() if free_noise else scene

    def in_guessed_unit(self) -> WhitenedScene:
        """Return the scene in which the variance that its tail suggests counts as 1."""
        return self.in_unit(guess_noise_variance(self.spectrum))

    def in_unit(self, unit: float) -> WhitenedScene:
        """Return the scene in which this variance of the present one counts as 1."""
        if unit == 1:
            return self
        scaled = replace(self.spectrum, eigenvalues=self.spectrum.eigenvalues / unit)
        return WhitenedScene(self.mean, self.whitener / np.sqrt(unit), scaled, self.unit * unit)


@dataclass(frozen=True, eq=False)
class Whitening:
    """A scene's whitening, cut into panels that skip the whitener's zeros."""

    mean: Floats
    panels: tuple[tuple[slice, slice, Floats], ...]

    @classmethod
    def of(cls, scene: WhitenedScene) -> Whitening:
        """Cut the whitener into panels of ``(bands out, bands in, transposed block)``."""
        panels = []
        for start in range(0, len(scene.mean), PANEL):
            rows = slice(start, start + PANEL)
            needed = np.flatnonzero(scene.whitener[rows].any(axis=0))
            columns = slice(needed[0], needed[-1] + 1)
            panels.append((rows, columns, scene.whitener[rows, columns].T.copy()))
        return cls(scene.mean, tuple(panels))

    def __call__(self, values: Floats) -> Floats:
        """Centre and whiten ``(pixel, band)`` values, in float64."""
        return self.in_type(values, np.dtype(np.float64))

    def in_type(self, values: Floats, dtype: np.dtype[Any]) -> Floats:
        """Do the same in a chosen type, whose rounding then counts like that of the values."""
        # Thin products are a third faster along the pixels, so each band lies in one piece.
        whitened, mean = np.empty(values.shape, dtype, order="F"), self.mean.astype(dtype)
        for some in slices(values):  # so that a large sample is not held twice over
            centred, part = values[some] - mean, whitened[some]
            for rows, columns, block in self.panels:
                np.matmul(centred[:, columns], block.astype(dtype, copy=False), out=part[:, rows])
        return whitened


def guess_noise_variance(spectrum: Spectrum) -> float:
    """Return the variance left over by probabilistic PCA at the rank that BIC prefers.

    Examples
    --------
    >>> eigenvalues = np.array([900.0, 800.0, 700.0, 4.1, 3.9])
    >>> round(guess_noise_variance(Spectrum(eigenvalues, np.eye(5), 10_000)), 1)
    4.0
    """
    n_pixels, n_bands = spectrum.n_pixels, len(spectrum.eigenvalues)
    if not spectrum.eigenvalues[0]:
        return 1.0
    # Below this floor eigenvalues are rounding error, which would differ from run to run.
    values = np.maximum(spectrum.eigenvalues, 1e-12 * spectrum.eigenvalues[0])
    ranks = np.arange(min(n_bands, (n_pixels + 1) // 2))
    tails = noise_levels(values, n_pixels, len(ranks))
    heads = np.cumsum(np.log(values))[ranks] - np.log(values[ranks])
    cost = n_pixels * (heads + (n_bands - ranks) * np.log(tails))
    cost += ranks * (n_bands - (ranks - 1) / 2) * np.log(n_pixels)
    return float(tails[np.argmin(cost)])
