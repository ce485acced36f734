"""The inventory of a campaign.

Its main endmembers are the pool's typical ones, found as in a scene. But the pool holds few pixels
of a material that is in one scene of many. So every scene's own endmembers, main or minor, are the
*candidates* for the campaign's minor materials. The rule is our own:

1. Keep the candidates whose misfit to the main endmembers is over `MIN_MISFIT`. Of those within
   `SAME_ANGLE` of each other, the one with the most pixels stands for all.
2. Take the candidate with the largest misfit to the endmembers so far, until none is over
   `MIN_MISFIT`. This is iterative error analysis.
3. Drop any that the others explain after all.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hsisub._types import Flags, Floats
from hsisub.campaign.pool import Pool, at_width, on_shared_bands
from hsisub.campaign.scenes import Scenes
from hsisub.materials.inventory import Inventory
from hsisub.materials.minor.candidate import MIN_DARK_ANGLE, MIN_SEPARATION
from hsisub.materials.mixtures import MisfitAllowance, distances_from_cone, residual_angle
from hsisub.materials.space import MaterialSpace
from hsisub.materials.spectra import EndmemberFinder, Endmembers
from hsisub.materials.tally import tally
from hsisub.materials.typical import spectral_angles, unit_length
from hsisub.preprocessing.bands import Bands
from hsisub.preprocessing.passes.measure import SAMPLE_PIXELS
from hsisub.preprocessing.whitening import SIGNAL_THRESHOLD
from hsisub.subspace.base import Problem, SampledPixels

#: A search for endmembers reads 4,096 pixels, and now and then settles on a poor set. On Jasper
#: Ridge that was one search in eight, and its fit to the whole pool gave it away.
N_RUNS = 4
#: Degrees. A material nearer than this to a mixture of the others is listed as that mixture.
MIN_MISFIT = MIN_SEPARATION
#: Degrees. One material's endmembers in different scenes usually agree within this.
SAME_ANGLE = 2.0
#: Limits on the candidates that are held, beyond which the best explained one goes; and on the
#: minor materials, so that the list can be read and unmixed with.
MAX_CANDIDATES = 512
MAX_MINOR = 24


@dataclass(eq=False)
class _Candidate:
    """An endmember of one scene.

    It has the largest abundance in `own_pixels` there. `n_pixels` adds those of the endmembers of
    other scenes that it stands for.
    """

    endmember: Endmembers
    scene: str
    own_pixels: int
    n_pixels: int
    misfit: float


def campaign_inventory(
    problem: Problem, count: int, pool: Pool, scenes: Scenes, bands: Bands
) -> Inventory:
    """Return the inventory with `count` main materials.

    The pixels of `problem` are the pool's, with their rows in it as their indices.
    """
    usable = np.ones(problem.spectrum.count_above(SIGNAL_THRESHOLD), bool)
    space = MaterialSpace.of(problem, usable, n_pixels=len(pool.values))
    main = _best_of_runs(problem, usable, count, space)
    members = scenes.members
    notes = [f"the pixel is in {members[scene].name}" for scene in pool.scenes[main.indices]]
    main = replace(main, indices=pool.indices[main.indices])

    allowance = MisfitAllowance.of(problem.moments.mean, problem.noise)
    has_angles = not space.is_lifted  # angles mean nothing in data that are centred on zero
    minor = []
    if has_angles:
        candidates = _candidates(scenes, bands, pool.width, main.spectra, allowance.dark_length)
        minor = _distinct(candidates, main.spectra, allowance.dark_length)
    inventory = tally(
        main,
        Endmembers.joined([main.select([]), *(each.endmember for each in minor)]),
        notes + [f"the pixel is in {each.scene}" for each in minor],
        pool.values,
        n_pixels=sum(scene.n_pixels for scene in members),
        allowance=allowance,
        has_angles=has_angles,
    )
    # A material that the pool has missed has the area that its own scenes gave it.
    own_areas = np.array([0] * count + [each.n_pixels for each in minor])
    areas = np.where(inventory.n_pixels, inventory.n_pixels, own_areas)
    largest_first = np.argsort(-areas[count:], kind="stable")
    order = np.concatenate([np.arange(count), count + largest_first])
    return replace(
        inventory,
        minor=inventory.minor.select(largest_first),
        n_pixels=areas[order],
        mean_abundance=inventory.mean_abundance[order],
        notes=[inventory.notes[row] for row in order],
    )


def _best_of_runs(problem: Problem, usable: Flags, count: int, space: MaterialSpace) -> Endmembers:
    """Find typical endmembers in several runs of the pool, and keep those that fit it best.

    The fit is that of the pixels at unit length, so that a set without water cannot win.
    """
    n_pooled, found = len(space.indices), []
    for run in range(N_RUNS if n_pooled > SAMPLE_PIXELS else 1):
        rows = (run * n_pooled // N_RUNS + np.arange(min(SAMPLE_PIXELS, n_pooled))) % n_pooled
        pixels = SampledPixels(space.values[rows], indices=rows)
        part = replace(problem, pixels=pixels).with_spectrum(problem.spectrum)
        found.append(EndmemberFinder(part, usable).typical(count))
    points = unit_length(space.points)
    residuals = [distances_from_cone(points, space.points_of(each.spectra)) for each in found]
    return found[int(np.mean(residuals, axis=1).argmin())]


def _candidates(
    scenes: Scenes, bands: Bands, width: int, main: Floats, dark_length: float
) -> list[_Candidate]:
    """Step 1, a scene at a time."""
    held: list[_Candidate] = []
    for scene, contribution, columns in on_shared_bands(scenes, bands):
        assert contribution.inventory is not None
        own, areas = contribution.inventory, contribution.inventory.n_pixels.tolist()
        found = Endmembers.joined([own.main, own.minor])
        found = replace(
            found,
            spectra=found.spectra[:, columns],
            std=found.std[:, columns],
            indices=at_width(found.indices, scene.width, width),
        )
        misfits = _misfits(found.spectra, main, dark_length)
        for row in np.flatnonzero((misfits > MIN_MISFIT) & (own.n_pixels > 0)).tolist():
            new = _Candidate(found.select([row]), scene.name, areas[row], areas[row], misfits[row])
            angles = spectral_angles(found.spectra[row], _spectra(held, len(columns)))
            if angles.min(initial=np.inf) < SAME_ANGLE:
                old = held.pop(int(angles.argmin()))
                larger = max(old, new, key=lambda each: each.own_pixels)
                new = replace(larger, n_pixels=old.n_pixels + new.n_pixels)
            held.append(new)
            if len(held) > MAX_CANDIDATES:
                held.remove(min(held, key=lambda each: each.misfit))
    return held


def _distinct(candidates: list[_Candidate], main: Floats, dark_length: float) -> list[_Candidate]:
    """Steps 2 and 3."""
    n_bands, chosen = main.shape[1], list[_Candidate]()

    def misfits(tested: list[_Candidate], others: list[_Candidate]) -> Floats:
        endmembers = np.vstack([main, _spectra(others, n_bands)])
        return _misfits(_spectra(tested, n_bands), endmembers, dark_length)

    while candidates and len(chosen) < MAX_MINOR:
        left = misfits(candidates, chosen)
        if left.max() <= MIN_MISFIT:
            break
        chosen.append(candidates[int(left.argmax())])
    for candidate in list(chosen):
        others = [each for each in chosen if each is not candidate]
        if misfits([candidate], others)[0] <= MIN_MISFIT:
            chosen = others
    return chosen


def _misfits(spectra: Floats, endmembers: Floats, dark_length: float) -> Floats:
    """Return each spectrum's angle from the endmembers' mixtures, with the allowance for darkness.

    Water is so dark that it would never count. So a plain angle of `MIN_DARK_ANGLE` counts as
    a misfit of `MIN_MISFIT`, as it does within a scene.
    """
    distances, lengths = distances_from_cone(spectra, endmembers), np.linalg.norm(spectra, axis=1)
    allowed = residual_angle(distances, np.maximum(lengths, dark_length))
    return np.maximum(allowed, residual_angle(distances, lengths) * MIN_MISFIT / MIN_DARK_ANGLE)


def _spectra(candidates: list[_Candidate], n_bands: int) -> Floats:
    return np.vstack([np.empty((0, n_bands)), *(each.endmember.spectra for each in candidates)])
