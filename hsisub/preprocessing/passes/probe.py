"""A look at a few rows, to learn the bad bands and the fill before the one full pass.

In: a cube's selected pixels. Out: a `Probe`. It reads `N_STRIPS` strips of whole rows, spread from
the top of the image to its bottom, and learns from them:

1. `inspection` drops the empty and the constant bands, and learns the *fill*: the values and
   spectra that mean no data.
2. A water window is taken back if it holds signal that no other band has (`water`).
3. If the strips hold too little data, as across a narrow diagonal swath, one extra pass draws
   random pixels from the whole image.
4. The fault screen is fitted. If a few bands hold the faults of many pixels, those bands go.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import dask.array as da
import numpy as np

from hsisub._types import Flags, Floats, Integers
from hsisub.engine.blocks import take_bands
from hsisub.engine.threads import compute, is_local
from hsisub.preprocessing.bands import Bands, named_bands
from hsisub.preprocessing.faults.fill import Fill
from hsisub.preprocessing.faults.screen import FaultScreen
from hsisub.preprocessing.passes.inspection import Inspection, inspect, is_blank, screen_bands
from hsisub.preprocessing.passes.pixels import CubePixels, PixelSample
from hsisub.preprocessing.water import judge_window
from hsisub_readers.storage.lazy import source_of

#: Pixels that the probe aims for: enough to fit a few hundred bands.
PROBE_PIXELS = 6144
#: Strips over which they are spread: enough to meet the scene between its borders.
N_STRIPS = 8
#: Usable pixels below which the strips are taken to have missed the scene; chosen by judgement.
MIN_USABLE_PIXELS = 512


@dataclass(frozen=True, eq=False)
class Probe:
    """What the probe learnt.

    Attributes
    ----------
    bands, fill
        The bands worth reading, and the fill on them.
    pixels
        The ``(pixel, band)`` values of the usable pixels that it saw.
    usable_fraction
        An estimate of the fraction of the selected pixels that is usable.
    screen, is_good
        The fault screen, if one was asked for, and which of `pixels` pass it.
    warnings
        What to tell the user about the choice of bands.
    gaps
        A sentence on the missing values, if they leave many pixels incomplete.
    """

    bands: Bands
    fill: Fill
    pixels: Floats
    usable_fraction: float
    screen: FaultScreen | None
    is_good: Flags
    warnings: list[str]
    gaps: str | None


def probe_strips(array: da.Array) -> list[da.Array]:
    """Return evenly spaced strips of rows, the first and the last row included."""
    strips = _strips(array)
    if len(strips) == 1:
        return [array]
    # A slice alone may be a view, which would keep its whole chunk in memory.
    return [array[strip].map_blocks(np.copy, meta=array._meta) for strip in strips]


def _strips(array: da.Array) -> list[slice]:
    height, width = array.shape[:2]
    strip_height = math.ceil(PROBE_PIXELS / (N_STRIPS * width))
    if height <= 2 * strip_height * N_STRIPS:  # the strips would cover half of it anyway
        return [slice(height)]
    tops = np.linspace(0, height - strip_height, N_STRIPS).round().astype(int)
    return [slice(top, top + strip_height) for top in tops.tolist()]


def _read_strips(array: da.Array) -> list[np.ndarray]:
    """Compute `probe_strips`. An untiled file is read directly, which is quicker than dask."""
    source = source_of(array)
    # A tile of several rows would be decompressed again for each strip.
    if source is None or source.store.tile[0] > 1 or not is_local():
        return list(compute(*probe_strips(array)))
    return [source[strip] for strip in _strips(array)]


def probe_scene(pixels: CubePixels, bands: Bands, *, screen: bool = False) -> Probe:
    """Choose the bands, learn the fill and, with `screen`, fit the fault screen."""
    selection = pixels.selection
    strips = _read_strips(selection.crop(pixels.array))
    n_lines, width = sum(map(len, strips)), strips[0].shape[1]
    is_selected: Flags | slice = slice(None)
    if selection.mask is not None:
        is_selected = np.concatenate(_read_strips(selection.crop(selection.mask))).ravel()
    lines = np.repeat(np.arange(n_lines), width)[is_selected]

    def values_on(indices: Integers) -> Floats:
        return np.concatenate([take_bands(strip, indices) for strip in strips])[is_selected]

    seen = values_on(bands.used)
    found = inspect(seen, lines, bands, screen=screen)
    windows = bands.water_windows() if bands.is_provisional else []
    needed, warnings = _judge_water([(window, values_on(window)) for window in windows], found)
    if len(needed):
        bands = bands.restore(needed)
        seen = values_on(bands.used)
        found = inspect(seen, lines, bands, screen=screen)

    usable_fraction = len(found.usable) / (n_lines * width)
    if len(found.usable) < MIN_USABLE_PIXELS and n_lines * width < selection.size:
        found, usable_fraction = _look_everywhere(pixels, bands, seen, lines, screen=screen)
    fault_screen, is_good = None, np.ones(len(found.usable), bool)
    if screen and len(found.usable):
        found, fault_screen, is_good = screen_bands(found)
    return Probe(
        bands=replace(found.bands, is_provisional=False),
        fill=found.fill,
        pixels=found.usable,
        usable_fraction=usable_fraction,
        screen=fault_screen,
        is_good=is_good,
        warnings=warnings + found.warnings,
        gaps=found.gaps,
    )


def _judge_water(
    windows: list[tuple[Integers, Floats]], found: Inspection
) -> tuple[Integers, list[str]]:
    """Return the bands to take back and the warnings, given each window's bands and values."""
    bands, warnings = found.bands, []
    by_verdict: dict[str, list[int]] = {"absorbed": [], "sound": [], "needed": []}
    for window, values in windows:
        assert bands.wavelengths is not None
        distances = np.abs(bands.wavelengths[bands.used] - bands.wavelengths[window].mean())
        verdict = judge_window(values[found.is_usable], found.usable, distances)
        by_verdict[verdict] += window.tolist()
    needed, sound = (np.sort(np.array(by_verdict[key], int)) for key in ("needed", "sound"))
    if len(needed):
        warnings.append(
            f"Kept {named_bands(needed)}, where air absorbs over a long path: the signal there is "
            "sound, and shows what no other band does. To drop them, use drop_wavelengths."
        )
    if len(sound):
        warnings.append(
            f"The signal in {named_bands(sound)} looks sound, as on a laboratory bench. To keep "
            "the water absorption bands, use keep_flagged=True."
        )
    return needed, warnings


