import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy.ndimage import gaussian_filter

from hsisub.evaluation import sharpness
from hsisub.evaluation.sharpness import sharpness_index

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

ROW, COLUMN = np.mgrid[:128, :128]
NO_DATA = {
    "rotated swath": np.abs(ROW - COLUMN) > 30,
    "cloud": np.hypot(ROW - 50, COLUMN - 70) < 35,
    "dropped lines": np.isin(ROW, [5, 40, 41, 97]),
    "scattered": np.random.default_rng(1).random(ROW.shape) < 0.05,
}


def noise(seed=0):
    return np.random.default_rng(seed).normal(size=ROW.shape)


def fields():
    """Two covers with crisp, winding borders."""
    return 20.0 * (gaussian_filter(noise(2), 6) > 0) + noise()


def test_golden_indian_pines_band(indian_pines):
    assert sharpness_index(indian_pines[:, :, 29]) == pytest.approx(72.061, abs=1e-3)


def test_golden_without_the_resampling(indian_pines, monkeypatch):
    monkeypatch.setattr(sharpness, "_periodic_and_dequantised", lambda values: values)
    assert sharpness_index(indian_pines[:, :, 29]) == pytest.approx(194.207, abs=1e-3)


def test_mean_and_variance_are_those_of_simulated_gaussian_fields():
    image = fields()[10:34, 10:30]
    white = np.random.default_rng(0).normal(size=(4000, *image.shape)) / np.sqrt(image.size)
    simulated = np.fft.irfft2(np.fft.rfft2(white) * np.fft.rfft2(image))
    variation = sum(np.abs(np.roll(simulated, 1, axis) - simulated).sum((1, 2)) for axis in (1, 2))
    gradients = [np.roll(image, -1, axis) - image for axis in (0, 1)]
    mean, variance = sharpness._random_variation(gradients, [image.size] * 2)
    assert mean == pytest.approx(variation.mean(), rel=0.005)
    assert variance == pytest.approx(variation.var(), rel=0.07)


def test_white_noise_scores_about_a_third():
    assert np.mean([sharpness_index(noise(seed)) for seed in range(10)]) == pytest.approx(0.3, 0.2)


def test_noise_lowers_the_index():
    assert sharpness_index(fields() + 5 * noise(1)) < sharpness_index(fields()) / 10


@pytest.mark.parametrize(("gain", "offset"), [(-1, 0), (1e-300, 0), (1e300, 0), (1, 1e8)])
def test_units_do_not_matter(gain, offset):
    assert sharpness_index(gain * fields() + offset) == pytest.approx(sharpness_index(fields()))


@pytest.mark.parametrize("dtype", [bool, np.uint8, np.int8, ">i2", np.uint64, np.float16])
def test_integers_do_not_wrap(dtype):
    image = ((fields() > 10) * 127).astype(dtype)
    assert sharpness_index(image) == pytest.approx(sharpness_index((fields() > 10) * 1.0))


def test_lists_and_data_arrays_are_images_and_stay_unchanged():
    image = fields()
    assert sharpness_index(xr.DataArray(image)) == sharpness_index(image.tolist())
    assert (image == fields()).all()


@pytest.mark.parametrize("image", [[[3]], np.zeros((4, 5)), [[0.1, np.nan], [0.1, 0.1]]])
def test_a_constant_image_scores_zero(image):
    assert sharpness_index(image) == 0


@given(arrays(np.int8, array_shapes(min_dims=2, max_dims=2, max_side=5), fill=st.nothing()))
def test_tiny_images_are_finite_and_the_same_transposed(image):
    assert 0 <= sharpness_index(image) < np.inf
    assert sharpness_index(image.T) == pytest.approx(sharpness_index(image), abs=1e-6)


def test_a_border_of_no_data_changes_nothing():
    padded = np.pad(fields(), [(3, 20), (0, 7)], constant_values=np.nan)
    masked = np.ma.masked_equal(np.nan_to_num(padded, nan=-9999), -9999)
    assert sharpness_index(padded) == sharpness_index(masked) == sharpness_index(fields())


@pytest.mark.parametrize("shape", NO_DATA)
@pytest.mark.parametrize("blur", [0, 2])
def test_the_outline_of_no_data_is_not_sharp(shape, blur):
    texture = 100 + gaussian_filter(noise(), blur)
    index = sharpness_index(np.where(NO_DATA[shape], np.nan, texture))
    assert index < 0.5
    assert sharpness_index(np.where(NO_DATA[shape], 0, texture)) > 10 * index


@pytest.mark.parametrize("shape", NO_DATA)
def test_real_edges_count_in_proportion_to_the_valid_area(shape):
    ratio = sharpness_index(np.where(NO_DATA[shape], np.nan, fields())) / sharpness_index(fields())
    assert ratio == pytest.approx(1 - NO_DATA[shape].mean(), rel=0.15)


@pytest.mark.parametrize(
    ("image", "message"),
    [
        (np.ones(5), "2-D"),
        (np.ones((5, 5, 3)), "pick one band"),
        (np.ones((2, 2), complex), "real numbers"),
        ([["a", "b"]], "real numbers"),
        ([[1, np.inf]], "infinite"),
        (np.ones((0, 3)), "no valid pixels"),
        (np.full((3, 3), np.nan), "no valid pixels"),
        (np.where((ROW + COLUMN) % 2, np.nan, noise()), "too scattered"),
    ],
)
def test_what_is_not_an_image_is_refused(image, message):
    with pytest.raises(ValueError, match=message):
        sharpness_index(image)
