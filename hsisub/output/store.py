"""The saved form of a result. ``model.nc`` holds all of it; ``result.json`` is its summary.

``model.nc`` is NetCDF-4:

- The root has the arrays of the fit: moments, whitener, eigenvalues and eigenvectors.
- The root's attribute ``record`` has everything that is not an array, as JSON.
- The group ``evidence`` has the count's table, and a group for each method has its arrays.
- The group ``materials`` has the main and minor endmembers, and their figures.
- The group ``sample`` has some of the pixels, for `hsisub.combine`.

Format 1 lacks the faults, the confidence and the evidence, and formats 1 and 2 lack the materials
and the sample. `read` gives None or an empty value for those.
"""

from __future__ import annotations

import copy
import io
import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hsisub.materials.inventory import Inventory
from hsisub.materials.spectra import Endmembers
from hsisub.model import Model
from hsisub.output.records import FORMAT_VERSION, as_dict
from hsisub.output.writers.hdf5 import new_netcdf, put
from hsisub.preprocessing.bands import Bands
from hsisub.preprocessing.moments import Moments
from hsisub.preprocessing.whitening import Noise, Spectrum
from hsisub.subspace.base import Estimate, SampledPixels
from hsisub_readers import CubeFormatError

#: The file that `read` needs.
MODEL = "model.nc"
#: The same result for people and other programs; only its version is read back.
SUMMARY = "result.json"
#: The members of a `Model` that JSON holds as they are.
_JSON_MEMBERS = (
    "dimension",
    "n_endmembers",
    "confidence",
    "reasons",
    "n_pixels",
    "faults",
    "warnings",
    "options",
    "source",
    "exported",
)
#: The same of its `Inventory`.
_INVENTORY_MEMBERS = ("notes", "badly_fitted", "badly_fitted_with_minor")
#: What a result of an earlier format gets for the members that it lacks.
_DEFAULTS: dict[str, Any] = {"faults": {}, "confidence": None, "exported": {}}


def write(model: Model, folder: Path) -> None:
    """Write both files into a folder."""
    record = {name: getattr(model, name) for name in (*_JSON_MEMBERS, "endmember_range", "version")}
    record |= {
        # Fewer than `n_pixels` if most pixels are copies, which are no further evidence.
        "n_distinct_pixels": model.moments.n_pixels,
        "noise": {"kind": model.noise.kind, "warnings": model.noise.warnings},
        "dropped": {reason: bands.tolist() for reason, bands in model.bands.dropped.items()},
        "estimates": {},
    }
    arrays: dict[str, Any] = {
        "band": model.bands.used,
        "mean": ("band", model.moments.mean),
        "scatter": (("band", "other_band"), model.moments.scatter),
        "whitener": (("other_band", "band"), model.noise.whitener),
        "eigenvalues": ("rank", model.spectrum.eigenvalues),
        "eigenvectors": (("band", "rank"), model.spectrum.eigenvectors),
    }
    for name, values in (("wavelength", model.bands.wavelengths), ("fwhm", model.bands.fwhm)):
        if values is not None:
            arrays[name] = ("file_band", values, {"units": "nm"})
    groups: dict[str, xr.Dataset] = {}
    if model.evidence is not None:
        arrays["endmember_probabilities"] = ("n_endmembers", model.endmember_probabilities)
        groups["/evidence"] = model.evidence
    if model.materials is not None:
        record["materials"] = {name: getattr(model.materials, name) for name in _INVENTORY_MEMBERS}
        groups["/materials"] = _materials_dataset(model.materials)
    if model.sample is not None:
        sample = {"values": (("pixel", "used_band"), model.sample.values)}
        groups["/sample"] = xr.Dataset(sample, {"position": ("pixel", model.sample.indices)})
    for name, estimate in model.estimates.items():
        record["estimates"][name] = _split_estimate(estimate, f"/{name}", groups)
    attrs = {"format_version": FORMAT_VERSION, "record": json.dumps(record)}
    with new_netcdf(folder / MODEL) as (file, _):
        put(file, xr.Dataset(arrays, attrs=attrs))
        for name in sorted(groups):
            put(file.create_group(name), groups[name])
    (folder / SUMMARY).write_text(json.dumps(as_dict(model), indent=2) + "\n", encoding="utf-8")


def read(folder: Path) -> Model:
    """Return a saved model, given its folder or either file."""
    path = folder.with_name(MODEL) if folder.name == SUMMARY else folder
    path = path if path.is_file() else path / MODEL
    if not path.is_file():
        raise CubeFormatError(f"{path}: no such file; name a folder that a result was saved in")
    _check_version(path.with_name(SUMMARY), _summary_version(path.with_name(SUMMARY)))
    try:
        with xr.open_datatree(io.BytesIO(path.read_bytes()), engine="h5netcdf") as tree:
            _check_version(path, int(tree.attrs["format_version"]))
            return Model(**_members(tree.load()))
    except CubeFormatError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise CubeFormatError(
            f"{path}: is damaged or is not a saved hsisub result ({error}); copy or save it again"
        ) from error


