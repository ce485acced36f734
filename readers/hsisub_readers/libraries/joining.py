"""Joining libraries whose wavelengths differ, such as the files of one folder.

The joint wavelengths are all that any of them has. Each spectrum is interpolated onto those
between its own bands, and is missing elsewhere, so that NaN always means "not measured".
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hsisub_readers.bands.interpolation import apply_weights, interpolation_weights
from hsisub_readers.cube.bands import BandMetadata, Vector
from hsisub_readers.errors import FormatProblem
from hsisub_readers.libraries.stored import MAX_LIBRARY_BANDS, StoredLibrary, check_size

#: Too many joint wavelengths are thinned to steps of this fraction of the wavelength: 2 nm at
#: 2,000 nm. From 0.2 to 200 um that leaves 6,900 bands.
THINNED_STEP = 1e-3


def join(parts: Sequence[StoredLibrary]) -> StoredLibrary:
    """Return the spectra of all the `parts`, which have names, in one library."""
    parts = [part.cleaned() for part in parts]
    first = parts[0]
    if all(_have_same_bands(part, first) for part in parts):
        bands = BandMetadata(first.bands.wavelength, first.bands.fwhm)
        blocks = [part.values for part in parts]
    else:
        grids = [_wavelengths(part) for part in parts]
        joint = _joint_wavelengths(grids)
        check_size(sum(len(part.values) for part in parts), len(joint))
        bands = BandMetadata(joint)
        blocks = [
            apply_weights(part.values, interpolation_weights(grid, joint))
            for part, grid in zip(parts, grids, strict=True)
        ]
    keys = dict.fromkeys(key for part in parts for key in part.classes)
    classes = {
        key: [
            str(each) for part in parts for each in part.classes.get(key, [""] * len(part.values))
        ]
        for key in keys
    }
    names = [name for part in parts for name in part.names or ()]
    files = tuple(file for part in parts for file in part.files)
    return StoredLibrary(np.vstack(blocks), names, bands, classes, files=files)


def _have_same_bands(part: StoredLibrary, other: StoredLibrary) -> bool:
    if part.bands.wavelength is None or other.bands.wavelength is None:
        have_none = part.bands.wavelength is other.bands.wavelength
        return have_none and part.values.shape[1] == other.values.shape[1]
    return np.array_equal(part.bands.wavelength, other.bands.wavelength)


def _wavelengths(part: StoredLibrary) -> Vector:
    if part.bands.wavelength is None:
        raise FormatProblem(
            f"has spectra on different bands, and {part.files[0].name} has no wavelengths; "
            "give it a column of them, or move it out of the folder"
        )
    return part.bands.wavelength


def _joint_wavelengths(grids: list[Vector]) -> Vector:
    joint = np.unique(np.concatenate(grids))
    joint = joint[joint > 0]
    if len(joint) > MAX_LIBRARY_BANDS:
        _, first_of_step = np.unique(np.floor(np.log(joint) / THINNED_STEP), return_index=True)
        joint = joint[first_of_step]
    return joint
