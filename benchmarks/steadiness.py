"""How far small changes and sensor faults move the answer on seven real scenes.

    python benchmarks/steadiness.py [changes] [faults] [targets] [counts]
                                    [--every N] [--seed N] [--scenes NAME...]

The dimension may move by 3 or by 12 %, and the median noise by under 1.5 times. With faults, the
count and the bands must stay too. The last two parts have no faults: the screen must remove under
1 % of the labelled targets in five more scenes, and nothing from simulated photon counts.
"""

import argparse
import warnings
from types import SimpleNamespace

import numpy as np
from common import data_folder, real_cubes, usgs_spectra, verdict
from scipy.io import loadmat

import hsisub
from hsisub.engine.threads import one_blas_thread
from hsisub.evaluation.recommendation import signal_dimension
from hsisub.preprocessing.bands import Bands
from hsisub.preprocessing.noise.models import scene_noise
from hsisub.preprocessing.passes.survey import survey
from hsisub.preprocessing.selection import PixelSelection
from hsisub.simulation.faults import plant_faults
from hsisub.subspace.base import Problem
from hsisub_readers import as_cube

SCENES = ("samson", "jasper_ridge", "cuprite_crop", "pavia", "muufl", "salton_sea", "indian_pines")


def analyse(cube, **options):
    return hsisub.analyze(cube, methods=[], **options)


def measure(cube, *, drop_bands=None, mask=None):
    """The dimension and the noise as `analyze` finds them, without its count of materials."""
    cube = as_cube(cube)
    bands, selection = Bands.of(cube, drop_bands=drop_bands), PixelSelection.of(cube, mask=mask)
    with one_blas_thread():
        scene = survey(cube, bands, selection, screen=True)
        problem = Problem(scene.moments, scene_noise(scene))
        return SimpleNamespace(dimension=signal_dimension(problem), noise=problem.noise)


def moves(clean, results):
    """The largest change of the dimension and of the median noise, and whether both are small."""
    steps = max(abs(result.dimension - clean.dimension) for result in results)
    ratios = np.array([np.median(result.noise.std) for result in results])
    ratio = np.exp(np.abs(np.log(ratios / np.median(clean.noise.std))).max())
    return steps, ratio, steps <= max(3, 0.12 * clean.dimension) and ratio < 1.5


def with_one_maximum(cube, rng):
    raised = cube.copy()
    raised[tuple(rng.integers(cube.shape))] = np.nanmax(cube)
    return raised


def changes(cube, clean, rng, every):
    pairs = np.diff(cube, axis=1).reshape(-1, cube.shape[2])
    bound = np.median(clean.noise.std / np.sqrt(np.nanvar(pairs, axis=0) / 2)[clean.bands.used])
    print(f"  noise over that of neighbours' differences, median {bound:.2f}: {verdict(bound < 1)}")
    trials = {
        "without one band": (measure(cube, drop_bands=[b]) for b in clean.bands.used[::every]),
        "one value at the maximum": (measure(with_one_maximum(cube, rng)) for _ in range(10)),
        "90 % of the pixels": (
            measure(cube, mask=rng.random(cube.shape[:2]) < 0.9) for _ in range(10)
        ),
    }
    for name, results in trials.items():
        results = list(results)
        steps, ratio, passed = moves(clean, results)
        print(
            f"  {name:<26}{len(results):4} runs: dimension by {steps}, noise by {ratio:.2f} "
            f"times: {verdict(passed)}",
            flush=True,
        )


def faults(cube, clean, rng, every):
    n_pixels = cube.shape[0] * cube.shape[1]
    kinds = {
        "hot_pixels": n_pixels // 100,
        "clipped": 0.01,
        "flags": 5,
        "broken_lines": 1,
        "spikes": 12,
        "dead_elements": 2,
        "shifted": 2,
    }
    for kind, amount in kinds.items():
        results, found = [], []
        for _ in range(3):
            damaged = cube.copy()
            planted = plant_faults(damaged, {kind: amount}, rng) & np.isfinite(cube).all(axis=2)
            results.append(analyse(damaged))
            found.append((results[-1].quality().values[planted] > 0).mean())
        steps, ratio, passed = moves(clean, results)
        counts = sorted({result.n_endmembers for result in results})
        passed &= counts == [clean.n_endmembers]
        passed &= all(result.n_bands == clean.n_bands for result in results)
        print(
            f"  {kind:<14}{np.mean(found):5.0%} found; dimension by {steps}, noise by {ratio:.2f} "
            f"times, counts {counts}: {verdict(passed)}"
        )


