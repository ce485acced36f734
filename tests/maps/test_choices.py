"""The user's own spectra and other choices, in Python and in the exported files."""

import json
import re
import warnings

import numpy as np
import pandas as pd
import pytest
import spectral
from scipy.optimize import nnls

import hsisub
from hsisub import CubeWarning
from own_spectra import CENTRES, NAMES, library_at, scene, spectra_at
from scenes import angles, quick, with_patch

FCLS = {"model": "fully-constrained"}
HOSTILE = ["=SUM(A1)", "<script>x</script>", "a, {b}", "a, {b}"]


@pytest.fixture(scope="module")
def cube_and_truth():
    return scene()


@pytest.fixture(scope="module")
def result(cube_and_truth):
    return quick(cube_and_truth[0])


@pytest.fixture
def error(result, cube_and_truth):
    def mean_error(endmembers):
        return float(
            abs(result.abundances(endmembers=endmembers, **FCLS) - cube_and_truth[1]).mean()
        )

    return mean_error


def card_numbers(page, count):
    tab = page.split(f'<div class="at at-{count}"><div class="cards">')[1].split("</div></div>")[0]
    cards = re.findall(r'data-material="(\w+)".*?Row (\d+), column (\d+)', tab, re.S)
    return {number: (int(row), int(column)) for number, row, column in cards}


@pytest.mark.parametrize("nm", [CENTRES, CENTRES[::-1], np.arange(350.0, 2501)], ids=len)
def test_a_library_is_matched_by_wavelength(error, nm):
    with warnings.catch_warnings(action="error"):
        assert error(library_at(nm)) < 0.005


def test_a_shifted_library_loses_the_bands_that_it_lacks(error):
    with pytest.warns(CubeWarning, match="no value in bands 1-15, so the unmixing uses the other"):
        assert error(library_at(CENTRES + 300)) < 0.005


@pytest.mark.parametrize("fill", [-1.23e34, np.nan])
def test_deleted_channels_are_missing(error, result, fill):
    spectra = spectra_at(CENTRES)
    spectra[2, 10:12] = fill
    with pytest.warns(CubeWarning, match=r"bands 11-12 \('spectrum 3' lacks 2\)"):
        assert error(spectra) < 0.005
        assert result.misfit(endmembers=spectra).max() < 1


def test_a_band_of_zeros_is_dead(error):
    with pytest.warns(CubeWarning, match="no value in band 21,"):
        assert error(spectra_at(CENTRES) * (np.arange(100) != 20)) < 0.005


@pytest.mark.parametrize("scale", [100, 10_000])
def test_other_units_are_converted_and_said(error, scale):
    with pytest.warns(CubeWarning, match=f"other units, so they were multiplied by {1 / scale:g}"):
        assert error(library_at() * scale) < 0.005


def test_units_that_no_scale_explains_are_named(result):
    with pytest.warns(CubeWarning, match="Give them in the scene's units"):
        result.abundances(endmembers=library_at() * 1e-5)


def test_a_missing_material_is_warned_of_and_shows_in_the_misfit(result, cube_and_truth):
    with pytest.warns(CubeWarning, match=r"\d+% of the scene fits badly"):
        misfit = result.misfit(endmembers=library_at()[[0, 1, 3]]).values
    kaolinite = cube_and_truth[1][..., 2]
    assert misfit[kaolinite > 0.8].min() > 3 > 1 > misfit[kaolinite < 0.02].max()


def test_our_own_files_are_read_back(result, tmp_path):
    result.export(tmp_path, format="envi", report=False)
    expected = result.abundances().values
    files = [tmp_path / f"endmembers.{suffix}" for suffix in ("sli", "hdr", "csv")]
    for source in (*files, spectral.envi.open(files[1]), result.endmembers()):
        np.testing.assert_allclose(result.abundances(endmembers=source), expected, atol=1e-6)
    assert len(hsisub.open_library(tmp_path / "inventory.sli")) == len(result.inventory())


def test_our_table_without_wavelengths_goes_by_its_band_numbers(cube_and_truth, tmp_path):
    first, second = (quick(cube_and_truth[0].values, drop_bands=[band]) for band in (5, 70))
    first.export(tmp_path, report=False)
    with pytest.warns(CubeWarning, match="no value in band 6,"):
        assert second.misfit(endmembers=tmp_path / "endmembers.csv").quantile(0.9) < 1


