import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import subspace_angles

from hsisub.subspace import hysime
from hsisub.subspace.base import Problem


def brute_force(pixels):
    """HySime as published: one least-squares fit a band, and a residual for every pixel."""
    n_pixels, n_bands = pixels.shape
    noise = np.empty_like(pixels)
    for band in range(n_bands):
        others = np.delete(pixels, band, axis=1)
        noise[:, band] = pixels[:, band] - others @ np.linalg.lstsq(others, pixels[:, band])[0]
    signal = pixels - noise
    variances = (noise**2).mean(axis=0) + 1e-5 * (signal**2).mean()
    directions = np.linalg.eigh(signal.T @ signal / n_pixels)[1]
    costs = 2 * variances @ directions**2 - ((pixels @ directions) ** 2).mean(axis=0)
    return np.sort(costs), directions[:, costs < 0]


@pytest.mark.parametrize(("n_pixels", "n_bands"), [(2000, 30), (60, 25)])
def test_matches_a_regression_on_the_pixels(mixed_pixels, n_pixels, n_bands):
    pixels = mixed_pixels(n_pixels, n_bands, 5, noise=np.linspace(0.005, 0.03, n_bands))
    costs, basis = brute_force(pixels)
    answer = hysime.estimate(Problem.of(pixels))
    power = (pixels**2).sum() / n_pixels
    assert answer.n_endmembers == basis.shape[1] == answer.scores.argmax()
    assert_allclose(-np.diff(answer.scores) * power, costs, rtol=1e-5, atol=1e-10)
    assert subspace_angles(answer.details["basis"], basis).max() < 1e-6


def test_indian_pines_has_18(pines_problem):
    answer = hysime.estimate(pines_problem)
    assert (answer.n_endmembers, answer.dimension, answer.warnings) == (18, 17, [])
    basis = answer.details["basis"]
    assert basis.shape == (200, 18)
    assert_allclose(basis.T @ basis, np.eye(18), atol=1e-12)


@pytest.mark.parametrize(
    ("name", "count"),
    [("jasper", 18), ("samson", 43), ("cuprite", 13), ("muufl", 8), ("salton_sea", 15)],
)
def test_real_scenes_in_any_units(scene_pixels, name, count):
    pixels = scene_pixels(name)
    for unit in (1e-9, 1, 1e9):
        assert hysime.estimate(Problem.of(pixels * unit)).n_endmembers == count


def test_fewer_pixels_than_bands_still_finds_strong_endmembers(mixed_pixels):
    answer = hysime.estimate(Problem.of(mixed_pixels(60, 200, 4)))
    assert answer.n_endmembers == 4
    assert "60 pixels for 200 bands" in answer.warnings[0]


def test_warns_where_it_overcounts_for_lack_of_pixels(mixed_pixels):
    answer = hysime.estimate(Problem.of(mixed_pixels(150, 50, 4)))
    assert answer.n_endmembers > 4
    assert "overcount" in answer.warnings[0]


def test_noise_free_mixtures_give_their_rank(mixed_pixels):
    assert hysime.estimate(Problem.of(mixed_pixels(1000, 40, 6, noise=0))).n_endmembers == 6


def test_an_empty_band_adds_nothing(mixed_pixels):
    pixels = np.insert(mixed_pixels(1000, 40, 6), 7, 0, axis=1)
    assert hysime.estimate(Problem.of(pixels)).n_endmembers == 6
