"""Trains an encoder on a device, from measured shots, as the AAE paper does."""

from dataclasses import dataclass, replace
from math import ceil, pi

import numpy as np

from qpm.common import progress
from qpm.common.aliases import Pairs
from qpm.common.errors import InputError
from qpm.common.graphs import line
from qpm.devices import Backend, open_backend
from qpm.encoders import CurvePoint, Encoder, Gate, GateBuilder, GateList, qubits_for
from qpm.simulator import run
from qpm.trainer.mmd import MmdLoss
from qpm.trainer.options import TrainingOptions
from qpm.trainer.problem import OnShots, Parallel
from qpm.trainer.shots_layouts import Start, fits, layered_start, tree_start, tuning_start

MOST_QUBITS = 12

_TREE_RESTARTS, _LAYERED_RESTARTS = 3, 8
_JITTER = 0.03
_LAST_RATE = 0.03
# A layered start's CNOTs for each amplitude, in the first starts and then in all later ones.
_LAYERED_SIZES = (0.5, 1.0, 1.5)
# The measured fidelity is an upper bound, so a start must beat the goal by a margin.
_MARGIN = 0.8
_CURVE_POINTS = 50
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class _Attempt:
    """One finished start: its measured fidelity, and (step, loss, angles) along the way."""

    start: Start
    angles: np.ndarray
    measured: float
    history: list[tuple[int, float, np.ndarray]]


def train_from_shots(
    target: np.ndarray,
    options: TrainingOptions,
    *,
    items: int = 1,
    start: Encoder | None = None,
    pairs: Pairs | None = None,
    parallel: Parallel | None = None,
    on_shots: OnShots | None = None,
    search_backend: Backend | None = None,
) -> Encoder:
    """Return an encoder of the unit vector `target`, trained on `options.train_device`.

    Every step, the choice among restarts and the stop rest on measurements. Only afterwards is
    the circuit simulated, for the fidelity that the encoder and its curve report.

    Args:
        target: Shape (2^n,). With both signs and no `start`, the encoder gets one ancilla.
        options: The device, its shots and noise, the steps, the restarts and the goal.
        items: How many slots of a database `target` holds, for the indexed ansatz.
        start: A trained encoder to fine-tune. Its gates stay, and only their angles change.
        pairs: The wires that a two-qubit gate may join.
        parallel: `parallel(function, argument_tuples)` returns the results, for the restarts.
        on_shots: Is told of every batch of circuits, in the process that sends it.
        search_backend: Whose journal to keep, and whose limits if it is the same device.

    >>> options = TrainingOptions(loss="mmd", ansatz="free")
    >>> encoder = train_from_shots(np.array([0.6, -0.8]), options)
    >>> encoder.ancillas, encoder.fidelity > 0.99
    (1, True)
    """
    target = target if np.iscomplexobj(target) and target.imag.any() else target.real
    if start is not None and start.ancillas:
        raise InputError("an encoder with an ancilla cannot be fine-tuned. Train it afresh.")
    aim = _without_signs(target) if start is None else target
    backend = _open(options, qubits_for(len(aim)))
    if search_backend:
        backend = backend.serving(search_backend)
    if start is None:
        pairs = _with_ancilla(pairs, aim, target)
        starts = _fresh_starts(aim, options, items, pairs, bool(backend.error_rate))
    else:
        starts = [tuning_start(start)] * (options.restarts or 1)
    # Post-selection keeps half of the state and may keep all of its error.
    goal = 1 - _MARGIN * (1 - options.fidelity) * len(target) / len(aim)
    jobs = [(each, aim, backend, options, number, on_shots) for number, each in enumerate(starts)]
    attempts = [_descend(*jobs[0])]
    while len(attempts) < len(jobs) and all(each.measured < goal for each in attempts):
        rest = jobs[len(attempts) :]
        attempts += parallel(_descend, rest) if parallel else [_descend(*rest[0])]
    # The first to reach the goal wins, so that running them side by side changes nothing.
    return _finished(max(attempts, key=lambda each: min(each.measured, goal)), target)


def _without_signs(target: np.ndarray) -> np.ndarray:
    """Return what the circuit learns: negative entries move to an ancilla's |1>, as positive."""
    if np.iscomplexobj(target):
        raise InputError(
            "two measurement bases cannot fix a complex vector, so loss mmd needs real data. "
            "Add `fine_tune`, which starts from a circuit trained on the kernels."
        )
    if target.min() > -_ROUNDING or target.max() < _ROUNDING:
        return np.abs(target)
    return np.column_stack([target.clip(min=0), (-target).clip(min=0)]).ravel()


def _with_ancilla(pairs: Pairs | None, aim: np.ndarray, target: np.ndarray) -> Pairs | None:
    ancilla = qubits_for(len(target))
    if pairs is None or len(aim) == len(target) or any(ancilla in pair for pair in pairs):
        return pairs
    if tuple(sorted(map(tuple, map(sorted, pairs)))) == line(ancilla):
        return line(ancilla + 1)
    raise InputError(
        "data with both signs needs an ancilla under loss mmd, and the coupling has no wire for "
        "it. Use `coupling='line'`, or add `fine_tune`, which needs no ancilla."
    )


