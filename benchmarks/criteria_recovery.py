"""How often each criterion recovers the true rank, in the experiments of Kazianka and Pilz (2009).

The paper shows only curves, so the expected rates are not the authors': they were computed from the
formulas (1,000 data sets a row). Each cell is measured/expected, in percent.
"""

import argparse

import numpy as np

from hsisub.subspace import criteria, ovpca
from hsisub.subspace.base import Problem

STRONG = [10, 8, 6, 4, 2]
#: Experiment: (signal variances, noise variances).
EXPERIMENTS = {
    1: (STRONG, [1] * 5),
    2: (STRONG, [1] * 10),
    3: (STRONG, [0.5] * 10),
    4: (STRONG, [0.1] * 10),
    5: (STRONG, [0.5] * 20),
    8: ([10, 8, 6], [3, 3]),
}
COLUMNS = ["unscaled", "cmibs", "mibs", "bic", "aic", "mdl", "ovpca", "ard"]
#: (experiment, pixels): the rate for each of COLUMNS.
EXPECTED = {
    (1, 25): [15, 15, 7, 7, 26, 12, 2, 21],
    (1, 50): [43, 42, 35, 20, 52, 27, 21, 60],
    (1, 100): [82, 80, 78, 50, 73, 58, 64, 80],
    (1, 350): [99, 98, 99, 100, 77, 100, 100, 77],
    (2, 50): [31, 31, 23, 5, 50, 6, 11, 53],
    (2, 100): [69, 69, 62, 15, 73, 20, 39, 78],
    (2, 200): [97, 97, 97, 58, 80, 64, 88, 82],
    (3, 15): [22, 29, 12, 17, 4, 15, 9, 25],
    (3, 25): [65, 70, 58, 58, 43, 61, 49, 76],
    (3, 50): [98, 97, 97, 89, 70, 91, 94, 82],
    (4, 8): [40, 46, 22, 47, 46, 47, 26, 48],
    (4, 11): [80, 79, 76, 67, 28, 57, 78, 72],
    (4, 17): [98, 93, 98, 55, 4, 41, 97, 78],
    (4, 26): [100, 96, 100, 98, 49, 97, 100, 82],
    (5, 25): [44, 51, 34, 20, 6, 24, 28, 57],
    (5, 50): [93, 94, 92, 59, 79, 61, 84, 87],
    (5, 100): [100, 99, 100, 97, 85, 97, 100, 84],
    (8, 50): [59, 30, 28, 12, 57, 24, 8, 59],
    (8, 100): [91, 76, 76, 54, 76, 68, 58, 80],
    (8, 350): [100, 100, 99, 99, 75, 99, 99, 70],
}
#: Points allowed at 1,000 runs: 2.7 standard errors of the difference of two such rates.
ALLOWED = 6


def choices(pixels):
    problem = Problem.of(pixels)
    methods = [criteria.cmibs, criteria.mibs, criteria.bic, criteria.aic, criteria.mdl]
    scores, surviving = ovpca.rank_scores(problem.spectrum.eigenvalues, len(pixels))
    return [
        criteria.cmibs(problem, rescale=False).dimension,
        *(method(problem).dimension for method in methods),
        scores.argmax(),
        surviving[-1],
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000, help="data sets a row")
    runs = parser.parse_args().runs
    allowed = ALLOWED * np.sqrt((1 + 1000 / runs) / 2)
    print(f"{runs} runs a row; {allowed:.1f} points allowed")
    print("exp pixels" + "".join(f"{name:>10}" for name in COLUMNS))
    misses = 0
    for (experiment, n_pixels), expected in EXPECTED.items():
        signal, noise = EXPERIMENTS[experiment]
        rng = np.random.default_rng([experiment, n_pixels])
        data = rng.normal(size=(runs, n_pixels, len(signal + noise))) * np.sqrt(signal + noise)
        rates = 100 * np.mean([np.equal(choices(pixels), len(signal)) for pixels in data], axis=0)
        missed = np.count_nonzero(np.abs(rates - expected) > allowed)
        misses += missed
        cells = "".join(
            f"{rate:6.0f}/{goal:<3}" for rate, goal in zip(rates, expected, strict=True)
        )
        print(f"{experiment:3} {n_pixels:6}{cells}  {'FAIL' if missed else 'pass'}", flush=True)
    print(f"{misses} of {len(EXPECTED) * len(COLUMNS)} rates missed")
    return int(misses > 0)


if __name__ == "__main__":
    raise SystemExit(main())
