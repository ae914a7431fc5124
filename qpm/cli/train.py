"""`qpm train`."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qpm.cli.common import (
    DeviceOptions,
    Json,
    Scheduler,
    check_outputs,
    parse_device_options,
    tell,
)
from qpm.cli.info import print_database
from qpm.errors import InputError

if TYPE_CHECKING:
    from qpm.matching.database import Database


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


def train(
    sources: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="SOURCE...",
            help="Pictures, folders, .npy, .npz, .csv, digits:0:64 or patterns:0,3.",
        ),
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE.qpm", help="The file to write.")
    ] = None,
    encoding: Annotated[
        str | None, _option("NAME", "amplitude (default), correlation, centred, frqi or neqr.")
    ] = None,
    size: Annotated[
        str | None, _option("HxW", "Resize pictures; large ones shrink anyway.")
    ] = None,
    colour: Annotated[bool | None, typer.Option("--colour", help="Keep the channels.")] = None,
    components: Annotated[
        int | None, _option("K", "First project on K singular vectors, classically.")
    ] = None,
    skip_bad: Annotated[
        bool | None, typer.Option("--skip-bad", help="Go on past files that cannot be read.")
    ] = None,
    ansatz: Annotated[
        str | None, _option("NAME", "indexed (default), free, layered or exact.")
    ] = None,
    fidelity: Annotated[float | None, _option("F", "Grow until this; 0.99 by default.")] = None,
    max_cnots: Annotated[int | None, _option("N", "Or until N CNOTs, in each shard.")] = None,
    coupling: Annotated[
        str | None, _option("SHAPE", "Keep gates on the pairs of: line, grid, FILE or fake:NAME.")
    ] = None,
    rotate: Annotated[
        bool | None, typer.Option(help="Learn a basis for the items and queries; on by default.")
    ] = None,
    restarts: Annotated[int | None, _option("N", "Keep the best of N trainings.")] = None,
    shard_size: Annotated[
        int | None, _option("N", "Items in one circuit: 64, or all with --ansatz exact.")
    ] = None,
    loss: Annotated[str | None, _option("NAME", "fidelity (default), or mmd from shots.")] = None,
    train_shots: Annotated[
        int | None, _option("N", "mmd: shots a circuit; 400 by default.")
    ] = None,
    train_steps: Annotated[int | None, _option("N", "mmd: optimiser steps.")] = None,
    train_device: Annotated[str | None, _option("NAME", "mmd: the device that measures.")] = None,
    train_noise: Annotated[float | None, _option("P", "mmd: simulated noise a CNOT.")] = None,
    fine_tune: Annotated[
        bool | None, typer.Option("--fine-tune", help="mmd: start from a circuit of the kernels.")
    ] = None,
    device_option: DeviceOptions = None,
    recipe: Annotated[
        Path | None, _option("FILE.toml", "Take sources and options from a file; flags win.")
    ] = None,
    plot: Annotated[Path | None, _option("FILE", "Save the loss and fidelity curves.")] = None,
    jobs: Annotated[int | None, _option("N", "Processes to work in; -1 for one a core.")] = None,
    scheduler: Scheduler = None,
    seed: Annotated[int | None, _option("N", "Seed of every random draw; 0 by default.")] = None,
    json: Json = False,
) -> None:
    """Train the circuit that loads a set of images, and save it.

    If it is stopped, the same command resumes.

    Example: qpm train digits:0:16 -o digits.qpm --fidelity 0.99
    """
    # Every option defaults to None, so that a recipe can supply what the flags leave out.
    settings = {name: value for name, value in locals().items() if value not in (None, [])}
    for name in ("recipe", "json", "device_option"):
        settings.pop(name, None)

    from qpm.matching.database import Database
    from qpm.report import figures

    if recipe is not None:
        from qpm.trainer.recipes import read_recipe

        settings = read_recipe(recipe) | settings
    sources, output, plot = (settings.pop(name, None) for name in ("sources", "output", "plot"))
    if not sources:
        raise InputError("there is nothing to train on. Name a SOURCE, such as digits:0:16.")
    if output is None:
        raise InputError("there is no file to write. Name one with -o FILE.qpm.")
    if device_option:
        settings["train_device_options"] = parse_device_options(device_option)
    check_outputs([output, plot], sources)
    if plot is not None:
        figures.check_picture_path(plot)
    database = train_into(
        output, lambda folder: Database.train(sources, checkpoint=folder, **settings)
    )
    print_database(database, json=json)
    if plot is not None:
        encoders = [shard.loader.encoder for shard in database.shards]
        figures.save_figure(figures.training_figure(encoders), plot)
        tell([f"Wrote {plot}"])


def train_into(output: Path, training: Callable[[Path], "Database"]) -> "Database":
    """Run `training(checkpoint folder)`, save its database, and only then drop the checkpoints."""
    from qpm.index.checkpoints import checkpoint_folder, discard_checkpoints
    from qpm.index.storage import check_replaceable

    check_replaceable(output)
    folder = checkpoint_folder(output)
    try:
        database = training(folder)
    except KeyboardInterrupt:
        tell(["Stopped. The same command resumes." if folder.exists() else "Stopped."])
        raise typer.Exit(130) from None
    database.save(output)
    discard_checkpoints(folder)
    tell([f"Wrote {output}"])
    return database
