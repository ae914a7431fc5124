"""Turns vectors into a training target, and a trained circuit back into a loader."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import pi
from typing import Any, NamedTuple, Protocol

import numpy as np

from qpm.common.aliases import Arrays, Pairs
from qpm.common.errors import InputError
from qpm.common.graphs import depth_first_tree, parents
from qpm.encoders import (
    Basis,
    CurvePoint,
    Encoder,
    Gate,
    GateBuilder,
    GateList,
    Loader,
    exact_encoder,
    exact_loader,
    qubits_for,
    uniform_gates,
)
from qpm.trainer.routing import route
from qpm.trainer.target import ITEM_SLACK, Target

Parallel = Callable[[Callable[..., Any], list[tuple[Any, ...]]], list[Any]]
# Is told of each batch before it is sent: its circuits, and each one's job sizes, CNOTs and wires.
OnShots = Callable[[int, list[int], int, int], None]
Loss = Callable[[Any, Any], Any]  # (state, target) to a scalar, all torch tensors
OptimiserFactory = Callable[..., Any]  # parameters to a torch optimiser

# No training ends nearer than this to a fidelity of 1, so only an exact loader can.
FINEST_GOAL = 1e-12

_TAIL_SHARE = 0.4  # of the infidelity, that leaving out the weakest axes may use up
_ITEM_TAIL = 0.7  # the same, of a single item's limit
_ROUNDING = 1e-24  # the weight of an axis that holds nothing but rounding errors


class Checkpoint(Protocol):
    """Where a training keeps its state."""

    def load(self) -> Arrays | None:
        """Return what was last saved."""

    def save(self, state: Arrays) -> None:
        """Keep the state. This is called after every round."""


class Descent(NamedTuple):
    """The user's own loss and optimiser. None stands for the default one."""

    loss: Loss | None = None
    optimiser: OptimiserFactory | None = None


DEFAULT_DESCENT = Descent()


@dataclass(frozen=True)
class TrainingRun:
    """How to run one training. `title` heads its progress, and `effort` scales its length."""

    title: str
    effort: float = 1.0
    seed: int = 0
    restarts: int = 1
    checkpoint: Checkpoint | None = None
    parallel: Parallel | None = None
    on_shots: OnShots | None = None
    search_backend: Any = None
    descent: Descent = DEFAULT_DESCENT


