import numpy as np
import pytest

from hsisub.materials.minor.shape import Shape
from hsisub.preprocessing.passes.patches import PatchBlocks, PatchLattice, PatchSample

DARK, BRIGHT = np.full(20, 0.1), np.linspace(0.6, 1, 20)
#: Each band mixes the two sides in a proportion of its own, as on a shore.
MISREGISTERED = DARK + np.repeat([0.2, 0.8], 10) * (BRIGHT - DARK)


def shape_of(image, where):
    height, width, n_bands = image.shape
    lattice = PatchLattice(width, 1, 1, np.inf)
    blocks = PatchBlocks(lattice, [np.arange(height * width)], [image.reshape(-1, n_bands)])
    sample = PatchSample.of(blocks)
    rows = np.flatnonzero(
        np.isin(sample.indices, np.arange(height * width).reshape(-1, width)[where])
    )
    return Shape.of(sample, rows, np.full(len(rows), 0.5))


@pytest.mark.parametrize("side", [1, 2, 3, 7])
def test_a_squares_compactness_has_its_closed_form(side):
    shape = shape_of(np.tile(BRIGHT, (12, 12, 1)), np.s_[2 : 2 + side, 3 : 3 + side])
    assert shape.compactness == pytest.approx((1 - 1 / side) ** 2)


@pytest.mark.parametrize(
    ("left", "line", "is_edge"),
    [
        (DARK, MISREGISTERED, True),
        (BRIGHT, MISREGISTERED, False),  # a road, with the same ground on both sides
        (DARK, np.repeat([1.0, 0.0], 10), False),  # between them in brightness, but no blend
    ],
)
def test_only_a_blend_of_its_two_sides_is_an_edge(left, line, is_edge):
    image = np.tile(BRIGHT, (12, 12, 1))
    image[:, :5], image[:, 5] = left, line
    assert shape_of(image, np.s_[:, 5]).is_edge == is_edge
