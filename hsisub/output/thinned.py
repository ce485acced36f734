"""Reading every n-th row and column of a scene, reduced at once to a few layers, for its report."""

from __future__ import annotations

import uuid
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hsisub._types import Flags, Floats, Integers
from hsisub.engine.blocks import row_blocks, take_bands
from hsisub.engine.threads import compute
from hsisub.preprocessing.faults.fill import Fill, rows_of
from hsisub.preprocessing.faults.screen import Quality
from hsisub.preprocessing.passes.jointly import ChunkImage
from hsisub.preprocessing.passes.pixelwise import mark_masked
from hsisub.preprocessing.passes.survey import Survey
from hsisub.preprocessing.projection import Projection, Whitening


@dataclass(frozen=True, eq=False)
class ThinnedRead:
    """What is wanted of each pixel ``x`` in every ``steps[0]``-th row and ``steps[1]``-th column.

    That is ``(x - mean) @ matrix``, and as a last layer ``|x|`` over the `length_bands`, by default
    all the bands used.
    """

    steps: tuple[int, int]
    mean: Floats
    matrix: Floats
    length_bands: Flags | None = None

    def from_cube(self, survey: Survey) -> Thinned:
        """Read the surveyed cube in a pass of its own."""
        view = survey.cube.data[:: self.steps[0], :: self.steps[1]]
        projected = view.map_blocks(
            self._projector(survey),
            chunks=(*view.chunks[:2], (self.matrix.shape[1] + 1,)),
            meta=np.empty((0, 0, 0), np.float32),
            name=f"hsisub-overview-{uuid.uuid4().hex}",
        )
        return self.from_layers(survey, *compute(projected))

    def along_a_pass(self, survey: Survey) -> ChunkImage:
        """Return what makes the argument of `from_layers` from the chunks of another pass."""
        edges = (np.cumsum((0, *sizes)) for sizes in survey.cube.data.chunks[:2])
        # ceil(edge / step) of the rows or columns that are read lie before an edge.
        rows, columns = (
            tuple(np.diff(-(-each // step)).tolist())
            for each, step in zip(edges, self.steps, strict=True)
        )
        make = partial(_thin_and_project, self.steps, self._projector(survey))
        return ChunkImage(make, (rows, columns, (self.matrix.shape[1] + 1,)))

    def from_layers(self, survey: Survey, layers: Floats) -> Thinned:
        """Grade the pixels of the `layers` that were read, and blank the masked and faulty."""
        pixels, steps = survey.pixels, self.steps
        has_data = np.isfinite(layers[..., 0])
        quality = np.where(has_data, 0, Quality.NO_DATA).astype(np.uint8)
        if pixels.selection.mask is not None:
            (selected,) = compute(pixels.selection.mask[:: steps[0], :: steps[1]])
            mark_masked(quality, selected.reshape(quality.shape))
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
        return Thinned(layers, quality)

    def _projector(self, survey: Survey) -> _ProjectChunk:
        pixels = survey.pixels
        assert pixels.fill is not None
        # Bands that are checked for no-data but not used get zero weight.
        centre = np.zeros(len(pixels.bands))
        axes = np.zeros((len(pixels.bands), self.matrix.shape[1]))
        used = np.isin(pixels.bands, survey.bands.used)
        centre[used], axes[used] = self.mean, self.matrix
        if self.length_bands is not None:
            used[used] = self.length_bands
        projection = Projection(Whitening(centre), axes)
        return _ProjectChunk(pixels.fill, pixels.bands, used, projection, survey.cube.dtype)


class Thinned(NamedTuple):
    """``(y, x, layer)`` values, NaN where a pixel was left out, and ``(y, x)`` `Quality` flags."""

    layers: Floats
    quality: Integers


@dataclass(frozen=True, eq=False, repr=False)  # dask would print the arrays, to name the task
class _ProjectChunk:
    """Turns a ``(y, x, band)`` chunk into ``(y, x, layer)``, with NaN at no-data pixels."""

    fill: Fill
    #: The cube's bands in which `fill` looks for no-data; they include the bands used.
    checked_bands: Integers
    #: Flags the bands among those over which a pixel's length is taken.
    is_used: Flags
    project: Projection
    #: The cube's type; a chunk may come as stored integers.
    dtype: np.dtype[Any]

    def __call__(self, chunk: Floats) -> Floats:
        layers = np.full((*chunk.shape[:2], self.project.axes.shape[1] + 1), np.nan, np.float32)
        for lines in row_blocks(chunk) if chunk.size else ():
            values = take_bands(chunk[lines], self.checked_bands, self.dtype)
            usable = self.fill.usable(values)
            with np.errstate(over="ignore", invalid="ignore"):  # faults are blanked later
                pixels = rows_of(values, usable)
                used = pixels if self.is_used.all() else pixels[:, self.is_used]
                lengths = np.sqrt(np.einsum("pb,pb->p", used, used, dtype=np.float64))
                found = np.column_stack([self.project(pixels).scores, lengths])
                layers[lines].reshape(len(values), -1)[usable] = found
        return layers


def _thin_and_project(
    steps: tuple[int, int], project: _ProjectChunk, top: int, left: int, chunk: Floats
) -> Floats:
    """Project the pixels to be read of the chunk that starts at row `top`, column `left`."""
    return project(chunk[-top % steps[0] :: steps[0], -left % steps[1] :: steps[1]])
