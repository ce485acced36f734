"""`combine`: one result from several, by their summed moments and their pooled samples.

From the noise on, the stages are those of `hsisub.analysis`. `hsisub.campaign` has the rules.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hsisub.campaign.materials import campaign_inventory
from hsisub.campaign.membership import common_sensor, mark_other_quantities, shared_bands
from hsisub.campaign.pool import merged_moments, pooled_samples
from hsisub.campaign.scenes import Scenes
from hsisub.engine.threads import threads_for
from hsisub.evaluation.recommendation import recommend, with_inventory
from hsisub.fitting import check_options, fit_model, run_methods
from hsisub.preprocessing.bands import Bands
from hsisub.preprocessing.noise.models import moments_noise
from hsisub.preprocessing.passes.measure import SAMPLE_PIXELS
from hsisub.result import Analysis
from hsisub.subspace.base import Problem, SampledPixels
from hsisub_readers.errors import warn

#: The default methods that need only the moments.
COMBINED_METHODS = ("hysime", "cmibs", "ovpca")


def combine(
    results: Iterable[Analysis],
    *,
    methods: str | Iterable[str] = COMBINED_METHODS,
    noise: str = "auto",
    unexplained: float | None = None,
) -> Analysis:
    """Find one subspace and one set of materials for several scenes of a sensor.

    No cube is read again, so the results may be loaded ones, one at a time. Their moments are
    merged, and their samples of pixels pooled in proportion to the scenes' sizes. Each scene's own
    materials are candidates for the minor ones. The bands are those that every scene uses.

    A scene in other units, radiance among reflectance, or one that lacks a quarter of the bands is
    kept out, with a warning. If any result has no sample, as those of formats 1 and 2 have not,
    there is only a subspace and a count.

    Parameters
    ----------
    results : iterable of Analysis
        Those of the scenes, whose bands must agree.
    methods : str or iterable of str, default ("hysime", "cmibs", "ovpca")
        As for `analyze`, but for those that need every pixel.
    noise : str, default "auto"
        The noise model to fit to the merged moments; not ``"spatial"``.
    unexplained : float, optional
        As for `analyze`.

    Returns
    -------
    Analysis
        The result for all the pixels together. Its `endmembers` and `inventory` need no cube. Its
        `transform`, `abundances` and `misfit` take any scene, and compare from scene to scene.

    Raises
    ------
    ValueError
        If there is no result, the scenes' bands differ, or an option needs pixels.

    See Also
    --------
    analyze_batch : With ``common=True``, does this for an archive.

    Examples
    --------
    >>> import hsisub
    >>> cube = hsisub.simulate_scene(4, shape=(80, 40), n_bands=60, snr_db=40).cube
    >>> halves = [hsisub.analyze(half, methods=[]) for half in (cube[:40], cube[40:])]
    >>> common = hsisub.combine(halves)
    >>> common.n_pixels, common.n_endmembers
    (3200, 4)
    >>> common.abundances(cube[:40]).shape
    (40, 40, 4)
    """
    options = check_options(methods, noise, seed=0, unexplained=unexplained, method_options=None)
    with Scenes.of(results) as scenes:
        sensor = common_sensor(scenes.scenes)
        for scene in scenes.scenes:
            if scene.problem:
                raise ValueError(f"{scene.source['path'] or 'A scene'}: {scene.problem}")
        combined = combine_scenes(scenes, sensor, options)
    for scene in scenes.scenes:
        if scene.problem:
            warn(scene.why_kept_out)
    return combined


def combine_scenes(scenes: Scenes, sensor: Bands, options: Mapping[str, Any]) -> Analysis:
    """Do the work of `combine`, once the scenes' `common_sensor` is known."""
    mark_other_quantities(scenes.scenes)
    bands = shared_bands(scenes.scenes, sensor)
    if len(bands.used) < 2:
        raise ValueError("The scenes share fewer than two bands. Combine those that have the same.")
    members = scenes.members
    source: dict[str, Any] = {"path": None, "shape": None, "files": []}
    source["scenes"] = [scene.source for scene in sorted(members, key=lambda scene: scene.number)]
    warnings = bands.describe() + [each.why_kept_out for each in scenes.scenes if each.problem]
    found: dict[str, Any] = {}
    with threads_for(len(bands.used)):
        moments = merged_moments(scenes, bands)
        problem = Problem(moments, moments_noise(moments, options["noise"], bands))
        if older := [scene.name for scene in members if not scene.n_sampled]:
            answer = recommend(problem, unexplained=options["unexplained"])
            warnings.append(
                f"{len(older)} of the results, such as {older[0]}, have no sample of pixels. So "
                "the count rests on the eigenvalues alone, and each cube is unmixed with "
                "endmembers of its own. Analyse those scenes again to get one set of materials."
            )
        else:
            pool = pooled_samples(scenes, bands)
            pixels = SampledPixels(pool.values, indices=np.arange(len(pool.values)))
            pooled = replace(problem, pixels=pixels).with_spectrum(problem.spectrum)
            answer = recommend(pooled, unexplained=options["unexplained"])
            inventory = campaign_inventory(pooled, answer.n_endmembers, pool, scenes, bands)
            answer = with_inventory(answer, replace(inventory, notes=[]))  # none was replaced
            kept = SampledPixels(
                pool.values[:SAMPLE_PIXELS].copy(), indices=pool.indices[:SAMPLE_PIXELS]
            )
            found, source["width"] = {"materials": inventory, "sample": kept}, pool.width
        model = fit_model(
            problem,
            answer,
            run_methods(problem, options),
            {**options, "screen_faults": all(scene.is_screened for scene in members)},
            bands=bands,
            n_pixels=sum(scene.n_pixels for scene in members),
            source=source,
            warnings=warnings,
            **found,
        )
    return Analysis(**vars(model))
