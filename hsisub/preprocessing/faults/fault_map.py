"""The faults of a whole image: its faulty pixels, and the columns and lines that are broken.

In: the screen's result for each block, added up in a `FaultTally`. Out: a `FaultMap`, with the
sentences that tell the user. Lines and columns are the sensor's own, and a pixel's index is
``line x width + column``. A *kept outlier* is a pixel that is unlike the scene but shows no fault.

The rule is our own. A dead detector element or a dropped line also spoils pixels that pass the
screen one by one. So a line with many faulty pixels is left out whole, and then, among the other
lines, so is such a column. Clipped pixels do not count: a bright cloud clips whole lines and
columns. The thresholds were chosen by judgement, on the scenes of ``benchmarks/steadiness.py``.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy import ndimage

from hsisub._types import Flags, Integers
from hsisub.engine.blocks import runs
from hsisub.preprocessing.bands import named_bands
from hsisub.preprocessing.faults.screen import BlockFaults, Quality

#: Faulty pixels without which no column or line is broken. In a line, kept outliers count too.
MIN_FAULTY_PIXELS = 6
#: The fraction of a broken column that is faulty. It is low because a dead element's zero is
#: plausible wherever the ground is dark.
MIN_COLUMN_FRACTION = 0.15
#: That fraction is also at least this multiple of the median column's.
MIN_COLUMN_RATIO = 10
#: The fraction of a broken line that is faulty. A shorter dropout leaves the rest of it good.
MIN_LINE_FRACTION = 0.5
#: A line is broken too if this fraction of it is faulty or outlying, while the median over the
#: nearby lines is under half of that. No material keeps to one line so exactly.
MIN_OUTLIER_FRACTION = 0.8
#: Lines in the window of that median.
NEARBY_LINES = 9
#: Ranges of bands, columns or lines that a sentence lists before it counts the rest.
MAX_LISTED = 8
#: A sentence names a band if it is faulty in over this fraction of a column's or line's faults.
MIN_NAMED_FRACTION = 0.25

#: What is said of one pixel, and of several, with each fault of single pixels.
_PHRASES = {
    Quality.FLAG: (
        "holds an undeclared flag or a stuck value",
        "hold an undeclared flag or a stuck value",
    ),
    Quality.SPIKE: ("has a spike", "have a spike"),
    Quality.CLIPPED: ("is clipped at the top of the range", "are clipped at the top of the range"),
    Quality.SHIFTED: (
        "has its spectrum shifted along the bands",
        "have their spectrum shifted along the bands",
    ),
}


@dataclass(frozen=True, eq=False)
class FaultTally:
    """The faults of some blocks, at a few bytes for each faulty pixel and line; ``+`` merges two.

    Attributes
    ----------
    faults
        For each block, a row for each faulty pixel: its index, its kind, and the first and the last
        band of its first run of faulty bands.
    lines
        For each block, a row for each line: its number, its pixels with data and its kept outliers.
        A list of pixels, whose width is 1, has no lines.
    by_band
        ``(kind, band)``: the pixels in which each band is faulty, in the order of `Quality`.
    """

    faults: list[Integers]
    lines: list[Integers]
    by_band: Integers

    @classmethod
    def of(cls, indices: Integers, found: BlockFaults, width: int) -> FaultTally:
        """Tally one block, whose pixels have these `indices` in an image of `width` columns."""
        is_faulty = found.kinds > 0
        kinds = found.kinds[is_faulty]
        first_bands, last_bands = _first_runs(found.faulty_bands)
        faults = np.column_stack([indices[is_faulty], kinds, first_bands, last_bands])

        by_band = np.zeros((len(Quality), found.faulty_bands.shape[1]), int)
        for kind in set(kinds.tolist()):
            by_band[kind.bit_length() - 1] = found.faulty_bands[kinds == kind].sum(axis=0)

        by_line = [_count_by_line(indices, found.is_kept_outlier, width)] if width > 1 else []
        return cls([faults], by_line, by_band)

    def __add__(self, other: FaultTally) -> FaultTally:
        return FaultTally(
            self.faults + other.faults, self.lines + other.lines, self.by_band + other.by_band
        )


@dataclass(frozen=True, eq=False)
class FaultMap:
    """Where a scene's faults are.

    Attributes
    ----------
    indices, kinds
        The pixels that the screen found faulty, in ascending order, and the `Quality` of each.
    columns, lines, line_sizes
        Those that are broken as a whole, and the pixels with data in each of those lines.
    counts, sentences
        Pixels by kind of fault, and what to tell the user.
    """

    width: int
    indices: Integers
    kinds: Integers
    columns: Integers
    lines: Integers
    line_sizes: Integers
    counts: dict[str, int]
    sentences: list[str]

    @classmethod
    def of(cls, tally: FaultTally, good_by_column: Integers, bands: Integers) -> FaultMap:
        """Find the broken lines and columns, and count and describe all faults.

        `good_by_column` counts each column's good pixels. `bands` are the cube's indices of the
        bands that were screened.
        """
        width = len(good_by_column)
        faults = np.concatenate(tally.faults)
        indices, kinds, first_bands, last_bands = faults[np.argsort(faults[:, 0])].T
        line_of, column_of = np.divmod(indices, width)
        is_unclipped = kinds != Quality.CLIPPED

        lines, line_sizes = _broken_lines(tally.lines, line_of[is_unclipped])
        in_broken_line = np.isin(line_of, lines)
        column_sizes = good_by_column + np.bincount(column_of[~in_broken_line], minlength=width)
        counts_for_column = is_unclipped & ~in_broken_line
        columns = _broken_columns(column_of[counts_for_column], column_sizes)
        is_single = ~in_broken_line & ~np.isin(column_of, columns)

        def in_bands(among: Flags) -> str:
            return _in_bands(bands[_frequent_bands(first_bands[among], last_bands[among])])

        counts, sentences = {}, []
        for kind, faults_by_band in zip(Quality, tally.by_band, strict=True):
            is_kind = kinds == kind
            count = int((is_kind & is_single).sum())
            if not count:
                continue
            faulty_bands = np.flatnonzero(faults_by_band)
            if (is_kind & ~is_single).any():  # the tally then holds the lines' and columns' too
                faulty_bands = np.unique(first_bands[is_kind & is_single])
            counts[kind.label] = count
            sentences.append(_describe_single(kind, count, bands[faulty_bands]))
        if len(columns):
            counts[Quality.DEAD_ELEMENT.label] = total = int(column_sizes[columns].sum())
            places = (
                f"column {c}{in_bands(counts_for_column & (column_of == c))}" for c in columns
            )
            sentences.append(
                f"Left out {_pixels(total)} in the whole columns of dead or hot detector "
                f"elements: {_listed(places, len(columns))}. Columns count from 0, bands from 1."
            )
        if len(lines):
            counts[Quality.BROKEN_LINE.label] = total = int(line_sizes.sum())
            places = (f"line {line}{in_bands(line_of == line)}" for line in lines)
            sentences.append(
                f"Left out {_pixels(total)} in broken lines: {_listed(places, len(lines))}. "
                "Lines count from 0, bands from 1."
            )
        return cls(
            width=width,
            indices=indices.copy(),
            kinds=kinds.astype(np.uint8),
            columns=columns,
            lines=lines,
            line_sizes=line_sizes,
            counts=counts,
            sentences=sentences,
        )

    def kinds_at(self, indices: Integers) -> Integers:
        """Return the `Quality` of these pixels, which hold data."""
        kinds = np.zeros(len(indices), np.uint8)
        if len(self.indices):
            places = np.searchsorted(self.indices, indices).clip(max=len(self.indices) - 1)
            kinds = self.kinds[places] * (self.indices[places] == indices)
        if len(self.columns) or len(self.lines):
            kinds[np.isin(indices % self.width, self.columns)] = Quality.DEAD_ELEMENT
            kinds[np.isin(indices // self.width, self.lines)] = Quality.BROKEN_LINE
        return kinds


def _count_by_line(indices: Integers, is_outlier: Flags, width: int) -> Integers:
    """Return the rows of `FaultTally.lines` for pixels with ascending `indices`."""
    if not len(indices):
        return np.empty((0, 3), int)
    lines = np.arange(indices[0] // width, indices[-1] // width + 2)
    sizes, n_outliers = (
        np.diff(np.searchsorted(each, lines * width)) for each in (indices, indices[is_outlier])
    )
    return np.column_stack([lines[:-1], sizes, n_outliers])[sizes > 0]


def _first_runs(is_faulty: Flags) -> tuple[Integers, Integers]:
    """Return the first and the last band of each ``(pixel, band)`` row's first run of True."""
    first = is_faulty.argmax(axis=1)
    is_good = np.column_stack([~is_faulty, np.ones(len(is_faulty), bool)])  # so every run ends
    is_later = np.arange(is_good.shape[1]) > first[:, None]
    return first, (is_good & is_later).argmax(axis=1) - 1


