"""What `analyze` and `combine` share: their options, running the methods, and the model."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hsisub._version import __version__
from hsisub.evaluation.recommendation import Recommendation
from hsisub.model import Model
from hsisub.preprocessing.bands import noisy_window_warnings
from hsisub.preprocessing.noise.models import check_noise
from hsisub.preprocessing.noise.region import check_region_model
from hsisub.preprocessing.passes.survey import Survey
from hsisub.preprocessing.preparations.recognise import TESTED_PIXELS, recognise
from hsisub.preprocessing.preparations.verdict import Verdict
from hsisub.preprocessing.whiteness import Whiteness
from hsisub.provenance import plain
from hsisub.subspace.base import Estimate, Problem
from hsisub.subspace.methods import passed_on, plan, raw_estimate, with_overcount_warning


def check_options(
    methods: str | Iterable[str] | None,
    noise: Any,
    seed: int,
    unexplained: float | None,
    method_options: Mapping[str, Mapping[str, Any]] | None,
    noise_region: Any = None,
) -> dict[str, Any]:
    """Refuse options that are wrong for any cube, and return them with the defaults filled in."""
    planned = plan(methods, method_options)
    noise = check_noise(noise)
    if noise_region is not None:
        check_region_model(noise)
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise ValueError(f"seed must be a whole number of at least 0, not {seed!r}.")
    if unexplained is not None and not 0 < unexplained < 1:
        raise ValueError(f"unexplained must be a fraction between 0 and 1, not {unexplained!r}.")
    return {
        "methods": list(planned),
        "method_options": {name: chosen for name, chosen in planned.items() if chosen},
        "noise": noise,
        "noise_region": noise_region,
        "seed": seed,
        "unexplained": unexplained,
    }


def run_methods(problem: Problem, options: Mapping[str, Any]) -> dict[str, Estimate]:
    """Run the methods that the checked `options` name."""
    return {
        name: raw_estimate(name, problem, **options["method_options"].get(name, {}))
        for name in options["methods"]
    }


def fit_model(
    problem: Problem,
    answer: Recommendation,
    estimates: Mapping[str, Estimate],
    options: Mapping[str, Any],
    *,
    warnings: list[str],
    scene: Survey | None = None,
    **members: Any,
) -> Model:
    """Check the estimates, and gather every warning once. `members` are fields of `Model`."""
    whiteness = Whiteness.of(problem.spectrum, answer.dimension)
    prepared = _judge_preparations(problem, answer, whiteness, scene)
    answer = _within_limit(answer, prepared)
    warnings = prepared.warnings + warnings
    if answer.confidence == "low":
        warnings.insert(0, f"Low confidence. {answer.reasons['confidence']}")
    warnings += answer.warnings
    estimates = {
        name: with_overcount_warning(name, found, problem, answer.dimension)
        for name, found in estimates.items()
    }
    warnings += [
        *problem.noise.warnings,
        *noisy_window_warnings(members["bands"], problem.noise.std),
    ]
    if not prepared.explains_noise:
        warnings += whiteness.warnings(problem.noise.kind)
    warnings += [warning for estimate in estimates.values() for warning in passed_on(estimate)]
    answer = replace(answer, warnings=list(dict.fromkeys(warnings)))
    return Model(
        **vars(answer),
        estimates=estimates,
        moments=problem.moments,
        noise=problem.noise,
        spectrum=problem.spectrum,
        options=plain(options),
        version=__version__,
        **members,
    )


def _judge_preparations(
    problem: Problem, answer: Recommendation, whiteness: Whiteness, scene: Survey | None
) -> Verdict:
    """Find how the spectra were prepared, and what that means for this answer."""
    sample = None if scene is None else scene.pixels.sample(TESTED_PIXELS)[1]
    found = recognise(problem.moments, problem.noise, sample, scene)
    if not answer.dimension:  # noise alone may well be centred, or have a variance of 1
        found = [each for each in found if each.upsets_noise]
    return Verdict.of(
        found,
        problem.noise,
        whiteness,
        count=answer.n_endmembers,
        dimension=answer.dimension,
        is_linear=answer.evidence.attrs["linear_weight"] > 0.5,
    )


def _within_limit(answer: Recommendation, prepared: Verdict) -> Recommendation:
    """Lower the confidence as far as the preparations ask. If low, they are its first cause."""
    limit = prepared.max_confidence
    if limit == "low" or (limit == "medium" and answer.confidence == "high"):
        reasons = answer.reasons | {"confidence": prepared.reason}
        return replace(answer, confidence=limit, reasons=reasons)
    return answer
