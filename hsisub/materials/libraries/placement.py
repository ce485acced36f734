"""Whether other spectra suit a scene: their bands, their units, and radiance against reflectance.

`hsisub.preprocessing.placement` puts them on its bands. This says what that left out, and converts
between the scales in which reflectance comes.
"""

from __future__ import annotations

import numpy as np
import xarray as xr

from hsisub._types import Flags, Floats
from hsisub.materials.libraries.radiance import is_radiance
from hsisub.preprocessing.bands import Bands, named_bands
from hsisub.preprocessing.moments import Moments
from hsisub.preprocessing.placement import label_of, on_bands, wavelengths_on
from hsisub_readers.errors import quoted, warn

#: The fewest bands that spectra and a scene must share, unless the scene itself has fewer. With
#: fewer, almost any spectra fit. Chosen by judgement.
MIN_SHARED_BANDS = 10
#: Two sets of spectra are in other units if the brightest of one is `UNITS_RATIO` times that of the
#: other. A dark scene and a bright library, in the same units, differ by up to about 20.
UNITS_RATIO = 30.0
#: Reflectance comes as a fraction, in percent, or times 10,000: each scale, and the brightest that
#: spectra may be under it. Percent has less room, since dark water times 10,000 reaches about 150.
REFLECTANCE_SCALES = {1.0: 2.0, 100.0: 110.0, 10_000.0: np.inf}
#: A scene's bright pixels are taken to lie this many standard deviations above its mean.
BRIGHT_DEVIATIONS = 3.0


def as_endmembers(library: xr.DataArray, bands: Bands, moments: Moments) -> Floats:
    """Return a library on the bands used and in the scene's units, and warn of what that took.

    A band that any spectrum lacks is NaN in all of them.
    """
    spectra, label = on_bands(library, bands), label_of(library)
    is_missing = np.isnan(spectra)
    is_shared = complete_bands(spectra)
    if not is_shared.all():
        lacking = is_missing.sum(axis=1)
        worst = quoted(library["name"].values[lacking.argmax()])
        culprit = f" ({worst} lacks {lacking.max()})" if np.ptp(lacking) else ""
        check_enough_bands(label, is_shared, culprit)
        warn(
            f"{label}: no value in {named_bands(bands.used[~is_shared])}{culprit}, so the "
            f"unmixing uses the other {is_shared.sum()} of {len(is_shared)} bands."
        )
    spectra = np.where(is_shared, spectra, np.nan)
    if mismatch := radiance_mismatch(moments.mean[None], spectra, wavelengths_on(library, bands)):
        warn(f"{label}: {mismatch}")
    factor, remark = units_factor(brightest(spectra), brightest_pixels(moments, is_shared))
    if factor != 1:
        warn(f"{label}: {remark}, so they were multiplied by {factor:g} to match.")
    elif remark:
        warn(f"{label}: {remark}. Give them in the scene's units.")
    return spectra * factor


def complete_bands(spectra: Floats) -> Flags:
    """Flag the bands in which all of the ``(spectrum, band)`` values are there."""
    return np.isnan(spectra).sum(axis=0) == 0


def check_enough_bands(label: str, is_shared: Flags, culprit: str = "") -> None:
    """Refuse spectra that have too few of a scene's bands. `culprit` may say which lacks most."""
    if is_shared.sum() < min(MIN_SHARED_BANDS, len(is_shared)):
        raise ValueError(
            f"{label}: too few bands are left, {is_shared.sum()} of the scene's {len(is_shared)}"
            f"{culprit}. Use spectra that cover more of its wavelengths."
        )


def radiance_mismatch(scene: Floats, library: Floats, wavelengths: Floats | None) -> str | None:
    """Say so if just one of two sets of ``(spectrum, band)`` values is radiance."""
    if wavelengths is None:
        return None
    verdicts = is_radiance(scene, wavelengths), is_radiance(library, wavelengths)
    if verdicts == (True, False):
        return (
            "the scene has the atmosphere's absorptions, as radiance does, and these spectra are "
            "reflectance. Correct the scene to reflectance first."
        )
    if verdicts == (False, True):
        return (
            "these spectra have the atmosphere's absorptions, as radiance does, and the scene is "
            "reflectance. Use spectra of reflectance."
        )
    return None


def brightest(spectra: Floats) -> float:
    """Return the largest mean magnitude of any of the ``(spectrum, band)`` values."""
    return float(np.nanmean(np.abs(spectra), axis=1).max())


def brightest_pixels(moments: Moments, bands: Flags | slice = slice(None)) -> float:
    """Return the mean magnitude of a scene's bright pixels, over some of its bands."""
    deviations = np.sqrt(np.diag(moments.covariance))
    return float((np.abs(moments.mean) + BRIGHT_DEVIATIONS * deviations)[bands].mean())


def units_factor(own: float, scene: float) -> tuple[float, str]:
    """Compare two `brightest` values: return the factor to the scene's units, and a remark.

    The remark is empty if the units agree. If no reflectance scale explains it, the factor is 1.

    Examples
    --------
    >>> units_factor(5200, 0.4)[0], units_factor(0.6, 0.1)
    (0.0001, (1.0, ''))
    """
    if not own or not scene or 1 / UNITS_RATIO < own / scene < UNITS_RATIO:
        return 1.0, ""
    remark = f"the values reach about {own:.3g} and the scene's {scene:.3g}, which are other units"
    factor = _reflectance_scale(scene) / _reflectance_scale(own)
    return (factor if 1 / UNITS_RATIO < factor * own / scene < UNITS_RATIO else 1.0), remark


def _reflectance_scale(level: float) -> float:
    return next(scale for scale, limit in REFLECTANCE_SCALES.items() if not level > limit)
