"""The variational fixed point of OVPCA (Smidl and Quinn 2005, Algorithm 1), for many ranks at once.

The paper's sweeps take thousands of steps where a component is fading. At a given noise level,
though, each component can be solved alone and nearly in closed form, which leaves one scalar
iteration a rank. Singular values are scaled to a unit sum of squares (eq. 27), and the data have
their short side first.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import erf

from hsisub._types import Flags, Floats, Integers
from hsisub.preprocessing.noise.eigenvalue_tail import tail_sums
from hsisub.subspace.bessel import mean_cosine

#: The most that the noise variance grows in a step. Larger steps jump over fixed points.
_GROWTH = 1.05
#: The bound is stationary at the fixed point, so its own error is about the square of this.
_TOLERANCE = 1e-9
#: A component is refined again at each noise step, so one step need not finish it.
_COMPONENT_TOLERANCE = 1e-5
#: Components solved together: enough to hide numpy's overhead, few enough to stay in the cache.
_BATCH = 12_000
#: Limits on the steps of the noise variance and of one component, far above what either needs.
_MOST_STEPS, _MOST_REFINEMENTS = 1000, 50
#: The start may skip up to 2 to this power steps, a growth of the noise variance by 250,000.
_SKIP_DOUBLINGS = 8
#: A normal law cut this many deviations out is whole in float64; ends are held to the second
#: figure so that their density does not underflow.
_UNCUT, _FARTHEST = 9, 30


def truncated_normal(centre: Floats, cap: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the mass, ``E[x - centre]`` and ``E[(x - centre)^2]`` of a unit normal on (0, cap]."""
    mass, shift, spread = np.ones_like(centre), np.zeros_like(centre), np.ones_like(centre)
    headroom = np.maximum(cap - centre, 0)
    cut = np.minimum(centre, headroom) < _UNCUT
    below, above = np.minimum(centre[cut], _FARTHEST), np.minimum(headroom[cut], _FARTHEST)
    mass[cut] = inside = (erf(below / np.sqrt(2)) + erf(above / np.sqrt(2))) / 2
    lower, upper = (np.exp(-(end**2) / 2) / (np.sqrt(2 * np.pi) * inside) for end in (below, above))
    shift[cut] = lower - upper
    spread[cut] = 1 - below * lower - above * upper
    return mass, shift, spread


@dataclass(frozen=True, eq=False)
class RankComponents:
    """The components of several ranks, laid end to end: rank ``r`` owns ``r`` entries.

    Attributes
    ----------
    owner
        Which of the ranks each entry belongs to.
    power, cap
        The sample singular value squared, and the upper end of the true one's prior.
    dimensions
        ``(2, entry)`` dimensions of the spheres that the two singular vectors lie on.
    """

    owner: Integers
    power: Floats
    cap: Floats
    dimensions: Floats

    @classmethod
    def of(cls, powers: Floats, shape: tuple[int, int], ranks: Integers) -> RankComponents:
        """Lay out the components of `ranks`."""
        owner = np.repeat(np.arange(len(ranks)), ranks)
        position = np.arange(len(owner)) - (np.cumsum(ranks) - ranks)[owner]
        dimensions = np.array(shape, dtype=np.float64)[:, None] - position
        return cls(owner, powers[position], 1 / np.sqrt(position + 1), dimensions)

    def totals(self, values: Floats | Flags, n_ranks: int) -> Floats:
        """Add up `values` over each rank's components."""
        return np.bincount(self.owner, values, minlength=n_ranks).astype(np.float64)


