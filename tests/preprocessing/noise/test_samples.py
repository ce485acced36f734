"""Noise from pixels that hold nothing else: a dark frame, a uniform patch, `noise_region`."""

import json

import numpy as np
import pytest
from scipy import ndimage

import hsisub
from envi_files import write_envi
from hsisub.preprocessing import Moments, estimate_noise
from hsisub.preprocessing.noise.samples import best_whitener

STD = 0.003
PATCH = ((0, 20), (0, 20))


def analyse(source, **options):
    return hsisub.analyze(source, methods=[], **options)


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(0, STD, shape)


@pytest.fixture(scope="module")
def cube():
    """Four materials in 100 bands, with one spectrum throughout `PATCH`."""
    clean = hsisub.simulate_scene(4, shape=(50, 60), n_bands=100, patch_size=8).clean.copy()
    clean[:20, :20] = clean[10, 10]
    return clean + noise(*clean.shape)


@pytest.fixture(scope="module")
def mask():
    inside = np.zeros((50, 60), bool)
    inside[:20, :20] = True
    return inside


@pytest.mark.parametrize("width", [0.1, 8, 1000], ids=["rough", "smooth", "flat"])
def test_column_offsets_in_a_dark_frame_are_not_noise(cube, width):
    offsets = ndimage.gaussian_filter1d(noise(60, 100, seed=1), width)
    offsets *= 2 * STD / offsets.std()
    dark = offsets + noise(10, 60, 100, seed=2)
    result = analyse(cube + offsets, noise=dark, axes="y,x,band")
    np.testing.assert_allclose(result.noise.std, STD, rtol=0.12)
    assert result.n_endmembers == 4
    assert any("stripes" in warning for warning in result.warnings)
    assert analyse(cube, noise=dark).dimension == 3  # a scene from which they were subtracted


def test_a_dark_frame_of_one_repeated_line_is_not_left_without_noise(cube):
    dark = np.tile(noise(1, 300, 100, seed=1), (3, 1, 1))
    np.testing.assert_allclose(analyse(cube, noise=dark).noise.std, STD, rtol=0.2)


def test_noise_that_moves_all_bands_together_is_whitened_from_few_pixels():
    samples = noise(400, 100) + noise(400, 1, seed=1)
    whitener = best_whitener(Moments.of(samples))
    eigenvalues = np.linalg.eigvalsh(whitener @ (STD**2 * (np.eye(100) + 1)) @ whitener.T)
    assert 0.5 < eigenvalues.min() < eigenvalues.max() < 2  # the sample's own covariance gives 4


def test_spatial_noise_of_a_small_patch_gives_the_dimension_that_the_patch_does(cube):
    patch = cube[:20, :20]
    for given in (patch, estimate_noise(patch, "spatial")):
        result = analyse(cube, noise=given)
        assert (result.dimension, result.n_endmembers, result.confidence) == (3, 4, "high")


@pytest.mark.parametrize(("model", "kind"), [("auto", "region"), ("spatial", "spatial")])
def test_a_region_and_its_mask_give_the_true_noise(cube, mask, model, kind):
    by_region = analyse(cube, noise=model, noise_region=PATCH)
    assert (by_region.noise.kind, by_region.dimension, by_region.warnings) == (kind, 3, [])
    np.testing.assert_allclose(by_region.noise.std, STD, rtol=0.15)
    for part in (mask, np.s_[:20, :20]):
        result = analyse(cube, noise=model, noise_region=part)
        np.testing.assert_allclose(result.noise.std, by_region.noise.std)


def test_the_region_may_lie_outside_what_is_analysed_but_is_not_taken_from_under_a_cloud(cube):
    cloudy, cloud = cube.copy(), np.zeros((50, 60), bool)
    cloud[:5, :20] = True
    cloudy[cloud] *= np.linspace(1, 2, 100)[:, None]
    options = {"region": ((20, 50), (0, 60)), "stride": 2, "drop_bands": [0], "exclude": cloud}
    result = analyse(cloudy, noise_region=PATCH, **options)
    np.testing.assert_allclose(result.noise.std, cube[5:20, :20, 1:].std(axis=(0, 1), ddof=1))


def test_the_region_and_its_file_are_recorded(cube, mask, tmp_path):
    assert analyse(cube, noise_region=PATCH).options["noise_region"] == [[0, 20], [0, 20]]
    path = write_envi(tmp_path / "lake.img", mask[..., None].astype("uint8"))
    analyse(cube, noise_region=path).save(tmp_path / "saved")
    loaded = hsisub.load(tmp_path / "saved")
    assert (loaded.options["noise_region"], loaded.noise.kind) == (str(path), "region")
    assert "lake.img" in str(loaded.source["files"])


def test_the_region_may_be_a_polygon(cube, tmp_path):
    grid = {"map_info": "{UTM, 1, 1, 500000, 4000000, 10, 10, 11, North, WGS-84}"}
    path = write_envi(tmp_path / "scene.img", cube, **grid)
    corners = np.add([[0, 0], [200, 0], [200, -200], [0, -200], [0, 0]], [500_000, 4_000_000])
    crs = {"type": "name", "properties": {"name": "EPSG:32611"}}
    square = {"type": "Polygon", "coordinates": [corners.tolist()], "crs": crs}
    (tmp_path / "lake.geojson").write_text(json.dumps(square))
    in_memory, in_file = (
        analyse(path, noise_region=part) for part in (square, tmp_path / "lake.geojson")
    )
    expected = analyse(path, noise_region=PATCH).noise.std
    np.testing.assert_allclose([in_memory.noise.std, in_file.noise.std], [expected] * 2)
    assert in_memory.options["noise_region"]["polygons"] == 1
    assert "lake.geojson" in str(in_file.source["files"])


def test_a_region_that_misrepresents_the_noise_gets_a_warning(cube, mask):
    mixed = analyse(cube, noise_region=((10, 40), (10, 40)))
    assert any("noise_region is not uniform" in warning for warning in mixed.warnings)
    noisier = cube + 2 * noise(*cube.shape, seed=1) * ~mask[..., None]
    quiet = analyse(noisier, noise_region=PATCH)
    assert any("noisier than noise_region" in warning for warning in quiet.warnings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise_region": ((0, 5), (0, 5))}, "too small: it has 25 usable pixels"),
        ({"noise_region": np.zeros((50, 60), bool)}, "too small: it has 0 usable pixels"),
        ({"noise_region": ((70, 90), (0, 20))}, "noise_region cannot be used.*holds no pixel"),
        ({"noise_region": np.ones((5, 6), bool)}, r"The noise_region is bool of shape \(5, 6\)"),
        ({"noise_region": (0, 20, 0, 20)}, "Give noise_region as"),
        ({"noise_region": PATCH, "noise": 0.003}, "noise=0.003 and noise_region= both"),
        ({"noise_region": PATCH, "noise": np.ones(100)}, "noise= and noise_region= both"),
        ({"noise_region": PATCH, "noise": "regression"}, "Leave one of them out"),
    ],
)
def test_an_unusable_region_is_refused(cube, options, message):
    with pytest.raises(ValueError, match=message):
        analyse(cube, **options)


def test_a_region_without_data_or_with_a_flat_band_is_refused(cube):
    holed, flat = cube.copy(), cube.copy()
    holed[:17, :20] = np.nan
    flat[:20, :20, 6] = 0.2
    with pytest.raises(ValueError, match="too small: it has 60 usable pixels"):
        analyse(holed, noise_region=PATCH)
    with pytest.raises(ValueError, match=r"Band 7 is .* within noise_region"):
        analyse(flat, noise_region=PATCH)
