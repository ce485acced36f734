"""Ways to check a fitted subspace against the pixels: endmembers, sharpness and stability."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from hsisub._types import Floats
from hsisub.evaluation import nfindr
from hsisub.evaluation.bases import all_directions
from hsisub.evaluation.binding import survey_for
from hsisub.evaluation.sharpness import sharpness_index
from hsisub.evaluation.stability import subsample_counts
from hsisub.preprocessing.passes.engine import compute, one_blas_thread
from hsisub.preprocessing.passes.measure import SAMPLE_PIXELS
from hsisub.preprocessing.passes.pixelwise import band_coords

if TYPE_CHECKING:
    import pandas as pd

    from hsisub.result import Analysis

#: Longest side of the window on which sharpness is scored, and pixels that are unmixed.
SHARPNESS_SIDE, UNMIXED_PIXELS = 512, 1000


def endmembers(
    result: Analysis, cube: Any = None, *, n_endmembers: int | None = None, mask: Any = None
) -> xr.DataArray:
    """Extract endmembers by N-FINDR in the whitened subspace, from all usable pixels.

    Returns their ``(endmember, band)`` spectra on the bands used. The coordinates ``row`` and
    ``column`` give their positions in the whole image.
    """
    scene = survey_for(result, cube, mask)
    projection = _projection(result, result.n_endmembers if n_endmembers is None else n_endmembers)
    with one_blas_thread():
        indices, spectra = nfindr.extract(scene.pixels, result.moments.mean, projection)
    rows, columns = np.divmod(indices, scene.cube.sizes["x"])
    coords = {"endmember": np.arange(len(rows)), **band_coords(scene.cube, scene.bands.used)}
    coords |= {"row": ("endmember", rows), "column": ("endmember", columns)}
    return xr.DataArray(spectra, dims=("endmember", "band"), coords=coords, name="endmembers")


def unmixing_error(
    result: Analysis, cube: Any = None, *, counts: Iterable[int] | None = None, mask: Any = None
) -> xr.DataArray:
    """Return the error of fully constrained unmixing against the number of endmembers.

    Endmembers and error both come from a random sample. The error is the root-mean-square
    residual in the cube's units; ``attrs["noise"]`` is the level that it cannot beat by much.
    By default `counts` runs from 2 to well past `n_endmembers`.
    """
    spectra = survey_for(result, cube, mask).pixels.sample(SAMPLE_PIXELS)[1]
    most = min(max(2 * result.n_endmembers, 10), result.n_endmembers + 8, _most_endmembers(result))
    counts = list(range(min(2, most), most + 1) if counts is None else counts)
    centred, errors = spectra - result.moments.mean, []
    with one_blas_thread():
        for count in counts:
            chosen = result.moments.mean[None]
            if count != 1:
                chosen = spectra[nfindr.largest_simplex(centred @ _projection(result, count))]
            errors.append(nfindr.unmixing_error(spectra[:UNMIXED_PIXELS], chosen))
    noise = float(np.sqrt(np.mean(result.noise.std**2)))
    return xr.DataArray(
        errors, coords={"n_endmembers": counts}, name="unmixing_error", attrs={"noise": noise}
    )


def sharpness(
    result: Analysis, cube: Any = None, *, n_components: int | None = None, mask: Any = None
) -> pd.DataFrame:
    """Return the `hsisub.sharpness_index` of each component image.

    There is a column for ``pca`` and, if it was run, one for ``bnp-pca``. A large image is
    scored on its central 512 x 512 pixels.
    """
    import pandas as pd

    columns = {}
    for basis in ("pca", "bnp-pca") if "bnp-pca" in result.estimates else ("pca",):
        count = n_components and min(n_components, len(all_directions(result, basis)[0]))
        scores = result.transform(cube, n_components=count, basis=basis, mask=mask)
        columns[basis] = pd.Series(sharpness_of(scores), dtype=float)
    return pd.DataFrame(columns).rename_axis("component")


def stability(
    result: Analysis,
    cube: Any = None,
    *,
    n_subsamples: int = 8,
    share: float = 0.25,
    mask: Any = None,
) -> pd.DataFrame:
    """Analyse random subsamples, each a `share` of the pixels, with the same options.

    Returns a row for each. The columns are ``dimension`` and ``n_endmembers``, each for
    ``recommended`` and every method; ``.describe()`` summarises them.
    """
    with one_blas_thread():
        scene = survey_for(result, cube, mask)
        return subsample_counts(
            scene, result.noise, result.options, n_subsamples=n_subsamples, share=share
        )


def _most_endmembers(result: Analysis) -> int:
    return int((result.spectrum.eigenvalues > 1e-3).sum()) + 1


def _projection(result: Analysis, n_endmembers: int) -> Floats:
    if not 1 <= n_endmembers <= (most := _most_endmembers(result)):
        raise ValueError(f"These data allow from 1 to {most} endmembers, not {n_endmembers}.")
    return result.noise.whitener.T @ result.spectrum.eigenvectors[:, : n_endmembers - 1]


def sharpness_of(scores: xr.DataArray) -> list[float]:
    """Return the sharpness of the centre of each component image."""
    if scores.ndim != 3:
        raise ValueError("Sharpness needs an image, not a list of pixels.")
    starts = [max(size - SHARPNESS_SIDE, 0) // 2 for size in scores.shape[:2]]
    window = scores.data[tuple(slice(start, start + SHARPNESS_SIDE) for start in starts)]
    return [sharpness_index(image) for image in np.moveaxis(compute(window)[0], 2, 0)]
