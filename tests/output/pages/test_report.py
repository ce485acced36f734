import base64
import io
import re
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from PIL import Image, ImageColor

import hsisub
from hsisub.maps.choices import Choices
from hsisub.maps.inventory import material_list
from hsisub.materials.linking import Step, link
from hsisub.model import RareList
from hsisub.output.charts.chart import Chart, Series
from hsisub.output.charts.materials import material_colour
from hsisub.output.contents import Subject
from hsisub.output.pages import inspector, report
from hsisub.output.pages.counts import count_tabs, counts_to_show
from hsisub.output.pages.drawing import drawn
from hsisub.output.pages.overview import OverviewPlan, RareSpectra
from hsisub.output.pages.pictures import Canvas, thinning
from hsisub.output.pages.report import scene_report
from scenes import foreign_spectrum, mixture, quick, with_border, with_patch

FAULTS = {"spikes": 3, "dead_elements": 1, "broken_lines": 1}


def report_of(result, **choices):
    return scene_report(Subject(result, result.scene, choices=Choices.of(**choices)))


def overview_of(result, endmembers, max_pixels=10**6):
    survey = result.scene.survey
    plan = OverviewPlan.of(result, survey.cube.shape[:2], endmembers, [0, 1], max_pixels=max_pixels)
    no_rare = RareSpectra.of(RareList({}, 1), result.n_bands)
    return plan.overview(plan.read.from_cube(survey), no_rare)


def picture_in(page, alt):
    data = re.search(f'alt="{alt}" src="data:image/png;base64,(.*?)"', page)[1]
    return np.asarray(Image.open(io.BytesIO(base64.b64decode(data))))


@pytest.fixture(scope="module")
def faulty():
    cube = with_border(mixture(shape=(50, 60), patch_size=5, faults=FAULTS).cube, np.nan)
    return quick(cube, mask=np.indices(cube.shape[:2])[1] < 60, drop_bands=[2])


@pytest.mark.parametrize("most", [10**6, 1000])
def test_thinned_maps_are_the_exported_ones(faulty, most):
    found = [faulty.endmembers(n_endmembers=count).values for count in (3, 4)]
    view = overview_of(faulty, np.vstack(found), max_pixels=most)
    thin = np.s_[:: view.maps.steps[0], :: view.maps.steps[1]]
    assert (view.maps.steps == (1, 1)) == (most > 1000)
    exported = faulty.abundances(n_endmembers=3).values[thin]
    np.testing.assert_allclose(view.small_abundances(found[0]), exported, atol=1e-4)
    scores = faulty.transform(n_components=2).values[thin]
    np.testing.assert_allclose(view.small(view.scores), scores, atol=1e-2)
    assert set(np.unique(view.quality)) == set(np.unique(faulty.quality()))


