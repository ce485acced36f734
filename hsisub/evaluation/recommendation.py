"""The recommended dimension and endmember count, each with its reason."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hsisub._types import Floats
from hsisub.preprocessing.noise.eigenvalue_tail import tail_sums
from hsisub.preprocessing.noise.regression import regression_variances
from hsisub.preprocessing.whitening import SIGNAL_THRESHOLD
from hsisub.subspace.base import Problem

#: Share of the root-mean-square contrast that the dominant materials may leave unexplained.
UNEXPLAINED = 0.085
#: Ratios of consecutive eigenvalues that mark the noise floor, and the end of the materials.
CLEAN_DROP, CLIFF = 3.0, 10.0


@dataclass(frozen=True)
class Recommendation:
    """The answer, and in `reasons` a sentence for each of its three members."""

    dimension: int
    n_endmembers: int
    endmember_range: tuple[int, int]
    reasons: dict[str, str]


def recommend(problem: Problem, *, unexplained: float = UNEXPLAINED) -> Recommendation:
    """Read the whitened spectrum.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> mixtures = rng.dirichlet(np.ones(4), 3000) @ rng.uniform(0, 100, (4, 50))
    >>> found = recommend(Problem.of(mixtures + rng.normal(size=mixtures.shape)))
    >>> found.dimension, found.n_endmembers
    (3, 4)
    """
    dimension = problem.spectrum.count_above(SIGNAL_THRESHOLD)
    threshold = max(SIGNAL_THRESHOLD, problem.spectrum.edge)
    dominant = _dominant_materials(problem, dimension, unexplained)
    n_endmembers, reason = _count(problem, dimension, dominant, unexplained)
    fewest = min(dominant, n_endmembers)
    reasons = {
        "dimension": (
            f"{dimension} of {problem.moments.n_bands} whitened directions hold more signal than "
            f"noise and clear the noise edge (eigenvalue above {threshold:.3g})."
        ),
        "n_endmembers": reason,
        "endmember_range": (
            f"From the {fewest} that dominate the scene to the {dimension + 1} that the data can "
            "tell apart at most."
        ),
    }
    return Recommendation(dimension, n_endmembers, (fewest, dimension + 1), reasons)


def _dominant_materials(problem: Problem, dimension: int, unexplained: float) -> int:
    """Return the fewest endmembers whose span leaves under `unexplained` of the contrast.

    Contrast is the root-mean-square distance from the mean spectrum, noise subtracted. Bands are
    weighted by their regression noise, so noisy ones count little and no band's unit matters.
    """
    moments = problem.moments.plus(problem.noise.filler)
    scale = np.sqrt(regression_variances(moments))
    signal = (moments.covariance - problem.noise.covariance) / np.outer(scale, scale)
    powers = np.maximum(np.linalg.eigvalsh(signal)[::-1][:dimension], 0)
    left = np.append(tail_sums(powers), 0)
    return int(np.argmax(left <= unexplained**2 * left[0])) + 1


def _count(problem: Problem, dimension: int, dominant: int, unexplained: float) -> tuple[int, str]:
    if dimension == 0:
        return 1, "Nothing stands above the noise, so the scene is one material."
    if (rank := _clean_drop(problem, dimension)) is not None:
        drop = f"The spectrum drops cleanly to the noise after {rank} directions"
        if rank > 1 and _spans_the_mean(problem, rank):
            return (
                rank,
                f"{drop}, one of them brightness: a linear mixture of {rank} under shading.",
            )
        return rank + 1, f"{drop}, as it does for a linear mixture of {rank + 1} materials."
    uncentred = _uncentred_eigenvalues(problem, dimension)
    falls = (uncentred[:-1] / np.maximum(uncentred[1:], 1))[dominant - 1 :]
    if falls.size and falls.max() > CLIFF and (count := dominant + int(falls.argmax())) > dominant:
        return count, (
            f"The spectrum falls more than tenfold after {count} materials and then tails off, "
            "as variation within them does."
        )
    return dominant, (
        f"The spectrum tails off, as in most real scenes; {dominant} dominant materials leave "
        f"under {100 * unexplained:g} % of the contrast unexplained."
    )


def _clean_drop(problem: Problem, dimension: int) -> int | None:
    """Return the rank after which the eigenvalues fall to the noise floor, if they do."""
    spectrum = problem.spectrum
    values = np.append(spectrum.eigenvalues, 1)
    for rank in (dimension, dimension - 1):
        if rank and values[rank - 1] > CLEAN_DROP * max(values[rank], 1):
            # A weak direction after the drop is a material only if it stands alone above the
            # noise, and the noise model is too simple to have made it.
            alone = values[dimension] < 1.03 * spectrum.edge < values[rank] / 1.12
            return dimension if alone and problem.noise.is_diagonal else rank
    return None


def _spans_the_mean(problem: Problem, rank: int) -> bool:
    """Say whether scaling the mean spectrum stays inside the subspace, as shading makes it."""
    spectrum = problem.spectrum
    mean = spectrum.eigenvectors.T @ problem.noise.whiten(problem.moments.mean)
    inside, outside = mean[:rank], mean[rank:]
    leverage = np.sum(inside**2 / (spectrum.eigenvalues[:rank] - 1))
    # What sampling error in the mean and in the directions alone would leave outside.
    expected = (1 + leverage) * np.maximum(spectrum.eigenvalues[rank:], 1).sum() / spectrum.n_pixels
    return bool(leverage > 2 and len(outside) > 8 and outside @ outside < 2 * expected)


def _uncentred_eigenvalues(problem: Problem, dimension: int) -> Floats:
    mean = problem.spectrum.eigenvectors.T @ problem.noise.whiten(problem.moments.mean)
    second_moment = np.diag(problem.spectrum.eigenvalues) + np.outer(mean, mean)
    return np.linalg.eigvalsh(second_moment)[::-1][: dimension + 1]
