"""A small scene of four made-up materials, and their spectra at any wavelengths."""

import numpy as np
from scipy.ndimage import gaussian_filter

import hsisub
from hsisub_readers import as_cube

CENTRES = np.linspace(420, 2400, 100)
NAMES = ["grass", "soil", "kaolinite", "roof"]


def spectra_at(nm):
    def dip(centre, width, depth):
        return 1 - depth * np.exp(-(((nm - centre) / width) ** 2))

    red_edge = 1 / (1 + np.exp(-(nm - 715) / 15))
    grass = (
        (0.05 + 0.45 * red_edge) * dip(1450, 90, 0.6) * dip(1940, 110, 0.8) * dip(2600, 500, 0.7)
    )
    soil = 0.1 + 0.3 * (1 - np.exp(-(nm - 350) / 700))
    kaolinite = 0.65 * dip(1400, 40, 0.35) * dip(2200, 50, 0.45) * dip(300, 200, 0.4)
    roof = 0.3 - 0.15 * (nm - 400) / 2000 + 0.12 * np.exp(-(((nm - 480) / 90) ** 2))
    return np.array([grass, soil, kaolinite, roof])


def library_at(nm=CENTRES, names=NAMES):
    return hsisub.open_library(dict(zip(names, spectra_at(nm), strict=True)), wavelengths=nm)


def scene(seed=0, shape=(50, 60), variability=0.0):
    """Return the cube and its true abundances. Real materials have some `variability`."""
    rng = np.random.default_rng(seed)
    fields = gaussian_filter(rng.normal(size=(*shape, 4)), (4, 4, 0))
    weights = np.exp(3 * fields / fields.std())
    truth = weights / weights.sum(axis=2, keepdims=True)
    values = truth @ spectra_at(CENTRES) + rng.normal(0, 0.003, (*shape, len(CENTRES)))
    waves = np.cos(np.pi * np.arange(1, 16)[:, None] * np.linspace(0, 1, len(CENTRES)))
    values *= 1 + rng.normal(0, variability, (*shape, 15)) @ (waves / np.arange(1, 16)[:, None])
    return as_cube(values, wavelengths=CENTRES), truth
