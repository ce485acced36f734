"""Tables 1-4 of Smidl and Quinn (2005), VPCA's recovery, and OVPCA's time over all ranks.

The paper states 200 samples and noise precision 10, where its third component cannot be seen; its
tables fit 100 and 100. Expected values not marked "printed" were computed from the corrected
formulas (500 runs), and are not the authors'.
"""

import argparse
import time

import numpy as np
from scipy import stats

from hsisub.subspace import ovpca, vpca
from hsisub.subspace.base import Problem
from hsisub.subspace.eigenvalues import posterior_of

SINGULAR_VALUES = np.array([19.48, 11.70, 1.66])
N_BANDS = 10


def near(name, measured, expected, allowed):
    """Return a row of the report for values that should be within `allowed` of `expected`."""
    passed = np.all(np.abs(np.subtract(measured, expected)) <= allowed)
    return name, np.round(measured, 4), f"{expected} +- {allowed}", passed


def simulate(rng, n_pixels, precision):
    """Return the eigenvalues, and the true singular values and cosines with the sample's."""
    components = np.linalg.qr(rng.normal(size=(N_BANDS, 3)))[0]
    scores = np.linalg.qr(rng.normal(size=(n_pixels, 3)))[0]
    noise = rng.normal(size=(N_BANDS, n_pixels)) / np.sqrt(precision)
    data = components * SINGULAR_VALUES @ scores.T + noise
    left, values, right = np.linalg.svd(data, full_matrices=False)
    cosines = np.abs([np.diag(components.T @ left), np.diag(right @ scores)])
    return values**2 / n_pixels, np.vstack([SINGULAR_VALUES, cosines])


def simulated_tables(rng, runs):
    stated = [simulate(rng, 200, 10)[0] for _ in range(runs)]
    modes = [ovpca.rank_scores(values, 200, centred=False)[0].argmax() for values in stated]
    yield near("as stated: mode is 3, %", 100 * np.mean(np.equal(modes, 3)), 0, 6)

    posteriors, ard_ranks, cosines, covered = [], [], [], []
    for _ in range(runs):
        eigenvalues, truth = simulate(rng, 100, 100)
        scores, surviving = ovpca.rank_scores(eigenvalues, 100, centred=False)
        fit = ovpca.fit_rank(eigenvalues, 100, 3, centred=False)
        bounds = [fit.singular_value_bounds, fit.component_cosine_bounds, fit.score_cosine_bounds]
        low, high = np.moveaxis(bounds, -1, 0)
        posteriors.append(posterior_of(scores))
        ard_ranks.append(surviving[-1])
        cosines.append([fit.component_cosines[2], *fit.score_cosines])
        covered.append((low <= truth) & (truth <= high))
    yield near("mode is 3, %", 100 * np.mean(np.argmax(posteriors, axis=1) == 3), 99.8, 6)
    yield near("ARD rank is 3, %", 100 * np.mean(np.equal(ard_ranks, 3)), 76, 6)
    yield near("median posterior of 3, 4", np.median(posteriors, axis=0)[3:5], [0.964, 0.035], 0.01)
    cosines, coverage = np.median(cosines, axis=0), 100 * np.mean(covered, axis=0)
    yield near("median third component cosine", cosines[0], 0.9875, 0.001)
    yield near("median score cosines", cosines[1:], [0.9987, 0.9964, 0.860], 0.005)
    yield near("singular values in bounds, %", coverage[0], 94, 7)
    yield near("component cosines in bounds, %", coverage[1], 86.5, 9.5)
    yield near("score cosines in bounds, %", coverage[2], 91.5, 7.5)


def printed_tables():
    """Fit the one data set of the paper, with singular values inferred from its tables."""
    # Only the sum of the other seven is known; they are spread as noise would be.
    rest = np.linspace(1.45, 0.55, 7) * 7.5 / 7
    eigenvalues = np.append(np.square([19.3209, 11.8397, 1.9840]), rest) / 100
    fit = ovpca.fit_rank(eigenvalues, 100, 3, centred=False)
    margins = fit.singular_value_bounds[:, 1] - fit.singular_values
    yield near("printed singular values", fit.singular_values, [19.29, 11.79, 1.66], 0.01)
    yield near("printed margins", margins, 0.21, 0.005)
    yield near("printed component cosines", fit.component_cosines, [0.9999, 0.9997, 0.9861], 0.001)
    yield near("printed score cosines", fit.score_cosines, [0.9985, 0.9961, 0.8476], 0.001)
    posterior = posterior_of(ovpca.rank_scores(eigenvalues, 100, centred=False)[0])
    yield near("posterior (printed: 0.982, 0.017)", posterior[3:5], [0.961, 0.038], 0.002)


def vpca_recovery(rng, runs):
    deviations = np.sqrt([10, 8, 6, 4, 2, 1, 1, 1, 1, 1])
    for n_pixels, expected in [(50, 4), (100, 49), (200, 97), (350, 100)]:
        data = rng.normal(size=(runs, n_pixels, 10)) * deviations
        rate = 100 * np.mean([vpca.estimate(Problem.of(pixels)).dimension == 5 for pixels in data])
        yield near(f"VPCA finds 5 in {n_pixels} pixels, %", rate, expected, 6)


def timings(rng):
    sizes = [(200, 2e4, 0.5), (425, 1e6, 2), (425, 1e8, 2), (1000, 1e6, 15), (2000, 1e6, 60)]
    for n_bands, n_pixels, limit in sizes:
        spectra = {
            "15 components": np.append(np.geomspace(1e4, 3, 15), np.ones(n_bands - 15)),
            "long tail": 1 + 1e4 / np.arange(1, n_bands + 1) ** 2,
        }
        for name, variances in spectra.items():
            scatter = stats.wishart.rvs(n_pixels - 1, np.diag(variances), random_state=rng)
            eigenvalues = np.linalg.eigvalsh(scatter / n_pixels)[::-1]
            start = time.process_time()
            ovpca.rank_scores(eigenvalues, int(n_pixels))
            seconds = time.process_time() - start
            title = f"CPU s, {n_bands} x {n_pixels:.0e}, {name}"
            yield title, round(seconds, 2), f"at most {limit}", seconds <= limit


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=500, help="the allowances are for 500")
    runs = parser.parse_args().runs
    first, second, third = np.random.default_rng(0).spawn(3)
    parts = simulated_tables(first, runs), printed_tables(), vpca_recovery(second, runs)
    print(f"{'':38}{'measured':28}expected")
    failed = False
    for part in (*parts, timings(third)):
        for name, measured, expected, passed in part:
            failed |= not passed
            print(
                f"{name:38}{measured!s:28}{expected:36}{'pass' if passed else 'FAIL'}", flush=True
            )
    return int(failed)


if __name__ == "__main__":
    raise SystemExit(main())
