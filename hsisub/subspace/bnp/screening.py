"""The search of every pixel for something that neither the subspace nor the noise explains."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from hsisub._types import Floats, Integers
from hsisub.preprocessing.whitening import SIGNAL_THRESHOLD
from hsisub.subspace.base import Pixels
from hsisub.subspace.whitened import WhitenedScene, Whitening

#: The chance that a scene of Gaussian noise raises any false alarm.
LEVEL = 0.05
#: A pixel is also rare if it lies along a direction of the subspace that few others share: at
#: most this fraction of the scene or, in a small scene, this many pixels.
FEW_SHARE, FEW_PIXELS = 0.002, 20
#: With fewer directions outside the subspace, any departure resembles a fault in some band.
MIN_FREEDOM = 20
#: Pixels handled at a time, so that the work arrays stay in the cache.
SLICE = 512


@dataclass(frozen=True, eq=False)
class RarePixels:
    """Pixels that failed the screen, strongest first.

    Attributes
    ----------
    scores
        How far each lies from the rest of the scene, in noise deviations.
    fault_bands
        The band that accounts for most of that, as in a detector fault, or -1.
    limits
        The most residual energy that noise could have given it.
    values
        Its spectrum in the data's units.
    n_found
        How many failed, including those too weak to be listed.
    """

    indices: Integers
    scores: Floats
    fault_bands: Integers
    limits: Floats
    values: Floats
    n_found: int

    @classmethod
    def none(cls, n_bands: int) -> RarePixels:
        """Return the empty list."""
        integers, floats = np.zeros(0, dtype=np.int64), np.zeros(0)
        return cls(integers, floats, integers, floats, np.zeros((0, n_bands)), 0)

    @property
    def columns(self) -> tuple[Any, ...]:
        """The members that have a row for each pixel."""
        return self.indices, self.scores, self.fault_bands, self.limits, self.values


def _merge(left: RarePixels, right: RarePixels, *, most: int) -> RarePixels:
    """Keep the `most` strongest faults and as many others, so that faults crowd nothing out."""
    indices, scores, bands, limits, values = (
        np.concatenate(pair) for pair in zip(left.columns, right.columns, strict=True)
    )
    order = np.lexsort((indices, -scores))
    faulty = bands[order] >= 0
    kept = order[np.where(faulty, np.cumsum(faulty), np.cumsum(~faulty)) <= most]
    n_found = left.n_found + right.n_found
    return RarePixels(indices[kept], scores[kept], bands[kept], limits[kept], values[kept], n_found)


@dataclass(frozen=True, eq=False)
class BandFaults:
    """The test of whether one band accounts for most of a departure from a subspace."""

    whitener: Floats
    norms: Floats
    can_tell: bool

    @classmethod
    def of(cls, whitener: Floats, basis: Floats) -> BandFaults:
        """Prepare the test for a subspace with orthonormal columns `basis`."""
        whole = np.sum(whitener**2, axis=0)
        norms = np.maximum(whole - np.sum((basis.T @ whitener) ** 2, axis=0), 1e-9 * whole)
        return cls(whitener, norms, len(basis) - basis.shape[1] >= MIN_FREEDOM)

    def __call__(self, residuals: Floats, excess: Floats) -> Integers:
        """Return the band that explains over half of each residual's `excess` energy, or -1."""
        explained = (residuals @ self.whitener) ** 2 / self.norms
        faulty = self.can_tell & (explained.max(axis=1) > excess / 2)
        return np.where(faulty, explained.argmax(axis=1), -1)


