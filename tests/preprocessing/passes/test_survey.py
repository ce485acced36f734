from functools import partial

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

from envi_files import write_envi
from hsisub import preprocessing, simulate_scene
from hsisub.engine import blocks, threads
from hsisub.maps import anomalies
from hsisub.preprocessing.faults.grading import QualityGrader
from hsisub.preprocessing.moments import Moments
from hsisub.preprocessing.passes import accumulate
from hsisub.preprocessing.passes.accumulate import Accumulator
from hsisub.preprocessing.selection import random_keys
from hsisub_readers.storage import lazy
from scenes import N_BANDS, mixture, quick


@pytest.fixture(scope="module")
def cube():
    return mixture().cube


def assert_moments_of(moments, pixels):
    assert moments.n_pixels == len(pixels)
    np.testing.assert_allclose(moments.mean, pixels.mean(axis=0), rtol=1e-10)
    np.testing.assert_allclose(moments.covariance, np.cov(pixels.T, bias=True), rtol=1e-7)


@given(st.integers(0, 30), st.integers(0, 2**32))
def test_merged_moments_equal_those_of_the_whole(cut, seed):
    pixels = np.random.default_rng(seed).normal(size=(30, 4))
    assert_moments_of(Moments.of(pixels[:cut]) + Moments.of(pixels[cut:]), pixels)


def test_a_huge_mean_does_not_cost_the_small_variances():
    cube = np.random.default_rng(0).normal(size=(60, 50, 6))
    moments = preprocessing.compute_moments(da.from_array(cube + 1e8, (7, 20, 6)))
    np.testing.assert_allclose(moments.covariance, np.cov(cube.reshape(-1, 6).T, ddof=0), atol=1e-8)


def test_each_chunk_of_a_long_image_is_read_once_apart_from_the_probe():
    reads = []

    def chunk(block_id=None):
        reads.append(block_id)
        return np.random.default_rng(block_id[0]).normal(size=(10, 800, 8))

    quick(da.map_blocks(chunk, chunks=((10,) * 100, (800,), (8,)), meta=np.empty((0, 0, 0))))
    assert len(set(reads)) == 100
    assert len(reads) <= 108


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.usefixtures("each_build")
def test_float32_path_keeps_noise_and_counts(indian_pines, monkeypatch, order):
    cube = np.asarray(indian_pines, dtype=np.float32, order=order)
    exact = quick(cube, noise="regression")
    monkeypatch.setattr(accumulate, "MIN_FLOAT32_VALUES", 0)
    assert Accumulator.for_scene(cube.reshape(-1, 200)[:6000], 21_025).slopes is not None
    fast = quick(cube, noise="regression")
    np.testing.assert_allclose(fast.noise.std, exact.noise.std, rtol=2e-5)
    np.testing.assert_allclose(fast.spectrum.eigenvalues, exact.spectrum.eigenvalues, rtol=1e-4)
    assert fast.to_dataframe()["dimension"].equals(exact.to_dataframe()["dimension"])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.usefixtures("each_build")
def test_float32_path_keeps_every_direction_whatever_the_order_of_the_bands(indian_pines, seed):
    rng = np.random.default_rng(seed)
    real = np.asarray(indian_pines, dtype=float).reshape(-1, 200)[::3]
    further = 0.7 * real[:, ::9] + rng.normal(scale=5, size=(len(real), 23))
    pixels = rng.permutation(np.hstack([real, further]).round(), axis=1).astype(np.float32)
    accumulator = Accumulator.for_scene(pixels[:3000], 10**7)
    assert accumulator.slopes is not None
    total = accumulator.sums(pixels[:2500], np.arange(2500) < 7) + accumulator.sums(pixels[2500:])
    got, wanted = accumulator.moments(len(pixels) - 7, total), Moments.of(pixels[7:])
    np.testing.assert_allclose(linalg.eigvalsh(got.scatter, wanted.scatter), 1, atol=5e-4)
    np.testing.assert_allclose(got.mean, wanted.mean, atol=1e-3)


