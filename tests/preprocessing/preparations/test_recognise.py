"""Spectra as people prepare them get the right answer, or a warning that names the preparation."""

import warnings

import numpy as np
import pytest
from scipy import ndimage, signal, spatial

import hsisub
from hsisub.estimators import OVPCA
from hsisub.preprocessing.preparations import kinds
from scenes import varied_ground

PIXELS = (0, 1)
KINDS = [each for each in vars(kinds).values() if isinstance(each, kinds.Preparation)]


def analyse(source, **options):
    return hsisub.analyze(source, **{"methods": []} | options)


def named(result):
    return [kind for kind in KINDS if kind.warning in result.warnings]


def standardised(cube, axis=PIXELS):
    return (cube - cube.mean(axis, keepdims=True)) / cube.std(axis, keepdims=True)


def stretched(cube):
    return (cube - cube.min(PIXELS)) / np.ptp(cube, axis=PIXELS)


def derivative(cube):
    return signal.savgol_filter(cube, 11, 2, deriv=1)


def without_continuum(cube):
    bands = np.arange(cube.shape[2])

    def divided(spectrum):
        points = np.vstack([np.column_stack([bands, spectrum]), [[0, -1], [bands[-1], -1]]])
        upper = np.sort(spatial.ConvexHull(points).vertices)[:-2]
        return spectrum / np.interp(bands, upper, spectrum[upper])

    return np.apply_along_axis(divided, 2, cube[:25, :30])


@pytest.fixture(scope="module")
def scene():
    return hsisub.simulate_scene(4, shape=(50, 60), n_bands=100, patch_size=8)


@pytest.fixture(scope="module")
def cube(scene):
    return scene.clean + np.random.default_rng(0).normal(0, 0.003, scene.clean.shape)


CASES = {
    "Savitzky-Golay": (lambda x: signal.savgol_filter(x, 11, 2), [kinds.SMOOTHED]),
    "boxcar, rounded": (lambda x: (ndimage.uniform_filter1d(x, 5) * 1e4).round(), [kinds.SMOOTHED]),
    "Gaussian": (lambda x: ndimage.gaussian_filter1d(x, 1.5).astype("f4"), [kinds.SMOOTHED]),
    "derivative": (derivative, [kinds.DIFFERENTIATED]),
    "differences": (np.diff, [kinds.DIFFERENTIATED]),
    "differences of a ramp": (lambda x: np.diff(x + np.arange(100)), [kinds.DIFFERENTIATED]),
    "standardised": (standardised, [kinds.STANDARDISED]),
    "both": (lambda x: standardised(derivative(x)), [kinds.SMOOTHED, kinds.STANDARDISED]),
    "centred": (lambda x: x - x.mean(PIXELS), [kinds.CENTRED]),
    "unit variance": (lambda x: x / x.std(PIXELS), [kinds.RESCALED]),
    "0 to 1": (stretched, [kinds.STRETCHED]),
    "less a reference": (lambda x: x - x[0, 0], [kinds.OFFSET]),
    "SNV": (lambda x: standardised(x, 2), [kinds.OFFSET, kinds.NORMALISED]),
    "unit length": (lambda x: x / np.linalg.norm(x, axis=2, keepdims=True), [kinds.NORMALISED]),
    "continuum": (without_continuum, [kinds.CONTINUUM_REMOVED]),
    "band depth": (lambda x: 1 - without_continuum(x), [kinds.CONTINUUM_REMOVED]),
}


@pytest.mark.parametrize(("prepare", "expected"), CASES.values(), ids=CASES)
def test_the_preparation_is_named_and_no_wrong_count_is_trusted(cube, prepare, expected):
    result = analyse(prepare(cube), axes="y,x,band")
    assert named(result) == expected
    assert result.n_endmembers == 4 or result.confidence != "high"


