"""The images of an export, computed together so that they share their steps.

Each image's own function says what it holds and labels it. `together` keeps those labels, and takes
the values from one function for all. There one projection gives the components and both anomaly
scores, and one unmixing gives the abundances, the misfit and the leading material. For a pixel x::

    components = (x - mean) @ filters
    rx         = |components / sqrt(eigenvalues)|      the Mahalanobis distance in the subspace
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import dask.array as da
import numpy as np
import xarray as xr

from hsisub._types import Floats
from hsisub.maps.anomalies import rx_eigenvalues
from hsisub.maps.images import score_filters
from hsisub.maps.inventory import MaterialList
from hsisub.maps.scene_figures import figure_terms
from hsisub.maps.view import CubeView
from hsisub.materials.mixtures import Unmixer
from hsisub.model import Model
from hsisub.preprocessing.passes.jointly import QUALITY, ChunkImage
from hsisub.preprocessing.passes.pixelwise import is_pixel_list
from hsisub.preprocessing.projection import project
from hsisub.subspace.rare.detector import Detector


def together(
    view: CubeView,
    function: Callable[[Floats], Mapping[str, Floats]],
    images: Mapping[str, xr.DataArray],
    *,
    n_layers: Mapping[str, int] | None = None,
    others: Mapping[str, ChunkImage] | None = None,
) -> tuple[dict[str, xr.DataArray], dict[str, da.Array]]:
    """Return the `images` of a view with their values from `function`, and any further arrays.

    Those are the entries of the function's result that `n_layers` names, and the `others`.
    """
    n_layers, others = n_layers or {}, others or {}
    n_pixels = view.cube.shape[0] * view.cube.shape[1]
    own = {name: image.size // n_pixels for name, image in images.items() if name != QUALITY}
    arrays = view.map_jointly(function, {**own, **n_layers}, others)
    relabelled = {}
    for name, image in images.items():
        # The image of a list of pixels has no columns, and one of a single layer has no such axis.
        data = arrays[name][:, 0] if is_pixel_list(view.cube) else arrays[name]
        relabelled[name] = image.copy(
            deep=False, data=data[..., 0] if data.ndim > image.ndim else data
        )
    return relabelled, {name: arrays[name] for name in (*n_layers, *others)}


@dataclass(frozen=True, eq=False)
class SceneLayers:
    """Turns ``(pixel, band)`` values into those of each image of a scene's export."""

    mean: Floats
    filters: Floats
    eigenvalues: Floats
    unmixer: Unmixer
    inventory: MaterialList
    detector: Detector

    @classmethod
    def of(
        cls, model: Model, unmixer: Unmixer, inventory: MaterialList, detector: Detector
    ) -> SceneLayers:
        """Take the model's leading components, and at least one."""
        eigenvalues = rx_eigenvalues(model)
        filters = score_filters(model, len(eigenvalues))
        return cls(model.moments.mean, filters, eigenvalues, unmixer, inventory, detector)

    def __call__(self, pixels: Floats) -> dict[str, Floats]:
        meter, count = self.detector.meter, len(self.eigenvalues)
        n_leading = len(self.detector.slopes)
        measured = meter(pixels, n_scores=max(count, n_leading))
        standardised = measured.leading_scores[:, :count]
        deviations: Floats = np.sqrt(self.eigenvalues)
        # In float64, the components stay those of `transform` to the last bit. And in a scene of
        # pure noise, the detector has fewer of them than the image.
        if pixels.dtype == np.float32 and count <= meter.rank:
            scores = standardised * deviations.astype(standardised.dtype)
            # As in `project`: the meter rounds the mean, by the same amount in every pixel.
            rounding = (self.mean.astype(scores.dtype) - self.mean) @ self.filters
            scores += rounding.astype(scores.dtype)
        else:
            scores = project(self.mean, self.filters, pixels)
            standardised = scores / deviations
        measured = measured._replace(leading_scores=measured.leading_scores[:, :n_leading])
        chosen, whole = self.unmixer.along_with(self.inventory.unmixer, pixels)
        return {
            "components": scores,
            "rx": np.sqrt(np.einsum("pk,pk->p", standardised, standardised)),
            "anomaly": self.detector.detect(measured).scores,
            "abundances": chosen.abundances,
            "misfit": chosen.misfit,
            "inventory": self.inventory.leading(pixels, whole.abundances),
        }


@dataclass(frozen=True, eq=False)
class CommonLayers:
    """Turns pixels into a scene's images under a campaign's model, and its `figure_terms`."""

    mean: Floats
    filters: Floats
    unmixer: Unmixer
    inventory: Unmixer

    @classmethod
    def of(cls, model: Model, unmixer: Unmixer, inventory: Unmixer) -> CommonLayers:
        """Take the model's leading components, and at least one."""
        filters = score_filters(model, max(model.dimension, 1))
        return cls(model.moments.mean, filters, unmixer, inventory)

    def __call__(self, pixels: Floats) -> dict[str, Floats]:
        chosen, whole = self.unmixer.along_with(self.inventory, pixels)
        return {
            "components": project(self.mean, self.filters, pixels),
            "abundances": chosen.abundances,
            "misfit": chosen.misfit,
            "terms": figure_terms(chosen, whole),
        }