@dataclass(frozen=True, eq=False)
class _Screen:
    """The function of a block.

    Noise gives a pixel a residual energy of ``intercept + scores @ slopes``, at least `floor`,
    and hardly ever `max_ratio` times that.
    """

    whiten: Whitening
    faults: BandFaults
    basis: Floats
    variances: Floats
    max_distance: float
    most: int
    slopes: Floats
    intercept: float = 1.0
    floor: float = 1.0
    max_ratio: float = np.inf

    def split(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the whitened pixels, their scores and their residual energies."""
        whitened = self.whiten(values)
        scores = whitened @ self.basis
        return whitened, scores, np.vecdot(whitened, whitened) - np.vecdot(scores, scores)

    def expected(self, scores: Floats) -> Floats:
        """Return the residual energy that noise gives such pixels."""
        return np.maximum(self.intercept + scores @ self.slopes, self.floor)

    def __call__(self, indices: Integers, values: Floats) -> RarePixels:
        found = RarePixels.none(len(self.basis))
        for start in range(0, len(indices), SLICE):
            rows = slice(start, start + SLICE)
            if part := self._search(indices[rows], values[rows]):
                found = _merge(found, part, most=self.most)
        return found

    def _search(self, indices: Integers, values: Floats) -> RarePixels | None:
        whitened, scores, energies = self.split(values)
        expected, distances = self.expected(scores), scores**2 @ (1 / self.variances)
        alone = distances > self.max_distance
        # That far out the regression is an extrapolation, and not to be believed if it is low.
        expected[alone] = np.maximum(expected[alone], self.intercept)
        outside = energies > self.max_ratio * expected
        rare = np.flatnonzero(outside | alone)
        if not len(rare):
            return None
        whitened, scores, expected = whitened[rare], scores[rare], expected[rare]
        excess = np.where(outside[rare], energies[rare] - expected, 0)
        bands = self.faults(whitened - scores @ self.basis.T, excess)
        # A pixel that makes a direction of its own is measured along that direction.
        normals = scores / self.variances
        reach = distances[rare] ** 2 / np.maximum(np.vecdot(normals, normals), 1e-300)
        squares = excess * self.intercept / expected
        inside = np.flatnonzero(alone[rare] & (reach > squares))
        if len(inside):
            own = normals[inside] @ self.basis.T
            whole = BandFaults.of(self.faults.whitener, self.basis[:, :0])
            bands[inside], squares[inside] = whole(own, np.vecdot(own, own)), reach[inside]
        # Rounding lets equal pixels tie, wherever in a block they fell.
        strength = np.round(np.sqrt(squares), 3)
        limits = self.max_ratio * expected
        return RarePixels(indices[rare], strength, bands, limits, values[rare], len(rare))


def screen(
    pixels: Pixels, scene: WhitenedScene, sample: Floats, *, most: int
) -> tuple[RarePixels, Floats]:
    """Find the rare pixels in one pass, with thresholds fitted on a random `sample` of values.

    The subspace is that of the eigenvalues that count as signal. A pixel is rare if
    its residual energy fails a chi-square test, corrected for the number of pixels, or if it
    lies far along a direction of the subspace that few pixels share.

    The second result is how the noise grows with brightness: a whitened pixel's noise variance is
    1 plus its product with these slopes.
    """
    spectrum, rank = scene.spectrum, scene.spectrum.count_above(SIGNAL_THRESHOLD)
    basis = np.ascontiguousarray(spectrum.eigenvectors[:, :rank])
    chance = LEVEL / spectrum.n_pixels
    # A direction that one pixel in n holds alone gives it a squared Mahalanobis distance of n.
    # Ordinary scores are far from Gaussian, so it must also be twice as far out as theirs can be.
    max_distance = min(1 / FEW_SHARE, spectrum.n_pixels / FEW_PIXELS)
    max_distance = max(max_distance, 4 * special.chdtri(max(rank, 1), chance))
    search = _Screen(
        Whitening.of(scene),
        BandFaults.of(scene.whitener, basis),
        basis,
        spectrum.eigenvalues[:rank],
        max_distance,
        most,
        slopes=np.zeros(rank),
    )
    if rank < len(basis):
        search = _calibrate(search, sample, chance)
    rare = pixels.reduce(search, partial(_merge, most=most), "Screening for rare materials")
    return rare, basis @ search.slopes / search.intercept


def _calibrate(search: _Screen, sample: Floats, chance: float) -> _Screen:
    """Fit the residual energy of ordinary pixels, which grows with brightness, and its spread.

    The cube root of a chi-square variable is close to normal (Wilson and Hilferty 1931). Its
    spread is that of white noise or, if wider, that of the sample's upper half.
    """
    _, scores, energies = search.split(sample)
    n_bands, rank = search.basis.shape
    freedom = n_bands - rank
    # Noise below half of its stated variance is rounding, and no yardstick.
    typical = max(float(np.median(energies)), freedom / 2)
    search = replace(search, intercept=typical, floor=typical / 4)
    design = np.column_stack([np.ones(len(sample)), scores / np.sqrt(search.variances)])
    cutoff = max(2.0, special.chdtri(freedom, 1e-3) / freedom)
    for _ in range(3 if len(sample) >= 20 * (rank + 1) else 0):
        expected = search.expected(scores)
        weighted, ratios = design / expected[:, None], np.minimum(energies / expected, cutoff)
        fit = np.linalg.lstsq(weighted.T @ weighted, weighted.T @ ratios, rcond=1e-10)[0]
        slopes = fit[1:] / np.sqrt(search.variances)
        search = replace(search, intercept=max(fit[0], freedom / 2), slopes=slopes)
    roots = np.cbrt(energies / search.expected(scores))
    centre, upper = np.quantile(roots, [0.5, special.ndtr(1.5)])
    white = np.sqrt(2 / (9 * freedom))
    spread = max((upper - centre) / 1.5, white)
    limit = max(centre, 1 - white**2) - spread * special.ndtri(chance)
    return replace(search, max_ratio=float(limit**3))
