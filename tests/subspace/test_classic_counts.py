"""HFC, NWHFC, ELM and the random-matrix count."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hsisub.subspace import elm, hfc, rmt
from hsisub.subspace.base import Problem


@pytest.mark.parametrize(("method", "counts"), [(hfc.hfc, [48, 43, 37]), (hfc.nwhfc, [26, 19, 16])])
def test_hfc_on_indian_pines(pines_problem, method, counts):
    rates = [1e-3, 1e-4, 1e-5]
    assert [method(pines_problem, false_alarm=rate).n_endmembers for rate in rates] == counts


def test_nwhfc_ignores_the_gain_of_each_band(mixed_pixels):
    pixels = mixed_pixels(5000, 40, 3)
    plain, scaled = (hfc.nwhfc(Problem.of(pixels * gain)) for gain in (1, np.geomspace(1, 1e6, 40)))
    assert_allclose(scaled.details["z_scores"], plain.details["z_scores"], atol=1e-5)


def test_elm_on_indian_pines(pines_problem, indian_pines):
    answer = elm.estimate(pines_problem)
    assert (answer.n_endmembers, answer.details["maximum"]) == (7, indian_pines.max())
    assert (np.diff(answer.scores[:8]) > 0).all()
    assert answer.scores[8] < answer.scores[7]


def test_elm_scales_negative_data_by_their_magnitude(mixed_pixels):
    pixels = mixed_pixels(1000, 20, 3) + 1
    assert_allclose(*(elm.estimate(Problem.of(sign * pixels)).scores for sign in (1, -1)))


def test_elm_without_pixels_needs_the_maximum(pines_problem, indian_pines):
    problem = replace(pines_problem, pixels=None)
    assert elm.estimate(problem, maximum=float(indian_pines.max())).n_endmembers == 7
    with pytest.raises(ValueError, match="needs the pixels"):
        elm.estimate(problem)


def test_rmt_on_indian_pines(pines_problem):
    assert rmt.estimate(pines_problem).dimension == 30


def test_rmt_noise_is_the_published_ratio_of_eigenvector_products(mixed_pixels):
    deviations = np.linspace(0.01, 0.05, 12)
    covariance = np.cov(mixed_pixels(500, 12, 4, noise=deviations).T)
    noise = np.diag(deviations**2)
    noisy, clean = np.linalg.eigh(covariance)[1], np.linalg.eigh(covariance - noise)[1]
    expected = np.diag(noisy.T @ noise @ clean) / np.diag(noisy.T @ clean)
    assert_allclose(rmt.noise_along_components(covariance, deviations**2)[1], expected[::-1])


def test_rmt_finds_the_endmembers_of_a_mixture(mixed_pixels):
    assert rmt.estimate(Problem.of(mixed_pixels(5000, 100, 5))).n_endmembers == 5


@pytest.mark.parametrize(
    ("method", "option"),
    [(hfc.hfc, "false_alarm"), (rmt.estimate, "level"), (elm.estimate, "maximum")],
)
@pytest.mark.parametrize("value", [0, np.nan, np.inf])
def test_options_out_of_range_are_refused(mixed_pixels, method, option, value):
    with pytest.raises(ValueError, match=f"{option} must be"):
        method(Problem.of(mixed_pixels(50, 5, 2)), **{option: value})
