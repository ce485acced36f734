"""What the plots have in common: axes, legends and line styles. Sizes were chosen by judgement."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter
from matplotlib.transforms import Affine2D, blended_transform_factory

from hsisub._types import Floats
from hsisub.model import Model
from hsisub.output.charts.chart import BAR_HALF_WIDTH, COLOURS, Chart, percent
from hsisub.output.charts.spectra import band_axis, with_gaps

#: A chart with more than 24 named lines gets no legend, which would leave no room for them.
MAX_LEGEND_ENTRIES = 24
#: Characters of a legend's small font that fit in an inch.
CHARACTERS_PER_INCH = 17
#: The width of a legend entry's line sample and padding, in characters.
HANDLE_CHARACTERS = 7
#: The height of a legend's row, in inches.
LEGEND_ROW_INCHES = 0.18
#: The largest fraction of a chart's height that is cleared for its legend.
MAX_LEGEND_FRACTION = 0.5
#: The fraction of a chart's height that a probability of 1 takes; its label stands above.
BAR_HEIGHT = 0.9
#: A logarithmic y axis of under 3 decades gets ticks at 1, 2 and 5, not only at powers of 10.
FINE_TICK_DECADES = 3
#: Matplotlib's arguments for each `Series.style` but "level", which is a horizontal rule.
_STYLES: dict[str, dict[str, Any]] = {
    "line": {"linewidth": 1.2},
    "joined": {"marker": "o", "markersize": 4},
    "dots": {"marker": ".", "markersize": 5, "linestyle": "none"},
    "rings": {"marker": "o", "markersize": 11, "linestyle": "none", "fillstyle": "none"},
}
#: Each time the colours run out, lines take the next of these.
_DASHES = ("-", "--", ":", "-.")


def axes(
    ax: Axes | None, *, size: tuple[float, float] = (6.4, 3.8), layout: str = "constrained"
) -> Axes:
    """Return `ax`, or the axes of a new pyplot figure of `size` inches.

    An image with a legend beside it needs the `layout` "compressed", or the legend is cut off.
    """
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size, layout=layout)[1]
    return ax


def line_style(number: int) -> dict[str, Any]:
    """Return the colour and dashes of the `number`-th line."""
    cycle, colour = divmod(number, len(COLOURS))
    return {"color": COLOURS[colour], "linestyle": _DASHES[cycle % len(_DASHES)]}


def finish(ax: Axes, x: str, y: str, *, integer_x: bool = False) -> Axes:
    """Label a chart's axes, and add a legend if anything is named."""
    ax.set(xlabel=x, ylabel=y)
    ax.spines[["top", "right"]].set_visible(False)
    if integer_x:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    names = ax.get_legend_handles_labels()[1]
    if 0 < len(names) <= MAX_LEGEND_ENTRIES:
        _add_legend(ax, names)
    return ax


def _add_legend(ax: Axes, names: list[str]) -> None:
    """Put a legend across the top of the axes, in as many columns as fit."""
    width, height = (pixels / ax.figure.dpi for pixels in ax.bbox.size)  # inches
    entry_characters = max(map(len, names)) + HANDLE_CHARACTERS
    n_columns = max(int(CHARACTERS_PER_INCH * width // entry_characters), 1)
    style: dict[str, Any] = {"fontsize": "small", "frameon": False, "borderaxespad": 0}
    ax.legend(loc="upper left", ncols=n_columns, columnspacing=1, **style)
    n_rows = math.ceil(len(names) / n_columns) + 0.5  # half a row of padding
    _clear_top(ax, min(LEGEND_ROW_INCHES * n_rows / height, MAX_LEGEND_FRACTION))


def _clear_top(ax: Axes, fraction: float) -> None:
    """Keep everything below the top `fraction` of the axes, so that no line crosses the legend."""
    scale, (low, high) = ax.yaxis.get_transform(), ax.get_ylim()
    bottom, top = scale.transform([low, high])
    ax.set_ylim(low, scale.inverted().transform([bottom + (top - bottom) / (1 - fraction)])[0])
    # Vertical lines and bars ignore the y limits, so they are shortened instead.
    full_height = ax.get_xaxis_transform()
    lowered = blended_transform_factory(ax.transData, Affine2D().scale(1 - fraction) + ax.transAxes)
    for mark in (*ax.lines, *ax.patches, *ax.texts):
        if Artist.get_transform(mark) is full_height:
            mark.set_transform(lowered)


def draw_chart(ax: Axes, chart: Chart) -> Axes:
    """Draw a chart's series and bars, for `finish` to label.

    A bar stands at a possible count of materials, and is as high as that count is probable.
    """
    ax.set(xscale="log" if chart.log_x else "linear", yscale="log" if chart.log_y else "linear")
    for series in chart.series:
        if series.style == "level":
            ax.axhline(series.y[0], color=series.colour, linewidth=1, label=series.name)
        elif len(series.x):
            style = _STYLES[series.style]
            ax.plot(series.x, series.y, color=series.colour, label=series.name, **style)
    for number, (count, probability) in enumerate(chart.probabilities.items()):
        name = "Probability" if number == 0 else None  # one legend entry for all the bars
        left, right, top = count - BAR_HALF_WIDTH, count + BAR_HALF_WIDTH, BAR_HEIGHT * probability
        ax.axvspan(left, right, 0, top, color=COLOURS[4], alpha=0.3, lw=0, label=name)
        place = ax.get_xaxis_transform()
        ax.text(
            count, 0.99, percent(probability), transform=place, ha="center", va="top", size="small"
        )
    ax.margins(y=0.12)
    if chart.log_x:
        ax.xaxis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_formatter=NullFormatter())
    if chart.log_y and np.ptp(np.log10(ax.get_ylim())) < FINE_TICK_DECADES:
        ax.yaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
        ax.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    return ax


def draw_spectrum(ax: Axes, model: Model, values: Floats, **style: Any) -> str:
    """Draw values on the bands used, with gaps for the others; return the axis label."""
    ax.plot(*with_gaps(model, values), **{"linewidth": 1.2, "color": COLOURS[0], **style})
    return band_axis(model)[1]
