"""The three ways in: a database's A, a query's B, and any one vector."""

import warnings
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qpm.common.aliases import Coupling, Pairs
from qpm.common.defaults import DEFAULT_DEVICE
from qpm.common.errors import InputError
from qpm.common.progress import shown
from qpm.common.validation import unmasked
from qpm.encoders import Encoder, Loader, qubits_for
from qpm.encoders.vectors import unit_vector
from qpm.trainer.builders import AnsatzLike, stored_builder
from qpm.trainer.choice import Trainer, choose_trainer
from qpm.trainer.coarse import train_coarse
from qpm.trainer.options import TrainingOptions
from qpm.trainer.problem import (
    Checkpoint,
    Loss,
    OnShots,
    OptimiserFactory,
    Parallel,
    Problem,
    TrainingRun,
    data_pairs,
)
from qpm.trainer.target import Target

# B is far cheaper than A, and its error touches every overlap, so it is held this much tighter.
_QUERY_ERROR_SHARE = 0.1
_QUERY_FLOOR = 1e-4
_QUERY_EFFORT = 0.05
_ENCODER_EFFORT = 1.5


def train_loader(
    vectors: np.ndarray,
    options: TrainingOptions,
    *,
    checkpoint: Checkpoint | None = None,
    parallel: Parallel | None = None,
) -> Loader:
    """Train the circuit A for unit `vectors`, shape (R, 2^m).

    Within the budget, no item's own infidelity passes twice the asked one.

    Args:
        checkpoint: Keeps the state after each round. A resumed training ends as an unbroken one.
        parallel: `parallel(function, argument_tuples)` returns the results, for the restarts.

    >>> loader = train_loader(np.eye(4)[:3], TrainingOptions())
    >>> loader.encoder.indexed, loader.encoder.fidelity > 0.99, sorted(loader.order.tolist())
    (True, True, [0, 1, 2])
    """
    vectors = _checked_rows(vectors)
    index_qubits = qubits_for(len(vectors))
    qubits = index_qubits + qubits_for(vectors.shape[1])
    pairs = options.pairs(qubits)
    data_pairs(pairs, index_qubits, qubits)
    rotate = bool(options.rotate) and options.takes_basis
    run = TrainingRun("Training A", checkpoint=checkpoint, parallel=parallel)
    return _train(vectors, options, pairs, run, rotate=rotate)


def train_query(
    vector: np.ndarray,
    options: TrainingOptions,
    *,
    first_wire: int = 0,
    on_shots: OnShots | None = None,
    search_backend: Any = None,
) -> Encoder:
    """Train the circuit B as A was trained, but to a tenth of its infidelity and with no budget.

    `first_wire` is where the data register starts in A's coupling map. B's own wires count from 0.
    With loss mmd, `on_shots(circuits, job_sizes, cnots_each, wires)` is called before every batch
    of circuits goes to the training device, which keeps the journal of `search_backend`.

    >>> train_query(np.array([0.6, 0, 0, -0.8]), TrainingOptions()).cnots
    1
    """
    target = unit_vector(vector)
    qubits = first_wire + qubits_for(len(target))
    pairs = data_pairs(options.pairs(qubits), first_wire, qubits)
    options = query_options(options)
    run = TrainingRun("Training B", _QUERY_EFFORT, on_shots=on_shots, search_backend=search_backend)
    return _train(target[None], options, pairs, run).encoder


def query_options(options: TrainingOptions) -> TrainingOptions:
    """Return the options for B, given those of A."""
    own = replace(options.without_code(), ansatz=options.builder.query_builder, max_cnots=None)
    if own.from_shots:
        return own
    # Under this floor B's error hardly widens a search's margin, yet it costs ever more gates.
    error = max(
        _QUERY_ERROR_SHARE * (1 - options.fidelity), min(1 - options.fidelity, _QUERY_FLOOR)
    )
    return replace(own, fidelity=1 - error, restarts=None)


def train_encoder(
    vector: ArrayLike,
    *,
    fidelity: float = 0.995,
    max_cnots: int | None = None,
    seed: int = 0,
    ansatz: AnsatzLike = "free",
    coupling: Coupling | None = None,
    restarts: int | None = None,
    loss: str | Loss = "fidelity",
    optimiser: OptimiserFactory | None = None,
    optimizer: OptimiserFactory | None = None,
    fine_tune: bool = False,
    train_shots: int = 400,
    train_device: str = DEFAULT_DEVICE,
    train_noise: float = 0.0,
    train_steps: int | None = None,
    train_device_options: Mapping[str, object] | None = None,
    start: Encoder | None = None,
    progress: bool = False,
) -> Encoder:
    """Train a shallow circuit U with `|<vector|U|0>|^2 >= fidelity`, within `max_cnots`.

    `vector` is real or complex, of any shape. It is flattened, normalised, and padded with zeros
    to a power of two. The circuit's state is that vector itself: their overlap is positive.
    `TrainingOptions` explains `fidelity`, `max_cnots`, `seed`, `ansatz`, `coupling`, `restarts`,
    `loss`, `optimiser` or `optimizer`, `fine_tune`, `train_shots`, `train_device`, `train_noise`,
    `train_steps` and `train_device_options`. With `loss="mmd"`, `start` is an encoder to
    fine-tune. `progress` shows progress bars.

    Above 12 qubits, a coarse copy of the vector is trained.

    >>> ramp = np.arange(32.0)
    >>> encoder = train_encoder(ramp, fidelity=0.999)
    >>> encoder.qubits, encoder.fidelity >= 0.999, encoder.cnots < 8
    (5, True, True)
    """
    names = {option.name for option in fields(TrainingOptions)} | {"optimizer"}
    options = TrainingOptions(**{k: v for k, v in dict(locals()).items() if k in names})
    if start is not None and not options.from_shots:
        raise InputError('start: only a training from shots takes one. Add loss="mmd".')
    with shown(progress):
        encoder = train_vector(unit_vector(vector), options, start)
    if remark := descent_remark([encoder], options):
        warnings.warn(remark, stacklevel=2)
    return encoder


