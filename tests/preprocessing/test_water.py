"""A water window goes where air has absorbed it, and stays where a bench scan needs it."""

import numpy as np
import pytest

import hsisub
import own_spectra
from hsisub.preprocessing.passes.survey import survey
from hsisub_readers import as_cube

WAVELENGTHS = np.linspace(935, 1720, 112)
IN_WINDOW = (WAVELENGTHS >= 1340) & (WAVELENGTHS <= 1445)


def dip(centre, width):
    return np.exp(-(((WAVELENGTHS - centre) / width) ** 2))


def bench_scan(fourth=None):
    """Four minerals, of which the last differs from the first only near 1,400 nm, or by a dip."""
    dips = [dip(1050, 60), dip(1250, 60), dip(1600, 60), dip(1050, 60)]
    dips[3] = dips[3] + (dip(1395, 15) if fourth is None else fourth)
    spectra = 0.6 - 0.25 * np.array(dips)
    clean = hsisub.simulate_scene(spectra, shape=(50, 60), patch_size=8, seed=0).clean
    return clean + np.random.default_rng(0).normal(0, 0.003, clean.shape)


def surveyed(cube):
    return survey(as_cube(cube, wavelengths=WAVELENGTHS), screen=True)


def test_minerals_that_differ_only_in_the_window_are_told_apart():
    result = hsisub.analyze(bench_scan(), wavelengths=WAVELENGTHS, methods=[])
    assert (result.n_endmembers, result.n_bands) == (4, 112)
    assert result.warnings[0].startswith("Kept bands 59-73")


def test_a_window_that_the_user_drops_stays_out():
    options = {"wavelengths": WAVELENGTHS, "drop_wavelengths": [(1340, 1445)], "methods": []}
    result = hsisub.analyze(bench_scan(), **options)
    assert (result.n_endmembers, result.n_bands) == (3, (~IN_WINDOW).sum())


@pytest.mark.parametrize("part", [np.s_[:], np.s_[:2]], ids=["image", "few pixels"])
def test_a_sound_window_that_adds_nothing_goes_and_the_option_is_named(part):
    found = surveyed(bench_scan(fourth=dip(1150, 40))[part])
    assert found.bands.used.tolist() == np.flatnonzero(~IN_WINDOW).tolist()
    assert "keep_flagged=True" in found.warnings[1]


@pytest.mark.parametrize("part", [np.s_[:], np.s_[:2]], ids=["image", "few pixels"])
@pytest.mark.parametrize(
    "through_air",
    [
        lambda values, noise: 0.05 * values + 0.003 * noise,
        lambda values, noise: values + 0.05 * noise,
        lambda values, noise: np.linspace(values[..., 0], values[..., -1], 15, axis=2),
        lambda values, noise: 0.5,
        lambda values, noise: np.nan,
    ],
    ids=["dark", "noisy", "interpolated", "filled", "missing"],
)
def test_a_window_that_air_has_absorbed_goes(through_air, part):
    cube = bench_scan()
    noise = np.random.default_rng(1).normal(size=(50, 60, 15))
    cube[..., IN_WINDOW] = through_air(cube[..., IN_WINDOW], noise)
    assert surveyed(cube[part]).warnings == ["Dropped bands 59-73 of 112: water absorption."]


def test_a_noisy_window_that_the_file_does_not_flag_is_named():
    cube = own_spectra.scene()[0].compute()
    cube[..., 76] += np.random.default_rng(0).normal(0, 0.2, cube.shape[:2])  # at 1,940 nm
    cube["good_band"] = "band", np.arange(100) != 50
    warnings = hsisub.analyze(cube, methods=[]).warnings
    assert any("The noise of band 77, in a water window" in each for each in warnings)