def _look_everywhere(
    pixels: CubePixels, bands: Bands, seen: Floats, lines: Integers, *, screen: bool
) -> tuple[Inspection, float]:
    """Add random pixels of the whole image to those `seen`; also return the usable fraction."""
    # The pass reads all of `bands.used`, so it needs the fill on those, with none dropped.
    draw = partial(_draw_not_blank, seed=pixels.seed, fill=Fill.learn(seen))
    drawn = replace(pixels, bands=bands.used, fill=None).reduce(
        draw, partial(PixelSample.merge, size=PROBE_PIXELS), "Looking for data"
    )
    order = np.argsort(drawn.indices)
    # Negative numbers keep these lines apart from the strips'.
    drawn_lines = -1 - drawn.indices[order] // pixels.selection.shape[1]
    more = np.concatenate([seen, drawn.values[order]])
    found = inspect(more, np.concatenate([lines, drawn_lines]), bands, screen=screen)
    # Each pixel has a random key, uniform in [0, 1), and the sample holds the smallest in order.
    # So its last key is about the fraction of the non-blank pixels that were drawn.
    drawn_fraction = drawn.keys[-1] if len(drawn.keys) == PROBE_PIXELS else 1
    return found, len(found.usable) / drawn_fraction / pixels.selection.size


def _draw_not_blank(indices: Integers, values: Floats, *, seed: int, fill: Fill) -> PixelSample:
    keep = ~is_blank(values, fill)
    return PixelSample.of(indices[keep], values[keep], seed=seed, size=PROBE_PIXELS)
