"""The report's pictures, each with what to look for in it."""

from __future__ import annotations

import base64
import io
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import xarray as xr
from matplotlib.figure import Figure

from hsisub.evaluation.bases import bnp_estimate
from hsisub.evaluation.binding import cube_for
from hsisub.output.plots import Plots
from hsisub.output.plots.images import grid_layout, picture_aspect
from hsisub.preprocessing.passes.pixelwise import is_pixel_list

if TYPE_CHECKING:
    from hsisub.result import Analysis

#: Matplotlib's text layout is not safe on several threads, such as those of one dask worker.
_DRAWING = threading.Lock()


@dataclass(frozen=True)
class Picture:
    """A PNG in base64, with its title and caption."""

    title: str
    caption: str
    png: str
    wide: bool


def pictures(result: Analysis, endmembers: xr.DataArray) -> Iterator[Picture]:
    """Draw what this result has to show, the evidence for the answer first."""
    plot, cube = Plots(result), cube_for(result)[0]
    is_image = not is_pixel_list(cube) and min(cube.shape[:2]) > 1
    aspect = picture_aspect(*cube.shape[:2])
    size = (9.6, 8.6 * aspect + 1.1) if aspect < 0.5 else (5.6, 3.6)
    if is_image:
        caption, draw = "Three bands as red, green and blue.", plot.quicklook
        if result.rare_pixels:
            caption += " Circled pixels hold what the subspace lacks."
            draw = plot.rare_pixels
        yield _draw("The scene", caption, draw, size=size)
    yield _draw(
        "Eigenvalues",
        "Directions well above the noise edge are signal. Dashed lines are the methods' cuts.",
        plot.eigenvalues,
    )
    yield _draw(
        "Endmembers",
        "The most extreme pixels, by N-FINDR. One may be a rare pixel, or two the same material.",
        partial(plot.endmembers, endmembers),
    )
    yield _draw(
        "Unmixing error",
        "Once the materials are all in, a further endmember gains little.",
        plot.unmixing_error,
    )
    yield _draw("Noise", "The deviation in each band. Gaps are dropped bands.", plot.noise)
    yield _draw("Signal-to-noise ratio", "Each band's mean over its noise deviation.", plot.snr)
    if is_image:
        rows, columns, size = grid_layout(min(max(result.dimension, 1), 6), aspect)
        caption = "The leading whitened principal components. White noise has a sharpness near 0."
        yield _draw("Components", caption, plot.components, size=size, grid=(rows, columns))
    yield _draw("Loadings", "How each leading component changes the spectrum.", plot.loadings)
    if any(found.posterior is not None for found in result.estimates.values()):
        caption = "Each method's probabilities hold only if the whitened noise is exactly white."
        yield _draw("How sure each method is", caption, plot.posteriors)
    if "ovpca" in result.estimates and result.estimates["ovpca"].dimension:
        caption = "At 1, a component's spectrum or image is known exactly."
        yield _draw("OVPCA's bounds", caption, plot.ovpca_bounds)
    if "bnp-pca" in result.estimates and len(bnp_estimate(result).details["sparse_scores"]):
        caption = "Mean spectra of the pixels that use BNP-PCA's strongest sparse components."
        yield _draw("Rare spectra", caption, plot.rare_spectra)


def _draw(
    title: str,
    caption: str,
    plot: Callable[..., Any],
    *,
    size: tuple[float, float] = (5.6, 3.6),
    grid: tuple[int, int] = (1, 1),
) -> Picture:
    with _DRAWING:
        figure, png = Figure(figsize=size, dpi=110, layout="constrained"), io.BytesIO()
        plot(ax=figure.subplots(*grid))
        figure.savefig(png, format="png", dpi="figure", metadata={"Software": None})
    return Picture(title, caption, base64.b64encode(png.getvalue()).decode(), wide=size[0] > 6)
