"""The pictures and charts of each section of a scene's report, for ``templates/report.html``.

The numbers come from the model, and all the pictures from one thinned read of the cube
(`overview`). The limits on what is shown were chosen by judgement.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hsisub._types import Floats
from hsisub.engine.threads import one_blas_thread
from hsisub.materials.linking import Step
from hsisub.model import Model
from hsisub.output.charts.chart import GREY, Chart, Series, percent
from hsisub.output.charts.evidence import count_evidence, dimension_evidence
from hsisub.output.charts.materials import MATERIAL_COLOURS
from hsisub.output.charts.spectra import band_axis, colour_bands, is_peaked, stretched, with_gaps
from hsisub.output.contents import Subject
from hsisub.output.pages import pictures
from hsisub.output.pages.counts import endmembers_by_count
from hsisub.output.pages.drawing import drawn
from hsisub.output.pages.inventory import inventory_section
from hsisub.output.pages.overview import Overview, OverviewPlan
from hsisub.output.pages.render import report_html
from hsisub.output.thinned import Thinned, ThinnedRead
from hsisub.preprocessing.faults.screen import Quality
from hsisub.preprocessing.passes.pixelwise import is_pixel_list
from hsisub.preprocessing.passes.survey import Survey

#: What each flag is called, and its colour on the quality picture.
FLAGS = {
    Quality.NO_DATA: ("No data", "#c9ced6"),
    Quality.MASKED: ("Masked", "#7d93b8"),
    Quality.FLAG: ("Flag or stuck value", "#ff7ad9"),
    Quality.SPIKE: ("Spike", "#ffe14d"),
    Quality.CLIPPED: ("Clipped", "#ff5a36"),
    Quality.DEAD_ELEMENT: ("Dead or hot element", "#3cd3ff"),
    Quality.BROKEN_LINE: ("Broken line", "#4be38a"),
    Quality.SHIFTED: ("Shifted spectrum", "#b48cff"),
}
#: At most 20 rings of one kind; more would hide a picture rather than point to its pixels.
MAX_RINGS = 20
#: Component images shown: the first 2, the last 2 that are kept and the first 2 that are not.
N_EDGE_COMPONENTS = 2
#: The most spectra of rare materials in their chart.
MAX_RARE_SPECTRA = 4
_VALUE_LABEL = "Value (cube units)"


class SceneReport(NamedTuple):
    """The page, and a small PNG of the scene from the same read."""

    html: str
    thumbnail: bytes


class ReportPlan(NamedTuple):
    """The one `read` of the cube that a report needs, and what makes the report from it."""

    read: ThinnedRead
    make: Callable[[Thinned], SceneReport]


def scene_report(subject: Subject) -> SceneReport:
    """Read the bound cube thinly, and make its report."""
    plan = plan_report(subject)
    return plan.make(plan.read.from_cube(subject.bound.survey))


def plan_report(subject: Subject) -> ReportPlan:
    """Find the endmembers that the report shows, and say what it needs of each pixel."""
    model, unmixer = subject.model, subject.materials.inventory.unmixer
    with one_blas_thread():
        shown = endmembers_by_count(model, subject.bound, _exported_count(subject))
        spectra = np.vstack([*(each for each, _ in shown.values()), unmixer.spectra])
        height, width = subject.bound.survey.cube.shape[:2]
        plan = OverviewPlan.of(
            model, (height, width), spectra, _components_to_show(model), unmixer.bands
        )
    return ReportPlan(plan.read, lambda thinned: _report(subject, shown, plan.overview(thinned)))


def _exported_count(subject: Subject) -> int:
    return subject.choices.n_endmembers or subject.model.n_endmembers


def _report(
    subject: Subject, shown: dict[int, tuple[xr.DataArray, Step]], view: Overview
) -> SceneReport:
    model, survey = subject.model, subject.bound.survey
    components = _components_to_show(model)
    # The section exists if the analysis found rare pixels, but its rings mark the bound cube's.
    rare_pixels = subject.rare.pixels if model.rare_pixels else []
    exported_count = _exported_count(subject)
    with one_blas_thread():
        steps = [_step_section(subject, view, *each, exported_count) for each in shown.values()]
        inventory = inventory_section(subject, view, MATERIAL_COLOURS)
    quicklook = pictures.colour_picture(view.scene, view.colours)
    chart, caption = count_evidence(model)
    scores = np.moveaxis(stretched(view.components), 2, 0)
    sections = {
        "is_image": not is_pixel_list(survey.cube),
        "view": view,
        "quicklook": pictures.data_url(quicklook),
        "grey_scene": pictures.data_url(quicklook.convert("LA")) if model.rare_pixels else None,
        "colour_bands": colour_bands(model)[1],
        "ramp": ", ".join(pictures.ABUNDANCE_RAMP),
        "steps": steps,
        "exported_count": exported_count,
        "has_own_spectra": subject.choices.endmembers is not None,
        "remarks": subject.materials.remarks,
        "inventory": inventory,
        "n_exported": len(subject.materials.endmembers),
        "evidence": drawn(chart),
        "evidence_caption": caption,
        "rare_rings": [view.scene.place(*each) for each in rare_pixels[:MAX_RINGS]],
        "rare_spectra": _rare_spectra(model),
        "quality": _quality(view, survey),
        "snr": _per_band(model, model.snr, "Mean over the noise's standard deviation"),
        "noise": _per_band(model, model.noise.std, "Standard deviation (cube units)"),
        "eigenvalues": drawn(dimension_evidence(model)),
        "components": [
            {
                "number": index + 1,
                "eigenvalue": model.spectrum.eigenvalues[index],
                "url": pictures.data_url(
                    pictures.shaded_picture(view.maps, image, pictures.GREY_RAMP)
                ),
            }
            for index, image in zip(components, scores, strict=True)
        ],
    }
    return SceneReport(report_html(model, sections), pictures.thumbnail(view.scene, quicklook))


def _components_to_show(model: Model) -> list[int]:
    around = range(model.dimension - N_EDGE_COMPONENTS, model.dimension + N_EDGE_COMPONENTS)
    return [k for k in sorted({*range(N_EDGE_COMPONENTS), *around}) if 0 <= k < model.n_bands]


def _step_section(
    subject: Subject, view: Overview, endmembers: xr.DataArray, step: Step, exported_count: int
) -> dict[str, Any]:
    """Return one count's tab: the chart of its spectra, and a card for each material in turn."""
    model, maps = subject.model, view.abundances(endmembers.values)
    # If the user's own spectra have the numbers, the scene's materials get letters.
    has_numbers = subject.choices.endmembers is None
    mark = {
        n: str(n) if has_numbers else _letters(n)
        for n in (*step.numbers, step.changed or 0, step.partner or 0)
    }
    is_exported = has_numbers and len(endmembers) == exported_count
    materials, all_series = [], []
    for index in np.argsort(step.numbers):
        number = step.numbers[index]
        row, column = (endmembers[name].values[index].item() for name in ("row", "column"))
        colour = MATERIAL_COLOURS[(number - 1) % len(MATERIAL_COLOURS)]
        series = Series(mark[number], *with_gaps(model, endmembers.values[index]), colour)
        picture = pictures.shaded_picture(view.maps, maps[..., index], pictures.ABUNDANCE_RAMP)
        all_series.append(series)
        materials.append(
            {
                "number": mark[number],
                "material": subject.materials.inventory.rows[number - 1] if is_exported else None,
                "row": row,
                "column": column,
                "place": view.scene.place(row, column),
                "mean_abundance": endmembers["share"].values[index].item(),
                "spread": endmembers["spread"].values[index].item(),
                "series": series,
                "url": pictures.data_url(picture),
            }
        )
    count, probabilities = len(endmembers), model.endmember_probabilities
    is_doubtful = model.confidence == "low"
    return {
        "count": count,
        "probability": ""
        if probabilities is None or is_doubtful or count >= len(probabilities)
        else percent(probabilities[count]),
        "materials": materials,
        "spectra": drawn(Chart(band_axis(model)[1], _VALUE_LABEL, all_series)),
        "changed": step.changed and mark[step.changed],
        "partner": step.partner and mark[step.partner],
    }


