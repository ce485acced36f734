"""The quick ways to sum and copy a block's pixels, against plain NumPy, in each memory order."""

import numpy as np
import pytest

from hsisub.engine.blocks import take_bands
from hsisub.preprocessing.faults.fill import rows_of
from hsisub.preprocessing.faults.prediction import _band_quantiles
from hsisub.preprocessing.faults.stripes import ColumnSums

AXES = {"bip": (0, 1, 2), "bil": (0, 2, 1), "bsq": (2, 0, 1)}


def as_block(image, layout):
    stored = np.ascontiguousarray(image.transpose(AXES[layout]))
    return take_bands(stored.transpose(np.argsort(AXES[layout])), np.arange(image.shape[2]))


@pytest.mark.parametrize("layout", AXES)
@pytest.mark.parametrize("shape", [(1, 5, 3), (8, 16, 19), (70, 3, 9)])
def test_column_sums_hold_no_trace_of_huge_faults(layout, shape):
    rng, width, left = np.random.default_rng(0), shape[1] + 4, 3
    image, is_good = rng.random(shape, "float32"), rng.random(shape[:2]) > 0.05
    image[~is_good] = 3e38
    indices = np.add.outer(np.arange(shape[0]) * width, left + np.arange(shape[1])).ravel()
    found = ColumnSums.of(indices, as_block(image, layout), width, is_good.ravel())
    expected = np.zeros((width, shape[2]))
    expected[left : left + shape[1]] = image.sum(axis=0, where=is_good[..., None], dtype=float)
    np.testing.assert_allclose(found.sums, expected, rtol=1e-6)


@pytest.mark.parametrize("layout", AXES)
@pytest.mark.parametrize("fraction", [0, 0.5, 1])
def test_kept_rows_are_those_that_indexing_gives(layout, fraction):
    rng = np.random.default_rng(0)
    pixels, keep = as_block(rng.random((8, 16, 19)), layout), rng.random(128) < fraction
    np.testing.assert_array_equal(rows_of(pixels, keep), pixels[keep])


@pytest.mark.parametrize("n_pixels", [60, 61, 101])
@pytest.mark.parametrize("quantile", [0.5, 0.7, 0.85])
def test_band_quantiles_are_numpys(n_pixels, quantile):
    values = np.random.default_rng(0).random((n_pixels, 5))
    expected = np.quantile(values, quantile, axis=0)
    np.testing.assert_allclose(_band_quantiles(np.asfortranarray(values), quantile), expected)
