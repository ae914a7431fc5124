"""What a database of learnt prototypes records beyond its items, and their own circuits."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from qpm.common.aliases import Arrays
from qpm.common.validation import fraction, whole
from qpm.encoders import Encoder, Gate, GateBuilder, GateList, Loader, exact_encoder
from qpm.index.shards import Shard
from qpm.trainer import TrainingOptions
from qpm.trainer.routing import route


@dataclass(frozen=True, eq=False)
class Learnt:
    """How prototypes did in training. Their loss ignores signs, so every search of them does.

    Attributes:
        prototypes: The items for each label.
        held_out_items: How many labelled items were kept out of the training, to score it.
        held_out_accuracy: The share of those whose largest overlap is with a prototype of their
            own label; None if there were none.
        weak_level: A winner with a smaller overlap is `weak`.
        probes: Under a user's encoding, the vectors of the pictures that stand for the prototypes.
    """

    prototypes: int
    held_out_items: int
    held_out_accuracy: float | None
    weak_level: float
    probes: np.ndarray | None = None

    def summary(self) -> dict[str, Any]:
        """Return it as JSON values, for a database's summary and for its file's header."""
        values = {name: value for name, value in vars(self).items() if name != "probes"}
        return values | {"sign_blind": True}

    def arrays(self) -> Arrays:
        """Return what a file holds of it beside the header."""
        return {} if self.probes is None else {"probes": self.probes}

    @classmethod
    def from_record(cls, record: Mapping[str, Any], arrays: Arrays) -> "Learnt":
        """Rebuild it from `summary` and `arrays`, or raise `InputError`."""
        accuracy = record["held_out_accuracy"]
        return cls(
            whole("prototypes", record["prototypes"], 1),
            whole("held_out_items", record["held_out_items"]),
            None if accuracy is None else fraction("held_out_accuracy", accuracy, zero=True),
            fraction("weak_level", record["weak_level"], zero=True),
            arrays.get("probes"),
        )


def lone_shards(loader: Loader, vectors: np.ndarray, options: TrainingOptions) -> tuple[Shard, ...]:
    """Return a circuit for each prototype: V with its index fixed, or the exact one if shorter.

    Prototypes are rough vectors, for which training would be slow and find nothing better.
    """
    pairs, shards = options.pairs(loader.data_qubits), []
    for slot, vector in enumerate(vectors):
        both = (route(each, pairs) for each in (_of_slot(loader, slot), exact_encoder(vector)))
        gates = min(both, key=lambda each: each.cnots)
        encoder = Encoder.of(gates, ansatz=loader.encoder.ansatz, prefix=0)
        shards.append(Shard(slot, Loader(encoder, np.zeros(1, dtype=np.int64))))
    return tuple(shards)


def _of_slot(loader: Loader, slot: int) -> GateList:
    """V's index wires only pass parities on and control CZs, so they are followed as bits."""
    index, builder = loader.index_qubits, GateBuilder(loader.data_qubits)
    bits = [slot >> (index - 1 - wire) & 1 for wire in range(index)]
    for kind, target, control, angle in loader.encoder.select.rows():
        if target < index:
            bits[target] ^= bits[control]
        elif not 0 <= control < index:
            builder.add(kind, target - index, max(control - index, -1), angle=angle)
        elif bits[control]:
            for gate in (Gate.H, Gate.X, Gate.H):
                builder.add(gate, target - index)
    return builder.build()
