import http.server
import threading
from functools import partial
from hashlib import sha256

import numpy as np
import pytest
import spectral

import hsisub
from hsisub import datasets
from hsisub.materials.libraries import naming
from hsisub.materials.libraries.radiance import is_radiance
from own_spectra import CENTRES, NAMES, library_at, spectra_at

FINE = np.arange(350.0, 2501)


def best_names(spectra, library):
    return hsisub.match_spectra(spectra, library, n_best=1)["name"].tolist()


def through_the_air(library):
    nm = library["wavelength"]
    return library * np.prod([1 - 0.6 * np.exp(-(((nm - at) / 25) ** 2)) for at in (940, 1135)], 0)


def test_matches_are_ranked_with_spectrals_angles():
    table = hsisub.match_spectra(library_at()[[2, 0]], library_at())
    assert list(table) == ["spectrum", "rank", "name", "score", "angle"]
    assert table["spectrum"].tolist() == [0, 0, 0, 1, 1, 1]
    assert table["rank"].tolist() == [1, 2, 3] * 2
    assert table["name"][::3].tolist() == ["kaolinite", "grass"]
    np.testing.assert_allclose(table["score"][::3], 1)
    assert (table.groupby("spectrum")["score"].diff().dropna() < 0).all()
    peer = np.degrees(
        spectral.spectral_angles(spectra_at(CENTRES)[None, [2, 0]], spectra_at(CENTRES))
    )
    expected = peer[0, table["spectrum"], table["name"].map(NAMES.index)]
    np.testing.assert_allclose(table["angle"], expected, atol=1e-4)


def test_units_order_and_resolution_do_not_matter():
    assert best_names(library_at(), library_at(FINE[::-1]) * 10_000) == NAMES
    assert best_names(spectra_at(CENTRES), library_at()) == NAMES  # by position
    assert len(hsisub.match_spectra(library_at()[0], library_at(), n_best=9)) == 4


def test_a_mineral_on_soil_is_known_by_its_absorptions():
    mixed = library_at()[[2]] * 0.15 + 0.85 * spectra_at(CENTRES)[1]
    table = hsisub.match_spectra(mixed, library_at())
    assert table["name"][0] == "kaolinite"
    assert table["name"][table["angle"].idxmin()] == "soil"


def test_spectra_without_features_are_told_apart_by_their_continua():
    rising, falling = np.exp(np.array([[1], [-1]]) * CENTRES / 2000)
    library = hsisub.open_library({"rising": rising, "falling": falling}, wavelengths=CENTRES)
    scores = hsisub.match_spectra([3 * rising + 0.2], library)["score"]
    assert scores[0] > naming.MIN_SCORE > 2 * scores[1]


def test_a_reference_with_few_bands_does_not_win_by_them():
    library = library_at()[[2, 2]].assign_coords(name=("spectrum", ["part", "whole"]))
    library[0, :80] = np.nan
    library[1] += np.random.default_rng(0).normal(0, 0.002, 100)
    assert best_names(library_at()[2], library) == ["whole"]


def test_radiance_is_matched_only_with_radiance():
    with pytest.raises(ValueError, match=r"radiance.*Correct the scene"):
        hsisub.match_spectra(through_the_air(library_at()), library_at())
    with pytest.raises(ValueError, match="Use spectra of reflectance"):
        hsisub.match_spectra(library_at(), through_the_air(library_at()))
    assert best_names(*[through_the_air(library_at())] * 2) == NAMES


def test_real_radiance_and_reflectance_are_told_apart(real_data):
    def verdict(file, last_nm):
        cube = hsisub.open_cube(real_data / file)
        cube = cube.isel(band=cube["wavelength"].values < last_nm)
        return is_radiance(cube.mean(["y", "x"]).values[None], cube["wavelength"].values)

    for last_nm in (900, 2500):
        assert verdict("aviris_ng/ang20170323t202244_rdn_7000-7010", last_nm)
        assert verdict("enmap/enmap_potsdam_tile_96_96.tif", last_nm) is False
        assert verdict("hysu/Large.tif", last_nm) is False


@pytest.mark.parametrize(
    ("nm", "cause"),
    [(np.arange(8000.0, 9000, 10), "do not overlap"), (np.arange(2350.0, 2500), "too few bands")],
)
def test_a_library_that_misses_the_bands_is_refused(nm, cause):
    with pytest.raises(ValueError, match=cause):
        hsisub.match_spectra(library_at(), library_at(nm))


@pytest.mark.parametrize(
    ("scores", "name"),
    [
        ([0.9, 0.895, 0.5, 0.5], "Alunite HS1"),
        ([0.9, 0.5, 0.895, 0.5], "sulphate"),
        ([0.9, 0.5, 0.5, 0.895], ""),
        ([0.6, 0.1, 0.1, 0.1], ""),
    ],
)
def test_a_name_needs_a_good_score_and_agreement(scores, name):
    library = library_at(names=["Alunite HS1", "Alunite GDS2", "Jarosite 3", "Calcite 4"])
    library["class"] = "spectrum", np.array(["sulphate"] * 3 + ["carbonate"], object)
    library["date"] = "spectrum", np.array(["May", "June", "May", "May"], object)
    assert naming.suggest(np.array([scores]), library)[0].name == name


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    """A folder with made-up files in place of USGS's, and the manifest's checksums set to them."""
    entry = datasets.describe("usgs")
    binary = tmp_path / "mirror" / entry["file"]
    binary.parent.mkdir(parents=True)
    header = {"wavelength": CENTRES, "spectra names": NAMES}
    spectral.envi.SpectralLibrary(spectra_at(CENTRES), header).save(str(binary.with_suffix("")))
    for each in (datasets._section("libraries")["usgs"], *entry["beside"]):
        digest = sha256((tmp_path / "mirror" / each["file"]).read_bytes()).hexdigest()
        monkeypatch.setitem(each, "sha256", digest)
    monkeypatch.setenv("HSISUB_DATA_DIR", str(tmp_path / "cache"))
    return tmp_path / "mirror"


def test_usgs_is_downloaded_once(mirror, monkeypatch):
    handler = partial(http.server.SimpleHTTPRequestHandler, directory=mirror)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        monkeypatch.setenv("HSISUB_DATA_URL", f"http://127.0.0.1:{server.server_port}")
        assert "Geological Survey" in hsisub.open_library("usgs").attrs["credit"]
        server.shutdown()
    assert best_names(library_at(), "USGS") == NAMES


@pytest.mark.parametrize("as_url", [False, True])
def test_the_mirror_may_be_a_folder(mirror, monkeypatch, as_url):
    monkeypatch.setenv("HSISUB_DATA_URL", mirror.as_uri() if as_url else str(mirror))
    assert hsisub.open_library("usgs").shape == (4, 100)


def test_the_manifest_has_the_real_librarys_checksums(real_data, tmp_path, monkeypatch):
    monkeypatch.setenv("HSISUB_DATA_DIR", str(tmp_path))
    monkeypatch.setenv("HSISUB_DATA_URL", str(real_data))
    assert hsisub.open_library("usgs").shape == (1365, 224)
