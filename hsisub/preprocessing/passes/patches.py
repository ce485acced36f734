"""A sample of 3 x 3 patches, spread evenly over the image, from which the materials are found.

The survey's other sample, of 4,096 random pixels, holds two of a material that covers 0.05 % of a
scene, and none of their neighbours. This one is nine times as large, and is the whole of a scene of
up to 192 x 192 pixels. It does not depend on the seed or the chunks.

The image is cut into patches, and patch ``(i, j)`` is taken if ``frac(1/2 + i / g + j / g^2)`` is
under the fraction wanted, where ``g`` is the plastic number. That lattice (Roberts' R2 sequence)
has no large hole: in a million pixels, every square of 22 x 22 holds at least five sampled ones.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from hsisub._types import Flags, Floats, Integers
from hsisub.engine.blocks import take_bands
from hsisub.preprocessing.selection import PixelSelection, random_keys

#: The side of a patch: the smallest in which a pixel has neighbours on both sides.
PATCH_SIDE = 3
#: Pixels that the sample aims for: 4,096 patches, which hold 18 pixels of a material in 0.05 % of a
#: scene.
TARGET_PIXELS = 4096 * PATCH_SIDE**2
#: Pixels times bands that it aims for at most (64 MB of float32), so fewer pixels beyond 455 bands.
TARGET_VALUES = 2**24
#: The sample is sized from an estimate of the usable pixels. Whenever it grows to this multiple of
#: its intended size, it is thinned by half, so that memory stays flat if the estimate was low.
MAX_OVERSHOOT = 1.5
#: The real root of ``g^3 = g + 1``.
PLASTIC_NUMBER = 1.324717957244746
#: The seed of the order in which the sample is kept. It is fixed, and is not the user's.
ORDER_SEED = 0


@dataclass(frozen=True, eq=False)
class PatchLattice:
    """Chooses the patches that hold `fraction` of an image of `width` columns.

    With a stride, patches are made of the pixels that are used, which lie `step` apart. A sample of
    over `max_pixels` is thinned.
    """

    width: int
    step: int
    fraction: float
    max_pixels: float

    @classmethod
    def of(cls, selection: PixelSelection, n_pixels: float, n_bands: int) -> PatchLattice:
        """Size the sample for a selection that holds about `n_pixels` usable pixels."""
        wanted = min(TARGET_PIXELS, TARGET_VALUES // n_bands)
        fraction = min(wanted / max(n_pixels, 1), 1)
        return cls(selection.shape[1], selection.columns.step, fraction, MAX_OVERSHOOT * wanted)

    def contains(self, indices: Integers) -> Flags:
        """Flag the pixels, given by row-major position, that lie in a chosen patch."""
        rows, columns = np.divmod(indices, self.width)
        side = PATCH_SIDE * self.step
        keys = 0.5 + rows // side / PLASTIC_NUMBER + columns // side / PLASTIC_NUMBER**2
        return keys - np.floor(keys) < self.fraction


@dataclass(frozen=True, eq=False)
class PatchBlocks:
    """The sample while it is gathered: positions and ``(pixel, band)`` values, block by block."""

    lattice: PatchLattice
    indices: list[Integers]
    values: list[Floats]

    def __add__(self, other: PatchBlocks) -> PatchBlocks:
        lattice = min(self.lattice, other.lattice, key=lambda each: each.fraction)
        mine, theirs = self._on(lattice), other._on(lattice)
        total = PatchBlocks(lattice, mine.indices + theirs.indices, mine.values + theirs.values)
        return total.thinned()

    def thinned(self) -> PatchBlocks:
        """Halve the lattice until the sample fits. The outcome is the same for any chunks."""
        blocks = self
        while sum(map(len, blocks.indices)) > self.lattice.max_pixels:
            blocks = blocks._on(replace(blocks.lattice, fraction=blocks.lattice.fraction / 2))
        return blocks

    def _on(self, lattice: PatchLattice) -> PatchBlocks:
        if lattice.fraction == self.lattice.fraction:
            return self
        kept = [lattice.contains(indices) for indices in self.indices]
        return PatchBlocks(
            lattice,
            [indices[rows] for indices, rows in zip(self.indices, kept, strict=True)],
            [values[rows] for values, rows in zip(self.values, kept, strict=True)],
        )


@dataclass(frozen=True, eq=False)
class PatchSample:
    """The sampled pixels, shuffled so that any run of them is a fair sample too.

    Attributes
    ----------
    indices, values
        Their row-major positions, and their ``(pixel, band)`` values in the cube's type.
    """

    lattice: PatchLattice
    indices: Integers
    values: Floats

    @classmethod
    def of(cls, gathered: PatchBlocks) -> PatchSample:
        """Join and shuffle the blocks, in one copy."""
        indices, blocks = np.concatenate(gathered.indices), gathered.values
        order = np.argsort(random_keys(indices, ORDER_SEED))
        new_rows = np.split(np.argsort(order), np.cumsum([len(block) for block in blocks])[:-1])
        values = np.empty((len(indices), blocks[0].shape[1]), blocks[0].dtype)
        for rows, block in zip(new_rows, blocks, strict=True):
            values[rows] = block
        return cls(gathered.lattice, indices[order], values)

    @property
    def is_whole(self) -> bool:
        """Whether these are all the usable pixels."""
        return self.lattice.fraction >= 1

    def select_pixels(self, is_kept: Flags) -> PatchSample:
        """Keep some pixels, without a copy if that is all of them."""
        if is_kept.all():
            return self
        return PatchSample(self.lattice, self.indices[is_kept], self.values[is_kept])

    def select_bands(self, is_kept: Flags) -> PatchSample:
        """Keep some bands, without a copy if that is all of them."""
        if is_kept.all():
            return self
        taken = take_bands(self.values[None], np.flatnonzero(is_kept))
        return replace(self, values=np.ascontiguousarray(taken))

    def neighbours(self, rows: Integers, down: int, right: int) -> Integers:
        """Return the row in the sample of each pixel's neighbour, or -1 if it is not sampled.

        The steps `down` and `right` are -1, 0 or 1.
        """
        return self._neighbours[down + 1, right + 1][rows]

    @cached_property
    def _neighbours(self) -> Integers:
        """The ``(down + 1, right + 1, pixel)`` table of `neighbours`."""
        width, step = self.lattice.width, self.lattice.step
        order = np.argsort(self.indices)  # ascending positions are far quicker to look up
        positions = self.indices[order]
        table = np.empty((3, 3, len(order)), np.int32)
        for down, right in product((-1, 0, 1), repeat=2):
            wanted = positions + step * (down * width + right)
            column = positions % width + step * right
            place = np.searchsorted(positions, wanted).clip(max=len(order) - 1)
            is_sampled = (positions[place] == wanted) & (column >= 0) & (column < width)
            table[down + 1, right + 1, order] = np.where(is_sampled, order[place], -1)
        return table
