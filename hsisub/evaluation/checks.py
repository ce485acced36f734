"""Ways to check a fitted subspace against the pixels: endmembers, sharpness and stability."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from hsisub._types import Floats
from hsisub.evaluation import endmembers
from hsisub.evaluation.model import Model
from hsisub.evaluation.sharpness import sharpness_index
from hsisub.evaluation.stability import subsample_counts
from hsisub.preprocessing.bands import Bands
from hsisub.preprocessing.passes.engine import compute, one_blas_thread
from hsisub.preprocessing.passes.pixelwise import band_coords
from hsisub.preprocessing.passes.survey import SAMPLE_PIXELS, Survey, survey
from hsisub.preprocessing.selection import PixelSelection

if TYPE_CHECKING:
    import pandas as pd

#: Longest side of the window on which sharpness is scored, and pixels that are unmixed.
SHARPNESS_SIDE, UNMIXED_PIXELS = 512, 1000


class CheckedModel(Model):
    """A `Model` that can go back to the pixels.

    Each method works on the pixels that were analysed, or on those of another `cube` from the
    same sensor, under its `mask`.
    """

    def endmembers(
        self, cube: Any = None, *, n_endmembers: int | None = None, mask: Any = None
    ) -> xr.DataArray:
        """Extract endmembers by N-FINDR in the whitened subspace, from all usable pixels.

        Returns their ``(endmember, band)`` spectra on the bands used. The coordinates ``row`` and
        ``column`` give their positions in the whole image.
        """
        scene = self._survey(cube, mask)
        projection = self._projection(self.n_endmembers if n_endmembers is None else n_endmembers)
        with one_blas_thread():
            indices, spectra = endmembers.extract(scene.pixels, self.moments.mean, projection)
        rows, columns = np.divmod(indices, scene.cube.sizes["x"])
        coords = {"endmember": np.arange(len(rows)), **band_coords(scene.cube, scene.bands.used)}
        coords |= {"row": ("endmember", rows), "column": ("endmember", columns)}
        return xr.DataArray(spectra, dims=("endmember", "band"), coords=coords, name="endmembers")

    def unmixing_error(
        self, cube: Any = None, *, counts: Iterable[int] | None = None, mask: Any = None
    ) -> xr.DataArray:
        """Return the error of fully constrained unmixing against the number of endmembers.

        Endmembers and error both come from a random sample. The error is the root-mean-square
        residual in the cube's units; ``attrs["noise"]`` is the level that it cannot beat by much.
        By default `counts` runs from 2 to well past `n_endmembers`.
        """
        spectra = self._survey(cube, mask).pixels.sample(SAMPLE_PIXELS)[1]
        most = min(max(2 * self.n_endmembers, 10), self.n_endmembers + 8, self._most_endmembers())
        counts = list(range(min(2, most), most + 1) if counts is None else counts)
        centred, errors = spectra - self.moments.mean, []
        with one_blas_thread():
            for count in counts:
                chosen = self.moments.mean[None]
                if count != 1:
                    chosen = spectra[endmembers.largest_simplex(centred @ self._projection(count))]
                errors.append(endmembers.unmixing_error(spectra[:UNMIXED_PIXELS], chosen))
        noise = float(np.sqrt(np.mean(self.noise.std**2)))
        return xr.DataArray(
            errors, coords={"n_endmembers": counts}, name="unmixing_error", attrs={"noise": noise}
        )

    def sharpness(
        self, cube: Any = None, *, n_components: int | None = None, mask: Any = None
    ) -> pd.DataFrame:
        """Return the `hsisub.sharpness_index` of each component image.

        There is a column for ``pca`` and, if it was run, one for ``bnp-pca``. A large image is
        scored on its central 512 x 512 pixels.
        """
        import pandas as pd

        columns = {}
        for basis in ("pca", "bnp-pca") if "bnp-pca" in self.estimates else ("pca",):
            count = n_components and min(n_components, len(self._all_directions(basis)[0]))
            scores = self.transform(cube, n_components=count, basis=basis, mask=mask)
            columns[basis] = pd.Series(sharpness_of(scores), dtype=float)
        return pd.DataFrame(columns).rename_axis("component")

    def stability(
        self, cube: Any = None, *, n_subsamples: int = 8, share: float = 0.25, mask: Any = None
    ) -> pd.DataFrame:
        """Analyse random subsamples, each a `share` of the pixels, with the same options.

        Returns a row for each. The columns are ``dimension`` and ``n_endmembers``, each for
        ``recommended`` and every method; ``.describe()`` summarises them.
        """
        with one_blas_thread():
            scene = self._survey(cube, mask)
            return subsample_counts(
                scene, self.noise, self.options, n_subsamples=n_subsamples, share=share
            )

    def _most_endmembers(self) -> int:
        return int((self.spectrum.eigenvalues > 1e-3).sum()) + 1

    def _projection(self, n_endmembers: int) -> Floats:
        if not 1 <= n_endmembers <= (most := self._most_endmembers()):
            raise ValueError(f"These data allow from 1 to {most} endmembers, not {n_endmembers}.")
        return self.noise.whitener.T @ self.spectrum.eigenvectors[:, : n_endmembers - 1]

    def _survey(self, source: Any, mask: Any) -> Survey:
        if source is None and mask is None and self._scene:
            return self._scene
        cube, used = self._open(source)
        bands = Bands.of(cube, keep_flagged=True).keep(used, "not used")
        scene = survey(cube, bands, PixelSelection.of(cube, mask=mask), seed=self.options["seed"])
        if len(scene.bands.used) != len(used):
            causes = " ".join(scene.bands.describe("Unusable"))
            raise ValueError(
                f"This cube lacks bands that the model uses. {causes} Analyse it anew."
            )
        return scene


def sharpness_of(scores: xr.DataArray) -> list[float]:
    """Return the sharpness of the centre of each component image."""
    if scores.ndim != 3:
        raise ValueError("Sharpness needs an image, not a list of pixels.")
    starts = [max(size - SHARPNESS_SIDE, 0) // 2 for size in scores.shape[:2]]
    window = scores.data[tuple(slice(start, start + SHARPNESS_SIDE) for start in starts)]
    return [sharpness_index(image) for image in np.moveaxis(compute(window)[0], 2, 0)]
