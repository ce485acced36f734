"""The one thinned read of a scene, from which the report gets all its pictures and spectra.

Every n-th row and column is read, and each pixel x is reduced at once to a few layers,
``(x - mean) @ [S | F | Q]``:

- S picks the three bands of the colour picture;
- F = whitener' @ eigenvectors gives the scores: those of the denoised spectrum, and those shown;
- Q is an orthonormal basis of all the endmembers shown. Least-squares abundances depend on x only
  through Q'x, so each count's maps follow without another read.

A last layer holds ``|x|``, from which the misfit follows too.

Thinning would skip most pixels of rare materials. Their spectra are known, so they are added.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from hsisub._types import Flags, Floats, Integers
from hsisub.materials.mixtures import Unmixer
from hsisub.materials.typical import scaled_abundances, unit_length
from hsisub.model import Model, RareList
from hsisub.output.charts.spectra import colour_bands
from hsisub.output.pages.pictures import Canvas, thinning
from hsisub.output.thinned import Thinned, ThinnedRead

#: Pixels of each abundance or component map: 200 x 200, about the size of its card.
MAP_PIXELS = 40_000
#: Cap on the pixels of all those maps together, each of which may add a byte to the page.
MAX_ALL_MAP_PIXELS = 2_400_000
#: Cap on pixels x layers (32 MB of float32). It thins a scene of many materials further.
MAX_VALUES = 8_000_000
#: Cap on rare pixels x bands, since the page holds their whole spectra (0.8 MB).
MAX_RARE_VALUES = 150_000
#: Q leaves out what has under this fraction of the endmembers' largest singular value, which the
#: layers' float32 could not hold. Most endmembers lie in the signal subspace, so Q stays narrow.
RANK_TOLERANCE = 1e-7


class RareSpectra(NamedTuple):
    """The ``(pixel, 2)`` rows and columns of pixels of rare materials, and their spectra."""

    places: Integers
    spectra: Floats

    @classmethod
    def of(cls, rare: RareList, n_bands: int) -> RareSpectra:
        """Take as many as a page may hold: first each material's strongest, then the others."""
        spectra = rare.details.get("rare_spectra", ())  # the oldest saved results have none
        if not len(spectra):
            return cls(np.zeros((0, 2), np.int64), np.zeros((0, n_bands)))
        strongest = {places[0] for places in rare.materials}
        order = np.argsort([place not in strongest for place in rare.pixels], kind="stable")
        kept = order[: MAX_RARE_VALUES // n_bands]
        return cls(np.array(rare.pixels)[kept], spectra[kept].astype(np.float64))


class MixtureFit(NamedTuple):
    """Each pixel's abundances, its misfit, and its fitted mixture as ``coordinates @ axes``."""

    abundances: Floats
    misfit: Floats
    coordinates: Floats
    #: Orthonormal ``(axis, band)`` spectra, those that hold most of the endmembers first.
    axes: Floats


@dataclass(frozen=True, eq=False)
class OverviewPlan:
    """The `read` that an `Overview` needs, which an export can do along with its images."""

    read: ThinnedRead
    shape: tuple[int, int]
    #: Q, as ``(band, layer)``.
    basis: Floats

    @classmethod
    def of(
        cls,
        model: Model,
        shape: tuple[int, int],
        endmembers: Floats,
        components: Sequence[int],
        *,
        max_pixels: int,
        unmixed_bands: Flags | None = None,
    ) -> OverviewPlan:
        """Plan for an image of `shape`, ``(endmember, band)`` spectra and components by index.

        `unmixed_bands` are the `Unmixer.bands` that `Overview.fit` will be called with.
        """
        basis = linalg.orth(unit_length(endmembers).T, RANK_TOLERANCE)
        filters = model.noise.whitener.T @ model.spectrum.eigenvectors[:, list(components)]
        selector = np.arange(model.n_bands)[:, None] == colour_bands(model)[0]
        matrix = np.column_stack([selector, filters, basis])
        steps = thinning(shape, min(max_pixels, MAX_VALUES // matrix.shape[1]))
        return cls(ThinnedRead(steps, model.moments.mean, matrix, unmixed_bands), shape, basis)

    def overview(
        self, thinned: Thinned, rare: RareSpectra, *, n_maps: int = 1, extra_step: int = 1
    ) -> Overview:
        """Split the layers for `n_maps` small maps, from 1 row and column in `extra_step`."""
        read = self.read
        kept = np.s_[::extra_step, ::extra_step]
        grid, quality = thinned.layers[kept], thinned.quality[kept]
        scene = Canvas(self.shape, (read.steps[0] * extra_step, read.steps[1] * extra_step))
        down, across = thinning(grid.shape, min(MAP_PIXELS, MAX_ALL_MAP_PIXELS // n_maps))
        unmixed = rare.spectra if read.length_bands is None else rare.spectra[:, read.length_bands]
        rare_layers = [(rare.spectra - read.mean) @ read.matrix, np.linalg.norm(unmixed, axis=1)]
        layers = np.vstack(
            [grid.reshape(-1, grid.shape[2]), np.column_stack(rare_layers)], dtype=np.float32
        )
        first_of_q = layers.shape[1] - 1 - self.basis.shape[1]
        return Overview(
            scene=scene,
            maps=Canvas(self.shape, (scene.steps[0] * down, scene.steps[1] * across)),
            quality=quality,
            rare=rare,
            colours=layers[:, :3],
            scores=layers[:, 3:first_of_q],
            coordinates=layers[:, first_of_q:-1] + read.mean @ self.basis,
            basis=self.basis,
            lengths=layers[:, -1],
        )


@dataclass(frozen=True, eq=False)
class Overview:
    """The pixels that a report knows: those of the thinned image row by row, then the `rare` ones.

    Values are NaN at every pixel that was left out.

    Attributes
    ----------
    scene, maps
        The layouts of the large pictures, which `image` fills, and of the `small` ones.
    quality
        ``(y, x)`` `Quality` flags. A thinned pixel has the fault of any pixel that it stands for.
    colours
        Each pixel's red, green and blue bands, less their means.
    scores
        Its scores on the components asked for, in noise standard deviations.
    coordinates, basis
        The pixel, with its mean, on Q; and Q.
    lengths
        Its length over the bands that are unmixed.
    """

    scene: Canvas
    maps: Canvas
    quality: Integers
    rare: RareSpectra
    colours: Floats
    scores: Floats
    coordinates: Floats
    basis: Floats
    lengths: Floats

    @cached_property
    def places(self) -> Integers:
        """Each pixel's row and column in the scene."""
        on_grid = np.indices(self.quality.shape).reshape(2, -1).T * self.scene.steps
        return np.vstack([on_grid, self.rare.places])

    def grid(self, values: np.ndarray) -> np.ndarray:
        """Return the ``(y, x, ...)`` thinned image of each pixel's values."""
        return values[: self.quality.size].reshape(*self.quality.shape, *values.shape[1:])

    def image(self, values: np.ndarray) -> np.ndarray:
        """Return the `grid`, with each rare pixel in the place of the one that stands for it."""
        image = self.grid(values).copy()
        rows, columns = (self.rare.places // self.scene.steps).T
        # In reverse, so that the first of several in one place is written last.
        image[rows[::-1], columns[::-1]] = values[self.quality.size :][::-1]
        return image

    def small(self, values: np.ndarray) -> np.ndarray:
        """Return the `grid`, thinned for a small picture."""
        down, across = np.floor_divide(self.maps.steps, self.scene.steps)
        return self.grid(values)[::down, ::across]

    def small_abundances(self, endmembers: Floats) -> Floats:
        """Return the `small` maps of `Analysis.abundances` for some of the endmembers."""
        coordinates = self.small(self.coordinates)
        is_used = np.isfinite(coordinates[..., 0])
        abundances = np.full((*is_used.shape, len(endmembers)), np.nan)
        if is_used.any():
            abundances[is_used] = scaled_abundances(coordinates[is_used], endmembers @ self.basis)
        return abundances

    def fit(self, unmixer: Unmixer) -> MixtureFit:
        """Unmix every pixel, as for the exported files."""
        is_used = np.isfinite(self.lengths)
        span = linalg.orth((unit_length(unmixer.spectra) @ self.basis).T, RANK_TOLERANCE)
        inside, vertices = self.coordinates[is_used] @ span, unmixer.spectra @ self.basis @ span
        # All that a pixel has outside the endmembers' span counts as one more coordinate.
        squared_outside = np.square(self.lengths[is_used], dtype=float) - np.vecdot(inside, inside)
        pixels = np.column_stack([inside, np.sqrt(squared_outside.clip(0))])
        reduced = replace(unmixer, spectra=np.pad(vertices, ((0, 0), (0, 1))), bands=None)
        abundances, misfit = reduced(pixels)
        if unmixer.mixing == "scaled":  # the pixel's projection on its mixture, at any brightness
            shapes = unit_length(abundances @ unit_length(vertices))
            mixtures = shapes * np.vecdot(inside, shapes).clip(0)[:, None]
        else:
            mixtures = abundances @ vertices

        def with_blanks(values: Floats) -> Floats:
            everywhere = np.full((len(is_used), *values.shape[1:]), np.nan, np.float32)
            everywhere[is_used] = values
            return everywhere

        axes = (self.basis @ span).T
        return MixtureFit(with_blanks(abundances), with_blanks(misfit), with_blanks(mixtures), axes)
