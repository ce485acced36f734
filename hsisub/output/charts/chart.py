"""The description of a chart, and its colours.

A *count* is a number of endmembers. Its probability comes from `hsisub.materials.count`.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from hsisub._types import Floats

#: Okabe and Ito's colours, which stay distinct with every common kind of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
#: For reference lines, and for what was left out.
GREY = "#6B6B6B"
#: A probability bar spans its count ± 0.4, which leaves a gap between neighbours.
BAR_HALF_WIDTH = 0.4


@dataclass(frozen=True, eq=False)
class Series:
    """Points, with a gap at each NaN.

    The `style` is a plain ``"line"``, dots ``"joined"`` by a line, ``"dots"`` alone, ``"rings"``
    that highlight another series' dots, or a ``"level"``: one `y` across the whole chart.
    """

    name: str
    x: Floats
    y: Floats
    colour: str = COLOURS[0]
    style: Literal["line", "joined", "dots", "rings", "level"] = "line"

    @classmethod
    def level(cls, name: str, value: float, colour: str = GREY) -> Series:
        """Return a horizontal line."""
        return cls(name, np.array([np.nan]), np.array([value]), colour, "level")


@dataclass(frozen=True, eq=False)
class Chart:
    """Series on two axes. Behind them stands a bar for each count that has a probability."""

    x_label: str
    y_label: str
    series: list[Series]
    log_x: bool = False
    log_y: bool = False
    #: Whether x is a count, and so has ticks only at integers.
    integer_x: bool = False
    probabilities: dict[int, float] = field(default_factory=dict)


def percent(probability: float) -> str:
    """Write a probability, never as 0% or 100%: it is not estimated that exactly.

    Examples
    --------
    >>> percent(0.9999), percent(0.25), percent(1e-4)
    ('99%', '25%', '<1%')
    """
    return "<1%" if probability < 0.005 else f"{min(probability, 0.99):.0%}"