def _check_version(path: Path, version: int) -> None:
    if version > FORMAT_VERSION:
        raise CubeFormatError(
            f"{path}: has format version {version}, newer than version {FORMAT_VERSION} that this "
            "hsisub reads; upgrade hsisub"
        )


def _summary_version(path: Path) -> int:
    try:
        return int(json.loads(path.read_bytes())["format_version"])
    except (OSError, ValueError, KeyError, TypeError):
        return FORMAT_VERSION  # the summary is not needed, and users may edit or delete it


def _split_estimate(
    estimate: Estimate, group: str, groups: dict[str, xr.Dataset]
) -> dict[str, Any]:
    """Add an estimate's arrays to `groups` under the path `group`, and return the rest for JSON."""
    arrays = {"scores": estimate.scores, "posterior": estimate.posterior}
    scalars = {}
    for key, value in estimate.details.items():
        if isinstance(value, xr.Dataset):
            groups[f"{group}/{key}"] = value
        elif isinstance(value, np.ndarray):
            arrays[f"details_{key}"] = value
        else:
            scalars[key] = value.item() if isinstance(value, np.generic) else value
    groups[group] = xr.Dataset(
        {
            key: ([f"{key}_{axis}" for axis in range(values.ndim)], values)
            for key, values in arrays.items()
            if values is not None
        }
    )
    counts = {"dimension": estimate.dimension, "n_endmembers": estimate.n_endmembers}
    return {
        **counts,
        "warnings": estimate.warnings,
        "saturated": estimate.saturated,
        "details": scalars,
    }


def _join_estimate(record: dict[str, Any], group: Any) -> Estimate:
    """Rebuild an estimate from its part of the JSON record and its group of arrays."""
    arrays = {str(key): array.values for key, array in group.data_vars.items()}
    scores, posterior = arrays.pop("scores", None), arrays.pop("posterior", None)
    record["details"] |= {key.removeprefix("details_"): array for key, array in arrays.items()}
    record["details"] |= {k: child.to_dataset(inherit=False) for k, child in group.children.items()}
    # `saturated` says that the method counted noise as signal. Format 1 has no such flag: there a
    # warning with this word stood for it.
    record.setdefault("saturated", any("saturated" in text for text in record["warnings"]))
    return Estimate(scores=scores, posterior=posterior, **record)


def _materials_dataset(inventory: Inventory) -> xr.Dataset:
    """Return the arrays of the main and then the minor materials."""
    found = Endmembers.joined([inventory.main, inventory.minor])
    variables = {
        "spectra": (("material", "used_band"), found.spectra),
        "std": (("material", "used_band"), found.std),
        "spread": ("material", found.spread),
        "mean_abundance": ("material", found.mean_abundance),
        "position": ("material", found.indices),
        "n_pixels": ("material", inventory.n_pixels),
        "mean_abundance_with_minor": ("material", inventory.mean_abundance),
    }
    return xr.Dataset(variables, attrs={"n_main": len(inventory.main.spectra)})


def _inventory(record: dict[str, Any], group: Any) -> Inventory:
    """Undo `_materials_dataset`; `record` has the `_INVENTORY_MEMBERS`."""
    found = Endmembers(
        spectra=group["spectra"].values,
        std=group["std"].values,
        spread=group["spread"].values,
        mean_abundance=group["mean_abundance"].values,
        indices=group["position"].values,
    )
    n_main = int(group.attrs["n_main"])
    return Inventory(
        main=found.select(range(n_main)),
        minor=found.select(range(n_main, len(found.spectra))),
        n_pixels=group["n_pixels"].values,
        mean_abundance=group["mean_abundance_with_minor"].values,
        **record,
    )


def _members(tree: Any) -> dict[str, Any]:
    """Return the arguments of `Model` from the data tree of a ``model.nc``."""
    record = copy.deepcopy(_DEFAULTS) | json.loads(tree.attrs["record"])
    arrays = {name: variable.values for name, variable in tree.variables.items()}
    dropped = {reason: np.array(bands) for reason, bands in record["dropped"].items()}
    evidence, sample = tree.children.get("evidence"), tree.children.get("sample")
    n_distinct, noise = record["n_distinct_pixels"], record["noise"]
    return {name: record[name] for name in (*_JSON_MEMBERS, "version")} | {
        "endmember_range": tuple(record["endmember_range"]),
        "endmember_probabilities": arrays.get("endmember_probabilities"),
        "evidence": None if evidence is None else evidence.to_dataset(inherit=False),
        "materials": record.get("materials") and _inventory(record["materials"], tree["materials"]),
        "sample": None
        if sample is None
        else SampledPixels(sample["values"].values, indices=sample["position"].values),
        "bands": Bands(arrays["band"], dropped, arrays.get("wavelength"), arrays.get("fwhm")),
        "moments": Moments(n_distinct, arrays["mean"], arrays["scatter"]),
        "noise": Noise(noise["kind"], arrays["whitener"], tuple(noise["warnings"])),
        "spectrum": Spectrum(arrays["eigenvalues"], arrays["eigenvectors"], n_distinct),
        "estimates": {
            name: _join_estimate(each, tree[name]) for name, each in record["estimates"].items()
        },
    }
