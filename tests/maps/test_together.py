"""An export's images, which share their steps, against each one made alone."""

import dask.array as da
import numpy as np
import pytest

import hsisub
from hsisub.materials.mixtures import MisfitAllowance, Unmixer
from hsisub.output.contents import Subject, lazy_images
from hsisub.output.thinned import ThinnedRead
from hsisub.preprocessing.passes import accumulate
from hsisub_readers.storage.raw import RawStore


@pytest.fixture(scope="module")
def values():
    scene = hsisub.simulate_scene(4, shape=(41, 37), n_bands=40, snr_db=40, n_rare_pixels=2)
    values = np.array(scene.cube, np.float32)
    values[3, 4] = values[20:30, :9] = np.nan
    values[7, 7, 11] *= 9
    return values


@pytest.mark.parametrize(
    ("is_masked", "in_float32"), [(False, False), (True, False), (False, True)]
)
def test_they_equal_those_made_alone(values, is_masked, in_float32, monkeypatch):
    if in_float32:
        monkeypatch.setattr(accumulate, "MIN_FLOAT32_VALUES", 0)
    mask = np.add.outer(np.arange(41), np.arange(37)) % 11 > 0 if is_masked else None
    before = values.copy()
    result = hsisub.analyze(da.from_array(values, chunks=(13, 20, -1)), methods=[], mask=mask)
    read = ThinnedRead((3, 19), result.moments.mean, np.eye(40)[:, :3])
    survey = result.scene.survey
    images, others = lazy_images(
        Subject(result, result.scene), denoised=False, others={"thin": read.along_a_pass(survey)}
    )
    alone = {
        "components": result.transform(),
        "abundances": result.abundances(),
        "misfit": result.misfit(),
        "inventory": result.inventory_map(),
        "anomaly": result.anomaly_score(),
        "rx": result.anomaly_score(method="rx"),
        "quality": result.quality(),
    }
    assert list(images) == list(alone)
    for name, image in alone.items():
        # The stated precision of float32: 0.0008 for components, and 0.07 degrees for the misfit.
        atol = {"components": 8e-4, "anomaly": 2e-3, "misfit": 0.07}.get(name) if in_float32 else 0
        np.testing.assert_allclose(images[name], image, 1e-5, atol or 1e-5, strict=True)
    thinned = read.from_layers(survey, others["thin"].compute())
    for ours, theirs in zip(thinned, read.from_cube(survey), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-5)
    np.testing.assert_array_equal(values, before)


def test_an_export_with_its_report_reads_the_file_once(values, tmp_path, monkeypatch):
    short = {"bnp-pca": {"n_sweeps": 4, "burn_in": 1}}  # without its search, the export makes one
    path = hsisub.write_cube(values, tmp_path / "a.img")
    result = hsisub.analyze(path, methods=["bnp-pca"], method_options=short)
    read, n_lines = RawStore.read, []

    def counted(self, window):
        n_lines.append(window[0].stop - window[0].start)
        return read(self, window)

    monkeypatch.setattr(RawStore, "read", counted)
    result.export(tmp_path / "out")
    assert sum(n_lines) == len(values)


@pytest.mark.parametrize("seed", range(6))
def test_the_bound_on_a_minors_gain_changes_no_pixel(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    spectra = rng.random((7, 12))
    if seed == 0:
        spectra[6] = spectra[0] + spectra[1] - spectra[2] / 2  # within the main ones' span
    pixels = rng.dirichlet([1] * 4 + [0.05] * 3, 500) @ spectra + rng.normal(0, 0.03, (500, 12))
    allowance = MisfitAllowance(dark_length=1, noise_energy=0.004)
    whole = Unmixer(spectra, np.arange(7) >= 4, allowance)
    main = Unmixer(spectra[:4], np.zeros(4, bool), allowance)
    found = main.along_with(whole, pixels)
    monkeypatch.setattr(Unmixer, "_best_with_one_minor", lambda *arguments: 0)
    assert 0.05 < (found[1].abundances[:, 4:] > 0).any(axis=1).mean() < 0.95
    for ours, theirs in zip(found, (main(pixels), whole(pixels)), strict=True):
        np.testing.assert_allclose(ours.abundances, theirs.abundances, atol=1e-8)
        np.testing.assert_allclose(ours.misfit, theirs.misfit, atol=1e-5)
