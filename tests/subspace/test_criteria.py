import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.decomposition._pca import _assess_dimension

from hsisub.subspace import criteria
from hsisub.subspace.base import Problem

GOLDEN = np.array([10, 5, 2.5, 1.2, 1, 0.8])
MIBS, CMIBS, BIC, AIC_13, MDL_14 = np.transpose(
    [
        [-368.599625, -1253.558450, -368.599625, 516.900152, 258.450076],
        [-315.013271, -1197.493995, -314.429101, 266.956015, 147.806443],
        [-285.496468, -1166.402731, -284.620333, 119.669237, 85.886321],
        [-276.283803, -1156.477995, -275.954463, 62.164399, 66.251997],
        [-279.036442, -1159.375285, -281.442245, 66.484504, 74.924975],
        [-281.486258, -1166.450143, -285.426289, 70.000000, 80.590478],
    ]
)
every_criterion = pytest.mark.parametrize(
    "method", [criteria.cmibs, criteria.mibs, criteria.bic, criteria.aic, criteria.mdl]
)


def test_golden_scores():
    constant = 100 * np.log(GOLDEN).sum()
    assert_allclose(criteria.mibs_scores(GOLDEN, 100), MIBS, atol=1e-6, rtol=0)
    assert_allclose(criteria.cmibs_scores(GOLDEN, 100, rescale=False), CMIBS, atol=1e-6, rtol=0)
    assert_allclose(criteria.bic_scores(GOLDEN, 100), BIC, atol=1e-6, rtol=0)
    assert_allclose(-4 * criteria.aic_scores(GOLDEN, 100) - 2 * constant, AIC_13, atol=1e-6)
    assert_allclose(-2 * criteria.mdl_scores(GOLDEN, 100) - constant, MDL_14, atol=1e-6)


def test_rescaling_frees_corrected_mibs_of_units(problem_with):
    problem = problem_with(GOLDEN * 1e4, 100)
    assert criteria.cmibs(problem, rescale=False).dimension == 5
    assert_allclose(criteria.cmibs(problem).scores, CMIBS, atol=1e-6, rtol=0)


@pytest.mark.parametrize("alpha", [0, -1, np.nan, np.inf])
def test_a_prior_that_is_not_positive_is_refused(problem_with, alpha):
    with pytest.raises(ValueError, match="alpha must be a positive number"):
        criteria.cmibs(problem_with(GOLDEN, 100), alpha=alpha)


@given(st.integers(4, 60), st.integers(2, 20), st.integers(0, 1000))
def test_mibs_is_the_evidence_of_scikit_learn(n_pixels, n_bands, seed):
    rng = np.random.default_rng(seed)
    pixels = rng.normal(size=(n_pixels, n_bands)) * rng.uniform(1, 5, n_bands)
    eigenvalues = Problem.of(pixels).spectrum.eigenvalues
    scores = criteria.mibs_scores(eigenvalues, n_pixels)
    assert len(scores) == min(n_bands, n_pixels - 1)
    expected = [_assess_dimension(eigenvalues, rank, n_pixels) for rank in range(1, len(scores))]
    assert_allclose(scores[1:], expected, rtol=1e-8)


def test_only_log_evidences_have_a_posterior(problem_with):
    problem = problem_with(GOLDEN, 100)
    for method, scores in [(criteria.mibs, MIBS), (criteria.cmibs, CMIBS), (criteria.bic, BIC)]:
        odds = np.exp(scores - scores[3])
        assert_allclose(method(problem).posterior, odds / odds.sum(), rtol=1e-5)
    assert criteria.aic(problem).posterior is None
    assert criteria.mdl(problem).posterior is None


def test_golden_tie():
    expected = [-477.755723, -np.inf, -344.326962, -np.inf, -np.inf]
    assert_allclose(criteria.mibs_scores([5, 5, 1, 1, 1], 200), expected, atol=1e-6, rtol=0)


@every_criterion
@pytest.mark.parametrize(
    ("eigenvalues", "n_pixels", "dimension"),
    [
        (GOLDEN, 100, 3),
        ([10, 8, 6, 4, 2, 1, 1, 1, 1, 1], 200, 5),
        ([5, 5, 1, 1, 1], 200, 2),
        ([1, 1, 1, 1], 200, 0),
    ],
)
def test_choice_on_exact_spectra(problem_with, method, eigenvalues, n_pixels, dimension):
    answer = method(problem_with(eigenvalues, n_pixels))
    assert (answer.dimension, answer.n_endmembers) == (dimension, dimension + 1)
    assert answer.details["noise_variance"] == pytest.approx(1)
    assert answer.warnings == []


@every_criterion
def test_fewer_pixels_than_bands(mixed_pixels, method):
    assert method(Problem.of(mixed_pixels(50, 425, 6))).dimension == 5


@every_criterion
def test_empty_bands_are_left_out_with_a_warning(mixed_pixels, method):
    answer = method(Problem.of(np.pad(mixed_pixels(2000, 45, 6), [(0, 0), (0, 5)])))
    assert answer.dimension == 5
    assert "Left out 5 of 50" in answer.warnings[0]


def test_aic_warns_with_as_many_pixels_as_bands(mixed_pixels):
    assert "unreliable" in criteria.aic(Problem.of(mixed_pixels(101, 100, 6))).warnings[0]


def test_indian_pines(pines_problem):
    methods = [criteria.cmibs, criteria.mibs, criteria.aic, criteria.bic, criteria.mdl]
    assert [method(pines_problem).dimension for method in methods] == [196, 196, 198, 43, 43]
    raw = Problem(pines_problem.moments, Problem.of(np.eye(200)).noise)
    assert [method(raw).dimension for method in methods] == [198, 198, 199, 168, 168]
