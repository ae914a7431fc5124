"""Splits a database into shards, and trains a loader for each."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from qpm.common import progress
from qpm.common.errors import InputError
from qpm.common.files import PathLike
from qpm.common.pace import Pace
from qpm.common.text import counted
from qpm.common.workers import Workers
from qpm.encoders import Basis, Loader, qubits_for
from qpm.index.checkpoints import Checkpoint
from qpm.index.shards import Loading, Shard
from qpm.trainer import LoaderBuilder, TrainingOptions, train_loader
from qpm.trainer.api import descent_remark
from qpm.trainer.builders import StoredAnsatz
from qpm.trainer.target import ITEM_SLACK

DEFAULT_SHARD_SIZE = 64
MAX_AMPLITUDES = 2**27
# The items within the margin of the best must be checked classically, and this keeps them few.
INDEXED_FIDELITY = 0.997
# A lone item's circuit is so short that this costs it only a few more gates.
ITEM_FIDELITY = 0.9997

_ROUNDING = 1e-12
_OBSTACLES = {
    1: "Without a basis the circuit passes the size that the ansatz can train",
    2: "Without a basis the fidelity is out of reach within `max_cnots`",
}


def check_size(count: int, data_qubits: int, shard_size: int | None, ansatz: LoaderBuilder) -> int:
    """Return the qubits of the widest shard, or refuse a database that would not fit."""
    smaller = "`size` or `components`"
    amplitudes = count << data_qubits
    if amplitudes > MAX_AMPLITUDES:
        raise InputError(
            f"{counted(count, 'item')} of {data_qubits} qubits need {amplitudes / 2**27:,.1f} GiB "
            f"for their vectors alone, and the limit is {MAX_AMPLITUDES / 2**27:.0f} GiB. Shrink "
            f"them with {smaller}."
        )
    qubits = data_qubits + qubits_for(min(count, shard_size or count))
    limit = ansatz.most_qubits
    if qubits > limit:
        fix = f"Shrink the items with {smaller}"
        if data_qubits <= limit:
            fix += f", or split them with `shard_size={2 ** (limit - data_qubits)}` or less"
        raise InputError(
            f"one circuit would need {qubits} qubits and up to {2**qubits:,} CNOTs, and the limit "
            f"is {limit} qubits for the {ansatz.name} ansatz. {fix}."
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


def options_for(training: Mapping[str, Any]) -> TrainingOptions:
    """Return a database's options. A `fidelity` that is missing or None gets its default."""
    given = {
        key: value for key, value in training.items() if key != "fidelity" or value is not None
    }
    options = TrainingOptions(**given)
    builder, free = options.builder, options.max_cnots is None
    if "fidelity" in given or not (builder.indexed and builder.trained and free):
        return options
    return replace(options, fidelity=INDEXED_FIDELITY) if options.loss == "fidelity" else options


def options_for_lone_items(options: TrainingOptions) -> TrainingOptions:
    """Return the options for a circuit for each item of a database that was trained otherwise."""
    usual = TrainingOptions(rotate=False, seed=options.seed, coupling=options.coupling)
    if not options.builder.trained:
        return replace(usual, ansatz=options.ansatz)
    return replace(usual, fidelity=max(options.fidelity, ITEM_FIDELITY))