@pytest.fixture(scope="module")
def bundles():
    """120 smooth and nearly dependent spectra, 30 to a material."""
    rng, x = np.random.default_rng(1), np.linspace(-1, 1, 100)
    gains = 1 + rng.normal(0, 0.03, (120, 3)) @ np.array([x**0, x, x**2])
    library = hsisub.open_library(
        spectra_at(CENTRES).repeat(30, axis=0) * gains, wavelengths=CENTRES
    )
    return library.assign_coords(cover=("spectrum", np.array(NAMES, object).repeat(30)))


@pytest.mark.parametrize("step", [1, 4], ids=["120 spectra", "30 spectra"])
def test_nearly_dependent_spectra_get_a_true_solution(
    result, cube_and_truth, bundles, step, each_build
):
    crop, spectra = cube_and_truth[0][:10, :20], bundles.values[::step]
    found = result.abundances(crop, endmembers=spectra, **FCLS).values.reshape(200, -1)
    np.testing.assert_allclose(found.sum(axis=1), 1, atol=1e-5)
    assert found.min() >= 0
    spectra, pixels = (
        spectra[:, result.bands.used],
        crop.values.reshape(200, -1)[:, result.bands.used],
    )
    system = np.vstack([spectra.T, np.full(len(spectra), 1e4)])  # a heavy row holds the sum
    best = [nnls(system, np.append(pixel, 1e4), maxiter=10_000)[1] for pixel in pixels]
    np.testing.assert_allclose(np.linalg.norm(found @ spectra - pixels, axis=1), best, rtol=1e-3)


def test_abundances_are_summed_by_class(result, cube_and_truth, bundles):
    cube, truth = (each[:10, :20].copy() for each in cube_and_truth)
    mask = np.arange(200).reshape(10, 20) > 0
    summed = result.abundances(cube, endmembers=bundles, by_class="Cover", mask=mask, **FCLS)
    assert summed["name"].values.tolist() == NAMES
    assert np.isnan(summed[0, 0]).all()
    assert abs(summed - truth).mean() < 0.04
    with pytest.raises(ValueError, match=r"no class 'kind'\. Choose from cover"):
        result.abundances(endmembers=bundles, by_class="kind")


@pytest.mark.parametrize("format", ["geotiff", "envi", "netcdf", "zarr"])
def test_names_reach_every_format(result, tmp_path, format):
    library = library_at().assign_coords(cover=("spectrum", ["live", "bare", "bare", "built"]))
    written = result.export(
        tmp_path, format=format, endmembers=library, by_class="cover", report=False
    )
    images = {path.stem: path for path in written}
    for stem, names in (("abundances", NAMES), ("class_abundances", ["live", "bare", "built"])):
        assert hsisub.open_cube(images[stem])["band_name"].values.tolist() == names
    for table in ("materials.csv", "inventory.csv"):
        assert pd.read_csv(tmp_path / table)["name"].tolist() == NAMES
    for file in ("endmembers.csv", "endmembers.sli", "inventory.sli"):
        assert hsisub.open_library(tmp_path / file)["name"].values.tolist() == NAMES


def test_names_stay_text(result, tmp_path):
    library = library_at().assign_coords(name=("spectrum", HOSTILE))
    result.export(tmp_path, format="envi", endmembers=library, library=library)
    assert "<script>x" not in (page := (tmp_path / "report.html").read_text("utf-8"))
    assert "&lt;script&gt;x" in page
    for table in ("materials.csv", "inventory.csv", "endmembers.csv"):
        cells = pd.read_csv(tmp_path / table, header=None, dtype=str).fillna("").values.ravel()
        assert not any(cell.startswith("=") for cell in cells)
    assert len(set(spectral.envi.open(tmp_path / "endmembers.hdr").names)) == 4


