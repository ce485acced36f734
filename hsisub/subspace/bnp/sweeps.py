"""One sweep of the sampler over pixels in memory."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from hsisub._types import Floats
from hsisub.subspace.bnp import draws
from hsisub.subspace.bnp import model as laws
from hsisub.subspace.bnp.model import ChainModel, State

#: Births or deaths tried in a sweep.
JUMPS = 4
#: Up to this mean power a band, in noise variances, float32 rounds far below the noise.
SINGLE_PRECISION_POWER = 1e4


@dataclass(frozen=True, eq=False)
class Draw:
    """A state, with what the sweep that reached it learnt about each component.

    Attributes
    ----------
    counts, energies
        The number of its users in the sample, and the sum of their squared scores.
    shares
        The fraction of the scene that uses it.
    """

    state: State
    counts: Floats
    energies: Floats
    shares: Floats

    @property
    def powers(self) -> Floats:
        """``share * delta**2``; a component with more than the noise's 1 is *scene-wide*."""
        return self.shares * (1 / self.state.precisions - 1)


@dataclass(frozen=True, eq=False)
class SampleSweep:
    """The sweep over whitened, centred ``(pixel, band)`` values.

    `weights` add up to 1 and say how much of the scene each pixel stands for. They leave the
    posterior alone, and keep screened pixels from passing for a large part of the scene.
    """

    pixels: Floats
    weights: Floats
    model: ChainModel

    @classmethod
    def of(cls, pixels: Floats, weights: Floats, model: ChainModel) -> SampleSweep:
        """Lay the pixels out for the two large products, in float32 where that loses nothing."""
        # The likelihood is a difference of energies, whose rounding must stay far below the noise.
        power = model.energy / (model.n_pixels * model.n_bands)
        single = power < SINGLE_PRECISION_POWER and not model.free_noise
        stored: Floats = np.asfortranarray(pixels, np.float32 if single else np.float64)
        return cls(stored, weights, model)

    def __call__(self, state: State, rng: Generator) -> Draw:
        """Update every unknown once."""
        state = state.select(rng.permutation(len(state)))  # Neighbours are rotation partners.
        scores = self._scores(state)
        squares = np.square(scores, dtype=np.float64)
        hazard = laws.hazards(laws.log_odds(squares, state, self.model.exponent))
        for _ in range(JUMPS):
            if jumped := self._jump(state, scores, hazard, rng):
                order = rng.permutation(len(jumped[0]))
                state, scores, hazard = jumped[0].select(order), jumped[1][order], jumped[2][order]
                squares = np.square(scores, dtype=np.float64)

        used = laws.draw_nonempty_usage(hazard, rng)
        ones = used.astype(np.float64)
        sums = laws.pair_sums(scores, squares, ones)
        counts, energies = sums[:2]
        state = laws.draw_scales(state, counts, energies, self.model, rng)

        rotation = laws.draw_rotation(sums, state, rng)
        scores = rotation.astype(scores.dtype) @ scores
        pulls = laws.draw_coefficients(scores, used, state, rng) @ self.pixels
        directions = draws.orthogonal_directions(rotation @ state.directions, pulls, rng)
        state = replace(state, directions=directions)
        return Draw(state, counts, energies, ones @ self.weights)

    def _scores(self, state: State) -> Floats:
        return state.directions.astype(self.pixels.dtype) @ self.pixels.T

    def _jump(
        self, state: State, scores: Floats, hazard: Floats, rng: Generator
    ) -> tuple[State, Floats, Floats] | None:
        """Try a birth or a death, and return the arguments as it leaves them if it is accepted."""
        model = self.model
        if rng.random() < 0.5:
            if len(state) < model.max_components:
                born = laws.propose(state, model, rng)
                score = self._scores(born)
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
