"""The flags that `hsisub analyze` and `hsisub batch` share, and their names in messages.

`SHARED` declares each flag once. `hsisub.settings` turns their text into Python arguments, and
`in_flags` turns the arguments' names in the library's messages back into flags.
"""

import inspect
import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from typer import Option


class Flag(NamedTuple):
    """A flag: its value's type, its spelling, its value's name in the help, and its help."""

    kind: Any
    spelling: str
    placeholder: str | None
    help: str

    def as_option(self) -> Any:
        """Return the flag's declaration for typer."""
        return option(self.spelling, self.placeholder, self.help)


_METHODS = (
    "Repeatable. By default hysime, cmibs, ovpca and bnp-pca; also mibs, bic, aic, mdl, vpca, "
    "variance, hfc, nwhfc, elm, rmt, or all."
)
_NOISE = (
    "auto (the default), diagonal, correlated, regression, spatial, none, one standard deviation, "
    "or a file with standard deviations, a covariance or a dark cube."
)
#: By the name that `settings.parse_flags` knows.
SHARED: dict[str, Flag] = {
    "methods": Flag(list[str], "--method", "NAME", _METHODS),
    "method_options": Flag(list[str], "--method-option", "TEXT", "Like bnp-pca.n_chains=4."),
    "noise": Flag(str, "--noise", "KIND", _NOISE),
    "noise_region": Flag(
        str, "--noise-region", "Y:Y,X:X", "A uniform part to take the noise from; or a mask."
    ),
    "seed": Flag(int, "--seed", "N", "Seeds every random draw; 0 by default."),
    "mask": Flag(
        str, "--mask", "PATH", "Polygons or an image, set where to look. A batch fills in {stem}."
    ),
    "exclude": Flag(str, "--exclude", "PATH", "The same, but set where not to look."),
    "region": Flag(str, "--region", "Y:Y,X:X", "Rows and columns to use, from 0."),
    "stride": Flag(int, "--stride", "N", "Use every Nth row and column."),
    "max_pixels": Flag(int, "--max-pixels", "N", "Use N random pixels."),
    "drop_bands": Flag(list[str], "--drop-bands", "LIST", "Numbers from 1, like 1-2,104-113."),
    "drop_wavelengths": Flag(list[str], "--drop-wavelengths", "LIST", "In nm, like 1340-1445."),
    "keep_flagged": Flag(
        bool, "--keep-flagged", None, "Keep flagged and costly bands, and the water windows."
    ),
    "keep_faults": Flag(bool, "--keep-faults", None, "Do not screen for sensor faults."),
    "unexplained": Flag(
        float,
        "--unexplained",
        "FRACTION",
        "Count the fewest materials that leave under this fraction of the variation, like 0.085.",
    ),
    "variable": Flag(str, "--variable", "NAME", "The cube, in a file that holds several."),
    "pixel_order": Flag(str, "--pixel-order", "ORDER", "row or column, for a .mat file's matrix."),
    "wavelengths": Flag(str, "--wavelengths", "PATH", "Band centres: a table, a header or a cube."),
    "axes": Flag(str, "--axes", "ORDER", "How an array is stored, like band,y,x."),
    "format": Flag(str, "--format", "NAME", "geotiff (the default), envi, netcdf or zarr."),
    "denoised": Flag(bool, "--denoised", None, "Also write the denoised cube."),
    "all_bands": Flag(bool, "--all-bands", None, "Write unused bands too, as NaN and flagged."),
    "library": Flag(str, "--library", "PATH", "Name the materials by this library, or by usgs."),
    "n_endmembers": Flag(int, "--n-endmembers", "N", "Unmix with N main materials."),
    "endmembers": Flag(str, "--endmembers", "PATH", "Unmix with the spectra of this library."),
    "by_class": Flag(str, "--by-class", "NAME", "Also sum their abundances by this class."),
    "model": Flag(str, "--model", "NAME", "scaled (the default) or fully-constrained mixing."),
    "minor": Flag(bool, "--minor", None, "Unmix with the minor materials too."),
    "add_pixels": Flag(
        list[str], "--add-pixel", "ROW,COLUMN", "Repeatable. Unmix with this pixel too; from 0."
    ),
    "report": Flag(bool, "--report/--no-report", None, "Write report.html (the default)."),
    "orthorectify": Flag(
        bool, "--orthorectify", None, "Map a swath's images by its own lookup table."
    ),
    "glt": Flag(str, "--glt", "PATH", "Map them by the lookup table in this file."),
    "workers": Flag(int, "--workers", "N", "Start a local cluster of N workers."),
    "scheduler": Flag(str, "--scheduler", "ADDRESS", "Join a dask cluster."),
    "config": Flag(Path, "--config", "PATH", "A YAML file of these options."),
}


