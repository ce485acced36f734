"""Whether the endmember count can be used, and the sentence that says why.

In: the `Problem`, and the count with its probabilities. Out: "high", "medium" or "low",
where low means "do not use this count". The rules are our own, and come in three steps.

`why_no_count` checks the data: too few pixels or bands, no scene content, or a noise model that
fails. Any of these makes the confidence low, whatever the count. `confidence_of` grades the count
itself, by its probability and the number of pixels. `why_not_high` then looks at what the main
endmembers leave unexplained. An improbable count alone gives medium, never low.
"""

from __future__ import annotations

from typing import Literal

import numpy as np

from hsisub._types import Flags, Floats, Integers
from hsisub.materials.inventory import Inventory
from hsisub.preprocessing.noise.regression import pixels_needed
from hsisub.preprocessing.passes.measure import SAMPLE_PIXELS
from hsisub.preprocessing.whiteness import Whiteness, noise_remedy
from hsisub.subspace.base import Problem

Confidence = Literal["high", "medium", "low"]

# All limits were chosen by judgement.
#: With fewer than 8 bands the materials may fill them all, and leave none to show the noise.
MIN_BANDS = 8
#: There is no scene content if no component, other than stripes and patterns, has 8 times the
#: noise variance. A scene's first component usually has hundreds of times.
MIN_CONTENT_EIGENVALUE = 8.0
#: Nor is there if stripes and patterns leave under half of the signal components' variance.
MIN_CONTENT_FRACTION = 0.5

#: Leading components that are tested for a detector's pattern; they hold nearly all the variance.
PATTERN_COMPONENTS = 12
#: A pattern has a correlation < 0.5 between adjacent bands, and between adjacent columns or rows.
#: Materials and ground are smoother.
PATTERN_MAX_CORRELATION = 0.5
#: A pattern's image has over 0.7 of its variance between the columns, or between the rows.
PATTERN_MIN_BETWEEN_FRACTION = 0.7
#: Pairs of sampled pixels in one row (or column) that it takes to estimate the variance within.
MIN_PIXEL_PAIRS = 12

#: A noise-free cube with a count > 8 may be a denoised scene, whose rank is not its count.
MAX_NOISE_FREE_COUNT = 8
#: High confidence needs at least 400 pixels, since the noise and the clusters come from them.
HIGH_MIN_PIXELS = 400
#: It also needs at least 3 pixels for each band: twice what any count needs.
HIGH_MIN_PIXELS_PER_BAND = 3
#: It also needs a probability >= 0.9 for the count.
HIGH_MIN_PROBABILITY = 0.9
#: And under 0.3 % of the pixels may fit badly: 30 in a small crop, more than stray pixels make.
HIGH_MAX_BADLY_FITTED = 0.003
#: Cap on a printed probability, so that rounding never claims certainty.
MAX_SHOWN_PROBABILITY = 0.99

_DO_NOT_USE = "Do not use this count of main materials."


def why_no_count(problem: Problem, unstriped: Flags, width: int | None) -> str | None:
    """Say why these data cannot support any count, or return None if they can.

    `unstriped` has a flag for each signal component, false for stripes. `width` is the image's
    number of columns, or None if the pixels form no image.
    """
    n_pixels, n_bands = problem.moments.n_pixels, problem.moments.n_bands
    dimension, min_pixels = len(unstriped), pixels_needed(n_bands)
    if n_pixels < min_pixels:
        return (
            f"There are too few pixels: {n_pixels:,} for {n_bands} bands cannot show what is "
            f"noise. {_DO_NOT_USE} Analyse at least {min_pixels:,}, and better several times as "
            "many."
        )
    if n_bands < MIN_BANDS:
        return (
            f"There are too few bands: {n_bands} cannot tell materials from noise. {_DO_NOT_USE} "
            f"Analyse at least {MIN_BANDS} bands, or choose the number of endmembers yourself."
        )
    eigenvalues = problem.spectrum.eigenvalues[:dimension]
    content = eigenvalues * (unstriped & ~_detector_patterns(problem, dimension, width))
    is_mostly_pattern = content.sum() < MIN_CONTENT_FRACTION * eigenvalues.sum()
    if is_mostly_pattern or content.max(initial=0) < MIN_CONTENT_EIGENVALUE:
        varies = "a fixed pattern of the detector" if is_mostly_pattern else "little but noise"
        return (
            f"There is no scene content: what varies is {varies}, as in a dark frame or a uniform "
            f"target. {_DO_NOT_USE} Check the file, and any region or mask."
        )
    whiteness = Whiteness.of(problem.spectrum, dimension)
    # Stripes also make the remaining noise uneven, and they have a warning of their own.
    if unstriped.all() and whiteness.warnings(problem.noise.kind):
        return (
            f"The noise model fails: the remaining noise is far from white ({whiteness.level:.2g} "
            f"times the expected variance, {whiteness.excess_spread:.0%} excess spread). "
            f"{_DO_NOT_USE} {noise_remedy(problem.noise.kind)}"
        )
    return None


