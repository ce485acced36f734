"""The counts that the report steps through, and each one's tab, for ``templates/counts.html``."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hsisub._types import Floats
from hsisub.maps.binding import BoundCube
from hsisub.maps.endmembers import EndmemberSet, labelled, linked_endmembers, max_endmembers
from hsisub.materials.linking import Step
from hsisub.materials.typical import unit_length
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
#: Two counts' maps show one material only if their cosine is at least this. One that merges with
#: three others of its size still has 0.5. Chosen by judgement.
MIN_SAME_COSINE = 0.25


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


def count_tabs(
    subject: Subject, view: Overview, shown: dict[int, tuple[xr.DataArray, Step]]
) -> list[dict[str, Any]]:
    """Return each count's tab: its command, the chart of its spectra, and its materials' cards.

    A number is the inventory's, so any other material gets a letter. That includes one which
    `link`, for want of another partner, paired with a material whose map is quite unlike its own.
    """
    model, exported = subject.model, exported_count(subject)
    n_listed = exported if subject.choices.endmembers is None else 0
    maps = {count: view.small_abundances(each.values) for count, (each, _) in shown.items()}
    listed_maps = dict(zip(shown[exported][1].numbers, _unit_maps(maps[exported]), strict=True))
    lettered: list[int] = []  # the `Step.numbers` that have a letter, in its order
    marks: dict[int, dict[int, _Mark]] = {}
    for count, (_, step) in shown.items():
        marks[count] = {}
        for number, its_map in zip(step.numbers, _unit_maps(maps[count]), strict=True):
            if number <= n_listed and (
                count == exported or its_map @ listed_maps[number] >= MIN_SAME_COSINE
            ):
                marks[count][number] = _Mark.numbered(subject, number)
                continue
            if number not in lettered:
                lettered.append(number)
            marks[count][number] = _Mark.lettered(subject, lettered.index(number) + 1)

    tabs = []
    probabilities = model.endmember_probabilities
    if probabilities is None or model.confidence == "low":
        probabilities = np.zeros(0)
    for count, (endmembers, step) in shown.items():
        its_marks = list(marks[count].values())
        cards = _cards(model, view, endmembers, maps[count], its_marks)
        all_series = [card["series"] for card in cards]
        # A material that went has its mark from the next count up.
        known = marks.get(count + 1, {}) | marks[count]
        is_known = step.changed in known and step.partner in known
        tabs.append(
            {
                "count": count,
                "probability": percent(probabilities[count]) if count < len(probabilities) else "",
                "cards": cards,
                "spectra": drawn(Chart(band_axis(model)[1], "Value (cube units)", all_series)),
                "changed": known[step.changed or 0].text if is_known else None,
                "partner": known[step.partner or 0].text if is_known else None,
                "replaced": [
                    (number, mark.text)
                    for number, mark in marks[count].items()
                    if number <= n_listed and mark.text != str(number)
                ],
                "command": export_command(subject, count),
            }
        )
    return tabs


class _Mark(NamedTuple):
    """A material's number or letter, its colour, and any name."""

    text: str
    colour: str
    name: str = ""

    @classmethod
    def numbered(cls, subject: Subject, number: int) -> _Mark:
        material = subject.materials.inventory.rows[number - 1]
        name = title_of(material) if given_name(material) else ""
        return cls(str(number), material_colour(number), name)

    @classmethod
    def lettered(cls, subject: Subject, nth: int) -> _Mark:
        """Return the `nth` letter, in a colour that no material of the inventory has."""
        return cls(_letters(nth), material_colour(len(subject.materials.inventory.rows) + nth))


def _unit_maps(abundances: Floats) -> Floats:
    """Return ``(y, x, material)`` maps as rows of unit length."""
    return unit_length(np.nan_to_num(abundances).reshape(-1, abundances.shape[2]).T)


def _cards(
    model: Model, view: Overview, endmembers: xr.DataArray, maps: Floats, marks: list[_Mark]
) -> list[dict[str, Any]]:
    """Return a card for each of the commonest endmembers: numbers first, and then letters."""
    commonest = np.argsort(-endmembers["share"].values, kind="stable")[:MAX_TAB_CARDS]
    texts = [(mark.text.isalpha(), len(mark.text), mark.text) for mark in marks]
    cards = []
    for index in sorted(commonest, key=texts.__getitem__):
        text, colour, name = marks[index]
        row, column = (endmembers[axis].values[index].item() for axis in ("row", "column"))
        cards.append(
            {
                "mark": text,
                "name": name,
                "row": row,
                "column": column,
                "place": view.maps.place(row, column),
                "mean_abundance": endmembers["share"].values[index].item(),
                "spread": endmembers["spread"].values[index].item(),
                "series": Series(text, *with_gaps(model, endmembers.values[index]), colour),
                "url": pictures.shaded_url(view.maps, maps[..., index], ABUNDANCE_RAMP),
            }
        )
    return cards


def _letters(number: int) -> str:
    """Return A for 1, Z for 26, AA for 27, and so on."""
    rest, last = divmod(number - 1, 26)
    return (_letters(rest) if rest > 0 else "") + chr(ord("A") + last)
