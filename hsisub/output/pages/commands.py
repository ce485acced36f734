"""The command that exports a scene again with another count, for the user to paste."""

from __future__ import annotations

import shlex
from collections.abc import Iterable, Mapping
from pathlib import PurePath
from typing import Any

import numpy as np
import xarray as xr

from hsisub.output.contents import Subject
from hsisub.preprocessing.bands import band_numbers
from hsisub.subspace.methods import plan
from hsisub_readers.storage.lazy import source_key

#: The options of `hsisub.analyze` whose flag takes their value as it is, with their defaults.
_PLAIN_OPTIONS = {
    "noise": "auto",
    "seed": 0,
    "unexplained": None,
    "mask": None,
    "exclude": None,
    "stride": 1,
    "max_pixels": None,
}


class _NoFlagError(Exception):
    """Something was given in Python, such as an array, that a command line cannot name."""


def export_command(subject: Subject, count: int) -> str:
    """Return the command for a POSIX shell or, if there is none, the call in Python.

    It repeats the options of the analysis and the choices of materials.
    """
    cube = subject.bound.survey.cube
    path = cube.encoding.get("source")
    folder = f"{PurePath(path).stem if path else 'scene'}-{count}"
    try:
        if not subject.bound.is_analysed or not _is_whole_source(cube):
            raise _NoFlagError
        words = ["hsisub", "analyze", _word(path), "--n-endmembers", str(count), "-o", folder]
        for flag, value in (*_choice_flags(subject), *_analysis_flags(subject)):
            words += [f"--{flag}"] if value is True else [f"--{flag}", _word(value)]
    except _NoFlagError:
        return _python_call(subject, folder, count)
    return shlex.join(words)


def _is_whole_source(cube: xr.DataArray) -> bool:
    """Tell whether opening the path that a cube names would give that cube."""
    path, files = cube.encoding.get("source", ""), cube.encoding.get("files", ())
    # A stack of listed files names only the first.
    is_stack = path in files and sum(PurePath(f).suffix == PurePath(path).suffix for f in files) > 1
    # A cube that was cut or changed in Python still names its file, but has no key.
    return bool(path and source_key(cube.data) and not is_stack)


def _python_call(subject: Subject, folder: str, count: int) -> str:
    """Return the call of `Analysis.export`; a library without a file is called ``library``."""
    choices = subject.choices.record()
    arguments = [repr(folder), f"n_endmembers={count}"]
    arguments += [f"{k}={choices[k]!r}" for k in ("model", "minor", "add_pixels") if k in choices]
    if "library" in choices:
        path = choices["library"]["path"]
        arguments.append(f"library={path!r}" if path else "library=library")
    return f"result.export({', '.join(arguments)})"


def _choice_flags(subject: Subject) -> Iterable[tuple[str, Any]]:
    choices = subject.choices
    if choices.library is not None:
        yield "library", choices.library.encoding.get("source")
    if choices.model != "scaled":
        yield "model", choices.model
    if choices.minor:
        yield "minor", True
    for row, column in choices.add_pixels:
        yield "add-pixel", f"{row},{column}"


def _analysis_flags(subject: Subject) -> Iterable[tuple[str, Any]]:
    """Yield the flags that give the analysis again; the long list of wavelengths comes last."""
    model = subject.model
    options, read_with = model.options, model.source.get("read_with", {})
    for name, default in _PLAIN_OPTIONS.items():
        if options[name] != default:
            yield name.replace("_", "-"), options[name]
    for name in ("region", "noise_region"):
        if (region := options[name]) is not None:
            yield name.replace("_", "-"), region if isinstance(region, str) else _region(region)
    if bands := options["drop_bands"]:
        yield "drop-bands", _band_numbers(bands, model.bands.total)
    if ranges := options["drop_wavelengths"]:
        yield "drop-wavelengths", _ranges(ranges)
    if options["keep_flagged"]:
        yield "keep-flagged", True
    if not options["screen_faults"]:
        yield "keep-faults", True
    yield from _method_flags(options)
    if model.source.get("variable"):
        yield "variable", model.source["variable"]
    for name in ("pixel_order", "axes"):
        if name in read_with:
            yield name.replace("_", "-"), read_with[name]
    if "wavelengths" in read_with and model.bands.wavelengths is not None:
        yield "wavelengths", ",".join(f"{each:.7g}" for each in model.bands.wavelengths)


def _method_flags(options: Mapping[str, Any]) -> Iterable[tuple[str, Any]]:
    if not options["methods"]:
        raise _NoFlagError
    if options["methods"] != list(plan(None, None)):
        yield "method", ",".join(options["methods"])
    for method, given in options["method_options"].items():
        for key, value in given.items():
            yield "method-option", f"{method}.{key}={_word(value)}"


def _word(value: Any) -> str:
    """Return a number or a text as typed. A control character would not survive being pasted."""
    if not isinstance(value, str | int | float) or not str(value).isprintable():
        raise _NoFlagError
    return str(value)


def _region(region: Any) -> str:
    """Write rows and columns, each a (start, stop) or a recorded slice.

    Examples
    --------
    >>> _region([[5, 20], [None, 30, None]])
    '5:20,:30'
    """
    is_pairs = isinstance(region, list) and all(isinstance(each, list) for each in region)
    if not is_pairs or len(region) != 2 or any(each[2:] not in ([], [None]) for each in region):
        raise _NoFlagError
    if any(end is not None and end < 0 for each in region for end in each):
        raise _NoFlagError
    return ",".join(
        ":".join("" if end is None else str(end) for end in each[:2]) for each in region
    )


def _band_numbers(indices: Any, n_bands: int) -> str:
    """Write band indices as runs of numbers from 1.

    Examples
    --------
    >>> _band_numbers([0, 1, 2, 7, -1], n_bands=20)
    '1-3,8,20'
    """
    if not isinstance(indices, list) or any(type(each) is not int for each in indices):
        raise _NoFlagError
    return band_numbers(np.unique(np.mod(indices, n_bands))).replace(" ", "")


def _ranges(ranges: Any) -> str:
    """Write (low, high) wavelengths; an infinite end was recorded as None, and has no flag."""
    if not all(isinstance(each, list) and None not in each and min(each) >= 0 for each in ranges):
        raise _NoFlagError
    return ",".join(f"{low:.7g}-{high:.7g}" for low, high in ranges)
