"""One database circuit and one query circuit, laid out on the wires of a search."""

from dataclasses import dataclass
from functools import cached_property
from math import sqrt

import numpy as np
from pennylane.operation import Operator

from qpm.circuits import Block, inverse
from qpm.encoders import Encoder, Loader
from qpm.index.shards import Loading, slot_states
from qpm.search.margin import Margin


@dataclass(frozen=True, eq=False)
class ShardCircuits:
    """The circuits A and B. The wires are: index, data, A's ancillas, B's ancillas.

    Attributes:
        loader: A, for one shard.
        query: B, in that loader's basis.
        items: Shape (R,). The user's number for the item in each slot.
        margin: How far each slot's overlap, as these circuits show it, can be from the truth.
    """

    loader: Loader
    query: Encoder
    items: np.ndarray
    margin: Margin

    @classmethod
    def of(
        cls, loader: Loader, loading: Loading, query: Encoder, target: np.ndarray, items: np.ndarray
    ) -> "ShardCircuits":
        """Return A, whose `loading` is known, with the circuit B that was made for `target`."""
        of_query = Loading.of(Loader(query, np.zeros(1, dtype=int)), target[None])
        return cls(loader, query, items, Margin.of(loading, of_query))

    @property
    def qubits(self) -> int:
        """The number of wires that A and B cover together."""
        return self.loader.encoder.qubits + self.query.ancillas

    @property
    def index_wires(self) -> tuple[int, ...]:
        """The wires that hold a slot number; none for a single item."""
        return tuple(range(self.loader.index_qubits))

    @property
    def match_wires(self) -> tuple[int, ...]:
        """The wires that all read 0 in a match, once B is undone."""
        return tuple(range(self.loader.index_qubits, self.qubits))

    @property
    def loader_wires(self) -> tuple[int, ...]:
        """The wires of A."""
        return tuple(range(self.loader.encoder.qubits))

    @property
    def query_wires(self) -> tuple[int, ...]:
        """The wires of B."""
        data = self.match_wires[: self.loader.data_qubits]
        return data + tuple(range(self.loader.encoder.qubits, self.qubits))

    @property
    def spread_cnots(self) -> int:
        """The CNOTs of `spread`."""
        return self.loader.encoder.uniform.cnots

    @property
    def signal_cnots(self) -> int:
        """The CNOTs of `signal`."""
        return self.loader.encoder.select.cnots + self.query.cnots

    def spread(self) -> Operator:
        """Return the gates that spread the index register evenly over the slots."""
        return self.loader.encoder.uniform(self.loader_wires)

    def signal(self) -> Block:
        """Return `W = (1 x B^-1) V`, which holds `diag(c_k)` where the match wires read 0."""
        select = self.loader.encoder.select(self.loader_wires)
        return Block([select, inverse(self.query(self.query_wires))], name="W")

    @property
    def shown(self) -> np.ndarray:
        """Each slot's overlap as these circuits show it. Only the `analytic` device may read it."""
        return np.abs(self.amplitudes) * sqrt(len(self.items))

    @cached_property
    def addresses(self) -> np.ndarray:
        """What the index wires read for each slot, in rising order."""
        return np.arange(len(self.items))

    @cached_property
    def amplitudes(self) -> np.ndarray:
        """The amplitude of a match in each slot, padding too, from the states of A and B.

        It is `c_k / sqrt(R)` for perfect circuits. Only the `analytic` device may read it, to
        stand in for the gates: a search itself learns from shots.
        """
        from qpm.simulator import run

        query = run(self.query).reshape(2**self.loader.data_qubits, -1)[:, 0]
        return slot_states(self.loader) @ query.conj()