def screened(cube):
    return survey(as_cube(cube), screen=True)


def targets(rng):
    n_lost = n_labelled = 0
    for path in sorted((data_folder() / "targets").glob("*.mat")):
        scene = loadmat(path)
        found, labelled = screened(scene["data"]).pixels.faults, np.flatnonzero(scene["map"])
        lost = np.count_nonzero(found.kinds_at(labelled))
        n_lost, n_labelled = n_lost + lost, n_labelled + len(labelled)
        print(
            f"{path.stem}: {sum(found.counts.values())} of {scene['map'].size:,} pixels screened "
            f"out, with {lost} of {len(labelled)} targets"
        )
    print(f"targets: {n_lost} of {n_labelled} screened out: {verdict(n_lost < n_labelled / 100)}")


def gamma_ray_sources(rng):
    """Four sources on 256 channels, each a peak above a continuum that ends there."""
    channels, peaks = np.arange(256), rng.uniform(40, 240, (4, 1))
    continua = np.exp(-channels / rng.uniform(15, 80, (4, 1))) * (channels < peaks)
    return continua + 0.15 * np.exp(-0.5 * ((channels - peaks) / (1 + 0.02 * peaks)) ** 2) + 1e-4


def emission_lines(rng):
    """Four sources on 256 channels, each five narrow lines on next to no background."""
    centres, heights = rng.uniform(5, 250, (4, 5, 1)), rng.lognormal(0, 1, (4, 5, 1))
    return (heights * np.exp(-0.5 * ((np.arange(256) - centres) / 2) ** 2)).sum(axis=1) + 1e-3


def minerals(rng):
    return rng.choice(usgs_spectra(), 4, replace=False)


def counts(rng):
    """Poisson counts of 3,000 mixtures. The fourth source is rare, and the brightness varies."""
    for make_sources in (gamma_ray_sources, emission_lines, minerals):
        for total in (20, 100, 800, 10_000, 1_000_000):
            n_lost = 0
            for _ in range(5):
                sources = make_sources(rng)
                mixed = rng.dirichlet([1, 1, 1, 0.05], (50, 60)) @ sources
                brightness = rng.lognormal(0, 0.5, (50, 60, 1)) / mixed.sum(axis=2).mean()
                scene = screened(rng.poisson(total * brightness * mixed))
                n_lost += sum(scene.pixels.faults.counts.values())
            print(
                f"{make_sources.__name__:<18}{total:>10,} counts: {n_lost} of 15,000 spectra "
                f"screened out: {verdict(not n_lost)}",
                flush=True,
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--every", type=int, default=1, help="drop only every Nth band in turn")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--scenes", nargs="+", default=SCENES, choices=SCENES)
    chosen = parser.parse_args()
    warnings.simplefilter("ignore")
    parts = chosen.parts or ["changes", "faults", "targets", "counts"]
    for part in (targets, counts):
        if part.__name__ in parts:
            part(np.random.default_rng(chosen.seed))
    on_each_scene = [part for part in (changes, faults) if part.__name__ in parts]
    for name, cube in real_cubes(chosen.scenes if on_each_scene else []):
        clean = analyse(cube)
        lost = sum(clean.faults.values()) / (cube.shape[0] * cube.shape[1])
        print(
            f"{name}: dimension {clean.dimension}, {clean.n_endmembers} endmembers, "
            f"{lost:.2%} screened out: {verdict(lost <= 0.005)}",
            flush=True,
        )
        for part in on_each_scene:
            part(cube, clean, np.random.default_rng(chosen.seed), chosen.every)
