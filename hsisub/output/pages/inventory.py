"""The report's section on the minor materials and the misfit, for ``templates/inventory.html``."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from hsisub._types import Floats
from hsisub.materials.mixtures import BAD_MISFIT
from hsisub.output.charts.chart import Chart, Series
from hsisub.output.charts.spectra import band_axis, with_gaps
from hsisub.output.contents import Subject
from hsisub.output.pages import pictures
from hsisub.output.pages.drawing import drawn
from hsisub.output.pages.overview import Overview

#: The misfit, in degrees, at the top of the colour scale. One that is just bad lies in its middle.
MAX_SHOWN_MISFIT = 2 * BAD_MISFIT
#: The most cards, since a library may have hundreds of spectra. The largest materials get them.
MAX_CARDS = 36


def inventory_section(subject: Subject, view: Overview, colours: Sequence[str]) -> dict[str, Any]:
    """Return the misfit's pictures, and a card for each endmember that no count's tab shows."""
    model, materials = subject.model, subject.materials.inventory
    unmixer = materials.unmixer
    is_main = ~unmixer.is_minor
    main_only = replace(
        unmixer, spectra=unmixer.spectra[is_main], is_minor=unmixer.is_minor[is_main]
    )
    has_own_spectra = subject.choices.endmembers is not None
    abundances, misfit = view.unmixed(main_only)
    misfits = {"With your spectra" if has_own_spectra else "With the main materials": misfit}
    if unmixer.is_minor.any():
        abundances, misfits["With the minor ones too"] = view.unmixed(unmixer)
    rows = materials.rows[: len(unmixer.spectra)]
    shown = [n for n, each in enumerate(rows) if has_own_spectra or each.kind != "main"]
    largest = sorted(shown, key=lambda n: -rows[n].n_pixels)[:MAX_CARDS]
    cards: list[dict[str, Any]] = [
        {
            "material": rows[n],
            "place": view.maps.place(rows[n].row, rows[n].column),
            "series": Series(
                str(n + 1), *with_gaps(model, materials.spectra[n]), colours[n % len(colours)]
            ),
            "url": _url(view, abundances[..., n]),
        }
        for n in sorted(largest)
    ]
    chart = Chart(band_axis(model)[1], "Value (cube units)", [card["series"] for card in cards])
    return {
        "misfits": {title: _url(view, each / MAX_SHOWN_MISFIT) for title, each in misfits.items()},
        "max_misfit": MAX_SHOWN_MISFIT,
        "cards": cards,
        "n_hidden": len(shown) - len(cards),
        "spectra": drawn(chart) if cards else None,
    }


def _url(view: Overview, image: Floats) -> str:
    picture = pictures.shaded_picture(view.maps, image.clip(0, 1), pictures.ABUNDANCE_RAMP)
    return pictures.data_url(picture)
