"""Trains a circuit for each item so that all suit a chip: on its couplers, in one layout."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from math import ceil, floor, log10
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from qpm.common.aliases import Pairs
from qpm.common.files import PathLike
from qpm.common.text import counted
from qpm.common.workers import Workers
from qpm.encoders import qubits_for
from qpm.index.shards import Shard
from qpm.index.training import train_shards
from qpm.trainer import TrainingOptions
from qpm.trainer.sets import SetPlan, sample_rows

if TYPE_CHECKING:
    from qpm.devices.chip import Chip

# Where no layout is shared, a circuit may have this share of a gate's error as its infidelity.
_INFIDELITY_PER_ERROR = 0.5
# A batch cannot be relied on past this, since it trains in single precision.
_FINEST_SHARED = 1 - 1e-4


@dataclass(frozen=True)
class Fit:
    """What training needs to know of a chip.

    Attributes:
        pairs: The coupled pairs among the wires of one item.
        gate_error: That of a two-qubit gate with its rotations, if it is to choose the depth.
    """

    pairs: Pairs
    gate_error: float | None

    @classmethod
    def to(cls, chip: "Chip", qubits: int, *, by_noise: bool) -> Self:
        """Return the fit for items of so many qubits. Rounding steadies it between calibrations."""
        error = float(f"{chip.block_error(qubits):.2g}") if by_noise else 0.0
        return cls(chip.pairs(qubits), error or None)

    @classmethod
    def asked(cls, training: Mapping[str, Any], shard_size: int | None, qubits: int) -> Self | None:
        """Return the fit that the keywords of a training ask for, if any."""
        if shard_size != 1 or training.get("coupling") is None:
            return None
        from qpm.devices.fakes import chip_of

        if (chip := chip_of(training["coupling"])) is None:
            return None
        by_noise = training.get("fidelity") is None and training.get("max_cnots") is None
        return cls.to(chip, qubits, by_noise=by_noise)

    def train(
        self,
        vectors: np.ndarray,
        options: TrainingOptions,
        workers: Workers,
        checkpoints: PathLike | None = None,
    ) -> tuple[TrainingOptions, tuple[Shard, ...], list[str]]:
        """Return the options to record, a shard for each vector, and remarks.

        Items of one layout meet like noise, which leaves their order alone.
        """
        from qpm.trainer.depth import Depths

        train = partial(
            train_shards, vectors, shard_size=1, workers=workers, checkpoints=checkpoints
        )
        sample = vectors[sample_rows(len(vectors))]
        ladders = None
        if _may_share(options, vectors):
            lone = replace(options, ansatz=options.builder.query_builder)
            ladders = SetPlan(lone).batched(sample).ladders
        if ladders is None:
            if self.gate_error and options.builder.trained and options.loss == "fidelity":
                options = replace(options, fidelity=1 - _INFIDELITY_PER_ERROR * self.gate_error)
            return options, *train(options=options)
        depths = Depths(ladders, sample.real, options.max_cnots, options.seed)
        if self.gate_error:
            cnots = depths.under_noise(self.gate_error)
            shards, notes = train(options=options, layout=ladders.program(cnots))
            notes.append(
                f"Every item has the same {counted(cnots, 'CNOT')}, the number that suits this "
                "chip's errors. `fidelity` or `max_cnots` sets another."
            )
            return replace(options, fidelity=_rounded_down(_worst(shards))), shards, notes
        for cnots in depths.reaching(options.fidelity):
            shards, notes = train(options=options, layout=ladders.program(cnots))
            if _worst(shards) >= options.fidelity or cnots == options.max_cnots:
                return options, shards, notes
        return options, *train(options=options)


def _may_share(options: TrainingOptions, vectors: np.ndarray) -> bool:
    real = not (np.iscomplexobj(vectors) and vectors.imag.any())
    fine = options.fidelity > _FINEST_SHARED and options.max_cnots is None
    own = options.builder.own or options.custom
    return real and qubits_for(vectors.shape[1]) > 1 and not (fine or options.rotate or own)


def _worst(shards: tuple[Shard, ...]) -> float:
    return min(shard.fidelity for shard in shards)


def _rounded_down(fidelity: float) -> float:
    """Keep one digit of the infidelity."""
    loss = max(1 - fidelity, 1 - _FINEST_SHARED)
    digits = -floor(log10(loss))
    return max(round(1 - ceil(loss * 10**digits) / 10**digits, digits), 1e-3)