#: The ways in which a message names an argument, ``NAME``. A plain word such as "mask" is one only
#: where it is assigned, or quoted after a verb, or the subject of "must".
_MENTIONS = (
    # NAME=True, NAME="text" or NAME=value, perhaps in backticks
    r"""`?NAME=(?:True|(?P<quote>["'])(?P<text>.*?)(?P=quote)|(?P<value>[\w(\[][^\s`]*))?`?""",
    # pass 'NAME'
    r"(?P<verb>(?i:with|leave out|give|pass|use|set) )'NAME'",
    r"`NAME`",
    r"NAME(?= must )",
    # a bare name with an underscore, such as max_pixels, unless it is part of a path
    r"(?=[a-z]+_)NAME(?![\w'/\\:-]|\.\w)",
)
#: The places where a message may hold a path with spaces.
_PATH_PLACES = (
    # before the first ": ", from a root such as /, ~, ../ or C:\
    r"^(?:[/\\~]|\.+[/\\]|\w:[/\\]).*?(?=: )",
    # the same without a root, unless it has a sign of a sentence: punctuation before a space,
    # " must ", or a quote that opens after a space or "=", as in mask='a.tif'
    r"""^(?:(?![.,;] | must |[ =]['"`]).)+?(?=: )""",
    # in quotes; an apostrophe within a word neither opens nor closes them
    r"""(?<!\w)(?P<quote>['"]).*?(?P=quote)(?!\w)""",
)
#: The text in such a place is a path if it has a slash, or ends in a file's suffix.
_PATH_SIGN = re.compile(r"[/\\]|\.[A-Za-z]\w*['\"]?$")
#: Where an argument's name may start: after a space or a bracket, so not after a path's slash.
_WORD_START = r"(?<![^\s(])"
#: Put at each `_WORD_START` in a path while the arguments are renamed, so that none starts there.
#: It is a Unicode noncharacter, which is reserved for such internal use.
_PATH_MARK = "\uffff"


def in_flags(message: str) -> str:
    """Return a message of the library with its arguments named as flags, but not in its paths.

    Examples
    --------
    >>> in_flags("The mask is empty. Raise max_pixels, or use noise='auto'.")
    'The mask is empty. Raise --max-pixels, or use --noise auto.'
    """
    flags = {name: flag.spelling.split("/")[0] for name, flag in SHARED.items()}
    names = "|".join(name.replace("_", "[_-]") for name in flags)

    def as_flag(found: re.Match[str]) -> str:
        parts = found.groupdict()
        value = parts.get("text") or parts.get("value")
        name = flags[parts["name"].replace("-", "_")]
        return parts.get("verb", "") + (f"{name} {value}" if value else name)

    message = re.sub("|".join(_PATH_PLACES), _mark_if_path, message)
    # This argument's flag has another name, and the opposite sense.
    message = message.replace("screen_faults=False", "--keep-faults")
    for mention in _MENTIONS:
        pattern = _WORD_START + mention.replace("NAME", f"(?P<name>{names})")
        message = re.sub(pattern, as_flag, message)
    return message.replace(_PATH_MARK, "")


def _mark_if_path(found: re.Match[str]) -> str:
    """Return the text of one of the `_PATH_PLACES`, with its words marked if it is a path."""
    if not _PATH_SIGN.search(found[0]):
        return found[0]
    quote = found["quote"] or ""
    return quote + re.sub(_WORD_START, _PATH_MARK, found[0].removeprefix(quote))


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
            annotation=Annotated[flag.kind | None, flag.as_option()],
        )
        for name, flag in SHARED.items()
    ]
    command.__annotations__ = {each.name: each.annotation for each in own + shared}
    command.__signature__ = inspect.Signature(own + shared)  # type: ignore[attr-defined]
    return command
