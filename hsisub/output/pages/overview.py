"""The one thinned read of a scene from which all of the report's pictures are made.

Every n-th row and column is read, and each pixel x is reduced at once to a few layers,
``(x - mean) @ [S | F | Q]``:

- S picks the three bands of the colour picture;
- F = whitener' @ eigenvectors gives the scores of the components shown;
- Q is an orthonormal basis of the endmembers of all the counts shown. Least-squares abundances
  depend on x only through Q'x, so each count's maps follow without another read.

A last layer holds ``|x|``, from which the misfit follows too.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from hsisub._types import Flags, Floats, Integers
from hsisub.materials.mixtures import Unmixed, Unmixer
from hsisub.materials.typical import scaled_abundances, unit_length
from hsisub.model import Model
from hsisub.output.charts.spectra import colour_bands
from hsisub.output.pages.pictures import Canvas, thinning
from hsisub.output.thinned import Thinned, ThinnedRead

#: Pixels of the quick look: 400 x 400, about the size at which the page shows it.
SCENE_PIXELS = 160_000
#: Pixels of each abundance or component map: 200 x 200, about the size of its card.
MAP_PIXELS = 40_000
#: Cap on pixels x layers (24 MB of float32). It thins a scene of many materials further.
MAX_VALUES = 6_000_000


@dataclass(frozen=True, eq=False)
class OverviewPlan:
    """The `read` that an `Overview` needs, which an export can do along with its images."""

    read: ThinnedRead
    scene: Canvas
    basis: Floats

    @classmethod
    def of(
        cls,
        model: Model,
        shape: tuple[int, int],
        endmembers: Floats,
        components: Sequence[int],
        unmixed_bands: Flags | None = None,
    ) -> OverviewPlan:
        """Plan for an image of `shape`, ``(endmember, band)`` spectra and components by index.

        `unmixed_bands` are the `Unmixer.bands` that `Overview.unmixed` will be called with.
        """
        basis = np.linalg.qr(unit_length(endmembers).T)[0]
        filters = model.noise.whitener.T @ model.spectrum.eigenvectors[:, list(components)]
        selector = np.arange(model.n_bands)[:, None] == colour_bands(model)[0]
        matrix = np.column_stack([selector, filters, basis])
        scene = Canvas(shape, thinning(shape, min(SCENE_PIXELS, MAX_VALUES // matrix.shape[1])))
        return cls(
            ThinnedRead(scene.steps, model.moments.mean, matrix, unmixed_bands), scene, basis
        )

    def overview(self, thinned: Thinned) -> Overview:
        """Sort the layers that were read."""
        layers, scene = thinned.layers, self.scene
        down, across = thinning(layers.shape, MAP_PIXELS)
        scores, centred = np.split(layers[::down, ::across, 3:-1], [-self.basis.shape[1]], axis=2)
        return Overview(
            scene=scene,
            colours=layers[..., :3],
            quality=thinned.quality,
            maps=Canvas(scene.shape, (scene.steps[0] * down, scene.steps[1] * across)),
            components=scores,
            coordinates=centred + self.read.mean @ self.basis,
            basis=self.basis,
            lengths=layers[::down, ::across, -1],
        )


@dataclass(frozen=True, eq=False)
class Overview:
    """Thinned ``(y, x, layer)`` images, NaN at every pixel that was left out.

    Attributes
    ----------
    scene
        The layout of the large pictures: `colours` and `quality`.
    colours
        The red, green and blue bands, less their means.
    quality
        ``(y, x)`` `Quality` flags. A thinned pixel has the fault of any pixel that it stands for.
    maps
        The layout of the small pictures: `components` and `coordinates`.
    components
        The scores asked for, in noise standard deviations.
    coordinates
        Each pixel, with its mean, on `basis`.
    basis
        Q: orthonormal ``(band, layer)`` columns that span the endmembers.
    lengths
        Each pixel's length over the bands that are unmixed, on the layout of `maps`.
    """

    scene: Canvas
    colours: Floats
    quality: Integers
    maps: Canvas
    components: Floats
    coordinates: Floats
    basis: Floats
    lengths: Floats

    def abundances(self, endmembers: Floats) -> Floats:
        """Return the maps of `Analysis.abundances` for some of the endmembers."""
        is_used = np.isfinite(self.coordinates[..., 0])
        abundances = np.full((*is_used.shape, len(endmembers)), np.nan)
        if is_used.any():
            abundances[is_used] = scaled_abundances(
                self.coordinates[is_used], endmembers @ self.basis
            )
        return abundances

    def unmixed(self, unmixer: Unmixer) -> Unmixed:
        """Return the ``(y, x, endmember)`` abundances and ``(y, x)`` misfit, as the files have."""
        is_used = np.isfinite(self.lengths)
        span = linalg.orth((unmixer.spectra @ self.basis).T)
        inside = self.coordinates[is_used] @ span
        # All that a pixel has outside the endmembers' span counts as one more coordinate.
        squared_outside = np.square(self.lengths[is_used], dtype=float) - np.vecdot(inside, inside)
        pixels = np.column_stack([inside, np.sqrt(squared_outside.clip(0))])
        spectra = np.pad(unmixer.spectra @ self.basis @ span, ((0, 0), (0, 1)))
        abundances = np.full((*is_used.shape, len(spectra)), np.nan)
        misfit = np.full(is_used.shape, np.nan)
        abundances[is_used], misfit[is_used] = replace(unmixer, spectra=spectra, bands=None)(pixels)
        return Unmixed(abundances, misfit)
