"""Options and output that the commands share. Nothing here imports torch or PennyLane."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console, RenderableType

from qpm.errors import InputError
from qpm.files import check_writable
from qpm.text import printable

# A file or a pipe has no edge, so a long name in a table should stay on one line there.
_PIPE_WIDTH = 1000

DatabaseFile = Annotated[
    Path, typer.Argument(metavar="FILE.qpm", help="A database made by `qpm train`.")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON value and nothing else.")]
Seed = Annotated[int, typer.Option(min=0, metavar="N", help="Seed of every random draw.")]
Device = Annotated[
    str, typer.Option(metavar="NAME", help="qpm.qubit, analytic, or any PennyLane device.")
]
DeviceOptions = Annotated[
    list[str] | None,
    typer.Option("--device-option", metavar="KEY=VALUE", help="Passed to the device; repeatable."),
]
Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Save a picture (png, svg, pdf).")]
Sources = Annotated[
    list[str],
    typer.Argument(
        metavar="SOURCE...",
        help="Pictures, folders, .npy, .npz, .csv, digits:0:64 or patterns:0,3.",
    ),
]
Queries = Annotated[
    list[str], typer.Argument(metavar="QUERY...", help="Anything that `qpm train` reads.")
]
SkipBad = Annotated[bool, typer.Option("--skip-bad", help="Go on past files that cannot be read.")]
Jobs = Annotated[int, typer.Option(metavar="N", help="Processes to work in; -1 for one a core.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Work on this Dask scheduler's cluster.")
]
Noise = Annotated[
    float, typer.Option(metavar="P", help="Depolarising noise of this strength after each CNOT.")
]
Csv = Annotated[Path | None, typer.Option(metavar="FILE.csv", help="Save the tables.")]
Effort = Annotated[
    float | None, typer.Option(metavar="E", help="best: more calls, more accuracy; 1 by default.")
]
Form = Annotated[
    int | None, typer.Option(metavar="12|13", help="steered: which figure of the paper.")
]


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | str] = ()) -> None:
    """Refuse, before any work, an output that cannot be written or would replace another file."""
    taken = {Path(path).resolve(): "it is an input" for path in inputs}
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise InputError(f"cannot write {path}: {taken[path.resolve()]}. Choose another name.")
        among_inputs = any(taken.get(folder) for folder in path.resolve().parents)
        if among_inputs and path.exists() and path.suffix.lower() not in (".qpm", ".html", ".qasm"):
            raise InputError(f"cannot write {path}: it is in an input folder. Choose another name.")
        check_writable(path)
        taken[path.resolve()] = "it is named for two outputs"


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


def tell(notes: Iterable[str]) -> None:
    """Print remarks on standard error, where they cannot spoil `--json`."""
    for note in notes:
        typer.echo(printable(note), err=True)
