import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from hsisub.subspace import ovpca
from hsisub.subspace.base import Problem
from hsisub.subspace.eigenvalues import posterior_of
from hsisub.subspace.ovpca import solver

GOLDEN = [10, 5, 2.5, 1.2, 1, 0.8]


def plain_sweeps(eigenvalues, n_pixels, rank):
    """Algorithm 1 and eq. 77 as they stand, on scipy's functions, for small problems."""
    short, long = sorted([len(eigenvalues), n_pixels - 1])
    sample = np.sqrt(eigenvalues[:short] / eigenvalues.sum())
    tail, sample, position = np.sum(sample[rank:] ** 2), sample[:rank], np.arange(rank)
    halves, cap = (np.array([[short], [long]]) - position) / 2, 1 / np.sqrt(position + 1)
    cosines, values, variance = np.ones((2, rank)), sample, tail / (short * long)
    concentrations = np.zeros((2, rank))
    for _ in range(5000):
        for side, half in enumerate(halves):
            argument = np.maximum(sample * cosines[1 - side] * values / variance, 1e-7)
            cosines[side] = special.ive(half, argument) / special.ive(half - 1, argument)
            concentrations[side] = argument
        centre, deviation = cosines.prod(axis=0) * sample, np.sqrt(variance)
        ends = np.array([-centre, cap - centre]) / deviation
        mass = np.diff(special.ndtr(ends), axis=0)[0]
        density = np.exp(-(ends**2) / 2) / np.sqrt(2 * np.pi) / mass
        values = centre + deviation * (density[0] - density[1])
        spread = 1 + ends[0] * density[0] - ends[1] * density[1]
        residual = tail + np.sum(sample**2 - centre**2 + variance * spread)
        variance, before = residual / (short * long), variance
        if abs(variance / before - 1) < 1e-11:
            break
    normalisers = special.gammaln(halves) - (halves - 1) * np.log(concentrations / 2)
    normalisers += np.log(special.ive(halves - 1, concentrations)) + concentrations
    surviving = np.count_nonzero(cosines.prod(axis=0) > 1e-6)
    return surviving, (
        rank * np.log(2 / np.sqrt(np.pi))
        + special.gammaln([rank / 2 + 1, rank + 1]).sum()
        - special.gammaln(rank - surviving + 1)
        - short * long / 2 * np.log(residual / 2)
        + np.sum(spread / 2 + np.log(deviation * np.sqrt(2 * np.pi) * mass))
        - np.sum(concentrations * cosines - normalisers)
    )


def test_golden_rank_posterior(problem_with):
    answer = ovpca.estimate(problem_with(GOLDEN, 100))
    bound = [205.864713, 257.526972, 285.689066, 293.886929, 292.244178, 290.925743]
    assert_allclose(answer.scores, bound - np.log([1, 1, 1, 1, 1, 2]), rtol=0, atol=1e-6)
    assert_allclose(answer.posterior, [0, 0, 0.000226, 0.819940, 0.158615, 0.021219], atol=1e-6)
    assert (answer.dimension, answer.details["ard_rank"]) == (3, 3)


def test_golden_bounds(problem_with):
    details = ovpca.estimate(problem_with(GOLDEN, 100)).details
    assert details["noise_precision"] == pytest.approx(0.94589469, abs=1e-8)
    for name, most, means, deviations in [
        ("singular_value", np.inf, [29.840096, 19.798621, 11.948975], [1.028202] * 3),
        ("component_cosine", 1, [0.997043, 0.994642, 0.989035], [0.001870, 0.003789, 0.008953]),
        ("score_cosine", 1, [0.946425, 0.890191, 0.764098], [0.007651, 0.015741, 0.033746]),
    ]:
        bounds = np.minimum(np.c_[means] + np.outer(deviations, [-2, 2]), most)
        assert_allclose(details[f"{name}s"], means, rtol=0, atol=1e-6)
        assert_allclose(details[f"{name}_bounds"], bounds, rtol=0, atol=2e-6)


def test_golden_collapsed_components():
    fit = ovpca.fit_rank(GOLDEN, 100, 5)
    assert fit.noise_precision == pytest.approx(0.93907199, abs=1e-8)
    assert_allclose(fit.singular_values[3:], 0.823362, atol=1e-6)
    assert_array_equal(fit.singular_value_bounds[3:, 0], 0)
    assert_array_equal(fit.component_cosines[3:], 0)


