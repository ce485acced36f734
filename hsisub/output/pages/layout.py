"""How an image of any shape is thinned and laid out on a page."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

#: Thinning leaves this many pixels across a narrow scene, and at most this many along a long one.
LEAST_ACROSS, MOST_ALONG = 32, 5000
#: A scene this many times as long as it is wide is cut into strips, to about `FOLDED` in all.
LONGEST, FOLDED, MOST_STRIPS = 6, 3, 5
#: A strip more than this many times as long as it is wide is stretched across.
THINNEST = 16
#: The gap between strips is one part in this many of their height.
GAP_PARTS = 8


def thinning(shape: tuple[int, ...], most: int) -> tuple[int, int]:
    """Return the steps along y and x that leave about `most` pixels or fewer.

    Examples
    --------
    >>> thinning((2048, 614), 160_000), thinning((2, 100_000), 160_000)
    ((3, 3), (1, 20))
    """
    short, long = sorted(shape[:2])
    across = min(math.ceil(math.sqrt(short * long / most)), max(short // LEAST_ACROSS, 1))
    along = max(across, math.ceil(long / min(most / math.ceil(short / across), MOST_ALONG)))
    return (along, across) if shape[0] > shape[1] else (across, along)


@dataclass(frozen=True)
class Canvas:
    """A scene of `shape`, seen at `steps`. A long one lies on its side, a longer one in strips."""

    shape: tuple[int, int]
    steps: tuple[int, int] = (1, 1)

    @property
    def is_turned(self) -> bool:
        """Whether the lines run from left to right."""
        return self.shape[0] > 2 * self.shape[1]

    @property
    def n_strips(self) -> int:
        """The strips that it is cut into, which read like the lines of a text."""
        if self._elongation <= LONGEST:
            return 1
        return min(math.ceil(math.sqrt(self._elongation / FOLDED)), MOST_STRIPS)

    @property
    def aspect(self) -> float:
        """The picture's width over its height."""
        strip = min(self._elongation / self.n_strips, THINNEST)
        return strip * self._strip[0] / self._height

    @property
    def note(self) -> str:
        """What a reader must know of the layout."""
        parts = ["Lines run from left to right."] * self.is_turned
        if self.n_strips > 1:
            is_stretched = self._elongation / self.n_strips > THINNEST
            stretch = ", each stretched in height" * is_stretched
            parts.append(f"The scene is cut into {self.n_strips} strips, top to bottom{stretch}.")
        return " ".join(parts)

    def arrange(self, image: np.ndarray) -> np.ndarray:
        """Lay out a thinned ``(y, x, ...)`` image, with zeros between the strips."""
        image = image.swapaxes(0, 1) if self.is_turned else image
        height, width, gap = self._strip
        image = np.repeat(image, height // len(image), axis=0)
        picture = np.zeros((self._height, width, *image.shape[2:]), image.dtype)
        for number in range(self.n_strips):
            part, top = image[:, number * width : (number + 1) * width], number * (height + gap)
            picture[top : top + height, : part.shape[1]] = part
        return picture

    def place(self, row: int, column: int) -> tuple[float, float]:
        """Return a pixel's centre in the picture, in percent from the left and from the top."""
        down, along = (row + 0.5) / self.steps[0], (column + 0.5) / self.steps[1]
        down, along = (along, down) if self.is_turned else (down, along)
        height, width, gap = self._strip
        number, left = divmod(along, width)
        top = number * (height + gap) + down * height / self._thinned[0]
        return round(100 * left / width, 2), round(100 * top / self._height, 2)

    @property
    def _elongation(self) -> float:
        return self.shape[0] / self.shape[1] if self.is_turned else self.shape[1] / self.shape[0]

    @property
    def _thinned(self) -> list[int]:
        sizes = [math.ceil(size / step) for size, step in zip(self.shape, self.steps, strict=True)]
        return sizes[::-1] if self.is_turned else sizes

    @property
    def _strip(self) -> tuple[int, int, int]:
        """A strip's height and width in the picture's pixels, and the gap below it."""
        height, length = self._thinned
        if self.n_strips > 1:
            height *= math.ceil(GAP_PARTS / height)
        return height, math.ceil(length / self.n_strips), height // GAP_PARTS

    @property
    def _height(self) -> int:
        height, _, gap = self._strip
        return self.n_strips * (height + gap) - gap
