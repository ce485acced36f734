"""Options as people type them, on the command line or in a YAML file, as Python arguments.

Both go through `parse_flags`, and `_PARSERS` has a parser for each option. Band numbers are typed
from 1 and become indices from 0.
"""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

#: Characters of a wrong value that its error message quotes.
MAX_QUOTED_LENGTH = 80
_NUMBER = r"\d+(?:\.\d*)?"
#: In a batch, this in a path stands for the name of each scene's file, without its suffix.
STEM = "{stem}"
#: The options that may name a file.
_FILE_OPTIONS = (
    "mask",
    "exclude",
    "noise",
    "noise_region",
    "orthorectify",
    "wavelengths",
    "endmembers",
    "library",
)


class _Parser(NamedTuple):
    """A function that reads an option's text, and what an error message says that it must be."""

    parse: Callable[[Any], Any]
    expected: str


def with_config(path: str | os.PathLike[str] | None, options: Mapping[str, Any]) -> dict[str, Any]:
    """Return a YAML file's options, overridden by `options`; ``method_options`` key by key."""
    from hsisub.subspace.methods import plan

    if not path:
        return dict(options)
    stored = read_config(path)
    merged = stored | dict(options)
    if inherited := stored.get("method_options"):
        # The methods that will run, each with the options that the caller gave it.
        planned = plan(merged.get("methods"), options.get("method_options"))
        if "methods" in options:  # drop the file's options for methods that will not run
            inherited = {name: inherited[name] for name in inherited if name in planned}
        merged["method_options"] = inherited | {
            name: inherited.get(name, {}) | given for name, given in planned.items() if given
        }
    return merged


