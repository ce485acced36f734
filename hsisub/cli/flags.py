"""The flags that `hsisub analyze` and `hsisub batch` share."""

import inspect
import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Option

_METHODS = (
    "Repeatable. By default hysime, cmibs, ovpca and bnp-pca; also mibs, bic, aic, mdl, vpca, "
    "variance, hfc, nwhfc, elm, rmt, or all."
)
_NOISE = (
    "auto (the default), diagonal, correlated, regression, spatial, none, one deviation, or a "
    "file with deviations, a covariance or a dark cube."
)
#: By the name that `settings.parse_flags` knows: type, flag, placeholder and help.
SHARED: dict[str, tuple[Any, str, str | None, str]] = {
    "methods": (list[str], "--method", "NAME", _METHODS),
    "method_options": (list[str], "--method-option", "TEXT", "Like bnp-pca.n_chains=4."),
    "noise": (str, "--noise", "KIND", _NOISE),
    "seed": (int, "--seed", "N", "Seeds every random draw; 0 by default."),
    "mask": (str, "--mask", "PATH", "A one-band image, non-zero where to look."),
    "exclude": (str, "--exclude", "PATH", "A cloud or other mask, non-zero where not to look."),
    "region": (str, "--region", "Y:Y,X:X", "Lines and samples to use, from 0."),
    "stride": (int, "--stride", "N", "Use every Nth line and sample."),
    "max_pixels": (int, "--max-pixels", "N", "Use N random pixels."),
    "drop_bands": (list[str], "--drop-bands", "LIST", "Numbers from 1, like 1-2,104-113."),
    "drop_wavelengths": (list[str], "--drop-wavelengths", "LIST", "In nm, like 1340-1445."),
    "keep_flagged": (bool, "--keep-flagged", None, "Keep flagged bands and the water windows."),
    "keep_faults": (bool, "--keep-faults", None, "Do not screen for sensor faults."),
    "unexplained": (float, "--unexplained", "SHARE", "Count by the variation left, like 0.085."),
    "variable": (str, "--variable", "NAME", "The cube, in a file that holds several."),
    "pixel_order": (str, "--pixel-order", "ORDER", "row or column, for a .mat file's matrix."),
    "wavelengths": (str, "--wavelengths", "PATH", "Band centres: a table, a header or a cube."),
    "axes": (str, "--axes", "ORDER", "How an array is stored, like band,y,x."),
    "format": (str, "--format", "NAME", "geotiff (the default), envi, netcdf or zarr."),
    "denoised": (bool, "--denoised", None, "Also write the denoised cube."),
    "all_bands": (bool, "--all-bands", None, "Write unused bands too, as NaN and flagged."),
    "report": (bool, "--report/--no-report", None, "Write report.html (the default)."),
    "orthorectify": (bool, "--orthorectify", None, "Map a swath's images by its own lookup table."),
    "glt": (str, "--glt", "PATH", "Map them by the lookup table in this file."),
    "workers": (int, "--workers", "N", "Start a local cluster of N workers."),
    "scheduler": (str, "--scheduler", "ADDRESS", "Join a dask cluster."),
    "config": (Path, "--config", "PATH", "A YAML file of these options."),
}


#: The ways in which a message names an argument, ``NAME``. A plain word such as "mask" is one only
#: where it is assigned, or quoted after a verb, or the subject of "must".
_MENTIONS = (
    r"""`?NAME=(?:True|(?P<quote>["'])(?P<text>.*?)(?P=quote)|(?P<value>[\w(\[][^\s`]*))?`?""",
    r"(?P<verb>(?i:with|leave out|give|pass|use|set) )'NAME'",
    r"`NAME`",
    r"NAME(?= must )",
    r"(?=[a-z]+_)NAME(?![\w'/\\:-]|\.\w)",
)


def in_flags(message: str) -> str:
    """Return a message of the library with its arguments named as flags.

    Examples
    --------
    >>> in_flags("The mask is empty. Raise max_pixels, or use noise='auto'.")
    'The mask is empty. Raise --max-pixels, or use --noise auto.'
    """
    flags = {name: flag.split("/")[0] for name, (_, flag, _, _) in SHARED.items()}
    names = "|".join(name.replace("_", "[_-]") for name in flags)

    def flag(found: re.Match[str]) -> str:
        parts = found.groupdict()
        value = parts.get("text") or parts.get("value")
        name = flags[parts["name"].replace("-", "_")]
        return parts.get("verb", "") + (f"{name} {value}" if value else name)

    message = message.replace("screen_faults=False", "--keep-faults")
    for mention in _MENTIONS:  # only at the start of a word, so never within a path or a quotation
        message = re.sub(
            r"(?<![^\s(])" + mention.replace("NAME", f"(?P<name>{names})"), flag, message
        )
    return message


def option(flags: str, placeholder: str | None, text: str) -> Any:
    """Declare an option whose default is told in its help."""
    return Option(*flags.split(), metavar=placeholder, help=text, show_default=False)


def with_shared_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer the shared flags in place of a command's ``**flags``; unset ones are None."""
    *own, _ = inspect.signature(command).parameters.values()
    shared = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[kind | None, option(flag, placeholder, text)],
        )
        for name, (kind, flag, placeholder, text) in SHARED.items()
    ]
    command.__annotations__ = {each.name: each.annotation for each in own + shared}
    command.__signature__ = inspect.Signature(own + shared)  # type: ignore[attr-defined]
    return command