PLAIN = {
    "reflectance": lambda x: x,
    "in units of the noise": lambda x: x / 0.003,
    "scaled as a whole": lambda x: (x - x.min()) / np.ptp(x),
    "clipped at 1": lambda x: (x / np.quantile(x, 0.97)).clip(0, 1),
    "slightly negative": lambda x: x - np.quantile(x, 0.1),
    "empty ends": lambda x: np.pad(x, ((0, 0), (0, 0), (1, 1))),
    "photon counts": lambda x: np.random.default_rng(0).poisson(x.clip(0) * 5),
    "dark": lambda x: np.random.default_rng(0).normal(size=x.shape) * np.geomspace(20, 1, 100),
}


@pytest.mark.parametrize("change", PLAIN.values(), ids=PLAIN)
def test_plain_data_are_not_called_prepared(cube, change):
    assert named(analyse(change(cube), axes="y,x,band")) == []


@pytest.mark.parametrize("name", ["samson/Samson", "pavia_50/paviaU_subimg", "emulsion/emulsion"])
def test_real_scenes_with_smooth_noise_are_not_called_prepared(real_data, name):
    assert named(analyse(real_data / f"{name}.mat")) == []


def test_standardised_bands_keep_their_count_and_the_advice_gives_true_maps(scene, cube):
    result = analyse(standardised(cube))
    assert (result.n_endmembers, result.confidence) == (4, "high")
    assert 'model="fully-constrained"' in result.warnings[0]
    maps = result.abundances(model="fully-constrained").values.reshape(-1, 4)
    correlations = np.corrcoef(maps.T, scene.abundances.reshape(-1, 4).T)[:4, 4:]
    assert correlations.max(axis=0).min() > 0.98


def test_a_count_that_rests_on_angles_is_not_trusted_after_rescaling():
    cube = varied_ground()
    plain = analyse(cube)
    for changed in (standardised(cube), plain.noise.whiten(cube)):
        result = analyse(changed)
        assert result.confidence == "medium"
        assert named(result)[0] in (kinds.STANDARDISED, kinds.WHITENED)
    assert plain.confidence == "high"


def test_scaling_to_0_1_is_found_from_a_sample(cube):
    assert named(analyse(stretched(cube), max_pixels=800)) == [kinds.STRETCHED]


def test_a_filter_replaces_the_advice_to_try_another_noise_model(cube):
    result = analyse(derivative(cube))
    assert result.confidence == "low"
    assert "differentiated" in result.reasons["confidence"]
    assert not any("noise model" in warning for warning in result.warnings)


def test_an_estimator_names_the_filter_and_advises_no_dimension(cube):
    with pytest.warns(UserWarning) as caught:
        OVPCA().fit(derivative(cube).reshape(-1, 100))
    assert "Savitzky-Golay derivative" in str(caught[0].message)
    assert not any("recommended dimension" in str(each.message) for each in caught)


def test_an_estimator_after_a_scaler_is_silent(cube):
    with warnings.catch_warnings(action="error"):
        assert OVPCA().fit(standardised(cube).reshape(-1, 100)).n_components_ == 3


def test_our_own_components_give_the_count_again(cube):
    scores = analyse(cube).transform(n_components=20)
    for part in (scores, scores[:40, :45]):
        result = analyse(part)
        assert (result.dimension, result.n_endmembers, result.noise.kind) == (3, 4, "none")
        assert named(result) == [kinds.REDUCED]
    assert 'noise="none"' in kinds.REDUCED.warning


def test_components_without_any_of_noise_give_no_count(cube):
    result = analyse(analyse(cube).transform())
    assert result.confidence == "low"
    assert "components already" in result.reasons["confidence"]


def test_too_few_components_for_the_materials_give_no_count():
    cube = hsisub.simulate_scene(15, shape=(50, 60), n_bands=100, snr_db=55).cube
    result = analyse(analyse(cube).transform(n_components=12))
    assert (result.confidence, named(result)) == ("low", [kinds.REDUCED])


def test_combined_scenes_keep_what_their_moments_show(cube):
    smooth = ndimage.uniform_filter1d(cube, 5)
    common = hsisub.combine([analyse(smooth[:25]), analyse(smooth[25:])], methods=[])
    assert named(common) == [kinds.SMOOTHED]
