"""What the report's script needs to show any pixel: its spectrum, fitted mixture and abundances.

Spectra are too large to store, so the page rebuilds them from rounded numbers::

    denoised = mean + scores @ (gains * components)     as `hsisub.maps.images.denoise`
    mixture  = coordinates @ axes                       as `overview.MixtureFit`

Rounding score k to the step s_k moves band b by at most ``sum_k s_k / 2 * |spectrum_kb|``, and the
page states the sum of both spectra's largest bounds, which holds for their difference too. A rare
pixel keeps more than its scores, and is stored whole.
"""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np

from hsisub._types import Floats
from hsisub.engine.threads import compute
from hsisub.maps.images import denoiser, shrinkage
from hsisub.model import Model
from hsisub.output.charts.chart import Chart, Series
from hsisub.output.charts.materials import material_colour, text_colour
from hsisub.output.charts.spectra import band_axis, with_gaps
from hsisub.output.contents import Subject
from hsisub.output.pages.drawing import drawn
from hsisub.output.pages.inventory import Unmixing, title_of
from hsisub.output.pages.overview import Overview
from hsisub.output.pages.packing import Layer, Pack
from hsisub.output.writers.raster import Raster

#: The most pixels that a page holds: 400 x 400, about the size at which it shows the scene.
MAX_PIXELS = 160_000
#: The packed bytes that those aim at. In Base64 they are 4.8 MB, which leaves 3 for the pictures.
PIXEL_BYTES = 3_600_000
#: Scores are rounded to this many standard deviations of the noise; or more finely, in a scene
#: that has under `SMALL_FRACTION` of the pixels that there is room for.
COARSE_STEP = 1 / 2
FINE_STEP = 1 / 16
SMALL_FRACTION = 0.4
#: Caps on spectra x bands, for the components (0.8 MB of float32) and for the mixtures' axes.
MAX_COMPONENT_VALUES = 200_000
MAX_AXIS_VALUES = 100_000
#: The abundances kept of each pixel; the page gives the sum of the others.
MAX_ABUNDANCES = 8
#: Abundances are rounded to a percent, angles to 0.1 degrees, and a swath's positions to 1 m.
ABUNDANCE_STEP = 0.01
MISFIT_STEP = 0.1
DEGREE_STEP = 1e-5
#: The relative error that float32 arithmetic may add to a spectrum.
FLOAT_ERROR = 1e-5


