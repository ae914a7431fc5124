"""Options and output that the commands share. Nothing here imports torch or PennyLane."""

import codecs
import io
import json
import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console, RenderableType

from qpm.cli.wording import with_flags
from qpm.common.errors import InputError
from qpm.common.files import check_writable
from qpm.common.text import printable

# A file or a pipe has no edge, so a long name in a table should stay on one line there.
_PIPE_WIDTH = 1000
# Circuit drawings keep their shape in a code page that lacks these.
_PLAIN_LINES = str.maketrans("─│╭╰╮╯├┤┼●○", "-|+++++++*o")


def option(metavar: str, text: str, *flags: str) -> Any:
    """Describe a flag that takes a value."""
    return typer.Option(*flags, metavar=metavar, help=text)


def switch(flag: str, text: str) -> Any:
    """Describe a flag that takes none."""
    return typer.Option(flag, help=text)


def argument(metavar: str, text: str) -> Any:
    """Describe a positional argument."""
    return typer.Argument(metavar=metavar, help=text)


DatabaseFile = Annotated[Path, argument("FILE.qpm", "A database made by `qpm train`.")]
Json = Annotated[bool, switch("--json", "Print one JSON value and nothing else.")]
Seed = Annotated[int, typer.Option(min=0, metavar="N", help="Seed of every random draw.")]
Device = Annotated[str, option("NAME", "qpm.qubit, analytic, or any PennyLane device.")]
DeviceOptions = Annotated[
    list[str] | None,
    typer.Option("--device-option", metavar="KEY=VALUE", help="Passed to the device; repeatable."),
]
Plot = Annotated[Path | None, option("FILE", "Save a picture (png, svg, pdf).")]
SOURCES = argument("SOURCE...", "Pictures, folders, archives, arrays, tables or digits; FILE:0:64.")
Sources = Annotated[list[str], SOURCES]
Queries = Annotated[list[str], argument("QUERY...", "Anything that `qpm train` reads.")]
OptionalQuery = Annotated[str | None, argument("[QUERY]", "Take the search for it, not A alone.")]
SkipBad = Annotated[bool, switch("--skip-bad", "Go on past files that cannot be read.")]
LabelColumn = Annotated[
    str | None, option("NAME", "A table's labels: a header, a number from 1, or none.")
]
Jobs = Annotated[int, option("N", "Processes to work in; -1 for one a core.")]
Scheduler = Annotated[str | None, option("ADDRESS", "Work on this Dask scheduler's cluster.")]
Noise = Annotated[float, option("P", "Depolarising noise of this strength after each CNOT.")]
ErrorRate = Annotated[
    float | None, option("P", "The device's error for each CNOT; else stated or measured.")
]
MinShots = Annotated[int | None, option("N", "The fewest shots that a job may have.")]
MaxShots = Annotated[int | None, option("N", "The most shots that a job may have.")]
MaxJobs = Annotated[int | None, option("N", "A hard cap on jobs, for all queries.")]
MaxGates = Annotated[int | None, option("N", "The most gates that a job may have.")]
MaxBatchShots = Annotated[int | None, option("N", "The most shots of jobs that go together.")]
Journal = Annotated[Path | None, option("FOLDER", "Keep each job's counts, and resume.")]
Raw = Annotated[Path | None, option("FILE.json", "Save each job's circuit and counts.")]
Csv = Annotated[Path | None, option("FILE.csv", "Save the tables.")]
Effort = Annotated[float | None, option("E", "More calls, more accuracy; 1 by default.")]
MaxChecks = Annotated[int | None, option("N", "A hard cap on the classical overlaps of a query.")]
Bits = Annotated[int | None, option("N", "exact-grover: the bits of each value; 5 by default.")]
Form = Annotated[int | None, option("12|13", "steered: which figure of the paper.")]
Shifts = Annotated[int, option("N", "Also try the query shifted by up to N pixels each way.")]
SignBlind = Annotated[bool, switch("--sign-blind", "Let an opposite match as well as a copy.")]
Mirror = Annotated[bool, switch("--mirror", "Also try the query mirrored.")]
Turns = Annotated[bool, switch("--turns", "Also try the query's quarter turns.")]


