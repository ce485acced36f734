"""A result as plain data, tables and text."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from hsisub.evaluation.model import Model
from hsisub.subspace.base import Estimate

if TYPE_CHECKING:
    import pandas as pd

#: Raise this, and migrate in `store.read`, whenever what is saved changes.
FORMAT_VERSION = 1


def as_dict(model: Model) -> dict[str, Any]:
    """Return the members that are plain numbers and lists, ready for strict JSON."""
    whiteness = model.whiteness
    return {
        "dimension": model.dimension,
        "n_endmembers": model.n_endmembers,
        "endmember_range": list(model.endmember_range),
        "reasons": dict(model.reasons),
        "n_pixels": model.n_pixels,
        "n_bands": model.n_bands,
        "warnings": list(model.warnings),
        "estimates": {name: _estimate(found) for name, found in model.estimates.items()},
        "noise": {
            "kind": model.noise.kind,
            "std": _finite(model.noise.std),
            "median_snr": float(np.median(model.snr)),
            "whiteness": {**vars(whiteness), "is_white": whiteness.is_white},
        },
        "dropped_band_numbers": {
            reason: (bands + 1).tolist() for reason, bands in model.bands.dropped.items()
        },
        "rare_pixels": [list(place) for place in model.rare_pixels],
        "options": model.options,
        "source": model.source,
        "version": model.version,
        "format_version": FORMAT_VERSION,
    }


def method_rows(model: Model) -> list[dict[str, Any]]:
    """Return each method's counts, the probability of its answer, and whether it is saturated."""
    return [
        {
            "method": name,
            "dimension": found.dimension,
            "n_endmembers": found.n_endmembers,
            "probability": None if found.posterior is None else float(np.max(found.posterior)),
            "saturated": found.saturated,
        }
        for name, found in model.estimates.items()
    ]


def as_dataframe(model: Model) -> pd.DataFrame:
    """Return `method_rows` below a row for the recommendation."""
    import pandas as pd

    first = {"method": "recommended", "dimension": model.dimension}
    first |= {"n_endmembers": model.n_endmembers, "probability": None, "saturated": False}
    table = pd.DataFrame([first, *method_rows(model)])
    return table.astype({"probability": float}).set_index("method")


def as_dataset(model: Model) -> xr.Dataset:
    """Return the arrays of a result on labelled dimensions."""
    estimates = model.estimates.values()
    variables: dict[str, Any] = {
        "mean": ("band", model.moments.mean),
        "noise_std": ("band", model.noise.std),
        "snr": ("band", model.snr),
        "eigenvalues": ("rank", model.spectrum.eigenvalues),
        "components": (("component", "band"), model.components),
        "dimension": ("method_name", np.array([found.dimension for found in estimates], int)),
        "n_endmembers": ("method_name", np.array([found.n_endmembers for found in estimates], int)),
    }
    for member in ("scores", "posterior"):
        table = np.full((len(estimates), model.n_bands + 1), np.nan)
        for row, values in zip(table, (getattr(f, member) for f in estimates), strict=True):
            if values is not None:
                row[: len(values)] = values
        variables[member] = (("method_name", "k"), table)
    coords: dict[str, Any] = {
        "band": model.bands.used,
        "rank": np.arange(1, model.n_bands + 1),
        "component": np.arange(model.dimension),
        "method_name": np.array(list(model.estimates), dtype=str),
        "k": np.arange(model.n_bands + 1),
    }
    if model.wavelengths is not None:
        coords["wavelength"] = ("band", model.wavelengths, {"units": "nm"})
    attrs = {
        "dimension": model.dimension,
        "n_endmembers": model.n_endmembers,
        "endmember_range": list(model.endmember_range),
        "n_pixels": model.n_pixels,
        "noise": model.noise.kind,
        "warnings": "\n".join(model.warnings),
    }
    return xr.Dataset(variables, coords, attrs)


def facts(model: Model) -> list[tuple[str, str, str]]:
    """Return the answer as (label, value, explanation) lines."""
    low, high = model.endmember_range
    whiteness = model.whiteness
    state = "white" if whiteness.is_white else "not quite white"
    lines = [
        ("Endmembers", str(model.n_endmembers), model.reasons["n_endmembers"]),
        ("Range", f"{low} to {high}", model.reasons["endmember_range"]),
        ("Dimension", str(model.dimension), model.reasons["dimension"]),
        (
            "Noise",
            model.noise.kind,
            f"The median signal-to-noise ratio is {np.median(model.snr):,.0f}. What the subspace "
            f"leaves is {state} (excess spread {100 * whiteness.excess_spread:.0f} %).",
        ),
    ]
    if rare := model.rare_pixels:
        count = model.estimates["bnp-pca"].details["n_rare"]
        places = ", ".join(map(str, rare[:3]))
        lines.append(("Rare pixels", f"{count:,}", f"The strongest (row, column): {places}."))
    return lines


def extent(model: Model) -> str:
    """Say how much of the cube was used."""
    return f"{model.n_pixels:,} pixels, {model.n_bands} of {model.bands.total} bands"


def as_text(model: Model, *, width: int = 88, warnings: bool = True) -> str:
    """Return the answer, its reasons and the methods' counts as a table for a terminal."""
    lines = [extent(model), ""]
    for label, value, reason in facts(model):
        lead = f"{label:<12}{value:<12}"
        lines += textwrap.wrap(reason, width, initial_indent=lead, subsequent_indent=" " * 24)
    if model.estimates:
        lines += ["", f"{'Method':<12}{'Dimension':>9}{'Endmembers':>12}{'Probability':>13}"]
    for row in method_rows(model):
        probability = "" if row["probability"] is None else f"{row['probability']:.2f}"
        counts = f"{row['dimension']:>9}{row['n_endmembers']:>12}{probability:>13}"
        lines.append(f"{row['method']:<12}{counts}{'  saturated' * row['saturated']}".rstrip())
    if warnings and model.warnings:
        lines.append("")
        for warning in model.warnings:
            lines += textwrap.wrap(warning, width, initial_indent="! ", subsequent_indent="  ")
    return "\n".join(lines)


def _estimate(found: Estimate) -> dict[str, Any]:
    scalars = {key: value for key, value in found.details.items() if np.isscalar(value)}
    return {
        "dimension": found.dimension,
        "n_endmembers": found.n_endmembers,
        "scores": _finite(found.scores),
        "posterior": _finite(found.posterior),
        "details": {key: _finite(value) for key, value in scalars.items()},
        "warnings": list(found.warnings),
    }


def _finite(values: Any) -> Any:
    """Return numbers as JSON can hold them, with null for infinity and NaN."""
    array = np.asarray(values)
    if array.dtype.kind == "f":
        array = np.where(np.isfinite(array), array, np.array(None))
    return array.tolist()
