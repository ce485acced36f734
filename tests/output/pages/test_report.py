import re
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

import hsisub
from hsisub.maps.inventory import material_list
from hsisub.materials.linking import link
from hsisub.output.contents import Subject
from hsisub.output.pages import overview
from hsisub.output.pages.counts import counts_to_show
from hsisub.output.pages.pictures import Canvas, thinning
from hsisub.output.pages.report import scene_report
from scenes import mixture, quick, with_border, with_patch

FAULTS = {"spikes": 3, "dead_elements": 1, "broken_lines": 1}


def report_of(result):
    return scene_report(Subject(result, result.scene))


@pytest.fixture(scope="module")
def faulty():
    cube = with_border(mixture(shape=(50, 60), patch_size=5, faults=FAULTS).cube, np.nan)
    return quick(cube, mask=np.indices(cube.shape[:2])[1] < 60, drop_bands=[2])


@pytest.mark.parametrize("most", [10**6, 1000])
def test_thinned_maps_are_the_exported_ones(faulty, most, monkeypatch):
    monkeypatch.setattr(overview, "SCENE_PIXELS", most)
    found = [faulty.endmembers(n_endmembers=count).values for count in (3, 4)]
    survey = faulty.scene.survey
    plan = overview.OverviewPlan.of(faulty, survey.cube.shape[:2], np.vstack(found), [0, 1])
    view = plan.overview(plan.read.from_cube(survey))
    thin = np.s_[:: view.maps.steps[0], :: view.maps.steps[1]]
    assert (view.maps.steps == (1, 1)) == (most > 1000)
    exported = faulty.abundances(n_endmembers=3).values[thin]
    np.testing.assert_allclose(view.abundances(found[0]), exported, atol=1e-4)
    scores = faulty.transform(n_components=2).values[thin]
    np.testing.assert_allclose(view.components, scores, atol=1e-2)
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
    survey = result.scene.survey
    plan = overview.OverviewPlan.of(result, survey.cube.shape[:2], unmixer.spectra, [0])
    unmixed = plan.overview(plan.read.from_cube(survey)).unmixed(unmixer)
    np.testing.assert_allclose(unmixed.abundances, result.abundances(minor=True), atol=1e-4)
    np.testing.assert_allclose(unmixed.misfit, result.misfit(minor=True), atol=0.05)
