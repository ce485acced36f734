"""What a scene's spectra look like, fitted so that its faults have no say."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from hsisub._types import Flags, Floats
from hsisub.preprocessing.projection import Projection, Whitening

#: Pixels that the fit uses, and the fewest that it can do with.
FITTED_PIXELS, LEAST_PIXELS = 2048, 60
#: With fewer bands a material's own features are as narrow as a spike.
LEAST_BANDS = 16
#: Components that predict a band from the others: enough for the materials of a real scene, and
#: no more than one for so many bands or pixels.
MOST_COMPONENTS, BANDS_A_COMPONENT, PIXELS_A_COMPONENT = 24, 4, 12
#: The fit starts on this share of the pixels, the smoothest along the bands. A fault that many
#: pixels share would otherwise become a component.
SMOOTH_SHARE = 0.7
#: Each further round takes the pixels within this multiple of the median squared distance.
ROUNDS, TYPICAL = 3, 3.0
#: A band's surprise is scaled by this quantile, which is this many deviations of a normal one.
#: A band that is wild in more pixels than it leaves is a poor band, not a fault of those pixels.
SPREAD_QUANTILE, SPREAD_DEVIATIONS = 0.85, 1.44
#: No band is taken to be quieter than this share of the scene's range: rounding is no fault.
LEAST_SPREAD = 1e-6
#: Nor than this share of the median of so many bands around it, as a baseline's anchor would be.
QUIETEST, AROUND = 0.3, 7
#: A pixel that is off in every band surprises like one that is this many times as far off in one.
OVERALL = 4.0


@dataclass(frozen=True, eq=False)
class Expectation:
    """A Gaussian with a few components, held as its precision ``I - basis @ basis.T``.

    That precision applies to ``(pixel - mean) / scale``.

    Attributes
    ----------
    spread
        The usual size of each band's `misfit`.
    usual
        The median squared Mahalanobis distance.
    """

    mean: Floats
    scale: Floats
    basis: Floats
    spread: Floats
    usual: float

    @classmethod
    def learn(cls, pixels: Floats) -> Expectation | None:
        """Fit to ``(pixel, band)`` values, or return None if they are too few."""
        if len(pixels) < LEAST_PIXELS or pixels.shape[1] < LEAST_BANDS:
            return None
        chosen = np.random.default_rng(0).permutation(len(pixels))[:FITTED_PIXELS]
        values = pixels[np.sort(chosen)].astype(np.float64)
        floor = LEAST_SPREAD * np.median(np.ptp(values, axis=1))
        typical, scale = _smoothest(values, floor)
        count = min(values.shape[1] // BANDS_A_COMPONENT, len(values) // PIXELS_A_COMPONENT)
        shape = len(scale), min(count, MOST_COMPONENTS)
        loadings: Floats = np.random.default_rng(0).normal(size=shape)
        for number in range(ROUNDS):
            mean = values[typical].mean(axis=0)
            scaled = (values - mean) / scale
            basis = _components(scaled[typical], loadings)
            misfit = scaled - (scaled @ basis) @ basis.T
            distances = np.einsum("pb,pb->p", scaled, misfit)
            if number < ROUNDS - 1:
                typical, loadings = distances <= TYPICAL * np.median(distances), basis
                own = np.sqrt(1 - np.square(basis).sum(axis=1))
                scale = np.maximum(scale * misfit[typical].std(axis=0) / own, floor)
        spread = np.quantile(np.abs(misfit), SPREAD_QUANTILE, axis=0) / SPREAD_DEVIATIONS
        around = QUIETEST * ndimage.median_filter(spread * scale, AROUND, mode="mirror")
        least = np.maximum(around, floor) / scale
        return cls(mean, scale, basis, np.maximum(spread, least), np.median(distances))

    def scaled(self, pixels: Floats) -> Floats:
        """Return pixels in the units of the precision, in float64."""
        return (pixels - self.mean) / self.scale

    def misfit(self, scaled: Floats) -> Floats:
        """Apply the precision: each band's departure from what the others predict."""
        return scaled - (scaled @ self.basis) @ self.basis.T

    def distance(self, pixels: Floats) -> Floats:
        """Return the squared Mahalanobis distance."""
        scaled = self.scaled(pixels)
        return np.einsum("pb,pb->p", scaled, self.misfit(scaled))

    def surprise(self, pixels: Floats) -> Floats:
        """Return how many deviations each pixel is off, in its worst band or in all of them."""
        whitening = Whitening(self.mean, 1 / (self.scale * self.spread))
        axes, back = self.basis * self.spread[:, None], self.basis.T / self.spread
        with np.errstate(over="ignore", invalid="ignore"):
            misfit = Projection(whitening, axes, back, n_kept=0, has_peaks=True)(pixels)
            return np.sqrt(np.maximum(misfit.peaks, OVERALL**2 / len(axes) * misfit.energies))


def _smoothest(values: Floats, floor: float) -> tuple[Flags, Floats]:
    """Flag the pixels without abrupt steps along the bands, and guess each band's noise."""
    bends = np.diff(values, 2, axis=1)
    bends = np.abs(bends - np.median(bends, axis=0))
    usual = np.maximum(np.quantile(bends, SMOOTH_SHARE, axis=0), floor)
    roughness = (bends / usual).max(axis=1)
    # The second difference of white noise has six times its variance.
    return roughness <= np.quantile(roughness, SMOOTH_SHARE), np.pad(usual, 1, "edge") / np.sqrt(6)


def _components(scaled: Floats, start: Floats) -> Floats:
    """Return the leading directions, each scaled by the root of the share that is signal."""
    basis = start
    for _ in range(2):
        basis = np.linalg.qr(scaled.T @ (scaled @ basis))[0]
    scores = scaled @ basis
    variances, rotation = np.linalg.eigh(scores.T @ scores / len(scores))
    return basis @ rotation * np.sqrt(1 - 1 / np.maximum(variances, 1))
