"""Checks of the options, and the run length when the user sets none."""

from numbers import Integral
from typing import Any

#: Exponent of the precision in the likelihood, and whether alpha is drawn, for each variant.
VARIANTS = {"default": (0.5, False), "free-alpha": (0.5, True), "published": (1.0, True)}
#: Sweeps kept by default, and the fewest that a large problem is cut to.
SWEEPS, FEWEST_SWEEPS = 500, 40
#: What a default run may cost, in multiplications or the time of one.
BUDGET = 6e10


def check_count(name: str, value: Any, least: int, alternative: str = "") -> int:
    """Return an option that must be a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        expected = f"a whole number of at least {least}{alternative}"
        raise ValueError(f"bnp-pca: {name} must be {expected}, not {value!r}")
    return int(value)


def check_variant(variant: Any) -> tuple[float, bool]:
    """Return the variant's entry in `VARIANTS`."""
    if not isinstance(variant, str) or variant not in VARIANTS:
        choices = ", ".join(map(repr, VARIANTS))
        raise ValueError(f"bnp-pca: variant must be one of {choices}, not {variant!r}")
    return VARIANTS[variant]


def default_sweeps(n_pixels: int, n_bands: int, n_components: int) -> int:
    """Return `SWEEPS`, or fewer if a sweep is dear. Sizes decide, so that runs repeat exactly."""
    cost = (n_components + 4) * (n_pixels * (n_bands + 200) + 8 * n_components * n_bands)
    return int(min(max(BUDGET / cost, FEWEST_SWEEPS), SWEEPS))
