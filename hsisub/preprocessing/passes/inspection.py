"""Dropping the bad bands of a sample of pixels, and learning the fill on the others.

In: the ``(pixel, band)`` values that the probe has read. Out: an `Inspection`. Bands go first: a
band that is fill everywhere would otherwise leave no complete pixel. By our own rule these go:

1. bands that are missing in over half of the pixels;
2. a few more, if their missing values would cost many pixels (`costly_bands`);
3. constant bands and, when screening, those that are clipped in over half of the pixels;
4. in `screen_bands`, a few more if their faults would cost many pixels.

Steps 2 and 4 give up bands that could be used, and so need the bands to be provisional.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hsisub._types import Flags, Floats, Integers
from hsisub.preprocessing.bands import Bands, named_bands
from hsisub.preprocessing.faults.clipping import mostly_clipped
from hsisub.preprocessing.faults.costly_bands import Trade, common_flags, costly_bands
from hsisub.preprocessing.faults.fill import Fill, first_copies, rows_of
from hsisub.preprocessing.faults.screen import FaultScreen

#: Missing values get a sentence of their own if they cost this fraction of the pixels with data.
MIN_INCOMPLETE_FRACTION = 0.2


@dataclass(frozen=True, eq=False)
class Inspection:
    """What a sample shows.

    Attributes
    ----------
    bands, fill
        The bands that remain, and the fill on them.
    is_usable
        Which of the sample's pixels hold data in all those bands.
    usable, lines
        The ``(pixel, band)`` values of those pixels, and the line of each.
    warnings, gaps
        As in `Probe`.
    """

    bands: Bands
    fill: Fill
    is_usable: Flags
    usable: Floats
    lines: Integers
    warnings: list[str]
    gaps: str | None


def inspect(seen: Floats, lines: Integers, bands: Bands, *, screen: bool) -> Inspection:
    """Take steps 1 to 3 on ``(pixel, band)`` values in these `lines`, but never drop all bands."""

    def without(bad: Flags, reason: str) -> tuple[Bands, Floats]:
        if not bad.any() or bad.all():
            return bands, seen
        return bands.drop(bands.used[bad], reason), seen[:, ~bad]

    warnings, gaps = [], None
    fill = Fill.learn(seen)
    is_usable = fill.usable(seen)
    if not is_usable.all():
        rows = np.flatnonzero(~is_blank(seen, fill))
        missing = fill.missing(seen[rows])
        bands, seen = without(2 * missing.sum(axis=0) > len(missing), "no data")
        if missing.any():
            # A border that lacks one band is not worth that band, so each spectrum counts once.
            missing = fill.missing(seen[rows])
            firsts = first_copies(np.where(missing, 0, seen[rows]))
            missing = missing[firsts]
            trade = costly_bands(missing, lines[rows[firsts]])
            if bands.is_provisional and trade.bands.any():
                warnings.append(_describe_trade(bands, trade))
                bands, seen = without(trade.bands, "missing in many pixels")
                missing = missing[:, ~trade.bands]
            gaps = _describe_gaps(missing)
        fill = Fill.learn(seen)
        is_usable = fill.usable(seen)
    usable = rows_of(seen, is_usable)
    if len(usable) > 2:
        before = bands
        constant = np.ptp(usable, axis=0) == 0
        bands, seen = without(constant, "constant")
        if screen and not constant.all():
            bands, seen = without(mostly_clipped(usable)[~constant], "clipped in most pixels")
        if bands is not before:
            fill = Fill.learn(seen)
            is_usable = fill.usable(seen)
            usable = rows_of(seen, is_usable)
    return Inspection(bands, fill, is_usable, usable, lines[is_usable], warnings, gaps)


def screen_bands(found: Inspection) -> tuple[Inspection, FaultScreen, Flags]:
    """Take step 4. Also return the fault screen on the bands left, and the pixels that pass it."""
    screen = FaultScreen.learn(found.usable)
    faults = screen.classify(found.usable)
    if found.bands.is_provisional:
        is_faulty = common_flags(found.usable, screen.predictor.gain if screen.predictor else 0)
        is_faulty[faults.kinds > 0] |= faults.faulty_bands
        trade = costly_bands(is_faulty, found.lines)
        if trade.bands.any():
            bands = found.bands
            found = replace(
                found,
                bands=bands.drop(bands.used[trade.bands], "clipped or faulty in many pixels"),
                fill=found.fill.select(~trade.bands),
                usable=found.usable[:, ~trade.bands],
                warnings=[*found.warnings, _describe_trade(bands, trade)],
            )
            screen = FaultScreen.learn(found.usable)
            faults = screen.classify(found.usable)
    return found, screen, faults.kinds == 0


def is_blank(pixels: Floats, fill: Fill) -> Flags:
    """Flag the pixels that equal a fill spectrum, or whose known values are all the same."""
    values = np.where(fill.missing(pixels), np.nan, pixels)
    blank = ~(np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1))
    for spectrum in fill.spectra:
        blank |= (pixels == spectrum).all(axis=1)
    return blank


def _describe_trade(bands: Bands, trade: Trade) -> str:
    return (
        f"Dropping {named_bands(bands.used[trade.bands])} saves about {trade.saved_fraction:.0%} "
        "of the pixels. To keep every usable band instead, use keep_flagged=True."
    )


def _describe_gaps(missing: Flags) -> str | None:
    """Describe the ``(pixel, band)`` gaps in pixels that hold some data, if they cost many."""
    if not missing.any() or missing.any(axis=1).mean() < MIN_INCOMPLETE_FRACTION:
        return None
    return (
        f"About {100 * missing.mean():.2g} % of the values are missing, in "
        f"{missing.any(axis=0).sum()} of {missing.shape[1]} bands, and a pixel needs every band. "
        "Drop the bands with the most gaps, or fill the gaps first, as with "
        'cube.interpolate_na("band", fill_value="extrapolate").'
    )