@pytest.mark.parametrize("snr_db", range(70, 140, 10))
@pytest.mark.usefixtures("each_build")
def test_float32_path_is_refused_when_it_would_lose_the_noise(snr_db):
    pixels = mixture(snr_db=snr_db, shape=(120, 120)).cube.reshape(-1, N_BANDS).astype(np.float32)
    accumulator = Accumulator.for_scene(pixels[:3600], 10**7)
    if accumulator.slopes is None:
        assert snr_db >= 100
        return
    assert snr_db < 120
    got = accumulator.moments(len(pixels), accumulator.sums(pixels))
    np.testing.assert_allclose(linalg.eigvalsh(got.scatter, Moments.of(pixels).scatter), 1, 5e-4)


def test_mask_region_and_stride_choose_the_pixels_that_numpy_does(cube):
    mask = np.random.default_rng(0).random((40, 50)) < 0.7
    part = np.s_[4:36:2, 10::2]
    result = quick(cube, mask=mask, region=((4, 36), slice(10, None)), stride=2)
    assert_moments_of(result.moments, cube[part][mask[part]])


def test_mask_may_be_a_file_or_a_transposed_dataarray(cube, tmp_path):
    mask = np.random.default_rng(0).random((40, 50)) < 0.5
    path = write_envi(tmp_path / "mask.img", mask[..., None], dtype="uint8", data_ignore_value=0)
    np.save(tmp_path / "mask.npy", mask)
    for given_mask in (path, tmp_path / "mask.npy", xr.DataArray(mask.T, dims=("x", "y"))):
        result = quick(cube, mask=given_mask)
        assert_moments_of(result.moments, cube[mask])
        np.testing.assert_array_equal(result.transform()[..., 0].notnull(), mask)


def test_data_between_the_probed_lines_are_found():
    cube = np.full((400, 900, 12), -9999.0)
    patch = np.random.default_rng(0).normal(size=(20, 30, 12))
    patch[..., 4] = np.nan
    cube[10:30, 100:130] = patch
    result = quick(cube)
    assert result.bands.dropped["no data"].tolist() == [4]
    assert_moments_of(result.moments, np.delete(patch, 4, axis=2).reshape(-1, 11))


def test_random_subsample_has_the_size_asked_and_follows_the_seed(cube):
    damaged = cube.copy()
    damaged[:20] = np.nan
    first, again, other = (quick(damaged, max_pixels=500, seed=seed) for seed in (1, 1, 2))
    assert first.n_pixels == other.n_pixels == 500
    np.testing.assert_array_equal(first.moments.mean, again.moments.mean)
    assert not np.allclose(first.moments.mean, other.moments.mean)
    assert quick(damaged, max_pixels=5000).n_pixels == 1000


def test_random_keys_are_uniform_and_unrelated_between_neighbours():
    from scipy import stats

    keys = random_keys(np.arange(50_000), 0)
    assert stats.kstest(keys, "uniform").pvalue > 0.01
    assert abs(np.corrcoef(keys[1:], keys[:-1])[0, 1]) < 0.02


@pytest.mark.parametrize(
    ("keys", "options", "used"),
    [
        ({}, {}, [0, 1, 4, 5, 7]),
        ({"bbl": [0, 1, 1, 1, 1, 1, 1, 1]}, {}, [1, 2, 3, 4, 5, 6, 7]),
        ({"bbl": [0, 1, 1, 1, 1, 1, 1, 1]}, {"keep_flagged": True}, list(range(8))),
        ({}, {"drop_bands": [0, -1]}, [1, 4, 5]),
        ({}, {"drop_wavelengths": [(900, 1100), (1700, 1600)]}, [0, 4, 7]),
    ],
)
def test_flags_water_windows_and_choices(cube, tmp_path, keys, options, used):
    wavelengths = [500, 1000, 1350, 1440, 1500, 1650, 1900, 2200]
    path = write_envi(tmp_path / "a.img", cube[..., :8], wavelength=wavelengths, **keys)
    assert quick(path, **options).bands.used.tolist() == used
    assert preprocessing.drop_bad_bands(path, **options)["band"].values.tolist() == used


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"drop_bands": [40]}, "has 40 bands"),
        ({"drop_bands": [450.5]}, "whole numbers"),
        ({"drop_bands": range(39)}, "Only 1 of 40 bands"),
        ({"drop_wavelengths": [(1, 2)]}, "no wavelengths"),
        ({"mask": np.ones((50, 40))}, "40 lines and 50 samples"),
        ({"mask": np.zeros((40, 50))}, "masked"),
        ({"region": ((50, 60), (0, 5))}, "holds no pixel"),
        ({"region": (0, 5, 0, 5)}, "first line"),
        ({"stride": 0}, "stride"),
    ],
)
def test_impossible_choices_are_refused(cube, options, message):
    with pytest.raises(ValueError, match=message):
        quick(cube, **options)