def _letters(number: int) -> str:
    """Return A for 1, Z for 26, AA for 27, and so on."""
    rest, last = divmod(number - 1, 26)
    return (_letters(rest) if rest > 0 else "") + chr(ord("A") + last)


def _rare_spectra(model: Model) -> dict[str, Any] | None:
    """Return the chart of the strongest rare materials beside the scene's mean, if any."""
    if not model.rare_materials:
        return None
    details = model.estimates["bnp-pca"].details
    series = [Series("Scene mean", *with_gaps(model, model.moments.mean), GREY)]
    is_material = details["sparse_fault_bands"] < 0  # the other sparse components are band faults
    rows = np.flatnonzero(is_material)[:MAX_RARE_SPECTRA]
    for row, colour in zip(rows, MATERIAL_COLOURS, strict=False):
        pixels = model.rare_materials[details["sparse_materials"][row]]
        name = f"At {pixels[0]}"
        series.append(Series(name, *with_gaps(model, details["sparse_spectra"][row]), colour))
    return drawn(Chart(band_axis(model)[1], _VALUE_LABEL, series))


def _quality(view: Overview, survey: Survey) -> dict[str, Any] | None:
    """Return the picture of the pixels left out, if any, with rings around single faulty ones."""
    present = {flag: FLAGS[flag] for flag in FLAGS if (view.quality == flag).any()}
    if not present:
        return None
    rings, faults = [], survey.pixels.faults
    counts = faults.counts if faults else {}
    for flag, (_, colour) in present.items():
        if faults and counts.get(flag.label, 0) <= MAX_RINGS:
            rows, columns = np.divmod(faults.indices[faults.kinds == flag], faults.width)
            is_single = ~np.isin(rows, faults.lines) & ~np.isin(columns, faults.columns)
            places = zip(rows[is_single].tolist(), columns[is_single].tolist(), strict=True)
            rings += [(view.scene.place(*place), colour) for place in places]
    colours = {int(flag): colour for flag, (_, colour) in present.items()}
    picture = pictures.flag_picture(view.scene, view.colours, view.quality, colours)
    legend = [(*present[flag], counts.get(flag.label)) for flag in present]
    return {"url": pictures.data_url(picture), "rings": rings, "legend": legend}


def _per_band(model: Model, values: Floats, label: str) -> dict[str, Any]:
    series, is_log = [Series("", *with_gaps(model, values))], is_peaked(values)
    if not is_log:
        series.append(Series.level("", 0))  # makes the axis start at 0
    return drawn(Chart(band_axis(model)[1], label, series, log_y=is_log))
