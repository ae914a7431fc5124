"""Splits a database's items into shards, and trains a loader for each."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from qpm.common import progress
from qpm.common.files import PathLike
from qpm.common.pace import Pace
from qpm.common.text import counted
from qpm.common.workers import Workers
from qpm.encoders import Basis, Loader
from qpm.index.checkpoints import Checkpoint
from qpm.index.shards import ExactShard, Shard
from qpm.trainer import EXACT, TrainingOptions, train_loader
from qpm.trainer.api import descent_remark
from qpm.trainer.builders import StoredAnsatz
from qpm.trainer.problem import Parallel
from qpm.trainer.sets import SetPlan, sample_rows
from qpm.trainer.target import ITEM_SLACK

if TYPE_CHECKING:
    from qpm.simulator.batched import LaneProgram

_ROUNDING = 1e-12
_BATCH = 256  # lone items in one task, and so in one checkpoint
# A larger database's exact loader is left unbuilt until a search runs it.
_MOST_BUILT_AMPLITUDES = 2**18
_OBSTACLES = {
    1: "Without a basis the circuit passes the size that the ansatz can train",
    2: "Without a basis the fidelity is out of reach within `max_cnots`",
}


def train_shards(
    vectors: np.ndarray,
    options: TrainingOptions,
    shard_size: int | None,
    *,
    kept: Sequence[Shard] = (),
    basis: Basis | None = None,
    workers: Workers,
    checkpoints: PathLike | None = None,
    layout: "LaneProgram | None" = None,
) -> tuple[tuple[Shard, ...], list[str]]:
    """Return shards for all `vectors`, and remarks.

    The `kept` shards stay untouched, and new ones in their `basis` take the items between them.
    Lone items all take the `layout`, if there is one.
    """
    training = _Training(
        vectors,
        _free_runs(kept, len(vectors), shard_size),
        options,
        workers,
        checkpoints,
        lone=shard_size == 1,
        layout=layout,
    )
    if not training.runs:
        return tuple(kept), []
    unlimited = options.builder is EXACT and options.coupling is None and options.max_cnots is None
    if unlimited and vectors.size > _MOST_BUILT_AMPLITUDES:
        shards: list[Shard] = [ExactShard(run.start, vectors[run]) for run in training.runs]
    else:
        shards = training.shards(basis, fresh=not kept)
    return tuple(sorted((*kept, *shards), key=lambda shard: shard.first)), training.notes


def _free_runs(kept: Sequence[Shard], count: int, shard_size: int | None) -> list[slice]:
    """Cut the items that no kept shard holds into runs of at most `shard_size`."""
    starts = [0, *(shard.first + len(shard) for shard in kept)]
    ends, size = [*(shard.first for shard in kept), count], shard_size or count
    gaps = zip(starts, ends, strict=True)
    return [slice(k, min(k + size, end)) for start, end in gaps for k in range(start, end, size)]


@dataclass
class _Training:
    """Trains a shard for each of the `runs` of the vectors. Each is `lone` if it has one item."""

    vectors: np.ndarray
    runs: list[slice]
    options: TrainingOptions
    workers: Workers
    checkpoints: PathLike | None
    lone: bool
    layout: "LaneProgram | None"
    notes: list[str] = field(default_factory=list)

    def shards(self, basis: Basis | None, *, fresh: bool) -> list[Shard]:
        """Return the shards. Those of a `fresh` database may learn a basis."""
        options = self.options
        if self.checkpoints and (options.custom or options.builder.own):
            # No hash can tell whether two functions are the same.
            self.checkpoints = None
            self._remark("A training with your own ansatz, loss or optimiser is not checkpointed.")
        if type(options.builder) is StoredAnsatz:
            self._remark(
                f"No file holds the code of {options.builder.name}, so the default ansatz trains."
            )
        rotates = fresh and options.rotate and options.takes_basis
        shards = self._rotated() if rotates else self._in(basis)
        # A user's loss may weigh the pixels, so it never meets a basis unasked. Nor do lone items,
        # of which one basis cannot make many simpler.
        undecided = options.rotate is None and options.takes_basis and not callable(options.loss)
        if undecided and not self.lone and (fault := _shortfall(shards, options)):
            progress.remark([f"{_OBSTACLES[fault]}, so training starts again with one."])
            if _shortfall(others := self._rotated(), options) < fault:
                shards = others
                self._remark(
                    f"{_OBSTACLES[fault]}, so one was learnt. Each query is rotated into it "
                    "classically, which its multiplications count. `rotate=False` forbids that."
                )
        self._remark(descent_remark([shard.loader.encoder for shard in shards], options))
        if not (self.layout and fresh):  # whoever chose that layout judges it
            self._remark(_unevenness(shards, self.vectors, options))
        return shards

    def _remark(self, note: str | None) -> None:
        if note is not None and note not in self.notes:
            self.notes.append(note)
            progress.remark([note])

    def _rotated(self) -> list[Shard]:
        # One basis for all shards lets one circuit B serve them all.
        if len(self.runs) > 1:
            return self._in(Basis.principal(self.vectors))
        return self._in(None, learn=True)

    def _in(self, basis: Basis | None, *, learn: bool = False) -> list[Shard]:
        """Train the shards in a given basis, or let each `learn` its own."""
        options = replace(self.options, rotate=learn)
        turned = (lambda rows: rows) if basis is None else basis.apply
        plan = None
        if self.layout:
            plan = SetPlan(
                replace(options, ansatz=options.builder.query_builder), layout=self.layout
            )
        elif self.lone and not learn:
            lone_options = replace(options, ansatz=options.builder.query_builder)
            plan = SetPlan(lone_options).batched(
                turned(self.vectors[sample_rows(len(self.vectors))])
            )
            plan = plan if plan.ladders and not options.builder.own else None
        if plan is None:
            parts = [turned(self.vectors[run]) for run in self.runs]
        else:
            rows = [run.start for run in self.runs]
            parts = [
                turned(self.vectors[rows[k : k + _BATCH]]) for k in range(0, len(rows), _BATCH)
            ]
        saving = self.checkpoints if options.builder.trained else None
        lone = self.layout.pairs.tolist() if self.layout else bool(plan)
        saves = [Checkpoint(saving, part, options, lone=lone) if saving else None for part in parts]
        if resumed := sum(save.exists for save in saves if save):
            total = counted(len(parts), "part" if plan else "shard")
            self._remark(f"Resumed {resumed} of {total} from {self.checkpoints}.")
        loaders = _train_all(parts, options, plan, saves, self.workers)
        return [
            Shard(run.start, loader if basis is None else replace(loader, basis=basis))
            for run, loader in zip(self.runs, loaders, strict=True)
        ]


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
        lone = len(shard) == 1 and not options.from_shots
        fidelities = (
            np.array([shard.fidelity]) if lone else np.cos(shard.loading(vectors).angles) ** 2
        )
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
    plan: SetPlan | None,
    saves: list[Checkpoint | None],
    workers: Workers,
) -> list[Loader]:
    """Return a loader for each part, or with a `plan`, one for each row of each part."""
    loaders = {n: done for n, save in enumerate(saves) if save and (done := save.finished())}
    waiting = [number for number in range(len(parts)) if number not in loaders]
    # A last shard gives the workers its restarts in place of itself.
    last = len(waiting) == 1 and bool(options.restarts or options.from_shots)
    parallel = workers.starmap if last and not workers.in_process else None
    # A cluster's workers may not share this disk, so only their finished shards are saved.
    local = last or workers.scheduler is None
    tasks = [
        partial(_train_part, parts[n], options, plan, saves[n] if local else None, parallel)
        for n in waiting
    ]
    sizes = [parts[n].size if options.builder.trained else 0 for n in waiting]
    pace = Pace(sizes, options.fidelity, workers, guess=plan is None)
    with progress.task("Training shards", enabled=len(parts) > 1) as report:
        report(len(loaders) / len(parts), f"{len(loaders)} of {len(parts)}")
        for position, found in (Workers() if last else workers).run(tasks):
            number = waiting[position]
            loaders[number] = found
            if save := saves[number]:
                save.finish(found)
            left = pace.after(position)
            report(len(loaders) / len(parts), f"{len(loaders)} of {len(parts)}{left}")
    return [loader for number in range(len(parts)) for loader in loaders[number]]


def _train_part(
    vectors: np.ndarray,
    options: TrainingOptions,
    plan: SetPlan | None,
    checkpoint: Checkpoint | None,
    parallel: Parallel | None,
) -> list[Loader]:
    if plan is None:
        return [train_loader(vectors, options, checkpoint=checkpoint, parallel=parallel)]
    # With no index register to prepare, any circuit is an indexed one.
    facts = {"ansatz": options.builder.name, "prefix": 0} if options.builder.indexed else {}
    only = np.zeros(1, dtype=np.int64)
    return [Loader(each.with_angles(each.angles, **facts), only) for each in plan.train(vectors)]
