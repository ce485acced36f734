import dask.array as da
import numpy as np
import pytest
from sklearn.decomposition import PCA

import hsisub
from own_spectra import scene
from scenes import quick


@pytest.fixture(scope="module")
def result():
    cube = scene()[0].assign_coords(y=4e6 - 30 * np.arange(50), x=5e5 + 30 * np.arange(60))
    cube = cube.rio.write_crs(32611).compute()
    cube[3, 4] = np.nan
    return quick(cube)


def test_all_components_give_the_cube_back(result):
    spectra = result.inverse_transform(result.transform(n_components=result.n_bands))
    assert isinstance(spectra.data, da.Array)
    np.testing.assert_allclose(spectra, result.scene.survey.cube[..., result.bands.used], atol=1e-6)
    np.testing.assert_array_equal(spectra["wavelength"], result.wavelengths)


@pytest.mark.parametrize("suffix", [".tif", ".img", ".nc"])
def test_edited_scores_come_back_from_a_file_on_their_grid(result, tmp_path, suffix):
    scores = result.transform()
    hsisub.write_cube(scores.drop_sel(component=1), tmp_path / f"edited{suffix}")
    spectra = result.inverse_transform(tmp_path / f"edited{suffix}", all_bands=True)
    expected = result.moments.mean + (scores.values * [1, 0, 1]) @ result.components
    np.testing.assert_allclose(spectra[..., result.bands.used], expected, atol=1e-5)
    assert (spectra.rio.crs, spectra.rio.transform()) == (scores.rio.crs, scores.rio.transform())


def test_plain_arrays_are_the_leading_components(result):
    scores, expected = result.transform().values, result.denoise(shrink=False).values
    np.testing.assert_allclose(result.inverse_transform(scores), expected, atol=1e-6)
    np.testing.assert_allclose(result.inverse_transform(scores[0]), expected[0], atol=1e-6)
    with pytest.raises(ValueError, match="100 layers"):
        result.inverse_transform(np.ones((4, 4, 100)))


@pytest.mark.parametrize("fraction", [0.3, 0.8, 0.95, 0.9999])
def test_a_fraction_keeps_as_many_components_as_scikit_learn(result, fraction):
    scores = result.transform().values[5:].reshape(-1, result.dimension)
    assert (
        result.transform(n_components=fraction).shape[2] == PCA(fraction).fit(scores).n_components_
    )


@pytest.mark.parametrize("count", [0, 1.5, "3"])
def test_other_numbers_of_components_are_refused(result, count):
    with pytest.raises(ValueError, match="n_components must be from 1"):
        result.denoise(n_components=count)
