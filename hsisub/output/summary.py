"""A model in words, at two lengths.

The terminal and the notebook show `key_facts`: what an analyst acts on. The report shows `topics`,
which add the evidence and the diagnostics. All three end with the methods' table and the warnings.
"""

from __future__ import annotations

import textwrap
from collections import Counter
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np

from hsisub.maps.inventory import Material, material_list
from hsisub.materials.mixtures import BAD_MISFIT
from hsisub.model import Model, bnp_details
from hsisub.output.charts.materials import shortened
from hsisub.output.records import method_rows
from hsisub.subspace.bnp.uniformity import is_informative
from hsisub.subspace.methods import METHODS

#: What the table says of a method whose `Estimate.saturated` is true.
OVERCOUNT_NOTE = "counts noise as signal; do not use"
#: Stands under the methods' table when one of them lies above the count's range.
METHODS_NOTE = "Methods count every component that they detect, so they can exceed the materials."
#: A sentence of the report names at most 3 materials, pixels or bands; the files list them all.
MAX_NAMED = 3
#: Characters in each of the terminal's label and value columns.
COLUMN_WIDTH = 12
#: The most materials whose names are printed; the inventory has all.
MAX_PRINTED_NAMES = 20
#: Characters of a name that are printed, so that it fits a line.
MAX_NAME_LENGTH = 50


class Fact(NamedTuple):
    """One line of a summary, such as ``Fact("Dimension", "28", "Components to keep...")``."""

    label: str
    value: str
    explanation: str = ""


def key_facts(model: Model, *, explain_count: bool = False, with_names: bool = True) -> list[Fact]:
    """Return the count and its confidence, the other materials, the dimension and omissions.

    With `explain_count`, the count comes with the evidence for it instead of its use.
    """
    if explain_count or model.options.get("unexplained") is not None:
        about_count = model.reasons["n_endmembers"]
    elif model.confidence == "low":
        about_count = ""
    else:
        about_count = "Main materials to ask your unmixer for."
    return [
        *_count_facts(model, about_count),
        *_minor_facts(model),
        *(_name_facts(model) if with_names else ()),
        *_rare_facts(model, n_named=1),
        Fact("Dimension", str(model.dimension), "Components to keep when you reduce or denoise."),
        *_left_out_facts(model),
    ]


def topics(model: Model) -> dict[str, list[Fact]]:
    """Return the lines of the report, by the section that shows them."""
    return {
        "count": _count_facts(model, model.reasons["n_endmembers"]),
        "rare": _rare_facts(model, n_named=MAX_NAMED),
        "quality": [_noise_fact(model), *_band_fault_facts(model)],
        "methods": _bnp_facts(model),
    }


def inventory_rows(model: Model) -> list[Material]:
    """Return the materials that a model holds: as they were exported, if that was with choices."""
    if exported := model.exported.get("inventory"):
        names = [each.name for each in fields(Material)]
        return [Material(**{name: row[name] for name in names if name in row}) for row in exported]
    return [] if model.materials is None else material_list(model, None).rows


def other_warnings(model: Model) -> list[str]:
    """Return the warnings except that of low confidence, which the facts already give."""
    reason = model.reasons.get("confidence")
    return [warning for warning in model.warnings if not (reason and warning.endswith(reason))]


def shown_methods(model: Model) -> list[dict[str, Any]]:
    """Return `method_rows` with a ``title``, a ``note``, and the ``probability`` as text.

    A method's probability assumes white noise, so it is left empty where that does not hold.
    """
    assumptions_hold = model.whiteness.is_white and model.confidence != "low"
    rows = method_rows(model)
    for row in rows:
        is_valid = assumptions_hold and not row["saturated"] and row["probability"] is not None
        row["probability"] = f"{row['probability']:.2f}" if is_valid else ""
        row["title"] = METHODS[row["method"]][0]
        row["note"] = OVERCOUNT_NOTE if row["saturated"] else ""
    return rows


