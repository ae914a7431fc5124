"""`encode`: reads items, trains their circuits part by part, and resumes."""

import hashlib
from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from qpm.common import progress as display
from qpm.common.aliases import Coupling, Images, Size
from qpm.common.errors import InputError
from qpm.common.files import PathLike, locked, make_folder
from qpm.common.text import counted
from qpm.common.validation import one_of, positive
from qpm.common.version import VERSION
from qpm.common.workers import Workers
from qpm.encodings import Encoding, EncodingLike
from qpm.images import ImageSet, read_items
from qpm.index.archive import check_replaceable
from qpm.index.checkpoints import checkpoint_folder, discard_checkpoints
from qpm.matching.encode.circuit_set import FORMAT, CircuitSet, Entry, is_rotation
from qpm.trainer import AnsatzLike, TrainingOptions
from qpm.trainer.api import descent_remark
from qpm.trainer.choice import MOST_BATCHED_QUBITS
from qpm.trainer.sets import SetPlan, sample_rows

_SURVEYED_VALUES = 2**18  # amplitudes in memory at once
_MOST_EFFORT = 1000


def encode(
    sources: Images | ImageSet,
    *,
    encoding: EncodingLike = "amplitude",
    size: Size | None = None,
    colour: bool = False,
    skip_bad: bool = False,
    label_column: str | int | None = None,
    fidelity: float | None = None,
    max_cnots: int | None = None,
    coupling: Coupling | None = None,
    ansatz: AnsatzLike = "free",
    effort: float = 1.0,
    seed: int = 0,
    jobs: int = 1,
    scheduler: str | None = None,
    checkpoint: PathLike | None = None,
    output: PathLike | None = None,
    qasm: PathLike | None = None,
    qasm_version: int = 2,
    progress: bool = False,
) -> CircuitSet:
    """Train one circuit for each item, which makes that item's own state.

    `sources` is anything that `Database.train` reads, but pictures keep their size by default.
    With `max_cnots` alone, the circuits share one layout. Otherwise each stops at `fidelity`, 0.99
    by default. Time grows in step with `effort`.

    Args:
        encoding, size, colour, skip_bad, label_column, jobs, scheduler, progress: As in
            `Database.train`.
        fidelity, max_cnots, coupling, ansatz, seed: As in `TrainingOptions`.
        checkpoint: A folder for finished parts, from which the same call resumes.
        output: A file to save the set in. A run that was stopped then resumes too.
        qasm: A folder to write each circuit in, as OpenQASM of `qasm_version` 2 or 3.

    >>> circuits = encode("digits:0:4", max_cnots=20)
    >>> circuits.labels, circuits.angles.shape, bool(circuits.fidelities.min() > 0.9)
    (('0', '1', '2', '3'), (4, 46), True)
    """
    if fidelity is None:
        fidelity = TrainingOptions.fidelity if max_cnots is None else 1.0
    options = TrainingOptions(
        fidelity=fidelity, max_cnots=max_cnots, coupling=coupling, seed=seed, ansatz=ansatz
    )
    effort, workers = positive("effort", effort, _MOST_EFFORT), Workers(jobs, scheduler)
    one_of("qasm_version", qasm_version, (2, 3))
    if output is not None:
        check_replaceable(output, FORMAT, "file of circuits")
        if qasm is not None and Path(qasm).resolve() == Path(output).resolve():
            raise InputError(f"cannot write {qasm}: it is named for two outputs. Change one.")
    folder = checkpoint_folder(output) if checkpoint is None and output else checkpoint
    if options.builder.own:
        folder = None  # no hash can tell whether two templates are the same
    shared = output or checkpoint
    with display.shown(progress), locked(shared) if shared else nullcontext():
        items = read_items(
            sources,
            size=size,
            colour=colour,
            skip_bad=skip_bad,
            label_column=label_column,
            full_size=True,
        )
        fitted = Encoding.fit(items, encoding)
        plan = SetPlan(options.resolved(fitted.qubits), effort)
        key, real = _survey(items, fitted, plan)
        if real and len(items) > 1:
            plan = plan.batched(fitted.encode(items.select(sample_rows(len(items)))))
        notes = (*items.notes, *fitted.notes, *_remarks(items, plan))
        if checkpoint is not None and folder is None:
            notes += ("A training with your own ansatz is not checkpointed.",)
        display.remark(notes)
        if qasm is not None:
            make_folder(qasm)
        entries = _trained(items, fitted, plan, workers, Path(folder) / key if folder else None)
        circuits = CircuitSet(fitted.qubits, entries, fitted.name, fitted.shape, notes)
        if remark := descent_remark([circuits[int(circuits.fidelities.argmin())]], options):
            circuits = replace(circuits, notes=(*notes, remark))
        if output is not None:
            circuits.save(output)
        if qasm is not None:
            circuits.save_qasm(qasm, qasm_version)
        if folder is not None and checkpoint is None:
            discard_checkpoints(folder)
    return circuits


