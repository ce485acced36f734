"""The one pass over a cube that gathers its moments and a random sample of its pixels.

In: a lazy cube, with the user's choice of bands and pixels. Out: a `Survey`.

1. `probe` reads a few rows, drops the bad bands, and learns the fill and the fault screen.
2. With ``max_pixels``, an extra pass finds the random key below which that number of pixels lie.
3. `measure` makes the full pass, leaving out fill and faults.
4. `redundancy` lowers the pixel count if most pixels are copies, and drops the bands that are
   copies or interpolations of others.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from hsisub._types import Flags, ProgressCallback, silent
from hsisub.preprocessing.bands import Bands
from hsisub.preprocessing.faults.stripes import ColumnSums
from hsisub.preprocessing.moments import Moments
from hsisub.preprocessing.passes.measure import Measurement, measure
from hsisub.preprocessing.passes.patches import PatchSample
from hsisub.preprocessing.passes.pixels import CubePixels
from hsisub.preprocessing.passes.probe import probe_scene
from hsisub.preprocessing.redundancy import dependent_bands, discount_copies
from hsisub.preprocessing.selection import PixelSelection

#: The relative error of a float64 sum over an image. A band is constant if its standard deviation
#: is at most this x |mean|.
SUM_ROUNDING = 1e-13
#: The fewest pixels that give a covariance with a component left for the noise.
MIN_PIXELS = 5
#: The fewest bands that do: one for the signal and one for the noise.
MIN_BANDS = 2
#: If faults take a larger fraction of the pixels, the warning says that a material may be lost.
MAX_QUIET_LOSS = 0.05


@dataclass(frozen=True, eq=False)
class Survey:
    """What the pass found.

    Attributes
    ----------
    bands, pixels
        The bands and the pixels that were used. Later passes over `pixels` see just the same.
    moments
        Their moments. When most pixels are copies, ``moments.n_pixels`` counts only the distinct
        ones, since copies are no further evidence.
    n_pixels
        The pixels used, copies included.
    columns
        The sum of each column, for finding stripes. Like ``pixels.faults``, it is None unless the
        pixels were screened.
    patches
        The sample from which the materials are found, if it was asked for.
    """

    cube: xr.DataArray
    bands: Bands
    pixels: CubePixels
    moments: Moments
    n_pixels: int
    columns: ColumnSums | None
    warnings: list[str]
    patches: PatchSample | None = None


def survey(
    cube: xr.DataArray,
    bands: Bands | None = None,
    selection: PixelSelection | None = None,
    *,
    screen: bool = False,
    with_patches: bool = False,
    seed: int = 0,
    on_progress: ProgressCallback = silent,
) -> Survey:
    """Drop the bad bands, then the incomplete and faulty pixels, and measure the rest.

    Raises
    ------
    ValueError
        If too few pixels or bands are left.
    """
    asked, selection = bands or Bands.of(cube), selection or PixelSelection.of(cube)
    _check_bands(asked)
    raw = CubePixels(cube.data, selection, asked.used, None, seed, on_progress=on_progress)
    probe = probe_scene(raw, asked, screen=screen)
    _check_pixels(len(probe.pixels), selection, probe.gaps)
    _check_bands(probe.bands)
    usable = replace(raw, bands=probe.bands.used, fill=probe.fill)
    pixels, n_expected = _subsample(usable, probe.usable_fraction * selection.size)
    found = measure(pixels, probe, n_expected, with_patches=with_patches)
    _check_measurement(found, selection)
    # Among all the pixels, copies are counted exactly, and the seed cannot move the noise.
    compared = found.patches if found.patches and found.patches.is_whole else found.sample
    distinct = discount_copies(found.moments, compared.values)
    final = _informative_bands(probe.bands, distinct)
    kept = np.isin(probe.bands.used, final.used)
    return Survey(
        cube=cube,
        bands=final,
        pixels=_for_later_passes(pixels, found, kept),
        moments=distinct.select(kept),
        n_pixels=found.moments.n_pixels,
        columns=found.columns and replace(found.columns, sums=found.columns.sums[:, kept]),
        warnings=final.describe()
        + probe.warnings
        + _describe(pixels, found, distinct.n_pixels, probe.gaps),
        patches=found.patches and found.patches.select_bands(kept),
    )


def _subsample(pixels: CubePixels, n_expected: float) -> tuple[CubePixels, float]:
    """Apply ``max_pixels``; return the pixels and about how many they are."""
    if max_pixels := pixels.selection.max_pixels:
        keys = pixels.draw(max_pixels + 1, values=False).keys
        if len(keys) > max_pixels:
            return replace(pixels, keep_fraction=keys[-1]), max_pixels
    return pixels, n_expected


def _informative_bands(bands: Bands, moments: Moments) -> Bands:
    """Drop the bands that the whole scene shows to be constant, or made from others."""
    rounding = moments.n_pixels * (SUM_ROUNDING * moments.mean) ** 2
    varying = bands.drop(bands.used[np.diag(moments.scatter) <= rounding], "constant")
    _check_bands(varying)
    dependent = dependent_bands(moments.select(np.isin(bands.used, varying.used)))
    independent = varying.drop(varying.used[dependent], "linearly dependent on others")
    _check_bands(independent)
    return independent


def _for_later_passes(pixels: CubePixels, found: Measurement, kept: Flags) -> CubePixels:
    """Hand on only the `kept` bands, but find fill on all: the same pixels must be left out."""
    drawn = replace(found.sample, values=found.sample.values[:, kept])
    final_bands = None if kept.all() else np.flatnonzero(kept)
    return replace(
        pixels,
        drawn=drawn,
        final_bands=final_bands,
        faults=found.faults,
        is_complete=found.n_with_data == pixels.selection.size,
    )


def _describe(
    pixels: CubePixels, found: Measurement, n_distinct: int, gaps: str | None
) -> list[str]:
    sentences, size = [], pixels.selection.size
    n_left_out = size - found.n_with_data
    if pixels.keep_fraction == 1 and n_left_out:
        causes = "no data or fill" if pixels.selection.mask is None else "masked, no data or fill"
        sentences.append(f"Left out {n_left_out:,} of {size:,} pixels: {causes}.")
    if gaps:
        sentences.append(gaps)
    if found.faults and found.faults.sentences:
        sentences += found.faults.sentences
        faulty_fraction = 1 - found.moments.n_pixels / found.n_with_data
        if faulty_fraction > MAX_QUIET_LOSS:
            sentences[-1] += (
                f" Faults take {faulty_fraction:.0%} of the scene, and a material that lies only "
                "there is not counted."
            )
        sentences[-1] += " To keep faulty pixels, use screen_faults=False."
    if n_distinct < found.moments.n_pixels:
        sentences.append(
            f"Pixels are copies of each other; only about {n_distinct:,} are distinct. The "
            "statistics allow for that; to save time, analyse the image before it is resampled."
        )
    return sentences


def _check_measurement(found: Measurement, selection: PixelSelection) -> None:
    _check_pixels(found.n_with_data, selection)
    if found.faults and min(found.moments.n_pixels, len(found.sample.keys)) < MIN_PIXELS:
        raise ValueError(
            f"Nearly every pixel has a fault. {' '.join(found.faults.sentences)} Drop those bands, "
            "or use screen_faults=False."
        )
    if not np.isfinite(found.moments.scatter).all():
        raise ValueError("The values are too large to square; mask the fill or scale the data.")


def _check_bands(bands: Bands) -> None:
    if len(bands.used) >= MIN_BANDS:
        return
    if bands.total == 1:
        problem, remedy = "The cube has only one band", "Give a file that holds all the bands."
    else:
        problem = f"Only {len(bands.used)} of {bands.total} bands can be used"
        remedy = "Drop fewer bands, or choose a part of the scene in which more of them vary."
    sentences = [f"{problem}, and a subspace needs at least {MIN_BANDS}.", *bands.describe()]
    raise ValueError(" ".join([*sentences, remedy]))


def _check_pixels(n_pixels: int, selection: PixelSelection, gaps: str | None = None) -> None:
    if n_pixels >= MIN_PIXELS:
        return
    if gaps:
        raise ValueError(f"{'Almost no' if n_pixels else 'No'} pixel is complete. {gaps}")
    if n_pixels or selection.size == 1:
        noun = "pixel" if n_pixels == 1 else "pixels"
        raise ValueError(
            f"Only {n_pixels} {noun} can be used. At least {MIN_PIXELS} pixels are needed, and a "
            "reliable answer takes several times the number of bands. Analyse a larger area."
        )
    causes = "fill or no data" if selection.mask is None else "masked, fill or no data"
    raise ValueError(
        f"No valid pixel: all {selection.size:,} pixels are {causes} (NaN, constant across the "
        "bands, or one repeated spectrum). Choose a part of the scene that holds data."
    )