def train_shards(
    vectors: np.ndarray,
    options: TrainingOptions,
    shard_size: int | None,
    *,
    kept: Sequence[Shard] = (),
    workers: Workers,
    checkpoints: PathLike | None = None,
) -> tuple[tuple[Shard, ...], list[str]]:
    """Return shards for all `vectors`, and remarks. The `kept` ones come first, untouched."""
    notes: list[str] = []

    def remark(note: str | None) -> None:
        if note is not None and note not in notes:
            notes.append(note)
            progress.remark([note])

    if checkpoints and (options.custom or options.builder.own):
        # No hash can tell whether two functions are the same.
        checkpoints = None
        remark("A training with your own ansatz, loss or optimiser is not checkpointed.")
    if type(options.builder) is StoredAnsatz:
        remark(f"No file holds the code of {options.builder.name}, so the default ansatz trains.")
    size = shard_size or len(vectors)
    firsts = range(sum(map(len, kept)), len(vectors), size)

    def train(basis: Basis | None, *, learn: bool = False) -> list[Shard]:
        """Train the new shards in a given basis, or let each `learn` its own."""
        own = replace(options, rotate=learn)
        parts = [vectors[first : first + size] for first in firsts]
        parts = parts if basis is None else [basis.apply(part) for part in parts]
        saving = checkpoints if options.builder.trained else None
        saves = [Checkpoint(saving, part, own) if saving else None for part in parts]
        if resumed := sum(save.exists for save in saves if save):
            remark(f"Resumed {resumed} of {counted(len(parts), 'shard')} from {checkpoints}.")
        return [
            Shard(first, loader if basis is None else replace(loader, basis=basis))
            for first, loader in zip(firsts, _train_all(parts, own, saves, workers), strict=True)
        ]

    def rotated() -> list[Shard]:
        # One basis for all shards lets one circuit B serve them all.
        return train(Basis.principal(vectors)) if len(firsts) > 1 else train(None, learn=True)

    if kept:
        shards = train(kept[0].loader.basis)
    else:
        shards = rotated() if options.rotate and options.takes_basis else train(None)
    # A user's loss may weigh the pixels, so it never meets a basis unasked.
    undecided = options.rotate is None and options.takes_basis and not callable(options.loss)
    if undecided and (fault := _shortfall(shards, options)):
        progress.remark([f"{_OBSTACLES[fault]}, so training starts again with one."])
        if _shortfall(others := rotated(), options) < fault:
            shards = others
            remark(
                f"{_OBSTACLES[fault]}, so one was learnt. Each query is rotated into it "
                "classically, which its multiplications count. `rotate=False` forbids that."
            )
    remark(descent_remark([shard.loader.encoder for shard in shards], options))
    remark(_unevenness(shards, vectors, options))
    return (*kept, *shards), notes


def _shortfall(shards: Sequence[Shard], options: TrainingOptions) -> int:
    """Return the key in `_OBSTACLES` of what held the training back, or 0."""
    encoders = [shard.loader.encoder for shard in shards]
    if any(encoder.fidelity < options.fidelity - _ROUNDING for encoder in encoders):
        return 2
    return int(options.fidelity < 1 and any(map(options.builder.outgrown, encoders)))


def _unevenness(
    shards: Sequence[Shard], vectors: np.ndarray, options: TrainingOptions
) -> str | None:
    """Return a remark if an item's infidelity passes its limit."""
    if not options.builder.trained:
        return None
    worst, item = 1.0, 0
    for shard in shards:
        loading = Loading.of(shard.loader, vectors[shard.first :][: len(shard)])
        fidelities = np.cos(loading.angles) ** 2
        worst, item = min((worst, item), (fidelities.min(), shard.items[fidelities.argmin()]))
    limit = 1 - ITEM_SLACK * (1 - options.fidelity)
    if worst >= limit - _ROUNDING:
        return None
    fix = ""
    if options.from_shots:
        fix = " Loss mmd does not even out the items; more `train_shots` may help."
    elif options.max_cnots is not None:
        fix = " Raise `max_cnots`."
    return (
        f"The worst item, number {item}, is loaded with fidelity {worst:.4f}, where {limit:.6g} "
        f"was the aim. That widens a search's margin.{fix}"
    )


def _train_all(
    parts: list[np.ndarray],
    options: TrainingOptions,
    saves: list[Checkpoint | None],
    workers: Workers,
) -> list[Loader]:
    loaders = {n: done for n, save in enumerate(saves) if save and (done := save.finished())}
    waiting = [number for number in range(len(parts)) if number not in loaders]
    # A lone shard gives the workers its restarts in place of itself.
    lone = len(waiting) == 1 and bool(options.restarts or options.from_shots)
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
    sizes = [parts[n].size if options.builder.trained else 0 for n in waiting]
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