def batches(ranks: Integers) -> list[Integers]:
    """Split ranks into groups that are efficient to solve together."""
    cuts = np.flatnonzero(np.diff(np.cumsum(ranks) // _BATCH)) + 1
    return np.split(ranks, cuts) if len(ranks) else []


def solve(
    powers: Floats, shape: tuple[int, int], ranks: Integers
) -> tuple[RankComponents, Floats, Floats]:
    """Return the components of `ranks`, their concentrations, and each rank's noise variance.

    `powers` are the squared singular values of a matrix of `shape`. The concentrations of the
    von Mises-Fisher posteriors are a ``(2, entry)`` array, zero where a component has collapsed.
    """
    parts = RankComponents.of(powers, shape, ranks)
    size, tails = float(shape[0]) * shape[1], tail_sums(powers)[ranks]
    variance = _starting_variance(parts, tails, size)
    state = _State(parts)
    moving = np.ones(len(ranks), dtype=bool)
    for _ in range(_MOST_STEPS):
        state.update(np.flatnonzero(moving[parts.owner]), variance)
        residual = tails + parts.totals(parts.power * (state.strength == 0), len(ranks))
        freedom = size - parts.totals(state.cost, len(ranks))
        # A rank that has used up its degrees of freedom takes the largest step.
        target = residual / np.maximum(freedom, residual / (_GROWTH * variance))
        moving &= np.abs(target - variance) > _TOLERANCE * variance
        if not moving.any():
            break
        variance[moving] = target[moving]
    return parts, np.sqrt(state.strength * (state.strength + state.spent)), variance


def _starting_variance(parts: RankComponents, tails: Floats, size: float) -> Floats:
    """Skip the steps from ``tails / size`` that are certain to be of the largest size.

    A component takes up at least the lesser of its power over the noise and its number of angles.
    While even that overspends the data's degrees of freedom, the noise variance must be larger.
    """
    angles = parts.dimensions.sum(axis=0) - 2
    variance = tails / size
    for steps in 2 ** np.arange(_SKIP_DOUBLINGS)[::-1]:
        trial = variance * _GROWTH**steps
        least = parts.totals(np.minimum(parts.power / trial[parts.owner], angles), len(tails))
        variance = np.where(tails / trial + least >= size, trial, variance)
    return variance


class _State:
    """Each component's solution at its rank's latest noise variance, which starts the next one.

    With ``y`` the singular value over the noise deviation, `strength` is the larger root ``z`` of
    ``(z + A) (z + B) = stretch * y^2 * z``, and 0 where there is none. `spent` holds ``A`` and
    ``B``, each within 1 of a sphere's dimension; `stretch` is how far truncation moves the
    singular value; and `cost` is the degrees of freedom that the component takes from the noise.
    """

    def __init__(self, parts: RankComponents) -> None:
        self.parts = parts
        self.spent = parts.dimensions - 1
        self.stretch, self.strength, self.cost = np.ones((3, len(parts.owner)))
        # No solution exists below this y^2, even with the least A and B and the most stretch.
        centre = np.sqrt(np.sqrt(self.spent.prod(axis=0)) / 2)
        shift = truncated_normal(centre, np.full_like(centre, np.inf))[1]
        self.threshold = np.sqrt(self.spent).sum(axis=0) ** 2 / (1 + shift / centre)

    def update(self, entries: Integers, variance: Floats) -> None:
        """Solve these `entries` at their ranks' noise `variance`."""
        parts = self.parts
        noise = variance[parts.owner]
        ratio, cap = parts.power / noise, parts.cap / np.sqrt(noise)
        hopeful = entries[ratio[entries] > self.threshold[entries]]
        unsettled = hopeful
        for _ in range(_MOST_REFINEMENTS):
            if not len(unsettled):
                break
            unsettled = unsettled[self._refine(unsettled, ratio[unsettled], cap[unsettled])]

        strength, exists = self._root(hopeful, ratio[hopeful])
        self.strength[entries] = 0
        self.strength[hopeful] = np.where(exists, strength, 0)
        # A component that may yet revive has to approach its root from above again.
        collapsed = hopeful[~exists]
        self.spent[:, collapsed], self.stretch[collapsed] = parts.dimensions[:, collapsed] - 1, 1

        strength, spent = self.strength[entries], self.spent.take(entries, axis=1)
        short, long = spent / (strength + spent)
        unexplained = ratio[entries] * (short + long - short * long) * (strength > 0)
        spread = truncated_normal(np.sqrt(strength / self.stretch[entries]), cap[entries])[2]
        self.cost[entries] = unexplained + spread

    def _root(self, entries: Integers, ratio: Floats) -> tuple[Floats, Flags]:
        """Return the larger root, or the point nearest to one, and whether it exists."""
        short, long = self.spent.take(entries, axis=1)
        least = 2 * np.sqrt(short * long)
        excess = np.maximum(self.stretch[entries] * ratio - short - long, least)
        return (excess + np.sqrt((excess - least) * (excess + least))) / 2, excess > least

    def _refine(self, entries: Integers, ratio: Floats, cap: Floats) -> Flags:
        """Update `spent` and `stretch` once, and return which entries changed."""
        strength = self._root(entries, ratio)[0]
        centre = np.sqrt(strength / self.stretch[entries])
        stretch = 1 + truncated_normal(centre, cap)[1] / centre
        changed = np.abs(stretch - self.stretch[entries]) > _COMPONENT_TOLERANCE
        self.stretch[entries] = stretch
        for spent, dimensions in zip(self.spent, self.parts.dimensions, strict=True):
            before = spent[entries]
            concentration = np.sqrt(strength * (strength + before))
            cosine, complement = mean_cosine(dimensions[entries], concentration)
            spent[entries] = after = concentration * complement * (1 + cosine) / cosine
            changed |= np.abs(after - before) > _COMPONENT_TOLERANCE * before
        return changed
