import io

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

import hsisub
from hsisub.maps.inventory import Material
from hsisub.output.charts.materials import foremost, material_colour
from scenes import mixture, quick, with_border, with_patch

matplotlib.use("agg")


@pytest.fixture(scope="module")
def result():
    return quick(with_border(with_patch()[0], np.nan))


def values(ax):
    return np.ma.filled(ax.images[0].get_array(), np.nan)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_the_inventory_has_each_materials_colour_where_it_leads(result):
    ax, numbers = result.plot.inventory(ax=Figure().subplots()), result.inventory_map().values
    assert (values(ax)[np.isnan(numbers), 3] == 0).all()
    for number, handle in enumerate(ax.get_legend().legend_handles, start=1):
        shown = {to_hex(each).upper() for each in values(ax)[numbers == number]}
        assert shown == {material_colour(number)} == {handle.get_color()}
    assert legend(ax)[3] == f"4  minor material ({(numbers == 4).sum()} pixels)"


def test_names_from_a_library_are_drawn_as_text(result):
    names = [r"$\nonsense$", "_b", "c" * 99]
    library = dict(zip(names, result.endmembers().values, strict=True))
    ax = result.plot.inventory(library=library, ax=Figure().subplots())
    assert [each.split()[1] for each in legend(ax)[:3]] == [*names[:2], "c" * 27 + "…"]
    panels = result.plot.abundances(endmembers=library, ax=Figure().subplots(1, 3))
    assert panels[0].get_title() == f"1  {names[0]}"
    assert result.plot.abundances().flat[0].get_title() == "Material 1"
    for each in (ax, panels[0]):
        each.figure.savefig(io.BytesIO())


def test_a_rare_material_is_ringed():
    result = hsisub.analyze(mixture(n_rare_pixels=1, rare_distance=30).cube, methods=["bnp-pca"])
    ax = result.plot.inventory(ax=Figure().subplots())
    assert ax.collections[0].get_offsets().tolist() == [list(result.rare_pixels[0][::-1])]
    assert ax.texts[0].get_text() == "5"


@pytest.mark.parametrize("choices", [{"minor": True}, {"n_endmembers": 2, "add_pixels": [(9, 9)]}])
def test_abundances_and_misfit_are_the_results_own(result, choices):
    expected, panels = result.abundances(**choices).values, result.plot.abundances(**choices)
    shown = [values(each) for each in panels.ravel() if each.get_visible()]
    pyplot.close(panels[0, 0].figure)
    np.testing.assert_array_equal(np.dstack(shown), expected)
    ax, misfit = result.plot.misfit(ax=Figure().subplots(), **choices), result.misfit(**choices)
    np.testing.assert_array_equal(values(ax), misfit)
    assert f"{float((misfit > 5).sum() / misfit.count()):.1%}" in ax.get_title()


def test_a_short_list_has_the_largest_materials_and_the_strongest_rare_ones():
    sizes = [("main", 5), ("main", 90), ("minor", 7), ("rare", 1), ("rare", 4)]
    rows = [Material("", kind, n_pixels, 0, 0, 0, "") for kind, n_pixels in sizes]
    assert (foremost(rows, 3), foremost(rows, 9)) == ([2, 3, 4], [1, 2, 3, 4, 5])