def test_the_steps_alone_reproduce_analyze(cube):
    damaged = cube.copy()
    damaged[..., 5], damaged[4, 4] = 0, np.nan
    options = {"stride": 2, "max_pixels": 400, "seed": 3}
    with pytest.raises(ValueError, match=r"band 6 of 40.*drop_bad_bands"):
        preprocessing.estimate_noise(damaged)
    part = preprocessing.select_pixels(preprocessing.drop_bad_bands(damaged), **options)
    noise = preprocessing.estimate_noise(part)
    np.testing.assert_allclose(noise.std, quick(damaged, **options).noise.std, rtol=1e-7)
    white = preprocessing.whiten(part, noise)
    np.testing.assert_allclose(preprocessing.estimate_noise(white).std, 1, rtol=1e-6)
    np.testing.assert_allclose(preprocessing.unwhiten(white, noise), part)


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.usefixtures("each_build")
def test_float32_images_agree_with_float64_far_below_the_noise(indian_pines, monkeypatch, order):
    result = quick(np.asarray(indian_pines, dtype=np.float32, order=order)[:60], noise="diagonal")
    constrained = partial(result.abundances, model="fully-constrained")
    images = result.transform, result.anomaly_score, result.abundances, constrained
    exact = [image().values for image in images]
    monkeypatch.setattr(accumulate, "MIN_FLOAT32_VALUES", 0)
    fast = [image().values for image in images]
    for got, wanted, tolerance in zip(fast, exact, (1e-3, 0.02, 1e-4, 1e-4), strict=True):
        assert not np.array_equal(got, wanted, equal_nan=True)
        np.testing.assert_allclose(got, wanted, atol=tolerance)


@pytest.mark.parametrize("snr_db", [30, 70])
@pytest.mark.usefixtures("each_build")
def test_float32_search_finds_the_same_rare_pixels(monkeypatch, snr_db):
    scene = simulate_scene(4, shape=(60, 60), n_bands=80, n_rare_pixels=3, snr_db=snr_db)
    result = quick(scene.cube.astype(np.float32))
    exact = anomalies.rare_in(result, result.scene).details, result.anomaly_score().values
    monkeypatch.setattr(accumulate, "MIN_FLOAT32_VALUES", 0)
    assert len(exact[0]["rare_indices"]) >= 3
    assert list(anomalies.rare_in(result, result.scene).details["rare_indices"]) == list(
        exact[0]["rare_indices"]
    )
    np.testing.assert_allclose(result.anomaly_score().values, exact[1], rtol=1e-3, atol=0.02)


def test_results_do_not_depend_on_the_slices(monkeypatch):
    scene = simulate_scene(4, shape=(60, 60), n_bands=80, n_rare_pixels=3)
    cube = scene.cube.copy()
    cube[5, 7, 30] = cube[59, 59, 2] = 50

    def outputs():
        result = quick(cube)
        assert result.n_pixels == 60 * 60 - 2
        return result.moments.scatter, result.transform().values, result.anomaly_score().values

    whole = outputs()
    monkeypatch.setattr(blocks, "SLICE_VALUES", 0)
    monkeypatch.setattr(blocks, "MIN_SLICE_PIXELS", 333)
    for got, wanted in zip(outputs(), whole, strict=True):
        np.testing.assert_allclose(np.abs(got), np.abs(wanted), rtol=1e-6, atol=1e-6)


