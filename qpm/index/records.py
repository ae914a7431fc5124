"""Loaders as JSON records and arrays, for `.qpm` files and checkpoints."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise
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
        curve=_curve(arrays["curve"]),
    )
    return Loader(encoder, order, basis)


def pack(loaders: Sequence[Loader]) -> Arrays:
    """Return many loaders, without their bases, in a few arrays. Equal layouts are held once."""
    encoders = [loader.encoder for loader in loaders]
    known: dict[tuple[object, ...], int] = {}
    keys = [(e.layout, e.qubits, e.prefix, e.ancillas, e.ansatz) for e in encoders]
    uses = np.array([known.setdefault(key, len(known)) for key in keys])
    kinds = [encoders[first] for first in np.unique(uses, return_index=True)[1]]
    sizes = [
        (len(e.gates), e.qubits, -1 if e.prefix is None else e.prefix, e.ancillas) for e in kinds
    ]
    return {
        "gates": np.concatenate([each.gates for each in kinds]),
        "layouts": np.array(sizes, dtype=np.int64),
        "ansatzes": np.array([each.ansatz for each in kinds]),
        "sizes": np.column_stack(
            [uses, [(len(each.order), len(each.encoder.curve)) for each in loaders]]
        ),
        "scores": np.array([(each.phase, each.fidelity) for each in encoders], dtype=float),
        "angles": np.concatenate([each.angles for each in encoders]),
        "order": np.concatenate([each.order for each in loaders]).astype(np.int64),
        "curve": np.array(
            [point for each in encoders for point in each.curve], dtype=float
        ).reshape(-1, 4),
    }


def unpack(arrays: Arrays, bases: Sequence[Basis | None]) -> list[Loader]:
    """Return the loaders that `pack` described, each with its basis."""
    layouts, (uses, counts, points) = arrays["layouts"], arrays["sizes"].T
    every_gate = _split(arrays["gates"], layouts[:, 0])
    kinds = [
        Encoder(
            qubits,
            gates,
            np.zeros(size),
            ansatz=ansatz,
            prefix=None if prefix < 0 else prefix,
            ancillas=ancillas,
        )
        for (size, qubits, prefix, ancillas), gates, ansatz in zip(
            layouts.tolist(), every_gate, arrays["ansatzes"].tolist(), strict=True
        )
    ]
    scores, angles, order = arrays["scores"], arrays["angles"], arrays["order"]
    require(uses.min() >= 0 and counts.min() > 0, "a shard's size is out of range")
    require(angles.dtype == float and np.isfinite(angles).all(), "an angle is no finite number")
    require(
        np.isfinite(scores).all() and 0 <= scores[:, 1].min() <= scores[:, 1].max() <= 1 + 1e-6,
        "a shard's fidelity or phase is out of range",
    )
    starts = (counts.cumsum() - counts).repeat(counts)
    inside = order.dtype.kind == "i" and np.all((order >= 0) & (order < counts.repeat(counts)))
    require(
        inside and len(np.unique(starts + order)) == len(order),
        "a shard's item order is no permutation",
    )
    parts = _split(angles, layouts[uses, 0]), _split(order, counts), _split(arrays["curve"], points)
    return [
        Loader(
            kinds[use].with_angles(turns, phase=phase, fidelity=fidelity, curve=_curve(curve)),
            slots,
            basis,
        )
        for use, (phase, fidelity), basis, turns, slots, curve in zip(
            uses.tolist(), scores.tolist(), bases, *parts, strict=True
        )
    ]


def _split(values: np.ndarray, counts: np.ndarray) -> list[np.ndarray]:
    require(counts.min() >= 0 and counts.sum() == len(values), "its arrays differ in length")
    return [values[start:end] for start, end in pairwise([0, *counts.cumsum().tolist()])]


def _curve(points: np.ndarray) -> tuple[CurvePoint, ...]:
    return tuple(
        CurvePoint(int(a), int(b), loss, reached) for a, b, loss, reached in points.tolist()
    )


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


def by_folder(arrays: Arrays) -> dict[str, Arrays]:
    """Return the members of each folder, by their own names. A folder that is missing is empty."""
    folders: dict[str, Arrays] = defaultdict(dict)
    for path, array in arrays.items():
        folder, _, name = path.rpartition("/")
        folders[folder][name] = array
    return folders


def require(holds: Any, fault: str) -> None:
    """Raise `DamagedFile(fault)` unless `holds`."""
    if not holds:
        raise DamagedFile(fault)
