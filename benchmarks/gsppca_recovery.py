"""How well GSPPCA recovers the active bands in the experiments of Bouveyron et al. (2018).

Scores are F-scores of the selected set, times 100. The paper does not give the correlation within
the blocks of its Table 1; 0.9 with the median noise estimate was the closest of six settings
tried. Expected values were computed from the corrected formulas, and are not the authors'.
"""

import numpy as np
from scipy.linalg import block_diag

from hsisub.subspace.bands import gsppca
from hsisub.subspace.base import Problem

#: Pixels: the expected score at each signal-to-noise ratio.
BY_SNR = {40: {0.1: 72, 0.25: 96, 0.5: 99, 1: 100}, 200: {0.1: 96, 0.25: 99, 0.5: 100, 1: 100}}
#: Pixels: (the paper's score, the expected score, points allowed).
TABLE_1 = {
    40: (87.8, 90, 5),
    50: (92, 94, 4),
    66: (96.8, 96, 3),
    100: (99.2, 99, 2),
    200: (100, 100, 1),
}


def sparse_pixels(rng, n_pixels, n_bands, dimension, n_active, noise_variance):
    """Draw from the model, with the signal in the first `n_active` bands."""
    pixels = np.sqrt(noise_variance) * rng.normal(size=(n_pixels, n_bands))
    loadings = rng.normal(size=(dimension, n_active))
    pixels[:, :n_active] += rng.normal(size=(n_pixels, dimension)) @ loadings
    return pixels


def block_pixels(rng, n_pixels):
    """Draw 200 bands of unit noise, the first 20 with loadings fitted to four correlated blocks."""
    blocks = block_diag(*[0.1 * np.eye(50) + 0.9] * 4)
    source = rng.normal(size=(n_pixels, 200)) @ np.linalg.cholesky(blocks).T
    spectrum = Problem.of(source).spectrum
    strengths = np.sqrt(spectrum.eigenvalues[:10] - spectrum.eigenvalues[10:].mean())
    pixels = rng.normal(size=(n_pixels, 200))
    loadings = spectrum.eigenvectors[:20, :10] * strengths
    pixels[:, :20] += rng.normal(size=(n_pixels, 10)) @ loadings.T
    return pixels


def f_score(pixels, dimension, n_active, **options):
    bands = gsppca.select(Problem.of(pixels), dimension=dimension, **options).bands
    return 200 * np.count_nonzero(bands < n_active) / (len(bands) + n_active)


def results(rng):
    """Yield a title, the measured and expected scores, and the points allowed."""
    for variance in (0.1, 0.01):
        data = (sparse_pixels(rng, 50, 30, 5, 10, variance) for _ in range(300))
        rate = 100 * np.mean([f_score(pixels, 5, 10) == 100 for pixels in data])
        yield f"section 3.1, noise {variance}, % exact", rate, 100, 3
    for n_pixels, row in BY_SNR.items():
        for snr, expected in row.items():
            data = (sparse_pixels(rng, n_pixels, 200, 10, 20, 1 / snr) for _ in range(100))
            score = np.mean([f_score(pixels, 10, 20) for pixels in data])
            yield (
                f"section 3.2, {n_pixels} pixels, SNR {snr}",
                score,
                expected,
                5 if snr == 0.1 else 2,
            )
    for n_pixels, (paper, expected, allowed) in TABLE_1.items():
        data = (block_pixels(rng, n_pixels) for _ in range(50))
        score = np.mean([f_score(pixels, 10, 20, noise_estimate="median") for pixels in data])
        yield f"table 1, {n_pixels} pixels (paper {paper})", score, expected, allowed


def main():
    print(f"{'':36}measured  expected")
    failed = False
    for title, score, expected, allowed in results(np.random.default_rng(0)):
        verdict = "pass" if abs(score - expected) <= allowed else "FAIL"
        failed |= verdict == "FAIL"
        print(f"{title:36}{score:8.1f}  {expected:3} +- {allowed}  {verdict}", flush=True)
    return int(failed)


if __name__ == "__main__":
    raise SystemExit(main())
