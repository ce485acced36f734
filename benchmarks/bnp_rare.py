"""Find a material in 3 of 20,000 pixels, and count false alarms in scenes without one.

The scenes mix 5 spectra in 200 bands at 35 dB, and the noise is estimated from each scene.
"Found" means that the first sparse component maps all three pixels, "all listed" that the
screening lists all three, and "extra" counts other pixels on that map.
"""

import argparse

import numpy as np

from hsisub.evaluation.simulation import simulate_scene
from hsisub.preprocessing.moments import Moments
from hsisub.preprocessing.noise.models import fit_noise
from hsisub.subspace import bnp
from hsisub.subspace.base import ArrayPixels, Problem

SHAPE = (100, 200)
SCENES = {
    "band-dependent": {"noise": "band-dependent"},
    "photon": {"noise": "photon"},
    "photon, patchy, shaded": {"noise": "photon", "patch_size": 8, "illumination": 0.3},
}


def run(model, seed, n_sweeps, **scene_options):
    """Return one scene's entries of the table."""
    scene = simulate_scene(5, shape=SHAPE, seed=seed, **scene_options)
    pixels = scene.cube.reshape(-1, scene.cube.shape[-1])
    moments = Moments.of(pixels)
    noise = fit_noise(moments, model)
    problem = Problem(moments, noise, ArrayPixels(pixels, seed), seed)
    details = bnp.estimate(problem, n_sweeps=n_sweeps).details
    planted = np.ravel_multi_index(scene.rare_pixels.T, SHAPE)
    listed = np.isin(planted, details["rare_indices"])
    sparse = bnp.usage(noise.whiten(pixels - moments.mean), details)[:, details["basis"].shape[1] :]
    mapped = sparse[:, :1] > 0.5
    hits = mapped[planted].sum()
    return hits == 3, listed.all(), mapped.sum() - hits, details["n_rare"] - listed.sum()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--distance", type=float, default=15, help="in noise deviations")
    parser.add_argument("--sweeps", type=int, help="by default, the method's own number")
    parser.add_argument("--noise", action="append", choices=["regression", "auto"])
    args = parser.parse_args()
    print("scene                   noise model   found  all listed  extra  false alarms")
    for model in args.noise or ["regression", "auto"]:
        for name, options in SCENES.items():
            rare = {"n_rare_pixels": 3, "rare_distance": args.distance}
            seeds = range(args.runs)
            planted = [run(model, seed, args.sweeps, **options, **rare) for seed in seeds]
            found, listed, extra, _ = np.mean(planted, axis=0)
            # The screening alone decides what is listed, so these chains can be short.
            alarms = np.mean([run(model, 1000 + seed, 1, **options)[2] for seed in seeds])
            rates = f"{found:7.0%}{listed:12.0%}{extra:7.1f}{alarms:14.2f}"
            print(f"{name:24}{model:12}{rates}", flush=True)


if __name__ == "__main__":
    main()
