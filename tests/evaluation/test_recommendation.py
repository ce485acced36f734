import numpy as np
import pytest

import hsisub
from hsisub.evaluation import recommendation
from hsisub.preprocessing import Moments, Noise
from hsisub.subspace.base import Problem
from scenes import mixture

REFERENCES = {
    "samson/Samson.mat": 3,
    "jasper/jasperRidge2_R198.mat": 4,
    "cuprite/Rcuprite50x90x188.mat": 3,
    "muufl/muffle_dataset_130_90.mat": 5,
}


def recommend(source, **options):
    return hsisub.analyze(source, methods=[], **options)


@pytest.mark.parametrize("count", [2, 3, 8, 15])
@pytest.mark.parametrize("illumination", [0, 0.2])
def test_linear_mixture_is_exact_with_or_without_shading(count, illumination):
    cube = mixture(count, n_bands=120, snr_db=60, illumination=illumination, seed=count).cube
    result = recommend(cube)
    assert result.n_endmembers == count
    assert result.dimension == count - 1 + bool(illumination)
    assert result.endmember_range[0] <= count <= result.endmember_range[1] == result.dimension + 1
    assert "cleanly" in result.reasons["n_endmembers"]


def test_centred_data_are_not_taken_for_shaded():
    cube = mixture(5).cube
    assert recommend(cube - cube.mean(axis=(0, 1))).n_endmembers == 5


@pytest.mark.parametrize("count", [3, 5, 8])
def test_variability_raises_the_dimension_but_not_the_count(count):
    result = recommend(mixture(count, n_bands=120, variability=0.01, patch_size=6).cube)
    assert result.dimension > count + 4
    assert result.n_endmembers == count


def test_a_smaller_unexplained_share_counts_more_materials(indian_pines):
    loose, tight = (recommend(indian_pines[::2], unexplained=share) for share in (0.085, 0.03))
    assert loose.n_endmembers < tight.n_endmembers <= tight.dimension == loose.dimension


@pytest.mark.parametrize(("name", "reference"), REFERENCES.items())
def test_real_scenes_on_all_pixels_and_every_fourth(real_data, name, reference):
    whole, quarter = (recommend(real_data / name, stride=stride) for stride in (1, 2))
    assert abs(whole.n_endmembers - reference) <= 1
    assert abs(quarter.n_endmembers - reference) <= 1
    assert abs(quarter.dimension - whole.dimension) <= 0.2 * whole.dimension
    assert not whole.bands.dropped


def test_simulated_noise_has_its_stated_size_and_covariance():
    for kind in ("white", "band-dependent", "photon", "correlated"):
        scene = mixture(shape=(150, 150), n_bands=12, noise=kind, snr_db=30)
        errors = (scene.cube - scene.clean).reshape(-1, 12)
        assert np.mean(scene.clean**2) / errors.var() == pytest.approx(1000, rel=0.03)
        scale = np.outer(errors.std(axis=0), errors.std(axis=0))
        np.testing.assert_allclose(
            (np.cov(errors.T) - scene.noise_covariance) / scale, 0, atol=0.04
        )


def test_simulated_rare_pixels_lie_at_their_distance():
    scene = mixture(noise="white", n_rare_pixels=3, rare_distance=15)
    pixels = scene.clean.reshape(-1, 40).T
    residuals = np.linalg.lstsq(scene.endmembers.T, pixels)[1].reshape(40, 50)
    distances = np.sqrt(residuals / scene.noise_covariance[0, 0])
    np.testing.assert_array_equal(np.argwhere(distances > 1), scene.rare_pixels)
    np.testing.assert_allclose(distances[distances > 1], 15)


def with_eigenvalues(leading, *, n_bands=60, n_pixels=100_000):
    """A problem whose whitened covariance has these eigenvalues, and then ones."""
    values = np.append(leading, np.ones(n_bands - len(leading)))
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(n_bands, n_bands)))[0]
    moments = Moments(n_pixels, np.full(n_bands, 300.0), n_pixels * (axes * values) @ axes.T)
    return Problem(moments, Noise.from_std(np.ones(n_bands)))


def test_a_direction_counts_once_its_signal_is_stronger_than_its_noise():
    assert recommendation.recommend(with_eigenvalues([900, 40, 2.05, 1.95, 1.5])).dimension == 3


def test_a_weak_direction_after_the_drop_is_a_material_only_if_it_stands_alone():
    alone, with_tail = ([900, 400, 2.5, *tail] for tail in ([], [1.8, 1.5, 1.3, 1.2]))
    assert recommendation.recommend(with_eigenvalues(alone)).n_endmembers == 4
    assert recommendation.recommend(with_eigenvalues(with_tail)).n_endmembers == 3
