"""Loaders as JSON records and arrays, for `.qpm` files and checkpoints."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from qpm.common.aliases import Arrays
from qpm.encoders import Basis, CurvePoint, Encoder, Loader
from qpm.index.archive import DamagedFile


def loader_record(loader: Loader) -> tuple[dict[str, Any], Arrays]:
    """Return a loader's record and arrays, without its basis."""
    encoder = loader.encoder
    record = {
        "qubits": int(encoder.qubits),
        "phase": float(encoder.phase),
        "fidelity": float(encoder.fidelity),
        "ansatz": encoder.ansatz,
        "prefix": None if encoder.prefix is None else int(encoder.prefix),
        "ancillas": int(encoder.ancillas),
    }
    arrays = {
        "gates": encoder.gates,
        "angles": encoder.angles,
        "curve": np.array(encoder.curve, dtype=float).reshape(-1, 4),
        "order": np.asarray(loader.order, dtype=np.int64),
    }
    return record, arrays


def loader_from(record: Mapping[str, Any], arrays: Arrays, basis: Basis | None) -> Loader:
    """Return the loader that `loader_record` described."""
    order, fidelity = arrays["order"], float(record["fidelity"])
    whole_order = order.dtype.kind == "i" and np.array_equal(np.sort(order), np.arange(len(order)))
    require(whole_order and len(order) > 0, "a shard's item order is no permutation")
    require(isinstance(record["ansatz"], str), "a shard's ansatz has no name")
    require(0 <= fidelity <= 1 + 1e-6, "a shard's fidelity is out of range")
    require(np.isfinite(record["phase"]), "a shard's phase is not finite")
    encoder = Encoder(
        int(record["qubits"]),
        arrays["gates"],
        arrays["angles"],
        float(record["phase"]),
        fidelity=fidelity,
        ansatz=record["ansatz"],
        prefix=None if record["prefix"] is None else int(record["prefix"]),
        ancillas=int(record["ancillas"]),
        curve=tuple(
            CurvePoint(int(step), int(cnots), loss, reached)
            for step, cnots, loss, reached in arrays["curve"].tolist()
        ),
    )
    return Loader(encoder, order, basis)


def basis_arrays(basis: Basis | None) -> Arrays:
    """Return a basis as arrays; none for no basis."""
    return {} if basis is None else {"mirrors": basis.mirrors, "phases": basis.phases}


def basis_from(arrays: Arrays) -> Basis | None:
    """Return the basis that `basis_arrays` described."""
    if not arrays:
        return None
    mirrors, phases = arrays["mirrors"], arrays["phases"]
    require(mirrors.ndim == 2 and phases.shape == mirrors.shape[1:], "its basis is misshapen")
    lengths = np.concatenate([np.linalg.norm(mirrors, axis=1), np.abs(phases)])
    require(np.allclose(lengths, 1), "its basis is not unitary")
    return Basis(mirrors, phases)


def filed_under(folder: str, arrays: Arrays) -> Arrays:
    """Return the arrays, named as members of `folder`."""
    return {f"{folder}/{name}": array for name, array in arrays.items()}


def found_under(folder: str, arrays: Arrays) -> Arrays:
    """Return the members of `folder`, by their own names."""
    start = f"{folder}/"
    return {name.removeprefix(start): a for name, a in arrays.items() if name.startswith(start)}


def require(holds: Any, fault: str) -> None:
    """Raise `DamagedFile(fault)` unless `holds`."""
    if not holds:
        raise DamagedFile(fault)
