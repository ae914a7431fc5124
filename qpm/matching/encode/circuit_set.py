"""Circuits as a data set, and its file."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, overload

import numpy as np
from numpy.typing import ArrayLike

from qpm.common.errors import InputError
from qpm.common.files import PathLike, write_series
from qpm.common.validation import one_of
from qpm.encoders import Encoder, GateList
from qpm.encoders.gates import ROTATIONS
from qpm.index.archive import Archive, DamagedFile, ForeignFile, write_archive

if TYPE_CHECKING:
    from torch.utils.data import TensorDataset

FORMAT, FORMAT_VERSION = "qpm-circuits", 1


class Entry(NamedTuple):
    """One item, compactly: items of one layout share `gates`, and `angles` has only rotations."""

    gates: np.ndarray
    angles: np.ndarray
    phase: float
    fidelity: float
    ansatz: str
    name: str
    label: str | None


@dataclass(frozen=True, eq=False, repr=False)
class CircuitSet(Sequence[Encoder]):
    """A sequence of one `Encoder` for each item, with the items' names and labels.

    Attributes:
        qubits: The width of every circuit.
        entries: Each item's gates, angles, name and label.
        encoding: The name of the encoding that made the states.
        shape: The shape of an item's pixels.
        notes: What reading and encoding the items involved.
    """

    qubits: int
    entries: tuple[Entry, ...]
    encoding: str
    shape: tuple[int, ...]
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.entries)

    @overload
    def __getitem__(self, index: int) -> Encoder: ...
    @overload
    def __getitem__(self, index: slice) -> "CircuitSet": ...
    def __getitem__(self, index: int | slice) -> "Encoder | CircuitSet":
        if isinstance(index, slice):
            return replace(self, entries=self.entries[index])
        entry = self.entries[index]
        angles = np.zeros(len(entry.gates))
        angles[is_rotation(entry.gates)] = entry.angles
        return Encoder(self.qubits, entry.gates, angles, entry.phase, entry.fidelity, entry.ansatz)

    def __repr__(self) -> str:
        return f"CircuitSet({len(self)} circuits of {self.qubits} qubits)"

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Each item's name."""
        return tuple(entry.name for entry in self.entries)

    @cached_property
    def labels(self) -> tuple[str | None, ...]:
        """Each item's label, or None."""
        return tuple(entry.label for entry in self.entries)

    @cached_property
    def classes(self) -> tuple[str, ...]:
        """The distinct labels, sorted; whole numbers come first, by value."""
        labels = {label for label in self.labels if label is not None}
        return tuple(sorted(labels, key=lambda x: (len(x) if x.isdecimal() else np.inf, x)))

    @property
    def fidelities(self) -> np.ndarray:
        """Each circuit's squared overlap with its item's whole state."""
        return np.array([entry.fidelity for entry in self.entries])

    @property
    def cnots(self) -> np.ndarray:
        """Each circuit's number of two-qubit gates."""
        return np.array([np.count_nonzero(entry.gates[:, 2] >= 0) for entry in self.entries])

    @cached_property
    def shared_layout(self) -> bool:
        """Whether the circuits differ only in their angles."""
        return len({entry.gates.tobytes() for entry in self.entries}) == 1

    @cached_property
    def angles(self) -> np.ndarray:
        """Shape (items, rotations). Needs a shared layout."""
        self._require_shared()
        return np.array([entry.angles for entry in self.entries])

    def apply(self, angles: ArrayLike, wires: Iterable[Hashable] | None = None) -> None:
        """In a QNode, apply the shared layout to `wires`, at a row of `angles` or over many."""
        import pennylane as qml

        self._require_shared()
        shape, count = tuple(qml.math.shape(angles)), len(self.entries[0].angles)
        if len(shape) not in (1, 2) or shape[-1] != count:
            raise InputError(f"angles: expected shape ({count},) or (batch, {count}), got {shape}.")
        columns = iter(qml.math.T(angles))
        with qml.QueuingManager.stop_recording():
            gates = self[0](wires).decomposition()
        for gate in gates[: len(self.entries[0].gates)]:  # less any global phase
            type(gate)(*(next(columns) for _ in gate.data), wires=gate.wires)

    def dataset(self) -> "TensorDataset":
        """Return a torch `Dataset` of (angles, place of the label in `classes`, or -1 for none)."""
        import torch
        from torch.utils.data import TensorDataset

        places = {label: place for place, label in enumerate(self.classes)}
        targets = [-1 if label is None else places[label] for label in self.labels]
        return TensorDataset(torch.tensor(self.angles), torch.tensor(targets))

    def summary(self) -> dict[str, Any]:
        """Return the JSON of `qpm encode`."""
        return {
            "items": len(self),
            "qubits": self.qubits,
            "encoding": self.encoding,
            "shape": list(self.shape),
            "shared_layout": self.shared_layout,
            "names": list(self.names),
            "labels": list(self.labels),
            "fidelities": self.fidelities.tolist(),
            "cnots": self.cnots.tolist(),
            "notes": list(self.notes),
        }

    def save_qasm(self, folder: PathLike, qasm_version: int = 2) -> None:
        """Write `0.qasm`, `1.qasm` and so on in `folder`, as OpenQASM of `qasm_version` 2 or 3.

        If the folder holds a longer set, the rest of that one is deleted.
        """
        one_of("qasm_version", qasm_version, (2, 3))
        write_series(folder, [encoder.to_qasm(version=qasm_version) for encoder in self])

    def save(self, path: PathLike) -> None:
        """Write it to `path` atomically. It holds no pickle, and `numpy.load` opens it too."""
        if not self.entries:
            raise InputError(f"cannot write {path}: the set holds no circuit.")
        known: dict[bytes, int] = {}
        uses = [known.setdefault(entry.gates.tobytes(), len(known)) for entry in self.entries]
        layouts = [np.frombuffer(gates, np.int32).reshape(-1, 3) for gates in known]
        header = {
            "format": FORMAT,
            "version": FORMAT_VERSION,
            **{key: getattr(self, key) for key in ("qubits", "encoding", "shape", "notes")},
            "names": self.names,
            "labels": self.labels,
            "ansatzes": [entry.ansatz for entry in self.entries],
        }
        arrays = {
            "version": np.array(FORMAT_VERSION),
            "gates": np.concatenate(layouts),
            "gate_counts": np.array([len(gates) for gates in layouts]),
            "layouts": np.array(uses),
            "angles": np.concatenate([entry.angles for entry in self.entries]),
            "phases": np.array([entry.phase for entry in self.entries], dtype=float),
            "fidelities": self.fidelities,
        }
        write_archive(path, header, arrays)

    @classmethod
    def load(cls, path: PathLike) -> "CircuitSet":
        """Read the file at `path`, which `qpm encode` or `save` wrote."""
        if not Path(path).exists():
            raise InputError(f"{path}: no such file. `qpm encode` makes a file of circuits.")
        try:
            archive = Archive(path)
            header = archive.header
            if not isinstance(header, dict) or header.get("format") != FORMAT:
                raise ForeignFile
            if (version := header["version"]) <= FORMAT_VERSION:
                shape, notes = tuple(map(int, header["shape"])), tuple(map(str, header["notes"]))
                entries = _entries(header, archive.arrays())
                return cls(header["qubits"], entries, str(header["encoding"]), shape, notes)
        except ForeignFile:
            raise InputError(f"{path} is no file of circuits. `qpm encode` makes one.") from None
        except (DamagedFile, LookupError, TypeError, ValueError) as error:
            raise InputError(f"cannot read {path}: {error}. Copy or encode it again.") from error
        raise InputError(f"{path} is of format version {version}, which is newer. Upgrade qpm.")

    def _require_shared(self) -> None:
        if not self.shared_layout:
            raise InputError(
                "the circuits have layouts of their own, so their angles make no array. Encode "
                "with `max_cnots` and without `fidelity`, or use each circuit by itself."
            )


