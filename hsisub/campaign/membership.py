"""Which scenes belong in a campaign's pool, and the bands that they share.

Most scenes set the rule, in this order: the sensor, radiance or reflectance, the units, and the
bands in use. A scene that departs from it gets a `Scene.problem`.
"""

from __future__ import annotations

import statistics
from collections import Counter

import numpy as np

from hsisub._types import Integers
from hsisub.campaign.scenes import Scene
from hsisub.materials.libraries.placement import UNITS_RATIO
from hsisub.preprocessing.bands import Bands
from hsisub.preprocessing.placement import band_positions

#: A scene is kept out if it lacks over this fraction of the bands that most scenes use, since all
#: would lose them. Chosen by judgement.
MAX_LACKING_FRACTION = 0.25
#: The mean wavelengths of one sensor's calibrations agree within about this many nm.
SAME_SENSOR_NM = 3.0


def common_sensor(scenes: list[Scene]) -> Bands:
    """Return all the bands of the commonest kind of file, and set each `Scene.positions` there."""
    n_files = Counter(scene.layout.total for scene in scenes)
    total = max(n_files, key=lambda total: (n_files[total], total))
    alike = sorted((scene.layout for scene in scenes if scene.layout.total == total), key=_centre)
    labelled = [layout for layout in alike if layout.wavelengths is not None] or alike
    # Calibrations differ a little, and another sensor may have as many bands. So take the one
    # whose mean wavelength has most others near it.
    centres = np.array([_centre(layout) for layout in labelled])
    n_near = np.searchsorted(centres, centres + SAME_SENSOR_NM, "right")
    n_near -= np.searchsorted(centres, centres - SAME_SENSOR_NM)
    best = np.flatnonzero(n_near == n_near.max())
    first_group = best[centres[best] <= centres[best[0]] + SAME_SENSOR_NM]
    sensor = labelled[first_group[len(first_group) // 2]]
    for scene in scenes:
        own = scene.layout.keep(scene.used, "not used")
        try:
            if own.wavelengths is None or sensor.wavelengths is None:
                sensor.check_same(own)
            scene.positions = band_positions(own, sensor)  # of its bands, among the sensor's
        except ValueError:
            scene.problem = _other_sensor(sensor, own)
    return sensor


def mark_other_quantities(scenes: list[Scene]) -> None:
    """Keep out radiance among reflectance or the reverse, and then the scenes in other units."""
    verdicts = Counter(scene.is_radiance for scene in scenes if not scene.problem)
    is_radiance = verdicts[True] > verdicts[False]
    for scene in scenes:
        if not scene.problem and scene.is_radiance not in (None, is_radiance):
            kinds = ("reflectance", "radiance") if is_radiance else ("radiance", "reflectance")
            scene.problem = (
                "It is {}, and most scenes are {}. Analyse it with its own kind.".format(*kinds)
            )
    level = statistics.median_low(scene.level for scene in scenes if not scene.problem)
    for scene in scenes:
        if not scene.problem and not level / UNITS_RATIO <= scene.level <= level * UNITS_RATIO:
            scene.problem = (
                f"Its values reach about {scene.level:.3g} and most scenes' {level:.3g}, which are "
                "other units. Convert it, or give its file a scale factor."
            )


def shared_bands(scenes: list[Scene], sensor: Bands) -> Bands:
    """Keep out the scenes that lack many bands, and return the bands that all the others use."""

    def n_users() -> tuple[Integers, int]:
        members = [scene.positions for scene in scenes if not scene.problem]
        return np.bincount(np.concatenate(members), minlength=sensor.total), len(members)

    users, n_members = n_users()
    usual = np.flatnonzero(users > n_members / 2)
    members = [scene for scene in scenes if not scene.problem]
    n_lacking = [len(np.setdiff1d(usual, scene.positions)) for scene in members]
    # If every scene lacks that many, there is no rule to depart from.
    limit = max(MAX_LACKING_FRACTION * len(usual), min(n_lacking))
    for scene, count in zip(members, n_lacking, strict=True):
        if count > limit:
            scene.problem = (
                f"It lacks {count} of the {len(usual)} bands that most scenes use, and all "
                "would lose them. Check its file."
            )
    users, n_members = n_users()
    bands = sensor.drop(np.flatnonzero(users == 0), "unusable in every scene")
    return bands.drop(np.flatnonzero(users < n_members), "unusable in some scene")


def _centre(layout: Bands) -> float:
    return 0.0 if layout.wavelengths is None else float(np.nanmean(layout.wavelengths))


def _other_sensor(sensor: Bands, own: Bands) -> str:
    """Say how a scene's bands differ from the sensor's."""
    try:
        sensor.check_same(own)
    except ValueError as error:
        return str(error)
    return "Its bands are another sensor's. Analyse it with its own kind."
