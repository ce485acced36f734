import re
from html import unescape

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

import hsisub
from envi_files import write_envi
from hsisub.output.writers.tables import write_csv
from scenes import WAVELENGTHS, mixture, quick

matplotlib.use("agg")

PLOTS = [
    "quicklook",
    "noise",
    "snr",
    "evidence",
    "eigenvalues",
    "posteriors",
    "components",
    "loadings",
    "ovpca_bounds",
    "traces",
    "usage",
    "sharpness",
    "rare_pixels",
    "rare_spectra",
    "endmembers",
    "unmixing_error",
]


@pytest.fixture(scope="module")
def scene():
    return mixture(shape=(90, 30), patch_size=6, n_rare_pixels=2, rare_distance=30)


@pytest.fixture(scope="module")
def result(scene, tmp_path_factory):
    path = tmp_path_factory.mktemp("scene") / "<img src=x onerror=alert(1)>.img"
    return hsisub.analyze(write_envi(path, scene.cube, wavelength=WAVELENGTHS), drop_bands=[9, 10])


@pytest.mark.parametrize("name", PLOTS)
def test_plot_takes_and_returns_labelled_axes(result, name):
    ax = Figure().subplots()
    assert getattr(result.plot, name)(ax=ax) is ax
    assert ax.get_xlabel()
    assert ax.get_ylabel()
    assert ax.has_data()


def test_noise_has_a_gap_at_dropped_bands(result):
    x, y = result.plot.noise().lines[0].get_data()
    np.testing.assert_array_equal(x[np.isnan(y)], WAVELENGTHS[9:11])
    np.testing.assert_array_equal(y[~np.isnan(y)], result.noise.std)


def test_rare_pixels_are_circled_where_they_are_on_a_turned_image(result, scene):
    ax = result.plot.rare_pixels(n_pixels=2)
    assert (ax.get_xlabel(), ax.images[0].get_array().shape[:2]) == ("Line", (30, 90))
    assert sorted(ax.collections[0].get_offsets().tolist()) == scene.rare_pixels.tolist()


def test_selected_bands_are_marked_at_their_wavelengths(result):
    selection = hsisub.select_bands(result.source["path"], n_bands=3)
    marks = selection.plot().collections[0].get_offsets()
    np.testing.assert_array_equal(marks[:, 0], selection.wavelengths)


def test_a_plot_names_the_method_that_it_lacks(scene):
    with pytest.raises(ValueError, match="bnp-pca"):
        quick(scene.cube).plot.traces()


def test_report_is_self_contained_escaped_and_leads_with_the_answer(result, tmp_path):
    result.export(tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for html in (page, result._repr_html_()):
        assert "<img src=x" not in html
        assert "&lt;img src=x" in html
        assert result.reasons["n_endmembers"] in unescape(html)
        assert "Dropped bands 10-11" in html
    assert page.index("4 endmembers") < page.index("<img")
    sources = re.findall(r'(?:src|href)="([^"]{0,22})', page)
    assert set(sources) == {"data:image/png;base64,"}
    assert "<script" not in page
    headings = ["Materials", "Why this count", "Data quality", "Dimension", "What each method says"]
    assert [each for each in re.findall("<h2>(.*)</h2>", page) if each in headings] == headings


def test_spreadsheets_get_no_formula(tmp_path):
    cells = ["=1+1", " @SUM(A1)", "-2+3", "a\n=b", -2.5]
    write_csv(tmp_path / "a.csv", ["cell"], [{"cell": cell} for cell in cells])
    lines = (tmp_path / "a.csv").read_text().splitlines()
    assert lines[1:] == ["'=1+1", "' @SUM(A1)", "'-2+3", "a =b", "-2.5"]
