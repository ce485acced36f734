"""The chains against posteriors found by direct integration."""

from functools import reduce

import numpy as np
import pytest

from hsisub.subspace.bnp.chunked import ImageSweep
from hsisub.subspace.bnp.draws import stream
from hsisub.subspace.bnp.model import ChainModel, State
from hsisub.subspace.bnp.sweeps import SampleSweep

PIXELS = np.array([[3, 1, 0], [-2.5, -1.5, 0.5], [0.5, -0.5, 2.5], [0, 0.5, -0.5], [-1, 0.5, -2.5]])
MEAN, WHITENER = np.array([5.0, -2.0, 1.0]), np.array([[2, 0, 0], [1, 0.5, 0], [0, -1, 3]])


class Blocks:
    """The five pixels before whitening, in three blocks of which one is empty."""

    values = MEAN + np.linalg.solve(WHITENER, PIXELS.T).T

    def reduce(self, function, merge, stage=""):
        parts = np.split(np.arange(5), [2, 2])
        return reduce(merge, [function(rows, self.values[rows]) for rows in parts])


def in_memory(model):
    return SampleSweep.of(PIXELS, np.full(5, 0.2), model)


def chunked(model):
    return ImageSweep(Blocks(), MEAN, WHITENER, model)


def run(sweep, n_sweeps, alpha):
    state, rng = State(np.zeros((0, 3)), np.zeros(0), np.zeros(0), 1.0, alpha), stream(0)
    return [state := sweep(state, rng).state for _ in range(n_sweeps)]


def assert_within_monte_carlo_error(values, expected, largest_error):
    batches = np.reshape(values, (25, -1, len(expected))).mean(axis=1)
    errors = batches.std(axis=0, ddof=1) / 5
    assert (errors < largest_error).all()
    assert (np.abs(batches.mean(axis=0) - expected) < 3.5 * errors).all()


@pytest.mark.parametrize(("make", "n_sweeps"), [(in_memory, 6000), (chunked, 10_000)])
def test_number_of_components_has_the_exact_posterior(make, n_sweeps):
    states = run(make(ChainModel(5, 3, np.sum(PIXELS**2), 3)), n_sweeps, alpha=0.6)
    counts = np.eye(4)[[len(state) for state in states]]
    assert_within_monte_carlo_error(counts, [0.088, 0.292, 0.382, 0.238], 0.015)


def test_free_noise_and_the_printed_exponent_have_their_exact_posterior():
    """With one component at most, prior draws of everything but the usage give the integral."""
    model = ChainModel(5, 3, np.sum(PIXELS**2), 1, exponent=1.0, free_noise=True)
    rng, size = np.random.default_rng(0), 300_000
    log_variances, rates, precisions = rng.uniform([-3, 0, 0], [3, 1, 1], (size, 3)).T[..., None]
    directions = rng.normal(size=(size, 3))
    squares = (directions @ PIXELS.T) ** 2 / np.sum(directions**2, axis=1, keepdims=True)
    variances = np.exp(log_variances)
    ratios = precisions * np.exp((1 - precisions) * squares / (2 * variances))
    used = np.prod(1 - rates + rates * ratios, axis=1, keepdims=True) - (1 - rates) ** 5
    without = variances**-7.5 * np.exp(-model.energy / (2 * variances))
    with_one = without * used * 1.5 / rates * 0.1 * np.exp(-0.1 * precisions) / -np.expm1(-0.1)
    total = without + with_one
    expected = np.array([with_one.sum(), np.sum(total * log_variances)]) / total.sum()

    states = run(in_memory(model), 3000, alpha=1.5)
    found = [(len(state), np.log(state.noise_variance)) for state in states]
    assert_within_monte_carlo_error(found, expected, 0.02)
