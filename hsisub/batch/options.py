"""Sorting a run's options by what they steer, and checking them before any scene is read."""

from __future__ import annotations

import inspect
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from hsisub.analysis import analyze, check_options
from hsisub.maps.choices import Choices
from hsisub.output.writers.cubes import check_format, check_lookup_table
from hsisub.preprocessing.noise.models import NOISE_KINDS, check_noise
from hsisub_readers.opening import read_options

#: The options of `Analysis.export` that choose its materials, with their defaults.
CHOICE_DEFAULTS = {
    name: parameter.default for name, parameter in inspect.signature(Choices.of).parameters.items()
}
#: Each group of options, with its defaults: those of `Analysis.export`, of the run, of `analyze`.
EXPORT_DEFAULTS: dict[str, Any] = {
    "format": "geotiff",
    "denoised": False,
    "all_bands": False,
    "report": True,
    "orthorectify": False,
    **CHOICE_DEFAULTS,
}
RUN_DEFAULTS: dict[str, Any] = {"common": False, "workers": None, "scheduler": None}
ANALYZE_DEFAULTS = {
    name: parameter.default
    for name, parameter in inspect.signature(analyze).parameters.items()
    if name not in ("source", "progress")
}
#: The options whose value may be a path.
_MAY_BE_FILES = ("mask", "exclude", "noise", "wavelengths", "orthorectify")


class OptionGroups(NamedTuple):
    """The options of `analyze`, of `Analysis.export`, and of the run as a whole."""

    analyze: dict[str, Any]
    export: dict[str, Any]
    run: dict[str, Any]


def split_options(options: Mapping[str, Any]) -> OptionGroups:
    """Sort the options into their groups, and fill in the defaults."""
    options = {**options, "noise": check_noise(options.get("noise", ANALYZE_DEFAULTS["noise"]))}

    def group(defaults: Mapping[str, Any]) -> dict[str, Any]:
        return {name: options.get(name, default) for name, default in defaults.items()}

    return OptionGroups(
        analyze=group(ANALYZE_DEFAULTS), export=group(EXPORT_DEFAULTS), run=group(RUN_DEFAULTS)
    )


def file_options(options: Mapping[str, Any]) -> dict[str, Path]:
    """Return the options that name a file, as absolute paths."""
    files = {}
    for name in _MAY_BE_FILES:
        value = options.get(name)
        if isinstance(value, str | os.PathLike) and not (name == "noise" and value in NOISE_KINDS):
            files[name] = Path(value).expanduser().absolute()
    return files


def check_batch_options(options: Mapping[str, Any]) -> None:
    """Raise a ValueError for an option that would fail on every scene."""
    known = ANALYZE_DEFAULTS | EXPORT_DEFAULTS | RUN_DEFAULTS
    if unknown := [name for name in options if name not in known]:
        raise ValueError(f"Unknown option {unknown[0]!r}: choose from {', '.join(known)}.")
    chosen = known | dict(options)
    check_options(**{name: chosen[name] for name in inspect.signature(check_options).parameters})
    read_options(chosen["variable"], chosen["pixel_order"], chosen["axes"])
    Choices.of(**{name: chosen[name] for name in CHOICE_DEFAULTS})
    check_format(chosen["format"])
    check_lookup_table(chosen["orthorectify"])
    if chosen["workers"] is not None and (chosen["scheduler"] or chosen["workers"] < 1):
        raise ValueError("Give either workers= with at least 1, or scheduler= with an address.")
