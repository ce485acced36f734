import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from hsisub.materials.nonnegative import nonnegative

pytestmark = pytest.mark.usefixtures("each_build")


def problem(count, n_pixels, seed):
    rng = np.random.default_rng(seed)
    spectra = rng.random((count, 30)).cumsum(axis=1)  # alike, as real spectra are
    return spectra, rng.normal(0.2, 0.4, (n_pixels, count)) @ spectra + rng.normal(
        size=(n_pixels, 30)
    )


@given(st.integers(1, 14), st.sampled_from([1, 20, 300]), st.integers(0, 2**32))
def test_the_weights_are_those_of_lawson_and_hanson(count, n_pixels, seed):
    spectra, pixels = problem(count, n_pixels, seed)
    found = nonnegative(spectra @ spectra.T, pixels @ spectra.T)
    expected = [optimize.nnls(spectra.T, pixel)[0] for pixel in pixels[:20]]
    np.testing.assert_allclose(found[:20], expected, atol=1e-5)


@given(st.integers(1, 14), st.sampled_from([0, 0.3, 1]), st.integers(0, 2**32))
def test_any_start_gives_the_same_weights(count, fraction, seed):
    spectra, pixels = problem(count, 300, seed)
    start = np.random.default_rng(seed).random((300, count)) < fraction
    found = nonnegative(spectra @ spectra.T, pixels @ spectra.T, start=start)
    expected = [optimize.nnls(spectra.T, pixel)[0] for pixel in pixels[:20]]
    np.testing.assert_allclose(found[:20], expected, atol=1e-5)


@given(st.integers(1, 10), st.integers(0, 2**32))
def test_weights_that_sum_to_one_are_those_of_a_heavily_weighted_row(count, seed):
    spectra, pixels = problem(count, 200, seed)
    found = nonnegative(spectra @ spectra.T, pixels @ spectra.T, sum_to_one=True)
    system = np.vstack([spectra.T, np.full(count, 1e6)])
    expected = [optimize.nnls(system, np.append(pixel, 1e6))[0] for pixel in pixels[:20]]
    np.testing.assert_allclose(found[:20], expected, atol=1e-5)
    np.testing.assert_allclose(found.sum(axis=1), 1)


@pytest.mark.parametrize("sum_to_one", [False, True])
def test_an_endmember_given_twice_changes_no_fit(sum_to_one):
    spectra, pixels = problem(4, 200, 0)
    once, twice = (
        nonnegative(each @ each.T, pixels @ each.T, sum_to_one=sum_to_one) @ each
        for each in (spectra, spectra[[0, 1, 2, 3, 1]])
    )
    np.testing.assert_allclose(twice, once, atol=0.01)


@given(st.integers(2, 14), st.integers(0, 2**32))
def test_only_the_allowed_endmembers_are_used(count, seed):
    spectra, pixels = problem(count, 20, seed)
    allowed = np.arange(count) != np.arange(20)[:, None] % count
    found = nonnegative(spectra @ spectra.T, pixels @ spectra.T, allowed=allowed)
    assert not found[~allowed].any()
    for weights, pixel, own in zip(found, pixels, allowed, strict=True):
        np.testing.assert_allclose(weights[own], optimize.nnls(spectra[own].T, pixel)[0], atol=1e-5)


@pytest.mark.parametrize("sum_to_one", [False, True])
def test_a_pixel_is_unmixed_alike_whatever_lies_beside_it(sum_to_one):
    spectra, pixels = problem(9, 21, 0)
    gram, products = spectra @ spectra.T, pixels @ spectra.T
    alone = [nonnegative(gram, each[None], sum_to_one=sum_to_one)[0] for each in products]
    products[[3, 20]] = np.nan
    together = nonnegative(gram, products, sum_to_one=sum_to_one)
    others = np.delete(np.arange(21), [3, 20])
    np.testing.assert_allclose(together[others], np.array(alone)[others], atol=1e-9)
    assert np.isnan(together[[3, 20]]).all()
