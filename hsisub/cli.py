"""The command line. Nothing heavy is imported until a command needs it."""

import json
import logging
import os
import shutil
import signal
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from hsisub._version import __version__
from hsisub.settings import parse_flags, read_config

app = typer.Typer(
    help="Find the noise, signal subspace and endmember count of hyperspectral cubes.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_said: set[str] = set()


def _option(flag: str, metavar: str | None, text: str) -> Any:
    return Option(*flag.split(), metavar=metavar, help=text, show_default=False)


Text = str | None
Texts = list[str] | None
Count = int | None
Switch = bool | None
_METHODS = (
    "Repeatable. By default hysime, cmibs, ovpca and bnp-pca; also mibs, bic, aic, mdl, vpca, "
    "variance, hfc, nwhfc, elm, rmt, or all."
)
_NOISE = (
    "auto (the default), diagonal, correlated, regression, spatial, none, or a file with "
    "deviations, a covariance or a dark cube."
)
File = Annotated[Path, Argument(metavar="PATH", help="A cube's file or header.")]
Output = Annotated[Path | None, _option("-o --output", "DIR", "Write the results to this folder.")]
Json = Annotated[bool, _option("--json", None, "Print one JSON object instead of a table.")]
Methods = Annotated[Texts, _option("--method", "NAME", _METHODS)]
MethodOptions = Annotated[Texts, _option("--method-option", "TEXT", "Like bnp-pca.n_chains=4.")]
Noise = Annotated[Text, _option("--noise", "KIND", _NOISE)]
Seed = Annotated[Count, _option("--seed", "N", "Seeds every random draw; 0 by default.")]
Mask = Annotated[Text, _option("--mask", "PATH", "A one-band image, non-zero where to look.")]
Region = Annotated[Text, _option("--region", "Y:Y,X:X", "Lines and samples to use, from 0.")]
Stride = Annotated[Count, _option("--stride", "N", "Use every Nth line and sample.")]
MaxPixels = Annotated[Count, _option("--max-pixels", "N", "Use N random pixels.")]
DropBands = Annotated[Texts, _option("--drop-bands", "LIST", "Numbers from 1, like 1-2,104-113.")]
DropRanges = Annotated[Texts, _option("--drop-wavelengths", "LIST", "In nm, like 1340-1445.")]
KeepFlagged = Annotated[Switch, _option("--keep-flagged", None, "Keep flagged and water bands.")]
Unexplained = Annotated[
    float | None, _option("--unexplained", "SHARE", "Contrast left by the dominant materials.")
]
Variable = Annotated[Text, _option("--variable", "NAME", "The cube, in a file with several.")]
Format = Annotated[Text, _option("--format", "NAME", "geotiff (the default), envi or netcdf.")]
Denoised = Annotated[Switch, _option("--denoised", None, "Also write the denoised cube.")]
Page = Annotated[Switch, _option("--report/--no-report", None, "Write report.html (the default).")]
Workers = Annotated[Count, _option("--workers", "N", "Start a local cluster of N workers.")]
Scheduler = Annotated[Text, _option("--scheduler", "ADDRESS", "Join a dask cluster.")]
Config = Annotated[Path | None, _option("--config", "PATH", "A YAML file of these options.")]


def _show_version(asked: bool) -> None:
    if asked:
        print(f"hsisub {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command()
def demo(output: Output = None, as_json: Json = False) -> None:
    """Analyse Indian Pines, a real AVIRIS scene, with no download."""
    from hsisub import datasets

    path = datasets.fetch("indian_pines")
    print(f"Indian Pines: {datasets.describe('indian_pines')['credit']}", file=sys.stderr)
    _analyze(path, output, {}, as_json=as_json)


@app.command()
def info(path: File, variable: Variable = None, as_json: Json = False) -> None:
    """Show a cube's size, bands and grid without reading its pixels."""
    from hsisub.output import info as describe
    from hsisub_readers import open_cube

    facts = describe.as_dict(open_cube(path, variable=variable))
    _warn(facts["warnings"])
    print(json.dumps(facts, indent=2) if as_json else describe.as_text(facts))


@app.command()
def analyze(
    path: File,
    output: Output = None,
    methods: Methods = None,
    method_options: MethodOptions = None,
    noise: Noise = None,
    seed: Seed = None,
    mask: Mask = None,
    region: Region = None,
    stride: Stride = None,
    max_pixels: MaxPixels = None,
    drop_bands: DropBands = None,
    drop_wavelengths: DropRanges = None,
    keep_flagged: KeepFlagged = None,
    unexplained: Unexplained = None,
    variable: Variable = None,
    format: Format = None,
    denoised: Denoised = None,
    report: Page = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Find one cube's noise, dimension and endmember count."""
    options = _options(locals())
    if output is None and (format or denoised):
        raise typer.BadParameter("--format and --denoised need -o DIR")
    _analyze(path, output, options, as_json=as_json)


@app.command()
def batch(
    paths: Annotated[
        list[str], Argument(metavar="PATH...", help="Files, folders, globs, or @FILE with a list.")
    ],
    output: Annotated[Path, _option("-o --output", "DIR", "Gets a folder for each scene.")],
    methods: Methods = None,
    method_options: MethodOptions = None,
    noise: Noise = None,
    seed: Seed = None,
    mask: Mask = None,
    region: Region = None,
    stride: Stride = None,
    max_pixels: MaxPixels = None,
    drop_bands: DropBands = None,
    drop_wavelengths: DropRanges = None,
    keep_flagged: KeepFlagged = None,
    unexplained: Unexplained = None,
    variable: Variable = None,
    format: Format = None,
    denoised: Denoised = None,
    report: Page = None,
    common: Annotated[Switch, _option("--common", None, "Also fit one common subspace.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    config: Config = None,
) -> None:
    """Analyse every scene of an archive. Run it again to resume."""
    options = _options(locals())
    from hsisub.batch import analyze_batch

    table = analyze_batch(paths, output, progress=True, **options)
    failed = table[table["status"] != "ok"]
    for message in failed["error"]:
        print(f"error: {message}", file=sys.stderr)
    print(
        f"{len(table) - len(failed)} ok ({table['resumed'].sum()} from an earlier run), "
        f"{len(failed)} failed. See {output / 'summary.csv'} and {output / 'index.html'}."
    )
    if len(failed):
        raise typer.Exit(1)


def _options(given: dict[str, Any]) -> dict[str, Any]:
    """Return the flags over the configuration file as arguments; a wrong one is wrong usage."""
    from hsisub.batch import check_batch_options

    apart = ("path", "paths", "output", "config", "as_json")
    try:
        flags = parse_flags({name: value for name, value in given.items() if name not in apart})
        options = (read_config(given["config"]) if given["config"] else {}) | flags
        check_batch_options(options)
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None
    return options


def _analyze(path: Path, output: Path | None, options: dict[str, Any], *, as_json: bool) -> None:
    from hsisub import analysis
    from hsisub.batch import connect, split_options
    from hsisub.output.summary import as_text

    analysing, writing, running = split_options(options)
    with connect(running.get("workers"), running.get("scheduler")):
        result = analysis.analyze(path, progress=True, **analysing)
        _warn(result.warnings)
        if not as_json:  # the answer need not wait for the files
            width = min(max(shutil.get_terminal_size((88, 0)).columns - 1, 60), 100)
            print(f"{path.name}: {as_text(result, width=width, warnings=False)}", flush=True)
        if output is not None:
            written = result.export(output, progress=True, **writing)
            print(f"Wrote {', '.join(p.name for p in written)} to {output}", file=sys.stderr)
    if as_json:
        print(json.dumps(result.to_dict(), indent=2))


def _warn(messages: list[str]) -> None:
    for message in messages:
        if message not in _said:  # a reader warns at once, and the result says it again
            _said.add(message)
            print(f"warning: {message}", file=sys.stderr)


def main() -> None:
    """Run a command. Any failure is one line and exit code 1; HSISUB_DEBUG=1 shows where."""
    from hsisub._errors import one_line

    for stream in (sys.stdout, sys.stderr):
        getattr(stream, "reconfigure", dict)(errors="backslashreplace")
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    debug = bool(os.environ.get("HSISUB_DEBUG"))
    if not debug:
        logging.disable(logging.CRITICAL)  # dask logs tracebacks of failures that it survives
        warnings.showwarning = lambda message, *_, **__: _warn([str(message)])
    try:
        app()
    except Exception as error:
        if debug:
            raise
        print(f"error: {one_line(error)}", file=sys.stderr)
        sys.exit(1)