def _broken_columns(column_of_fault: Integers, sizes: Integers) -> Integers:
    """Return the broken columns; `sizes` counts each column's pixels with data."""
    n_faulty = np.bincount(column_of_fault, minlength=len(sizes))
    fractions = n_faulty / np.maximum(sizes, 1)
    min_fraction = max(MIN_COLUMN_FRACTION, MIN_COLUMN_RATIO * np.median(fractions))
    return np.flatnonzero((fractions >= min_fraction) & (n_faulty >= MIN_FAULTY_PIXELS))


def _broken_lines(by_block: list[Integers], line_of_fault: Integers) -> tuple[Integers, Integers]:
    """Return the broken lines and their pixels with data; `by_block` is `FaultTally.lines`."""
    if not by_block:
        return np.empty(0, int), np.empty(0, int)
    # A line that crosses several chunks has a row from each.
    part_lines, part_sizes, part_outliers = np.concatenate(by_block).T
    lines, inverse = np.unique(part_lines, return_inverse=True)
    sizes = np.bincount(inverse, part_sizes, len(lines))
    n_faulty = np.bincount(np.searchsorted(lines, line_of_fault), minlength=len(lines))
    n_unusual = n_faulty + np.bincount(inverse, part_outliers, len(lines))

    fractions = n_unusual / np.maximum(sizes, 1)
    nearby = ndimage.median_filter(fractions, NEARBY_LINES, mode="mirror")
    stands_out = (fractions >= MIN_OUTLIER_FRACTION) & (nearby < MIN_OUTLIER_FRACTION / 2)
    is_broken = (n_faulty >= MIN_LINE_FRACTION * sizes) | stands_out
    is_broken &= (n_unusual >= MIN_FAULTY_PIXELS) & (len(lines) > 1)
    return lines[is_broken], sizes[is_broken].astype(int)


