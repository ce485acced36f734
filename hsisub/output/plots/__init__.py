"""The plots of a result, reached as ``result.plot``."""

from hsisub.evaluation.checks import CheckedModel
from hsisub.output.plots.counts import CountPlots
from hsisub.output.plots.images import ImagePlots
from hsisub.output.plots.spectra import SpectralPlots


class Plots(SpectralPlots, CountPlots, ImagePlots):
    """Each method draws on `ax`, or on a new figure, and returns the axes."""

    def __init__(self, model: CheckedModel) -> None:
        self._model = model
