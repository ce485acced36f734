"""Stripes: a gain or an offset for each column and band, as pushbroom sensors leave them.

In: the sum of the pixels in each column, the noise, and the whitened covariance's eigenpairs.
Out: which of the signal's components are stripes, and a warning. The count of endmembers leaves
those components out.

The rule is our own. A stripe is constant down a column and independent from one column to the
next, while the column means of a scene change smoothly. With ``m_c`` the mean score of a component
in column ``c``, ``n_c`` that column's pixels and ``l`` the component's eigenvalue::

    stripe fraction = mean over c of (m_(c-1) - 2 m_c + m_(c+1))^2 / (6 l)  -  mean of 1 / n_c

The second difference of independent values has six times their variance, and the last term is what
averaging ``n_c`` independent pixels leaves anyway. The thresholds were chosen by judgement.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hsisub._types import Flags, Floats, Integers
from hsisub.preprocessing.whitening import Noise, Spectrum

#: Good pixels that a column needs for a steady mean. It also needs half of the fullest column's.
MIN_COLUMN_PIXELS = 16
#: Such columns without which stripes are not sought.
MIN_COLUMNS = 16
#: A component is a stripe if its stripe fraction exceeds this. Roads and field edges give real
#: components up to 0.2.
MIN_STRIPE_FRACTION = 0.4
#: The mean stripe fraction of the noise's components from which a warning is given even though no
#: component of the signal is a stripe.
MIN_NOISE_FRACTION = 0.15
#: Columns that the warning lists.
MAX_LISTED = 5
#: Values that may be summed in float32: so short a sum is about as exact as they are.
MAX_FLOAT32_TERMS = 32


@dataclass(frozen=True, eq=False)
class ColumnSums:
    """The number and the ``(column, band)`` sum of the pixels in each column."""

    counts: Integers
    sums: Floats

    @classmethod
    def of(cls, indices: Integers, values: Floats, width: int, is_good: Flags) -> ColumnSums:
        """Sum the good pixels of a ``(pixel, band)`` block at these row-major `indices`."""
        columns = indices[is_good] % width
        counts = np.bincount(columns, minlength=width)
        if n_columns := _rectangle_width(indices, width):
            sums = np.zeros((width, values.shape[1]))
            image = values.reshape(-1, n_columns, values.shape[1])
            is_summed = is_good.reshape(-1, n_columns)
            covered = sums[indices[0] % width :][:n_columns]
            for top in range(0, len(image), MAX_FLOAT32_TERMS):
                rows = slice(top, top + MAX_FLOAT32_TERMS)
                covered += _sum_of_rows(image[rows], is_summed[rows])
            return cls(counts, sums)
        dtype = values.dtype if counts.max() <= MAX_FLOAT32_TERMS else np.float64
        # membership[column, pixel] is 1 where a good pixel lies in that column.
        ones, starts = np.ones(len(columns), dtype), np.append(0, is_good.cumsum())
        membership = sparse.csc_array((ones, columns, starts), shape=(width, len(values)))
        return cls(counts, membership @ values)

    @classmethod
    def at(cls, columns: Integers, counts: Integers, sums: Floats, width: int) -> ColumnSums:
        """Place the counts and sums of some distinct `columns` in an image of `width` columns."""
        if len(columns) == width:
            return cls(counts, sums)
        placed = cls(np.zeros(width, counts.dtype), np.zeros((width, sums.shape[1])))
        placed.counts[columns], placed.sums[columns] = counts, sums
        return placed

    def __add__(self, other: ColumnSums) -> ColumnSums:
        return ColumnSums(self.counts + other.counts, np.add(self.sums, other.sums, dtype=float))

    def __sub__(self, other: ColumnSums) -> ColumnSums:
        return ColumnSums(self.counts - other.counts, self.sums - other.sums)


def _sum_of_rows(image: Floats, is_summed: Flags) -> Floats:
    """Sum the flagged pixels of a ``(row, column, band)`` image down each column."""
    n_rows, n_columns, n_bands = image.shape
    ones = np.ones(n_rows, image.dtype)
    # A product with ones is several times quicker than a sum, so all pixels are taken at first.
    with np.errstate(over="ignore", invalid="ignore"):
        if image.strides[2] > image.strides[1]:  # band after band
            sums = (ones @ image.transpose(2, 0, 1)).T
        else:
            sums = (ones @ image.reshape(n_rows, -1)).reshape(n_columns, n_bands)
    # Subtracting a fault instead would leave the rounding of its huge value.
    again = np.flatnonzero(~is_summed.all(axis=0))
    sums[again] = np.einsum("rc,rcb->cb", is_summed[:, again].astype(image.dtype), image[:, again])
    return sums


def _rectangle_width(indices: Integers, width: int) -> int:
    """Return the width of the rectangle that these pixels fill, or 0 if they fill none."""
    if width == 1 or not len(indices):
        return 0
    (top, bottom), (left, right) = np.divmod(indices[[0, -1]], width)
    if len(indices) != (bottom - top + 1) * (right - left + 1):
        return 0
    whole = np.add.outer(np.arange(top, bottom + 1) * width, np.arange(left, right + 1))
    return int(right - left + 1) if np.array_equal(indices, whole.ravel()) else 0


@dataclass(frozen=True, eq=False)
class Stripes:
    """Which of the signal's components are stripes, and what to tell the user."""

    components: Flags
    sentences: list[str]


