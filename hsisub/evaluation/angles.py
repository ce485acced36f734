"""How far apart two subspaces are, by their principal angles.

With orthonormal bases ``A`` and ``B`` of the two, the angles' cosines are the singular values of
``A.T @ B``. `scipy.linalg.subspace_angles` computes them.
"""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import linalg

from hsisub._types import Floats
from hsisub.preprocessing.placement import bands_of, on_bands
from hsisub_readers import open_library


def principal_angles(first: ArrayLike, second: ArrayLike) -> Floats:
    """Return the angles between the spans of two sets of spectra.

    Parameters
    ----------
    first, second : array_like of shape (n_spectra, n_bands)
        Such as `Analysis.components` or endmembers, on the same bands. Their numbers may differ.
        If both have wavelengths, the second is resampled to the first, where it has values.

    Returns
    -------
    ndarray
        Ascending angles in degrees, one for each dimension of the smaller span. All are 0 if it
        lies within the other.

    Raises
    ------
    ValueError
        If the sets differ in their number of bands.

    Examples
    --------
    >>> principal_angles([[1, 0, 0], [0, 1, 0]], [[1, 0, 0], [0, 1, 1]]).round(6)
    array([ 0., 45.])
    """
    if all("wavelength" in getattr(each, "coords", ()) for each in (first, second)):
        first, second = _on_shared_bands(open_library(first), open_library(second))
    first, second = (np.atleast_2d(np.asarray(rows, dtype=np.float64)) for rows in (first, second))
    if first.ndim != 2 or first.shape[1:] != second.shape[1:]:
        raise ValueError(
            f"The shapes are {first.shape} and {second.shape}; give both as (spectrum, band), "
            "on the same bands."
        )
    return np.degrees(np.sort(linalg.subspace_angles(first.T, second.T)))


def _on_shared_bands(first: xr.DataArray, second: xr.DataArray) -> tuple[Floats, Floats]:
    resampled = on_bands(second, bands_of(first))
    is_shared = np.isfinite(np.vstack([first, resampled])).all(axis=0)
    return first.values[:, is_shared], resampled[:, is_shared]