def n_components_kept(model: Model) -> int:
    """Return how many components the page's spectra have: all, but for thousands of bands."""
    return min(model.dimension, MAX_COMPONENT_VALUES // model.n_bands)


def room_for_pixels(model: Model, n_endmembers: int) -> int:
    """Estimate how many pixels fit in `PIXEL_BYTES`, at the `COARSE_STEP`.

    A normal variable of deviation d, rounded to the step s, has ``log2(sqrt(2 pi e) d / s)`` bits
    (Cover and Thomas, Elements of Information Theory, chapter 8). The other layers take about a
    byte each.
    """
    deviations = np.sqrt(model.spectrum.eigenvalues[: n_components_kept(model)])
    step = COARSE_STEP * _noise_deviation(model) or 1
    bits = np.log2(math.sqrt(2 * math.pi * math.e) * deviations / step + 1).clip(1, 16)
    n_axes = min(n_endmembers, model.n_bands, MAX_AXIS_VALUES // model.n_bands)
    n_other_layers = n_axes + min(n_endmembers, MAX_ABUNDANCES) + 2
    return int(PIXEL_BYTES / (bits.sum() / 8 + n_other_layers))


def inspector_section(subject: Subject, view: Overview, unmixing: Unmixing) -> dict[str, Any]:
    """Return the packed numbers, the `index` to them, and what the panel says of them."""
    model, inventory = subject.model, subject.materials.inventory
    fit, pack = unmixing.fit, Pack()
    is_small = view.quality.size < SMALL_FRACTION * room_for_pixels(model, fit.abundances.shape[1])
    step = (FINE_STEP if is_small else COARSE_STEP) * _noise_deviation(model)

    n_kept = n_components_kept(model)
    components = shrinkage(model.spectrum)[:n_kept, None] * model.components[:n_kept]
    denoised, denoised_error = _pack_spectra(pack, view.scores[:, :n_kept], components, step)
    n_axes = MAX_AXIS_VALUES // model.n_bands
    axis_step = step * float(np.median(model.noise.std))
    mixture, mixture_error = _pack_spectra(
        pack, fit.coordinates[:, :n_axes], fit.axes[:n_axes], axis_step
    )
    # No band of a mixture can lose more than the length of what the other axes hold.
    mixture_error += float(np.nan_to_num(np.linalg.norm(fit.coordinates[:, n_axes:], axis=1)).max())
    brightest = max(np.abs(model.moments.mean).max(), np.abs(inventory.spectra[0]).max())
    rounding, decimals = _rounded_up(denoised_error + mixture_error + FLOAT_ERROR * brightest)

    largest = np.argsort(-fit.abundances, axis=1)[:, :MAX_ABUNDANCES]
    abundances = np.take_along_axis(fit.abundances, largest, axis=1)
    numbers = np.where(abundances >= ABUNDANCE_STEP / 2, largest + 1, 0)
    occurring = np.flatnonzero(np.bincount(np.append(numbers, unmixing.leading)))
    x, band_of_point = with_gaps(model, np.arange(model.n_bands, dtype=float))
    frame = drawn(Chart(band_axis(model)[1], "", [Series("", x, band_of_point)]), max_ticks=5)
    is_unmixed, rare = inventory.unmixer.bands, view.rare.spectra
    index = {
        "layouts": {"scene": view.scene.geometry, "maps": view.maps.geometry},
        "nPixels": len(view.lengths),
        "rarePlaces": view.rare.places.tolist(),
        "rareSpectra": pack.table(denoiser(model)(rare) if len(rare) else rare),
        "mean": pack.table(model.moments.mean),
        "denoised": denoised,
        "mixture": mixture,
        "notUnmixed": [] if is_unmixed is None else np.flatnonzero(~is_unmixed).tolist(),
        "leading": pack.layer(unmixing.leading, 1),
        "numbers": [pack.layer(each, 1) for each in numbers.T],
        "abundances": [pack.layer(each, ABUNDANCE_STEP) for each in abundances.T],
        "misfits": [pack.layer(each, MISFIT_STEP) for each in unmixing.misfits],
        "materials": {
            str(n): [title_of(inventory.rows[n - 1]), colour, text_colour(colour)]
            for n in occurring[occurring > 0].tolist()
            for colour in [material_colour(n)]
        },
        "bands": np.nan_to_num(band_axis(model)[0][model.bands.used]).round(2).tolist(),
        "bandOfPoint": np.nan_to_num(band_of_point, nan=-1).astype(int).tolist(),
        "leftOfPoint": np.nan_to_num(frame["x_fraction"](x)).round(4).tolist(),
        "decimals": decimals,
        "position": _position(subject, view, pack),
    }
    return {
        "index": index,
        "data": pack.text(),
        "frame": frame,
        "rounding": f"{rounding:.{decimals}f}",
        "n_components": n_kept,
    }


def _noise_deviation(model: Model) -> float:
    """Return the standard deviation of a score of pure noise, which is 1 after whitening."""
    beyond = model.spectrum.eigenvalues[min(model.dimension, model.n_bands - 1) :]
    return math.sqrt(np.median(beyond.clip(0))) if model.noise.kind == "none" else 1.0


def _pack_spectra(
    pack: Pack, weights: Floats, spectra: Floats, step: float
) -> tuple[dict[str, Any], float]:
    """Pack ``weights @ spectra``; return its index, and the most that rounding moves a band."""
    layers = [pack.layer(each, step) for each in weights.T]
    error = np.array([layer.step / 2 for layer in layers]) @ np.abs(spectra)
    return {"weights": layers, "spectra": pack.table(spectra)}, float(error.max())


def _rounded_up(error: float) -> tuple[float, int]:
    """Return ``error + half a last digit``, rounded up to two digits, and its decimals.

    The half digit covers the rounding of values that are printed with as many decimals.

    Examples
    --------
    >>> _rounded_up(3.14), _rounded_up(0.00271), _rounded_up(250)
    ((3.2, 1), (0.0028, 4), (260.0, 0))
    """
    power = math.floor(math.log10(error or 1)) - 1
    return float(f"{math.ceil(error / 10.0**power + 0.5)}e{power}"), max(-power, 0)


def _position(subject: Subject, view: Overview, pack: Pack) -> dict[str, Any] | None:
    """Return the grid's affine transform, or a swath's positions, or None if there are neither."""
    raster = Raster.of(subject.bound.survey.cube)
    if raster.grid.transform is not None:
        crs = re.search('"(.*?)"', raster.grid.wkt or "")  # a WKT begins with its CRS's name
        return {"transform": list(raster.grid.transform[:6]), "crs": crs[1] if crs else ""}
    if not raster.geolocation:
        return None
    layers: dict[str, Layer] = {}
    for name, lazy in raster.geolocation.items():
        degrees = compute(lazy)[0][tuple(view.places.T)]
        layers[name] = pack.layer(np.where(np.abs(degrees) <= 360, degrees, np.nan), DEGREE_STEP)
    return layers