def read_queries(database: Any, queries: list[str], *, skip_bad: bool) -> Any:
    """Read a command's queries, with a progress bar where a network must see each."""
    from qpm.common import progress

    with progress.shown(bool(database.encoding.features)):
        return database.read_queries(queries, skip_bad=skip_bad)


def check_outputs(
    outputs: Iterable[Path | None],
    inputs: Iterable[Path | str | None] = (),
    trained: Path | None = None,
) -> None:
    """Refuse, before any work, an output that cannot be written or would replace another file.

    `trained` is the output that will hold a database or circuits.
    """
    from qpm.images.sources import paths_of

    read = (path for source in filter(None, inputs) for path in paths_of(str(source)))
    taken = {_identity(path): "it is an input" for path in read}
    for path in filter(None, [trained, *outputs]):
        if reason := taken.get(_identity(path)):
            raise InputError(f"cannot write {path}: {reason}. Choose another name.")
        among_inputs = any(
            _identity(folder) in taken for folder in Path(os.path.realpath(path)).parents
        )
        if (
            among_inputs
            and os.path.lexists(path)
            and path.suffix.lower() not in (".qpm", ".html", ".qasm")
        ):
            raise InputError(f"cannot write {path}: it is in an input folder. Choose another name.")
        check_writable(path, trained=path is trained)
        taken[_identity(path)] = "it is named for two outputs"


def _identity(path: Path) -> object:
    """Return what all names of one file share, even where the disk ignores letter case."""
    with suppress(OSError, ValueError):
        if (found := path.stat()).st_ino:
            return found.st_dev, found.st_ino
    return os.path.realpath(path)


def forgive_code_page() -> None:
    """Have the console print an escape, and not fail, for a letter that its code page lacks."""

    def escape(error: Any) -> tuple[str, int]:
        letters = error.object[error.start : error.end].translate(_PLAIN_LINES)
        return letters.encode("ascii", "backslashreplace").decode(), error.end

    codecs.register_error("qpm-escape", escape)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="qpm-escape")


def parse_iterations(text: str | None) -> Any:
    """Read `auto` or a number. Anything else is left for the search method to refuse."""
    return int(text) if text is not None and text.isdecimal() else text


def parse_device_options(pairs: list[str] | None) -> dict[str, Any]:
    """Read KEY=VALUE pairs. A value that is valid JSON is taken as JSON, and any other as text."""
    options = {}
    for position, pair in enumerate(pairs or (), start=1):
        key, equals, value = pair.partition("=")
        if not key or not equals:
            # The text itself may be a secret, so the message gives only its position.
            raise InputError(f"--device-option number {position} is not of the form KEY=VALUE.")
        try:
            options[key] = json.loads(value)
        except ValueError:
            options[key] = value
    return options


def keywords(flags: dict[str, Any], *own: str) -> dict[str, Any]:
    """Return a command's `locals()` as the library's keywords, less those that it uses itself."""
    passed = {name: value for name, value in flags.items() if name not in (*own, "json")}
    if "device_option" in passed:
        passed["device_options"] = parse_device_options(passed.pop("device_option"))
    return passed


def print_json(value: Any) -> None:
    """Print strict JSON on standard output."""
    print(json.dumps(value, indent=2, allow_nan=False))


def show(*parts: RenderableType) -> None:
    """Print text or Rich tables on standard output. Text is never read as markup."""
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = _PIPE_WIDTH
    for part in parts:
        if isinstance(part, str):
            console.print(printable(part), soft_wrap=True)
        else:
            console.print(part)


def report(value: Any, parts: Iterable[RenderableType], *, json: bool) -> None:
    """Print a result, as JSON or as its text and tables."""
    if json:
        print_json(value)
    else:
        show(*parts)


def tell(notes: Iterable[str]) -> None:
    """Print remarks on standard error, where they cannot spoil `--json`."""
    for note in notes:
        typer.echo(printable(with_flags(note)), err=True)
