"""Three sums of squares, or *energies*, on which the anomaly tests rest. The choice is our own.

In: ``(pixel, band)`` values in the data's units. Out: `PixelEnergies`, in noise variances.

Let ``y`` be a centred, whitened pixel, ``U`` the eigenvectors of the signal subspace, ``l`` their
eigenvalues, and ``t = U'y`` the pixel's scores. The energies are:

    residual      |y|^2 - |t|^2     responds to anything outside the subspace
    smooth        |C'y|^2           responds to a material outside the subspace
    Mahalanobis   sum(t^2 / l)      responds to a material that has a component of its own

``C`` is an orthonormal basis of the slowest cosines along the bands, whitened and made orthogonal
to ``U``. Spectra of materials are smooth and noise is not, so the smooth energy holds most of a
material's residual and only `SMOOTH_FRACTION` of the noise.

Constants with no derivation or measurement beside them were chosen by judgement.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hsisub._types import Flags, Floats
from hsisub.preprocessing.passes import accumulate
from hsisub.preprocessing.projection import Projection, Whitening
from hsisub.preprocessing.whitening import SIGNAL_THRESHOLD
from hsisub.subspace.whitened import WhitenedScene

#: The place of each energy in `PixelEnergies.energies`, and in all arrays with one entry for each.
RESIDUAL = 0
SMOOTH = 1
MAHALANOBIS = 2

#: The number of cosines, as a fraction of the residual's dimensions. A third did no better on
#: library spectra.
SMOOTH_FRACTION = 0.25
#: Cap on the number of cosines: enough to resolve a mineral's absorption features.
MAX_COSINES = 48
#: A unit combination of cosines is dropped if its length outside the subspace is no more than
#: this, since the subspace already holds it.
MIN_LENGTH_OUTSIDE = 0.1
#: Cap on the number of leading scores returned. Noise grows with brightness, so `detector`
#: regresses the residual energy on them to predict each pixel's noise variance.
MAX_LEADING_SCORES = 32

#: The residual energy is a difference of two sums. Where its relative rounding error could
#: exceed this, the pixel is measured again without the difference.
MAX_RELATIVE_ROUNDING = 5e-5
#: The average pixel's error is held to ``MAX_RELATIVE_ROUNDING / ROUNDING_HEADROOM``, so that few
#: pixels need measuring again.
ROUNDING_HEADROOM = 16
#: Distance from the mean, in noise standard deviations, from which a pixel is measured in
#: float64. There float32 would round it by about 0.01 of a standard deviation.
MAX_FLOAT32_DISTANCE = 1e5


class PixelEnergies(NamedTuple):
    """The measurements of some pixels, a row each."""

    #: ``(pixel, score)``: the first `MAX_LEADING_SCORES` of ``t / sqrt(l)``.
    leading_scores: Floats
    #: ``sum(t^2 / l)^2 / sum(t^2 / l^2)``, in noise variances: the squared distance from the mean
    #: along ``t / l``, the direction that best separates the pixel from the background.
    matched_energy: Floats
    #: ``(pixel, 3)``: the residual, smooth and Mahalanobis energies.
    energies: Floats

    def select(self, rows: Flags) -> PixelEnergies:
        """Return the measurements of some of the pixels."""
        return PixelEnergies(
            self.leading_scores[rows], self.matched_energy[rows], self.energies[rows]
        )


@dataclass(frozen=True, eq=False)
class EnergyMeter:
    """Measures the energies of a scene's pixels.

    Attributes
    ----------
    whiten
        Turns pixels into ``y``.
    axes
        ``(band, axis)``, orthonormal: the columns of ``U`` and then those of ``C``.
    variances
        ``(rank,)``: the eigenvalues ``l``.
    """

    scene: WhitenedScene
    whiten: Whitening
    axes: Floats
    variances: Floats

    @classmethod
    def of(cls, scene: WhitenedScene) -> EnergyMeter:
        """Take the components that have more signal than noise, beyond what sampling explains."""
        rank = scene.spectrum.count_above(SIGNAL_THRESHOLD)
        basis = scene.spectrum.eigenvectors[:, :rank]
        axes = np.hstack([basis, _smooth_basis(basis, scene.whitener)])
        return cls(scene, scene.whitening(), axes, scene.spectrum.eigenvalues[:rank])

    @property
    def rank(self) -> int:
        """The dimension of the signal subspace."""
        return len(self.variances)

    @property
    def basis(self) -> Floats:
        """``U``, of shape ``(band, rank)``."""
        return self.axes[:, : self.rank]

    @property
    def smooth_basis(self) -> Floats:
        """``C``, of shape ``(band, cosine)``."""
        return self.axes[:, self.rank :]

    @property
    def degrees_of_freedom(self) -> Floats:
        """The number of squares that each of the three energies sums."""
        n_bands, n_axes = self.axes.shape
        return np.array([n_bands - self.rank, n_axes - self.rank, self.rank], dtype=np.float64)

    def __call__(self, values: Floats, n_scores: int = MAX_LEADING_SCORES) -> PixelEnergies:
        """Measure ``(pixel, band)`` values, in float32 if they are that and the scene is large.

        A caller with another use for the leading scores may ask for more, up to the `rank`.
        """
        is_large = self.scene.spectrum.n_pixels * len(self.axes) >= accumulate.MIN_FLOAT32_VALUES
        dtype = np.float32 if is_large and values.dtype == np.float32 else np.float64
        # The average pixel's rounding error in the energy of the last 1, 2, ... components.
        errors = ROUNDING_HEADROOM * np.finfo(dtype).eps * np.cumsum(self.variances[::-1])
        allowed = MAX_RELATIVE_ROUNDING * self.degrees_of_freedom[RESIDUAL]
        n_strong = int(np.count_nonzero(errors > allowed))
        with np.errstate(over="ignore", invalid="ignore"):
            measured, is_accurate = self._measure(
                values.astype(dtype, copy=False), n_strong, n_scores
            )
            if not is_accurate.all():
                exact, _ = self._measure(values[~is_accurate].astype(float), self.rank, n_scores)
                for field, exact_field in zip(measured, exact, strict=True):
                    field[~is_accurate] = exact_field
        return measured

    def _measure(self, values: Floats, n_strong: int, n_scores: int) -> tuple[PixelEnergies, Flags]:
        """Measure pixels in their own type, and flag those whose rounding error is acceptable.

        The first `n_strong` components are subtracted from the pixel itself, which is accurate but
        costs a matrix product. For the weak ones that remain, only their energy is subtracted.
        """
        dtype, rank = values.dtype, self.rank
        # Each column weights the squared scores for one of the five sums that are unpacked below.
        weights = np.zeros((self.axes.shape[1], 5))
        weights[:rank, :3] = self.variances[:, None] ** [0, -1, -2]  # t^2, t^2 / l, t^2 / l^2
        weights[n_strong:rank, 3] = 1
        weights[rank:, 4] = 1
        deviations = np.sqrt(self.variances[:n_scores]).astype(dtype)
        project = Projection(
            self.whiten,
            self.axes,
            loadings=self.axes.T[:n_strong],  # the components to subtract
            weights=weights,
            n_kept=len(deviations),
        )
        projected = project(values)
        leading_scores, sums = projected.scores, projected.sums
        without_strong = projected.energies  # |y|^2 once they are subtracted
        leading_scores /= deviations
        in_subspace, mahalanobis, filter_energy, weak, smooth = sums.T.astype(float, order="C")

        residual = without_strong - weak
        is_accurate = np.finfo(dtype).eps * weak <= MAX_RELATIVE_ROUNDING * np.maximum(residual, 1)
        if dtype == np.float32:
            is_accurate &= in_subspace + residual < MAX_FLOAT32_DISTANCE**2
        matched_energy = mahalanobis**2 / np.maximum(filter_energy, np.finfo(float).tiny)
        energies = np.array([np.maximum(residual, 0), smooth, mahalanobis]).T
        return PixelEnergies(leading_scores, matched_energy, energies), is_accurate


def _smooth_basis(basis: Floats, whitener: Floats) -> Floats:
    """Return ``C``: orthonormal columns that span the slowest cosines' part outside `basis`."""
    n_bands, rank = basis.shape
    frequencies = np.arange(min(int(SMOOTH_FRACTION * (n_bands - rank)), MAX_COSINES))
    cosines = np.cos(np.pi * np.outer(np.arange(n_bands) + 0.5, frequencies) / n_bands)
    whitened = np.linalg.qr(whitener @ cosines).Q
    outside = whitened - basis @ (basis.T @ whitened)
    vectors, lengths, _ = np.linalg.svd(outside, full_matrices=False)
    return vectors[:, lengths > MIN_LENGTH_OUTSIDE]
