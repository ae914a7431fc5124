"""The `qpm` command: its subcommands, and how errors end it."""

import functools
import gc
import inspect
import os
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer

from qpm.cli.add import add
from qpm.cli.common import forgive_code_page, tell
from qpm.cli.compare import compare
from qpm.cli.consent import ask_without_plan
from qpm.cli.decode import decode
from qpm.cli.demo import demo
from qpm.cli.draw import draw
from qpm.cli.encode import encode
from qpm.cli.export import export
from qpm.cli.grover import grover
from qpm.cli.info import info
from qpm.cli.locate import locate
from qpm.cli.remove import remove
from qpm.cli.search import search
from qpm.cli.train import train
from qpm.cli.wording import FLAGS, with_flags
from qpm.common import progress
from qpm.common.errors import DeviceError, InputError, interruptible
from qpm.common.version import VERSION

_POSITIONAL = (
    "counts",
    "file",
    "items",
    "queries",
    "query",
    "scene",
    "sources",
    "template",
    "variant",
)
_OBJECTS_A_COLLECTION = 100_000

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    # Rich's tracebacks print local variables, and a device option may be a secret.
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"qpm {VERSION}")
        raise typer.Exit


@app.callback()
def _qpm(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Quantum image pattern matching: train encoders, search images, compare with exact Grover.

    \b
    Example:
      qpm train digits:0:16 -o digits.qpm
      qpm search digits.qpm digits:1500
    """


def _guarded(command: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        try:
            with progress.shown(wording=with_flags), interruptible():
                ask_without_plan(arguments)
                command(**arguments)
                print(end="", flush=True)  # so that a full disk shows here, and not at the exit
        except (InputError, DeviceError) as error:
            tell([f"Error: {with_flags(str(error))}"])
            raise typer.Exit(2 if isinstance(error, InputError) else 1) from None
        except OSError as error:
            if error.filename is None and sys.stdout is sys.__stdout__:
                # Python would flush once more at the exit, and print a traceback.
                os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
            tell(
                [f"Error: {error.filename or 'input or output failed'}: {error.strerror or error}."]
            )
            raise typer.Exit(1 if error.filename is None else 2) from None
        except MemoryError:
            tell(["Error: out of memory. --size, --components and --shard-size all need less."])
            raise typer.Exit(1) from None

    return run


_TRAINING = (demo, train, add, remove, encode, info)
for _command in (*_TRAINING, search, compare, locate, grover, draw, export, decode):
    app.command()(_guarded(_command))
    FLAGS |= {
        name: f"--{name.replace('_', '-')}"
        for name in inspect.signature(_command).parameters
        if name not in _POSITIONAL
    }


def main() -> None:
    """Run the command line."""
    forgive_code_page()
    # The libraries make millions of lasting objects, which each collection would walk again.
    gc.set_threshold(_OBJECTS_A_COLLECTION)
    try:
        app(prog_name="qpm")
    finally:
        gc.freeze()
