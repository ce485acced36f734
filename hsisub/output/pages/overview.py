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

import uuid
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from hsisub._types import Flags, Floats, Integers
from hsisub.engine.blocks import row_blocks, take_bands
from hsisub.engine.threads import compute
from hsisub.materials.mixtures import Unmixed, Unmixer
from hsisub.materials.typical import scaled_abundances, unit_length
from hsisub.model import Model
from hsisub.output.charts.spectra import colour_bands
from hsisub.output.pages.pictures import Canvas, thinning
from hsisub.preprocessing.faults.fill import Fill, rows_of
from hsisub.preprocessing.faults.screen import Quality
from hsisub.preprocessing.passes.survey import Survey
from hsisub.preprocessing.projection import Projection, Whitening

#: Pixels of the quick look: 400 x 400, about the size at which the page shows it.
SCENE_PIXELS = 160_000
#: Pixels of each abundance or component map: 200 x 200, about the size of its card.
MAP_PIXELS = 40_000
#: Cap on pixels x layers (24 MB of float32). It thins a scene of many materials further.
MAX_VALUES = 6_000_000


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

    @classmethod
    def of(
        cls,
        model: Model,
        survey: Survey,
        endmembers: Floats,
        components: Sequence[int],
        unmixed_bands: Flags | None = None,
    ) -> Overview:
        """Read a surveyed cube, for ``(endmember, band)`` spectra and components by index.

        `unmixed_bands` are the `Unmixer.bands` that `unmixed` will be called with.
        """
        mean = model.moments.mean
        basis = np.linalg.qr(unit_length(endmembers).T)[0]
        filters = model.noise.whitener.T @ model.spectrum.eigenvectors[:, list(components)]
        selector = np.arange(model.n_bands)[:, None] == colour_bands(model)[0]
        matrix = np.column_stack([selector, filters, basis])
        shape = survey.cube.shape[0], survey.cube.shape[1]
        max_pixels = min(SCENE_PIXELS, MAX_VALUES // matrix.shape[1])
        scene = Canvas(shape, thinning(shape, max_pixels))
        layers, quality = _read(survey, scene.steps, mean, matrix, unmixed_bands)
        down, across = thinning(layers.shape, MAP_PIXELS)
        maps = Canvas(shape, (scene.steps[0] * down, scene.steps[1] * across))
        scores, centred = np.split(layers[::down, ::across, 3:-1], [len(components)], axis=2)
        return cls(
            scene=scene,
            colours=layers[..., :3],
            quality=quality,
            maps=maps,
            components=scores,
            coordinates=centred + mean @ basis,
            basis=basis,
            lengths=layers[::down, ::across, -1],
        )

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


@dataclass(frozen=True, eq=False, repr=False)  # dask would print the arrays, to name the task
class _ProjectChunk:
    """Turns a ``(y, x, band)`` chunk into ``(y, x, layer)``, with NaN at no-data pixels."""

    fill: Fill
    #: The cube's bands in which `fill` looks for no-data; they include the bands used.
    checked_bands: Integers
    #: Flags the bands among those over which a pixel's length is taken.
    is_used: Flags
    project: Projection

    def __call__(self, chunk: Floats) -> Floats:
        layers = np.full((*chunk.shape[:2], self.project.axes.shape[1] + 1), np.nan, np.float32)
        for lines in row_blocks(chunk) if chunk.size else ():
            values = take_bands(chunk[lines], self.checked_bands)
            usable = self.fill.usable(values)
            with np.errstate(over="ignore", invalid="ignore"):  # faults are blanked later
                pixels = rows_of(values, usable)
                used = pixels if self.is_used.all() else pixels[:, self.is_used]
                lengths = np.sqrt(np.einsum("pb,pb->p", used, used, dtype=np.float64))
                found = np.column_stack([self.project(pixels).scores, lengths])
                layers[lines].reshape(len(values), -1)[usable] = found
        return layers


def _read(
    survey: Survey,
    steps: tuple[int, int],
    mean: Floats,
    matrix: Floats,
    unmixed_bands: Flags | None,
) -> tuple[Floats, Integers]:
    """Return ``[(x - mean) @ matrix, |x|]`` and the `Quality`, thinned by `steps`."""
    pixels, thin = survey.pixels, np.s_[:: steps[0], :: steps[1]]
    assert pixels.fill is not None
    # Bands that are checked for no-data but not used get zero weight.
    centre, axes = np.zeros(len(pixels.bands)), np.zeros((len(pixels.bands), matrix.shape[1]))
    used = np.isin(pixels.bands, survey.bands.used)
    centre[used], axes[used] = mean, matrix
    if unmixed_bands is not None:
        used[used] = unmixed_bands
    view, mask = survey.cube.data[thin], pixels.selection.mask
    projected = view.map_blocks(
        _ProjectChunk(pixels.fill, pixels.bands, used, Projection(Whitening(centre), axes)),
        chunks=(*view.chunks[:2], (matrix.shape[1] + 1,)),
        meta=np.empty((0, 0, 0), np.float32),
        name=f"hsisub-overview-{uuid.uuid4().hex}",
    )
    layers, selected = compute(projected, None if mask is None else mask[thin])
    has_data = np.isfinite(layers[..., 0])
    quality = np.where(has_data, 0, Quality.NO_DATA).astype(np.uint8)
    if selected is not None:
        quality[has_data & ~selected.reshape(quality.shape)] = Quality.MASKED
    layers[quality != 0] = np.nan
    if faults := pixels.faults:
        # A pixel is blanked only if it is faulty itself.
        rows, columns = (np.arange(0, survey.cube.shape[axis], steps[axis]) for axis in (0, 1))
        indices = np.add.outer(rows * faults.width, columns).ravel()
        layers[faults.kinds_at(indices).reshape(quality.shape) > 0] = np.nan
        # It is flagged for any fault that it stands for, or thinning would hide most of them.
        rows, columns = np.divmod(faults.indices, faults.width)
        quality[rows // steps[0], columns // steps[1]] = faults.kinds
        quality[:, faults.columns // steps[1]] = Quality.DEAD_ELEMENT
        quality[faults.lines // steps[0]] = Quality.BROKEN_LINE
        quality[~has_data] = Quality.NO_DATA
    return layers, quality
