"""Splits a database into shards, and trains a loader for each."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from qpm import progress
from qpm.encoders import Basis, Loader, qubits_for
from qpm.errors import InputError
from qpm.files import PathLike
from qpm.index.checkpoints import Checkpoint
from qpm.index.shards import Shard
from qpm.pace import Pace
from qpm.text import counted
from qpm.trainer import BUILDERS, TrainingOptions, train_loader
from qpm.workers import Workers

DEFAULT_SHARD_SIZE = 64
MAX_AMPLITUDES = 2**27


def check_size(count: int, data_qubits: int, shard_size: int | None, ansatz: str) -> int:
    """Return the qubits of the widest shard, or refuse a database that would not fit."""
    smaller = "--size or --components"
    amplitudes = count << data_qubits
    if amplitudes > MAX_AMPLITUDES:
        raise InputError(
            f"{counted(count, 'item')} of {data_qubits} qubits need {amplitudes / 2**27:,.1f} GiB "
            f"for their vectors alone, and the limit is {MAX_AMPLITUDES / 2**27:.0f} GiB. Shrink "
            f"them with {smaller}."
        )
    qubits = data_qubits + qubits_for(min(count, shard_size or count))
    limit = BUILDERS[ansatz].most_qubits
    if qubits > limit:
        fix = f"Shrink the items with {smaller}"
        if data_qubits <= limit:
            fix += f", or split them with --shard-size {2 ** (limit - data_qubits)} or less"
        raise InputError(
            f"one circuit would need {qubits} qubits and up to {2**qubits:,} CNOTs, and the limit "
            f"is {limit} qubits for the {ansatz} ansatz. {fix}."
        )
    return qubits


def with_lasting_coupling(options: TrainingOptions, qubits: int, widest: int) -> TrainingOptions:
    """Replace a coupling's file or chip by its pairs, and leave room for added items."""
    if options.coupling in (None, "line", "grid"):
        return options
    for width in range(widest, qubits, -1):
        with suppress(InputError):
            return options.resolved(width)
    return options.resolved(qubits)


def train_shards(
    vectors: np.ndarray,
    options: TrainingOptions,
    shard_size: int | None,
    *,
    kept: Sequence[Shard] = (),
    workers: Workers,
    checkpoints: PathLike | None,
) -> tuple[tuple[Shard, ...], list[str]]:
    """Return shards for all `vectors`, and remarks. The `kept` ones come first, untouched."""
    size = shard_size or len(vectors)
    firsts = range(sum(map(len, kept)), len(vectors), size)
    basis = None
    if kept or len(firsts) > 1:
        # One basis for all shards lets one circuit B serve them all.
        basis = kept[0].loader.basis if kept else _common_basis(vectors, options)
        options = replace(options, rotate=False)
    parts = [vectors[first : first + size] for first in firsts]
    if basis is not None:
        parts = [basis.apply(part) for part in parts]
    saves = [
        Checkpoint(checkpoints, part, options)
        if checkpoints and BUILDERS[options.ansatz].trained
        else None
        for part in parts
    ]
    resumed = sum(save.exists for save in saves if save)
    notes = [f"Resumed {resumed} of {counted(len(parts), 'shard')} from {checkpoints}."] * bool(
        resumed
    )
    progress.remark(notes)
    loaders = _train_all(parts, options, saves, workers)
    shards = [
        Shard(first, loader if basis is None else replace(loader, basis=basis))
        for first, loader in zip(firsts, loaders, strict=True)
    ]
    return (*kept, *shards), notes


def _common_basis(vectors: np.ndarray, options: TrainingOptions) -> Basis | None:
    wanted = options.rotate and BUILDERS[options.ansatz].trained and options.loss == "fidelity"
    return Basis.principal(vectors) if wanted else None


def _train_all(
    parts: list[np.ndarray],
    options: TrainingOptions,
    saves: list[Checkpoint | None],
    workers: Workers,
) -> list[Loader]:
    loaders = {n: done for n, save in enumerate(saves) if save and (done := save.finished())}
    waiting = [number for number in range(len(parts)) if number not in loaders]
    # A lone shard gives the workers its restarts in place of itself.
    lone = len(waiting) == 1 and bool(options.restarts or options.loss == "mmd")
    parallel = workers.starmap if lone and not workers.in_process else None
    # A cluster's workers may not share this disk, so only their finished shards are saved.
    local = lone or workers.scheduler is None
    tasks = [
        partial(
            train_loader,
            parts[n],
            options,
            checkpoint=saves[n] if local else None,
            parallel=parallel,
        )
        for n in waiting
    ]
    sizes = [parts[n].size * BUILDERS[options.ansatz].trained for n in waiting]
    pace = Pace(sizes, options.fidelity, workers)
    with progress.task("Training shards", enabled=len(parts) > 1) as report:
        report(len(loaders) / len(parts), f"{len(loaders)} of {len(parts)}")
        for position, loader in (Workers() if lone else workers).run(tasks):
            number = waiting[position]
            loaders[number] = loader
            if save := saves[number]:
                save.finish(loader)
            left = pace.after(position)
            report(len(loaders) / len(parts), f"{len(loaders)} of {len(parts)}{left}")
    return [loaders[number] for number in range(len(parts))]