def _fresh_starts(
    aim: np.ndarray, options: TrainingOptions, items: int, pairs: Pairs | None, noisy: bool
) -> list[Start]:
    qubits, builder = qubits_for(len(aim)), options.builder
    if not builder.fixed_layers:
        tree = tree_start(aim, items, indexed=builder.indexed)
        if fits(tree.encoder, pairs, options.max_cnots):
            # Noise keeps every start below the goal, so all of them would run, to little gain.
            numbers = range(options.restarts or (1 if noisy else _TREE_RESTARTS))
            # A tree that falls short is held back by shot noise, so later starts take longer.
            return [replace(tree, steps=tree.steps << min(number, 2)) for number in numbers]
    restarts = options.restarts or _LAYERED_RESTARTS
    # With few restarts, the shallow starts are the ones to go without.
    sizes = _LAYERED_SIZES[-restarts:] + _LAYERED_SIZES[-1:] * (restarts - len(_LAYERED_SIZES))
    most = 2 * len(aim) if options.max_cnots is None else options.max_cnots
    return [layered_start(qubits, min(ceil(size * len(aim)), most), pairs) for size in sizes]


def _open(options: TrainingOptions, qubits: int) -> Backend:
    if qubits > MOST_QUBITS:
        raise InputError(
            f"training from shots takes at most {MOST_QUBITS} wires, and this needs {qubits}. "
            "Use a smaller `size`, `components` or `shard_size`, or leave out `loss='mmd'`."
        )
    backend = open_backend(
        options.train_device, options=options.train_device_options, noise=options.train_noise
    )
    backend.require(qubits)
    return backend


def _descend(
    start: Start,
    aim: np.ndarray,
    backend: Backend,
    options: TrainingOptions,
    number: int,
    on_shots: OnShots | None,
) -> _Attempt:
    """Run Adam from one start, at a rate that falls along a cosine."""
    import torch

    jitter, draws = np.random.default_rng([options.seed, number]).spawn(2)
    free = np.flatnonzero(start.rates)
    mmd = MmdLoss(start.encoder, free, aim, backend.reseeded(draws), options.train_shots, on_shots)
    steps = (options.train_steps or start.steps) if free.size else 0
    first = start.encoder.angles.copy()
    if start.fresh:
        first[free] += _JITTER * jitter.normal(size=free.size)
    # Adam's steps ignore the gradient's scale, so angles in these units each get their own rate.
    moves = torch.zeros(free.size, dtype=torch.float64)
    adam = torch.optim.Adam([moves], lr=1.0, betas=(0.9, 0.99), eps=1e-12)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(adam, max(steps, 1), _LAST_RATE)
    angles, history = first, []
    with progress.task(f"Training from shots, start {number + 1}") as report:
        for step in range(steps):
            loss, gradient = mmd.gradient(angles, both=step >= int(start.warm_up * steps))
            if step % ceil(steps / _CURVE_POINTS) == 0:
                history.append((step, loss, angles))
            moves.grad = torch.from_numpy(gradient)
            adam.step()
            schedule.step()
            angles = first.copy()
            angles[free] += start.rates[free] * moves.numpy()
            report((step + 1) / steps, f"MMD {loss:.2g}")
    measured = mmd.fidelity(angles)
    if not start.fresh and (before := mmd.fidelity(first)) > measured:
        angles, measured = first, before
    history.append((steps, mmd.loss(angles), angles))
    return _Attempt(start, angles, measured, history)


def _finished(attempt: _Attempt, target: np.ndarray) -> Encoder:
    """Add the ancilla's last gates, and simulate the circuit for its report."""
    layout = attempt.start.encoder
    ancillas = layout.qubits - qubits_for(len(target))

    def circuit(angles: np.ndarray) -> GateList:
        builder = GateBuilder(layout.qubits)
        builder.extend(replace(layout, angles=angles))
        # After H, the difference of the two halves is where the ancilla reads 1; X moves it to 0.
        for kind in (Gate.H, Gate.X) if ancillas else ():
            builder.add(kind, layout.qubits - 1)
        return builder.build()

    def overlap(angles: np.ndarray) -> complex:
        kept = run(circuit(angles))[:: 2**ancillas]
        return np.vdot(target, kept) / max(np.linalg.norm(kept), _ROUNDING)

    earlier = layout.curve[-1].step if layout.curve else 0
    curve = tuple(
        CurvePoint(earlier + step, layout.cnots, loss, min(1.0, float(abs(overlap(angles))) ** 2))
        for step, loss, angles in attempt.history
    )
    gates = circuit(attempt.angles)
    return Encoder.of(
        replace(gates, phase=gates.phase + pi * float(overlap(attempt.angles).real < 0)),
        fidelity=curve[-1].fidelity,
        ansatz=layout.ansatz,
        prefix=layout.prefix,
        ancillas=ancillas,
        curve=layout.curve + curve,
    )
