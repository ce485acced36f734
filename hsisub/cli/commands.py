"""The command line. Nothing heavy is imported until a command needs it."""

import json
import logging
import os
import shutil
import signal
import sys
import warnings
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from hsisub._errors import one_line, printable
from hsisub._version import __version__
from hsisub.cli.flags import SHARED, in_flags, option, with_shared_flags
from hsisub.settings import parse_flags, with_config

app = typer.Typer(
    help="Find the noise, signal subspace and endmember count of hyperspectral cubes.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

#: Distinct reasons for passing over a file that a batch prints; its outputs list them all.
MAX_LISTED_REASONS = 12
#: The summary is wrapped to the terminal's width, within this range of characters.
SUMMARY_WIDTH_RANGE = (60, 100)
#: The width assumed where there is no terminal.
DEFAULT_TERMINAL_WIDTH = 88
#: A shell reports death by a signal as this plus the signal's number: 130 for Ctrl-C.
SIGNAL_EXIT_BASE = 128

#: The options that change only what is written.
_FOR_FILES = (
    "format",
    "denoised",
    "orthorectify",
    "glt",
    "n_endmembers",
    "endmembers",
    "model",
    "minor",
    "add_pixels",
)
#: The warnings that have been printed.
_said: set[str] = set()

#: Text and not a Path, which would drop a slash of a URL.
File = Annotated[
    str,
    Argument(
        metavar="PATH",
        help="A cube's file or header, a folder of its bands, an archive, a URL or a STAC item.",
    ),
]
Output = Annotated[Path | None, option("-o --output", "DIR", "Write the results to this folder.")]
Json = Annotated[bool, option("--json", None, "Print one JSON object instead of a table.")]
Variable = Annotated[str | None, SHARED["variable"].as_option()]
Order = Annotated[str | None, SHARED["pixel_order"].as_option()]
Wavelengths = Annotated[str | None, SHARED["wavelengths"].as_option()]
StoredAxes = Annotated[str | None, SHARED["axes"].as_option()]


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
    # Its producers have removed the bands that they judged bad, so `keep_flagged` stops us from
    # dropping more of them as water windows.
    bands = {"wavelengths": datasets.describe("indian_pines")["wavelengths"], "keep_flagged": True}
    _analyze(path, output, bands, as_json=as_json)


@app.command()
def info(
    path: File,
    variable: Variable = None,
    pixel_order: Order = None,
    wavelengths: Wavelengths = None,
    axes: StoredAxes = None,
    as_json: Json = False,
) -> None:
    """Show a cube's size, bands and grid without reading its pixels."""
    from hsisub.output import info as describe
    from hsisub_readers import open_cube

    flags = {"variable": variable, "pixel_order": pixel_order, "wavelengths": wavelengths}
    facts = describe.as_dict(open_cube(path, **parse_flags(flags | {"axes": axes})))
    _warn(facts["warnings"])
    print(json.dumps(facts, indent=2) if as_json else printable(describe.as_text(facts)))


@app.command()
@with_shared_flags
def analyze(path: File, output: Output = None, as_json: Json = False, **flags: Any) -> None:
    """Find one cube's noise, dimension and endmember count."""
    for name in _FOR_FILES:
        if output is None and flags[name]:
            raise typer.BadParameter(f"{SHARED[name].spelling} needs -o DIR")
    _analyze(path, output, _options(**flags), as_json=as_json)


@app.command()
@with_shared_flags
def batch(
    paths: Annotated[
        list[str],
        Argument(
            metavar="PATH...",
            help="Files, folders, globs, archives, URLs, STAC items, or @FILE with a list.",
        ),
    ],
    output: Annotated[Path, option("-o --output", "DIR", "Gets a folder for each scene.")],
    common: Annotated[
        bool | None, option("--common", None, "Also map all with one set of materials.")
    ] = None,
    **flags: Any,
) -> None:
    """Analyse every scene of an archive. Run it again to resume."""
    from hsisub.batch import analyze_batch

    table = analyze_batch(paths, output, progress=True, **_options(common=common, **flags))
    failed = table[table["status"] != "ok"]
    for message in failed["error"]:
        _say(f"error: {in_flags(message)}")
    passed_over = table.attrs["passed_over"]
    examples = {reason: Path(path).name for path, reason in reversed(passed_over.items())}
    for reason, count in Counter(passed_over.values()).most_common(MAX_LISTED_REASONS):
        others = f" and {count - 1} more" if count > 1 else ""
        _say(f"passed over {examples[reason]}{others}: {reason}")
    summary, index = (output / Path(table.attrs[key]).name for key in ("summary", "index"))
    print(
        printable(
            f"{len(table) - len(failed)} ok ({table['resumed'].sum()} from an earlier run), "
            f"{len(failed)} failed, {len(passed_over)} passed over. See {summary} and {index}."
        )
    )
    # If summary.csv could not be replaced, a script must not go on to read the earlier one.
    if len(failed) or summary.name != "summary.csv":
        raise typer.Exit(1)


def _options(config: Path | None, **flags: Any) -> dict[str, Any]:
    """Return the configuration file's options, overridden by flags. A bad one exits with 2."""
    from hsisub.batch import check_batch_options

    try:
        options = with_config(config, parse_flags(flags))
        check_batch_options(options)
    except ValueError as error:
        is_in_file = config and str(error).startswith(f"{config.expanduser()}: ")
        message = str(error) if is_in_file else in_flags(str(error))
        raise typer.BadParameter(printable(message)) from None
    return options


def _analyze(
    path: str | Path, output: Path | None, options: dict[str, Any], *, as_json: bool
) -> None:
    from hsisub import analysis
    from hsisub.batch import connect, split_options, was_interrupted
    from hsisub.batch.options import READER_OPTIONS, for_open_cube
    from hsisub.batch.preflight import check_export
    from hsisub.output.summary import as_text
    from hsisub_readers import open_cube
    from hsisub_readers.remote.sources import as_source

    groups = split_options(options)
    with connect(groups.run["workers"], groups.run["scheduler"]):
        cube = open_cube(path, **{name: groups.analyze[name] for name in READER_OPTIONS})
        check_export(cube, groups.export)
        result = analysis.analyze(cube, progress=True, **for_open_cube(groups.analyze))
        _warn(result.warnings)
        if groups.export["library"] is not None:
            result = _with_names(result, groups.export)
        if not as_json:  # the answer need not wait for the files
            text = as_text(result, width=_summary_width(), warnings=False)
            print(printable(f"{as_source(path).name}: {text}"), flush=True)
        # Ctrl-C during BNP-PCA's sampling gives a result from the sweeps so far: shown, not saved.
        if output is not None and not was_interrupted(result):
            written = result.export(output, progress=True, **groups.export)
            _say(f"Wrote {', '.join(p.name for p in written)} to {output}")
    if as_json:
        print(json.dumps(result.to_dict(), indent=2))
    if was_interrupted(result):
        _say("Interrupted; nothing was written.")
        raise typer.Exit(SIGNAL_EXIT_BASE + signal.SIGINT)


def _with_names(result: Any, export_options: dict[str, Any]) -> Any:
    """Return the result with the named inventory that its export has, to be printed."""
    from hsisub.batch.options import choices_in
    from hsisub.output.contents import Subject
    from hsisub.output.records import export_record

    choices = choices_in(export_options)
    materials = Subject(result, result.scene, choices=choices).materials
    _warn(materials.remarks)
    return replace(result, exported=export_record(choices, materials))


def _summary_width() -> int:
    narrowest, widest = SUMMARY_WIDTH_RANGE
    columns = shutil.get_terminal_size((DEFAULT_TERMINAL_WIDTH, 0)).columns
    return min(max(columns - 1, narrowest), widest)


def _say(line: str) -> None:
    print(printable(line), file=sys.stderr)


def _warn(messages: list[str]) -> None:
    for message in messages:
        if message not in _said:  # a reader warns at once, and the result says it again
            _said.add(message)
            _say(f"warning: {in_flags(message)}")


def main() -> None:
    """Run a command. Any failure is one line and exit code 1; HSISUB_DEBUG=1 shows where."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # escape what the terminal's encoding lacks
            stream.reconfigure(errors="backslashreplace")
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(SIGNAL_EXIT_BASE + number))
    debug = bool(os.environ.get("HSISUB_DEBUG"))
    if not debug:
        logging.disable(logging.CRITICAL)  # dask logs tracebacks of failures that it survives
        warnings.showwarning = lambda message, *_, **__: _warn([str(message)])
    try:
        app()
    except Exception as error:
        if debug:
            raise
        _say(f"error: {in_flags(one_line(error))}")
        sys.exit(1)
