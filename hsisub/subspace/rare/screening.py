"""A scene's screening from end to end, as an estimate's details and back."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hsisub.subspace.base import Pixels
from hsisub.subspace.rare.departures import Departures
from hsisub.subspace.rare.detector import Detector, Gauge
from hsisub.subspace.rare.materials import Group, group_pixels
from hsisub.subspace.rare.search import RarePixels, search
from hsisub.subspace.whitened import WhitenedScene

#: Pixels of each kind that are listed by default: more than anyone inspects, few enough to save.
MOST_LISTED = 250


@dataclass(frozen=True, eq=False)
class Screening:
    """The rare pixels, their groups and, unless the search was skipped, its detector."""

    rare: RarePixels
    groups: list[Group]
    departures: Departures | None

    @classmethod
    def of(cls, pixels: Pixels, scene: WhitenedScene, *, most: int) -> Screening:
        """List and group the `most` strongest pixels of each kind; 0 skips the search."""
        if not most:
            return cls(RarePixels.none(len(scene.mean)), [], None)
        rare, departures = search(pixels, scene, most=most)
        return cls(rare, group_pixels(rare, departures), departures)

    def details(self) -> dict[str, Any]:
        """Return the list, and the numbers from which `calibrated` rebuilds the detector."""
        rare = self.rare
        materials = np.full(len(rare.indices), -1)
        for number, group in enumerate(self.groups):
            materials[group.rows] = number if group.fault_band < 0 else -1
        details = {
            "rare_indices": rare.indices,
            "rare_scores": rare.scores,
            "rare_fault_bands": rare.fault_bands,
            "rare_materials": materials,
            "n_rare": rare.n_found,
            "n_band_faults": rare.n_faults,
        }
        if self.departures is None:
            return details | {"noise_slopes": np.zeros(rare.values.shape[1])}
        detector = self.departures.detector
        unit = detector.gauge.scene.unit
        return details | {
            "noise_slopes": detector.noise_slopes / np.sqrt(unit),
            "screen_levels": np.array([unit, detector.loudest]),
            "screen_slopes": detector.slopes,
            "screen_roots": np.array([detector.centres, detector.spreads]),
            "screen_damping": self.departures.damping,
        }


def calibrated(scene: WhitenedScene, details: Mapping[str, Any]) -> Departures | None:
    """Return the search's detector for an unscaled `scene`, or None if the details have none."""
    if "screen_levels" not in details:
        return None
    (unit, loudest), (centres, spreads) = details["screen_levels"], details["screen_roots"]
    gauge = Gauge.of(scene.in_unit(unit))
    detector = Detector(gauge, details["screen_slopes"], loudest, centres, spreads)
    return Departures(detector, details["screen_damping"])
