"""Other scores of spectra against a library, for `names.py`. The highest is the best match.

Each is the cosine between two spectra after some preparation. None was tuned here.
"""

import numpy as np
from scipy import ndimage, spatial

#: The limits in nm between the visible and near infrared and the two short-wave windows.
WINDOW_EDGES = (1000, 1900)
#: The range in nm of the absorptions that tell clays, sulphates and carbonates apart.
MINERAL_RANGE = (2000, 2450)
#: The standard deviation, in bands, of the Gaussian that the high-pass filter subtracts.
HIGH_PASS_BANDS = 4


def rival_scores(spectra, references, nm):
    """Return each rival's ``(spectrum, reference)`` scores, for spectra on the same bands."""
    bands = np.argsort(nm)
    bands = bands[np.isfinite(np.vstack([spectra, references])[:, bands]).all(axis=0)]
    return {
        name: _unit(prepare(spectra[:, bands], nm[bands]))
        @ _unit(prepare(references[:, bands], nm[bands])).T
        for name, prepare in RIVALS.items()
    }


def _unit(rows):
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-30)


def _derivative(spectra, nm):
    return np.diff(spectra, axis=1)


def _high_passed(spectra, nm):
    """Return ``log x - Gaussian(log x)``, filtered in each window by itself."""
    logarithms = np.log(np.maximum(spectra, 1e-3 * spectra.max(axis=1, keepdims=True)))
    windows = np.split(logarithms, np.searchsorted(nm, WINDOW_EDGES), axis=1)
    return np.hstack([each - ndimage.gaussian_filter1d(each, HIGH_PASS_BANDS) for each in windows])


def _continuum_removed(spectra, nm):
    """Return ``x / upper hull`` in `MINERAL_RANGE`, centred so that its cosine is a correlation."""
    inside = (nm >= MINERAL_RANGE[0]) & (nm <= MINERAL_RANGE[1])
    positive = np.maximum(spectra[:, inside], 1e-3 * spectra.max(axis=1, keepdims=True))
    ratios = np.array([each / _upper_hull(nm[inside], each) for each in positive])
    return ratios - ratios.mean(axis=1, keepdims=True)


def _upper_hull(nm, spectrum):
    # Two corners at zero close the hull from below, so its other vertices are the upper ones.
    points = np.column_stack([[*nm, nm[0], nm[-1]], [*spectrum / spectrum.max(), 0, 0]])
    vertices = np.sort(spatial.ConvexHull(points).vertices)[:-2]
    return np.interp(nm, nm[vertices], spectrum[vertices])


RIVALS = {
    "derivative": _derivative,
    "high-passed logarithm": _high_passed,
    "continuum removed": _continuum_removed,
}
