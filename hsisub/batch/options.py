"""Sorting a run's options by what they steer, and checking them before any scene is read."""

from __future__ import annotations

import inspect
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from hsisub.analysis import analyze
from hsisub.fitting import check_options
from hsisub.maps.added_pixels import as_places
from hsisub.maps.choices import Choices, check_choices
from hsisub.output.writers.cubes import check_format, check_lookup_table
from hsisub.preprocessing.noise.models import NOISE_KINDS, check_noise
from hsisub.settings import STEM
from hsisub_readers import open_cube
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
_MAY_BE_FILES = ("mask", "exclude", "noise", "noise_region", "wavelengths", "orthorectify")
#: The options of `analyze` that say how to open a file.
READER_OPTIONS = ANALYZE_DEFAULTS.keys() & inspect.signature(open_cube).parameters.keys()
#: The options of `Analysis.export` whose value is a spectral library.
LIBRARY_OPTIONS = ("endmembers", "library")


class OptionGroups(NamedTuple):
    """The options of `analyze`, of `Analysis.export`, and of the run as a whole."""

    analyze: dict[str, Any]
    export: dict[str, Any]
    run: dict[str, Any]


def split_options(options: Mapping[str, Any]) -> OptionGroups:
    """Sort the options into their groups, fill in the defaults, and open the libraries once."""
    options = {**options, "noise": check_noise(options.get("noise", ANALYZE_DEFAULTS["noise"]))}

    def group(defaults: Mapping[str, Any]) -> dict[str, Any]:
        return {name: options.get(name, default) for name, default in defaults.items()}

    choices = choices_in(group(CHOICE_DEFAULTS))
    export = group(EXPORT_DEFAULTS) | {name: getattr(choices, name) for name in LIBRARY_OPTIONS}
    return OptionGroups(analyze=group(ANALYZE_DEFAULTS), export=export, run=group(RUN_DEFAULTS))


def for_open_cube(analyze_options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options without the reader's, which must not be applied a second time."""
    return {name: value for name, value in analyze_options.items() if name not in READER_OPTIONS}


def choices_in(export_options: Mapping[str, Any]) -> Choices:
    """Return the choices of materials among the options of an export."""
    return Choices.of(**{name: export_options[name] for name in CHOICE_DEFAULTS})


def with_stem(options: dict[str, Any], stem: str) -> dict[str, Any]:
    """Return the options with a scene's `stem` in place of `STEM` in their paths."""
    templates = {name: str(options[name]) for name in file_options(options)}
    return options | {name: path.replace(STEM, stem) for name, path in templates.items()}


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
    check_choices(**{name: chosen[name] for name in inspect.signature(check_choices).parameters})
    as_places(chosen["add_pixels"])
    check_format(chosen["format"])
    check_lookup_table(chosen["orthorectify"])
    if chosen["workers"] is not None and (chosen["scheduler"] or chosen["workers"] < 1):
        raise ValueError("Give either workers= with at least 1, or scheduler= with an address.")
