"""Which pixels to use: a mask, a region, a stride or a random fraction.

In: the user's options and a cube. Out: a `PixelSelection`, which reads no pixel. A pixel is known
everywhere by its row-major index in the whole image, ``row x width + column``, whatever the region.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeAlias, TypeVar

import dask.array as da
import numpy as np
import xarray as xr

from hsisub._types import Flags, Floats, Integers
from hsisub.preprocessing.masks import any_set, as_mask, mask_label

Image = TypeVar("Image", da.Array, xr.DataArray)
#: Rows and columns, each as a slice or as ``(start, stop)``.
Region: TypeAlias = tuple[slice | tuple[int, int], slice | tuple[int, int]]


@dataclass(frozen=True, eq=False)
class PixelSelection:
    """The part of an image in use. `rows` and `columns` are positions in the whole image."""

    shape: tuple[int, int]
    rows: range
    columns: range
    mask: da.Array | None = None
    max_pixels: int | None = None

    @classmethod
    def of(
        cls,
        cube: xr.DataArray,
        *,
        mask: Any = None,
        exclude: Any = None,
        region: Region | None = None,
        stride: int = 1,
        max_pixels: int | None = None,
    ) -> PixelSelection:
        """Check the user's choice against a cube; the arguments are those of `analyze`."""
        for name, count in (("stride", stride), ("max_pixels", max_pixels)):
            if count is not None and (not isinstance(count, int | np.integer) or count < 1):
                raise ValueError(f"{name} must be a whole number of at least 1, not {count!r}.")
        shape = (cube.sizes["y"], cube.sizes["x"])
        try:
            row_part, column_part = region or (slice(None), slice(None))
            rows = range(shape[0])[_as_slice(row_part)][::stride]
            columns = range(shape[1])[_as_slice(column_part)][::stride]
        except (TypeError, ValueError) as error:
            raise ValueError(
                "Give the region as ((first line, end line), (first sample, end sample))."
            ) from error
        if not rows or not columns or rows.step < 0 or columns.step < 0:
            raise ValueError(
                f"The region holds no pixel of this image of {shape[0]} lines and {shape[1]} "
                "samples. Give ascending positions inside it."
            )
        wanted = None if mask is None else as_mask(mask, cube)
        if exclude is not None:
            clear = ~as_mask(exclude, cube, "exclude")
            wanted = clear if wanted is None else wanted & clear
        selection = cls(shape, rows, columns, wanted, max_pixels)
        if wanted is not None and not any_set(selection.crop(wanted)):
            raise ValueError(_why_no_pixel(mask, exclude, is_in_region=any_set(wanted)))
        return selection

    @property
    def size(self) -> int:
        """Number of pixels in the region at this stride, masked or not."""
        return len(self.rows) * len(self.columns)

    def crop(self, array: Image) -> Image:
        """Cut the region out of an array over the whole image."""
        rows, columns = (slice(r.start, r.stop, r.step) for r in (self.rows, self.columns))
        return array if self.size == self.shape[0] * self.shape[1] else array[rows, columns]

    def indices(self, rows: slice, columns: slice) -> Integers:
        """Return the row-major positions in the whole image of a part of the region."""
        down, across = (
            np.arange(r.start, r.stop, r.step) for r in (self.rows[rows], self.columns[columns])
        )
        return np.add.outer(down * self.shape[1], across).ravel()


@dataclass(frozen=True)
class Coverage:
    """The positions that a pass visits: in a region, the `random_keys` under `keep_fraction`."""

    shape: tuple[int, int]
    rows: range
    columns: range
    seed: int
    keep_fraction: float

    @property
    def is_whole(self) -> bool:
        """Whether that is every pixel of the image."""
        return (len(self.rows), len(self.columns)) == self.shape and self.keep_fraction == 1

    def contains(self, indices: Integers) -> Flags:
        """Flag the row-major positions that are visited."""
        rows, columns = np.divmod(indices, self.shape[1])
        in_region = _in_range(rows, self.rows) & _in_range(columns, self.columns)
        return in_region & (random_keys(indices, self.seed) < self.keep_fraction)


def _why_no_pixel(mask: Any, exclude: Any, *, is_in_region: bool) -> str:
    """Return the message for masks that leave no pixel: at all, or only `is_in_region`."""
    where = " in the region, at this stride" if is_in_region else ""
    if exclude is None:
        cause, meaning = f"{mask_label(mask, 'mask')} sets no pixel", "where to look"
    else:
        pixels = "every pixel" if mask is None else "every pixel of the mask"
        cause = f"{mask_label(exclude, 'exclude')} leaves out {pixels}"
        meaning = "only where not to look"
    return f"{cause}{where}, so all are masked. It must be true or non-zero {meaning}."


def _as_slice(part: slice | tuple[int, int]) -> slice:
    return part if isinstance(part, slice) else slice(*part)


def _in_range(positions: Integers, chosen: range) -> Flags:
    offsets = positions - chosen.start
    return (offsets >= 0) & (positions < chosen.stop) & (offsets % chosen.step == 0)


def random_keys(indices: Integers, seed: int) -> Floats:
    """Give each pixel a number in [0, 1) that depends only on its position and the seed.

    The pixels with the smallest keys are a random sample, however the image is chunked. The hash
    is SplitMix64 (Steele, Lea and Flood 2014), with its published constants.
    """
    state = indices.astype(np.uint64) + _initial_state(seed)
    state *= np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        state ^= state >> np.uint64(shift)
        state *= np.uint64(factor)
    state ^= state >> np.uint64(31)
    # The top 53 bits fill a float64's mantissa.
    return (state >> np.uint64(11)).view(np.int64) * 2.0**-53


@lru_cache(maxsize=8)
def _initial_state(seed: int) -> np.uint64:
    return np.random.SeedSequence(seed).generate_state(1, np.uint64)[0]
