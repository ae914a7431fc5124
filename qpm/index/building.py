"""The sizes and options with which a database is built."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from qpm.common.errors import InputError
from qpm.common.text import counted
from qpm.encoders import qubits_for
from qpm.trainer import LoaderBuilder, TrainingOptions

DEFAULT_SHARD_SIZE = 64
MAX_AMPLITUDES = 2**27
# The items within the margin of the best must be checked classically, and this keeps them few.
INDEXED_FIDELITY = 0.997
# A lone item's circuit is so short that this costs it only a few more gates.
ITEM_FIDELITY = 0.9997


def check_size(count: int, data_qubits: int, shard_size: int | None, ansatz: LoaderBuilder) -> int:
    """Return the qubits of the widest shard, or refuse a database that would not fit."""
    smaller = "`size` or `components`"
    amplitudes = count << data_qubits
    if amplitudes > MAX_AMPLITUDES:
        raise InputError(
            f"{counted(count, 'item')} of {data_qubits} qubits need {amplitudes / 2**27:,.1f} GiB "
            f"for their vectors alone, and the limit is {MAX_AMPLITUDES / 2**27:.0f} GiB. Shrink "
            f"them with {smaller}."
        )
    qubits = data_qubits + qubits_for(min(count, shard_size or count))
    limit = ansatz.most_qubits
    if qubits > limit:
        fix = f"Shrink the items with {smaller}"
        if data_qubits <= limit:
            fix += f", or split them with `shard_size={2 ** (limit - data_qubits)}` or less"
        raise InputError(
            f"one circuit would need {qubits} qubits and up to {2**qubits:,} CNOTs, and the limit "
            f"is {limit} qubits for the {ansatz.name} ansatz. {fix}."
        )
    return qubits


def with_lasting_coupling(options: TrainingOptions, qubits: int, widest: int) -> TrainingOptions:
    """Replace a coupling's file or chip by its pairs, and leave room for added items."""
    if options.coupling in (None, "line", "grid"):
        return options
    for width in range(widest, qubits, -1):
        with suppress(InputError):
            return options.resolved(width)
    return options.resolved(qubits)


def options_for(training: Mapping[str, Any], shard_size: int | None = None) -> TrainingOptions:
    """Return a database's options. A `fidelity` that is missing or None gets its default."""
    given = {
        key: value for key, value in training.items() if key != "fidelity" or value is not None
    }
    options = TrainingOptions(**given)
    if "fidelity" in given or not options.builder.trained or options.loss != "fidelity":
        return options
    if shard_size == 1 and not options.builder.own:
        return replace(options, fidelity=ITEM_FIDELITY)
    if options.builder.indexed and options.max_cnots is None:
        return replace(options, fidelity=INDEXED_FIDELITY)
    return options


def options_for_lone_items(options: TrainingOptions) -> TrainingOptions:
    """Return the options for a circuit for each item of a database that was trained otherwise."""
    usual = TrainingOptions(rotate=False, seed=options.seed, coupling=options.coupling)
    if not options.builder.trained:
        return replace(usual, ansatz=options.ansatz)
    return replace(usual, fidelity=max(options.fidelity, ITEM_FIDELITY))
