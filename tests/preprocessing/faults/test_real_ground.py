"""A fault needs evidence: unusual ground, photon noise and normalised spectra are none."""

import numpy as np
import pytest
from scipy.io import loadmat
from scipy.spatial import ConvexHull

import hsisub
from hsisub.preprocessing.faults.prediction import BandPredictor
from hsisub.preprocessing.faults.screen import FaultScreen, Quality
from hsisub.preprocessing.passes.survey import survey
from hsisub_readers import as_cube
from scenes import field_scene, foreign_spectrum


def analyse(cube, **options):
    return hsisub.analyze(cube, methods=[], **options)


def kinds_of(cube):
    pixels = cube.reshape(-1, cube.shape[-1])
    pixels = pixels[:, np.ptp(pixels, axis=0) > 0]
    return FaultScreen.learn(pixels).classify(pixels).kinds


def over_continuum(spectrum):
    """Divide a positive spectrum by its upper convex hull."""
    bands = np.arange(len(spectrum))
    corners = ConvexHull(np.c_[np.r_[bands, bands[-1], 0], np.r_[spectrum, -1, -1]]).vertices
    corners = np.sort(corners[corners < len(bands)])
    return spectrum / np.interp(bands, corners, spectrum[corners])


def minerals(wavelengths, absorptions, seed=0):
    """Patches of minerals that each have one absorption, in nm, on a gently arched continuum."""
    arch = 0.6 - 0.1 * np.linspace(-1, 1, len(wavelengths)) ** 2
    dips = np.exp(-(((wavelengths - np.array(absorptions)[:, None]) / 60) ** 2))
    spectra = arch * (1 - 0.4 * dips)
    clean = hsisub.simulate_scene(spectra, shape=(50, 60), patch_size=8, seed=seed).clean
    return clean + np.random.default_rng(seed).normal(0, 0.003, clean.shape)


@pytest.fixture(scope="module")
def continuum_removed():
    cube = minerals(np.linspace(420, 2400, 100), [700, 1100, 1650, 2200])
    return np.apply_along_axis(over_continuum, 2, cube)


def test_a_continuum_removed_cube_is_not_clipped(continuum_removed):
    result = analyse(continuum_removed)
    assert (result.faults, result.n_pixels, result.n_bands) == ({}, 3000, 98)
    assert result.n_endmembers == 4


@pytest.mark.parametrize(
    "change",
    [
        lambda cube: (cube * 10_000).round(),
        lambda cube: (cube * 65_535).round(),
        lambda cube: cube[..., 20:45],
        lambda cube: cube * np.random.default_rng(0).choice([1, 1 + 2e-16], cube.shape),
    ],
    ids=["integers", "full range", "some bands", "rounding"],
)
def test_nor_is_it_in_other_forms(continuum_removed, change):
    assert not kinds_of(change(continuum_removed)[..., 1:-1]).any()


def test_spectra_divided_by_their_maximum_are_not_clipped():
    cube = field_scene()
    assert not kinds_of(cube / cube.max(axis=2, keepdims=True)).any()


@pytest.mark.parametrize("fraction", [0.05, 0.3, 0.6])
def test_reflectance_that_was_cut_off_at_one_is_clipped(fraction):
    cube = field_scene()
    cube = np.minimum(cube / np.quantile(cube.max(axis=2), 1 - fraction), 1)
    np.testing.assert_array_equal(kinds_of(cube) == Quality.CLIPPED, cube.max(axis=2).ravel() == 1)


def gamma_ray_counts(total, seed):
    """3,000 spectra of 256 channels: four sources, each a peak on a falling continuum."""
    rng, channels = np.random.default_rng(seed), np.arange(256)
    peaks = np.array([[60], [120], [150], [220]])
    sources = np.exp(-channels / rng.uniform(15, 60, (4, 1))) * (channels < peaks)
    sources += 0.15 * np.exp(-0.5 * ((channels - peaks) / (1 + 0.02 * peaks)) ** 2) + 1e-4
    sources /= sources.sum(axis=1, keepdims=True)
    strengths = rng.dirichlet([1, 1, 0.3, 0.03], 3000) * rng.lognormal(0, 0.5, (3000, 1))
    return rng.poisson(total * strengths @ sources).astype(float)


