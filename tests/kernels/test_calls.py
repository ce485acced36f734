"""Each build of the kernels against plain float64 arithmetic, as is the NumPy that stands in."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hsisub.preprocessing.faults.fill import Fill
from hsisub.preprocessing.passes.accumulate import Accumulator
from hsisub.preprocessing.projection import Projection, Whitening

pytestmark = pytest.mark.usefixtures("each_build")

LAYOUTS = {
    "pixel by pixel": np.ascontiguousarray,
    "band by band": np.asfortranarray,
    "some bands": lambda a: np.pad(a, ((0, 0), (3, 2)), constant_values=30_000)[:, 3:-2],
    "some pixels": lambda a: np.asfortranarray(np.pad(a, ((1, 2), (0, 0)), "edge"))[1:-2],
    "strided": lambda a: a.repeat(2, axis=0).repeat(3, axis=1)[::2, ::3],
    "reversed": lambda a: a[::-1, ::-1].copy()[::-1, ::-1],
}
seeds = st.integers(0, 2**32)


@st.composite
def blocks(draw):
    """Pixels whose number and bands fall on both sides of every tile's and panel's edge."""
    shape = draw(st.integers(1, 300)), draw(st.integers(14, 125))
    values = np.random.default_rng(draw(seeds)).normal(3, size=shape).astype(np.float32)
    return LAYOUTS[draw(st.sampled_from(list(LAYOUTS)))](values)


@given(blocks(), st.integers(1, 11), st.booleans(), seeds)
def test_sums_are_those_of_what_the_pivots_leave(pixels, n_pivots, has_gaps, seed):
    rng, n_bands = np.random.default_rng(seed), pixels.shape[1]
    pivots, centre = rng.permutation(n_bands)[:n_pivots], rng.normal(3, size=n_bands).astype("f4")
    slopes = rng.normal(scale=0.3, size=(len(pivots), n_bands)).astype("f4")
    without = rng.random(len(pixels)) < 0.3 * has_gaps
    centred = pixels[~without].astype(float) - centre
    left = centred - centred[:, pivots] @ slopes
    pixels[without] = np.inf
    sums = Accumulator(centre, pivots, slopes).sums(pixels, without if has_gaps else None)
    np.testing.assert_allclose(np.tril(sums[:-1]), np.tril(left.T @ left), rtol=1e-5, atol=2e-3)
    np.testing.assert_allclose(sums[-1], left.sum(axis=0), rtol=1e-5, atol=1e-3)


@given(blocks(), st.integers(0, 60), st.integers(0, 60), st.data())
def test_a_projection_is_that_of_dense_matrices(pixels, n_axes, n_loadings, data):
    rng, n_bands = np.random.default_rng(data.draw(seeds)), pixels.shape[1]
    below, above = data.draw(st.sampled_from([(0, 0), (1, 0), (8, 0), (200, 0), (3, 20)]))
    whitener = np.tril(np.triu(rng.normal(scale=0.2, size=(n_bands, n_bands)), -below), above)
    mean, axes = rng.normal(3, size=n_bands), rng.normal(scale=0.1, size=(n_bands, n_axes))
    loadings = rng.normal(size=(min(n_loadings, n_axes), n_bands))
    weights, n_kept = rng.random((n_axes, 5)), data.draw(st.integers(0, 70))
    got = Projection(Whitening.of(mean, whitener), axes, loadings, weights, n_kept, True)(pixels)
    scores = (white := (pixels - mean) @ whitener.T) @ axes
    squares = np.square(white - scores[:, : len(loadings)] @ loadings)
    dense = scores[:, :n_kept], scores**2 @ weights, squares.sum(axis=1), squares.max(axis=1)
    for mine, wanted in zip(got, dense, strict=True):
        assert mine.dtype == np.float32
        np.testing.assert_allclose(mine, wanted, rtol=1e-4, atol=1e-4)
    plain = Projection(Whitening(mean), axes)(pixels).scores
    np.testing.assert_allclose(plain, (pixels - mean) @ axes, atol=1e-4)


@pytest.mark.parametrize("value", [np.nan, np.inf, 3e38])
def test_one_wild_pixel_spoils_no_other(value):
    pixels, axes = np.ones((300, 21), np.float32), np.full((21, 3), 2.0)
    pixels[5, 20] = value
    with np.errstate(all="ignore"):
        energies = Projection(Whitening(np.zeros(21)), axes, axes.T)(pixels).energies
    assert np.flatnonzero(~np.isfinite(energies)).tolist() == [5]


@given(blocks(), st.sampled_from([np.nan, np.inf, -np.inf, -9999, -32768]), st.data())
def test_a_single_missing_value_is_found_wherever_it_lies(pixels, value, data):
    fill = Fill(pixels[:0], sentinels=True)
    assert fill.usable(pixels).all()
    row, band = (data.draw(st.integers(0, size - 1)) for size in pixels.shape)
    pixels[row, band] = value
    assert np.flatnonzero(~fill.usable(pixels)).tolist() == [row]


@pytest.mark.parametrize("order", ["C", "F"])
def test_a_block_may_have_no_pixel(order):
    pixels, centre = np.empty((0, 20), np.float32, order), np.zeros(20, np.float32)
    assert not Accumulator(centre, np.array([3]), centre[None]).sums(pixels).any()
    assert Projection(Whitening(centre), np.ones((20, 4)))(pixels).scores.shape == (0, 4)
    assert Fill(pixels, sentinels=True).usable(pixels).shape == (0,)
