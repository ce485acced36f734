"""HTML: the notebook summary, a scene's report and a batch's index. All text is escaped."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

import jinja2
import numpy as np

from hsisub._errors import printable
from hsisub.model import Model, is_campaign
from hsisub.output import summary
from hsisub.output.campaign import CampaignFindings
from hsisub.output.charts.materials import area, foremost, given_name, material_colour, text_colour
from hsisub.output.contents import THUMBNAIL
from hsisub.output.pages.campaign import campaign_section

#: A scene is an outlier beyond 3.5 robust standard deviations (Iglewicz and Hoaglin 1993).
OUTLIER_Z = 3.5
#: The standard deviation of a normal distribution, in median absolute deviations (MAD).
SIGMA_PER_MAD = 1.4826
#: With fewer than 3 scenes none is typical, so none is called an outlier.
MIN_SCENES = 3
#: Failures and outliers that stand above the table of scenes, so that it stays within reach.
MAX_LISTED = 20
#: The most materials that a notebook shows unasked.
MAX_SUMMARY_MATERIALS = 15


class _Measure(NamedTuple):
    """A column of a batch's summary in which outliers are sought."""

    name: str
    #: An outlier also differs from the median by more than this factor. Without it, any
    #: difference would count where most scenes agree exactly. Chosen by judgement.
    min_ratio: float


_MEASURES = {
    "dimension": _Measure("dimension", min_ratio=1.5),
    "n_endmembers": _Measure("endmember count", min_ratio=1.9),
    "median_snr": _Measure("signal-to-noise ratio", min_ratio=1.5),
    "n_bands": _Measure("number of usable bands", min_ratio=1.05),
}


def summary_html(model: Model) -> str:
    """Return the compact summary that a notebook shows."""
    rows = summary.inventory_rows(model)
    n_pixels = sum(each.n_pixels for each in rows)
    inventory = [
        {
            "number": number,
            "colour": material_colour(number),
            "material": rows[number - 1],
            "name": given_name(rows[number - 1]),
            "area": area(rows[number - 1].n_pixels, n_pixels),
        }
        for number in foremost(rows, MAX_SUMMARY_MATERIALS)
    ]
    return (
        _templates()
        .get_template("summary.html")
        .render(
            _context(model),
            facts=summary.key_facts(model, explain_count=True, with_names=False),
            inventory=inventory,
            n_materials=len(rows),
            has_places=not is_campaign(model),
        )
    )


def report_html(model: Model, sections: Mapping[str, Any]) -> str:
    """Return a scene's self-contained page, given the pictures and charts of its sections."""
    return _templates().get_template("report.html").render(_context(model) | dict(sections))


def index_html(
    rows: Sequence[Mapping[str, Any]],
    n_scenes: int,
    *,
    linked: bool,
    passed_over: Mapping[Path, str] | None = None,
    files: tuple[str, str] = ("summary.csv", "passed_over.csv"),
    campaign: CampaignFindings | None = None,
) -> str:
    """Return the page of a batch from its summary rows; `linked` says that reports exist.

    `passed_over` has the reason for each input that is no scene, and `files` names both tables.
    """
    finished = [row for row in rows if row["status"] == "ok"]
    scenes = [
        _scene(row, notes, linked=linked)
        for row, notes in zip(finished, outliers(finished), strict=True)
    ]
    typical = {key: np.median([row[key] for row in finished] or [0]) for key in _MEASURES}
    failed = [row for row in rows if row["status"] != "ok"]
    by_reason: dict[str, list[str]] = {}
    for path, reason in (passed_over or {}).items():
        by_reason.setdefault(reason, []).append(printable(str(path)))
    template = _templates().get_template("index.html")
    return template.render(
        scenes=scenes,
        typical=typical,
        failed=failed,
        n_scenes=n_scenes,
        passed_over=by_reason,
        files=files,
        max_listed=MAX_LISTED,
        campaign=campaign and campaign_section(campaign),
        by_folder={scene["folder"]: scene for scene in scenes},
    )


def outliers(rows: Sequence[Mapping[str, Any]]) -> list[list[str]]:
    """Say for each scene which of its measures are outliers in the batch.

    With d = log(1 + value) less its median over the scenes, a value is an outlier if
    ``|d| > max(OUTLIER_Z * SIGMA_PER_MAD * median(|d|), log(min_ratio))``.

    Examples
    --------
    >>> usual = {"n_endmembers": 4, "median_snr": 100, "n_bands": 200}
    >>> outliers([usual | {"dimension": count} for count in (20, 21, 22, 60)])
    [[], [], [], ['high dimension (60, typically 22)']]
    """
    notes: list[list[str]] = [[] for _ in rows]
    if len(rows) < MIN_SCENES:
        return notes
    for key, (name, min_ratio) in _MEASURES.items():
        values = np.array([row[key] for row in rows], dtype=float)
        offsets = np.log1p(values) - np.median(np.log1p(values))
        bound = max(OUTLIER_Z * SIGMA_PER_MAD * np.median(np.abs(offsets)), np.log(min_ratio))
        for index in np.flatnonzero(np.abs(offsets) > bound):
            side = "high" if offsets[index] > 0 else "low"
            notes[index].append(
                f"{side} {name} ({values[index]:,.0f}, typically {np.median(values):,.0f})"
            )
    return notes


def _scene(row: Mapping[str, Any], notes: list[str], *, linked: bool) -> dict[str, Any]:
    """Return a summary row with what the index adds: its name, links and outlier `notes`."""
    folder = quote(row["folder"])
    return {
        "confidence": None,  # the rows of format 1 lack these two
        "n_faulty_pixels": 0,
        **row,
        "name": row["folder"][2:],  # without the leading "./"
        "link": f"{folder}/{'report.html' if linked else 'result.json'}",
        "thumbnail": f"{folder}/{THUMBNAIL}" if linked else None,
        "notes": notes,
    }


def _context(model: Model) -> dict[str, Any]:
    path = model.source["path"]
    return {
        "result": model,
        "name": Path(path).name if path else "Analysis",
        "extent": summary.extent(model),
        "topics": summary.topics(model),
        "notes": summary.other_warnings(model),
        "methods": summary.shown_methods(model),
    }


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("hsisub.output.pages"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        optimized=False,  # it would cost more than it saves, in a page that is made once
    )
    environment.globals["text_colour"] = text_colour
    return environment
