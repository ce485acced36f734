"""The dimension of a draw: the scene's principal axes that it holds and that carry signal.

The chain sees a sample, whose variances differ from the scene's by more than the scene's own
error. So the chain says which directions exist, and all pixels say how strong they are.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from hsisub._types import Floats
from hsisub.preprocessing.whitening import SIGNAL_THRESHOLD
from hsisub.subspace.bnp.model import State
from hsisub.subspace.bnp.options import MOST_COMPONENTS
from hsisub.subspace.bnp.start import WeightedSample
from hsisub.subspace.whitened import WhitenedScene

#: A draw holds a direction if its components span more than this share of it.
HELD = 0.5
#: A chance this near to 0 or 1 is taken for certain.
NEGLIGIBLE = 1e-6


@dataclass(frozen=True, eq=False)
class SceneAxes:
    """The leading eigenvectors of all pixels' covariance, as columns.

    `ratios` are their eigenvalues over the one that a direction at the threshold would show, and
    `errors` the standard errors of those ratios' logarithms.
    """

    vectors: Floats
    ratios: Floats
    errors: Floats

    @classmethod
    def of(cls, scene: WhitenedScene, sample: WeightedSample, max_components: int) -> SceneAxes:
        """Take the eigenvalues from the scene, and their kurtosis from the `sample`."""
        spectrum, leading = scene.spectrum, slice(max(max_components, MOST_COMPONENTS))
        vectors = np.ascontiguousarray(spectrum.eigenvectors[:, leading])
        # An eigenvalue overstates its direction's variance, having been fitted to the noise too
        # (Baik and Silverstein 2006, doi:10.1016/j.jmva.2005.08.003).
        aspect = len(scene.mean) / spectrum.n_pixels
        shown = SIGNAL_THRESHOLD * (1 + aspect / (SIGNAL_THRESHOLD - 1))
        ratios = spectrum.eigenvalues[leading] / max(shown, spectrum.edge)
        squares = np.square(sample.pixels @ vectors)
        second, fourth = sample.weights @ squares, sample.weights @ squares**2
        kurtosis = np.maximum(fourth / np.maximum(second**2, np.finfo(float).tiny), 3)
        return cls(vectors, ratios, np.sqrt((kurtosis - 1) / spectrum.n_pixels))

    def chances(self, state: State) -> Floats:
        """Return the probability that each axis counts in this draw's dimension."""
        with np.errstate(divide="ignore"):
            chances = special.ndtr(np.log(self.ratios / state.noise_variance) / self.errors)
        chances[chances < NEGLIGIBLE] = 0
        likely = np.flatnonzero(chances)
        # Axes of like variance mix freely, so the held ones are counted by principal angles.
        cosines = state.directions @ self.vectors[:, likely]
        n_held = np.count_nonzero(np.linalg.eigvalsh(cosines.T @ cosines) > HELD)
        chances[likely[np.argsort(-np.sum(cosines**2, axis=0))[n_held:]]] = 0
        return chances


def count_probabilities(chances: Floats, length: int) -> Floats:
    """Return the law of the number of successes among independent trials.

    Examples
    --------
    >>> count_probabilities(np.array([1.0, 0.5, 0.2, 0.0]), 5)
    array([0. , 0.4, 0.5, 0.1, 0. ])
    """
    certain = chances > 1 - NEGLIGIBLE
    law = np.ones(1)
    for chance in chances[~certain & (chances > 0)]:
        law = np.convolve(law, [1 - chance, chance])
    probabilities, first = np.zeros(length), np.count_nonzero(certain)
    probabilities[first : first + len(law)] = law
    return probabilities
