"""Rare materials in a cube: their list, the anomaly images, and their place in denoising.

The methods are in `hsisub.subspace.rare`. This module applies them to a cube, with the detector
that BNP-PCA's search saved in the model or, if there is none, with one calibrated here. Its terms:

- *Departures* is that detector, with the map from a pixel to what sets it apart from ordinary ones.
- The *unit* is the noise variance after whitening: 1, unless ``noise="none"`` left it unknown.
- A *sparse* component is that of one group of rare pixels. Its fault band is -1 for a material.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from hsisub._types import Floats
from hsisub.engine.threads import one_blas_thread
from hsisub.maps.binding import BoundCube
from hsisub.maps.view import CubeView
from hsisub.model import Model, RareList, bnp_details, rare_list
from hsisub.preprocessing.passes.measure import SAMPLE_PIXELS
from hsisub.preprocessing.projection import project
from hsisub.preprocessing.whitening import Noise
from hsisub.subspace.rare.detector import Detector
from hsisub.subspace.rare.energies import EnergyMeter
from hsisub.subspace.rare.findings import MAX_LISTED, RareFindings, saved_departures
from hsisub.subspace.rare.restore import Restorer
from hsisub.subspace.whitened import WhitenedScene


def anomaly_score(
    model: Model, view: CubeView, background: Callable[[], BoundCube]
) -> xr.DataArray:
    """Return the `anomaly_image` of the `detector_of` a model."""
    return anomaly_image(view, detector_of(model, background))


def detector_of(model: Model, background: Callable[[], BoundCube]) -> Detector:
    """Return the detector that BNP-PCA's search saved.

    If that did not run, one is calibrated on a sample of the cube that `background` returns;
    otherwise that is never called.
    """
    if departures := saved_departures(_whitened(model, scaled=False), bnp_details(model)):
        return departures.detector
    sample = background().survey.pixels.sample(SAMPLE_PIXELS)[1]
    with one_blas_thread():
        meter = EnergyMeter.of(_whitened(model))
        return Detector.fit(meter, meter(sample))


def anomaly_image(view: CubeView, detector: Detector) -> xr.DataArray:
    """Return each pixel's distance from the subspace, in noise standard deviations."""
    image = view.map_to_one_layer(partial(_scores, detector))
    return image.rename("anomaly").assign_attrs(long_name="distance in noise deviations")


def rx_score(model: Model, view: CubeView) -> xr.DataArray:
    """Return each pixel's Mahalanobis distance from the mean, within the signal subspace.

    That is ``sqrt(sum_k score_k^2 / eigenvalue_k)`` over the `dimension` leading components: the RX
    detector (Reed and Yu 1990, doi:10.1109/29.60107) without the components that hold only noise.
    """
    eigenvalues = rx_eigenvalues(model)
    axes = model.spectrum.eigenvectors[:, : len(eigenvalues)]
    filters = model.noise.whitener.T @ axes / np.sqrt(eigenvalues)
    image = view.map_to_one_layer(partial(_lengths, model.moments.mean, filters))
    return image.rename("rx").assign_attrs(long_name="Mahalanobis distance within the subspace")


def rx_eigenvalues(model: Model) -> Floats:
    """Return the eigenvalues that `rx_score` divides by; there is at least one, and none is 0."""
    return np.maximum(model.spectrum.eigenvalues[: max(model.dimension, 1)], np.finfo(float).tiny)


def rare_in(model: Model, bound: BoundCube) -> RareList:
    """Return the rare pixels of a bound cube: the model's own list, or else a new search's."""
    details = bnp_details(model)
    if bound.is_analysed and details:  # these are the pixels that the model's search saw
        return rare_list(model)
    # Search with the analysis's noise unit and limit, so that an equal cube gets an equal list.
    scene = _whitened(model)
    if "screen_levels" in details:
        unit, _max_noise_level = details["screen_levels"]
        scene = _whitened(model, scaled=False).in_unit(unit)
    max_listed = model.options["method_options"].get("bnp-pca", {}).get("max_rare", MAX_LISTED)
    with one_blas_thread():
        findings = RareFindings.of(bound.survey.pixels, scene, max_listed=max_listed)
    return RareList(findings.details(), bound.survey.cube.sizes["x"])


def keeping_rare(
    model: Model, rebuild: Callable[[Floats], Floats], directions: Floats
) -> Callable[[Floats], Floats]:
    """Wrap the denoiser `rebuild` so that it keeps rare materials, if BNP-PCA searched for them.

    `rebuild` maps ``(pixel, band)`` values to denoised ones, in the data's units. `directions` are
    the whitened, orthonormal ``(component, band)`` axes that it projects on.
    """
    details = bnp_details(model)
    departures = saved_departures(_whitened(model, scaled=False), details)
    if departures is None:
        return rebuild
    scene, is_material = departures.detector.meter.scene, details["sparse_fault_bands"] < 0
    signatures = details["sparse_signatures"][is_material] @ scene.whitener.T
    restore = Restorer.of(departures, signatures, details["sparse_counts"][is_material])
    return _KeepingRare(rebuild, restore, directions, model.noise)


@dataclass(frozen=True, eq=False)
class _KeepingRare:
    """Denoises by `rebuild`, but a rare pixel keeps its components and its denoised residual."""

    rebuild: Callable[[Floats], Floats]
    restore: Restorer
    directions: Floats
    noise: Noise

    def __call__(self, pixels: Floats) -> Floats:
        meter = self.restore.departures.detector.meter
        is_rare, whitened = self.restore(pixels)
        # Their scores are not shrunk: along a weak component such a pixel is mostly signal.
        whitened += (meter.whiten(pixels[is_rare]) - whitened) @ self.directions.T @ self.directions
        rebuilt = self.rebuild(pixels)
        centred = self.noise.unwhiten(whitened * np.sqrt(meter.scene.unit))
        rebuilt[is_rare] = meter.scene.mean + centred
        return rebuilt


def _whitened(model: Model, *, scaled: bool = True) -> WhitenedScene:
    """Return the model's scene; with `scaled` and no noise model, in a guessed noise variance."""
    scene = WhitenedScene(model.moments.mean, model.noise.whitener, model.spectrum, unit=1.0)
    return scene.in_guessed_unit() if scaled and model.noise.kind == "none" else scene


def _scores(detector: Detector, pixels: Floats) -> Floats:
    return detector(pixels).scores


def _lengths(mean: Floats, filters: Floats, pixels: Floats) -> Floats:
    return np.linalg.norm(project(mean, filters, pixels), axis=1)
