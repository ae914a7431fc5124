"""The three ways in: a database's A, a query's B, and any one vector."""

from dataclasses import replace
from typing import Any

import numpy as np

from qpm.encoders import Encoder, Loader, qubits_for
from qpm.encoders.vectors import unit_vector
from qpm.errors import InputError
from qpm.trainer.options import Pairs, TrainingOptions
from qpm.trainer.problem import Problem, data_pairs
from qpm.trainer.training import Checkpoint, Parallel, train

# B is far cheaper than A, and its error touches every overlap, so it is held this much tighter.
_QUERY_ERROR_SHARE = 0.1
_QUERY_EFFORT = 0.05
_ENCODER_EFFORT = 1.5
_MOST_TRAINED_QUBITS, _MOST_EXACT_QUBITS = 20, 24


def train_loader(
    vectors: np.ndarray,
    options: TrainingOptions,
    *,
    checkpoint: Checkpoint | None = None,
    parallel: Parallel | None = None,
) -> Loader:
    """Train the circuit A for unit `vectors`, shape (R, 2^m).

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
    rotate = options.rotate and options.loss == "fidelity" and options.ansatz != "exact"
    problem = Problem(vectors, options.ansatz, 1 - options.fidelity, pairs, rotate)
    return _train(problem, options, title="Training A", checkpoint=checkpoint, parallel=parallel)


def train_query(vector: np.ndarray, options: TrainingOptions, *, first_wire: int = 0) -> Encoder:
    """Train the circuit B as A was trained, but to a tenth of its infidelity and with no budget.

    `first_wire` is where the data register starts in A's coupling map. B's own wires count from 0.

    >>> train_query(np.array([0.6, 0, 0, -0.8]), TrainingOptions()).cnots
    1
    """
    target = unit_vector(vector)
    qubits = first_wire + qubits_for(len(target))
    pairs = data_pairs(options.pairs(qubits), first_wire, qubits)
    ansatz = "free" if options.ansatz == "indexed" else options.ansatz
    options = replace(options, ansatz=ansatz, max_cnots=None)
    if options.loss == "fidelity":
        fidelity = 1 - _QUERY_ERROR_SHARE * (1 - options.fidelity)
        options = replace(options, fidelity=fidelity, restarts=None)
    return _train_one(target, options, pairs, title="Training B", effort=_QUERY_EFFORT)


def train_encoder(
    vector: Any,
    *,
    fidelity: float = 0.995,
    max_cnots: int | None = None,
    seed: int = 0,
    ansatz: str = "free",
    coupling: Any = None,
    restarts: int | None = None,
    loss: str = "fidelity",
    fine_tune: bool = False,
    train_shots: int = 400,
    train_device: str = "qpm.qubit",
    train_noise: float = 0.0,
    train_steps: int | None = None,
    train_device_options: dict[str, Any] | None = None,
    start: Encoder | None = None,
) -> Encoder:
    """Train a shallow circuit U with `|<vector|U|0>|^2 >= fidelity`, within `max_cnots`.

    `vector` is real or complex, of any shape. It is flattened, normalised, and padded with zeros
    to a power of two. The circuit's state is that vector itself: their overlap is positive.
    `TrainingOptions` explains the keywords. With `loss="mmd"`, `start` is an encoder to fine-tune.

    >>> ramp = np.arange(32.0)
    >>> encoder = train_encoder(ramp, fidelity=0.999)
    >>> encoder.qubits, encoder.fidelity >= 0.999, encoder.cnots < 8
    (5, True, True)
    """
    options = TrainingOptions(
        ansatz=ansatz,
        fidelity=fidelity,
        max_cnots=max_cnots,
        coupling=coupling,
        restarts=restarts,
        loss=loss,
        fine_tune=fine_tune,
        train_shots=train_shots,
        train_device=train_device,
        train_noise=train_noise,
        train_steps=train_steps,
        train_device_options=train_device_options,
        seed=seed,
    )
    target = unit_vector(vector)
    qubits = qubits_for(len(target))
    if qubits > (limit := _MOST_EXACT_QUBITS if ansatz == "exact" else _MOST_TRAINED_QUBITS):
        raise InputError(
            f"vector: it needs {qubits} qubits, and the {ansatz} ansatz takes {limit}. Shorten it."
        )
    if start is None:
        return _train_one(
            target, options, options.pairs(qubits), title="Training", effort=_ENCODER_EFFORT
        )
    if loss != "mmd":
        raise InputError('start: only a training from shots takes one. Add loss="mmd".')
    if not isinstance(start, Encoder) or start.qubits - start.ancillas != qubits:
        raise InputError(f"start: expected an Encoder of {qubits} qubits, got {start!r}")
    from qpm.trainer.shots import train_from_shots

    return train_from_shots(target, options, start=start, pairs=options.pairs(qubits))


def _train_one(
    target: np.ndarray, options: TrainingOptions, pairs: Pairs | None, **how: Any
) -> Encoder:
    problem = Problem(target[None], options.ansatz, 1 - options.fidelity, pairs, rotate=False)
    return _train(problem, options, **how).encoder


def _train(
    problem: Problem, options: TrainingOptions, *, parallel: Parallel | None = None, **how: Any
) -> Loader:
    if options.loss == "fidelity":
        return train(problem, options, parallel=parallel, **how)
    from qpm.simulator import run
    from qpm.trainer.shots import train_from_shots
    from qpm.trainer.target import Target

    count = len(problem.vectors)
    target, start = Target(problem.vectors, np.arange(count)), None
    if options.fine_tune:
        first = train(problem, replace(options, restarts=None), **how)
        target, start = Target(problem.vectors[first.order], first.order), first.encoder
        target = target.with_signs_of(run(start))
    encoder = train_from_shots(
        target.aim(), options, items=count, start=start, pairs=problem.pairs, parallel=parallel
    )
    return Loader(encoder, target.order)


def _checked_rows(vectors: Any) -> np.ndarray:
    rows = np.asarray(vectors)
    length = rows.shape[-1] if rows.ndim == 2 and len(rows) else 0
    if length < 2 or length & (length - 1) or rows.dtype.kind not in "biufc":
        raise InputError(f"vectors: expected numbers of shape (R, 2^m), got shape {rows.shape}")
    has_phases = np.iscomplexobj(rows) and rows.imag.any()
    rows = rows.astype(complex) if has_phases else rows.real.astype(float)
    if not (unit := np.abs(np.linalg.norm(rows, axis=1) - 1) < 1e-6).all():
        raise InputError(f"vectors: row {unit.argmin()} is not of length 1. Normalise each row.")
    return rows
