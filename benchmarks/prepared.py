"""Spectra as people prepare them: is the count right, or else is the preparation named?

    python benchmarks/prepared.py [target] [tuned] [unseen] [plain]

A case passes if its count is within 1 of the plain scene's or a warning names the preparation, and
if it is not further off at high confidence. `target` is three scenes under five preparations.
`tuned` has the other scenes and settings on which the rules were set, and `unseen` has scenes and
settings that played no part in that, but for the rule that components need some of noise. `plain`
counts the warnings about scenes as they come.
"""

import sys
import warnings
from collections import Counter
from functools import partial

import material_scenes
import numpy as np
from common import data_folder, real_cubes, verdict
from scipy import ndimage, signal

import hsisub
from hsisub.preprocessing.preparations import kinds

PIXELS = (0, 1)  # the axes over which a band's statistics are taken


def without_continuum(cube):
    """Divide each spectrum by its upper convex hull, which is walked from vertex to vertex."""
    spectra = cube.reshape(-1, cube.shape[2])
    bands, hull, vertex = np.arange(cube.shape[2]), spectra.copy(), np.zeros(len(spectra), int)
    while (rows := np.flatnonzero(vertex < bands[-1])).size:
        steps = bands - vertex[rows, None]
        height = spectra[rows, vertex[rows]][:, None]
        slopes = np.where(steps > 0, (spectra[rows] - height) / np.maximum(steps, 1), -np.inf)
        vertex[rows] = slopes.argmax(axis=1)
        is_between = (steps > 0) & (bands < vertex[rows, None])
        hull[rows] = np.where(is_between, height + slopes.max(axis=1)[:, None] * steps, hull[rows])
    return np.divide(spectra, hull, out=np.ones_like(hull), where=hull > 0).reshape(cube.shape)


def savgol(width, order, deriv=0, mode="interp"):
    return partial(
        signal.savgol_filter, window_length=width, polyorder=order, deriv=deriv, mode=mode
    )


def standardised(cube, axis=PIXELS):
    return (cube - cube.mean(axis, keepdims=True)) / cube.std(axis, keepdims=True)


def stretched(cube, percent=0):
    low, high = np.percentile(cube, [percent, 100 - percent], axis=PIXELS)
    return ((cube - low) / (high - low)).clip(0, 1)


def whitened(cube):
    return hsisub.preprocessing.whiten(cube, hsisub.analyze(cube, methods=[]).noise).values


def principal_components(cube, count):
    centred = cube - cube.mean(PIXELS)
    axes = np.linalg.eigh(np.cov(centred.reshape(-1, cube.shape[2]).T)).eigenvectors
    return centred @ axes[:, ::-1][:, :count]


#: Each preparation, with a word by which a warning names it.
TARGET = {
    "Savitzky-Golay 11, 2": (savgol(11, 2), "filter"),
    "its derivative": (savgol(11, 2, 1), "differentiated"),
    "standardised": (standardised, "standardised"),
    "scaled to 0-1": (stretched, "0-1"),
    "continuum removed": (without_continuum, "continuum"),
}
TUNED = TARGET | {
    "mean of 3": (partial(ndimage.uniform_filter1d, size=3), "filter"),
    "Gaussian 1": (partial(ndimage.gaussian_filter1d, sigma=1), "filter"),
    "differences": (np.diff, "differentiated"),
    "whitened": (whitened, "whitened"),
    "20 components": (
        lambda cube: hsisub.analyze(cube, methods=[]).transform(n_components=20).values,
        "components",
    ),
}
UNSEEN = {
    "Savitzky-Golay 9, 3, mirrored": (savgol(9, 3, mode="mirror"), "filter"),
    "Savitzky-Golay 17, 2, float32": (lambda cube: savgol(17, 2)(cube).astype("f4"), "filter"),
    "Hann 7": (partial(ndimage.convolve1d, weights=np.hanning(9) / 4), "filter"),
    "Gaussian 0.7": (partial(ndimage.gaussian_filter1d, sigma=0.7), "filter"),
    "median of 5": (partial(ndimage.median_filter, size=(1, 1, 5)), "filter"),
    "derivative 7, 3": (savgol(7, 3, 1), "differentiated"),
    "second derivative 13, 3": (savgol(13, 3, 2), "differentiated"),
    "centred": (lambda cube: cube - cube.mean(PIXELS), "centred"),
    "smoothed, standardised": (lambda cube: standardised(savgol(7, 2)(cube)), "standardised"),
    "2 % stretch": (partial(stretched, percent=2), "0-1"),
    "SNV": (partial(standardised, axis=2), "SNV"),
    "band depth": (lambda cube: 1 - without_continuum(cube), "continuum"),
    "12 principal components": (partial(principal_components, count=12), "components"),
}
TARGET_SCENES = ["samson", "jasper_ridge", "indian_pines"]
TUNED_SCENES = [*TARGET_SCENES, "cuprite_crop", "muufl", "pavia", "salton_sea"]
FINDINGS = [each.finding for each in vars(kinds).values() if isinstance(each, kinds.Preparation)]


