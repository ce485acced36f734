"""Running chains, keeping what the estimates need, and judging whether they have settled."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.random import Generator

from hsisub._types import Floats, Report
from hsisub.subspace.bnp import draws
from hsisub.subspace.bnp.model import ChainModel, State
from hsisub.subspace.bnp.sweeps import Draw

if TYPE_CHECKING:
    import xarray as xr

Sweep = Callable[[State, Generator], Draw]

#: The traced quantities, in the order of `_trace`.
TRACED = ("dimension", "n_scene_wide", "n_components", "alpha", "noise_variance", "log_likelihood")
#: Whole draws kept, times the bands, which bounds their memory; and the fewest worth averaging.
KEPT_BANDS, FEWEST_KEPT = 40_000, 40
#: With fewer kept sweeps the halves of a chain are too short to compare.
FEWEST_JUDGED = 20
#: The halves' mean dimensions may differ by this many or this share, as one component at the
#: threshold, or a few among many, come and go.
DIMENSION_DRIFT, DIMENSION_DRIFT_SHARE = 1.5, 0.08
#: A drift of the noise variance by less than this share moves no component over the threshold.
VARIANCE_DRIFT = 0.05


@dataclass(frozen=True, eq=False)
class Run:
    """The sweeps after burn-in.

    Attributes
    ----------
    traces
        A ``(chain, draw)`` array for each name in `TRACED`.
    kept
        Whole draws, evenly thinned to bound their memory.
    latest
        The last draw of each dimension.
    """

    traces: dict[str, Floats]
    kept: list[Draw]
    latest: dict[int, Draw]
    interrupted: bool

    def frequencies(self, name: str, length: int = 0) -> Floats:
        """Return the posterior of a traced count, indexed from 0."""
        values = self.traces[name].astype(int).ravel()
        return np.bincount(values, minlength=length) / len(values)

    def dataset(self, unit: float) -> xr.Dataset:
        """Return the traces in ArviZ's layout, with the noise variance in multiples of `unit`."""
        import xarray as xr

        traces = {**self.traces, "noise_variance": self.traces["noise_variance"] * unit}
        traces |= {name: traces[name].astype(np.int64) for name in TRACED[:3]}
        n_chains, n_draws = traces["dimension"].shape
        return xr.Dataset(
            {name: (("chain", "draw"), values) for name, values in traces.items()},
            coords={"chain": np.arange(n_chains), "draw": np.arange(n_draws)},
        )


def run_chains(
    sweeps: Sequence[Sweep],
    start: State,
    model: ChainModel,
    *,
    n_sweeps: int,
    burn_in: int,
    seed: int,
    report: Report,
) -> Run:
    """Run a chain with each of `sweeps`, in step, so that an interrupt leaves them equally long."""
    states = [start] * len(sweeps)
    streams = [draws.stream(seed, chain) for chain in range(len(sweeps))]
    stride = -(-n_sweeps * len(sweeps) // max(KEPT_BANDS // model.n_bands, FEWEST_KEPT))
    rows: list[list[tuple[float, ...]]] = []
    kept: list[Draw] = []
    latest: dict[int, Draw] = {}
    interrupted, total = False, burn_in + n_sweeps
    try:
        for index in range(total):
            drawn = [sweep(states[chain], streams[chain]) for chain, sweep in enumerate(sweeps)]
            states = [draw.state for draw in drawn]
            latest |= {draw.dimension: draw for draw in drawn}
            if index >= burn_in and (index - burn_in) % stride == 0:
                kept += drawn
            rows.append([_trace(draw, model) for draw in drawn])
            report("Sampling BNP-PCA", index + 1, total)
    except KeyboardInterrupt:
        if not rows:
            raise
        interrupted = True
    first = burn_in if len(rows) > burn_in else len(rows) // 2
    traces = dict(zip(TRACED, np.array(rows[first:]).T, strict=True))
    whole = kept or [latest[int(traces["dimension"][0, -1])]]
    return Run(traces, whole, latest, interrupted)


def _trace(draw: Draw, model: ChainModel) -> tuple[float, ...]:
    """Return the `TRACED` values; the log likelihood is a pixel's mean, given the usage."""
    state = draw.state
    unexplained = model.energy - (1 - state.precisions) @ draw.energies
    deviance = unexplained / state.noise_variance - draw.counts @ np.log(state.precisions)
    deviance = deviance / model.n_pixels + model.n_bands * np.log(2 * np.pi * state.noise_variance)
    counts = draw.dimension, int(np.sum(draw.powers > 1)), len(state)
    return *counts, state.alpha, state.noise_variance, -deviance / 2


def unsettled(traces: dict[str, Floats]) -> str | None:
    """Say why the answer cannot be trusted yet, if the halves of the chains disagree on it.

    R-hat would object to nearly every real scene, where a component at the threshold comes and
    goes slowly. What counts here is a disagreement large enough to change the answer.
    """
    half = traces["dimension"].shape[1] // 2
    if 2 * half < FEWEST_JUDGED:
        return f"it kept fewer than {FEWEST_JUDGED} sweeps"

    def span(name: str) -> tuple[float, float]:
        means = [traces[name][:, part].mean(axis=1) for part in (slice(half), slice(half, None))]
        return float(np.min(means)), float(np.max(means))

    low, high = span("dimension")
    if high - low > max(DIMENSION_DRIFT, DIMENSION_DRIFT_SHARE * high):
        return f"the mean dimension ranges from {low:.1f} to {high:.1f} over the chains' halves"
    low, high = span("noise_variance")
    if high - low > max(VARIANCE_DRIFT * high, traces["noise_variance"].std()):
        return f"the noise variance drifts by {1 - low / high:.0%}"
    return None
