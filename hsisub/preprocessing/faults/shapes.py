"""The shapes by which a surprising spectrum shows itself to be a fault and not a material."""

from __future__ import annotations

import numpy as np
from scipy import fft

from hsisub._types import Flags, Floats
from hsisub.preprocessing.faults.expectation import Expectation

#: Equal values in so many neighbouring bands are stuck, if they also surprise.
STUCK_RUN = 3
#: Spikes cover at most one in so many bands, within these limits.
BANDS_A_SPIKE, SPIKE_BANDS = 16, (3, 12)
#: They explain this share of what is unusual in the pixel; a material shows in many bands.
SPIKE_SHARE = 0.85
#: Further bands are taken while one explains this share, so that the spike has its whole shape.
LAST_SHARE = 0.02
#: They rise by this share of their height from one band to the next, which no feature wider than
#: the instrument's response does.
ABRUPT = 0.45
#: The spectrum itself must show this share of those steps.
VISIBLE = 0.5
#: Garbage is this many deviations off in the average band, with less correlation than this from
#: band to band.
GARBAGE_SIZE, GARBAGE_CORRELATION = 10.0, 0.1
#: Shifted back along the bands, a displaced spectrum is this many times nearer to the scene.
SHIFT_GAIN = 8.0
#: Rounds in which the bands that a shift has lost are predicted from the others.
REFILLS = 4


def stuck_runs(pixels: Floats) -> Flags:
    """Flag the values that belong to a run of `STUCK_RUN` equal ones along the bands.

    Examples
    --------
    >>> stuck_runs(np.array([[1, 1, 2, 0, 0, 0, 3]])).astype(int)
    array([[0, 0, 0, 1, 1, 1, 0]])
    """
    n_starts = max(pixels.shape[1] - STUCK_RUN + 1, 0)
    starts, runs = np.ones((len(pixels), n_starts), bool), np.zeros(pixels.shape, bool)
    for lag in range(1, STUCK_RUN):
        starts &= pixels[:, :n_starts] == pixels[:, lag : lag + n_starts]
    for lag in range(STUCK_RUN):
        runs[:, lag : lag + n_starts] |= starts
    return runs


def spikes(expected: Expectation, pixels: Floats) -> Flags:
    """Flag the values of the pixels that would be ordinary but for a few abrupt bands.

    The worst band is set aside, the others are judged without it, and so on.
    """
    scaled, rows = expected.scaled(pixels), np.arange(len(pixels))
    first = expected.misfit(scaled)
    excess = np.einsum("pb,pb->p", scaled, first) - expected.usual
    misfit, own = first, np.tile(1 - np.square(expected.basis).sum(axis=1), (len(pixels), 1))
    errors, found = np.zeros(pixels.shape), np.zeros(pixels.shape, bool)
    chosen = np.empty((len(pixels), 0), int)
    for _ in range(np.clip(pixels.shape[1] // BANDS_A_SPIKE, *SPIKE_BANDS)):
        gains = misfit**2 / own[rows]
        np.put_along_axis(gains, chosen, -1, axis=1)
        chosen = np.column_stack([chosen, gains.argmax(axis=1)])
        loadings = expected.basis[chosen]
        precision = np.eye(chosen.shape[1]) - loadings @ loadings.transpose(0, 2, 1)
        target = np.take_along_axis(first[rows], chosen, axis=1)
        sizes = (np.linalg.pinv(precision, hermitian=True) @ target[..., None])[..., 0]
        errors[rows[:, None], chosen] = sizes
        explained = (sizes * target).sum(axis=1) >= SPIKE_SHARE * excess[rows]
        found[rows[explained, None], chosen[explained]] = True
        misfit = first[rows] - expected.misfit(errors[rows])
        going = ~explained | ((misfit**2 / own[rows]).max(axis=1) > LAST_SHARE * excess[rows])
        rows, chosen, misfit = rows[going], chosen[going], misfit[going]
        if not len(rows):
            break
    # What the spike's wings would add is left in the misfit, so it counts towards the shape.
    shape = (errors + first - expected.misfit(errors)) * expected.scale
    heights = np.abs(errors * expected.scale).max(axis=1)
    is_abrupt = np.abs(np.diff(shape, axis=1)).max(axis=1) >= ABRUPT * heights
    # A smooth material misses its prediction abruptly too, where the scene itself has a step.
    steps = np.diff(errors * expected.scale, axis=1)
    is_visible = (steps * (np.diff(pixels, axis=1) - VISIBLE * steps)).sum(axis=1) > 0
    return found & (is_abrupt & is_visible)[:, None]


def is_garbage(expected: Expectation, pixels: Floats) -> Flags:
    """Flag the pixels that are far off in most bands, with no spectral shape to it."""
    misfit = expected.misfit(expected.scaled(pixels)) / expected.spread
    power = np.square(misfit).mean(axis=1)
    shared = (misfit[:, 1:] * misfit[:, :-1]).mean(axis=1)
    return (power > GARBAGE_SIZE**2) & (shared < GARBAGE_CORRELATION * power)


def is_shifted(expected: Expectation, pixels: Floats) -> Flags:
    """Flag the pixels that are ordinary spectra displaced along the bands."""
    n_bands = pixels.shape[1]
    nearest = _rolled_distances(expected, pixels.astype(np.float64)).min(axis=1)
    # A shift that repeats the first or the last band shows its size by that run.
    for sign in (1, -1):
        ordered = pixels[:, ::sign]
        shifts = sign * ((ordered != ordered[:, :1]).argmax(axis=1, keepdims=True) - 1)
        sources = np.arange(n_bands) + shifts
        moved = np.take_along_axis(pixels, sources.clip(0, n_bands - 1), axis=1)
        for _ in range(REFILLS):
            lost = (sources < 0) | (sources >= n_bands)
            moved = moved - lost * expected.misfit(expected.scaled(moved)) * expected.scale
        nearest = np.minimum(nearest, expected.distance(moved))
    return SHIFT_GAIN * nearest < expected.distance(pixels)


def _rolled_distances(expected: Expectation, pixels: Floats) -> Floats:
    """Return the squared distance at every circular shift, by correlations."""

    def correlate(transforms: np.ndarray, weights: Floats) -> Floats:
        return fft.irfft(transforms * fft.rfft(weights).conj(), len(weights))

    plain, squared = fft.rfft(pixels), fft.rfft(pixels**2)
    centre = expected.mean / expected.scale
    total = correlate(squared, expected.scale**-2) - 2 * correlate(plain, centre / expected.scale)
    for direction in expected.basis.T:
        total -= (correlate(plain, direction / expected.scale) - centre @ direction) ** 2
    return total + centre @ centre
