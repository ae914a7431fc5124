"""The one place that chooses how a circuit is trained."""

from enum import Enum, auto

from qpm.trainer.coarse import MOST_QUBITS, SMALL_QUBITS
from qpm.trainer.options import TrainingOptions

# Beyond this a batch and its cotangents leave the cache.
MOST_BATCHED_QUBITS = 14


class Trainer(Enum):
    """The ways to train."""

    ANSATZ = auto()  # the ansatz's own: `LoaderBuilder.loader`
    SHOTS = auto()  # from measured shots: shots.py
    COARSE = auto()  # a large vector, by way of a coarse copy: coarse.py
    BATCH = auto()  # many real vectors, eight at a time: batch.py


def choose_trainer(
    options: TrainingOptions, qubits: int, *, lone: bool = False, real_set: bool = False
) -> Trainer:
    """Return the trainer for a loader, for one `lone` vector, or for those of a `real_set`."""
    if options.from_shots:
        return Trainer.SHOTS
    # A user's own loss, optimiser or layout must meet the whole vector.
    if options.custom or not options.builder.any_layout:
        return Trainer.ANSATZ
    if real_set and qubits <= MOST_BATCHED_QUBITS:
        return Trainer.BATCH
    return Trainer.COARSE if lone and SMALL_QUBITS < qubits <= MOST_QUBITS else Trainer.ANSATZ
