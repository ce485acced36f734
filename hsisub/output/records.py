"""A model as data for other programs: JSON, a table and labelled arrays."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from hsisub.maps.choices import Choices
from hsisub.maps.exported import ExportedMaterials
from hsisub.maps.inventory import Material, material_list
from hsisub.model import Model
from hsisub.subspace.base import Estimate

if TYPE_CHECKING:
    import pandas as pd

#: The saved files' version. When they change, raise it, and migrate in `store.read`.
FORMAT_VERSION = 3


def as_dict(model: Model) -> dict[str, Any]:
    """Return the members that are plain numbers and lists, ready for strict JSON."""
    whiteness, materials = model.whiteness, model.materials
    record = {
        "dimension": model.dimension,
        "n_endmembers": model.n_endmembers,
        "endmember_range": list(model.endmember_range),
        "n_endmembers_with_minor": model.n_endmembers_with_minor,
        "badly_fitted_fraction": model.badly_fitted_fraction,
        "badly_fitted_fraction_with_minor": materials and materials.badly_fitted_with_minor,
        "endmember_probabilities": _json_numbers(model.endmember_probabilities),
        "confidence": model.confidence,
        "reasons": dict(model.reasons),
        "n_pixels": model.n_pixels,
        "n_bands": model.n_bands,
        "faults": dict(model.faults),
        "warnings": list(model.warnings),
        "estimates": {
            name: _estimate_as_dict(estimate) for name, estimate in model.estimates.items()
        },
        "noise": {
            "kind": model.noise.kind,
            "std": _json_numbers(model.noise.std),
            "median_snr": float(np.median(model.snr)),
            "whiteness": {**vars(whiteness), "is_white": whiteness.is_white},
        },
        "dropped_band_numbers": {
            reason: (bands + 1).tolist() for reason, bands in model.bands.dropped.items()
        },
        "inventory": materials and _material_rows(material_list(model, None).rows),
        "rare_pixels": [list(place) for place in model.rare_pixels],
        "rare_materials": [[list(place) for place in each] for each in model.rare_materials],
        "options": model.options,
        "source": model.source,
        "version": model.version,
        "format_version": FORMAT_VERSION,
    }
    # An export under the user's choices has its own list of materials, and may have more warnings.
    exported = {"choices": {}, **model.exported}
    return record | exported | {"warnings": [*model.warnings, *exported.get("warnings", ())]}


def method_rows(model: Model) -> list[dict[str, Any]]:
    """Return a row for each method.

    ``probability`` is the peak of its posterior, if it has one. ``saturated`` says that it counts
    noise as signal.
    """
    return [
        {
            "method": name,
            "dimension": estimate.dimension,
            "n_endmembers": estimate.n_endmembers,
            "probability": None
            if estimate.posterior is None
            else float(np.max(estimate.posterior)),
            "saturated": estimate.saturated,
        }
        for name, estimate in model.estimates.items()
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
        "dimension": ("method_name", np.array([estimate.dimension for estimate in estimates], int)),
        "n_endmembers": (
            "method_name",
            np.array([estimate.n_endmembers for estimate in estimates], int),
        ),
    }
    for member in ("scores", "posterior"):  # by candidate dimension k; NaN where a method has none
        table = np.full((len(estimates), model.n_bands + 1), np.nan)
        for row, estimate in zip(table, estimates, strict=True):
            values = getattr(estimate, member)
            if values is not None:
                row[: len(values)] = values
        variables[member] = (("method_name", "k"), table)
    if model.endmember_probabilities is not None:
        variables["endmember_probabilities"] = ("count", model.endmember_probabilities)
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
        **({"confidence": model.confidence} if model.confidence else {}),
        "n_pixels": model.n_pixels,
        "noise": model.noise.kind,
        "warnings": "\n".join(model.warnings),
    }
    return xr.Dataset(variables, coords, attrs)


def export_record(choices: Choices, materials: ExportedMaterials) -> dict[str, Any]:
    """Return `Model.exported`: nothing by default, or else the choices and what they led to."""
    if not (chosen := choices.record()):
        return {}
    rows = _material_rows(materials.inventory.rows)
    return {"choices": chosen, "inventory": rows, "warnings": materials.remarks}


def _material_rows(rows: list[Material]) -> list[dict[str, Any]]:
    """Return the rows of an inventory for JSON."""
    return [each.columns() | {"angle": _json_numbers(each.angle)} for each in rows]


def _estimate_as_dict(estimate: Estimate) -> dict[str, Any]:
    """Return a method's answer for JSON, with only those details that are single values."""
    scalars = {key: value for key, value in estimate.details.items() if np.isscalar(value)}
    return {
        "dimension": estimate.dimension,
        "n_endmembers": estimate.n_endmembers,
        "scores": _json_numbers(estimate.scores),
        "posterior": _json_numbers(estimate.posterior),
        "details": {key: _json_numbers(value) for key, value in scalars.items()},
        "warnings": list(estimate.warnings),
    }


def _json_numbers(values: Any) -> Any:
    """Return numbers as JSON can hold them, with null for infinity and NaN."""
    array = np.asarray(values)
    if array.dtype.kind == "f":
        array = np.where(np.isfinite(array), array, np.array(None))
    return array.tolist()
