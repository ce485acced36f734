"""The full pass: what is added up from each block.

In: a cube's selected pixels, and a few thousand of them from the probe. Out: the moments of the
good pixels, a random sample of them, on request a `PatchSample` and, when screening, the faults and
each column's sum.

1. The probe's good pixels choose the precision of the sums.
2. Each block loses its fill and its faulty pixels. The rest go into sums, which merge by ``+``.
3. Only the total shows which lines and columns are broken. Their pixels that passed the screen one
   by one are read again, and subtracted.
"""

from __future__ import annotations

import operator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from hsisub._types import Floats, Integers
from hsisub.preprocessing.faults.fault_map import FaultMap, FaultTally
from hsisub.preprocessing.faults.fill import MAX_SENTINEL, Fill, rows_of
from hsisub.preprocessing.faults.screen import FaultScreen, Quality
from hsisub.preprocessing.faults.stripes import ColumnSums
from hsisub.preprocessing.moments import Moments
from hsisub.preprocessing.passes.accumulate import Accumulator
from hsisub.preprocessing.passes.patches import PatchBlocks, PatchLattice, PatchSample
from hsisub.preprocessing.passes.pixels import CubePixels, PixelSample
from hsisub.preprocessing.passes.probe import Probe
from hsisub.preprocessing.selection import random_keys

#: Random pixels that the pass keeps. A later step that needs no more does not read the cube again.
SAMPLE_PIXELS = 4096
#: The pass aims for this x `SAMPLE_PIXELS`, because the pixel count is only estimated before it.
SAMPLE_MARGIN = 1.5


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
        dtype=pixels.array.dtype,
        width=pixels.selection.shape[1],
        seed=pixels.seed,
        sample_fraction=sample_fraction,
        lattice=lattice if with_patches else None,
    )
    pixels = replace(pixels, fill=None)  # `sum_block` removes the fill itself, and faster
    total = pixels.reduce(sum_block, operator.add, "Reading", batched=True, as_stored=True)
    faults = None
    if total.tally and total.columns:
        faults = FaultMap.of(total.tally, total.columns.counts, pixels.bands)
        total = _without_lines_and_columns(total, faults, pixels, replace(sum_block, lattice=None))

    indices, values = np.concatenate(total.sample_indices), np.concatenate(total.sample_values)
    rows = slice(None) if faults is None else faults.kinds_at(indices) == 0
    sample = PixelSample.of(indices[rows], values[rows], seed=pixels.seed, size=SAMPLE_PIXELS)
    is_everything = sample_fraction >= pixels.keep_fraction and len(values) <= SAMPLE_PIXELS
    patches = total.patches and PatchSample.of(total.patches, pixels.array.dtype)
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
    sample_indices: list[Integers]
    sample_values: list[Floats]
    tally: FaultTally | None
    columns: ColumnSums | None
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

    The values may come as stored integers, which `dtype` holds. A good pixel joins the sample if
    its random key is under `sample_fraction`, and the patches if the `lattice` contains it.
    """

    accumulator: Accumulator
    fill: Fill
    screen: FaultScreen | None
    dtype: np.dtype[Any]
    width: int
    seed: int
    sample_fraction: float
    lattice: PatchLattice | None

    def __call__(self, indices: Integers, values: Floats) -> _Total:
        sums = None
        if not self.screen and self.fill.usable(values, check_missing=False).all():
            # The kernel converts integers and checks for missing values as it sums, which saves
            # two passes over the block. It returns None if it meets one.
            sums = self.accumulator.compiled_sums(values, floor=MAX_SENTINEL)
        if sums is None:
            values = values.astype(self.dtype, copy=False)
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
        if sums is None:
            sums = self.accumulator.sums(values, without=~is_good if n_good < len(values) else None)

        drawn = np.flatnonzero(is_good & (random_keys(indices, self.seed) < self.sample_fraction))
        patches = None
        if self.lattice:
            rows = np.flatnonzero(is_good & self.lattice.contains(indices))
            patches = PatchBlocks(self.lattice, [indices[rows]], [values[rows]]).thinned()
        return _Total(
            n_with_data=len(values),
            n_good=n_good,
            sums=sums,
            sample_indices=[indices[drawn]],
            sample_values=[values[drawn].astype(self.dtype, copy=False)],
            tally=tally,
            columns=columns,
            patches=patches,
        )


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