def _frequent_bands(first_bands: Integers, last_bands: Integers) -> Integers:
    """Return the bands that lie in over `MIN_NAMED_FRACTION` of these runs."""
    n_runs = np.zeros(last_bands.max(initial=0) + 1, int)
    for first, last in zip(first_bands, last_bands, strict=True):
        n_runs[first : last + 1] += 1
    return np.flatnonzero(n_runs > MIN_NAMED_FRACTION * len(first_bands))


def _describe_single(kind: Quality, count: int, bands: Integers) -> str:
    singular, plural = _PHRASES[kind]
    place = "" if kind == Quality.SHIFTED else _in_bands(bands)
    return f"Left out {_pixels(count)} that {singular if count == 1 else plural}{place}."


def _pixels(count: int) -> str:
    return "1 pixel" if count == 1 else f"{count:,} pixels"


def _in_bands(bands: Integers) -> str:
    if len(runs(bands)) > MAX_LISTED:
        return f" in {len(bands)} bands from {bands[0] + 1} to {bands[-1] + 1}"
    return f" in {named_bands(bands)}" if len(bands) else ""


def _listed(places: Iterable[str], count: int) -> str:
    shown = "; ".join(islice(places, MAX_LISTED))
    return f"{shown}; and {count - MAX_LISTED:,} more" if count > MAX_LISTED else shown
