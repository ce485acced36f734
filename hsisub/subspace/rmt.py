"""The random-matrix count of Cawse-Nicholson, Damelin, Robin and Sears (2013)."""

import numpy as np

from hsisub._types import Floats
from hsisub.preprocessing.noise.regression import regression_variances
from hsisub.preprocessing.whitening import noise_edge
from hsisub.subspace.base import Estimate, Problem
from hsisub.subspace.eigenvalues import few_pixels_warnings, rounding_level

#: The noise edge approximates the upper tail of the largest eigenvalue, and no more of its law.
_HIGHEST_LEVEL = 0.1


def noise_along_components(covariance: Floats, noise_variances: Floats) -> tuple[Floats, Floats]:
    """Return the descending eigenvalues of ``S`` and the noise variance in each.

    The paper's ``x' F y / x' y``, for matching eigenvectors of ``S`` and ``S - F``, equals the
    difference of their eigenvalues, which stays defined when the vectors are orthogonal.

    Examples
    --------
    >>> noise_along_components(np.diag([9.0, 3.0]), np.array([1.0, 2.0]))
    (array([9., 3.]), array([1., 2.]))
    """
    eigenvalues = np.linalg.eigvalsh(covariance)[::-1]
    signal = np.linalg.eigvalsh(covariance - np.diag(noise_variances))[::-1]
    return eigenvalues, eigenvalues - signal


def estimate(problem: Problem, *, level: float = 0.005) -> Estimate:
    """Count the eigenvalues above what the regression noise reaches with probability `level`.

    ``details`` has the ``eigenvalues`` of the unwhitened covariance and their ``thresholds``.
    """
    if not 0 < level <= _HIGHEST_LEVEL:
        raise ValueError(f"level must be above 0 and at most {_HIGHEST_LEVEL}, not {level}")
    moments = problem.moments
    eigenvalues, noise = noise_along_components(moments.covariance, regression_variances(moments))
    edge = noise_edge(moments.n_pixels, moments.n_bands, level=level)
    thresholds = np.maximum(edge * noise, rounding_level(eigenvalues))
    return Estimate.centred(
        int(np.count_nonzero(eigenvalues > thresholds)),
        details={"eigenvalues": eigenvalues, "thresholds": thresholds},
        warnings=few_pixels_warnings(moments),
    )