def test_a_library_names_the_materials_that_it_has(result, tmp_path):
    truth = [
        NAMES[n] for n in angles(result.endmembers(), spectra_at(result.wavelengths)).argmin(1)
    ]
    assert result.inventory(library=library_at())["name"].tolist() == truth
    result.export(tmp_path, library=library_at()[:3])
    expected = [f"endmember {n}" if name == "roof" else name for n, name in enumerate(truth, 1)]
    table = pd.read_csv(tmp_path / "inventory.csv")
    assert table["name"].tolist() == expected
    assert (table["candidates"].str.count(";") == 2).all()
    assert hsisub.open_cube(tmp_path / "abundances.tif")["band_name"].values.tolist() == expected
    assert "<b>kaolinite</b>" in (tmp_path / "report.html").read_text("utf-8")


def test_radiance_gets_no_names(cube_and_truth, tmp_path):
    air = np.prod([1 - 0.6 * np.exp(-(((CENTRES - at) / 25) ** 2)) for at in (940, 1135)], axis=0)
    with pytest.warns(UserWarning, match="radiance.*No material was named"):
        quick(cube_and_truth[0] * air).export(tmp_path, library=library_at())
    assert pd.read_csv(tmp_path / "inventory.csv")["name"][0] == "endmember 1"
    assert "No material was named" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize("count", [3, 5])
def test_a_material_has_one_number_in_the_report_and_the_files(result, tmp_path, count):
    result.export(tmp_path, n_endmembers=count)
    found = hsisub.open_library(tmp_path / "endmembers.csv").values
    nearest = angles(found[:4], result.endmembers()).argmin(axis=1)
    assert (np.diff(nearest) > 0).all()
    places = {}
    for name, key in (("materials.csv", "endmember"), ("inventory.csv", "material")):
        table = pd.read_csv(tmp_path / name)[:count]
        places[name] = {str(r[key]): (r["row"], r["column"]) for r in table.to_dict("records")}
    page = (tmp_path / "report.html").read_text("utf-8")
    assert card_numbers(page, count) == places["materials.csv"] == places["inventory.csv"]
    abundances, leading = (
        hsisub.open_cube(tmp_path / f"{s}.tif") for s in ("abundances", "inventory")
    )
    np.testing.assert_array_equal(abundances.values.argmax(axis=2) + 1, leading[..., 0])


def test_jasper_ridge_keeps_its_numbers_at_five(real_data):
    result = quick(real_data / "jasper/jasperRidge2_R198.mat")
    five = result.endmembers(n_endmembers=5)
    assert angles(result.endmembers(), five).argmin(axis=1).tolist() == [0, 1, 2, 3]


def test_an_added_pixel_has_its_layers_number_in_the_inventory(tmp_path):
    cube, spectrum = with_patch()
    cube[60, 5] = spectrum[::-1]
    result = quick(cube, screen_faults=False)
    result.export(tmp_path, add_pixels=[(60, 5)], report=False)
    table = pd.read_csv(tmp_path / "inventory.csv")
    assert table["kind"].tolist() == ["main"] * result.n_endmembers + ["minor", "minor"]
    assert "you added" in table["note"][result.n_endmembers]
    leading = hsisub.open_cube(tmp_path / "inventory.tif").values[..., 0]
    assert (leading[60, 5], leading[22, 42]) == (len(table) - 1, len(table))


def test_the_result_records_the_choices(result, tmp_path):
    result.export(tmp_path, n_endmembers=3, library=library_at(), report=False, **FCLS)
    result.save(tmp_path)
    record = json.loads((tmp_path / "result.json").read_text())
    assert record["choices"] == hsisub.load(tmp_path).exported["choices"]
    assert record["choices"].pop("library")["n_spectra"] == 4
    assert record["choices"] == {"n_endmembers": 3, **FCLS}
    assert [row["name"] for row in record["inventory"]] == pd.read_csv(tmp_path / "inventory.csv")[
        "name"
    ].tolist()
    expected = result.abundances(n_endmembers=3, **FCLS)
    np.testing.assert_allclose(hsisub.open_cube(tmp_path / "abundances.tif"), expected, atol=1e-6)


def test_a_library_in_the_output_folder_is_not_overwritten(result, tmp_path):
    result.export(tmp_path, report=False)
    before = (tmp_path / "endmembers.sli").read_bytes()
    with pytest.raises((ValueError, OSError), match=r"endmembers\.(sli|hdr)"):
        result.export(tmp_path, endmembers=tmp_path / "endmembers.sli", add_pixels=[(1, 1)])
    assert (tmp_path / "endmembers.sli").read_bytes() == before