@dataclass(frozen=True, eq=False)
class Problem:
    """Vectors to load, and the terms on which a circuit may load them.

    With `rotate`, training sees only the vectors' strongest axes, on as few data wires as will
    do. The other data wires stay at |0>.

    Attributes:
        vectors: Shape (R, 2^m), of unit length.
        goal: The infidelity to reach.
        budget: The most CNOTs, or infinity.
        pairs: The coupled wires, or None for all.
        even: Whether each item has a limit of its own, beside the goal for the whole state.
    """

    vectors: np.ndarray
    goal: float
    budget: float
    pairs: Pairs | None
    rotate: bool
    even: bool = False

    @property
    def index_qubits(self) -> int:
        """The width of the index register."""
        return qubits_for(len(self.vectors))

    @property
    def qubits(self) -> int:
        """The width of the whole circuit."""
        return self.index_qubits + qubits_for(self.vectors.shape[1])

    @cached_property
    def uniform(self) -> GateList:
        """The prefix of an indexed circuit, on coupled pairs."""
        builder = GateBuilder(self.qubits)
        builder.extend(uniform_gates(len(self.vectors)))
        return route(builder.build(), self.pairs)

    @cached_property
    def wires(self) -> list[int]:
        """The wire of the loader for each wire in training."""
        index, everything = range(self.index_qubits), list(range(self.qubits))
        data = everything[len(index) :]
        if not self.rotate:
            return everything
        tails = np.cumsum(self._spectrum[0][::-1])[::-1]
        axes = int(np.count_nonzero(tails > max(_TAIL_SHARE * self.goal, _ROUNDING)))
        if self.even:
            parts = np.abs(self.vectors @ self._spectrum[1].conj().T) ** 2
            tails = np.cumsum(parts[:, ::-1], axis=1).max(axis=0) / ITEM_SLACK
            axes = max(axes, int(np.count_nonzero(tails > max(_ITEM_TAIL * self.goal, _ROUNDING))))
        width = max(1, qubits_for(axes))
        if self.pairs is None:
            return everything[: len(index) + width]
        gate = next(iter(parents(self.pairs, index, data)), data[0])
        chosen = sorted(
            [gate, *(wire for _, wire in depth_first_tree(self.pairs, gate, data))][:width]
        )
        fed = len(parents(self.pairs, chosen, index)) == len(index)
        return [*index, *chosen] if fed else everything

    @property
    def training_pairs(self) -> Pairs | None:
        """The coupled pairs among the wires in training."""
        return None if self.pairs is None else pairs_among(self.pairs, self.wires)

    def target(self, *, indexed: bool) -> Target:
        """Return what a circuit on `wires` should make."""
        rows = self.vectors @ self._axes.conj().T if self.rotate else self.vectors
        even = min(max(self.goal, FINEST_GOAL), 1 - FINEST_GOAL) if self.even else 0.0
        return Target.arranged(rows, rotates=self.rotate, spread=indexed, even=even)

    def exact(self) -> Loader:
        """Return the exact loader, on coupled pairs."""
        return self._exact(self.vectors, None)

    def rotated_exact(self) -> Loader:
        """Return the exact loader of the vectors on their own axes, of which there may be few."""
        weights, axes = self._spectrum
        rank = np.count_nonzero(weights > _ROUNDING)
        basis = Basis.from_axes(axes[:rank])
        rows = basis.apply(self.vectors)
        rows[:, rank:] = 0
        return self._exact(rows, basis)

    def whole_circuit(self, trained: GateList, *, spread: bool) -> GateList:
        """Return a trained circuit on the loader's wires, with the true prefix in place of H."""
        builder, skipped = GateBuilder(self.qubits), self.index_qubits if spread else 0
        if spread:
            builder.extend(self.uniform)
        rest = GateList(trained.qubits, trained.gates[skipped:], trained.angles[skipped:])
        builder.extend(rest, self.wires)
        return route(builder.build(), self.pairs)

    def loader(
        self,
        trained: GateList,
        target: Target,
        curve: Sequence[CurvePoint],
        ansatz: str,
        *,
        indexed: bool,
        as_cnots: bool = False,
    ) -> Loader:
        """Return the loader, with the fidelity that its own gates give."""
        from qpm.simulator import run

        basis = self._basis(target.rotation(run(trained))) if self.rotate else None
        circuit = self.whole_circuit(trained, spread=target.spread)
        circuit = _with_cnots(circuit) if as_cnots else circuit
        rows = (self.vectors if basis is None else basis.apply(self.vectors))[target.order]
        overlaps = (rows.conj() * run(circuit).reshape(-1, rows.shape[1])[: len(rows)]).sum(axis=1)
        fidelity = min(1.0, float(np.abs(overlaps).sum() ** 2 / len(rows)))
        extra = circuit.cnots - trained.cnots
        points = [point._replace(cnots=point.cnots + extra) for point in curve]
        steps = points[-1].step if points else 0
        encoder = Encoder.of(
            _turned(circuit, overlaps[0]),
            fidelity=fidelity,
            ansatz=ansatz,
            prefix=len(self.uniform.gates) if indexed else None,
            curve=(*points, CurvePoint(steps, circuit.cnots, 1 - fidelity, fidelity)),
        )
        return Loader(encoder, target.order, basis)

    def _exact(self, rows: np.ndarray, basis: Basis | None) -> Loader:
        # Only `exact_encoder` keeps the global phase of a lone complex vector.
        select = exact_loader(rows).encoder.select if len(rows) > 1 else exact_encoder(rows[0])
        builder = GateBuilder(self.qubits)
        builder.extend(self.uniform)
        builder.extend(route(select, self.pairs))
        encoder = Encoder.of(builder.build(), prefix=len(self.uniform.gates))
        return Loader(encoder, np.arange(len(rows)), basis)

    @cached_property
    def _spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        """The share of the vectors' weight on each principal axis, and the axes."""
        _, values, axes = np.linalg.svd(self.vectors, full_matrices=False)
        return values**2 / len(self.vectors), axes

    @cached_property
    def _axes(self) -> np.ndarray:
        wanted, axes = 2 ** (len(self.wires) - self.index_qubits), self._spectrum[1]
        if wanted <= len(axes):
            return axes[:wanted]
        spare = np.eye(wanted, axes.shape[1])[len(axes) :]
        return np.concatenate([axes, Basis.from_axes(axes).undo(spare)])

    def _basis(self, rotation: np.ndarray) -> Basis:
        """Return the map that takes the rotated axes to the states of the data wires in use."""
        used = [wire - self.index_qubits for wire in self.wires[self.index_qubits :]]
        places = np.arange(self.vectors.shape[1]).reshape((2,) * (self.qubits - self.index_qubits))
        places = np.moveaxis(places, used, range(-len(used), 0)).ravel()
        basis, back = Basis.from_axes((rotation.conj().T @ self._axes)[:, places]), places.argsort()
        return Basis(np.ascontiguousarray(basis.mirrors[:, back]), basis.phases[back])


