"""Refusing what an export could never do before the analysis, and not after it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from hsisub.batch.options import LIBRARY_OPTIONS
from hsisub.maps.added_pixels import as_places, check_inside
from hsisub.maps.binding import with_file_name
from hsisub.materials.libraries.placement import check_enough_bands
from hsisub.output.writers.cubes import orthorectified
from hsisub.preprocessing.bands import Bands
from hsisub.preprocessing.placement import label_of, on_bands
from hsisub_readers import CubeFormatError


def check_export(cube: xr.DataArray, export_options: Mapping[str, Any]) -> None:
    """Raise a ValueError if the options of an export do not fit an open cube. No pixel is read."""
    try:
        for name in LIBRARY_OPTIONS:
            _check_overlap(export_options[name], Bands.of(cube, keep_flagged=True))
        check_inside(as_places(export_options["add_pixels"]), cube)
        one_image = {"first band": cube.isel(band=[0])}
        orthorectified(one_image, cube, export_options["orthorectify"])  # only lazily
    except CubeFormatError:
        raise
    except ValueError as error:
        raise ValueError(with_file_name(cube, error)) from None


def _check_overlap(library: xr.DataArray | None, bands: Bands) -> None:
    """Without wavelengths a library may be on the bands used, which only the analysis tells."""
    if library is not None and bands.wavelengths is not None and "wavelength" in library.coords:
        check_enough_bands(label_of(library), np.isfinite(on_bands(library, bands)).sum(axis=0) > 0)
