"""BNP-PCA through `analyze`: chunks, schedulers, memory and a real scene."""

import tracemalloc

import dask
import dask.array as da
import numpy as np
import pytest
from scipy.linalg import subspace_angles

import hsisub

SCENE = hsisub.simulate_scene(4, shape=(60, 80), n_bands=40, noise="photon", n_rare_pixels=3)


def run(cube, noise="regression", **options):
    options = {"bnp-pca": {"n_sweeps": 21, **options}}
    return hsisub.analyze(cube, methods="bnp-pca", noise=noise, method_options=options)


def assert_same(first, second):
    first, second = first.estimates["bnp-pca"].details, second.estimates["bnp-pca"].details
    # These come from the moments too, and share their rounding.
    for name in "directions", "scales":
        np.testing.assert_allclose(first[name], second[name], rtol=1e-10, atol=1e-10)
    for name in "rare_indices", "rare_scores", "k_ks":
        np.testing.assert_array_equal(first[name], second[name])


@pytest.mark.parametrize("noise", ["regression", "auto"])
def test_chunks_and_interleave_do_not_change_the_result(noise):
    by_band = np.ascontiguousarray(SCENE.cube.transpose(2, 0, 1)).transpose(1, 2, 0)
    whole = run(SCENE.cube, noise)
    assert sorted(whole.rare_pixels) == list(map(tuple, SCENE.rare_pixels))
    assert_same(whole, run(da.from_array(by_band, chunks=(7, 33, -1)), noise))


def test_all_pixels_give_the_same_chain_on_threads_and_on_a_cluster():
    distributed = pytest.importorskip("distributed")
    cube = da.from_array(SCENE.cube, chunks=(20, -1, -1))
    options = {"sample_size": "all", "n_sweeps": 8, "burn_in": 2}
    threaded = run(cube, **options)
    assert threaded.estimates["bnp-pca"].dimension == 3
    assert threaded.estimates["bnp-pca"].details["n_sampled"] == 4800
    assert threaded.estimates["bnp-pca"].details["sparse_counts"].tolist() == [3]
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, **local) as cluster, distributed.Client(cluster):
        assert_same(threaded, run(cube, **options))


def test_memory_of_the_all_pixel_sampler_does_not_grow_with_the_image():
    def peak(n_chunks):
        noise = da.random.default_rng(0).normal(size=(50 * n_chunks, 100, 20), chunks=(50, -1, -1))
        tracemalloc.start()
        with dask.config.set(scheduler="synchronous"):
            run(noise * np.r_[9, 5, np.ones(18)], "none", sample_size="all", n_sweeps=2)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(32) < 1.5 * peak(8)


def test_usage_maps_survive_saving(tmp_path):
    result = run(SCENE.cube)
    result.save(tmp_path / "saved")
    maps = hsisub.load(tmp_path / "saved").usage(SCENE.cube).values
    np.testing.assert_array_equal(maps, result.usage(SCENE.cube).values)
    np.testing.assert_array_equal(np.argwhere(maps[..., 3] > 0.9), SCENE.rare_pixels)


def test_indian_pines_settles_near_its_count_of_strong_eigenvalues(indian_pines):
    result = run(indian_pines, n_sweeps=60)
    found = result.estimates["bnp-pca"]
    assert abs(found.dimension - np.sum(result.spectrum.eigenvalues > 2)) <= 2
    assert found.warnings == []
    faulty = found.details["sparse_fault_bands"] >= 0
    assert faulty.any()
    assert not faulty[0]


def test_all_pixels_of_a_resampled_cube_count_once():
    small = SCENE.cube[:30, :40]
    found = run(small.repeat(2, axis=0).repeat(2, axis=1), sample_size="all").estimates["bnp-pca"]
    assert found.dimension == 3
    assert found.details["k_map"] <= 5
    expected = run(small, sample_size="all").estimates["bnp-pca"].details
    np.testing.assert_allclose(found.details["scales"][:3], expected["scales"][:3], rtol=0.3)


def test_transform_and_the_estimator_span_one_subspace(indian_pines):
    pixels = indian_pines[:70].reshape(-1, 200).astype(float)
    # The estimator drops nothing, so it gets the pixels that the analysis used.
    result = run(pixels)
    scores = result.transform(basis="bnp-pca").values
    sound = np.isfinite(scores).all(axis=1)
    theirs = hsisub.estimators.BNPPCA(noise="regression", n_sweeps=21).fit_transform(pixels[sound])
    assert theirs.shape == scores[sound].shape
    assert np.degrees(subspace_angles(theirs, scores[sound]).max()) < 1