def find_stripes(
    columns: ColumnSums | None, noise: Noise, spectrum: Spectrum, dimension: int
) -> Stripes:
    """Test the first `dimension` components for stripes; the others count as noise."""
    no_stripes = Stripes(np.zeros(dimension, bool), [])
    if columns is None or noise.kind == "noise-free":
        return no_stripes
    used = np.flatnonzero(columns.counts >= max(MIN_COLUMN_PIXELS, columns.counts.max() / 2))
    if len(used) < MIN_COLUMNS:
        return no_stripes
    means = columns.sums[used] / columns.counts[used, None]
    # (column, component), without the first and the last column.
    differences = noise.whiten(np.diff(means, 2, axis=0)) @ spectrum.eigenvectors / np.sqrt(6)
    variances = np.maximum(spectrum.eigenvalues, np.finfo(float).eps)
    fractions = np.square(differences).mean(axis=0) / variances - np.mean(1 / columns.counts[used])

    is_stripe = fractions[:dimension] > MIN_STRIPE_FRACTION
    if is_stripe.any():
        # The image has stripes. A weak one is mostly noise, so compare with its signal alone.
        signal_fractions = 1 - 1 / variances  # the whitened noise has a variance of 1
        is_stripe = (fractions > MIN_STRIPE_FRACTION * signal_fractions)[:dimension]
    noise_fraction = fractions[dimension:].mean() if dimension < len(fractions) else 0.0
    if not is_stripe.any() and noise_fraction < MIN_NOISE_FRACTION:
        return no_stripes

    is_not_scene = np.append(is_stripe, np.ones(len(fractions) - dimension, bool))
    strengths = np.square(differences[:, is_not_scene]).sum(axis=1)
    strongest = np.sort(used[1:-1][np.argsort(-strengths)[:MAX_LISTED]])
    return Stripes(is_stripe, [_warning(strongest, noise_fraction, is_stripe)])


def _warning(columns: Integers, noise_fraction: float, is_stripe: Flags) -> str:
    effect = f"They make {100 * np.clip(noise_fraction, 0, 1):.0f} % of the noise variance"
    if is_stripe.any():
        effect += (
            f" and {is_stripe.sum()} of the {len(is_stripe)} components, which the count leaves out"
        )
    return (
        f"The image has stripes down its columns, strongest at {', '.join(map(str, columns))}. "
        f"{effect}. Destripe the image to keep them out of the maps."
    )
