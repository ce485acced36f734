"""Images as PNG files for a page: thinned, laid out and coloured. Marks and captions are HTML.

A flight line may be hundreds of times as long as it is wide. To fit a page, a tall scene is
transposed, and a very long one is cut into strips that are stacked like the lines of a text.
"Elongation" is width / height after any transposing. The constants were chosen by judgement.
"""

from __future__ import annotations

import base64
import io
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from PIL import Image, ImageColor

from hsisub._types import Floats, Integers
from hsisub.output.charts.spectra import stretched

#: Thinning keeps at least 32 pixels across the short side, if the scene has them.
MIN_ACROSS = 32
#: Thinning keeps at most 5,000 pixels along the long side: about 1,000 for each of 5 strips.
MAX_ALONG = 5000
#: A scene with elongation > 6 is cut into strips.
MAX_UNCUT_ELONGATION = 6
#: Width / height that the stack aims at. n strips give elongation / n², which sets n.
STACK_ASPECT = 3
#: More strips than 5 would be hard to follow.
MAX_STRIPS = 5
#: A strip with width / height > 16 is stretched in height to that ratio, so that it can be seen.
MAX_STRIP_ASPECT = 16
#: The gap between strips is their height / 8.
HEIGHT_PER_GAP = 8
#: For component images.
GREY_RAMP = ("#000000", "#ffffff")
#: Colour levels of a map: enough for the eye, and the file is a third smaller than with 255.
N_SHADES = 48
#: The grey levels (of 255) of the scene under the flags: dim, so that the flags stand out.
BACKDROP_RANGE = (20, 120)
#: A thumbnail's longest side in pixels: twice what the index shows, for dense screens.
THUMBNAIL_SIDE = 192


