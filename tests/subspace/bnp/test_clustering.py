import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from hsisub.subspace import bnp

QUICK = {"n_sweeps": 40, "burn_in": 30}


def test_three_classes_come_back_numbered_by_size_in_any_units():
    rng, truth = np.random.default_rng(0), np.repeat([0, 1, 2], [120, 80, 40])
    pixels = rng.normal(size=(240, 15)) + 4 * rng.normal(size=(3, 15))[truth]
    pixels[:, 3] = 1
    labels, probabilities = bnp.cluster_pixels(pixels, 3, **QUICK)
    np.testing.assert_array_equal(labels, truth)
    np.testing.assert_allclose(probabilities.sum(axis=1), 1)
    np.testing.assert_array_equal(bnp.cluster_pixels(pixels * 1e-4, 3, **QUICK)[1], probabilities)


def test_probabilities_match_bayes_rule_where_classes_overlap():
    pixels = np.random.default_rng(1).normal(size=(600, 6))
    pixels[:, 0] = 4 * pixels[:, 0] + np.repeat([-6, 6], 300)
    probabilities = bnp.cluster_pixels(pixels, 2, **QUICK).probabilities
    bayes = 1 / (1 + np.exp(-12 * pixels[:, 0] / 16))
    assert np.abs(probabilities - bayes[:, None]).mean(axis=0).min() < 0.04


def test_classes_of_unequal_spread_are_told_apart_where_k_means_fails():
    rng, truth = np.random.default_rng(2), np.repeat([0, 1], 150)
    pixels = rng.normal(size=(300, 10))
    pixels[:, :4] *= np.where(truth, 30, 3)[:, None]
    pixels[:, 0] += 30 * truth
    assert adjusted_rand_score(truth, bnp.cluster_pixels(pixels, 2, **QUICK).labels) > 0.9


def test_as_many_classes_as_pixels_in_one_band():
    labels, probabilities = bnp.cluster_pixels([[0.0], [1.0], [5.0]], 3, **QUICK)
    assert labels.shape == (3,)
    np.testing.assert_allclose(probabilities.sum(axis=1), 1)


@pytest.mark.parametrize(
    ("pixels", "n_classes", "message"),
    [
        (np.eye(4), 1, "n_classes must be"),
        (np.ones((4, 4)), 2, "distinct pixels"),
        (np.zeros((3, 3, 3)), 2, "reshape"),
        ([[1, np.nan], [2, 3]], 2, "finite"),
    ],
)
def test_bad_input_is_refused(pixels, n_classes, message):
    with pytest.raises(ValueError, match=message):
        bnp.cluster_pixels(pixels, n_classes)