@pytest.mark.parametrize(("n_pixels", "n_bands"), [(40, 10), (8, 12), (11, 10), (4, 3), (60, 7)])
@pytest.mark.parametrize("seed", range(3))
def test_reaches_the_fixed_point_of_the_plain_sweeps(n_pixels, n_bands, seed):
    pixels = np.random.default_rng(seed).normal(size=(n_pixels, n_bands))
    pixels[:, :3] *= [5, 3, 1.7]
    eigenvalues = Problem.of(pixels).spectrum.eigenvalues
    scores, surviving = ovpca.rank_scores(eigenvalues, n_pixels)
    expected = [plain_sweeps(eigenvalues, n_pixels, rank) for rank in range(len(scores))]
    assert_allclose(np.c_[surviving, scores], expected, rtol=0, atol=1e-5)


def test_truncated_normal_against_scipy():
    centre, cap = np.array([0, 0, 1.5, 20, 20]), np.array([0.5, 50, 2, 20, 50])
    _, shift, spread = solver.truncated_normal(centre, cap)
    expected = stats.truncnorm(-centre, cap - centre)
    assert_allclose(shift, expected.mean(), atol=1e-12)
    assert_allclose(spread - shift**2, expected.var(), atol=1e-12)


def test_batching_does_not_change_the_scores(monkeypatch):
    eigenvalues = 1 + 50 / np.arange(1, 31) ** 2
    together = ovpca.rank_scores(eigenvalues, 500)
    monkeypatch.setattr(solver, "_BATCH", 40)
    assert_allclose(ovpca.rank_scores(eigenvalues, 500), together, rtol=1e-12)


def test_collapsed_components_do_not_favour_the_largest_rank():
    pixels = np.random.default_rng(0).normal(size=(1000, 200))
    pixels[:, :3] *= np.sqrt([10, 5, 3])
    assert ovpca.estimate(Problem.of(pixels)).dimension == 3


def test_cosines_trade_places_with_fewer_pixels_than_bands():
    wide = ovpca.fit_rank(np.pad(GOLDEN, (0, 94)), 6, 3, centred=False)
    tall = ovpca.fit_rank(GOLDEN, 100, 3, centred=False)
    assert_allclose(wide.component_cosine_bounds, tall.score_cosine_bounds)
    assert_allclose(wide.score_cosines, tall.component_cosines)


def test_pure_noise_has_empty_bounds():
    answer = ovpca.estimate(Problem.of(np.random.default_rng(0).normal(size=(2000, 20))))
    assert answer.dimension == 0
    assert answer.details["singular_value_bounds"].shape == (0, 2)


def test_indian_pines(pines_problem):
    answer = ovpca.estimate(pines_problem)
    assert (answer.dimension, answer.details["ard_rank"]) == (64, 177)


def test_impossible_requests_are_refused():
    with pytest.raises(ValueError, match="rank must be from 0 to 5"):
        ovpca.fit_rank(GOLDEN, 100, 6)
    with pytest.raises(ValueError, match="positive eigenvalues"):
        ovpca.rank_scores([2, 1, 0], 100)


@pytest.mark.parametrize("rank", [3, 45])
def test_skipping_hopeless_ranks_keeps_the_posterior(monkeypatch, rank):
    rng = np.random.default_rng(rank)
    pixels = rng.normal(size=(4000, 120)) * np.where(np.arange(120) < rank, 3, 1)
    eigenvalues = Problem.of(pixels).spectrum.eigenvalues
    whole, surviving = ovpca.rank_scores(eigenvalues, 4000)
    monkeypatch.setattr(ovpca.method, "ALL_RANKS", 10)
    monkeypatch.setattr(ovpca.method, "RANK_STEP", 8)
    thinned, some_surviving = ovpca.rank_scores(eigenvalues, 4000)
    assert thinned.argmax() == rank
    assert some_surviving[-1] == surviving[-1]
    assert np.abs(thinned - whole).max() > 0.01
    np.testing.assert_allclose(posterior_of(thinned), posterior_of(whole), atol=1e-9)
