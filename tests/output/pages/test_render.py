import re
from html import unescape

import pytest

import hsisub
from envi_files import write_envi
from hsisub.output.charts.materials import material_colour
from scenes import WAVELENGTHS, mixture


@pytest.fixture(scope="module")
def scene():
    return mixture(shape=(90, 30), patch_size=6, n_rare_pixels=2, rare_distance=30)


@pytest.fixture(scope="module")
def result(scene, tmp_path_factory):
    path = tmp_path_factory.mktemp("scene") / "<img src=x onerror=alert(1)>.img"
    return hsisub.analyze(write_envi(path, scene.cube, wavelength=WAVELENGTHS), drop_bands=[9, 10])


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
    assert {each for each in sources if each[0] != "#"} == {"data:image/png;base64,"}
    headings = ["Materials", "What is unexplained", "Why this count", "Data quality", "Dimension"]
    assert [each for each in re.findall("<h2>(.*)</h2>", page) if each in headings] == headings


def test_a_notebook_shows_the_inventory_with_any_exported_names(result, tmp_path):
    def table(html):
        return re.findall(r"background: (#\w+);.*?>(\d+)</b></td><td[^>]*>(.*?)</td>", html)

    kinds = result.inventory()["kind"]
    assert "rare" in kinds.values
    assert table(result._repr_html_()) == [
        (material_colour(n), str(n), k) for n, k in kinds.items()
    ]
    with pytest.warns(UserWarning, match="fits badly"):
        result.export(tmp_path, endmembers={"<i>": result.moments.mean}, report=False)
    assert table(hsisub.load(tmp_path)._repr_html_())[0][2] == "&lt;i&gt;"
