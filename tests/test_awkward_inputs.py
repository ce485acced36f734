"""Inputs that break other tools, each with its right result."""

import numpy as np
import pytest

import hsisub
from envi_files import write_envi
from scenes import N_BANDS, counts, mixture, quick, with_border


@pytest.fixture(scope="module")
def cube():
    return mixture().cube


@pytest.fixture(scope="module")
def clean(cube):
    return quick(cube)


def assert_same(result, clean, rtol=1e-6):
    assert counts(result) == counts(clean)
    assert result.n_pixels == clean.n_pixels
    np.testing.assert_allclose(result.noise.std, clean.noise.std, rtol=rtol)


@pytest.mark.parametrize("dtype", ["uint16", "int16"])
def test_values_near_the_limit_do_not_wrap(cube, dtype):
    limits = np.iinfo(dtype)
    stored = np.interp(cube, (cube.min(), cube.max()), (limits.min, limits.max)).astype(dtype)
    for noise in ("auto", "spatial"):
        assert_same(quick(stored, noise=noise), quick(stored.astype(float), noise=noise))


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, -9999, -3.4e38])
def test_one_bad_value_costs_one_pixel(cube, value):
    damaged = cube.copy()
    damaged[7, 9, 3] = value
    result = quick(damaged)
    assert (result.n_pixels, result.n_bands) == (1999, N_BANDS)
    assert any("Left out 1 of 2,000" in warning for warning in result.warnings)
    for image in (result.transform(damaged), result.denoise(damaged)):
        assert np.argwhere(image.isnull().any(image.dims[-1]).values).tolist() == [[7, 9]]
        assert image[7, 9].isnull().all()


@pytest.mark.parametrize("declared", [False, True])
@pytest.mark.parametrize("fill", [-9999, 0, -0.005, np.linspace(-1, -0.5, N_BANDS)])
def test_border_is_left_out_and_stays_nan(cube, clean, tmp_path, fill, declared):
    ignore = np.ravel(fill)[0] if declared else None
    path = write_envi(tmp_path / "a.img", with_border(cube, fill), data_ignore_value=ignore)
    result = quick(path)
    assert_same(result, clean)
    result.save(tmp_path / "saved")
    inside = with_border(np.ones((40, 50, 1)), 0)[..., 0] == 1
    for image in (result.transform(), hsisub.load(tmp_path / "saved").denoise(path)):
        np.testing.assert_array_equal(np.isfinite(image.values).any(axis=2), inside)


@pytest.mark.parametrize("value", [0, -0.01, np.nan, -9999])
def test_dead_band_is_dropped_and_the_pixels_stay(cube, value):
    damaged = cube.copy()
    damaged[..., 5] = value
    result = quick(damaged)
    assert_same(result, quick(np.delete(cube, 5, axis=2)))
    assert [bands.tolist() for bands in result.bands.dropped.values()] == [[5]]
    assert any("band 6 of 40" in warning for warning in result.warnings)


@pytest.mark.parametrize("dtype", ["float64", "float32", "int16"])
def test_interpolated_band_is_dropped_even_when_rounded(cube, dtype):
    damaged = (cube * 20_000).round()
    damaged[..., 11] = (damaged[..., 10] + damaged[..., 12]) / 2
    result = quick(damaged.astype(dtype))
    assert result.bands.dropped["linearly dependent on others"].tolist() == [11]
    assert result.spectrum.eigenvalues.min() > 0.5
    assert result.n_endmembers == 4


@pytest.mark.parametrize("shape", [(40, 50), (5, 6)])
def test_copied_band_loses_the_copy(cube, shape):
    damaged = cube[: shape[0], : shape[1]].copy()
    damaged[..., 21] = damaged[..., 20]
    assert quick(damaged).bands.dropped["linearly dependent on others"].tolist() == [21]