def extent(model: Model) -> str:
    """Say how many of the cube's pixels and bands were used."""
    return f"{model.n_pixels:,} pixels, {model.n_bands} of {model.bands.total} bands"


def as_text(model: Model, *, width: int = 88, warnings: bool = True) -> str:
    """Return the `key_facts`, the methods' table and the warnings, wrapped for a terminal."""
    lines = [extent(model), ""]
    hanging = " " * (2 * COLUMN_WIDTH)
    for fact in key_facts(model):
        columns = fact.label.ljust(COLUMN_WIDTH) + fact.value.ljust(COLUMN_WIDTH)
        wrapped = textwrap.wrap(
            fact.explanation, width, initial_indent=columns, subsequent_indent=hanging
        )
        lines += wrapped or [columns.rstrip()]
    if model.estimates:
        lines += ["", *_method_table(model)]
    if any(found.n_endmembers > model.endmember_range[1] for found in model.estimates.values()):
        lines += textwrap.wrap(METHODS_NOTE, width)
    if warnings and other_warnings(model):
        lines.append("")
        for warning in other_warnings(model):
            lines += textwrap.wrap(warning, width, initial_indent="! ", subsequent_indent="  ")
    return "\n".join(lines)


def counted(number: int, noun: str) -> str:
    """Write a number with its noun.

    Examples
    --------
    >>> counted(1, "pixel"), counted(1200, "pixel")
    ('1 pixel', '1,200 pixels')
    """
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"


def _method_table(model: Model) -> list[str]:
    rows = shown_methods(model)
    layout = "{method:<12}{dimension:>9}{n_endmembers:>12}"
    if any(row["probability"] for row in rows):
        layout += "{probability:>13}"
    heading = layout.format(
        method="Method", dimension="Dimension", n_endmembers="Endmembers", probability="Probability"
    )
    return [heading, *(f"{layout.format(**row)}  {row['note']}".rstrip() for row in rows)]


def _count_facts(model: Model, about_count: str) -> list[Fact]:
    """Return the count, its range and its confidence. A low confidence comes first."""
    low, high = model.endmember_range
    count = Fact("Endmembers", str(model.n_endmembers), about_count)
    limits = f"{low} to {high}" if low < high else f"{low} only"
    confidence = []
    if model.confidence:  # a result of format 1 has none
        confidence = [Fact("Confidence", model.confidence, model.reasons["confidence"])]
    if model.confidence == "low":
        distrust = "It is no more to be trusted than the count of main materials."
        return [*confidence, count, Fact("Range", limits, distrust)]
    return [count, Fact("Range", limits, model.reasons["endmember_range"]), *confidence]


def _minor_facts(model: Model) -> list[Fact]:
    """Return the line on the minor materials, and on how much of the scene fits badly."""
    inventory = model.materials
    if inventory is None or inventory.badly_fitted is None:
        return []
    badly = f"{inventory.badly_fitted:.1%} of pixels have a misfit over {BAD_MISFIT:g} degrees"
    if not len(inventory.minor.spectra):
        return [Fact("Minor", "none", f"{badly}.")]
    text = (
        f"{len(inventory.spectra)} endmembers in all. {badly}; "
        f"{inventory.badly_fitted_with_minor:.1%} with the minor materials."
    )
    return [Fact("Minor", f"+{len(inventory.minor.spectra)}", text)]


def _name_facts(model: Model) -> list[Fact]:
    """Return a line for each main and minor material, if a library was asked for their names."""
    facts = []
    for number, row in enumerate(model.exported.get("inventory", ())[:MAX_PRINTED_NAMES], start=1):
        if "candidates" in row and row["kind"] != "rare":
            is_named = row["name"] != f"endmember {number}"
            text = f"No name. Nearest: {shortened(row['candidates'], 2 * MAX_NAME_LENGTH)}"
            if is_named:
                text = f"{shortened(row['name'], MAX_NAME_LENGTH)} (score {row['score']:.2f})"
            facts.append(Fact(f"Material {number}", row["kind"], text))
    return facts


