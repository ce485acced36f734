"""Problems with known answers for the methods that work on moments."""

import numpy as np
import pytest
from scipy.io import loadmat

from hsisub.preprocessing.moments import Moments
from hsisub.preprocessing.noise.regression import regression_variances
from hsisub.preprocessing.whitening import Noise
from hsisub.subspace.base import Problem

SCENE_FILES = {
    "jasper": ("jasperRidge2_R198.mat", "Y"),
    "samson": ("Samson.mat", "V"),
    "cuprite": ("Rcuprite50x90x188.mat", "Rcuprite50x90x188"),
    "muufl": ("muffle_dataset_130_90.mat", "Y"),
    "salton_sea": ("salton_sea_roi.mat", "I"),
}


@pytest.fixture(scope="session")
def scene_pixels(real_data):
    """Load a real scene by name, as (pixel, band), without its empty bands."""

    def load(name):
        file, variable = SCENE_FILES[name]
        values = loadmat(real_data / name / file)[variable].astype(float)
        pixels = values.T if values.ndim == 2 else values.reshape(-1, values.shape[-1])
        return pixels[:, np.isfinite(pixels).all(axis=0)]

    return load


@pytest.fixture(scope="session")
def pines_problem(indian_pines):
    """Indian Pines with its regression noise."""
    pixels = indian_pines.reshape(-1, 200).astype(float)
    return Problem.of(pixels, Noise.from_std(np.sqrt(regression_variances(Moments.of(pixels)))))


@pytest.fixture(scope="session")
def problem_with():
    """Pose a problem, without pixels, whose covariance has exactly these eigenvalues."""

    def pose(eigenvalues, n_pixels):
        n_bands = len(eigenvalues)
        moments = Moments(n_pixels, np.zeros(n_bands), n_pixels * np.diag(eigenvalues) * 1.0)
        return Problem(moments, Noise.from_std(np.ones(n_bands), kind="none"))

    return pose


@pytest.fixture(scope="session")
def mixed_pixels():
    """Simulate linear mixtures of random spectra in white noise."""

    def simulate(n_pixels, n_bands, n_endmembers, noise=0.01, seed=0):
        rng = np.random.default_rng(seed)
        abundances = rng.dirichlet(np.ones(n_endmembers), n_pixels)
        signal = abundances @ rng.uniform(size=(n_endmembers, n_bands))
        return signal + noise * rng.normal(size=signal.shape)

    return simulate
