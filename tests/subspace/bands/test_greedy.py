import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from hsisub.subspace.bands import greedy


def share_left(pixels, bands):
    residual = pixels - pixels[:, bands] @ np.linalg.lstsq(pixels[:, bands], pixels)[0]
    return np.sum(residual**2) / np.sum(pixels**2)


@given(st.integers(0, 1000), st.integers(2, 8))
def test_each_step_is_the_best_by_least_squares(seed, n_bands):
    rng = np.random.default_rng(seed)
    pixels = rng.normal(size=(30, n_bands)) @ rng.normal(size=(n_bands, n_bands))
    order, left = greedy.select(pixels.T @ pixels, n_bands)
    for step in range(n_bands):
        options = [share_left(pixels, [*order[:step], band]) for band in order[step:]]
        assert_allclose([left[step], options[0]], min(options), atol=1e-9)


def test_indian_pines(pines_problem):
    std = pines_problem.noise.std
    left = greedy.select(pines_problem.moments.covariance / np.outer(std, std), 40).variance_left
    assert_allclose(100 * left[[4, 9, 19, 39]], [0.52, 0.35, 0.26, 0.19], atol=0.005)


@pytest.mark.filterwarnings("error")
def test_no_band_is_repeated_once_nothing_is_left(mixed_pixels):
    pixels = np.pad(mixed_pixels(100, 9, 3, noise=0), [(0, 0), (1, 0)])
    order, left = greedy.select(np.cov(pixels.T), 10)
    assert sorted(order) == list(range(10))
    assert left[0] > 0.01
    assert_allclose(left[1:], 0, atol=1e-12)


@pytest.mark.parametrize("n_bands", [0, 4, 1.5])
def test_an_impossible_count_is_refused(n_bands):
    with pytest.raises(ValueError, match="from 1 to 3"):
        greedy.select(np.eye(3), n_bands)


@pytest.mark.parametrize("covariance", [np.ones(3), np.ones((3, 2)), np.full((2, 2), np.nan)])
def test_what_is_not_a_covariance_is_refused(covariance):
    with pytest.raises(ValueError, match="finite and square"):
        greedy.select(covariance, 1)
