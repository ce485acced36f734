"""The one place where other spectra, or another cube, are put on a scene's bands.

What has wavelengths is matched by them, and anything else by position. A library is resampled. A
cube is not, since the model's noise belongs to its own bands: it must have each of them.
"""

from __future__ import annotations

import numpy as np
import xarray as xr

from hsisub._types import Flags, Floats, Integers
from hsisub.materials.libraries.radiance import is_radiance
from hsisub.materials.libraries.resampling import FINER_RATIO, resampling_weights
from hsisub.preprocessing.bands import Bands, named_bands
from hsisub.preprocessing.moments import Moments
from hsisub_readers.bands.interpolation import apply_weights
from hsisub_readers.bands.units import spacing
from hsisub_readers.errors import quoted, warn

#: The fewest bands that spectra and a scene must share, unless the scene itself has fewer. With
#: fewer, almost any spectra fit. Chosen by judgement.
MIN_SHARED_BANDS = 10
#: Two sets of spectra are in other units if the brightest of one is `UNITS_RATIO` times that of the
#: other. A dark scene and a bright library, in the same units, differ by up to about 20.
UNITS_RATIO = 30.0
#: Reflectance comes as a fraction, in percent, or times 10,000. Spectra are taken to have the first
#: of these scales under which their brightest is at most `MAX_REFLECTANCE`.
REFLECTANCE_SCALES = (1.0, 100.0, 10_000.0)
MAX_REFLECTANCE = 2.0
#: A scene's bright pixels are taken to lie this many standard deviations above its mean.
BRIGHT_DEVIATIONS = 3.0
#: Wavelengths that agree within this many nm are the same, but for rounding in a file.
SAME_WAVELENGTH = 0.01


def label_of(library: xr.DataArray) -> str:
    """Return what a message calls a library: its file, if it has one."""
    return str(library.encoding.get("source") or "The spectra")


def on_bands(library: xr.DataArray, bands: Bands) -> Floats:
    """Return a library's ``(spectrum, band)`` values on the bands used, NaN where it has none."""
    values = library.values
    if (is_dead := _is_dead(values)).any():
        values = np.where(is_dead, np.nan, values)
    if bands.wavelengths is None or "wavelength" not in library.coords:
        return _by_position(library, values, bands)
    source = library["wavelength"].values
    # Two of a sensor's detectors may have a band at one wavelength, and only position parts them.
    for target in (bands.wavelengths, bands.wavelengths[bands.used]):
        if len(source) == len(target) and np.allclose(source, target, rtol=0, atol=SAME_WAVELENGTH):
            return _by_position(library, values, bands)
    weights = resampling_weights(source, bands.wavelengths, bands.fwhm)[bands.used]
    if not weights.count_nonzero():
        raise ValueError(
            f"{label_of(library)}: the wavelengths, {_span(source)}, do not overlap the scene's, "
            f"{_span(bands.wavelengths[bands.used])}. Check their units, or take another library."
        )
    return apply_weights(values, weights)


def wavelengths_on(library: xr.DataArray, bands: Bands) -> Floats | None:
    """Return the wavelengths of the bands used; the library's stand in if the scene has none."""
    if bands.wavelengths is not None:
        return bands.wavelengths[bands.used]
    if "wavelength" not in library.coords:
        return None
    return _by_position(library, library["wavelength"].values[None], bands)[0]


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
    """Refuse spectra that have values in too few of a scene's bands."""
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
    """Return the like of `brightest` for a scene, over some of its bands."""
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


def band_positions(model: Bands, cube: Bands) -> Integers:
    """Return where each band that a model uses stands in another cube.

    The cube may have all the model's bands or only those used and, if both have wavelengths, more
    of them or another order.
    """
    expected = model
    if cube.total == len(model.used) != model.total:
        used_wavelengths = None if model.wavelengths is None else model.wavelengths[model.used]
        expected = Bands(np.arange(cube.total), wavelengths=used_wavelengths)
    try:
        expected.check_same(cube)
    except ValueError:
        if (positions := _by_wavelength(model, cube)) is None:
            raise
        return positions
    return expected.used


def _by_wavelength(model: Bands, cube: Bands) -> Integers | None:
    """Pair each band used with a band of its own in the cube, within half a step; or give None."""
    from scipy.optimize import linear_sum_assignment

    if model.wavelengths is None or cube.wavelengths is None or cube.total < len(model.used):
        return None
    shifts = np.abs(model.wavelengths[model.used, None] - cube.wavelengths)
    shifts = np.nan_to_num(shifts, nan=np.nanmax(shifts))
    rows, positions = linear_sum_assignment(shifts**2)
    step = spacing(np.sort(model.wavelengths))
    is_same_sensor = spacing(np.sort(cube.wavelengths)) > step / FINER_RATIO
    return positions if is_same_sensor and (shifts[rows, positions] <= step / 2).all() else None


def _by_position(library: xr.DataArray, values: Floats, bands: Bands) -> Floats:
    """Take ``(spectrum, band)`` values as being on all of the scene's bands, or on those used."""
    if "band_number" in library.coords and "wavelength" not in library.coords:
        numbers = library["band_number"].values
        if numbers.min() >= 1 and numbers.max() <= bands.total:
            on_all_bands = np.full((len(values), bands.total), np.nan)
            on_all_bands[:, numbers - 1] = values
            return on_all_bands[:, bands.used]
    if values.shape[1] == len(bands.used):
        return values
    if values.shape[1] == bands.total:
        return values[:, bands.used]
    lacking = "the scene has" if "wavelength" in library.coords else "they have"
    raise ValueError(
        f"{label_of(library)}: the shape is {values.shape}, and {lacking} no wavelengths to match "
        f"by. Give those, or the spectra as (endmember, band), on all {bands.total} bands or on "
        f"the {len(bands.used)} used."
    )


def _is_dead(values: Floats) -> Flags:
    """Flag the bands that hold a placeholder: 0, or one negative number, in every spectrum."""
    is_dead = (values[0] == 0) | ((values[0] < 0) & (len(values) > 1))
    is_dead[is_dead] = (values[:, is_dead] == values[0, is_dead]).all(axis=0)
    return is_dead & ~is_dead.all()


def _reflectance_scale(level: float) -> float:
    fitting = (scale for scale in REFLECTANCE_SCALES if level <= MAX_REFLECTANCE * scale)
    return next(fitting, REFLECTANCE_SCALES[-1])


def _span(wavelengths: Floats) -> str:
    return f"{np.nanmin(wavelengths):.0f} to {np.nanmax(wavelengths):.0f} nm"
