"""An image on Matplotlib's axes: thinned if it is large, and on its side if it is a long line.

An "aspect" here is height / width as shown. Sizes were chosen by judgement.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from hsisub._types import Floats
from hsisub.engine.threads import compute
from hsisub.output.charts.chart import COLOURS

#: Larger images are thinned to about 300,000 pixels, which is as much as a figure shows.
MAX_PIXELS = 300_000
#: An image with aspect < 1/8 is stretched in height to 1/8, so that it can be seen.
MIN_ASPECT = 1 / 8
#: Images with aspect < 0.5 fill the figure's width, two to a row; others stand three to a row.
WIDE_ASPECT = 0.5
#: Images with aspect < 0.2 stand one to a row.
VERY_WIDE_ASPECT = 0.2
#: The width of a figure with a full row of images, in inches.
FULL_WIDTH = 9.6
#: The width of a panel in a row of three, in inches.
PANEL_WIDTH = 3.2
#: The fraction of a panel's width that its image takes; the rest is for the y labels.
IMAGE_FRACTION = 0.88
#: Inches above each row for its titles.
TITLE_HEIGHT = 0.4
#: Inches below the last row for the x labels.
LABEL_HEIGHT = 0.6
#: Width and height of a figure with one image that is not wide, in inches.
SINGLE_SIZE = (5.2, 4.6)
#: Orange, for the circles around pixels. It is drawn over a wider black line, to show on any image.
CIRCLE_COLOUR = COLOURS[4]


@dataclass(frozen=True, eq=False)
class ThinnedImage:
    """A ``(y, x, layer)`` image at every `step`-th row and column."""

    values: Floats
    step: int

    @classmethod
    def of(cls, image: xr.DataArray, *, keep_peaks: bool = False) -> ThinnedImage:
        """Compute a lazy image. With `keep_peaks` each pixel is the maximum of its block."""
        if image.ndim != 3:
            raise ValueError(
                "This plot needs an image, not a list of pixels. Pass a (y, x, band) cube."
            )
        step = math.ceil(math.sqrt(image.shape[0] * image.shape[1] / MAX_PIXELS))
        if keep_peaks and step > 1:
            image = image.fillna(0).coarsen(y=step, x=step, boundary="pad").reduce(np.nanmax)
            return cls(compute(image.data)[0], step)
        # A slice alone would be a view, which keeps each whole chunk alive.
        return cls(compute(image.data[::step, ::step].map_blocks(np.copy))[0], step)

    @property
    def aspect(self) -> float:
        """Height over width, as shown."""
        n_rows, n_columns = self.values.shape[:2]
        return max(n_columns / n_rows if self.is_turned else n_rows / n_columns, MIN_ASPECT)

    @property
    def is_turned(self) -> bool:
        """Whether the image is transposed, as it is if over twice as tall as wide."""
        return self.values.shape[0] > 2 * self.values.shape[1]

    @property
    def figure_size(self) -> tuple[float, float]:
        """Inches of a figure for this image alone."""
        return _grid_for(1, self.aspect).size if self.aspect < WIDE_ASPECT else SINGLE_SIZE

    def show(self, ax: Axes, values: Floats, **style: Any) -> Any:
        """Draw `values` of this image's size, with ticks in the full image's rows and columns."""
        labels = ["Column", "Row"]
        if self.is_turned:
            values, labels = values.swapaxes(0, 1), labels[::-1]
        bottom, right = (size * self.step - 0.5 for size in values.shape[:2])
        ax.set(xlabel=labels[0], ylabel=labels[1])
        ax.yaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
        style["aspect"] = self.aspect * values.shape[1] / values.shape[0]  # that of one pixel
        return ax.imshow(values, extent=(-0.5, right, bottom, -0.5), **style)


def on_axes(ax: Axes, places: Floats) -> Floats:
    """Return the (x, y) on a shown image of ``(n, 2)`` rows and columns."""
    is_turned = ax.get_xlabel() == "Row"
    return places if is_turned else places[:, ::-1]


def circle(ax: Axes, places: Floats) -> Floats:
    """Circle ``(n, 2)`` rows and columns on a shown image, and return their (x, y) on the axes."""
    spots = on_axes(ax, places)
    for colour, width in (("black", 3.2), (CIRCLE_COLOUR, 1.4)):
        ax.scatter(
            spots[:, 0], spots[:, 1], s=90, facecolors="none", edgecolors=colour, linewidths=width
        )
    return spots


def new_grid(count: int, aspect: float) -> Any:
    """Return the ``(row, column)`` array of axes of a new figure for `count` images."""
    from matplotlib import pyplot

    grid = _grid_for(count, aspect)
    return pyplot.subplots(
        grid.n_rows, grid.n_columns, figsize=grid.size, layout="constrained", squeeze=False
    )[1]


class _Grid(NamedTuple):
    n_rows: int
    n_columns: int
    #: The figure's width and height in inches.
    size: tuple[float, float]


def _grid_for(count: int, aspect: float) -> _Grid:
    if aspect < WIDE_ASPECT:
        n_columns = min(1 if aspect < VERY_WIDE_ASPECT else 2, count)
        width = FULL_WIDTH
    else:
        n_columns = min(3, count)
        width = PANEL_WIDTH * n_columns
    n_rows = math.ceil(count / n_columns)
    row_height = IMAGE_FRACTION * width / n_columns * aspect + TITLE_HEIGHT
    return _Grid(n_rows, n_columns, size=(width, n_rows * row_height + LABEL_HEIGHT))