@pytest.mark.parametrize(("total", "seed"), [(20, 0), (200, 1), (800, 2), (800, 3), (100_000, 4)])
def test_photon_counts_have_no_faults(total, seed):
    counts = gamma_ray_counts(total, seed)
    live_times = np.random.default_rng(seed).uniform(30, 60, (len(counts), 1))
    assert not kinds_of(counts).any()
    rates = survey(as_cube((counts / live_times).reshape(50, 60, 256)), screen=True)
    assert rates.n_pixels == 3000
    assert "clipped or faulty in many pixels" not in rates.bands.dropped


def test_a_rare_source_of_narrow_lines_is_no_garbage_but_random_values_are():
    rng = np.random.default_rng(33)
    centres, heights = rng.uniform(5, 250, (4, 5, 1)), rng.lognormal(0, 1, (4, 5, 1))
    lines = (heights * np.exp(-0.5 * ((np.arange(256) - centres) / 2) ** 2)).sum(axis=1) + 1e-3
    strengths = rng.dirichlet([1, 1, 1, 0.05], 3000) * rng.lognormal(0, 0.5, (3000, 1))
    counts = rng.poisson(30_000 * strengths @ lines).astype(float)
    counts[7] += rng.normal(0, 5000, 256).round()
    assert np.flatnonzero(kinds_of(counts)).tolist() == [7]


def test_among_photon_counts_only_the_planted_spikes_are_left_out():
    counts = gamma_ray_counts(800, seed=0)
    counts[[5, 900, 2000], [10, 130, 250]] += 500
    quality = analyse(counts.reshape(50, 60, 256)).quality().values
    assert np.flatnonzero(quality).tolist() == [5, 900, 2000]


@pytest.mark.parametrize("value", [255, 999])
def test_a_rare_material_may_hold_a_usual_flag_by_chance(value):
    cube = field_scene(noise=0.0005)
    rare = foreign_spectrum(cube, depth=0.8) * (1 + 0.1 * np.sin(np.arange(80) / 2))
    for band in range(15, 35, 4):
        cube[7, 9] = rare
        counts = (cube * value / rare[band]).round()
        assert not kinds_of(counts).any()
    counts[7, 9, 60:63] = 0
    assert np.flatnonzero(kinds_of(counts)).tolist() == [7 * 70 + 9]


def test_explained_fractions_equal_brute_force():
    pixels = field_scene().reshape(-1, 80)
    predictor, rng = BandPredictor.learn(pixels), np.random.default_rng(0)
    odd = pixels[:4] + rng.normal(0, 0.05, (4, 80))
    is_suspect = (rng.random((3, 80)) < 0.3)[[0, 1, 0, 2]]
    covariance = np.linalg.inv(np.eye(80) - predictor.basis @ predictor.basis.T)
    others = [
        u[~suspect] @ np.linalg.solve(covariance[np.ix_(~suspect, ~suspect)], u[~suspect])
        for u, suspect in zip(predictor.scaled(odd), is_suspect, strict=True)
    ]
    distances = predictor.squared_distances(odd)
    expected = (distances - others) / (distances - predictor.median_squared_distance)
    np.testing.assert_allclose(predictor.explained_fractions(odd, is_suspect), expected, 1e-6)


@pytest.mark.parametrize("name", ["cat-island", "abu-urban-2", "los-angeles-2"])
def test_real_targets_are_kept(real_data, name):
    scene = loadmat(real_data / f"targets/{name}.mat")
    kinds = kinds_of(scene["data"].astype(np.float32))
    assert not kinds[scene["map"].ravel() > 0].any()
    assert np.count_nonzero(kinds) <= 5


def test_runways_along_the_rows_are_scene_content(real_data):
    result = analyse(loadmat(real_data / "targets/gulfport.mat")["data"])
    assert result.confidence != "low"


@pytest.mark.parametrize("axes", [(0, 1, 2), (1, 0, 2)], ids=["rows", "columns"])
def test_layers_with_jagged_spectra_are_scene_content(axes):
    rng = np.random.default_rng(0)
    layers = np.repeat(rng.uniform(1, 2, (4, 60)), 12, axis=0)[:, None]
    result = analyse((layers + rng.normal(0, 0.01, (48, 40, 60))).transpose(axes))
    assert (result.n_endmembers, result.confidence) == (4, "high")