def train_vector(
    target: np.ndarray, options: TrainingOptions, start: Encoder | None = None
) -> Encoder:
    """Train a circuit for one unit vector, by the trainer that suits it."""
    qubits, builder = qubits_for(len(target)), options.builder
    if choose_trainer(options, qubits, lone=True) is Trainer.COARSE:
        return train_coarse(target, options, _train_whole)
    if qubits > builder.most_qubits:
        raise InputError(
            f"vector: it needs {qubits} qubits, and the {builder.name} ansatz takes "
            f"{builder.most_qubits}. Shorten it."
        )
    if start is None:
        return _train_whole(target, options, options.pairs(qubits))
    if not isinstance(start, Encoder) or start.qubits - start.ancillas != qubits:
        raise InputError(f"start: expected an Encoder of {qubits} qubits, got {start!r}")
    from qpm.trainer.shots import train_from_shots

    return train_from_shots(target, options, start=start, pairs=options.pairs(qubits))


def descent_remark(encoders: list[Encoder], options: TrainingOptions) -> str | None:
    """Say so if the user's own ansatz, loss or optimiser did not lead to the fidelity."""
    reached = min(each.fidelity for each in encoders)
    if options.builder.own and reached < options.fidelity:
        return (
            f"{options.builder.name} reached fidelity {reached:.4f}, and not {options.fidelity:g}. "
            "Give it more layers or more `restarts`."
        )
    if not options.custom or options.fidelity == 1:
        return None
    advice = "Try another learning rate, a lower fidelity, or a loss that is least at the target."
    if any(not stored_builder(each.ansatz).trained and each.cnots > 1 for each in encoders):
        return f"Your loss or optimiser did not beat the exact loader, so that is used. {advice}"
    if options.max_cnots is None and reached < options.fidelity:
        return f"Your loss or optimiser did not reach fidelity {options.fidelity:g}. {advice}"
    return None


def _train_whole(target: np.ndarray, options: TrainingOptions, pairs: Pairs | None) -> Encoder:
    return _train(target[None], options, pairs, TrainingRun("Training", _ENCODER_EFFORT)).encoder


def _train(
    vectors: np.ndarray,
    options: TrainingOptions,
    pairs: Pairs | None,
    run: TrainingRun,
    *,
    rotate: bool = False,
) -> Loader:
    builder, run = options.builder, replace(run, seed=options.seed, descent=options.descent)
    budget = np.inf if options.max_cnots is None else options.max_cnots
    problem = Problem(vectors, 1 - options.fidelity, budget, pairs, rotate, even=len(vectors) > 1)
    if choose_trainer(options, qubits_for(vectors.size)) is Trainer.ANSATZ:
        return builder.loader(problem, replace(run, restarts=options.restarts or 1))
    from qpm import simulator
    from qpm.trainer.shots import train_from_shots

    target, start = Target(vectors, np.arange(len(vectors))), None
    if options.fine_tune:
        first = builder.loader(problem, run)
        target, start = Target(vectors[first.order], first.order), first.encoder
        target = target.with_signs_of(simulator.run(start))
    encoder = train_from_shots(
        target.aim(),
        options,
        items=len(vectors),
        start=start,
        pairs=pairs,
        parallel=run.parallel,
        on_shots=run.on_shots,
        search_backend=run.search_backend,
    )
    return Loader(encoder, target.order)


def _checked_rows(vectors: Any) -> np.ndarray:
    rows = np.asarray(unmasked("vectors", vectors))
    length = rows.shape[-1] if rows.ndim == 2 and len(rows) else 0
    if length < 2 or length & (length - 1) or rows.dtype.kind not in "biufc":
        raise InputError(f"vectors: expected numbers of shape (R, 2^m), got shape {rows.shape}")
    has_phases = np.iscomplexobj(rows) and rows.imag.any()
    rows = rows.astype(complex) if has_phases else rows.real.astype(float)
    if not (unit := np.abs(np.linalg.norm(rows, axis=1) - 1) < 1e-6).all():
        raise InputError(f"vectors: row {unit.argmin()} is not of length 1. Normalise each row.")
    return rows
