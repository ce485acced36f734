"""Images as PNG files for a page. Their marks and captions are HTML."""

from __future__ import annotations

import base64
import io
from collections.abc import Mapping

import numpy as np
from PIL import Image, ImageColor

from hsisub._types import Floats, Integers
from hsisub.output.charts.spectra import stretched
from hsisub.output.pages.layout import Canvas

#: From no abundance to all: steadily lighter, so that it reads in grey and without colour vision.
ABUNDANCE_RAMP = ("#14143c", "#27538f", "#1f9a8a", "#8fd05a", "#fff3a0")
GREY_RAMP = ("#000000", "#ffffff")
#: Shades of a map: as many as the eye tells apart, and a third smaller a file than with 255.
SHADES = 48
#: A thumbnail's longest side: twice what the index shows, for dense screens.
THUMBNAIL_SIDE = 192


def colour_picture(layout: Canvas, colours: Floats) -> Image.Image:
    """Return three stretched bands, transparent where they are NaN."""
    opaque = np.isfinite(colours).all(axis=2, keepdims=True)
    values = np.concatenate([np.nan_to_num(stretched(colours)), opaque], axis=2)
    return Image.fromarray(layout.arrange((255 * values).astype(np.uint8)))


def shaded_picture(layout: Canvas, values: Floats, ramp: tuple[str, ...]) -> Image.Image:
    """Return values from 0 to 1 in the colours of a `ramp`, transparent where they are NaN."""
    stops = np.array([ImageColor.getrgb(colour) for colour in ramp])
    places = np.linspace(0, len(ramp) - 1, SHADES)
    shades = np.transpose([np.interp(places, np.arange(len(ramp)), each) for each in stops.T])
    numbers = np.nan_to_num(1.5 + values.clip(0, 1) * (SHADES - 1))
    return _with_palette(layout, numbers, np.vstack([np.zeros(3), shades]))


def flag_picture(
    layout: Canvas, colours: Floats, flags: Integers, legend: Mapping[int, str]
) -> Image.Image:
    """Return the flags in the colours of the `legend`, over the scene in dim grey."""
    grey = np.nan_to_num(stretched(colours).mean(axis=2))
    numbers = 1.5 + grey * (SHADES - 1)
    for number, flag in enumerate(legend, start=SHADES + 1):
        numbers[flags == flag] = number
    greys = np.linspace(20, 120, SHADES + 1)[:, None].repeat(3, axis=1)
    palette = np.vstack([greys, *(ImageColor.getrgb(colour) for colour in legend.values())])
    return _with_palette(layout, numbers, palette)


def thumbnail(layout: Canvas, picture: Image.Image) -> bytes:
    """Return a small PNG of a picture, in the proportions that it is shown in."""
    width, height = (THUMBNAIL_SIDE * min(ratio, 1) for ratio in (layout.aspect, 1 / layout.aspect))
    return _png(picture.resize((round(width), round(height)), Image.Resampling.BOX))


def data_url(picture: Image.Image) -> str:
    """Return a picture as the source of an ``img`` element."""
    return f"data:image/png;base64,{base64.b64encode(_png(picture)).decode()}"


def _with_palette(layout: Canvas, numbers: Floats, palette: Floats) -> Image.Image:
    picture = Image.fromarray(layout.arrange(numbers.astype(np.uint8)))
    picture.putpalette(palette.astype(np.uint8).tobytes())
    picture.info["transparency"] = 0
    return picture


def _png(picture: Image.Image) -> bytes:
    file = io.BytesIO()
    picture.save(file, format="png", compress_level=2)
    return file.getvalue()
