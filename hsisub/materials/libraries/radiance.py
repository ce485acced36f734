"""Telling radiance from reflectance by the atmosphere's absorptions. The rule is our own.

The depth of an absorption is ``1 - lowest value in it / straight line between its shoulders``.
Water vapour's two bands decide if the spectra cover them, and otherwise oxygen's narrow one.
Reflectance at the top of the atmosphere has them too, and fits a library no better.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hsisub._types import Floats


class Absorption(NamedTuple):
    """Ranges in nm of an absorption and its shoulders, and the least depth that radiance has."""

    left: tuple[float, float]
    centre: tuple[float, float]
    right: tuple[float, float]
    min_depth: float


#: Airborne radiance has depths of 0.5 to 0.8 here, and green leaves under 0.15.
WATER_VAPOUR = (
    Absorption(left=(850, 890), centre=(925, 960), right=(990, 1040), min_depth=0.2),
    Absorption(left=(1030, 1080), centre=(1110, 1150), right=(1220, 1255), min_depth=0.2),
)
#: Bands of 10 nm see a depth of about 0.25 here. Atmospheric correction leaves up to 0.1.
OXYGEN = Absorption(left=(740, 755), centre=(757, 768), right=(772, 790), min_depth=0.14)


def is_radiance(spectra: Floats, wavelengths: Floats) -> bool | None:
    """Tell whether ``(spectrum, band)`` values are mostly radiance; None if the bands cannot."""
    for absorptions in (WATER_VAPOUR, (OXYGEN,)):
        depths = [_median_depth(spectra, wavelengths, each) for each in absorptions]
        verdicts = [
            depth > each.min_depth
            for depth, each in zip(depths, absorptions, strict=True)
            if depth is not None
        ]
        if verdicts:
            return all(verdicts)
    return None


def _median_depth(spectra: Floats, wavelengths: Floats, absorption: Absorption) -> float | None:
    """Return an absorption's median depth, or None if no spectrum has light on both shoulders."""
    left, centre, right = (
        np.flatnonzero((wavelengths >= low) & (wavelengths <= high))
        for low, high in (absorption.left, absorption.centre, absorption.right)
    )
    if not (len(left) and len(centre) and len(right)):
        return None
    # The shoulders' mean wavelengths, and each spectrum's mean values there.
    x_left, x_right = wavelengths[left].mean(), wavelengths[right].mean()
    y_left, y_right = (spectra[:, each].mean(axis=1, keepdims=True) for each in (left, right))
    continuum = y_left + (y_right - y_left) * (wavelengths[centre] - x_left) / (x_right - x_left)
    is_usable = (continuum > 0).all(axis=1) & np.isfinite(spectra[:, centre]).all(axis=1)
    depths = 1 - (spectra[is_usable][:, centre] / continuum[is_usable]).min(axis=1)
    return float(np.median(depths)) if len(depths) else None
