"""A run of items with a circuit of its own."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from qpm.encoders import Loader
from qpm.trainer import stored_builder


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

    def summary(self) -> dict[str, float]:
        """Return its size and quality as plain values."""
        encoder = self.loader.encoder
        return {
            "first": self.first,
            "items": len(self),
            "qubits": encoder.qubits,
            "cnots": encoder.cnots,
            "fidelity": float(encoder.fidelity),
        }

    def __len__(self) -> int:
        return len(self.loader.order)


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
