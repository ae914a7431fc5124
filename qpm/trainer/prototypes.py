"""An indexed A that is trained to name a query's class, and not to copy pictures."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from qpm.common.aliases import Coupling
from qpm.common.errors import InputError
from qpm.common.text import counted
from qpm.common.validation import positive, whole
from qpm.encoders import Encoder, qubits_for
from qpm.encoders.gates import ROTATIONS
from qpm.encoders.vectors import unit_rows
from qpm.trainer.layers import LayerPattern
from qpm.trainer.module import EncoderModule
from qpm.trainer.optimiser import Lbfgs
from qpm.trainer.options import TrainingOptions
from qpm.trainer.problem import Problem, data_pairs
from qpm.trainer.variational import INDEXED, libraries

# These were chosen on validation parts of 70% of the digits.
_CNOTS_A_SLOT_AND_WIRE = 2
_START_SPREAD = 0.4
_POWER, _FLOOR = 6.0, 0.03
_SIGNED_SHARPNESS = 25.0
_SIGNED_STEPS, _STEPS = 400, 600
_MOST_POWER = 100


class PrototypeCircuit(torch.nn.Module):
    """An indexed A with slots for each class. Calling it gives each class's share of the shots.

    Slot k holds the unit vector `a_k`, and takes the share `|<b|a_k>|^2 / sum_j |<b|a_j>|^2` of the
    kept shots of a search for b, whatever its iterations. A's gates run on the compiled kernels.
    The overlaps with a batch of queries are then one product, which stands for an exact B.

    Args:
        length: The numbers in one input vector.
        classes: How many there are. They are numbered from 0.
        prototypes: The slots for each class. Class c has those from `c * prototypes` on.
        max_cnots: The most CNOTs in A, with those that prepare the index register. By default V
            has two for each slot and data wire.
        coupling: The wires that may share a gate, as in `TrainingOptions`.
        guesses: A rough vector for each class, from which the gates' layout and first angles are
            chosen. Complex ones give the circuit phases.
        seed: Seeds the first angles.

    Attributes:
        select: V as an `EncoderModule`, with Hadamards on the index wires. It holds the `angles`.
    """

    def __init__(
        self,
        length: int,
        classes: int,
        *,
        prototypes: int = 1,
        max_cnots: int | None = None,
        coupling: Coupling | None = None,
        guesses: np.ndarray | None = None,
        seed: int = 0,
    ) -> None:
        super().__init__()
        self.length, self.classes = whole("length", length, 1), whole("classes", classes, 2)
        self.prototypes = whole("prototypes", prototypes, 1)
        self.options = TrainingOptions(max_cnots=max_cnots, coupling=coupling, seed=seed)
        index = qubits_for(self.classes * self.prototypes)
        if (qubits := index + max(1, qubits_for(self.length))) > INDEXED.most_qubits:
            raise InputError(
                f"the prototypes would need {qubits} qubits, and the limit is "
                f"{INDEXED.most_qubits}. Use fewer `prototypes`, or shorter vectors."
            )
        rows = np.ones((classes, length)) if guesses is None else np.asarray(guesses)
        if rows.shape != (classes, length) or not (np.isfinite(rows).all() and rows.any(1).all()):
            raise InputError(f"guesses: expected {classes} rows of {length} numbers, none all 0.")
        pairs, rows = self.options.pairs(qubits), unit_rows(rows * 1.0).repeat(prototypes, axis=0)
        data_pairs(pairs, index, qubits)
        self._problem = Problem(rows, 0.0, np.inf, pairs, rotate=False)
        target = self._problem.target(indexed=True)
        pattern = LayerPattern.fit(target, pairs, goal=0.0, plain=guesses is None)
        blocks = _blocks(pattern, self._problem, target.freedom, self.options.max_cnots)
        rng = np.random.default_rng(self.options.seed)
        self.select = EncoderModule(pattern.opened(blocks, _START_SPREAD, rng).circuit)

    @property
    def angles(self) -> torch.nn.Parameter:
        """Its one parameter: the angles of V, in time order."""
        return self.select.angles

    def slots(self) -> torch.Tensor:
        """Return the unit vector that A loads in each slot, as rows."""
        index = self._problem.index_qubits
        rows = self.select().reshape(2**index, -1)[: len(self._problem.vectors)]
        return rows * 2 ** (index / 2)

    def overlaps(self, vectors: torch.Tensor) -> torch.Tensor:
        """Return `<b|a_k>` for each of the `vectors`, normalised: (..., classes, prototypes)."""
        vectors = torch.as_tensor(vectors)
        if vectors.shape[-1:] != (self.length,):
            raise InputError(
                f"vectors: expected shape (..., {self.length}), got {tuple(vectors.shape)}."
            )
        slots = self.slots()[:, : self.length]
        kind = torch.promote_types(vectors.dtype, slots.dtype)
        lengths = torch.linalg.vector_norm(vectors := vectors.to(kind), dim=-1, keepdim=True)
        products = vectors.conj() @ slots.to(kind).T / torch.where(lengths == 0, 1.0, lengths)
        return products.unflatten(-1, (self.classes, self.prototypes))

    def forward(self, vectors: torch.Tensor) -> torch.Tensor:
        """Return each class's share of the kept shots, (..., classes), for `vectors` (..., length).

        A vector of zeros has no state, and gives every class the same share.
        """
        weights = _squared(self.overlaps(vectors)).sum(-1)
        weights = torch.where(weights.sum(-1, keepdim=True) == 0, 1.0, weights)
        return weights / weights.sum(-1, keepdim=True)

    def loss(
        self,
        vectors: torch.Tensor,
        targets: torch.Tensor,
        *,
        power: float = _POWER,
        floor: float = _FLOOR,
    ) -> torch.Tensor:
        """Return the mean cross-entropy of the histograms of `vectors`, given their classes.

        Args:
            vectors: Shape (N, length).
            targets: Shape (N,). The number of each one's class.
            power: Sharpens the histogram, since a search returns its highest bar.
            floor: Is added to each squared overlap first, as noise would be. A higher one keeps
                more shots, at some cost in accuracy.
        """
        weights = _squared(self.overlaps(vectors)) + positive("floor", floor, 1)
        return _cross_entropy(positive("power", power, _MOST_POWER) * weights.log(), targets)

    def to_encoder(self) -> Encoder:
        """Return A at the present angles, with the gates that prepare its index register."""
        start = self.select.circuit
        angles = start.angles.copy()
        angles[np.isin(start.gates[:, 0], ROTATIONS)] = self.angles.detach().cpu().double().numpy()
        whole_circuit = self._problem.whole_circuit(replace(start, angles=angles), spread=True)
        prefix = len(self._problem.uniform.gates)
        return Encoder.of(whole_circuit, ansatz=INDEXED.name, prefix=prefix)

    def extra_repr(self) -> str:
        return f"length={self.length}, classes={self.classes}, prototypes={self.prototypes}"


def train_prototypes(
    vectors: np.ndarray, targets: np.ndarray, prototypes: int, options: TrainingOptions, seed: int
) -> tuple[float, Encoder]:
    """Train A on unit `vectors` and their classes, from one start. Return its loss too."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # sums round differently for each number of threads
    try:
        with libraries().limit(limits=1, user_api="blas"), torch.enable_grad():
            return _trained(vectors, targets, prototypes, options, seed)
    finally:
        torch.set_num_threads(threads)