def test_the_report_and_its_thumbnail_read_each_chunk_once():
    reads, values = [], mixture().cube

    def noted(chunk):
        reads.append(chunk.size)
        return chunk

    lazy = da.from_array(np.asarray(values), chunks=(10, -1, -1))
    result = quick(xr.DataArray(lazy.map_blocks(noted, meta=lazy._meta), dims=("y", "x", "band")))
    reads.clear()
    assert report_of(result).thumbnail.startswith(b"\x89PNG")
    assert sum(reads) == values.size


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(1, 80), st.integers(1, 20_000), st.booleans(), st.randoms())
def test_a_mark_falls_on_its_pixel_in_a_readable_picture(short, long, is_tall, random):
    shape = (long, short) if is_tall else (short, long)
    layout = Canvas(shape, thinning(shape, 5000))
    row, column = (random.randrange(size) for size in shape)
    image = np.zeros(shape, bool)[:: layout.steps[0], :: layout.steps[1]]
    image[row // layout.steps[0], column // layout.steps[1]] = True
    picture, (left, top) = layout.arrange(image), layout.place(row, column)
    assert picture[int(top / 100 * len(picture)), int(left / 100 * picture.shape[1])]
    assert 0.5 <= layout.aspect <= 6


def test_a_material_keeps_its_number_when_another_splits():
    two = np.eye(2)[[0, 0, 0, 1, 1]]
    three = np.eye(3)[[2, 2, 0, 1, 1]]
    step = link(three, two, [1, 2])
    assert (step.numbers, step.changed, step.partner) == ([3, 2, 1], 3, 1)


def test_counts_go_one_past_the_range(faulty):
    low, high = faulty.endmember_range
    assert counts_to_show(faulty) == list(range(low - 1, high + 2))


@pytest.mark.parametrize("shape", [(1, 600), (600, 2), (600,)])
def test_lines_and_pixel_lists_have_a_report(shape):
    pixels = np.asarray(mixture(3, shape=(40, 30)).cube).reshape(1200, -1)
    page = report_of(quick(pixels[: np.prod(shape)].reshape(*shape, -1))).html
    assert ("strips" in page) == ("<img" in page) == (len(shape) == 2)


def test_low_confidence_leads_the_report_and_shows_no_probability():
    result = quick(100 + np.random.default_rng(0).normal(size=(40, 40, 20)))
    page = report_of(result).html
    text = re.sub("<[^>]*>", "", page[page.index("<body>") :])
    assert text.index("Low confidence") < text.index("Endmembers")
    assert "Ask your unmixer" not in text
    assert "Probability" not in text + repr(result)
    assert "99%" not in text + repr(result)


@pytest.mark.parametrize(
    ("options", "weight", "column", "factor"),
    [
        ({}, 1, "eigenvalue", 1),
        ({}, 0, "separation", 1),
        ({"unexplained": 0.1}, 1, "unexplained", 100),
    ],
)
def test_the_evidence_plot_shows_what_decided(options, weight, column, factor):
    result = quick(mixture().cube, **options)
    result.evidence.attrs["linear_weight"] = weight
    ax = result.plot.evidence(ax=Figure().subplots())
    np.testing.assert_allclose(ax.lines[0].get_ydata(), factor * result.evidence[column])
    legend = ax.get_legend().get_window_extent()
    assert all(mark.get_window_extent().y1 < legend.y0 for mark in (*ax.texts, *ax.patches))
    assert not (ax.transData.transform(ax.lines[0].get_xydata())[:, 1] > legend.y0).any()


def test_a_result_of_format_1_has_a_report_and_an_evidence_plot():
    result = hsisub.load(Path(__file__).parents[1] / "saved/version-1")
    assert result.plot.evidence(ax=Figure().subplots()).has_data()
    spread = np.random.default_rng(0).multivariate_normal
    cube = spread(result.moments.mean, result.moments.covariance, (20, 20))
    assert "Ask your unmixer" in report_of(result.bind(cube)).html


def test_the_reports_misfit_and_minor_maps_are_the_exported_ones():
    result = quick(with_patch()[0], drop_bands=[2])
    unmixer = material_list(result, result.scene).unmixer
    view = overview_of(result, unmixer.spectra)
    fit = view.fit(unmixer)
    np.testing.assert_allclose(view.grid(fit.abundances), result.abundances(minor=True), atol=1e-4)
    np.testing.assert_allclose(view.grid(fit.misfit), result.misfit(minor=True), atol=0.05)
    page = report_of(result).html
    assert f"{result.badly_fitted_fraction:.1%} of the scene is unexplained" in page
    unexplained = float((result.misfit(n_endmembers=2) > 5).mean())
    assert f"{unexplained:.1%} of the scene" in report_of(result, n_endmembers=2).html


@pytest.fixture(scope="module")
def with_rare():
    cube = with_patch()[0]
    for n, place in enumerate([(61, 5), (61, 7), (5, 63)]):
        cube[place] = foreign_spectrum(cube, centre=0.5 + 0.17 * n)
    return hsisub.analyze(cube, methods=["bnp-pca"], screen_faults=False)


@pytest.mark.parametrize("most", [10**6, 1300])
def test_the_map_has_the_inventorys_colours_and_loses_no_rare_pixel(with_rare, most, monkeypatch):
    monkeypatch.setattr(inspector, "MAX_PIXELS", most)
    page, step = report_of(with_rare).html, 1 if most > 1300 else 2
    assert ("The image is thinned" in page) == (step == 2)
    numbers = with_rare.inventory_map().values.astype(int)
    expected = numbers[::step, ::step].copy()
    for row, column in with_rare.rare_pixels:
        expected[row // step, column // step] = numbers[row, column]
    assert expected.max() == 7
    colours = np.array([ImageColor.getrgb(material_colour(n)) for n in range(1, 8)])
    shown = picture_in(page, "The leading material in each pixel")
    np.testing.assert_array_equal(shown[..., :3], colours[expected - 1])
    assert re.findall(r'data-rare="(\d+)"', page) == ["5", "6", "7"]
    assert page.count('class="number tag') == 2  # two of the three would overlap


@pytest.mark.parametrize("choices", [{}, {"n_endmembers": 2}])
def test_a_mark_has_one_colour_and_only_a_listed_material_has_a_number(with_rare, choices):
    page = report_of(with_rare, **choices).html
    badges = set(re.findall(r'class="number[^>]*background: (#\w+)[^>]*>(\w+)<', page))
    assert len(badges) == len(dict(badges)) == len(set(dict(badges).values()))
    assert all(colour == material_colour(int(mark)) for colour, mark in badges if mark.isdigit())
    on_tabs = set(re.findall(r'data-material="(\w+)"', page))
    assert {each for each in on_tabs if each.isdigit()} == set(
        re.findall(r'data-main="(\d)"', page)
    )
    assert "A" in on_tabs


def test_another_material_does_not_take_a_listed_ones_number():
    result = quick(with_patch()[0])
    subject, found = Subject(result, result.scene), result.endmembers(minor=True)
    # At 4, the patch has been paired with material 3, and material 3 counts as new.
    shown = {3: (found[:3], Step([1, 2, 3])), 4: (found, Step([1, 2, 4, 3], 4, 1))}
    _, tab = count_tabs(subject, overview_of(result, found.values), shown)
    assert [card["mark"] for card in tab["cards"]] == ["1", "2", "A", "B"]
    assert tab["replaced"] == [(3, "B")]


def test_a_library_spectrum_is_drawn_beside_its_materials_at_its_brightness(faulty):
    library = {f"kind {n}": each / 100 for n, each in enumerate(faulty.endmembers().values)}
    card = report_of(faulty, library=library).html.split('data-main="2"')[1].split("</figure>")[0]
    reference, own = re.findall(r'<path stroke="(.*?)" d="(.*?)"', card)
    assert (reference, own[0]) == (("currentColor", own[1]), material_colour(2))


def test_a_line_of_many_points_keeps_its_spikes_and_gaps():
    values = np.zeros(4000)
    values[[1234, 3210]], values[2000:2100] = (1, -1), np.nan
    ((_, path),) = drawn(Chart("", "", [Series("", np.arange(4000.0), values)]))["paths"]
    tops = [int(top) for top in re.findall(r" (\d+)", path["line"])]
    assert (len(tops) <= 500, min(tops), max(tops), path["line"].count("M")) == (True, 37, 963, 2)


def test_hundreds_of_endmembers_with_endless_names_make_a_small_page():
    result = quick(mixture(shape=(12, 12)).cube)
    spectra = np.random.default_rng(0).uniform(0.1, 1, (300, result.n_bands))
    library = {f"{n}{'x' * 30_000}": each for n, each in enumerate(spectra)}
    assert len(report_of(result, endmembers=library).html) < 1_000_000


def test_a_page_that_comes_out_too_large_is_thinned_further(faulty, monkeypatch):
    limit = len(report_of(faulty).html) - 1000
    monkeypatch.setattr(report, "MAX_PAGE_BYTES", limit)
    page = report_of(faulty).html
    assert len(page.encode()) < limit
    assert "The image is thinned to 1 row in 2 and 1 column in 2." in page