def pairs_among(pairs: Pairs, wires: Sequence[int]) -> Pairs:
    """Return the pairs within `wires`, with `wires[i]` renamed i."""
    return tuple((wires.index(a), wires.index(b)) for a, b in pairs if a in wires and b in wires)


def data_pairs(pairs: Pairs | None, first: int, qubits: int) -> Pairs | None:
    """Return the pairs within the data register, which must be connected, as B lies on it alone."""
    if pairs is None:
        return None
    data = range(first, qubits)
    if len(parents(pairs, [first], data)) < len(data) - 1:
        raise InputError(
            f"coupling: a query's circuit lies on the data wires, {first} to {qubits - 1}, and "
            "they are not connected among themselves. Use line, add pairs, or renumber the qubits."
        )
    return pairs_among(pairs, data)


def _turned(circuit: GateList, overlap: complex) -> GateList:
    """Return the circuit with the global phase that makes `overlap` positive."""
    if np.iscomplexobj(overlap):
        return replace(circuit, phase=-float(np.angle(overlap)))
    turns = np.flatnonzero(circuit.gates[:, 0] == Gate.RY)
    if overlap.real >= 0:
        return circuit
    if not len(turns):
        return replace(circuit, phase=pi)
    # A full turn negates the state, and unlike a phase it survives in OpenQASM.
    angles = circuit.angles.copy()
    angles[turns[-1]] += 2 * pi
    return replace(circuit, angles=angles)


def _with_cnots(circuit: GateList) -> GateList:
    """Write each CZ as a CNOT, with a quarter turn of its target on either side."""
    builder = GateBuilder(circuit.qubits)
    if not circuit.is_real:
        for kind, target, control, angle in circuit.rows():
            if kind == Gate.CZ:
                builder.add(Gate.RY, target, angle=pi / 2)
                builder.add(Gate.CNOT, target, control)
                builder.add(Gate.RY, target, angle=-pi / 2)
            else:
                builder.add(kind, target, angle=angle)
        return builder.build()
    gates, angles = circuit.gates.copy(), circuit.angles.copy()
    last_turn, owed = [0] * circuit.qubits, [0.0] * circuit.qubits
    for place, (kind, target, _, _) in enumerate(circuit.rows()):
        if kind == Gate.CZ:
            gates[place, 0], owed[target] = Gate.CNOT, -pi / 2
            angles[last_turn[target]] += pi / 2
        else:
            angles[place] += owed[target]
            last_turn[target], owed[target] = place, 0.0
    return GateList(circuit.qubits, gates, angles)
