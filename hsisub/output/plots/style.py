"""What the plots share: colours, new axes, and the spectral axis."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from hsisub._types import Floats

if TYPE_CHECKING:
    from hsisub.result import Analysis

#: Okabe and Ito's colours, which stay distinct with every common kind of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#6B6B6B"
#: A step of this many usual band spacings is a gap in the spectrum.
GAP = 5
#: Entries in a column of a legend; more than two columns would hide the chart.
LEGEND_ROWS = 9
_DASHES = ("-", "--", ":", "-.")


def axes(ax: Axes | None, *, size: tuple[float, float] = (6.4, 3.8)) -> Axes:
    """Return `ax`, or the axes of a new pyplot figure."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    return ax


def pen(number: int) -> dict[str, Any]:
    """Return the colour and dashes of the `number`-th line."""
    turn, colour = divmod(number, len(COLOURS))
    return {"color": COLOURS[colour], "linestyle": _DASHES[turn % len(_DASHES)]}


def finish(ax: Axes, x: str, y: str, *, counts: bool = False) -> Axes:
    """Label a chart, with a legend if anything is named; `counts` keeps the x ticks whole."""
    ax.set(xlabel=x, ylabel=y)
    ax.spines[["top", "right"]].set_visible(False)
    if counts:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    if 0 < (count := len(ax.get_legend_handles_labels()[1])) <= 2 * LEGEND_ROWS:
        ax.legend(
            fontsize="small", framealpha=0.8, edgecolor="none", ncols=1 + (count > LEGEND_ROWS)
        )
    return ax


def band_axis(result: Analysis) -> tuple[Floats, str]:
    """Return where each of the cube's bands stands on the spectral axis, and its label."""
    if result.bands.wavelengths is None:
        return np.arange(1.0, result.bands.total + 1), "Band number"
    return result.bands.wavelengths, "Wavelength (nm)"


def draw_spectrum(ax: Axes, result: Analysis, values: Floats, **style: Any) -> str:
    """Draw values on the bands used, with gaps for the others; return the axis label."""
    positions, label = band_axis(result)
    everything = np.full(len(positions), np.nan)
    everything[result.bands.used] = values
    steps = np.diff(positions)
    # Overlapping detectors step back, and bands may have been cut from the file itself.
    typical = np.nanmedian(steps)
    breaks = np.flatnonzero((steps * typical < 0) | (np.abs(steps) > GAP * abs(typical))) + 1
    line = (np.insert(each, breaks, np.nan) for each in (positions, everything))
    ax.plot(*line, **{"linewidth": 1.2, "color": COLOURS[0], **style})
    return label
