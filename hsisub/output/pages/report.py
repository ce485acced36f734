"""The pictures and charts of each section of a scene's report, for ``templates/report.html``.

The numbers come from the model, and all the pictures and the pixels' spectra from one thinned read
of the cube (`overview`). The limits on what is shown were chosen by judgement.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hsisub._types import Floats
from hsisub.engine.threads import one_blas_thread
from hsisub.materials.linking import Step
from hsisub.materials.mixtures import BAD_MISFIT
from hsisub.model import Model, RareList, bnp_details
from hsisub.output.charts.chart import Chart, Series
from hsisub.output.charts.evidence import count_evidence, dimension_evidence
from hsisub.output.charts.materials import ABUNDANCE_RAMP, MAX_SHOWN_MISFIT, MISFIT_RAMP
from hsisub.output.charts.spectra import band_axis, colour_bands, is_peaked, stretched, with_gaps
from hsisub.output.contents import Subject
from hsisub.output.pages import counts, inspector, inventory, pictures
from hsisub.output.pages.drawing import drawn
from hsisub.output.pages.overview import Overview, OverviewPlan, RareSpectra
from hsisub.output.pages.render import report_html
from hsisub.output.thinned import Thinned, ThinnedRead
from hsisub.preprocessing.faults.screen import Quality
from hsisub.preprocessing.passes.pixelwise import is_pixel_list
from hsisub.preprocessing.passes.survey import Survey

#: A page is smaller than this many bytes, so that it can be sent by mail.
MAX_PAGE_BYTES = 8_000_000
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
    model, listed = subject.model, subject.materials.inventory
    height, width = subject.bound.survey.cube.shape[:2]
    rare = subject.rare if bnp_details(model) else RareList({}, width)
    with one_blas_thread():
        shown = counts.endmembers_by_count(model, subject.bound, counts.exported_count(subject))
        room = inspector.room_for_pixels(model, len(listed.unmixer.spectra))
        plan = OverviewPlan.of(
            model,
            (height, width),
            np.vstack([*(each for each, _ in shown.values()), listed.unmixer.spectra]),
            _components_to_read(model),
            max_pixels=min(room, inspector.MAX_PIXELS),
            unmixed_bands=listed.unmixer.bands,
        )
    n_maps = sum(min(count, counts.MAX_TAB_CARDS) for count in shown)
    n_maps += min(len(listed.rows), inventory.MAX_CARDS) + len(_components_to_show(model))

    def make(thinned: Thinned) -> SceneReport:
        # `room` is an estimate. Should the page be too large after all, it is thinned further.
        extra_step, rare_pixels = 1, RareSpectra.of(rare, model.n_bands)
        while True:
            with one_blas_thread():
                view = plan.overview(thinned, rare_pixels, n_maps=n_maps, extra_step=extra_step)
                report = _report(subject, shown, view, rare)
            n_bytes = len(report.html.encode(errors="replace"))
            # On Windows each line's end takes a second byte.
            if n_bytes + report.html.count("\n") < MAX_PAGE_BYTES or view.quality.size == 1:
                return report
            extra_step *= 2

    return ReportPlan(plan.read, make)


def _report(
    subject: Subject, shown: dict[int, tuple[xr.DataArray, Step]], view: Overview, rare: RareList
) -> SceneReport:
    model, survey = subject.model, subject.bound.survey
    is_image = not is_pixel_list(survey.cube)
    unmixing = inventory.Unmixing.of(subject, view, rare)
    quicklook = pictures.colour_picture(view.scene, view.image(view.colours))
    chart, caption = count_evidence(model)
    sections = {
        "is_image": is_image,
        "view": view,
        "quicklook": pictures.data_url(quicklook),
        "colour_bands": colour_bands(model)[1],
        "ramps": {"abundance": ABUNDANCE_RAMP, "misfit": MISFIT_RAMP},
        "bad_misfit": BAD_MISFIT,
        "max_misfit": MAX_SHOWN_MISFIT,
        "has_own_spectra": subject.choices.endmembers is not None,
        "remarks": subject.materials.remarks,
        "inventory": inventory.inventory_section(subject, view, unmixing, rare),
        "misfits": inventory.misfit_section(subject, view, unmixing),
        "inspector": inspector.inspector_section(subject, view, unmixing) if is_image else None,
        "tabs": counts.count_tabs(subject, view, shown),
        "exported_count": counts.exported_count(subject),
        "n_exported": len(subject.materials.endmembers),
        "evidence": drawn(chart),
        "evidence_caption": caption,
        "quality": _quality(view, survey),
        "snr": _per_band(model, model.snr, "Mean over the noise's standard deviation"),
        "noise": _per_band(model, model.noise.std, "Standard deviation (cube units)"),
        "eigenvalues": drawn(dimension_evidence(model)),
        "components": _components(model, view),
    }
    return SceneReport(report_html(model, sections), pictures.thumbnail(view.scene, quicklook))


def _components_to_show(model: Model) -> list[int]:
    around = range(model.dimension - N_EDGE_COMPONENTS, model.dimension + N_EDGE_COMPONENTS)
    return [k for k in sorted({*range(N_EDGE_COMPONENTS), *around}) if 0 <= k < model.n_bands]


def _components_to_read(model: Model) -> list[int]:
    """Return those of the pixels' denoised spectra, and then any others that are shown."""
    return sorted({*range(inspector.n_components_kept(model)), *_components_to_show(model)})


def _components(model: Model, view: Overview) -> list[dict[str, Any]]:
    """Return a card for each of the `_components_to_show`."""
    shown = _components_to_show(model)
    layers = np.searchsorted(_components_to_read(model), shown)
    images = np.moveaxis(stretched(view.small(view.scores)[..., layers]), 2, 0)
    return [
        {
            "number": index + 1,
            "eigenvalue": model.spectrum.eigenvalues[index],
            "url": pictures.shaded_url(view.maps, image, pictures.GREY_RAMP),
        }
        for index, image in zip(shown, images, strict=True)
    ]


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
    picture = pictures.flag_picture(view.scene, view.grid(view.colours), view.quality, colours)
    legend = [(*present[flag], counts.get(flag.label)) for flag in present]
    return {"url": pictures.data_url(picture), "rings": rings, "legend": legend}


def _per_band(model: Model, values: Floats, label: str) -> dict[str, Any]:
    series, is_log = [Series("", *with_gaps(model, values))], is_peaked(values)
    if not is_log:
        series.append(Series.level("", 0))  # makes the axis start at 0
    return drawn(Chart(band_axis(model)[1], label, series, log_y=is_log))
