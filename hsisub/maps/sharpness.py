"""The sharpness of a model's component images.

In: a model and a view of a cube. Out: `hsisub.sharpness_index` of each component's scores, for the
principal components and, if it was run, for BNP-PCA's.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from hsisub.engine.threads import compute
from hsisub.evaluation.sharpness import sharpness_index
from hsisub.maps.images import transform
from hsisub.maps.view import CubeView
from hsisub.model import Basis, Model, all_directions

if TYPE_CHECKING:
    import pandas as pd

#: Only a central window is scored, whose sides have at most this length in pixels. That bounds the
#: time and memory for a large image. Chosen by judgement.
SHARPNESS_SIDE = 512


def sharpness_table(
    model: Model, view: CubeView, n_components: float | None = None
) -> pd.DataFrame:
    """Return the sharpness of each component image, with a column for each basis."""
    import pandas as pd

    columns = {}
    bases: list[Basis] = ["pca", "bnp-pca"] if "bnp-pca" in model.estimates else ["pca"]
    for basis in bases:
        directions, _ = all_directions(model, basis)
        count = min(n_components, len(directions)) if n_components else n_components
        scores = transform(model, view, n_components=count, basis=basis)
        columns[basis] = pd.Series(sharpness_of(scores), dtype=float)
    return pd.DataFrame(columns).rename_axis("component")


def sharpness_of(scores: xr.DataArray) -> list[float]:
    """Return the sharpness of the centre of each component image."""
    if scores.ndim != 3:
        raise ValueError(
            "Sharpness needs an image, not a list of pixels. Pass a (y, x, band) cube."
        )
    starts = [max(size - SHARPNESS_SIDE, 0) // 2 for size in scores.shape[:2]]
    window = scores.data[tuple(slice(start, start + SHARPNESS_SIDE) for start in starts)]
    (values,) = compute(window)
    return [sharpness_index(image) for image in np.moveaxis(values, 2, 0)]
