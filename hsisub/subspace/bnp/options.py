"""The options of a run, checked once."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple

#: Exponent of the precision in the likelihood, and whether alpha is drawn, for each variant.
VARIANTS = {"default": (0.5, False), "free-alpha": (0.5, True), "published": (1.0, True)}
#: Default limits on the sparse components and on all of them; each one costs time in every sweep.
MOST_SPARSE, MOST_COMPONENTS = 24, 256
#: The most sweeps kept by default, and the fewest that a large problem is cut to.
MOST_SWEEPS, FEWEST_SWEEPS = 600, 30
#: What the kept sweeps of a default run may cost, roughly in multiplications a product.
BUDGET = 2.2e10
#: A run that may stop once it has settled first keeps this many sweeps, or as many as this share
#: of the budget buys: where sweeps are cheap, they sharpen ``k_ks`` and the components.
SETTLING_SWEEPS, SETTLING_SHARE = 60, 1 / 16
#: A sweep's work for each pixel and component besides the products, in bands; and its births and
#: deaths, in components. Both are fitted to timings.
OVERHEAD_BANDS, OVERHEAD_COMPONENTS = 200, 4
#: Kept sweeps for each one of burn-in; the start is near the mode, so little is needed.
KEPT_PER_DISCARDED = 3


class RunLength(NamedTuple):
    """Sweeps to discard, to keep before asking whether the run has settled, and to keep at most."""

    burn_in: int
    fewest: int
    most: int


def check_count(name: str, value: Any, least: int, *others: str | None) -> None:
    """Refuse an option that is neither a whole number from `least` nor one of the `others`."""
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not (int(value) >= least if whole else value in others):
        expected = " or ".join([f"a whole number from {least}", *map(repr, others)])
        raise ValueError(f"bnp-pca: {name} must be {expected}, not {value!r}")


def _check_choice(name: str, value: Any, *choices: Any) -> None:
    if value not in choices:
        expected = ", ".join(map(repr, choices))
        raise ValueError(f"bnp-pca: {name} must be one of {expected}, not {value!r}")


@dataclass(frozen=True)
class SamplerOptions:
    """The keywords of `estimate`, which describes them."""

    n_sweeps: int | None
    burn_in: int | None
    n_chains: int
    sample_size: int | str
    variant: str
    free_noise: bool | None
    max_rare: int
    max_sparse: int
    max_components: int

    def __post_init__(self) -> None:
        check_count("n_sweeps", self.n_sweeps, 1, None)
        check_count("burn_in", self.burn_in, 0, None)
        check_count("n_chains", self.n_chains, 1)
        check_count("sample_size", self.sample_size, 2, "all")
        check_count("max_rare", self.max_rare, 0)
        check_count("max_sparse", self.max_sparse, 0)
        check_count("max_components", self.max_components, 1)
        _check_choice("variant", self.variant, *VARIANTS)
        _check_choice("free_noise", self.free_noise, True, False, None)

    def run_length(self, n_pixels: int, n_bands: int, n_components: int) -> RunLength:
        """Return the length of the run; sizes set the defaults, not times, so that runs repeat."""
        each = n_pixels * (n_bands + OVERHEAD_BANDS) + 8 * n_bands * n_components
        affordable = BUDGET / ((n_components + OVERHEAD_COMPONENTS) * each)
        most = fewest = self.n_sweeps or int(min(max(affordable, FEWEST_SWEEPS), MOST_SWEEPS))
        # The other variants are run for k_map, which settles far later than the dimension.
        if self.n_sweeps is None and self.variant == "default":
            fewest = min(max(SETTLING_SWEEPS, int(SETTLING_SHARE * affordable)), most)
        burn_in = fewest // KEPT_PER_DISCARDED if self.burn_in is None else self.burn_in
        return RunLength(burn_in, fewest, most)
