"""The report's sections on the inventory and the misfit, for the templates of those names."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hsisub._types import Floats, Integers
from hsisub.maps.choices import is_from_inventory
from hsisub.maps.endmembers import inventory_of
from hsisub.maps.inventory import Material
from hsisub.materials.libraries.placement import on_bands
from hsisub.materials.mixtures import BAD_MISFIT
from hsisub.model import RareList
from hsisub.output.charts import materials as looks
from hsisub.output.charts.chart import Chart, Series
from hsisub.output.charts.spectra import band_axis, with_gaps
from hsisub.output.contents import Subject
from hsisub.output.pages import pictures
from hsisub.output.pages.drawing import drawn
from hsisub.output.pages.overview import MixtureFit, Overview

#: The most cards, since a library may have hundreds of spectra.
MAX_CARDS = 48
#: Of more than 16 cards, only 12 start unfolded, so that the misfit stays within reach.
MAX_UNFOLDED = 16
N_OPEN_CARDS = 12
#: The most entries in the legend, so that it is about as high as the map.
MAX_LEGEND_ENTRIES = 24
#: Marks stand this fraction of a picture's width apart, so that none overlap on a phone.
MIN_MARK_DISTANCE = 0.1
#: A name is cut to this many characters. The tables have it whole.
MAX_NAME_LENGTH = 120
#: Ticks on each axis of a card's chart.
CARD_TICKS = 5


class Unmixing(NamedTuple):
    """The pixels of an `Overview`, unmixed with the inventory's endmembers.

    `leading` has each one's number in the inventory, or 0 if it was left out. `misfits` has that of
    the `fit` and then, if that used minor materials, the misfit without them. It is empty for
    centred data, whose angles mean nothing.
    """

    fit: MixtureFit
    leading: Integers
    misfits: list[Floats]

    @classmethod
    def of(cls, subject: Subject, view: Overview, rare: RareList) -> Unmixing:
        """Unmix them, and give the pixels of the `rare` materials their own numbers."""
        unmixer = subject.materials.inventory.unmixer
        fit = view.fit(unmixer)
        leading = np.where(np.isfinite(fit.misfit), fit.abundances.argmax(axis=1) + 1, 0)
        number_at = {
            row * rare.width + column: number
            for number, places in rare_places(subject, rare).items()
            for row, column in places
        }
        indices = view.places @ [rare.width, 1]
        is_rare = np.isin(indices, list(number_at))
        leading[is_rare] = [number_at[index] for index in indices[is_rare].tolist()]
        if inventory_of(subject.model, subject.bound).badly_fitted is None:
            return cls(fit, leading, [])
        if not unmixer.is_minor.any():
            return cls(fit, leading, [fit.misfit])
        is_main = ~unmixer.is_minor
        main = replace(unmixer, spectra=unmixer.spectra[is_main], is_minor=~is_main[is_main])
        return cls(fit, leading, [fit.misfit, view.fit(main).misfit])


def rare_places(subject: Subject, rare: RareList) -> dict[int, list[tuple[int, int]]]:
    """Return the pixels of each rare material of the inventory, by its number there."""
    by_strongest = {places[0]: places for places in rare.materials}
    return {
        number: by_strongest[each.row, each.column]
        for number, each in enumerate(subject.materials.inventory.rows, start=1)
        if each.kind == "rare"
    }


def title_of(material: Material) -> str:
    """Return what the page calls a material beside its number: its name, or else its kind."""
    name = looks.given_name(material) or f"{material.kind.capitalize()} material"
    return looks.shortened(name, MAX_NAME_LENGTH)


def inventory_section(
    subject: Subject, view: Overview, unmixing: Unmixing, rare: RareList
) -> dict[str, Any]:
    """Return the map of the leading materials, its legend and marks, and the materials' cards."""
    rows, library = subject.materials.inventory.rows, subject.choices.library
    references = None
    if library is not None and rows[0].suggestion is not None:
        references = on_bands(library, subject.model.bands)
    places = rare_places(subject, rare)
    cards = {n: _card(subject, n, references) for n in looks.foremost(rows, MAX_CARDS)}
    backdrop_url = pictures.backdrop_url(view.maps, view.small(view.colours))
    for number, card in cards.items():
        pixels = places.get(number, [(card["material"].row, card["material"].column)])
        card["rings"] = [view.maps.place(*pixels[n]) for n in _spaced(view.maps, pixels)]
        if number in places:
            card["url"] = backdrop_url
        else:
            abundance = view.small(unmixing.fit.abundances[:, number - 1])
            card["url"] = pictures.shaded_url(view.maps, abundance, looks.ABUNDANCE_RAMP)
    in_legend = looks.foremost(rows, MAX_LEGEND_ENTRIES)
    are_open = looks.foremost(rows, N_OPEN_CARDS if len(rows) > MAX_UNFOLDED else MAX_UNFOLDED)
    marked = [number for number in in_legend if number in places]
    strongest = [places[number][0] for number in marked]
    colours = [looks.material_colour(number) for number in range(1, len(rows) + 1)]
    picture = pictures.class_picture(view.scene, view.image(unmixing.leading), colours)
    kinds = [each.kind for each in rows]
    return {
        "url": pictures.data_url(picture),
        "counts": {kind: kinds.count(kind) for kind in ("main", "minor", "rare") if kind in kinds},
        "n_materials": len(rows),
        "legend": [cards[number] for number in in_legend],
        "marks": [
            (cards[marked[n]], view.scene.place(*strongest[n]))
            for n in _spaced(view.scene, strongest)
        ],
        "open": [cards[number] for number in are_open],
        "folded": [card for number, card in cards.items() if number not in are_open],
        "has_matches": references is not None,
    }


