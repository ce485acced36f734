"""The full pass: what is added up from each block.

In: a cube's selected pixels, and a few thousand of them from the probe. Out: the moments of the
good pixels, a random sample of them, on request a `PatchSample` and, when screening, the faults and
each column's sum.

1. The probe's good pixels choose the precision of the sums.
2. Each block loses its fill and its faulty pixels. The rest go into sums, which merge by ``+``.
   Where there are kernels, most pixels need only the `prescreen`.
3. Only the total shows which lines and columns are broken. Their pixels that passed the screen one
   by one are read again, and subtracted.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hsisub._types import Flags, Floats, Integers
from hsisub.engine.stored import StoredBlock
from hsisub.preprocessing.faults.fault_map import FaultMap, FaultTally
from hsisub.preprocessing.faults.fill import Fill, rows_of
from hsisub.preprocessing.faults.screen import BlockFaults, FaultScreen, Quality
from hsisub.preprocessing.faults.stripes import ColumnSums
from hsisub.preprocessing.moments import Moments
from hsisub.preprocessing.passes.accumulate import Accumulator
from hsisub.preprocessing.passes.patches import PatchBlocks, PatchLattice, PatchSample
from hsisub.preprocessing.passes.pixels import CubePixels, PixelSample
from hsisub.preprocessing.passes.prescreen import Prescreen, Prescreened
from hsisub.preprocessing.passes.probe import Probe
from hsisub.preprocessing.selection import random_keys

#: Random pixels that the pass keeps. A later step that needs no more does not read the cube again.
SAMPLE_PIXELS = 4096
#: The pass aims for this x `SAMPLE_PIXELS`, because the pixel count is only estimated before it.
SAMPLE_MARGIN = 1.5
#: Pixels in a block of this pass. Each block costs some milliseconds of Python, whatever its size.
PIXELS_PER_BLOCK = 2**15
#: If more of a block than this fails the prescreen, as along a swath's border, decoding all of it
#: is quicker than picking out those pixels.
MAX_PICKED_FRACTION = 0.25


@dataclass(frozen=True, eq=False)
class Measurement:
    """The good pixels' moments, sample and column sums; `n_with_data` counts the faulty too."""

    moments: Moments
    sample: PixelSample
    n_with_data: int
    faults: FaultMap | None
    columns: ColumnSums | None
    patches: PatchSample | None


def measure(
    pixels: CubePixels, probe: Probe, n_expected: float, *, with_patches: bool
) -> Measurement:
    """Make the pass over about `n_expected` pixels, of which `probe` holds some."""
    assert pixels.fill is not None
    good = rows_of(probe.pixels, probe.is_good) if probe.is_good.any() else probe.pixels
    accumulator = Accumulator.for_scene(good, int(n_expected))
    sample_fraction = pixels.keep_fraction * SAMPLE_MARGIN * SAMPLE_PIXELS / max(n_expected, 1)
    lattice = PatchLattice.of(pixels.selection, n_expected, len(pixels.bands))
    sum_block = _BlockSummer(
        accumulator=accumulator,
        fill=pixels.fill,
        screen=probe.screen,
        width=pixels.selection.shape[1],
        seed=pixels.seed,
        sample_fraction=sample_fraction,
        lattice=lattice if with_patches else None,
    )
    pixels = replace(pixels, fill=None)  # `sum_block` removes the fill itself, and faster
    total = pixels.reduce_stored(
        sum_block.from_stored, operator.add, "Reading", block_pixels=PIXELS_PER_BLOCK
    )
    faults = None
    if total.tally and total.columns:
        faults = FaultMap.of(total.tally, total.columns.counts, pixels.bands)
        total = _without_lines_and_columns(total, faults, pixels, replace(sum_block, lattice=None))

    indices, values = np.concatenate(total.sample_indices), np.concatenate(total.sample_values)
    rows = slice(None) if faults is None else faults.kinds_at(indices) == 0
    sample = PixelSample.of(indices[rows], values[rows], seed=pixels.seed, size=SAMPLE_PIXELS)
    is_everything = sample_fraction >= pixels.keep_fraction and len(values) <= SAMPLE_PIXELS
    patches = total.patches and PatchSample.of(total.patches)
    if patches and faults:
        patches = patches.select_pixels(faults.kinds_at(patches.indices) == 0)
    if patches and len(patches.indices) < len(sample.indices):  # the estimate was far too high
        patches = PatchSample(patches.lattice, sample.indices, sample.values)
    return Measurement(
        moments=accumulator.moments(total.n_good, total.sums),
        sample=replace(sample, is_everything=is_everything),
        n_with_data=total.n_with_data,
        faults=faults,
        columns=total.columns,
        patches=patches,
    )


@dataclass(frozen=True, eq=False)
class _Total:
    """What some blocks add up to. `sums` are the accumulator's; the sample has a part per block."""

    n_with_data: int
    n_good: int
    sums: Floats
    tally: FaultTally | None
    columns: ColumnSums | None
    sample_indices: list[Integers]
    sample_values: list[Floats]
    patches: PatchBlocks | None

    def __add__(self, other: _Total) -> _Total:
        return _Total(
            n_with_data=self.n_with_data + other.n_with_data,
            n_good=self.n_good + other.n_good,
            sums=self.sums + other.sums,
            sample_indices=self.sample_indices + other.sample_indices,
            sample_values=self.sample_values + other.sample_values,
            tally=self.tally + other.tally if self.tally and other.tally else None,
            columns=self.columns + other.columns if self.columns and other.columns else None,
            patches=self.patches + other.patches if self.patches and other.patches else None,
        )

    def without(self, part: _Total) -> _Total:
        """Take some of the good pixels out of the sums."""
        assert self.columns is not None and part.columns is not None
        return replace(
            self,
            n_good=self.n_good - part.n_good,
            sums=self.sums - part.sums,
            columns=self.columns - part.columns,
        )


