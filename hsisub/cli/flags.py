"""The flags that `hsisub analyze` and `hsisub batch` share."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Option

_METHODS = (
    "Repeatable. By default hysime, cmibs, ovpca and bnp-pca; also mibs, bic, aic, mdl, vpca, "
    "variance, hfc, nwhfc, elm, rmt, or all."
)
_NOISE = (
    "auto (the default), diagonal, correlated, regression, spatial, none, or a file with "
    "deviations, a covariance or a dark cube."
)
#: By the name that `settings.parse_flags` knows: type, flag, placeholder and help.
SHARED: dict[str, tuple[Any, str, str | None, str]] = {
    "methods": (list[str], "--method", "NAME", _METHODS),
    "method_options": (list[str], "--method-option", "TEXT", "Like bnp-pca.n_chains=4."),
    "noise": (str, "--noise", "KIND", _NOISE),
    "seed": (int, "--seed", "N", "Seeds every random draw; 0 by default."),
    "mask": (str, "--mask", "PATH", "A one-band image, non-zero where to look."),
    "region": (str, "--region", "Y:Y,X:X", "Lines and samples to use, from 0."),
    "stride": (int, "--stride", "N", "Use every Nth line and sample."),
    "max_pixels": (int, "--max-pixels", "N", "Use N random pixels."),
    "drop_bands": (list[str], "--drop-bands", "LIST", "Numbers from 1, like 1-2,104-113."),
    "drop_wavelengths": (list[str], "--drop-wavelengths", "LIST", "In nm, like 1340-1445."),
    "keep_flagged": (bool, "--keep-flagged", None, "Keep flagged bands and the water windows."),
    "unexplained": (float, "--unexplained", "SHARE", "Contrast that dominant materials may leave."),
    "variable": (str, "--variable", "NAME", "The cube, in a file that holds several."),
    "format": (str, "--format", "NAME", "geotiff (the default), envi or netcdf."),
    "denoised": (bool, "--denoised", None, "Also write the denoised cube."),
    "report": (bool, "--report/--no-report", None, "Write report.html (the default)."),
    "workers": (int, "--workers", "N", "Start a local cluster of N workers."),
    "scheduler": (str, "--scheduler", "ADDRESS", "Join a dask cluster."),
    "config": (Path, "--config", "PATH", "A YAML file of these options."),
}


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
