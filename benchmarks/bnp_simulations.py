"""The simulations of Elvira, Chainais and Dobigeon (2017), for the default and published variants.

K = sqrt(D) components have delta^2 = 50/k, in white noise whose variance the sampler is not told.
The table gives the percentage of runs in which each estimate equals K.
"""

import argparse

import numpy as np

from hsisub.subspace import bnp
from hsisub.subspace.base import Problem


def run(n_bands, rank, n_pixels, variant, seed, n_sweeps):
    rng = np.random.default_rng([n_bands, n_pixels, seed])
    basis = np.linalg.qr(rng.normal(size=(n_bands, n_bands))).Q[:rank]
    signal = rng.normal(size=(n_pixels, rank)) * np.sqrt(50 / np.arange(1, rank + 1))
    pixels = 0.1 * (signal @ basis + rng.normal(size=(n_pixels, n_bands)))
    problem = Problem.of(pixels, seed=seed)
    found = bnp.estimate(problem, variant=variant, n_sweeps=n_sweeps, sample_size=n_pixels)
    return found.dimension, found.details["k_map"], found.details["k_ks"], len(found.warnings)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--noise-runs", type=int, default=100)
    parser.add_argument("--sweeps", type=int, help="by default, the method's own number")
    parser.add_argument(
        "--variant", action="append", choices=["default", "free-alpha", "published"]
    )
    args = parser.parse_args()
    settings = [
        (rank**2, rank, n_pixels, args.runs)
        for rank in (4, 5, 6)
        for n_pixels in (100, 200, 500, 1000, 5000)
    ]
    settings += [(n_bands, 0, 500, args.noise_runs) for n_bands in (16, 36)]
    print("variant       D   K      N  runs  dimension  k_map   k_ks  warned")
    for variant in args.variant or ["default", "published"]:
        for *sizes, runs in settings:
            found = np.array([run(*sizes, variant, seed, args.sweeps) for seed in range(runs)])
            right, warned = np.mean(found[:, :3] == sizes[1], axis=0), np.mean(found[:, 3] > 0)
            row = "{:11}{:4}{:4}{:7}{:6}{:11.0%}{:7.0%}{:7.0%}{:8.0%}"
            print(row.format(variant, *sizes, runs, *right, warned), flush=True)


if __name__ == "__main__":
    main()
