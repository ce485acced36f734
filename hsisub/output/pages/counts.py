"""The counts that the report steps through, and each one's tab, for ``templates/counts.html``."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from hsisub.maps.binding import BoundCube
from hsisub.maps.endmembers import EndmemberSet, labelled, linked_endmembers, max_endmembers
from hsisub.materials.linking import Step
from hsisub.model import Model
from hsisub.output.charts.chart import Chart, Series, percent
from hsisub.output.charts.materials import ABUNDANCE_RAMP, given_name, material_colour
from hsisub.output.charts.spectra import band_axis, with_gaps
from hsisub.output.contents import Subject
from hsisub.output.pages import pictures
from hsisub.output.pages.commands import export_command
from hsisub.output.pages.drawing import drawn
from hsisub.output.pages.inventory import title_of
from hsisub.output.pages.overview import Overview

#: The most counts shown, since each costs a search for endmembers. Chosen by judgement.
MAX_COUNTS = 6
#: Cap on the sum of the counts shown, since each material adds a map to the page. Chosen by
#: judgement.
MAX_MAPS = 72
#: The most materials on one tab, since the user may ask for any count. The commonest are shown.
MAX_TAB_CARDS = 40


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


def exported_count(subject: Subject) -> int:
    """Return the number of the scene's main materials in the files, or that would be."""
    return subject.choices.n_endmembers or subject.model.n_endmembers


def count_tab(
    subject: Subject, view: Overview, endmembers: xr.DataArray, step: Step
) -> dict[str, Any]:
    """Return one count's tab: its command, the chart of its spectra, and its materials' cards."""
    model, rows = subject.model, subject.materials.inventory.rows
    # A number is the inventory's. A material that is not in it gets a letter, and a further colour.
    n_listed = exported_count(subject) if subject.choices.endmembers is None else 0

    def mark(number: int) -> str:
        return str(number) if number <= n_listed else _letters(number - n_listed)

    maps, cards = view.small_abundances(endmembers.values), []
    commonest = np.argsort(-endmembers["share"].values, kind="stable")[:MAX_TAB_CARDS]
    for index in sorted(commonest, key=lambda index: step.numbers[index]):
        number = step.numbers[index]
        is_listed = number <= n_listed
        colour = material_colour(number if is_listed else len(rows) + number - n_listed)
        row, column = (endmembers[name].values[index].item() for name in ("row", "column"))
        is_named = is_listed and given_name(rows[number - 1])
        cards.append(
            {
                "mark": mark(number),
                "name": title_of(rows[number - 1]) if is_named else "",
                "row": row,
                "column": column,
                "place": view.maps.place(row, column),
                "mean_abundance": endmembers["share"].values[index].item(),
                "spread": endmembers["spread"].values[index].item(),
                "series": Series(mark(number), *with_gaps(model, endmembers.values[index]), colour),
                "url": pictures.shaded_url(view.maps, maps[..., index], ABUNDANCE_RAMP),
            }
        )
    count, probabilities = len(endmembers), model.endmember_probabilities
    is_doubtful = model.confidence == "low"
    all_series = [card["series"] for card in cards]
    return {
        "count": count,
        "probability": ""
        if probabilities is None or is_doubtful or count >= len(probabilities)
        else percent(probabilities[count]),
        "cards": cards,
        "spectra": drawn(Chart(band_axis(model)[1], "Value (cube units)", all_series)),
        "changed": step.changed and mark(step.changed),
        "partner": step.partner and mark(step.partner),
        "command": export_command(subject, count),
    }


def _letters(number: int) -> str:
    """Return A for 1, Z for 26, AA for 27, and so on."""
    rest, last = divmod(number - 1, 26)
    return (_letters(rest) if rest > 0 else "") + chr(ord("A") + last)