def _left_out_facts(model: Model) -> list[Fact]:
    """Return the line on faulty pixels and dropped bands, if any. The warnings give the causes."""
    parts = []
    if n_faulty := sum(model.faults.values()):
        parts.append(counted(n_faulty, "faulty pixel"))
    if n_dropped := model.bands.total - model.n_bands:
        parts.append(counted(n_dropped, "band"))
    return [Fact("Left out", " and ".join(parts))] if parts else []


def _rare_facts(model: Model, *, n_named: int) -> list[Fact]:
    """Return the line on rare materials, if any, with the places of the `n_named` strongest."""
    pixels, materials, details = model.rare_pixels, model.rare_materials, bnp_details(model)
    if not pixels:
        return []
    if not materials:  # format 1 did not group the pixels, or tell them from band faults
        places = ", ".join(map(str, pixels[:n_named]))
        text = f"Rare materials or band faults. The strongest (row, column): {places}."
        return [Fact("Rare pixels", f"{details['n_rare']:,}", text)]
    n_found = details["n_rare"] - details["n_band_faults"]
    size = counted(n_found, "pixel")
    if n_found > len(pixels):  # only the strongest are listed
        size = f"{len(pixels):,} of {n_found:,} rare pixels"
    text = f"{counted(len(materials), 'rare material')} in {size}"
    if n_named == 1:
        row, column = materials[0][0]
        text += f", strongest at row {row}, column {column}."
    else:
        places = "; ".join(f"{counted(len(m), 'pixel')} at {m[0]}" for m in materials[:n_named])
        text += f", besides the scene's main ones. The strongest (row, column): {places}."
    n_listed = len(materials)
    if model.materials is not None:
        n_listed = sum(each.kind == "rare" for each in material_list(model, None).rows)
    if n_listed < len(materials):
        verb = "is" if n_listed == 1 else "are"
        text += f" {n_listed} {verb} new; the others belong to main or minor materials."
    return [Fact("Rare", f"+{n_listed}", text)]


def _noise_fact(model: Model) -> Fact:
    """Return the noise model, and how white the components beyond the dimension are."""
    is_noise_free = model.noise.kind == "noise-free"
    verdict = "The cube has no measurable noise." if is_noise_free else model.whiteness.describe()
    snr = f"The median signal-to-noise ratio is {np.median(model.snr):,.0f}."
    return Fact("Noise", model.noise.kind, f"{snr} {verdict}")


def _band_fault_facts(model: Model) -> list[Fact]:
    """Return the line on the mild band faults that the search for rare pixels found, if any."""
    details = bnp_details(model)
    if not details.get("n_band_faults"):
        return []
    positions = details["rare_fault_bands"]  # among the bands used; negative for a material
    band_numbers = model.bands.used[positions[positions >= 0]] + 1
    commonest = [str(band) for band, _ in Counter(band_numbers).most_common(MAX_NAMED)]
    noun = "bands" if len(commonest) > 1 else "band"
    text = (
        f"Pixels that stand out in only a few bands, most often in {noun} {', '.join(commonest)}. "
        "They stay in the analysis, but are not listed as rare materials."
    )
    return [Fact("Band faults", f"{details['n_band_faults']:,}", text)]


def _bnp_facts(model: Model) -> list[Fact]:
    """Return the line on BNP-PCA's sample and its paper's two estimates, if it was run."""
    if "bnp-pca" not in model.estimates:
        return []
    estimate = model.estimates["bnp-pca"]
    details = estimate.details
    caveat = ", which is uninformative here"
    if is_informative(details["k_ks"], estimate.dimension, model.n_bands):
        caveat = ""
    text = (
        f"It ran on {details['n_sampled']:,} pixels. Its paper's two estimates also count weak and "
        f"sparse components: the most probable number is {details['k_map']} (k_map), and a "
        f"Kolmogorov-Smirnov test gives {details['k_ks']} (k_ks){caveat}."
    )
    return [Fact("BNP-PCA", str(estimate.dimension), text)]