def _trained(
    vectors: np.ndarray, targets: np.ndarray, prototypes: int, options: TrainingOptions, seed: int
) -> tuple[float, Encoder]:
    axes = np.array([_axis(vectors[targets == each]) for each in range(targets.max() + 1)])
    size: dict[str, Any] = {"prototypes": prototypes, "max_cnots": options.max_cnots}
    module = PrototypeCircuit(
        vectors.shape[1], len(axes), **size, coupling=options.coupling, guesses=axes, seed=seed
    )
    sides = np.sign(np.vecdot(vectors, axes[targets]))[:, None]
    rows, classes = torch.tensor(vectors * np.where(sides, sides, 1)), torch.tensor(targets)

    def descend(loss: Callable[[], torch.Tensor], steps: int) -> float:
        def closure() -> torch.Tensor:
            module.angles.grad = None
            (value := loss()).backward()
            return value

        return Lbfgs(module.angles, evaluations=steps, goal=0.0).step(closure)

    # With signs ignored from the start, a class can be split between a vector and its opposite.
    descend(
        lambda: _cross_entropy(_SIGNED_SHARPNESS * module.overlaps(rows).real, classes),
        _SIGNED_STEPS,
    )
    return descend(lambda: module.loss(rows, classes), _STEPS), module.to_encoder()


def _axis(rows: np.ndarray) -> np.ndarray:
    """About the rows' strongest direction. Unlike their mean, it survives their signs."""
    axis = rows[0]
    for _ in range(10):
        axis = (rows.conj() @ axis) @ rows
        axis /= np.linalg.norm(axis)
    return axis * (np.sign((rows @ axis.conj()).sum()) or 1)


def _blocks(pattern: LayerPattern, problem: Problem, freedom: int, most: int | None) -> np.ndarray:
    """Return V's two-qubit gates. Within any budget, they read every index wire."""
    index, prefix = problem.index_qubits, problem.uniform.cnots
    usual = _CNOTS_A_SLOT_AND_WIRE * len(problem.vectors) * (problem.qubits - index)
    shortest = max(pattern.shortest, index * (len(pattern.layer) + 1))
    # Twice the angles that any prototypes could need are as many as can help.
    useful = max(pattern.size_for(2 * freedom), 2 * shortest)
    budget = min(max(usual, shortest) if most is None else most - prefix, useful)
    blocks = pattern.blocks(max(budget, shortest))
    spare, excess = np.flatnonzero(blocks[:, 0] >= index), max(0, len(blocks) - budget)
    if excess > len(spare):
        raise InputError(
            f"max_cnots: {counted(len(problem.vectors), 'prototype')} need at least "
            f"{prefix + len(blocks) - len(spare)}, to prepare the index register and to read it."
        )
    # Every other layer loses its far end first: the index acts through the near one.
    layers, places = np.divmod(np.arange(len(spare)), max(1, len(pattern.layer)))
    order = np.argsort(-places * (1 + 2 * (layers % 2)), kind="stable")
    return np.delete(blocks, spare[order[:excess]], axis=0)


def _squared(overlaps: torch.Tensor) -> torch.Tensor:
    return (overlaps * overlaps.conj()).real


def _cross_entropy(logits: torch.Tensor, targets: torch.Tensor) -> torch.Tensor:
    """For `logits` of shape (N, classes, prototypes), where any slot of the class is right."""
    targets, classes = torch.as_tensor(targets), logits.shape[-2]
    numbered = not targets.is_floating_point() and ((targets >= 0) & (targets < classes)).all()
    if targets.shape != logits.shape[:-2] or not numbered:
        raise InputError(f"targets: expected a class from 0 to {classes - 1} for each vector.")
    by_class = logits.logsumexp(-1).reshape(-1, classes)
    return torch.nn.functional.cross_entropy(by_class, targets.reshape(-1).long())
