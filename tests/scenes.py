"""Small simulated scenes that several test modules use."""

import numpy as np

import hsisub

N_BANDS = 40
WAVELENGTHS = np.linspace(450, 1230, N_BANDS)
ROTATED = "{UTM, 1, 1, 500000, 4000000, 10, 10, 11, North, WGS-84, rotation=30}"


def mixture(n_endmembers=4, *, shape=(40, 50), seed=0, **options):
    """A scene whose materials all stand far above the noise."""
    options = {"n_bands": N_BANDS, "snr_db": 50, "noise": "band-dependent"} | options
    return hsisub.simulate_scene(n_endmembers, shape=shape, seed=seed, **options)


def quick(source, **options):
    """Analyse without the slow methods."""
    return hsisub.analyze(source, **{"methods": ["hysime", "cmibs"]} | options)


def counts(result):
    return result.dimension, result.n_endmembers, [e.dimension for e in result.estimates.values()]


def with_border(cube, fill, width=3):
    framed = np.empty((cube.shape[0] + 2 * width, cube.shape[1] + 2 * width, cube.shape[2]))
    framed[:] = fill
    framed[width:-width, width:-width] = cube
    return framed


def field_scene(*, lines=60, noise=0.003):
    """Reflectance of five materials in patches, on 70 columns and 80 bands, with white noise."""
    clean = hsisub.simulate_scene(5, shape=(lines, 70), n_bands=80, patch_size=8, seed=3).clean
    return clean + np.random.default_rng(0).normal(0, noise, clean.shape)
