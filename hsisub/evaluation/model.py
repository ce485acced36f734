"""The fitted subspace: its numbers, and the images that it makes of a cube."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr

from hsisub._types import Floats, Integers
from hsisub.evaluation.whiteness import Whiteness
from hsisub.preprocessing.bands import Bands
from hsisub.preprocessing.moments import Moments
from hsisub.preprocessing.passes.pixelwise import band_coords, map_pixels
from hsisub.preprocessing.passes.survey import Survey
from hsisub.preprocessing.whitening import Noise, Spectrum
from hsisub.subspace import bnp
from hsisub.subspace.base import Estimate
from hsisub_readers import as_cube

Basis = Literal["pca", "bnp-pca"]


@dataclass(eq=False, repr=False, kw_only=True)
class Model:
    """What an analysis found. `hsisub.Analysis` documents the members."""

    dimension: int
    n_endmembers: int
    endmember_range: tuple[int, int]
    reasons: dict[str, str]
    estimates: dict[str, Estimate]
    n_pixels: int
    warnings: list[str]
    bands: Bands
    moments: Moments
    noise: Noise
    spectrum: Spectrum
    options: dict[str, Any]
    source: dict[str, Any]
    version: str
    #: The analysed scene, while it is open: a loaded result has none.
    _scene: Survey | None = field(default=None, init=False)

    @property
    def n_bands(self) -> int:
        """Number of bands used."""
        return len(self.bands.used)

    @property
    def wavelengths(self) -> Floats | None:
        """Centres in nm of the bands used, or None when unknown."""
        return None if self.bands.wavelengths is None else self.bands.wavelengths[self.bands.used]

    @property
    def snr(self) -> Floats:
        """Signal-to-noise ratio of each band used: its mean over its noise deviation."""
        return np.abs(self.moments.mean) / self.noise.std

    @property
    def whiteness(self) -> Whiteness:
        """How white the noise is beyond `dimension`: ``level``, ``excess_spread``, ``is_white``."""
        return Whiteness.of(self.spectrum, self.dimension)

    @property
    def components(self) -> Floats:
        """``(component, band)`` spectra in the cube's units: pixel = mean + scores @ components."""
        return self.noise.unwhiten(self._directions(None, "pca"))

    @property
    def rare_pixels(self) -> list[tuple[int, int]]:
        """(row, column) of pixels that hold something the subspace lacks, strongest first.

        BNP-PCA finds them, so the list is empty without that method.
        """
        if "bnp-pca" not in self.estimates:
            return []
        indices = self.estimates["bnp-pca"].details["rare_indices"]
        return [divmod(int(index), self.source["shape"][1]) for index in indices]

    def transform(
        self,
        cube: Any = None,
        *,
        n_components: int | None = None,
        basis: Basis = "pca",
        mask: Any = None,
    ) -> xr.DataArray:
        """Return the lazy ``(y, x, component)`` scores, in noise deviations.

        Parameters
        ----------
        cube
            Any source from the same sensor. By default the one analysed, under its mask.
        n_components
            By default `dimension`, or BNP-PCA's own for its basis.
        basis
            The whitened principal components, or BNP-PCA's directions.
        mask
            False where the result should be NaN, as it is for no-data.
        """
        filters = self.noise.whitener.T @ self._directions(n_components, basis).T
        coords = {"component": np.arange(filters.shape[1])}
        project = partial(_project, self.moments.mean, filters)
        return self._map(cube, project, coords, mask).rename("components")

    def denoise(
        self,
        cube: Any = None,
        *,
        n_components: int | None = None,
        shrink: bool = True,
        mask: Any = None,
    ) -> xr.DataArray:
        """Return the lazy ``(y, x, band)`` reconstruction of the bands used.

        With `shrink`, each component is scaled to minimise the expected error (Gavish and Donoho
        2017), which trims the weakest ones. The other arguments are those of `transform`.
        """
        directions = self._directions(n_components, "pca")
        gains = _shrinkage(self.spectrum)[: len(directions)] if shrink else 1
        filters = self.noise.whitener.T @ directions.T * gains
        rebuild = partial(_rebuild, self.moments.mean, filters, self.noise.unwhiten(directions))
        return self._map(cube, rebuild, None, mask).rename("denoised")

    def usage(self, cube: Any = None, *, mask: Any = None) -> xr.DataArray:
        """Return the lazy probability that each pixel uses each of BNP-PCA's components.

        The scene-wide components come first, then the ranked ones for which the coordinate
        ``sparse`` is true. The arguments are those of `transform`.
        """
        found = self._bnp()
        numbers = np.arange(len(found.details["scales"]))
        n_wide = len(numbers) - len(found.details["sparse_scores"])
        coords = {"component": numbers, "sparse": ("component", numbers >= n_wide)}
        details = {key: value for key, value in found.details.items() if key != "traces"}
        function = partial(_usage, self.moments.mean, self.noise, details)
        return self._map(cube, function, coords, mask).rename("usage")

    def _bnp(self) -> Estimate:
        if "bnp-pca" not in self.estimates:
            raise ValueError('This needs BNP-PCA; analyse again with "bnp-pca" among the methods.')
        return self.estimates["bnp-pca"]

    def _all_directions(self, basis: Basis) -> tuple[Floats, int]:
        """Return a basis's whitened ``(component, band)`` directions, and its dimension."""
        if basis == "bnp-pca":
            return self._bnp().details["directions"], self._bnp().dimension
        if basis != "pca":
            raise ValueError(f"Unknown basis {basis!r}: choose 'pca' or 'bnp-pca'.")
        return self.spectrum.eigenvectors.T, self.dimension

    def _directions(self, count: int | None, basis: Basis) -> Floats:
        rows, usual = self._all_directions(basis)
        if count is not None and not 0 < count <= len(rows):
            raise ValueError(f"n_components must be from 1 to {len(rows)}, not {count}.")
        return rows[: count or usual]

    def _open(self, source: Any) -> tuple[xr.DataArray, Integers]:
        """Return a cube, and the positions in it of the bands used."""
        if source is None:
            if self._scene is None:
                raise ValueError("This result has no open cube, so pass the one to use.")
            return self._scene.cube, self.bands.used
        cube = as_cube(source)
        theirs = Bands.of(cube, keep_flagged=True)
        ours = self.bands
        if theirs.total == self.n_bands != ours.total:  # the bad bands are gone already
            ours = Bands(np.arange(self.n_bands), wavelengths=self.wavelengths)
        try:
            ours.check_same(theirs)
        except ValueError as error:
            raise ValueError(named(cube, error)) from None
        return cube, ours.used

    def _map(
        self,
        source: Any,
        function: Callable[[Floats], Floats],
        coords: Mapping[str, Any] | None,
        mask: Any,
    ) -> xr.DataArray:
        cube, bands = self._open(source)
        fill = None
        if self._scene and cube.data.name == self._scene.cube.data.name:
            pixels, selection = self._scene.pixels, self._scene.pixels.selection
            # The fill is known already, unless the analysis saw only a part of the image.
            if pixels.fill and selection.mask is None and selection.size == cube[..., 0].size:
                fill = pixels.fill.select(np.isin(pixels.bands, bands))
            mask = selection.mask if source is None and mask is None else mask
        coords = coords or band_coords(cube, bands)
        return map_pixels(cube, function, coords, bands=bands, fill=fill, mask=mask)


def named(cube: xr.DataArray, error: Exception) -> str:
    """Return an error's message, led by the cube's file if it has one."""
    path = cube.encoding.get("source")
    return f"{path}: {error}" if path else str(error)


def _project(mean: Floats, filters: Floats, pixels: Floats) -> Floats:
    pixels -= mean
    return pixels @ filters


def _rebuild(mean: Floats, filters: Floats, components: Floats, pixels: Floats) -> Floats:
    return _project(mean, filters, pixels) @ components + mean


def _usage(mean: Floats, noise: Noise, details: Mapping[str, Any], pixels: Floats) -> Floats:
    return bnp.usage(noise.whiten(pixels - mean), details)


def _shrinkage(spectrum: Spectrum) -> Floats:
    aspect = len(spectrum.eigenvalues) / spectrum.n_pixels
    values = np.maximum(spectrum.eigenvalues, (1 + np.sqrt(aspect)) ** 2)
    return np.sqrt(np.maximum((values - 1 - aspect) ** 2 - 4 * aspect, 0)) / values
