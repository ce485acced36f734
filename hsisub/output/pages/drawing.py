"""A `Chart` as the coordinates that the template's ``chart`` macro draws.

Lines are SVG paths in a square that stretches to any width. Ticks and bars are HTML, placed in
percent, so that their text keeps its size. A *probability bar* stands at a possible count of
materials, and is as high as that count is probable. The layout's constants were chosen by
judgement.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hsisub._types import Floats, Integers
from hsisub.output.charts.chart import BAR_HALF_WIDTH, Chart, Series, percent

#: The most ticks on an axis, so that their labels fit a phone. An axis of counts, whose labels
#: are short, may have twice that.
MAX_TICKS = 7
#: Room beyond each end of the data, as a fraction of their span.
MARGIN = 0.04
#: Room above the data for the labels of the probability bars, as a fraction of their span.
LABEL_ROOM = 0.14
#: The side of the SVG square, as in the templates' ``viewBox``. Coordinates are integers in it.
VIEW_BOX = 1000
#: Values are taken as constant if their span <= 1e-9 x |maximum|, which is only rounding.
CONSTANT_TOLERANCE = 1e-9
#: A line of more points is drawn by the extremes of runs of them, which looks the same.
MAX_LINE_POINTS = 500


def drawn(chart: Chart, *, max_ticks: int = MAX_TICKS) -> dict[str, Any]:
    """Return the chart with its series' paths, its ticks and its probability bars."""
    xs = np.concatenate([series.x[np.isfinite(series.y)] for series in chart.series])
    xs = np.append(xs, list(chart.probabilities))
    if chart.integer_x:
        xs = np.append(xs - BAR_HALF_WIDTH, xs + BAR_HALF_WIDTH)
    ys = np.concatenate([series.y for series in chart.series])
    x = _Axis.around(xs, is_log=chart.log_x)
    y = _Axis.around(ys, is_log=chart.log_y, above=LABEL_ROOM if chart.probabilities else MARGIN)
    return {
        "chart": chart,
        "paths": [(series, _path(series, x, y)) for series in chart.series if len(series.x)],
        "x_fraction": x.fraction,
        "x_ticks": x.ticks(max_ticks, integers=chart.integer_x),
        "y_ticks": y.ticks(max_ticks),
        "bars": [
            {
                "left": round(100 * x.fraction(count - BAR_HALF_WIDTH), 2),
                "width": round(100 * 2 * BAR_HALF_WIDTH / (x.high - x.low), 2),
                "height": round(100 * (1 - LABEL_ROOM) * probability, 1),
                "label": percent(probability),
            }
            for count, probability in chart.probabilities.items()
        ],
    }


@dataclass(frozen=True)
class _Axis:
    """An axis from `low` to `high`, which are base-10 logarithms if `is_log`."""

    low: float
    high: float
    is_log: bool

    @classmethod
    def around(cls, values: Floats, *, is_log: bool, above: float = MARGIN) -> _Axis:
        """Span the finite values, plus the fractions `MARGIN` below and `above` above."""
        values = np.log10(values[values > 0]) if is_log else values
        values = values[np.isfinite(values)]
        low, high = (float(values.min()), float(values.max())) if len(values) else (0, 1)
        if high - low <= CONSTANT_TOLERANCE * abs(high):  # widen by half the value, or by 0.5 at 0
            low, high = low - (abs(low) or 1) / 2, high + (abs(high) or 1) / 2
        return cls(low - MARGIN * (high - low), high + above * (high - low), is_log)

    def fraction(self, values: Any) -> Any:
        """Return where values lie, from 0 at the axis's low end to 1 at its high end."""
        with np.errstate(divide="ignore", invalid="ignore"):
            scaled = np.log10(values) if self.is_log else values
            return (scaled - self.low) / (self.high - self.low)

    def ticks(self, max_ticks: int, *, integers: bool = False) -> list[tuple[float, str]]:
        """Return each tick's place in percent, and its label."""
        spans_decades = self.is_log and self.high - self.low > 1
        values = (
            self._decade_ticks()
            if spans_decades
            else self._even_ticks(max_ticks, integers=integers)
        )
        places = ((round(100 * self.fraction(value), 2), value) for value in values)
        return [(place, _label(value)) for place, value in places if 0 <= place <= 100]

    def _decade_ticks(self) -> list[float]:
        """Return powers of 10, with their doubles and quintuples if there is room."""
        n_decades = self.high - self.low
        powers = range(math.floor(self.low), math.ceil(self.high), math.ceil(n_decades / MAX_TICKS))
        factors = (1, 2, 5) if 3 * n_decades < MAX_TICKS else (1,)
        return [factor * 10.0**power for power in powers for factor in factors]

    def _even_ticks(self, max_ticks: int, *, integers: bool) -> list[float]:
        """Return the multiples of the smallest step of 1, 2 or 5 x 10^n that fits `max_ticks`."""
        low, high = (10**self.low, 10**self.high) if self.is_log else (self.low, self.high)
        if integers:
            min_step = max((high - low) / (2 * max_ticks), 1)
        else:
            min_step = (high - low) / (max_ticks - 1)
        unit = 10.0 ** math.floor(math.log10(min_step))
        step = next(unit * factor for factor in (1, 2, 5, 10) if unit * factor >= min_step)
        return [step * n for n in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _label(value: float) -> str:
    """Write a tick in a few characters.

    Examples
    --------
    >>> [_label(value) for value in (2500, 0.02, 1e6, 2e-5)]
    ['2500', '0.02', '1e6', '2e-5']
    """
    digits, power = f"{value:e}".split("e")
    return f"{value:g}" if -4 < int(power) < 5 else f"{float(digits):g}e{int(power)}"


def _path(series: Series, x: _Axis, y: _Axis) -> dict[str, str]:
    """Return the SVG paths of a series' line and of its dots.

    The style "level" is a horizontal rule, "line" has no dots, "joined" has both, and "dots" and
    "rings" have no line. ``M x y`` moves, ``L x y`` draws to a point, and ``h0`` is a stroke of no
    length, which a round cap shows as a dot.
    """
    lefts = VIEW_BOX * x.fraction(series.x)
    tops = VIEW_BOX * (1 - y.fraction(series.y))
    if series.style == "level":
        return {"line": f"M0 {tops[0]:.0f}H{VIEW_BOX}", "dots": ""}
    is_finite = np.isfinite(lefts + tops)
    shown: Integers = np.flatnonzero(is_finite)
    if series.style == "line" and len(shown) > MAX_LINE_POINTS:
        shown = _extremes(shown, tops)
    points = [f"{left:.0f} {top:.0f}" for left, top in np.transpose([lefts, tops])[shown].tolist()]
    n_missing_before = np.cumsum(~is_finite)[shown]
    follows_gap = (np.diff(n_missing_before, prepend=-1) > 0).tolist()  # true of the first too
    line = (
        f"M{point}h0" if starts else f"L{point}"
        for point, starts in zip(points, follows_gap, strict=True)
    )
    return {
        "line": "".join(line) if series.style in ("line", "joined") else "",
        "dots": "".join(f"M{point}h0" for point in points) if series.style != "line" else "",
    }


def _extremes(indices: Integers, values: Floats) -> Integers:
    """Return those of the `indices` that have the lowest or highest value of a run of them."""
    length = math.ceil(2 * len(indices) / MAX_LINE_POINTS)
    runs = np.pad(indices, (0, -len(indices) % length), mode="edge").reshape(-1, length)
    ends = np.column_stack([values[runs].argmin(axis=1), values[runs].argmax(axis=1)])
    return np.unique(np.take_along_axis(runs, ends, axis=1))
