"""A run of items with a circuit of its own."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from qpm.encoders import Loader


@dataclass(frozen=True, eq=False)
class Shard:
    """A run of consecutive items, from number `first` on, and the circuit that loads them."""

    first: int
    loader: Loader

    @property
    def items(self) -> np.ndarray:
        """The user's number for the item in each slot."""
        return self.first + self.loader.order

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
