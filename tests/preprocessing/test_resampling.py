import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hsisub.preprocessing.resampling import resampling_weights
from hsisub_readers.bands.interpolation import apply_weights
from own_spectra import CENTRES, spectra_at


def resampled(values, source, target, fwhm=None):
    return apply_weights(np.atleast_2d(values), resampling_weights(source, target, fwhm))


def test_a_finer_library_is_weighed_by_the_gaussian_response():
    fine, fwhm = np.arange(350.0, 2501), np.full(len(CENTRES), 20.0)
    responses = np.exp(-4 * np.log(2) * ((fine - CENTRES[:, None]) / 20) ** 2)
    expected = spectra_at(fine) @ (responses / responses.sum(axis=1, keepdims=True)).T
    np.testing.assert_allclose(
        resampled(spectra_at(fine), fine, CENTRES, fwhm), expected, atol=0.006
    )
    noise = np.random.default_rng(0).normal(size=(50, len(fine)))
    assert resampled(noise, fine, CENTRES, fwhm).std() < 0.3  # a mean, and not one sample


def test_a_coarser_library_is_interpolated_and_never_extrapolated():
    coarse = np.arange(600.0, 2001, 50)
    found = resampled(spectra_at(coarse), coarse, CENTRES)
    inside = (CENTRES >= 600) & (CENTRES <= 2000)
    expected = [np.interp(CENTRES[inside], coarse, each) for each in spectra_at(coarse)]
    np.testing.assert_allclose(found[:, inside], expected)
    assert np.isnan(found[:, (CENTRES < 585) | (CENTRES > 2015)]).all()


@pytest.mark.parametrize("step", [1, 20])
@pytest.mark.parametrize("is_removed", [False, True])
def test_a_deleted_stretch_is_not_bridged(step, is_removed):
    source = np.arange(350.0, 2501, step)
    values, is_deleted = spectra_at(source), (source > 1000) & (source < 1200)
    values[:, is_deleted] = np.nan
    if is_removed:
        source, values = source[~is_deleted], values[:, ~is_deleted]
    found = resampled(values, source, CENTRES)
    assert np.isnan(found[:, (CENTRES > 1000) & (CENTRES < 1200)]).all()
    assert np.isfinite(found[:, (CENTRES < 975) | (CENTRES > 1225)]).all()


@given(seed=st.integers(0, 999), step=st.sampled_from([2.0, 11, 20, 45]))
def test_the_order_of_bands_does_not_matter_and_a_constant_stays(seed, step):
    rng, source = np.random.default_rng(seed), np.arange(350, 2500, step)
    values = np.vstack([spectra_at(source), np.ones(len(source))])
    mixed, turned = rng.permutation(len(source)), rng.permutation(len(CENTRES))
    found = resampled(values[:, mixed], source[mixed], CENTRES[turned])
    np.testing.assert_allclose(found, resampled(values, source, CENTRES)[:, turned])
    np.testing.assert_allclose(found[-1], 1)
