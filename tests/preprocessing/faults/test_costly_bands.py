"""When a few bands would cost many pixels, the bands go; and gaps everywhere are named."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import hsisub
from hsisub.preprocessing.faults.costly_bands import BAND_PRICE, costly_bands
from hsisub.preprocessing.passes.survey import survey
from hsisub_readers import as_cube
from pace_files import write_red
from scenes import field_scene, mixture

TWINS = [40, 55]


def analyse(cube, **options):
    return hsisub.analyze(cube, methods=[], **options)


def saturated(fraction, value=None):
    """A scene whose `TWINS` hold `value`, or else their ceiling, in their brightest pixels."""
    cube = field_scene()
    for band in TWINS:
        image = cube[..., band]
        ceiling = np.quantile(image, 1 - fraction)
        image[image > ceiling] = ceiling if value is None else value
    return cube


@pytest.mark.parametrize("fraction", [0.1, 0.4])
@pytest.mark.parametrize("value", [np.nan, -9999, None, 65535, 0, -1])
def test_two_saturating_bands_go_and_not_the_bright_pixels(fraction, value):
    found = survey(as_cube(saturated(fraction, value)), screen=True)
    assert found.bands.used.tolist() == np.delete(np.arange(80), TWINS).tolist()
    assert found.n_pixels == 4200
    assert "Dropping bands 41, 56 saves" in found.warnings[1]


def test_the_bright_materials_are_then_counted():
    cube = saturated(0.4, np.nan)
    result = analyse(cube)
    assert (result.n_endmembers, result.n_bands) == (5, 78)
    assert result.transform().notnull().all()


def test_pace_bands_that_saturate_over_bright_ground_go_and_not_its_materials(tmp_path):
    values = mixture(6, shape=(50, 60), n_bands=60, patch_size=8).cube
    twins = np.isin(np.arange(60), [30, 45])
    is_saturated = twins & (values > np.quantile(values, 0.6, axis=(0, 1)))
    result = analyse(write_red(tmp_path / "a.nc", values, is_saturated))
    assert result.bands.dropped["missing in many pixels"].tolist() == [30, 45]
    assert (result.n_endmembers, result.n_pixels) == (6, 3000)


def test_bands_that_were_asked_for_stay():
    cube = saturated(0.1, np.nan)
    n_complete = np.isfinite(cube).all(axis=2).sum()
    kept = analyse(cube, keep_flagged=True)
    assert (kept.n_bands, kept.n_pixels) == (80, n_complete)
    assert hsisub.preprocessing.compute_moments(cube).n_pixels == n_complete
    scores = analyse(field_scene()).bind(cube).transform()
    assert scores.notnull().all("component").sum() == n_complete


def test_a_few_saturated_pixels_go_and_not_the_bands():
    found = survey(as_cube(saturated(0.01, np.nan)), screen=True)
    assert len(found.bands.used) == 80


@pytest.mark.parametrize("value", [np.nan, 65535])
def test_a_broken_first_line_of_a_large_image_costs_no_band(value):
    cube = np.random.default_rng(0).normal(50, 1, (40, 800, 48)).astype(np.float32)
    cube[0, :, 7] = value
    found = survey(as_cube(cube), screen=True)
    assert (len(found.bands.used), found.n_pixels) == (48, 39 * 800)


def test_a_large_loss_to_faults_says_that_a_material_may_be_missing():
    cube = field_scene()
    found = survey(as_cube(np.minimum(cube, np.quantile(cube, 0.8))), screen=True)
    assert "a material that lies only there is not counted" in found.warnings[-1]


@settings(max_examples=30)
@given(st.integers(0, 2**32 - 1))
def test_the_trade_saves_what_it_says_and_is_worth_its_price(seed):
    rng = np.random.default_rng(seed)
    is_unusable = rng.random((300, 60)) < rng.beta(0.03, 3, 60)
    trade = costly_bands(is_unusable, np.zeros(300, int))
    saved = is_unusable.any(axis=1).mean() - is_unusable[:, ~trade.bands].any(axis=1).mean()
    assert trade.saved_fraction == pytest.approx(saved)
    assert saved >= BAND_PRICE * trade.bands.mean() - 1e-12


def with_gaps(fraction):
    cube = field_scene()
    cube[np.random.default_rng(0).random(cube.shape) < fraction] = np.nan
    return xr.DataArray(cube, dims=("y", "x", "band"))


def test_gaps_in_every_pixel_are_named_with_a_remedy_that_works():
    cube = with_gaps(0.12)
    with pytest.raises(ValueError, match=r"o pixel is complete. About 12 % .*interpolate_na"):
        analyse(cube)
    filled = cube.interpolate_na("band", fill_value="extrapolate")
    assert survey(as_cube(filled)).n_pixels == 4200


def test_gaps_in_most_pixels_are_named_too():
    found = survey(as_cube(with_gaps(0.02)))
    assert len(found.bands.used) == 80
    assert "About 2 % of the values are missing, in 80 of 80 bands" in found.warnings[-1]
