import numpy as np
import pytest
from numpy.testing import assert_allclose

from hsisub.subspace import vpca

GOLDEN = [10, 5, 2.5, 1.2, 1, 0.8]


def test_golden_fit(problem_with):
    answer = vpca.estimate(problem_with(GOLDEN, 100))
    assert (answer.dimension, answer.warnings) == (3, [])
    assert answer.details["noise_variance"] == pytest.approx(1.093, abs=5e-4)
    assert_allclose(answer.details["loadings"], [2.9611, 1.9386, 1.1059, 0, 0], atol=1e-4)


def test_the_prior_does_not_keep_noise_in_a_huge_image(problem_with):
    noise = 1 + np.linspace(2, -2, 185) * np.sqrt(185 / 1e8)
    eigenvalues = np.concatenate([np.geomspace(1e4, 3, 15), noise])
    assert vpca.estimate(problem_with(eigenvalues, 10**8)).dimension == 15


def test_warns_when_stopped_early(problem_with):
    assert "not settled" in vpca.estimate(problem_with(GOLDEN, 100), max_iterations=3).warnings[0]