@dataclass(frozen=True, eq=False)
class _BlockSummer:
    """Turns one block into its `_Total`.

    A good pixel joins the sample if its random key is under `sample_fraction`, and the patches if
    the `lattice` contains it.
    """

    accumulator: Accumulator
    fill: Fill
    screen: FaultScreen | None
    width: int
    seed: int
    sample_fraction: float
    lattice: PatchLattice | None

    def from_stored(self, indices: Integers, block: StoredBlock, is_selected: Flags) -> _Total:
        """Sum the pixels that pass the prescreen, and decode and test only the others."""
        prescreened = Prescreen(self.accumulator, self.fill, self.screen)(block, is_selected)
        if prescreened is None:
            return self(indices[is_selected], rows_of(block.values(), is_selected))
        total = self._of_prescreened(indices, block, prescreened)
        is_other = is_selected & ~prescreened.has_passed
        if is_other.mean() > MAX_PICKED_FRACTION:
            values = block.values()
            is_other &= self.fill.usable(values)  # so that the fill is not copied
            return total + self(indices[is_other], rows_of(values, is_other))
        others = np.flatnonzero(is_other)
        return total + self(indices[others], block.at(others)) if len(others) else total

    def __call__(self, indices: Integers, values: Floats) -> _Total:
        """Test ``(pixel, band)`` values for fill and faults, and sum the good ones."""
        usable = self.fill.usable(values)
        indices, values = indices[usable], rows_of(values, usable)
        is_good = np.ones(len(values), bool)
        tally = columns = None
        if self.screen:
            found = self.screen.classify(values)
            is_good = found.kinds == 0
            tally = FaultTally.of(indices, found, self.width)
            columns = ColumnSums.of(indices, values, self.width, is_good)
        n_good = int(np.count_nonzero(is_good))
        sums = self.accumulator.sums(values, without=~is_good if n_good < len(values) else None)
        samples = self._samples(indices, is_good, values.__getitem__)
        return _Total(len(values), n_good, sums, tally, columns, *samples)

    def _of_prescreened(
        self, indices: Integers, block: StoredBlock, prescreened: Prescreened
    ) -> _Total:
        """Complete the kernel's sums with the fault tally, the column sums and the samples."""
        has_passed, n_passed = prescreened.has_passed, int(np.count_nonzero(prescreened.has_passed))
        tally = columns = None
        if self.screen:
            found = BlockFaults.none(n_passed, len(block.bands))
            tally = FaultTally.of(indices[has_passed], found, self.width)
            n_columns = block.numbers.shape[1]
            counts = has_passed.reshape(-1, n_columns).sum(axis=0)
            # Add the centre back. In the kernel's type and memory order, that is quickest.
            centres = np.outer(self.accumulator.centre, counts.astype(np.float32)).T
            sums = prescreened.centred_columns + centres
            columns = ColumnSums.at(indices[:n_columns] % self.width, counts, sums, self.width)
        samples = self._samples(indices, has_passed, block.at)
        return _Total(n_passed, n_passed, prescreened.sums, tally, columns, *samples)

    def _samples(
        self, indices: Integers, is_good: Flags, values_at: Callable[[Integers], Floats]
    ) -> tuple[list[Integers], list[Floats], PatchBlocks | None]:
        """Return the indices and the values of the random sample, and the patches."""
        drawn = np.flatnonzero(is_good & (random_keys(indices, self.seed) < self.sample_fraction))
        patches = None
        if self.lattice:
            rows = np.flatnonzero(is_good & self.lattice.contains(indices))
            patches = PatchBlocks(self.lattice, [indices[rows]], [values_at(rows)]).thinned()
        return [indices[drawn]], [values_at(drawn)], patches


def _without_lines_and_columns(
    total: _Total, faults: FaultMap, pixels: CubePixels, sum_block: _BlockSummer
) -> _Total:
    """Take out the pixels that passed one by one, but lie in a broken line or a dead column.

    Only those lines, and the columns from the first dead one to the last, are read again.
    """
    selection = pixels.selection
    n_faulty = np.bincount(faults.indices // faults.width, minlength=selection.shape[0])
    lines_with_good_pixels = faults.lines[n_faulty[faults.lines] < faults.line_sizes]
    for line in lines_with_good_pixels.tolist():
        in_line = replace(pixels, selection=replace(selection, rows=range(line, line + 1)))
        total = total.without(in_line.reduce(sum_block, operator.add))

    assert total.columns is not None
    dead = faults.columns[total.columns.counts[faults.columns] > 0]
    if len(dead):
        between = range(int(dead[0]), int(dead[-1]) + 1, selection.columns.step)
        in_columns = replace(pixels, selection=replace(selection, columns=between))
        sum_dead = partial(_sum_dead_columns, sum_block, faults)
        total = total.without(in_columns.reduce(sum_dead, operator.add))
    return total


def _sum_dead_columns(
    sum_block: _BlockSummer, faults: FaultMap, indices: Integers, values: Floats
) -> _Total:
    """Sum a block's pixels in dead columns, but not those that a broken line has taken."""
    is_dead = faults.kinds_at(indices) == Quality.DEAD_ELEMENT
    return sum_block(indices[is_dead], values[is_dead])
