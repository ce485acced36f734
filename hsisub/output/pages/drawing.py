"""A chart's geometry for the template: paths on a square of 1,000, and ticks in percent.

The lines are SVG that stretches to any width, and the text is HTML that keeps its size.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hsisub._types import Floats
from hsisub.output.charts.chart import Chart, Series, percent

#: Ticks on an axis at most, so that their labels fit a phone.
MOST_TICKS = 7
#: Room beyond the data as a share of an axis, and the room above them for the bars' labels.
MARGIN, LABEL_ROOM = 0.04, 0.14
_SIDE = 1000


def drawn(chart: Chart) -> dict[str, Any]:
    """Return what the ``chart`` macro draws."""
    xs = np.concatenate([each.x[np.isfinite(each.y)] for each in chart.series])
    xs = np.append(xs, list(chart.probabilities))
    xs = np.append(xs - 0.4, xs + 0.4) if chart.whole_x else xs
    ys = np.concatenate([each.y for each in chart.series])
    x = _Axis.around(xs, is_log=chart.log_x)
    y = _Axis.around(ys, is_log=chart.log_y, above=LABEL_ROOM if chart.probabilities else MARGIN)
    return {
        "chart": chart,
        "paths": [(each, _path(each, x, y)) for each in chart.series if len(each.x)],
        "x_ticks": x.ticks(is_whole=chart.whole_x),
        "y_ticks": y.ticks(),
        "bars": [
            {
                "left": round(100 * x.share(count - 0.4), 2),
                "width": round(80 / (x.high - x.low), 2),
                "height": round(100 * (1 - LABEL_ROOM) * chance, 1),
                "label": percent(chance),
            }
            for count, chance in chart.probabilities.items()
        ],
    }


@dataclass(frozen=True)
class _Axis:
    """The limits are logarithms if `is_log`."""

    low: float
    high: float
    is_log: bool

    @classmethod
    def around(cls, values: Floats, *, is_log: bool, above: float = MARGIN) -> _Axis:
        values = np.log10(values[values > 0]) if is_log else values
        values = values[np.isfinite(values)]
        low, high = (float(values.min()), float(values.max())) if len(values) else (0, 1)
        if high - low <= 1e-9 * abs(high):
            low, high = low - (abs(low) or 1) / 2, high + (abs(high) or 1) / 2
        return cls(low - MARGIN * (high - low), high + above * (high - low), is_log)

    def share(self, values: Any) -> Any:
        with np.errstate(divide="ignore", invalid="ignore"):
            return ((np.log10(values) if self.is_log else values) - self.low) / (
                self.high - self.low
            )

    def ticks(self, *, is_whole: bool = False) -> list[tuple[float, str]]:
        span = self.high - self.low
        if self.is_log and span > 1:
            powers = range(math.floor(self.low), math.ceil(self.high), math.ceil(span / MOST_TICKS))
            factors = (1, 2, 5) if 3 * span < MOST_TICKS else (1,)
            values = [factor * 10.0**power for power in powers for factor in factors]
        else:
            low, high = (10**end if self.is_log else end for end in (self.low, self.high))
            least = max((high - low) / (2 * MOST_TICKS), 1) if is_whole else (high - low) / 6
            unit = 10.0 ** math.floor(math.log10(least))
            step = next(unit * factor for factor in (1, 2, 5, 10) if unit * factor >= least)
            values = [step * n for n in range(math.ceil(low / step), math.floor(high / step) + 1)]
        places = ((round(100 * self.share(value), 2), value) for value in values)
        return [(place, _label(value)) for place, value in places if 0 <= place <= 100]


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
    """Return the path of a series' line and that of its dots, which are strokes of no length."""
    lefts, tops = _SIDE * x.share(series.x), _SIDE * (1 - y.share(series.y))
    if series.style == "level":
        return {"line": f"M0 {tops[0]:.0f}H{_SIDE}", "dots": ""}
    shown = np.flatnonzero(np.isfinite(lefts + tops))
    points = [f"{a:.0f} {b:.0f}" for a, b in np.transpose([lefts, tops])[shown].tolist()]
    starts = (np.diff(shown, prepend=-2) > 1).tolist()
    line = (f"M{it}h0" if start else f"L{it}" for it, start in zip(points, starts, strict=True))
    return {
        "line": "".join(line) if series.style in ("line", "joined") else "",
        "dots": "".join(f"M{point}h0" for point in points) if series.style != "line" else "",
    }
