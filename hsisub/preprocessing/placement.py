"""The one place where other spectra, or another cube, are put on a scene's bands.

What has wavelengths is matched by them, and anything else by position. A library is resampled. A
cube is not, since the model's noise belongs to its own bands: it must have each of them.
"""

from __future__ import annotations

import numpy as np
import xarray as xr

from hsisub._types import Flags, Floats, Integers
from hsisub.preprocessing.bands import Bands
from hsisub.preprocessing.resampling import FINER_RATIO, resampling_weights
from hsisub_readers import as_cube
from hsisub_readers.bands.interpolation import apply_weights
from hsisub_readers.bands.units import spacing

#: Wavelengths that agree within this many nm are the same, but for rounding in a file.
SAME_WAVELENGTH = 0.01


def label_of(library: xr.DataArray) -> str:
    """Return what a message calls a library: its file, if it has one."""
    return str(library.encoding.get("source") or "The spectra")


def bands_of(library: xr.DataArray) -> Bands:
    """Return a library's own bands, to put another on."""
    wavelengths, fwhm = (
        library[name].values if name in library.coords else None for name in ("wavelength", "fwhm")
    )
    return Bands(np.arange(library.sizes["band"]), wavelengths=wavelengths, fwhm=fwhm)


def on_bands(library: xr.DataArray, bands: Bands) -> Floats:
    """Return a library's ``(spectrum, band)`` values on the bands used, NaN where it has none."""
    values = library.values
    if (is_dead := _is_dead(values)).any():
        values = np.where(is_dead, np.nan, values)
    if bands.wavelengths is None or "wavelength" not in library.coords:
        return _by_position(library, values, bands)
    source = library["wavelength"].values
    # The same list goes by position, which tells apart two detectors' bands at one wavelength.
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


def cube_on_bands(cube: xr.DataArray, bands: Bands) -> tuple[xr.DataArray, Integers]:
    """Return a cube and the rising positions in it of the bands used, reordering it if need be."""
    positions = band_positions(bands, Bands.of(cube, keep_flagged=True))
    if np.array_equal(positions, bands.used) and cube.sizes["band"] == bands.total:
        return cube, positions
    if not np.array_equal(positions, np.arange(cube.sizes["band"])):
        cube = as_cube(cube.isel(band=positions))
    return cube, np.arange(len(positions))


def band_positions(model: Bands, cube: Bands) -> Integers:
    """Return where each band that a model uses stands in another cube.

    The cube may have all the model's bands or only those used and, if both have wavelengths, more
    of them or another order.
    """
    expected = model
    if cube.total == len(model.used) != model.total:  # as a denoised cube has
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
    is_as_coarse = spacing(np.sort(cube.wavelengths)) > step / FINER_RATIO
    return positions if is_as_coarse and (shifts[rows, positions] <= step / 2).all() else None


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


def _span(wavelengths: Floats) -> str:
    return f"{np.nanmin(wavelengths):.0f} to {np.nanmax(wavelengths):.0f} nm"
