"""Stripes: a gain or an offset for each column and band, as pushbroom sensors leave them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hsisub._types import Flags, Floats, Integers
from hsisub.preprocessing.whitening import Noise, Spectrum

#: With shorter columns, or fewer, a column's mean says too little.
LEAST_LINES, LEAST_COLUMNS = 16, 16
#: A component is a stripe if this share of its variance is constant down the columns and changes
#: at random from one to the next. Roads and field edges give real components up to 0.2.
STRIPED_SHARE = 0.4
#: Stripes that stay within the noise are worth naming from this share of it.
NAMED_SHARE = 0.15
#: Columns that a sentence lists.
LISTED = 5
#: A sum of so few float32 values is about as exact as they are.
SHORT_SUM = 32


@dataclass(frozen=True, eq=False)
class ColumnSums:
    """The number and the ``(column, band)`` sum of the pixels in each column."""

    counts: Integers
    sums: Floats

    @classmethod
    def of(cls, indices: Integers, values: Floats, width: int, sound: Flags) -> ColumnSums:
        """Sum the `sound` pixels of one block."""
        columns = indices[sound] % width
        counts = np.bincount(columns, minlength=width)
        dtype = values.dtype if counts.max() <= SHORT_SUM else np.float64
        if np.array_equal(columns, np.tile(np.arange(width), -(-len(values) // width))):
            return cls(counts, values.reshape(-1, width, values.shape[1]).sum(axis=0, dtype=dtype))
        member = (np.ones(len(columns), dtype), columns, np.append(0, sound.cumsum()))
        return cls(counts, sparse.csc_array(member, (width, len(values))) @ values)

    def __add__(self, other: ColumnSums) -> ColumnSums:
        return ColumnSums(self.counts + other.counts, np.add(self.sums, other.sums, dtype=float))

    def __sub__(self, other: ColumnSums) -> ColumnSums:
        return ColumnSums(self.counts - other.counts, self.sums - other.sums)


@dataclass(frozen=True, eq=False)
class Stripes:
    """Which of the signal's components are stripes, and what to tell the user."""

    components: Flags
    sentences: list[str]


def find_stripes(
    columns: ColumnSums | None, noise: Noise, spectrum: Spectrum, dimension: int
) -> Stripes:
    """Compare each column's mean with its neighbours', component by component."""
    none = Stripes(np.zeros(dimension, bool), [])
    if columns is None or noise.kind == "noise-free":
        return none
    used = np.flatnonzero(columns.counts >= max(LEAST_LINES, columns.counts.max() / 2))
    if len(used) < LEAST_COLUMNS:
        return none
    means = columns.sums[used] / columns.counts[used, None]
    # For stripes, this departure from the neighbours has the variance of the stripes themselves.
    bends = noise.whiten(np.diff(means, 2, axis=0)) @ spectrum.eigenvectors / np.sqrt(6)
    variances = np.maximum(spectrum.eigenvalues, np.finfo(float).eps)
    shares = np.square(bends).mean(axis=0) / variances - np.mean(1 / columns.counts[used])
    striped = shares[:dimension] > STRIPED_SHARE
    if striped.any():  # near the noise, which is no stripe, only the signal's share can tell
        striped = (shares > STRIPED_SHARE * (1 - 1 / variances))[:dimension]
    in_noise = shares[dimension:].mean() if dimension < len(shares) else 0.0
    if not striped.any() and in_noise < NAMED_SHARE:
        return none
    beyond = np.append(striped, np.ones(len(shares) - dimension, bool))
    worst = np.sort(used[1:-1][np.argsort(-np.square(bends[:, beyond]).sum(axis=1))[:LISTED]])
    effect = f"They make {100 * np.clip(in_noise, 0, 1):.0f} % of the noise variance"
    if striped.any():
        effect += f" and {striped.sum()} of the {dimension} components, which the count leaves out"
    where = ", ".join(map(str, worst))
    return Stripes(
        striped, [f"The image has stripes down its columns, strongest at {where}. {effect}."]
    )