@pytest.mark.parametrize("shape", [(5, 6), (1, 30), (30, 1), (2, 3)])
def test_fewer_pixels_than_bands_gives_a_finite_answer_and_a_warning(shape):
    result = hsisub.analyze(mixture(3, shape=shape).cube, methods="all")
    assert np.isfinite(result.noise.std).all()
    assert 1 <= result.n_endmembers <= 4
    assert any("60 pixels are needed" in warning for warning in result.warnings)


def test_one_long_line_is_like_any_image(cube, clean):
    assert_same(quick(cube.reshape(1, -1, N_BANDS)), clean)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (np.full((9, 9, 12), -9999.0), "No valid pixel.*fill"),
        (np.full((9, 9, 12), np.nan), "No valid pixel"),
        (np.zeros((300, 300, 12)), "No valid pixel"),
        (np.tile(np.arange(12.0), (9, 9, 1)), "No valid pixel"),
        (np.arange(12.0).reshape(1, 1, 12), "Only 1 pixel.*At least 5"),
        (np.arange(81.0).reshape(9, 9, 1), "only one band"),
    ],
)
def test_nothing_to_analyse_says_so(source, message):
    with pytest.raises(ValueError, match=message):
        quick(source)


@pytest.mark.parametrize("noise", ["auto", "regression", "spatial"])
def test_duplicated_pixels_keep_the_noise_level(noise):
    cube = mixture(shape=(30, 30), patch_size=30).cube
    plain, copied = (quick(c, noise=noise) for c in (cube, cube.repeat(2, 0).repeat(2, 1)))
    np.testing.assert_allclose(copied.noise.std, plain.noise.std, rtol=2e-3)
    assert (copied.dimension, copied.n_pixels) == (plain.dimension, 3600)


@pytest.mark.parametrize("noise", ["auto", "none"])
@pytest.mark.parametrize("factor", [1e-4, 1e4])
def test_units_do_not_matter(factor, noise):
    cube = mixture(noise="white").cube
    options = {"methods": "all", "noise": noise, "method_options": {"bnp-pca": {"n_sweeps": 30}}}
    plain, scaled = (hsisub.analyze(c, **options) for c in (cube, cube * factor))
    assert counts(scaled) == counts(plain)
    np.testing.assert_allclose(scaled.noise.std, plain.noise.std * factor, rtol=1e-6)


@pytest.mark.parametrize("name", ["copy.img", "copy.tif", "copy.nc"])
def test_scale_is_applied_once(cube, tmp_path, name):
    stored = (cube * 10_000).astype("int16")
    path = write_envi(tmp_path / "a.img", stored, reflectance_scale_factor=10_000)
    written = hsisub.write_cube(hsisub.open_cube(path), tmp_path / name)
    np.testing.assert_allclose(hsisub.open_cube(written), stored / 10_000, rtol=1e-6)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_noise_free_mixture_gives_its_rank(dtype):
    result = quick(mixture(5).clean.astype(dtype))
    assert (result.dimension, result.n_endmembers, result.n_bands) == (4, 5, N_BANDS)
    assert any("no noise" in warning for warning in result.warnings)


def test_pure_noise_has_no_dimension(tmp_path):
    result = hsisub.analyze(np.random.default_rng(0).normal(100, 1, (40, 40, 20)))
    assert (result.dimension, result.n_endmembers, result.endmember_range) == (0, 1, (1, 1))
    assert all(path.stat().st_size for path in result.export(tmp_path))


def test_indian_pines_survives_big_endian_border_and_dead_bands(indian_pines, tmp_path):
    dead = np.insert(indian_pines.astype(float), [0, 100, 200], 0, axis=2)
    path = write_envi(
        tmp_path / "a", with_border(dead, -9999), interleave="bip", dtype="int16", byte_order=1
    )
    for source in (indian_pines, path):
        result = hsisub.analyze(source, methods=["hysime"], noise="regression")
        assert (result.n_pixels + sum(result.faults.values()), result.n_bands) == (21_025, 200)
        assert result.estimates["hysime"].n_endmembers == 18
