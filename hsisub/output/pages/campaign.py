"""The part of a batch's index on its common materials, for ``templates/campaign.html``."""

from __future__ import annotations

from typing import Any

from hsisub.maps.scene_figures import SceneFigures
from hsisub.output.campaign import CampaignFindings
from hsisub.output.charts.chart import Chart, Series
from hsisub.output.charts.materials import material_colour
from hsisub.output.charts.spectra import band_axis, with_gaps
from hsisub.output.pages.drawing import drawn

#: A scene *holds* a material that leads in this many of its pixels, and in this fraction of them.
#: Fewer are often mixed pixels that fell its way. Chosen by judgement.
MIN_HELD_PIXELS = 5
MIN_HELD_FRACTION = 0.0005
#: Limits on what is listed, which keep the page short for any archive. The table has the rest.
MAX_MATERIALS = 48
MAX_HOLDERS = 3
MAX_BADLY_FITTED = 12


def held_materials(figures: SceneFigures) -> list[int]:
    """Return the numbers, from 1, of the materials that a scene holds."""
    min_pixels = max(MIN_HELD_PIXELS, MIN_HELD_FRACTION * figures["n_pixels"])
    return [number for number, n_led in enumerate(figures["n_led"], start=1) if n_led >= min_pixels]


def campaign_section(findings: CampaignFindings) -> dict[str, Any]:
    """Return a card for each of the largest materials, and the scenes that fit badly."""
    model, inventory = findings.materials.model, findings.materials.inventory
    held = {name: held_materials(figures) for name, figures in findings.figures.items()}
    largest = sorted(range(len(inventory.rows)), key=lambda row: -inventory.rows[row].n_pixels)
    cards: list[dict[str, Any]] = []
    for row in sorted(largest[:MAX_MATERIALS]):
        holders = [
            (name, figures["n_led"][row] / figures["n_pixels"])
            for name, figures in findings.figures.items()
            if row + 1 in held[name]
        ]
        colour = material_colour(row + 1)
        cards.append(
            {
                "number": row + 1,
                "material": inventory.rows[row],
                "series": Series(str(row + 1), *with_gaps(model, inventory.spectra[row]), colour),
                "n_holders": len(holders),
                "holders": sorted(holders, key=lambda each: (-each[1], each[0]))[:MAX_HOLDERS],
            }
        )
    badly_fitted = findings.badly_fitted()
    return {
        "model": model,
        "cards": cards,
        "n_hidden": len(inventory.rows) - len(cards),
        "spectra": drawn(Chart(band_axis(model)[1], "Value", [card["series"] for card in cards])),
        "remarks": findings.materials.remarks,
        "figures": findings.figures,
        "held": held,
        "badly_fitted": badly_fitted,
        "max_badly_fitted": MAX_BADLY_FITTED,
        "median_bad_fraction": findings.median_bad_fraction,
    }