def test_images_that_are_computed_together_grade_each_chunk_once(cube, monkeypatch):
    result, calls, quality = quick(da.from_array(cube, (10, -1, -1))), [], QualityGrader.quality
    monkeypatch.setattr(QualityGrader, "quality", lambda *given: calls.append(1) or quality(*given))
    dask.compute(result.transform().data, result.denoise().data, result.quality().data)
    assert len(calls) == 4


def test_many_bands_give_the_same_moments_one_task_at_a_time(cube, monkeypatch):
    monkeypatch.setattr(threads, "WIDE_BANDS", 2)
    result = quick(da.from_array(cube, (7, 20, -1)))
    assert_moments_of(result.moments, cube.reshape(-1, cube.shape[2]))


@pytest.mark.usefixtures("each_build")
@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize(
    ("place", "value"),
    [
        (np.s_[0, 0, 0], np.nan),
        (np.s_[-1, -1, -1], np.inf),
        (np.s_[31, 7, 20], -9999),
        (np.s_[31, 7], 0.25),
        (np.s_[:, :9], -32768),
    ],
)
def test_float32_path_leaves_out_fill_that_it_meets_unscreened(monkeypatch, order, place, value):
    cube = np.array(mixture(shape=(60, 60)).cube, np.float32, order=order)
    usable = np.ones((60, 60), bool)
    cube[place], usable[place[:2]] = value, False
    monkeypatch.setattr(accumulate, "MIN_FLOAT32_VALUES", 0)
    got, wanted = quick(cube, screen_faults=False), Moments.of(cube[usable])
    assert got.n_pixels == usable.sum()
    assert f"Left out {(~usable).sum()} of 3,600 pixels: no data or fill." in got.warnings
    np.testing.assert_allclose(linalg.eigvalsh(got.moments.scatter, wanted.scatter), 1, atol=1e-4)


@pytest.mark.usefixtures("each_build")
@pytest.mark.parametrize("interleave", ["bip", "bil", "bsq"])
@pytest.mark.parametrize("dtype", ["int16", "uint16", "int32", "uint8"])
def test_stored_integers_give_the_moments_of_their_values(tmp_path, monkeypatch, interleave, dtype):
    clean = mixture(shape=(60, 60), snr_db=30).cube
    cube = np.round(clean / clean.max() * min(np.iinfo(dtype).max, 60_000)).clip(0).astype(dtype)
    cube[40, 3] = 7
    path = write_envi(tmp_path / "cube.img", cube, dtype=dtype, interleave=interleave)
    monkeypatch.setattr(accumulate, "MIN_FLOAT32_VALUES", 0)
    monkeypatch.setattr(lazy, "CHUNK_BYTES", 2**16)
    got = quick(path, screen_faults=False, drop_bands=[0, 20])
    values = np.delete(np.delete(cube, [0, 20], axis=2).reshape(3600, -1), 40 * 60 + 3, axis=0)
    wanted = Moments.of(values)
    assert got.n_pixels == 3599
    assert got.scene.survey.pixels.drawn.values.dtype == got.scene.survey.cube.dtype
    np.testing.assert_allclose(got.moments.mean, wanted.mean, rtol=1e-6)
    np.testing.assert_allclose(linalg.eigvalsh(got.moments.scatter, wanted.scatter), 1, atol=1e-4)


@pytest.mark.parametrize("has_gap", [False, True])
def test_later_passes_see_the_surveys_pixels_and_bands(has_gap):
    cube = np.array(mixture(shape=(60, 60)).cube)
    cube[..., 7] = (cube[..., 6] + cube[..., 8]) / 2  # dropped only after the pass
    if has_gap:
        cube[30, 5, 7] = np.nan
    found = quick(cube).scene.survey
    assert found.pixels.is_complete != has_gap
    blocks = found.pixels.reduce(lambda _, values: [values], list.__add__)
    usable = cube[np.isfinite(cube).all(axis=2)]
    assert len(found.bands.used) == cube.shape[2] - 1
    np.testing.assert_array_equal(np.concatenate(blocks), usable[:, found.bands.used])
