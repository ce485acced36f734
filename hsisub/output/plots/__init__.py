"""The plots of a result, reached as ``result.plot``."""

from __future__ import annotations

from typing import TYPE_CHECKING

from hsisub.output.plots.counts import CountPlots
from hsisub.output.plots.images import ImagePlots
from hsisub.output.plots.spectra import SpectralPlots

if TYPE_CHECKING:
    from hsisub.result import Analysis


class Plots(SpectralPlots, CountPlots, ImagePlots):
    """Each method draws on `ax`, or on a new figure, and returns the axes.

    Parameters
    ----------
    result : Analysis
        The result to draw, which ``result.plot`` passes.
    """

    def __init__(self, result: Analysis) -> None:
        self._result = result
