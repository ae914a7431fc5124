"""Gives a search on a chip the circuits that suit it, where the stored ones do not."""

from dataclasses import replace

from qpm.common.workers import Workers
from qpm.devices.chip import Chip
from qpm.index import building
from qpm.index.fitting import Fit
from qpm.index.index import Index
from qpm.trainer import TrainingOptions

FITTED_NOW = "A circuit of the default ansatz was fitted to the chip for each item."


def fitted_to(index: Index, chip: Chip) -> Index:
    """Return the same items with a circuit for each. Exact and users' own ones are kept."""
    own, qubits = index.training, index.encoding.qubits
    if not own.builder.trained or (index.lone and own.builder.own) or qubits > len(chip.layout):
        return index.item_by_item
    chosen = index.lone and not index.fitted and _has_own_depth(own)
    if (chosen or index.fitted) and index.lone and _needs_no_routing(index, chip):
        return index
    if (fit := Fit.to(chip, qubits, by_noise=not chosen)) not in index.refits:
        options = replace(building.options_for_lone_items(own), coupling=fit.pairs or None)
        if chosen:
            options = replace(options, fidelity=own.fidelity, max_cnots=own.max_cnots)
        options, shards, _ = fit.train(index.vectors, options, Workers())
        index.refits[fit] = replace(
            index, training=options, shards=shards, shard_size=1, fitted=True
        )
    name = str(chip.backend.name)
    if name.startswith("fake_"):
        coupling = f"`coupling='{name.replace('_', ':', 1)}'`"
    else:
        coupling = "the backend as `coupling`"
    note = f"{FITTED_NOW} To keep them in the file, train with `shard_size=1` and {coupling}."
    if index.refits[fit].search_notes != (note,):
        index.refits[fit] = replace(index.refits[fit], search_notes=(note,))
    return index.refits[fit]


def _has_own_depth(options: TrainingOptions) -> bool:
    """Whether lone items were given a depth, or a way to train, of the user's own."""
    usual = options.fidelity == building.ITEM_FIDELITY and options.max_cnots is None
    return not usual or not options.builder.query_builder.any_layout or bool(options.rotate)


def _needs_no_routing(index: Index, chip: Chip) -> bool:
    """A query's circuit may use any pair of the coupling, unless it shares the items' layout."""
    qubits = index.encoding.qubits
    shared = index.shards[0].loader.encoder.pairs if index.shared_layout else None
    pairs = index.training.pairs(qubits) if shared is None else shared
    return pairs is not None and chip.placed(pairs, qubits) is not None