def misfit_section(subject: Subject, view: Overview, unmixing: Unmixing) -> list[dict[str, Any]]:
    """Return each of the `Unmixing.misfits` as a picture, with the fraction that fits badly."""
    grids = [view.grid(each) for each in unmixing.misfits]
    fractions: list[Any] = [
        (each > BAD_MISFIT).sum() / max(np.isfinite(each).sum(), 1) for each in grids
    ]
    if is_from_inventory(subject.materials.chosen) and subject.choices.model == "scaled":
        inventory = inventory_of(subject.model, subject.bound)  # the summary gives its figures too
        fractions = [inventory.badly_fitted_with_minor, inventory.badly_fitted]
    return [
        {
            "url": pictures.shaded_url(
                view.scene, view.image(misfit) / looks.MAX_SHOWN_MISFIT, looks.MISFIT_RAMP
            ),
            "fraction": fraction,
        }
        for misfit, fraction in zip(unmixing.misfits, fractions, strict=False)
    ]


def _card(subject: Subject, number: int, references: Floats | None) -> dict[str, Any]:
    """Return a material's words, and its chart with any best match among the `references`."""
    model, inventory = subject.model, subject.materials.inventory
    material, spectrum = inventory.rows[number - 1], inventory.spectra[number - 1]
    colour, matches = looks.material_colour(number), []
    series = [Series("", *with_gaps(model, spectrum), colour)]
    if references is not None and material.suggestion is not None:
        scaled = _scaled_to(references[material.suggestion.reference], spectrum)
        series.insert(0, Series("", *with_gaps(model, scaled), "currentColor"))
        matches = [
            (looks.shortened(name, MAX_NAME_LENGTH), score)
            for name, score in material.suggestion.candidates
        ]
    return {
        "number": number,
        "colour": colour,
        "material": material,
        "title": title_of(material),
        "is_named": bool(looks.given_name(material)),
        "area": looks.area(material.n_pixels, subject.bound.survey.n_pixels),
        "chart": drawn(Chart(band_axis(model)[1], "", series), max_ticks=CARD_TICKS),
        "matches": matches,
    }


def _scaled_to(reference: Floats, spectrum: Floats) -> Floats:
    """Return a reference at the brightness, and so in the units, that fit a spectrum best."""
    is_shared = np.isfinite(reference + spectrum)
    shared = reference[is_shared]
    return reference * (shared @ spectrum[is_shared]) / (shared @ shared or 1)


def _spaced(layout: pictures.Canvas, pixels: list[tuple[int, int]]) -> list[int]:
    """Return which of the pixels can be marked on a picture without the marks overlapping."""
    percents = np.reshape([layout.place(*each) for each in pixels], (-1, 2))
    return looks.spaced(percents / [100, 100 * layout.aspect], MIN_MARK_DISTANCE)
