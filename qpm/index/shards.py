"""A run of items with a circuit of its own."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from qpm.encoders import Basis, Loader, qubits_for
from qpm.encoders.exact import exact_cnots
from qpm.trainer import EXACT, TrainingOptions, stored_builder, train_loader


@dataclass(frozen=True, eq=False)
class Shard:
    """A run of consecutive items, from number `first` on, and the circuit that loads them."""

    first: int
    loader: Loader

    @property
    def items(self) -> np.ndarray:
        """The user's number for the item in each slot."""
        return self.first + self.loader.order

    @property
    def qubits(self) -> int:
        """The wires of its circuit."""
        return self.loader.encoder.qubits

    @property
    def registers(self) -> dict[str, int]:
        """The width of each register of its circuit, in the order of the wires."""
        index, ancillas = qubits_for(len(self)), self._ancillas
        return {"index": index, "data": self.qubits - index - ancillas, "ancilla": ancillas}

    @property
    def _ancillas(self) -> int:
        return self.loader.encoder.ancillas

    @property
    def cnots(self) -> int:
        """The two-qubit gates of its circuit."""
        return self.loader.encoder.cnots

    @property
    def fidelity(self) -> float:
        """The fidelity of its circuit."""
        return float(self.loader.encoder.fidelity)

    @property
    def indexed(self) -> bool:
        """Whether its circuit loads item k where the index register holds k."""
        return self.loader.encoder.indexed

    @property
    def basis(self) -> Basis | None:
        """The map that its items went through."""
        return self.loader.basis

    def loading(self, vectors: np.ndarray) -> "Loading":
        """Return how well its circuit loads its own among all the items' `vectors`."""
        return Loading.of(self.loader, vectors[self.first : self.first + len(self)])

    def starting_at(self, first: int) -> "Shard":
        """Return the same circuit, for items that are now numbered from `first`."""
        moved = copy(self)
        vars(moved)["first"] = first
        return moved

    def summary(self) -> dict[str, float]:
        """Return its size and quality as plain values."""
        size = {"first": self.first, "items": len(self), "qubits": self.qubits}
        return size | {"cnots": self.cnots, "fidelity": self.fidelity}

    def __len__(self) -> int:
        return len(self.loader.order)


class ExactShard(Shard):
    """A shard of a large database with the exact loader, which is built only when it is run."""

    fidelity, indexed, basis, _ancillas = 1.0, True, None, 0
    _vectors: np.ndarray

    def __init__(self, first: int, vectors: np.ndarray, cnots: int | None = None) -> None:
        vars(self).update(first=first, _vectors=vectors, _cnots=cnots)

    @cached_property
    def loader(self) -> Loader:
        return train_loader(self._vectors, TrainingOptions(ansatz=EXACT))

    @property
    def items(self) -> np.ndarray:
        return self.first + np.arange(len(self))

    @property
    def qubits(self) -> int:
        return qubits_for(len(self)) + qubits_for(self._vectors.shape[1])

    @property
    def cnots(self) -> int:
        if vars(self)["_cnots"] is None:
            vars(self)["_cnots"] = exact_cnots(self._vectors)
        return vars(self)["_cnots"]

    def loading(self, vectors: np.ndarray) -> "Loading":
        return Loading(np.zeros(len(self)), np.ones(len(self)))

    def __len__(self) -> int:
        return len(self._vectors)

    def __repr__(self) -> str:
        return f"ExactShard(first={self.first}, items={len(self)})"


_slot_states: WeakKeyDictionary[Loader, np.ndarray] = WeakKeyDictionary()


def slot_states(loader: Loader) -> np.ndarray:
    """Return the state that A really makes, a row for each slot, where its ancillas read 0."""
    from qpm.simulator import run

    if loader not in _slot_states:
        shape = (2**loader.index_qubits, 2**loader.data_qubits, -1)
        _slot_states[loader] = run(loader.encoder).reshape(shape)[:, :, 0]
    return _slot_states[loader]


@dataclass(frozen=True, eq=False)
class Loading:
    """How well a circuit loads each of its slots.

    Attributes:
        angles: Between the slot's state and its vector. The item's fidelity is its squared cosine.
        weights: The slot's amplitude, over that of an even share. An indexed circuit has 1, or
            about 0.71 if its ancilla must read 0.
    """

    angles: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, loader: Loader, vectors: np.ndarray) -> "Loading":
        """Simulate the loader of these unit vectors, unless it is the exact one."""
        count, encoder = len(vectors), loader.encoder
        if encoder.fidelity == 1 and not stored_builder(encoder.ansatz).trained:
            return cls(np.zeros(count), np.ones(count))
        wanted, states = loader.to_circuit_basis(vectors[loader.order]), slot_states(loader)[:count]
        along = np.sum(wanted.conj() * states, axis=1)
        # The arc cosine of the overlap would lose half the digits of a small angle.
        across = np.linalg.norm(states - along[:, None] * wanted, axis=1)
        angles = np.arctan2(across + 1e-300, np.abs(along))
        return cls(angles, np.hypot(across, np.abs(along)) * count**0.5)