def _survey(items: ImageSet, encoding: Encoding, plan: SetPlan) -> tuple[str, bool]:
    """Refuse a bad item before any training. Return a key of the job, and whether it is real."""
    key, real = hashlib.sha256(repr((VERSION, plan, encoding.qubits)).encode()), True
    step = max(1, _SURVEYED_VALUES >> encoding.qubits)
    for first in range(0, len(items), step):
        try:
            vectors = encoding.encode(items.select(slice(first, first + step)))
        except InputError:
            # Alone, the item is named without its number in this part.
            for row in range(first, min(first + step, len(items))):
                encoding.encode(items.select([row]))
            raise
        key.update(np.ascontiguousarray(vectors).data)
        real = real and not (np.iscomplexobj(vectors) and vectors.imag.any())
    return key.hexdigest()[:24], real


def _remarks(items: ImageSet, plan: SetPlan) -> list[str]:
    notes, shape = [], items.layout.shape
    if len(shape) > 1 and shape[1] & (shape[1] - 1):
        sides = "x".join(str(2 ** round(np.log2(side))) for side in shape[:2])
        notes.append(
            f"Rows of {shape[1]:,} pixels do not line up with the wires. `size={sides}` usually "
            "needs far fewer gates."
        )
    options = plan.options
    asked = options.fidelity == 1 and options.max_cnots is not None and options.builder.any_layout
    if asked and len(items) > 1 and not plan.ladders:
        notes.append(
            "Each circuit has a layout of its own. Only real states of up to "
            f"{MOST_BATCHED_QUBITS} qubits share one."
        )
    return notes


def _trained(
    items: ImageSet, encoding: Encoding, plan: SetPlan, workers: Workers, stem: Path | None
) -> tuple[Entry, ...]:
    """Train the parts that no checkpoint holds. Checkpoints are named `stem-FIRST.shard`."""
    starts = range(0, len(items), plan.part)
    parts: dict[int, list[Entry]] = {}
    layouts: dict[bytes, np.ndarray] = {}

    def keep(first: int, part: CircuitSet) -> None:
        parts[first] = [
            entry._replace(
                gates=layouts.setdefault(entry.gates.tobytes(), entry.gates),
                name=items.names[row],
                label=items.labels[row],
            )
            for row, entry in enumerate(part.entries, first)
        ]

    if stem:
        make_folder(stem.parent)
        for first in starts:
            with suppress(InputError):  # a missing or damaged part is trained again
                keep(first, CircuitSet.load(f"{stem}-{first}.shard"))
    if done := sum(map(len, parts.values())):
        display.remark([f"Resuming: {counted(done, 'item')} already done."])
    tasks = _Tasks(items, encoding, plan, [first for first in starts if first not in parts])
    with display.task("Encoding") as report:
        for position, part in workers.run(tasks):
            keep(tasks.starts[position], part)
            if stem:
                part.save(f"{stem}-{tasks.starts[position]}.shard")
            done += len(part)
            report(done / len(items), f"{done:,} of {counted(len(items), 'item')}")
    return tuple(entry for first in starts for entry in parts[first])


@dataclass(frozen=True)
class _Tasks(Sequence[Callable[[], CircuitSet]]):
    """Tasks that copy their pixels only as they are handed out."""

    items: ImageSet
    encoding: Encoding
    plan: SetPlan
    starts: list[int]

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, position: Any) -> Any:
        first = self.starts[position]
        items = self.items.select(slice(first, first + self.plan.part))
        return partial(_train_part, items, self.encoding, self.plan, first)


def _train_part(items: ImageSet, encoding: Encoding, plan: SetPlan, first: int) -> CircuitSet:
    vectors, entries = encoding.encode(items), []
    for each in plan.train(vectors, range(first, first + len(vectors))):
        angles = each.angles[is_rotation(each.gates)]
        entries.append(Entry(each.gates, angles, each.phase, each.fidelity, each.ansatz, "", None))
    return CircuitSet(encoding.qubits, tuple(entries), encoding.name, encoding.shape)
