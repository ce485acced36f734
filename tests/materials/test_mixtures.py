import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from hsisub.kernels.calls import is_compiled
from hsisub.materials.mixtures import MisfitAllowance, Unmixer
from hsisub.preprocessing import Noise
from scenes import angles

NO_ALLOWANCE = MisfitAllowance(dark_length=0, noise_energy=0)
SPECTRA = np.random.default_rng(0).uniform(0.2, 1, (6, 30))
IS_MINOR = np.arange(6) >= 3


def main_only(allowance=NO_ALLOWANCE):
    return Unmixer(SPECTRA[:3], IS_MINOR[:3], allowance)


@pytest.mark.usefixtures("each_build")
def test_the_misfit_is_the_angle_to_scipys_mixture():
    pixels = np.random.default_rng(1).uniform(0, 1, (50, 30))
    fitted = [optimize.nnls(SPECTRA[:3].T, pixel)[0] @ SPECTRA[:3] for pixel in pixels]
    np.testing.assert_allclose(main_only()(pixels).misfit, np.diag(angles(pixels, fitted)))


@pytest.mark.usefixtures("each_build")
@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("bands", [None, np.arange(30) % 4 > 0])
def test_float32_pixels_are_unmixed_as_in_float64(order, bands):
    rng = np.random.default_rng(4)
    pixels = rng.dirichlet(np.full(6, 0.3), 300) @ SPECTRA
    pixels += np.geomspace(1e-5, 0.1, 300)[:, None] * rng.normal(size=pixels.shape)
    pixels = np.asarray(pixels, "f4", order=order)
    spectra = SPECTRA if bands is None else SPECTRA * bands
    unmixer = Unmixer(spectra, np.zeros(6, bool), NO_ALLOWANCE, bands=bands)
    single, double = unmixer(pixels), unmixer(pixels.astype(float))
    np.testing.assert_allclose(single.abundances, double.abundances, atol=1e-5)
    np.testing.assert_allclose(single.misfit, double.misfit, atol=1e-4 if is_compiled() else 0.05)


def test_noise_and_darkness_do_not_fill_the_misfit_but_a_foreign_spectrum_does():
    rng = np.random.default_rng(2)
    clean = rng.dirichlet(np.ones(3), 1000) @ SPECTRA[:3]
    dark = 0.05 * clean + rng.normal(0, 0.01, clean.shape)
    allowance = MisfitAllowance.of(clean.mean(axis=0), Noise.from_std(np.full(30, 0.01)))
    assert np.median(main_only()(dark).misfit) > 10
    assert main_only(allowance)(dark).misfit.max() < 1.5
    plain, allowed = (main_only(each)(SPECTRA[3:]).misfit for each in (NO_ALLOWANCE, allowance))
    np.testing.assert_allclose(allowed, plain, rtol=0.01)


@pytest.mark.usefixtures("each_build")
@pytest.mark.parametrize("mixing", ["scaled", "fully-constrained"])
def test_a_minor_endmember_enters_only_the_pixels_that_hold_it(mixing):
    rng = np.random.default_rng(3)
    truth = np.pad(rng.dirichlet(np.ones(3), 400), ((0, 0), (0, 3)))
    truth[:20] = 0.5 * truth[:20] + [0, 0, 0, 0, 0.5, 0]
    truth[20:30] = 0.2 * truth[20:30] + [0, 0, 0, 0.4, 0, 0.4]
    pixels = truth @ SPECTRA + rng.normal(0, 0.01, (400, 30))
    found = Unmixer(SPECTRA, IS_MINOR, NO_ALLOWANCE, mixing)(pixels)
    np.testing.assert_array_equal(found.abundances[:, 3:] > 0, truth[:, 3:] > 0)
    np.testing.assert_allclose(found.abundances, truth, atol=0.06)
    assert found.misfit.max() < 2
    all_free = Unmixer(SPECTRA, np.zeros(6, bool), NO_ALLOWANCE, mixing)(pixels)
    assert (all_free.abundances[30:, 3:] > 0).mean() > 0.3


@given(st.integers(0, 10**6), st.sampled_from(["scaled", "fully-constrained"]), st.integers(0, 9))
def test_minor_endmembers_never_raise_the_misfit(seed, mixing, n_pixels):
    pixels = np.random.default_rng(seed).normal(0.3, 1, (n_pixels, 30))
    both = Unmixer(SPECTRA, IS_MINOR, NO_ALLOWANCE, mixing)(pixels)
    alone = Unmixer(SPECTRA[:3], IS_MINOR[:3], NO_ALLOWANCE, mixing)(pixels)
    assert (both.misfit <= alone.misfit + 1e-9).all()
    assert (both.abundances >= 0).all()
    np.testing.assert_allclose(both.abundances.sum(axis=1), 1)
