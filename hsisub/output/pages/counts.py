"""The counts that the report steps through, and the materials' numbers at each."""

from __future__ import annotations

import xarray as xr

from hsisub.maps.binding import BoundCube
from hsisub.maps.endmembers import EndmemberSet, labelled, linked_endmembers, max_endmembers
from hsisub.materials.linking import Step
from hsisub.model import Model

#: The most counts shown, since each costs a search for endmembers. Chosen by judgement.
MAX_COUNTS = 6
#: Cap on the sum of the counts shown, since each material adds a map to the page. Chosen by
#: judgement.
MAX_MAPS = 72


def counts_to_show(model: Model) -> list[int]:
    """Return consecutive counts around the recommended one, at most one past each end of the range.

    The run grows one count at a time, at the end with the higher priority: first the recommended
    count's neighbours, then counts inside the range, then the side with more probability left.
    """
    best, probabilities = model.n_endmembers, model.endmember_probabilities
    low, high = model.endmember_range

    def priority(count: int) -> tuple[bool, bool, float]:
        distance = abs(count - best)
        if probabilities is None:  # the oldest saved results have none: prefer the nearer
            return distance == 1, low <= count <= high, -distance
        tail = probabilities[count:] if count > best else probabilities[: count + 1]
        return distance == 1, low <= count <= high, float(tail.sum())

    lowest = max(low - 1, min(best, 2))  # one material alone has no map to show
    counts = [best]
    while len(counts) < MAX_COUNTS:
        candidates = [k for k in (min(counts) - 1, max(counts) + 1) if lowest <= k <= high + 1]
        if not candidates:
            break
        count = max(candidates, key=priority)
        if sum(counts) + count > MAX_MAPS:
            break
        counts.append(count)
    return sorted(counts)


def endmembers_by_count(
    model: Model, bound: BoundCube, exported: int
) -> dict[int, tuple[xr.DataArray, Step]]:
    """Return the endmembers at the `exported` count, and at the `counts_to_show` that data allow.

    The exported materials are numbered from 1, as in the files, and the others follow.
    """
    counts = {count for count in counts_to_show(model) if count <= max_endmembers(model, bound)}
    linked = linked_endmembers(model, bound, sorted(counts | {exported}))
    first = linked[exported][1].numbers
    order = first + [number for number in range(1, max(linked) + 1) if number not in first]
    renumbered: dict[int | None, int] = {old: new for new, old in enumerate(order, start=1)}
    shown = {}
    for count, (found, step) in linked.items():
        endmembers = labelled(model, bound, EndmemberSet.of_main(found))
        numbers = [renumbered[number] for number in step.numbers]
        shown[count] = endmembers, Step(numbers, *map(renumbered.get, (step.changed, step.partner)))
    return shown
