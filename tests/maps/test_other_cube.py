import numpy as np
import pytest

from hsisub import CubeWarning
from hsisub_readers import as_cube
from own_spectra import CENTRES, scene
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
