import numpy as np
import pytest

from hsisub import CubeWarning, principal_angles
from hsisub_readers import as_cube
from own_spectra import CENTRES, library_at, scene
from scenes import quick


@pytest.fixture(scope="module")
def result():
    return quick(scene()[0])


@pytest.fixture
def other():
    return scene(seed=1, shape=(12, 12))[0].compute()


@pytest.mark.parametrize("fill", [0, np.nan, -9999])
def test_an_empty_band_is_refused_by_its_number(result, other, fill):
    other[..., 20] = fill
    with pytest.raises(ValueError, match="empty or constant in band 21"):
        result.transform(other).compute()
    flagged = other.assign_coords(good_band=("band", np.arange(100) != 20))
    with pytest.raises(ValueError, match="empty or constant in band 21"):
        result.transform(flagged)


def test_a_flagged_band_with_values_is_used_and_said(result, other):
    with pytest.warns(CubeWarning, match="flags band 21 as bad"):
        scores = result.transform(other.assign_coords(good_band=("band", np.arange(100) != 20)))
    np.testing.assert_array_equal(scores, result.transform(other))


def test_other_units_are_noticed(result, other):
    with pytest.warns(CubeWarning, match="other units"):
        result.transform(other * 10_000).compute()


def test_bands_are_found_by_wavelength(result, other):
    more = np.dstack([other.values, other.values[..., :3]])
    for cube in (other[..., ::-1], as_cube(more, wavelengths=[*CENTRES, 2420, 2440, 2460])):
        np.testing.assert_allclose(result.transform(cube), result.transform(other))
        assert result.bind(cube).endmembers().shape == (4, result.n_bands)


def test_a_dark_cube_goes_by_wavelength(other):
    std = np.linspace(0.002, 0.01, 100)
    dark = as_cube(np.random.default_rng(0).normal(0, std, (60, 40, 100)), wavelengths=CENTRES)
    found = quick(other, noise=dark[..., ::-1])
    np.testing.assert_allclose(found.noise.std, std[found.bands.used], rtol=0.1)
    with pytest.raises(ValueError, match=r"dark cube.*wavelength"):
        quick(other, noise=as_cube(dark.values, wavelengths=CENTRES + 300))


def test_principal_angles_go_by_wavelength(result):
    assert principal_angles(result.endmembers(), library_at(CENTRES[::-1])).max() < 1