def is_rotation(gates: np.ndarray) -> np.ndarray:
    """Mark the rows of a gate array that take an angle."""
    return np.isin(gates[:, 0], ROTATIONS)


def _entries(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> tuple[Entry, ...]:
    def split(values: np.ndarray, counts: np.ndarray) -> list[np.ndarray]:
        if counts.min() < 0 or counts.sum() != len(values):
            raise DamagedFile("its arrays differ in length")
        return np.split(values, counts.cumsum()[:-1])

    qubits, uses = header["qubits"], arrays["layouts"]
    angles, phases, fidelities = (arrays[name] for name in ("angles", "phases", "fidelities"))
    if type(qubits) is not int or not 1 <= qubits <= 32 or uses.min() < 0:
        raise DamagedFile("its width or a layout's number is out of range")
    if any(
        x.ndim != 1 or x.dtype.kind != "f" or not np.isfinite(x).all()
        for x in (angles, phases, fidelities)
    ):
        raise DamagedFile("an angle or a fidelity is no finite number")
    stored = split(arrays["gates"], arrays["gate_counts"])
    layouts = [GateList(qubits, gates, np.zeros(len(gates))).gates for gates in stored]
    counts = np.array([is_rotation(gates).sum() for gates in layouts])
    columns = (
        [layouts[use] for use in uses],
        split(angles, counts[uses]),
        phases.tolist(),
        fidelities.tolist(),
        map(str, header["ansatzes"]),
        map(str, header["names"]),
        [None if label is None else str(label) for label in header["labels"]],
    )
    return tuple(Entry(*values) for values in zip(*columns, strict=True))