def thinning(shape: tuple[int, ...], max_pixels: int) -> tuple[int, int]:
    """Return the steps along y and x that leave about `max_pixels` pixels or fewer.

    Examples
    --------
    >>> thinning((2048, 614), 160_000), thinning((2, 100_000), 160_000)
    ((3, 3), (1, 20))
    """
    short, long = sorted(shape[:2])
    equal_step = math.ceil(math.sqrt(short * long / max_pixels))
    across = min(equal_step, max(short // MIN_ACROSS, 1))
    # Where the short side is thinned less than that, the long side makes up for it.
    kept_along = min(max_pixels / math.ceil(short / across), MAX_ALONG)
    along = max(across, math.ceil(long / kept_along))
    return (along, across) if shape[0] > shape[1] else (across, along)


class _Strip(NamedTuple):
    """A strip's size in the picture's pixels, and the gap below it."""

    height: int
    width: int
    gap: int


@dataclass(frozen=True)
class Canvas:
    """The layout of a picture of every `steps`-th row and column of a scene of `shape`."""

    shape: tuple[int, int]
    steps: tuple[int, int] = (1, 1)

    @property
    def is_turned(self) -> bool:
        """Whether the scene is transposed, as it is if over twice as tall as wide."""
        return self.shape[0] > 2 * self.shape[1]

    @property
    def n_strips(self) -> int:
        """The number of strips that it is cut into."""
        if self._elongation <= MAX_UNCUT_ELONGATION:
            return 1
        return min(math.ceil(math.sqrt(self._elongation / STACK_ASPECT)), MAX_STRIPS)

    @property
    def aspect(self) -> float:
        """The picture's width over its height."""
        strip_aspect = min(self._elongation / self.n_strips, MAX_STRIP_ASPECT)
        return strip_aspect * self._strip.height / self._height

    @property
    def note(self) -> str:
        """What a reader must know of the layout."""
        parts = ["Rows are numbered from left to right."] if self.is_turned else []
        if self.n_strips > 1:
            is_stretched = self._elongation / self.n_strips > MAX_STRIP_ASPECT
            stretch = ", each stretched in height" if is_stretched else ""
            parts.append(f"The scene is cut into {self.n_strips} strips, top to bottom{stretch}.")
        if self.thinning:
            parts.append(f"The image is thinned to {self.thinning}.")
        return " ".join(parts)

    @property
    def thinning(self) -> str:
        """Which rows and columns it has, in words; or nothing if it has all."""
        named = zip(self.steps, ("row", "column"), strict=True)
        return " and ".join(f"1 {name} in {step}" for step, name in named if step > 1)

    @property
    def geometry(self) -> dict[str, Any]:
        """What the page's script needs to repeat `place`, and to invert it."""
        return {
            "shape": [int(size) for size in self.shape],
            "steps": [int(step) for step in self.steps],
            "isTurned": self.is_turned,
            "across": self._thinned[0],
            "strip": self._strip._asdict(),
            "height": self._height,
        }

    def arrange(self, image: np.ndarray) -> np.ndarray:
        """Lay out a thinned ``(y, x, ...)`` image, with zeros between the strips."""
        image = image.swapaxes(0, 1) if self.is_turned else image
        height, width, gap = self._strip
        image = np.repeat(image, height // len(image), axis=0)
        picture = np.zeros((self._height, width, *image.shape[2:]), image.dtype)
        for number in range(self.n_strips):
            part = image[:, number * width : (number + 1) * width]
            top = number * (height + gap)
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
        """Height and width after thinning and any transposing, before it is cut."""
        sizes = [math.ceil(size / step) for size, step in zip(self.shape, self.steps, strict=True)]
        return sizes[::-1] if self.is_turned else sizes

    @property
    def _strip(self) -> _Strip:
        height, length = self._thinned
        if self.n_strips > 1:  # repeat the rows until the gap is at least one pixel
            height *= math.ceil(HEIGHT_PER_GAP / height)
        return _Strip(height, width=math.ceil(length / self.n_strips), gap=height // HEIGHT_PER_GAP)

    @property
    def _height(self) -> int:
        height, _, gap = self._strip
        return self.n_strips * (height + gap) - gap


def colour_picture(layout: Canvas, colours: Floats) -> Image.Image:
    """Return three stretched bands, transparent where they are NaN."""
    opaque = np.isfinite(colours).all(axis=2, keepdims=True)
    values = np.concatenate([np.nan_to_num(stretched(colours)), opaque], axis=2)
    return Image.fromarray(layout.arrange((255 * values).astype(np.uint8)))


def class_picture(layout: Canvas, numbers: Integers, colours: Sequence[str]) -> Image.Image:
    """Return ``(y, x)`` numbers from 1 in their colours, transparent where they are 0."""
    palette = [(0, 0, 0, 0), *(ImageColor.getcolor(colour, "RGBA") for colour in colours)]
    return Image.fromarray(np.array(palette, np.uint8)[layout.arrange(numbers)])


def shaded_url(layout: Canvas, values: Floats, ramp: tuple[str, ...]) -> str:
    """Return the `data_url` of values from 0 to 1 in a `ramp`'s colours, transparent at NaN."""
    stops = np.array([ImageColor.getrgb(colour) for colour in ramp])
    places = np.linspace(0, len(ramp) - 1, N_SHADES)
    shades = np.transpose([np.interp(places, np.arange(len(ramp)), each) for each in stops.T])
    indices = _shade_indices(values.clip(0, 1))
    return data_url(_with_palette(layout, indices, np.vstack([np.zeros(3), shades])))


def backdrop_url(layout: Canvas, colours: Floats) -> str:
    """Return the `data_url` of the scene in dim grey, for marks to stand out on."""
    return data_url(flag_picture(layout, colours, np.zeros(colours.shape[:2], np.int64), {}))


def flag_picture(
    layout: Canvas, colours: Floats, flags: Integers, legend: Mapping[int, str]
) -> Image.Image:
    """Return the flags in the colours of the `legend`, over the scene in dim grey.

    `flags` is ``(y, x)``. A pixel has 0 or exactly one `Quality` flag, never a sum of them.
    """
    grey = np.nan_to_num(stretched(colours).mean(axis=2))
    indices = _shade_indices(grey)
    for number, flag in enumerate(legend, start=N_SHADES + 1):
        indices[flags == flag] = number
    greys = np.linspace(*BACKDROP_RANGE, N_SHADES + 1)[:, None].repeat(3, axis=1)
    palette = np.vstack([greys, *(ImageColor.getrgb(colour) for colour in legend.values())])
    return _with_palette(layout, indices, palette)


def thumbnail(layout: Canvas, picture: Image.Image) -> bytes:
    """Return a small PNG of a picture, in the proportions that it is shown in."""
    width, height = (THUMBNAIL_SIDE * min(ratio, 1) for ratio in (layout.aspect, 1 / layout.aspect))
    return _png(picture.resize((round(width), round(height)), Image.Resampling.BOX))


def data_url(picture: Image.Image) -> str:
    """Return a picture as the source of an ``img`` element."""
    return f"data:image/png;base64,{base64.b64encode(_png(picture)).decode()}"


def _shade_indices(values: Floats) -> Floats:
    """Map 0..1 to the palette's entries 1..`N_SHADES`, and NaN to the transparent entry 0."""
    return np.nan_to_num(1.5 + values * (N_SHADES - 1))  # the half makes truncation round


def _with_palette(layout: Canvas, indices: Floats, palette: Floats) -> Image.Image:
    """Colour ``(y, x)`` indices by an ``(entry, 3)`` RGB palette, whose entry 0 is transparent."""
    picture = Image.fromarray(layout.arrange(indices.astype(np.uint8)))
    picture.putpalette(palette.astype(np.uint8).tobytes())
    picture.info["transparency"] = 0
    return picture


def _png(picture: Image.Image) -> bytes:
    file = io.BytesIO()
    picture.save(file, format="png", compress_level=2)
    return file.getvalue()
