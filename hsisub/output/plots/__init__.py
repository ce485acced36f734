"""The plots of a result, reached as ``result.plot``."""

from __future__ import annotations

from hsisub.maps.binding import BoundCube
from hsisub.model import Model
from hsisub.output.plots.counts import CountPlots
from hsisub.output.plots.images import ImagePlots
from hsisub.output.plots.materials import MaterialPlots
from hsisub.output.plots.spectra import SpectralPlots


class Plots(SpectralPlots, CountPlots, ImagePlots, MaterialPlots):
    """Each method draws on `ax`, or on a new figure, and returns the axes.

    Parameters
    ----------
    model : Analysis
        The fitted numbers, which ``result.plot`` passes.
    bound : object, optional
        The cube that it is bound to.
    """

    def __init__(self, model: Model, bound: BoundCube | None = None) -> None:
        self._model, self._bound = model, bound