def unseen_scenes():
    """Yield real scenes and simulations that the rules were not set on."""
    yield from real_cubes(["raytrace"])
    for name in ("sandiego_plane", "los-angeles-2", "gulfport"):
        path = data_folder() / f"targets/{name}.mat"
        yield name, hsisub.preprocessing.drop_bad_bands(path).values.astype(float)
    path = data_folder() / "enmap/enmap_potsdam_tile_96_96.tif"
    yield "enmap", hsisub.preprocessing.drop_bad_bands(path).values.astype(float)
    for seed in range(900, 904):
        yield f"simulated {seed}", material_scenes.assorted(seed)[0]


def sweep(title, scenes, preparations):
    print(f"\n{title}: count and confidence; * if no warning names the preparation")
    totals = Counter()
    for name, cube in scenes:
        plain = hsisub.analyze(cube, methods=[])
        print(f"{name}: {plain.n_endmembers} {plain.confidence}, dimension {plain.dimension}")
        for label, (prepare, word) in preparations.items():
            result = hsisub.analyze(prepare(cube), methods=[], axes="y,x,band")
            is_near = abs(result.n_endmembers - plain.n_endmembers) <= 1
            is_named = any(word in warning for warning in result.warnings)
            is_misleading = not is_near and result.confidence == "high"
            passed = (is_near or is_named) and not is_misleading
            totals.update(
                cases=1, within_1=is_near, named=is_named, wrong_high=is_misleading, passed=passed
            )
            print(
                f"    {label:32}{result.n_endmembers:3} {result.confidence:7}{' *'[not is_named]}"
                f" dimension {result.dimension:3}  {verdict(passed)}"
            )
    print(f"{title}:", ", ".join(f"{key} {int(count)}" for key, count in totals.items()))


def plain_scenes():
    """Yield every file of real data that holds a scene, and simulations of every kind."""
    yield from real_cubes(["indian_pines"])
    for path in sorted(data_folder().glob("*/*")):
        if path.suffix in (".mat", ".hdr", ".tif", ".nc", ".h5") and path.parent.name != "headers":
            yield f"{path.parent.name}/{path.name}", path
    for make in (material_scenes.assorted, material_scenes.faint, material_scenes.nonlinear):
        for seed in range(900, 920):
            yield f"{make.__name__} {seed}", make(seed)[0]


def false_warnings():
    print("\nPlain scenes that are said to be prepared")
    n_scenes = n_warned = 0
    for name, source in plain_scenes():
        try:
            result = hsisub.analyze(source, methods=[])
        except ValueError:  # a reference map, or a crop of a few pixels
            continue
        text = " ".join([*result.warnings, result.reasons["confidence"]])
        if found := [finding for finding in FINDINGS if finding in text]:
            print(f"    {name}: {'; '.join(found)}")
        n_scenes, n_warned = n_scenes + 1, n_warned + bool(found)
    print(f"plain: {n_warned} of {n_scenes}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # the readers', about the files
    parts = {
        "target": lambda: sweep("target", real_cubes(TARGET_SCENES), TARGET),
        "tuned": lambda: sweep("tuned", real_cubes(TUNED_SCENES), TUNED),
        "unseen": lambda: sweep("unseen", unseen_scenes(), TARGET | UNSEEN),
        "plain": false_warnings,
    }
    for part in sys.argv[1:] or parts:
        parts[part]()
