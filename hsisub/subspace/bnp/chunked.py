"""One sweep of the sampler over every pixel, as a pass over the image's blocks.

Given the state, pixels are independent, so a block returns only sums. The directions' draw needs
the rotated scores, which a block cannot know, so sweeps that rotate alternate with sweeps that
draw directions. A pass draws the usage on the guess that no component is born, dies or is left
unused; after a wrong guess a second pass draws it afresh.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from hsisub._types import Floats, Integers
from hsisub.subspace.base import Pixels
from hsisub.subspace.bnp import draws
from hsisub.subspace.bnp import model as laws
from hsisub.subspace.bnp.model import ChainModel, State
from hsisub.subspace.bnp.sweeps import Draw

#: Pixels handled at a time, so that the work arrays stay in the cache whatever the chunks.
SLICE = 2048


@dataclass(frozen=True, eq=False)
class _Sums:
    """What some pixels say about each component.

    Slices race for a component's first use: `winners` holds the first pixel index of the slice
    with the earliest of the `arrivals`.
    """

    n_pixels: int
    hazards: Floats
    arrivals: Floats
    winners: Integers
    pairs: Floats
    pulls: Floats


def _merge(left: _Sums | None, right: _Sums | None) -> _Sums | None:
    if left is None or right is None:
        return left or right
    return _Sums(
        left.n_pixels + right.n_pixels,
        left.hazards + right.hazards,
        np.minimum(left.arrivals, right.arrivals),
        np.where(left.arrivals <= right.arrivals, left.winners, right.winners),
        left.pairs + right.pairs,
        left.pulls + right.pulls,
    )


@dataclass(frozen=True, eq=False)
class _Pass:
    """The function of a block. Components past the first `n_live` are only proposed."""

    state: State
    n_live: int
    filters: Floats
    mean: Floats
    exponent: float
    rotating: bool
    key: int
    time_left: Floats | None = None
    winners: Integers | None = None

    def __call__(self, indices: Integers, values: Floats) -> _Sums | None:
        total = None
        for start in range(0, len(indices), SLICE):
            part = self._sum(int(indices[start]), values[start : start + SLICE] - self.mean)
            total = _merge(total, part)
        return total

    def _sum(self, first: int, centred: Floats) -> _Sums:
        rng = draws.stream(self.key, first)
        scores = self.filters @ centred.T
        squares = scores * scores
        hazard = laws.hazards(laws.log_odds(squares, self.state, self.exponent))
        totals = hazard.sum(axis=1).astype(np.float64)
        arrivals = rng.standard_exponential(len(totals)) / totals

        live = slice(self.n_live)
        used = laws.draw_usage(hazard[live], rng, self.time_left)
        if self.winners is not None:
            for row in np.flatnonzero(self.winners == first):
                used[row, laws.first_user(hazard[row], rng)] = True
        pairs = laws.pair_sums(scores[live], squares[live], used.astype(np.float64))
        pulls: Floats = np.zeros(0)
        if not self.rotating:
            state = self.state.select(np.arange(self.n_live))
            pulls = laws.draw_coefficients(scores[live], used, state, rng) @ centred
        return _Sums(len(centred), totals, arrivals, np.full(len(totals), first), pairs, pulls)


@dataclass(eq=False)
class ImageSweep:
    """The sweep over ``whitener @ (pixel - mean)`` for all of `pixels`; one chain's own.

    Where pixels are copies of each other the model counts fewer than the image has. Every sum is
    then scaled down to that number, since a copy is no further evidence.
    """

    pixels: Pixels
    mean: Floats
    whitener: Floats
    model: ChainModel
    rotating: bool = False

    def __call__(self, state: State, rng: Generator) -> Draw:
        """Update the usage and the rates, and either the directions or all the rest."""
        self.rotating = not self.rotating
        state, sums = self._draw_usage(state.select(rng.permutation(len(state))), rng)
        weight = self._weight(sums)
        pairs = weight * sums.pairs
        counts, energies = np.clip(pairs[0], 1, self.model.n_pixels), pairs[1]
        directions: Floats
        if self.rotating:
            state = laws.draw_scales(state, counts, energies, self.model, rng)
            directions = laws.draw_rotation(pairs, state, rng) @ state.directions
        else:
            state = replace(state, rates=laws.draw_rates(counts, self.model, rng))
            pulls = weight * sums.pulls @ self.whitener.T
            directions = draws.orthogonal_directions(state.directions, pulls, rng)
        state = replace(state, directions=directions)
        return Draw(state, counts, energies, counts / self.model.n_pixels)

    def _weight(self, sums: _Sums) -> float:
        return self.model.n_pixels / sums.n_pixels

    def _draw_usage(self, state: State, rng: Generator) -> tuple[State, _Sums]:
        """Try one birth or death, then sum over a usage that leaves no component empty."""
        count, birth = len(state), rng.random() < 0.5
        pool, rows, jumped = state, np.arange(count), False
        if birth and count < self.model.max_components:
            pool = state.join(laws.propose(state, self.model, rng))
        sums = self._reduce(pool, count, rng)
        if len(pool) > count or (count and not birth):
            row = count if birth else rng.integers(count)
            total, rate = self._weight(sums) * float(sums.hazards[row]), float(pool.rates[row])
            if jumped := laws.accepts_jump(birth, total, rate, state, self.model, rng):
                rows = rng.permutation(np.append(rows, row) if birth else np.delete(rows, row))
        if not jumped and sums.pairs[0].all():
            return state, sums
        time_left = 1 - laws.first_use(sums.hazards[rows], rng)
        state = pool.select(rows)
        return state, self._reduce(state, len(state), rng, time_left, sums.winners[rows])

    def _reduce(
        self,
        state: State,
        n_live: int,
        rng: Generator,
        time_left: Floats | None = None,
        winners: Integers | None = None,
    ) -> _Sums:
        shared = state.directions @ self.whitener, self.mean, self.model.exponent, self.rotating
        key = int(rng.integers(2**63))
        sums = self.pixels.reduce(_Pass(state, n_live, *shared, key, time_left, winners), _merge)
        if sums is None:
            raise ValueError("bnp-pca found no usable pixel; check the mask")
        return sums
