"""`qpm train`."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from qpm.cli import common
from qpm.cli.common import option, switch, tell
from qpm.cli.info import print_summary
from qpm.common.errors import InputError
from qpm.common.files import locked

if TYPE_CHECKING:
    from qpm.matching.database import Database


def train(
    sources: Annotated[list[str] | None, common.SOURCES] = None,
    output: Annotated[
        Path | None, option("FILE.qpm", "The file to write.", "--output", "-o")
    ] = None,
    encoding: Annotated[
        str | None, option("NAME", "amplitude (default), correlation, centred, frqi or neqr.")
    ] = None,
    size: Annotated[str | None, option("HxW", "Resize pictures; large ones shrink anyway.")] = None,
    colour: Annotated[bool | None, switch("--colour", "Keep the channels.")] = None,
    components: Annotated[
        int | None, option("K", "First project on K singular vectors, classically.")
    ] = None,
    features: Annotated[
        str | None, option("MODEL", "Match a vision model's features: a hub name or a folder.")
    ] = None,
    skip_bad: Annotated[
        bool | None, switch("--skip-bad", "Go on past files that cannot be read.")
    ] = None,
    label_column: common.LabelColumn = None,
    ansatz: Annotated[
        str | None, option("NAME", "indexed (default), free, layered or exact.")
    ] = None,
    fidelity: Annotated[
        float | None, option("F", "Grow until this: 0.997 if indexed with no budget, else 0.99.")
    ] = None,
    max_cnots: Annotated[int | None, option("N", "Or until N CNOTs, in each shard.")] = None,
    coupling: Annotated[
        str | None, option("SHAPE", "Keep gates on the pairs of: line, grid, FILE or fake:NAME.")
    ] = None,
    rotate: Annotated[
        bool | None,
        typer.Option(help="Learn a basis for the items and queries; by default only if needed."),
    ] = None,
    restarts: Annotated[int | None, option("N", "Keep the best of N trainings.")] = None,
    shard_size: Annotated[
        int | None, option("N", "Items in one circuit: 64, or all if exact. 1 suits pairwise.")
    ] = None,
    prototypes: Annotated[
        int | None, option("K", "Learn K items for each label, and store those.")
    ] = None,
    held_out: Annotated[
        float | None, option("SHARE", "prototypes: the items kept to score them; 0.2 by default.")
    ] = None,
    loss: Annotated[str | None, option("NAME", "fidelity (default), or mmd from shots.")] = None,
    train_shots: Annotated[int | None, option("N", "mmd: shots a circuit; 400 by default.")] = None,
    train_steps: Annotated[int | None, option("N", "mmd: optimiser steps.")] = None,
    train_device: Annotated[str | None, option("NAME", "mmd: the device that measures.")] = None,
    train_noise: Annotated[float | None, option("P", "mmd: simulated noise a CNOT.")] = None,
    fine_tune: Annotated[
        bool | None, switch("--fine-tune", "mmd: start from a circuit of the kernels.")
    ] = None,
    device_option: common.DeviceOptions = None,
    recipe: Annotated[
        Path | None, option("FILE.toml", "Take sources and options from a file; flags win.")
    ] = None,
    plot: Annotated[
        Path | None, option("FILE", "Save the training curves, or the prototypes.")
    ] = None,
    jobs: Annotated[int | None, option("N", "Processes to work in; -1 for one a core.")] = None,
    scheduler: common.Scheduler = None,
    seed: Annotated[int | None, option("N", "Seed of every random draw; 0 by default.")] = None,
    json: common.Json = False,
) -> None:
    """Train the circuit that loads a set of images, and save it.

    If it is stopped, the same command resumes.

    Example: qpm train digits:0:16 -o digits.qpm --fidelity 0.99
    """
    flags = common.keywords(locals(), "recipe", "device_option")
    # Every option defaults to None, so that a recipe can supply what the flags leave out.
    settings = {name: value for name, value in flags.items() if value not in (None, [])}

    from qpm.matching.database import Database
    from qpm.report import figures
    from qpm.report.prototypes import prototypes_figure
    from qpm.trainer.recipes import read_recipe

    if recipe is not None:
        settings = read_recipe(recipe) | settings
    sources, output, plot = (settings.pop(name, None) for name in ("sources", "output", "plot"))
    if not sources:
        raise InputError("there is nothing to train on. Name a SOURCE, such as digits:0:16.")
    if output is None:
        raise InputError("there is no file to write. Name one with -o FILE.qpm.")
    if device_option:
        settings["train_device_options"] = common.parse_device_options(device_option)
    common.check_outputs([plot], [*sources, recipe, settings.get("coupling")], trained=output)
    figures.check_picture_path(plot)
    database = train_into(
        output, lambda folder: Database.train(sources, checkpoint=folder, **settings)
    )
    if plot is not None:
        encoders = [shard.loader.encoder for shard in database.shards]
        figure = (
            prototypes_figure(database) if database.learnt else figures.training_figure(encoders)
        )
        figures.save_figure(figure, plot)
        tell([f"Wrote {plot}"])
    print_summary(database.summary(), json=json)


def train_into(output: Path, training: Callable[[Path], "Database"]) -> "Database":
    """Run `training(checkpoint folder)`, save its database, and only then drop the checkpoints.

    The output is locked meanwhile, so a `training` that reads it meets no other writer.
    """
    from qpm.index.checkpoints import checkpoint_folder, discard_checkpoints
    from qpm.index.storage import check_output

    check_output(output)
    folder = checkpoint_folder(output)
    with locked(output):
        try:
            database = training(folder)
        except KeyboardInterrupt:
            tell(["Stopped. The same command resumes." if folder.exists() else "Stopped."])
            raise typer.Exit(130) from None
        database.save(output)
        discard_checkpoints(folder)
    tell([f"Wrote {output}"])
    return database