def read_config(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Return the arguments that a YAML file of flags and their values stands for."""
    import yaml

    from hsisub_readers import read_text

    class UniqueKeyLoader(yaml.BaseLoader):
        def construct_mapping(self, node: Any, deep: bool = False) -> Any:
            keys = Counter(_key(key.value) for key, _ in node.value)
            if repeated := [key for key, count in keys.items() if count > 1]:
                raise ValueError(f"{repeated[0]} is set twice; keep one")
            return super().construct_mapping(node, deep)

    file = Path(path).expanduser()
    text = re.sub(r"(?m)^```.*", "", read_text(file))  # the fence of a pasted example
    try:
        # Scalars stay text, as on the command line: YAML would read 10:20 as the number 620.
        written = yaml.load(text, UniqueKeyLoader) or {}
        if not isinstance(written, dict):
            raise ValueError("expected lines such as 'noise: regression'")
        arguments = parse_flags(written)
    except (ValueError, yaml.YAMLError, RecursionError) as error:
        raise ValueError(f"{file}: {' '.join(str(error).split())}") from None
    for name in _FILE_OPTIONS:  # a file is named relative to the one that names it
        value = arguments.get(name)
        if isinstance(value, str) and _is_beside(file, name, value):
            arguments[name] = str(file.parent / value)
    return arguments


def _is_beside(config: Path, option: str, value: str) -> bool:
    """Tell whether an option names a file beside the configuration, or a library's folder."""
    path = config.parent / value
    if STEM in value:
        return os.path.isdir(str(path).partition(STEM)[0].rpartition(os.sep)[0])
    return os.path.isfile(path) or (option in ("endmembers", "library") and os.path.isdir(path))


def parse_flags(flags: Mapping[str, Any]) -> dict[str, Any]:
    """Return the arguments that flags stand for, leaving out those that are not set.

    Examples
    --------
    >>> parse_flags({"drop-bands": "1-2, 220", "region": "0:100,:", "seed": None})
    {'drop_bands': [0, 1, 219], 'region': ((0, 100), (None, None))}
    """
    arguments = {}
    for flag, value in flags.items():
        name = _key(flag)
        if name not in _PARSERS:
            known = ", ".join(key.replace("_", "-") for key in _PARSERS)
            raise ValueError(f"unknown option {flag!r}; choose from {known}")
        if value in (None, "", "null", "~", [], ()):
            continue
        parse, expected = _PARSERS[name]
        try:
            arguments[name] = parse(value)
        except (ValueError, TypeError, KeyError, AttributeError):
            shown = name.replace("_", "-")
            raise ValueError(
                f"{shown} must be {expected}, not {repr(value)[:MAX_QUOTED_LENGTH]}"
            ) from None
    if "keep_faults" in arguments:
        arguments["screen_faults"] = not arguments.pop("keep_faults")
    if "glt" in arguments:
        arguments["orthorectify"] = arguments.pop("glt")
    return arguments


def _key(flag: Any) -> str:
    """Return the Python name of a flag however it is spelt, as in ``--Drop-Bands``."""
    name = re.sub(r"[-\s]+", "_", str(flag).strip().lower().lstrip("-"))
    is_repeatable = name in ("method", "method_option", "add_pixel")
    return f"{name}s" if is_repeatable else name


def _items(value: Any) -> list[str]:
    """Split a text, or each of a list of texts, at commas and semicolons."""
    texts = value if isinstance(value, list | tuple) else [value]
    pieces = [piece.strip() for text in texts for piece in re.split("[,;]", text)]
    return [piece for piece in pieces if piece]


def _matches(pattern: str, value: Any) -> list[tuple[Any, ...]]:
    """Return the pattern's groups in each item. Any dash, spaced or not, counts as a hyphen."""
    items = [re.sub(r"\s*[-\u2013]\s*", "-", item) for item in _items(value)]
    found = [re.fullmatch(pattern, item) for item in items]
    if not all(found):
        raise ValueError(value)
    return [match.groups() for match in found if match]


def _band_indices(value: Any) -> list[int]:
    from hsisub_readers.cube.bands import MAX_BANDS

    ranges = [(int(a), int(b or a)) for a, b in _matches(r"(\d+)(?:-(\d+))?", value)]
    # The upper limit keeps a mistyped range from filling the memory.
    if not all(1 <= first <= last <= MAX_BANDS for first, last in ranges):
        raise ValueError(value)
    return sorted({index for first, last in ranges for index in range(first - 1, last)})


def _wavelength_ranges(value: Any) -> list[tuple[float, float]]:
    return [(float(a), float(b)) for a, b in _matches(rf"({_NUMBER})-({_NUMBER})", value)]


def _wavelengths(value: Any) -> str | list[float]:
    """Return band centres that are typed out, or else the name of their file."""
    items = _items(value)
    if isinstance(value, str) and not all(re.fullmatch(_NUMBER, item) for item in items):
        return value
    return [float(item) for item in items]


def _region(value: Any) -> tuple[Any, ...]:
    rows, columns = _matches(r"(\d*):(\d*)", value)
    return tuple(tuple(int(end) if end else None for end in ends) for ends in (rows, columns))


def _region_or_file(value: Any) -> Any:
    is_file = isinstance(value, str) and not re.fullmatch(r"[\d\s:,;]+", value)
    return value if is_file else _region(value)


def _pixels(value: Any) -> list[tuple[int, int]]:
    """Return the pairs in ``3,4``, in ``3,4; 5,6``, or in a YAML list of such texts or of pairs."""
    is_list = isinstance(value, list | tuple)
    if is_list and len(value) == 2 and all(str(each).strip().isdecimal() for each in value):
        value = [value]  # YAML has split a single pair
    pairs = []
    for item in value if is_list else value.split(";"):
        row, column = item.strip(" ()[]").split(",") if isinstance(item, str) else item
        pairs.append((_at_least(0).parse(row), _at_least(0).parse(column)))
    return pairs


def _method_options(value: Any) -> dict[str, dict[str, Any]]:
    if isinstance(value, dict):
        value = [f"{name}.{key}={item}" for name in value for key, item in value[name].items()]
    options: dict[str, dict[str, Any]] = {}
    for name, key, item in _matches(r"([\w-]+)\.([\w-]+)=(.+)", value):
        method = name.lower().replace("_", "-")
        options.setdefault(method, {})[key.replace("-", "_")] = _scalar(item)
    return options


def _scalar(text: str) -> Any:
    for parse in (int, float, _boolean):
        try:
            return parse(text)
        except (ValueError, KeyError):
            continue
    return text


def _boolean(value: Any) -> bool:
    words = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
    return words[str(value).strip().lower()]


def _at_least(minimum: int) -> _Parser:
    def parse(value: Any) -> int:
        if int(value) < minimum:
            raise ValueError(value)
        return int(value)

    return _Parser(parse, f"a whole number of at least {minimum}")


_TEXT = _Parser(os.fspath, "text")
_BOOLEAN = _Parser(_boolean, "true or false")
_PARSERS: dict[str, _Parser] = {
    "methods": _Parser(_items, "names of methods"),
    "method_options": _Parser(_method_options, "like bnp-pca.n_chains=4"),
    "noise": _TEXT,
    "seed": _at_least(0),
    "mask": _TEXT,
    "exclude": _TEXT,
    "region": _Parser(_region, "rows and columns from 0, like 0:500,100:300"),
    "noise_region": _Parser(_region_or_file, "a mask, or rows and columns like 0:20,100:120"),
    "stride": _at_least(1),
    "max_pixels": _at_least(1),
    "drop_bands": _Parser(_band_indices, "band numbers from 1, like 1-2,104-113"),
    "drop_wavelengths": _Parser(_wavelength_ranges, "ranges in nm, like 1340-1445,1790-1965"),
    "keep_flagged": _BOOLEAN,
    "keep_faults": _BOOLEAN,
    "screen_faults": _BOOLEAN,
    "unexplained": _Parser(float, "a fraction between 0 and 1"),
    "variable": _TEXT,
    "pixel_order": _Parser(lambda text: text.strip().lower(), "row or column"),
    "wavelengths": _Parser(_wavelengths, "a file, or band centres like 450,550,650"),
    "axes": _Parser(lambda value: ",".join(_items(value)), "an order like band,y,x"),
    "format": _Parser(str.lower, "geotiff, envi, netcdf or zarr"),
    "denoised": _BOOLEAN,
    "all_bands": _BOOLEAN,
    "n_endmembers": _at_least(1),
    "endmembers": _TEXT,
    "model": _Parser(lambda text: _key(text).replace("_", "-"), "scaled or fully-constrained"),
    "by_class": _TEXT,
    "library": _TEXT,
    "minor": _BOOLEAN,
    "add_pixels": _Parser(_pixels, "a row and a column from 0, like 12,40"),
    "report": _BOOLEAN,
    "orthorectify": _BOOLEAN,
    "glt": _TEXT,
    "common": _BOOLEAN,  # only for a batch: also fit one subspace to all its scenes
    "workers": _at_least(1),
    "scheduler": _TEXT,
}
