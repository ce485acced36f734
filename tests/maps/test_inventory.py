"""The inventory as a table, a map and files, which must all agree."""

import json

import numpy as np
import pandas as pd
import pytest
import spectral
from scipy import optimize

import hsisub
from envi_files import write_envi
from scenes import PATCH, foreign_spectrum, plant, quick, with_patch

RARE = np.s_[60, 5:7]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    cube = with_patch()[0]
    plant(cube, RARE, foreign_spectrum(cube, centre=0.7))
    return write_envi(tmp_path_factory.mktemp("scene") / "a.img", cube)


@pytest.fixture(scope="module")
def result(path):
    return hsisub.analyze(path)


def test_the_table_and_the_map_agree(result):
    table, image = result.inventory(), result.inventory_map()
    assert table.columns.tolist() == ["name", "kind", "n_pixels", "angle", "row", "column", "note"]
    assert table.index.tolist() == list(range(1, len(table) + 1))
    assert table["kind"].tolist()[:5] == ["main", "main", "main", "minor", "rare"]
    assert (image.dims, bool(image.chunks)) == (("y", "x"), True)
    numbers = image.values.astype(int)
    assert np.bincount(numbers.ravel())[1:].tolist() == table["n_pixels"].tolist()
    assert numbers[table["row"], table["column"]].tolist() == table.index.tolist()
    assert (numbers[RARE] == 5).all()


def test_an_angle_is_to_the_nearest_mixture_of_the_main_endmembers(result):
    *main, minor = result.endmembers(minor=True).values
    residual = optimize.nnls(np.transpose(main), minor)[1]
    expected = np.degrees(np.arcsin(residual / np.linalg.norm(minor)))
    assert result.inventory().loc[4, "angle"] == pytest.approx(expected)


def test_a_minor_material_that_the_rare_search_lists_too_is_listed_once():
    cube = with_patch()[0]
    plant(cube, np.s_[50:52, 10:13], foreign_spectrum(cube, centre=0.7))
    result = hsisub.analyze(cube)
    assert (50, 10) in result.rare_pixels
    table = result.inventory()
    here = table[table["row"].between(50, 51) & table["column"].between(10, 12)]
    assert here["kind"].tolist() == ["minor"]


def test_only_the_rare_materials_need_bnp_pca(result, path):
    columns = ["name", "kind", "angle", "row", "column"]
    assert quick(path).inventory()[columns].equals(result.inventory()[columns][:4])


def test_rare_pixels_of_one_cube_are_not_marked_in_another(result, path):
    other = hsisub.open_cube(path).values * 1.01
    assert result.inventory_map(other).max() == 4


def test_the_inventorys_files_hold_what_the_methods_give(result, tmp_path):
    result.export(tmp_path, minor=True, report=False)
    found = hsisub.open_cube(tmp_path / "inventory.tif").values[..., 0]
    np.testing.assert_array_equal(found, result.inventory_map())
    table = pd.read_csv(tmp_path / "inventory.csv", index_col="material", keep_default_na=False)
    pd.testing.assert_frame_equal(table, result.inventory(), check_index_type=False)
    points = pd.read_csv(tmp_path / "rare_pixels.csv")
    assert points["inventory"].tolist() == found[points["row"], points["column"]].tolist()
    assert table["name"][5] == "rare material 5"


@pytest.mark.parametrize(
    ("format", "suffix", "header"),
    [("geotiff", ".tif", "inventory.hdr"), ("envi", ".img", "inventory.sli.hdr")],
)
def test_the_files_hold_what_the_methods_give(result, tmp_path, format, suffix, header):
    choices = {"minor": True, "add_pixels": [(60, 5)]}
    written = result.export(tmp_path, format=format, **choices)
    assert sorted(written) == sorted(each for each in tmp_path.iterdir() if each.name[0] != ".")
    images = {
        "misfit": result.misfit(**choices),
        "rx": result.anomaly_score(method="rx"),
        "abundances": result.abundances(**choices),
    }
    for stem, expected in images.items():
        found = hsisub.open_cube(tmp_path / f"{stem}{suffix}").values
        np.testing.assert_allclose(found.reshape(expected.shape), expected, atol=1e-6)
    table = pd.read_csv(tmp_path / "inventory.csv", index_col="material", keep_default_na=False)
    # The added pixel is the rare material, which is listed once, under its endmember's number.
    assert table.loc[5, ["kind", "row", "column"]].tolist() == ["minor", 60, 5]
    listed, expected = (each[["row", "column"]] for each in (table, result.inventory()))
    assert listed.values.tolist() == expected.values.tolist()
    library = spectral.envi.open(tmp_path / header, tmp_path / "inventory.sli")
    assert len(library.names) == len(table)
    np.testing.assert_array_equal(library.spectra[:4], result.endmembers(minor=True))
    assert len(pd.read_csv(tmp_path / "materials.csv")) == 5

    answer = json.loads((tmp_path / "result.json").read_text())
    assert (answer["n_endmembers"], answer["n_endmembers_with_minor"]) == (3, 4)
    assert answer["badly_fitted_fraction"] == pytest.approx(27 / 4900)
    assert [each["kind"] for each in answer["inventory"]] == table["kind"].tolist()
    assert 'data-minor="4"' in (tmp_path / "report.html").read_text()


def test_the_summary_and_a_batchs_table_give_both_counts(result, path, tmp_path):
    text = " ".join(repr(result).split())
    assert "Minor +1 4 endmembers in all. 0.6% of pixels have a misfit over 5 degrees" in text
    (row,) = hsisub.analyze_batch(path, tmp_path, methods=[], minor=True, report=False).itertuples()
    assert (row.n_endmembers, row.n_endmembers_with_minor) == (3, 4)
    assert row.badly_fitted_fraction == result.badly_fitted_fraction
    abundances = hsisub.open_cube(tmp_path / "a/abundances.tif").values
    assert (abundances[PATCH].argmax(axis=2) == 3).all()
