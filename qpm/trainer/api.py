"""The three ways in: a database's A, a query's B, and any one vector."""

from dataclasses import replace
from typing import Any

import numpy as np

from qpm.encoders import (
    Encoder,
    Gate,
    GateBuilder,
    Loader,
    exact_encoder,
    exact_loader,
    qubits_for,
    uniform_gates,
)
from qpm.encoders.vectors import unit_vector
from qpm.trainer.options import TrainingOptions


def train_loader(
    vectors: np.ndarray, options: TrainingOptions, *, checkpoint: Any = None, parallel: Any = None
) -> Loader:
    """Train the circuit A for unit `vectors`, shape (R, 2^m)."""
    exact = exact_loader(vectors)
    if options.ansatz == "exact":
        return exact
    target = np.zeros((2**exact.index_qubits, vectors.shape[1]), vectors.dtype)
    target[: len(vectors)] = vectors / np.sqrt(len(vectors))
    return Loader(
        _grow(target.ravel(), len(vectors), exact.encoder, options, parallel), exact.order
    )


def train_query(vector: np.ndarray, options: TrainingOptions, *, first_wire: int = 0) -> Encoder:
    """Train the circuit B as A was trained."""
    exact = exact_encoder(vector)
    if options.ansatz == "exact":
        return exact
    options = replace(options, ansatz="free", max_cnots=None)
    return _grow(unit_vector(vector), 1, exact, options, None) if options.loss == "mmd" else exact


def train_encoder(
    vector: Any,
    *,
    fidelity: float = 0.995,
    ansatz: str = "free",
    start: Encoder | None = None,
    **options: Any,
) -> Encoder:
    """Train a circuit whose state is `vector`, normalised."""
    chosen = TrainingOptions(fidelity=fidelity, ansatz=ansatz, **options)
    exact = exact_encoder(vector)
    return exact if ansatz == "exact" else _grow(unit_vector(vector), 1, exact, chosen, None)


def _grow(
    target: np.ndarray, count: int, exact: Encoder, options: TrainingOptions, parallel: Any
) -> Encoder:
    if options.loss == "mmd":
        from qpm.trainer.shots import train_from_shots

        return train_from_shots(
            target, options, pairs=options.pairs(exact.qubits), parallel=parallel
        )
    if np.iscomplexobj(target):
        return exact
    import torch

    from qpm.trainer.module import EncoderModule

    qubits, rng = exact.qubits, np.random.default_rng(options.seed)
    indexed = options.ansatz == "indexed"
    first = qubits_for(count) if indexed else 0
    pairs = [(a, b) for b in range(first, qubits) for a in range(b)]
    limit = min(exact.cnots - 1, exact.cnots if options.max_cnots is None else options.max_cnots)
    if (indexed and count & (count - 1)) or limit < 0:
        return exact
    cnots = min(limit, max(1, exact.cnots // 3))
    while True:
        builder = GateBuilder(qubits)
        if indexed:
            builder.extend(uniform_gates(count))
        prefix = len(builder.build().gates) if indexed else None
        for wire in range(first, qubits):
            builder.add(Gate.RY, wire, angle=rng.normal())
        for choice in rng.integers(len(pairs), size=cnots):
            builder.add(Gate.CZ, *pairs[choice])
            for wire in pairs[choice]:
                if wire >= first:
                    builder.add(Gate.RY, wire, angle=0.3 * rng.normal())
        module = EncoderModule(builder.build())
        optimiser = torch.optim.LBFGS(
            module.parameters(), max_iter=150, history_size=10, line_search_fn="strong_wolfe"
        )

        def closure(module: Any = module) -> Any:
            module.zero_grad()
            loss = 1 - module.fidelity(torch.as_tensor(target))
            loss.backward()
            return loss

        optimiser.step(closure)
        from qpm.simulator import run

        circuit = module.to_encoder()
        overlap = np.vdot(target, run(circuit))
        circuit = replace(circuit, phase=0.0 if overlap.real > 0 else np.pi)
        encoder = Encoder.of(
            circuit, fidelity=float(abs(overlap) ** 2), ansatz=options.ansatz, prefix=prefix
        )
        if encoder.fidelity >= options.fidelity or cnots == options.max_cnots:
            return encoder
        if cnots == limit:
            return exact
        cnots = min(limit, cnots * 2)
