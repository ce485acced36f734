"""One sweep of the sampler over pixels in memory."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from hsisub._types import Floats
from hsisub.subspace.bnp import draws
from hsisub.subspace.bnp import model as laws
from hsisub.subspace.bnp.model import Model, State

#: Births or deaths tried in a sweep.
JUMPS = 4


@dataclass(frozen=True, eq=False)
class Draw:
    """A state, with what the sweep that reached it learnt about each component.

    Attributes
    ----------
    counts, energies
        The number of its users in the sample, and the sum of their squared scores.
    shares
        The fraction of the scene that uses it.
    powers
        ``share * delta**2``: its variance over the whole scene, in noise variances.
    """

    state: State
    counts: Floats
    energies: Floats
    shares: Floats
    powers: Floats

    @property
    def dimension(self) -> int:
        """The number of scene-wide components, those with more power than the noise."""
        return int(np.count_nonzero(self.powers > 1))


@dataclass(frozen=True, eq=False)
class SampleSweep:
    """The sweep over whitened, centred ``(pixel, band)`` values.

    `weights` add up to 1 and say how much of the scene each pixel stands for. They leave the
    posterior alone, and keep screened pixels from passing for a large part of the scene.
    """

    pixels: Floats
    weights: Floats
    model: Model

    def __call__(self, state: State, rng: Generator) -> Draw:
        """Update every unknown once."""
        state = state.select(rng.permutation(len(state)))  # Neighbours are rotation partners.
        scores = state.directions @ self.pixels.T
        squares = scores * scores
        hazard = laws.hazards(laws.log_odds(squares, state, self.model.exponent))
        for _ in range(JUMPS):
            if jumped := self._jump(state, scores, hazard, rng):
                order = rng.permutation(len(jumped[0]))
                state, scores, hazard = jumped[0].select(order), jumped[1][order], jumped[2][order]
                squares = scores * scores

        used = laws.draw_nonempty_usage(hazard, rng)
        sums = laws.pair_sums(scores, squares, used)
        counts, energies = sums[:2]
        state = laws.draw_scales(state, counts, energies, self.model, rng)
        shares = used @ self.weights
        squares *= used
        energy_shares = (squares @ self.weights) / np.maximum(energies, 1e-300)
        powers = energy_shares * counts / state.precisions - shares

        rotation = laws.draw_rotation(sums, state, rng)
        scores = np.matmul(rotation, scores, out=squares)
        pulls = laws.draw_coefficients(scores, used, state, rng) @ self.pixels
        directions = draws.orthogonal_directions(rotation @ state.directions, pulls, rng)
        return Draw(replace(state, directions=directions), counts, energies, shares, powers)

    def _jump(
        self, state: State, scores: Floats, hazard: Floats, rng: Generator
    ) -> tuple[State, Floats, Floats] | None:
        """Try a birth or a death, and return the arguments as it leaves them if it is accepted."""
        model = self.model
        if rng.random() < 0.5:
            if len(state) < model.max_components:
                born = laws.propose(state, model, rng)
                score = born.directions @ self.pixels.T
                row = laws.hazards(laws.log_odds(score * score, born, model.exponent))
                if laws.accepts_jump(True, float(row.sum()), born.rates[0], state, model, rng):
                    return state.join(born), np.vstack([scores, score]), np.vstack([hazard, row])
        elif len(state):
            dying = rng.integers(len(state))
            total = float(hazard[dying].sum())
            if laws.accepts_jump(False, total, state.rates[dying], state, model, rng):
                others = np.delete(np.arange(len(state)), dying)
                return state.select(others), scores[others], hazard[others]
        return None