def confidence_of(problem: Problem, probabilities: Floats, count: int) -> tuple[Confidence, str]:
    """Grade a count, supposing that the data pass `why_no_count`, and give the reason."""
    n_pixels, n_bands = problem.moments.n_pixels, problem.moments.n_bands
    if problem.noise.kind == "noise-free" and count > MAX_NOISE_FREE_COUNT:
        return "low", (
            "The cube has no noise, so this is only its rank: right for a simulation, but far too "
            f"high for a denoised scene. {_DO_NOT_USE} Analyse the original instead."
        )
    probability = probabilities[count]
    stated = (
        f"A count of {count} main materials is {min(probability, MAX_SHOWN_PROBABILITY):.0%} likely"
    )
    if n_pixels < max(HIGH_MIN_PIXELS_PER_BAND * n_bands, HIGH_MIN_PIXELS):
        return "medium", f"{stated}, but {n_pixels:,} pixels are few for {n_bands} bands."
    # Correlated noise suggests a real scene, whose count needs the geometry of its pixels.
    if problem.pixels is None and problem.noise.kind == "correlated":
        return "medium", f"{stated}, but it rests on the eigenvalues alone, without the pixels."
    if probability < HIGH_MIN_PROBABILITY:
        return "medium", f"{stated}; compare the others in the range."
    return "high", f"{stated}, and the evidence agrees."


def why_not_high(inventory: Inventory) -> str | None:
    """Say how much of the scene the main endmembers fit badly, if that is a clear part of it."""
    fraction = inventory.badly_fitted or 0.0
    if fraction < HIGH_MAX_BADLY_FITTED:
        return None
    remedy = "Unmix with minor=True, and look" if len(inventory.minor.spectra) else "Look"
    return f"The main materials fit {fraction:.1%} of the scene badly. {remedy} at the misfit."


def _detector_patterns(problem: Problem, dimension: int, width: int | None) -> Flags:
    """Flag each signal component that is a fixed pattern of the detector.

    Such a component is rough from band to band, nearly constant along each column or each row,
    and rough across them. Components after `PATTERN_COMPONENTS` get the last tested one's flag.
    """
    if problem.pixels is None or not dimension or not width or width == 1:
        return np.zeros(dimension, bool)
    n_tested = min(dimension, PATTERN_COMPONENTS)
    eigenvectors = problem.spectrum.eigenvectors[:, :n_tested]
    spectra = problem.noise.unwhiten(eigenvectors.T)  # (component, band)
    # A smooth spectrum looks rough in the noise's units if the noise is uneven, so test both.
    is_rough = _is_rough(spectra) & _is_rough(spectra / problem.noise.std)
    if not is_rough.any():
        return np.zeros(dimension, bool)
    indices, pixels = problem.pixels.sample(SAMPLE_PIXELS)
    scores = pixels @ (problem.noise.whitener.T @ eigenvectors)
    rows, columns = np.divmod(indices, width)
    is_pattern = is_rough & (_follows_detector(scores, rows) | _follows_detector(scores, columns))
    return np.pad(is_pattern, (0, dimension - n_tested), "edge")


def _is_rough(series: Floats) -> Flags:
    """Flag the rows whose adjacent values have a correlation under `PATTERN_MAX_CORRELATION`."""
    adjacent_products = (series[:, 1:] * series[:, :-1]).sum(axis=1)
    return adjacent_products < PATTERN_MAX_CORRELATION * np.square(series).sum(axis=1)


def _follows_detector(scores: Floats, groups: Integers) -> Flags:
    """Flag the components that are constant within each row or column, and jump between them.

    `groups` is each pixel's row or column. Runways and rock layers are constant along a row too,
    but are several rows wide.
    """
    _, group_of, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    means = np.array([np.bincount(group_of, component) / sizes for component in scores.T])
    jumps = _is_rough(means - means.mean(axis=1, keepdims=True))
    return jumps & (_fraction_between(scores, groups) > PATTERN_MIN_BETWEEN_FRACTION)


def _fraction_between(scores: Floats, groups: Integers) -> Floats:
    """Return ``1 - variance within groups / total variance`` of ``(pixel, component)`` scores.

    `groups` is each pixel's row or column. The variance within is half the mean squared difference
    between successive pixels of one group, which works with as few as two to a group.
    """
    order = np.argsort(groups, kind="stable")
    is_same_group = np.diff(groups[order]) == 0
    differences = np.diff(scores[order], axis=0)[is_same_group]
    if len(differences) < MIN_PIXEL_PAIRS:
        return np.zeros(scores.shape[1])
    variance_within = np.square(differences).mean(axis=0) / 2
    return 1 - variance_within / scores.var(axis=0)
