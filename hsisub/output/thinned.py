"""Reading every n-th row and column of a scene, reduced at once to a few layers, for its report."""

from __future__ import annotations

import uuid
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hsisub._types import Flags, Floats, Integers
from hsisub.engine.blocks import row_blocks, take_bands
from hsisub.engine.threads import compute
from hsisub.preprocessing.faults.fill import Fill, rows_of
from hsisub.preprocessing.faults.screen import Quality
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
        """Read the surveyed cube."""
        return Thinned(*_read(survey, self.steps, self.mean, self.matrix, self.length_bands))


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
