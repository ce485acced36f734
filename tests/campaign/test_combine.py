import dataclasses
import tracemalloc

import numpy as np
import pytest
import scipy.io
from scipy.optimize import linear_sum_assignment

import hsisub
from hsisub_readers import as_cube
from own_spectra import CENTRES, NAMES, library_at, scene, spectra_at
from scenes import angles, foreign_spectrum, plant

AIR = np.prod([1 - 0.6 * np.exp(-(((CENTRES - at) / 25) ** 2)) for at in (940, 1135)], axis=0)


def analysed(cube, **options):
    return hsisub.analyze(cube, methods=[], **options)


def combined(results):
    return hsisub.combine(results, methods=[])


@pytest.fixture(scope="module")
def tiles():
    """Four tiles, in the last of which is a mineral; its spectrum; and the true abundances."""
    cube, truth = scene(shape=(30, 160), variability=0.025)
    values = cube.values
    mineral = foreign_spectrum(values, depth=0.45)
    plant(values, np.s_[10:15, 140:145], mineral, min_abundance=0.85)
    return (
        [as_cube(part, wavelengths=CENTRES) for part in np.split(values, 4, axis=1)],
        mineral,
        truth,
    )


@pytest.fixture(scope="module")
def results(tiles):
    return [analysed(tile) for tile in tiles[0]]


@pytest.fixture(scope="module")
def common(results):
    return combined(results)


def test_every_scene_is_unmixed_with_the_same_endmembers(common, tiles, tmp_path):
    common.save(tmp_path)
    loaded = hsisub.load(tmp_path)
    truth = angles(loaded.endmembers(), spectra_at(loaded.wavelengths))
    assert loaded.n_endmembers == 4
    assert truth.min(axis=1).max() < 2
    assert "separation" in loaded.evidence

    def error(order, **choices):
        maps = [loaded.abundances(tile, model="fully-constrained", **choices) for tile in tiles[0]]
        return abs(np.hstack(maps) - tiles[2][..., order]).mean()

    # The materials vary, so even the true spectra leave an error.
    assert error(truth.argmin(axis=1)) < error([0, 1, 2, 3], endmembers=library_at()) + 0.01
    assert loaded.inventory(library=library_at())["name"][:4].tolist() == [
        NAMES[n] for n in truth.argmin(1)
    ]


@pytest.mark.parametrize("count", [None, 3])
def test_a_bound_scene_and_another_count_keep_the_campaigns_endmembers(common, tiles, count):
    expected = common.endmembers(n_endmembers=count)
    for tile in tiles[0][::3]:
        bound = common.bind(tile)
        np.testing.assert_array_equal(bound.endmembers(n_endmembers=count), expected)
        np.testing.assert_allclose(
            bound.misfit(n_endmembers=count), common.misfit(tile, endmembers=expected)
        )


def test_a_mineral_in_one_scene_is_a_minor_material(common, tiles):
    table = common.inventory()
    assert table["kind"].tolist() == ["main"] * 4 + ["minor"]
    assert angles(common.endmembers(minor=True)[4], tiles[1][common.bands.used]) < 3
    assert "scene 4" in table["note"][5]
    assert 10 <= table["row"][5] < 16
    assert 20 <= table["column"][5] < 26
    assert common.misfit(tiles[0][3]).max() > 5 > common.misfit(tiles[0][3], minor=True).max()


def test_the_order_does_not_matter(common, results):
    other = combined(iter(results[::-1]))
    np.testing.assert_array_equal(other.endmembers(minor=True), common.endmembers(minor=True))
    np.testing.assert_array_equal(other.components, common.components)


def test_scenes_are_pooled_by_their_sizes(results):
    large = dataclasses.replace(results[0], n_pixels=9 * results[1].n_pixels)
    pooled = combined([large, results[1]]).sample.values
    is_from_large = np.isin(pooled[:, 0], large.sample.values[:, 0].astype("f4"))
    assert is_from_large.mean() == pytest.approx(0.9, abs=0.01)
    assert is_from_large[:200].mean() == pytest.approx(0.9, abs=0.02)


@pytest.mark.parametrize(
    ("factor", "options", "cause"),
    [
        (10_000, {}, "other units"),
        (AIR, {}, "It is radiance"),
        (1, {"drop_bands": range(40)}, "It lacks 40 of the"),
    ],
)
def test_a_scene_of_another_kind_is_named_and_kept_out(
    common, results, tiles, factor, options, cause
):
    with pytest.warns(hsisub.CubeWarning, match=f"scene 1 is kept out.*{cause}"):
        found = combined([analysed(tiles[0][0] * factor, **options), *results])
    assert any(cause in warning for warning in found.warnings)
    np.testing.assert_array_equal(found.endmembers(), common.endmembers())


def test_a_few_dead_or_removed_bands_cost_only_those(common, results, tiles):
    dead = tiles[0][0] * (np.arange(100) != 7)
    shorter = tiles[0][1].drop_isel(band=[30, 31])
    found = combined([analysed(dead), analysed(shorter), *results[2:]])
    assert np.setdiff1d(common.bands.used, found.bands.used).tolist() == [7, 30, 31]
    assert found.n_pixels == common.n_pixels
    for tile, whole in zip((dead, shorter), tiles[0], strict=False):
        assert abs(found.abundances(tile) - common.abundances(whole)).mean() < 0.01


def test_results_without_a_sample_give_a_subspace_and_a_note(results, tiles):
    older = dataclasses.replace(results[0], sample=None, materials=None)
    found = combined([older, *results[1:]])
    assert found.materials is None
    assert any("no sample of pixels" in warning for warning in found.warnings)
    assert found.abundances(tiles[0][0]).shape == (30, 40, found.n_endmembers)


def test_memory_does_not_hold_the_results(results, monkeypatch):
    monkeypatch.setattr("hsisub.campaign.pool.MAX_POOLED", 2000)

    def peak(count):
        copies = (
            dataclasses.replace(
                results[0],
                sample=dataclasses.replace(
                    results[0].sample, values=results[0].sample.values.copy()
                ),
            )
            for _ in range(count)
        )
        tracemalloc.start()
        combined(copies)
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(60) < 1.2 * peak(6)


@pytest.mark.parametrize("layout", [(3, 2), (2, 3)])
def test_jasper_ridge_in_six_tiles(real_data, layout):
    cube = hsisub.open_cube(real_data / "jasper/jasperRidge2_R198.mat").values
    truth = scipy.io.loadmat(real_data / "jasper/Jasper_GT.mat")["A"].reshape(4, 100, 100).T
    rows = [np.array_split(strip, layout[1], axis=1) for strip in np.array_split(cube, layout[0])]
    common = combined(analysed(tile) for row in rows for tile in row)
    found = np.vstack([np.hstack([common.abundances(tile) for tile in row]) for row in rows])
    errors = np.nanmean((found[..., None] - truth[:, :, None]) ** 2, axis=(0, 1))
    assert common.n_endmembers == 4
    assert np.sqrt(errors[linear_sum_assignment(errors)].mean()) <= 0.04
