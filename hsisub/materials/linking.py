"""Giving a material the same number at every count of endmembers.

Endmembers are extracted afresh at each count, in no fixed order. Our own rule links two counts:
their abundance maps are paired one to one, so as to maximise the sum of their cosines. A map left
over is a material that came or went.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from hsisub._types import Floats
from hsisub.materials.typical import unit_length


@dataclass(frozen=True)
class Step:
    """One count's materials, seen from another count.

    Attributes
    ----------
    numbers
        The material's number, from 1, for each endmember.
    changed, partner
        The number of the material that came or went, and of the one that held or took most of its
        pixels. None unless the two counts are neighbours.
    """

    numbers: list[int]
    changed: int | None = None
    partner: int | None = None


def link(abundances: Floats, old_abundances: Floats, old_numbers: list[int]) -> Step:
    """Number the materials of ``(pixel, endmember)`` abundances after those of another count.

    Examples
    --------
    >>> two, three = np.array([[0.0, 1], [1, 0], [0.9, 0.1]]), np.eye(3)
    >>> link(two, three, [1, 2, 3])
    Step(numbers=[2, 1], changed=3, partner=2)
    """
    maps, old_maps = abundances.T, old_abundances.T
    cosines = unit_length(maps) @ unit_length(old_maps).T
    paired, old_paired = linear_sum_assignment(cosines, maximize=True)
    came = np.setdiff1d(range(len(maps)), paired)
    went = np.setdiff1d(range(len(old_maps)), old_paired)
    numbers = np.zeros(len(maps), int)
    numbers[paired] = np.take(old_numbers, old_paired)
    numbers[came] = len(old_maps) + 1 + np.arange(len(came))
    if len(came) + len(went) != 1:
        return Step(numbers.tolist())
    # The partner is the paired material whose abundance changes most in the unpaired one's pixels:
    # it falls where a material came, and rises where one went.
    gains = maps[paired] - old_maps[old_paired]
    transfers = -gains @ maps[came[0]] if len(came) else gains @ old_maps[went[0]]
    changed = int(numbers[came[0]]) if len(came) else old_numbers[went[0]]
    return Step(numbers.tolist(), changed, partner=old_numbers[old_paired[transfers.argmax()]])
