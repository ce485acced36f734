import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hsisub.preprocessing.passes import patches
from hsisub.preprocessing.passes.patches import PatchBlocks, PatchLattice, PatchSample
from hsisub.preprocessing.passes.survey import survey
from hsisub.preprocessing.selection import PixelSelection
from hsisub_readers import as_cube
from scenes import mixture


def sample_of(values, chunks=-1, seed=0, **selection):
    cube = as_cube(da.from_array(values, chunks=(chunks, chunks, -1)))
    chosen = PixelSelection.of(cube, **selection)
    return survey(cube, selection=chosen, with_patches=True, seed=seed, screen=True).patches


@pytest.mark.parametrize("shape", [(1000, 1000), (1630, 614), (4000, 250)])
def test_every_square_of_a_twentieth_of_a_percent_is_sampled(shape):
    lattice = PatchLattice(shape[1], 1, patches.TARGET_PIXELS / np.prod(shape), np.inf)
    chosen = lattice.contains(np.arange(np.prod(shape))).reshape(shape)
    sums = np.pad(chosen.cumsum(axis=0).cumsum(axis=1), ((1, 0), (1, 0)))
    in_square = sums[22:, 22:] - sums[:-22, 22:] - sums[22:, :-22] + sums[:-22, :-22]
    assert in_square.min() >= 5
    assert chosen.sum() == pytest.approx(patches.TARGET_PIXELS, rel=0.01)


def test_a_small_scene_is_sampled_whole_without_its_faults():
    scene = mixture(faults={"flags": 3})
    sample = sample_of(scene.cube)
    np.testing.assert_array_equal(np.sort(sample.indices), np.flatnonzero(~scene.faulty))
    np.testing.assert_array_equal(sample.values, scene.cube.reshape(2000, -1)[sample.indices])


@pytest.mark.parametrize("overshoot", [1.5, 0.6])  # the second makes it thin itself as it grows
def test_the_sample_is_bounded_and_depends_on_neither_chunks_nor_seed(monkeypatch, overshoot):
    monkeypatch.setattr(patches, "TARGET_PIXELS", 9000)
    monkeypatch.setattr(patches, "MAX_OVERSHOOT", overshoot)
    values = mixture(shape=(150, 140)).cube
    whole, chunked = sample_of(values), sample_of(values, chunks=37, seed=5)
    np.testing.assert_array_equal(whole.indices, chunked.indices)
    assert 4096 < len(whole.indices) <= overshoot * 9000


@given(
    st.integers(1, 9), st.integers(1, 3), st.sampled_from([-1, 0, 1]), st.sampled_from([-1, 0, 1])
)
def test_neighbours_are_those_on_the_grid(width, step, down, right):
    grid = np.arange(8 * width).reshape(8, width)[::step, ::step]
    indices = np.delete(grid.ravel(), 1)
    blocks = PatchBlocks(PatchLattice(width, step, 1, np.inf), [indices], [indices[:, None]])
    sample = PatchSample.of(blocks)
    found = sample.neighbours(np.arange(len(indices)), down, right)
    for index, row_in_sample in zip(sample.indices, found, strict=True):
        row, column = index // width + step * down, index % width + step * right
        is_there = 0 <= column < width and row * width + column in indices
        expected = row * width + column if is_there else None
        assert (sample.indices[row_in_sample] if row_in_sample >= 0 else None) == expected
