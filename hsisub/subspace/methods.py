"""The table of dimension methods: choosing them by name, running one, and flagging an overcount.

With many pixels, the published criteria take any departure from white noise for signal. By our own
rule, a method's ``count`` is an *overcount*, and its estimate is marked ``saturated``, if

    count > recommended dimension + max(ALLOWED_EXCESS, ALLOWED_EXCESS_FRACTION * that dimension)

unless the eigenvalues drop clearly to the noise at ``count``. The constants were chosen by
judgement.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, Literal, get_args, get_origin, get_type_hints

from hsisub.preprocessing.whiteness import Whiteness
from hsisub.preprocessing.whitening import Spectrum
from hsisub.subspace import bnp, criteria, elm, hfc, hysime, ovpca, rmt, variance, vpca
from hsisub.subspace.base import Estimate, Problem

#: Each method's name, its name in the literature, and its ``estimate(problem, **options)``.
METHODS: dict[str, tuple[str, Callable[..., Estimate]]] = {
    "hysime": ("HySime", hysime.estimate),
    "cmibs": ("Corrected MIBS", criteria.cmibs),
    "ovpca": ("OVPCA", ovpca.estimate),
    "bnp-pca": ("BNP-PCA", bnp.estimate),
    "mibs": ("MIBS", criteria.mibs),
    "bic": ("BIC", criteria.bic),
    "aic": ("AIC", criteria.aic),
    "mdl": ("MDL", criteria.mdl),
    "vpca": ("VPCA", vpca.estimate),
    "variance": ("Cumulative variance", variance.estimate),
    "hfc": ("HFC", hfc.hfc),
    "nwhfc": ("NWHFC", hfc.nwhfc),
    "elm": ("ELM", elm.estimate),
    "rmt": ("Random-matrix edge", rmt.estimate),
}
#: Those that run unless the user names others.
DEFAULT_METHODS = ("hysime", "cmibs", "ovpca", "bnp-pca")
#: Components by which a count may always exceed the recommended dimension. A correct method can,
#: since it also counts real components that are weaker than the noise.
ALLOWED_EXCESS = 3
#: The same allowance as a fraction of that dimension; the larger of the two applies.
ALLOWED_EXCESS_FRACTION = 0.4
#: A drop is clear if the last eigenvalue kept exceeds ``CLEAR_DROP * noise edge``, and the next
#: one is within that edge, the largest eigenvalue that pure noise would give.
CLEAR_DROP = 1.1
#: The words by which `passed_on` recognises the warning of an overcount.
_OVERCOUNT = "counts noise as signal"


def plan(
    methods: str | Iterable[str] | None, options: Mapping[str, Mapping[str, Any]] | None = None
) -> dict[str, dict[str, Any]]:
    """Return the methods to run, each with its options, refusing any unknown name."""
    if methods is None:
        methods = DEFAULT_METHODS
    names = [
        _normalised_name(name) for name in ([methods] if isinstance(methods, str) else methods)
    ]
    planned: dict[str, dict[str, Any]] = {}
    for name in names:
        if name not in METHODS and name != "all":
            raise ValueError(f"Unknown method {name!r}: choose from {', '.join(METHODS)} or all.")
        planned |= {each: {} for each in (METHODS if name == "all" else [name])}
    for typed, given in (options or {}).items():
        name = _normalised_name(typed)
        if name not in planned:
            raise ValueError(
                f"There are options for {name!r}, which is not among the methods. "
                "Add it to the methods, or remove its options."
            )
        known = get_type_hints(METHODS[name][1])
        del known["problem"], known["return"]
        for key, value in given.items():
            if key not in known:
                choices = ", ".join(known) or "none"
                raise ValueError(f"{name} has no option {key!r}; it has {choices}.")
            if isinstance(value, str) and not _takes_text(known[key]):
                raise ValueError(
                    f"The option {key} of {name} cannot be the text {value!r}. "
                    "Give a number, or true or false."
                )
        planned[name] |= given
    return planned


def _normalised_name(name: Any) -> str:
    return str(name).strip().lower().replace("_", "-")


def _takes_text(kind: Any) -> bool:
    """Whether an option's type is a `Literal`, or a union that holds one."""
    return get_origin(kind) is Literal or any(map(_takes_text, get_args(kind)))


def run(name: str, problem: Problem, dimension: int, **options: Any) -> Estimate:
    """Run a method, and warn if it overcounts by comparison with the recommended `dimension`."""
    found = raw_estimate(name, problem, **options)
    return with_overcount_warning(name, found, problem, dimension)


def raw_estimate(name: str, problem: Problem, **options: Any) -> Estimate:
    """Return a method's own estimate, which needs no recommended dimension."""
    title, estimate = METHODS[name]
    problem.on_progress(title, 0, 1)
    return estimate(problem, **options)


def with_overcount_warning(
    name: str, found: Estimate, problem: Problem, dimension: int
) -> Estimate:
    """Return the estimate, with a warning if it counts noise beyond the recommended `dimension`."""
    title = METHODS[name][0]
    if found.saturated or not _is_overcount(found.dimension, dimension, problem.spectrum):
        return found
    remedy = f"Use the recommended dimension, {dimension}, instead."
    if Whiteness.of(problem.spectrum, dimension).warnings(problem.noise.kind):
        remedy = "The noise model leaves noise that is far from white, so no dimension is sound."
    warning = (
        f"{title} {_OVERCOUNT}: it keeps {found.dimension} of {problem.moments.n_bands} "
        f"components. {remedy}"
    )
    return replace(found, warnings=[*found.warnings, warning], saturated=True)


def passed_on(found: Estimate) -> list[str]:
    """Return the warnings to repeat for the whole analysis; its table notes an overcount."""
    return [warning for warning in found.warnings if _OVERCOUNT not in warning]


def _is_overcount(count: int, dimension: int, spectrum: Spectrum) -> bool:
    if count <= dimension + max(ALLOWED_EXCESS, ALLOWED_EXCESS_FRACTION * dimension):
        return False
    values = spectrum.eigenvalues
    if count >= len(values):
        return True
    drops_clearly = values[count] <= spectrum.edge < values[count - 1] / CLEAR_DROP
    return not drops_clearly
