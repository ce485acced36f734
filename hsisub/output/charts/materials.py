"""How materials look, alike in the plots and on the pages: their colours, areas and marks."""

from __future__ import annotations

import colorsys
import re
from collections.abc import Sequence

import numpy as np

from hsisub._types import Floats
from hsisub.maps.inventory import Material
from hsisub.materials.mixtures import BAD_MISFIT
from hsisub.output.charts.chart import COLOURS

#: Okabe and Ito's colours and then others, all of which show on a light page and a dark one.
MATERIAL_COLOURS = (
    *COLOURS[:6],
    *("#7B52CC", "#9A9A2E", "#E0306B", "#8F5B34", "#8A8A8A", "#22C8C0"),
    *("#D8CC30", "#7CD05A", "#B8A2F0", "#F5A088", "#C030C8", "#3D6B2F", "#A02838", "#4A58F0"),
)
#: Later materials step round the hues by the golden angle, which never comes back to one.
GOLDEN_TURN = 0.381966
#: Their lightness takes these values in turn, and they all have one saturation.
LATER_LIGHTNESS = (0.42, 0.68, 0.55)
LATER_SATURATION = 0.65
#: From no abundance to all: steadily lighter, so that it reads in grey and without colour vision.
ABUNDANCE_RAMP = ("#14143c", "#27538f", "#1f9a8a", "#8fd05a", "#fff3a0")
#: From a perfect fit to `MAX_SHOWN_MISFIT`. It is warm, so as not to be taken for an abundance.
MISFIT_RAMP = ("#10101c", "#45256b", "#c03a62", "#fa8e3c", "#fff6b0")
#: The misfit, in degrees, at the top of the colour scale. One that is just bad lies in its middle.
MAX_SHOWN_MISFIT = 2 * BAD_MISFIT
#: Black text has more contrast than white on a colour of over this relative luminance (WCAG 2).
DARK_TEXT_LUMINANCE = 0.179
#: An area under this fraction of the scene is given in pixels.
MIN_PERCENT_AREA = 0.01


def material_colour(number: int) -> str:
    """Return the colour of the material with this number, from 1.

    Examples
    --------
    >>> material_colour(1), len({material_colour(number) for number in range(1, 201)})
    ('#0072B2', 200)
    """
    if number <= len(MATERIAL_COLOURS):
        return MATERIAL_COLOURS[number - 1]
    lightness = LATER_LIGHTNESS[number % len(LATER_LIGHTNESS)]
    channels = colorsys.hls_to_rgb(number * GOLDEN_TURN % 1, lightness, LATER_SATURATION)
    return "#" + bytes(round(255 * each) for each in channels).hex().upper()


def text_colour(background: str) -> str:
    """Return black or white, whichever reads better on a colour such as ``"#0072B2"``."""
    linear = (np.frombuffer(bytes.fromhex(background[1:]), np.uint8) / 255) ** 2.2
    return "#000" if linear @ [0.2126, 0.7152, 0.0722] > DARK_TEXT_LUMINANCE else "#fff"


def given_name(material: Material) -> str:
    """Return a material's name, unless that is a stand-in such as "rare material 3".

    Beside the material's own number, a stand-in would repeat it or, worse, show another.
    """
    return "" if re.fullmatch(r"(endmember|rare material) \d+", material.name) else material.name


def shortened(name: str, max_length: int) -> str:
    """Return a name on one line, cut to so many characters."""
    line = " ".join(str(name).split())
    return line if len(line) <= max_length else f"{line[: max_length - 1]}…"


def area(n_pixels: int, n_in_scene: int) -> str:
    """Write a material's area in percent of the scene, or if it is small in pixels.

    Examples
    --------
    >>> area(310, 1000), area(31, 1000), area(3, 1000), area(1, 1000)
    ('31%', '3.1%', '3 pixels', '1 pixel')
    """
    fraction = n_pixels / max(n_in_scene, 1)
    if fraction < MIN_PERCENT_AREA:
        return "1 pixel" if n_pixels == 1 else f"{n_pixels:,} pixels"
    return f"{fraction:.0%}" if fraction >= 0.0995 else f"{fraction:.1%}"


def foremost(rows: Sequence[Material], limit: int) -> list[int]:
    """Return the numbers, in order, of at most `limit` materials to show.

    Those are the largest that have an endmember, and the strongest rare ones, which come first in
    an inventory. The rare ones get a third of the places, and any that the others leave.
    """
    numbered = list(enumerate(rows, start=1))
    rare = [number for number, each in numbered if each.kind == "rare"]
    others = [number for number, each in numbered if each.kind != "rare"]
    others.sort(key=lambda number: -rows[number - 1].n_pixels)
    others = others[: limit - min(len(rare), limit // 3)]
    return sorted(others + rare[: limit - len(others)])


def spaced(places: Floats, min_distance: float) -> list[int]:
    """Return which of the ``(n, 2)`` places get a mark: each one clear of those before it.

    Examples
    --------
    >>> spaced(np.array([[0, 0], [1, 0], [5, 0]]), min_distance=2)
    [0, 2]
    """
    kept: list[int] = []
    for index, place in enumerate(places):
        if (np.linalg.norm(places[kept] - place, axis=1) >= min_distance).all():
            kept.append(index)
    return kept
