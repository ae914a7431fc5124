"""The raw data of a search: each job's circuit and counts."""

import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from qpm.common.errors import InputError
from qpm.common.files import PathLike, atomic_write, check_writable
from qpm.encoders import GateList

SEARCH, MIRROR, TRAINING = "search", "mirror", "training"


@dataclass(frozen=True, kw_only=True)
class RawJob:
    """One job, as the device ran it. The fields are keys of a job in the file of raw data.

    Attributes:
        purpose: `search`; `mirror`, which measured the device; or `training`, of the query's B.
        counts: The shots of each bit string. Its first character is the first `measured` wire.
        measured: The wires that were read. In `qasm`, wire `measured[j]` goes into `c[j]`.
        item, move: Under `pairwise`, the item that it tested, and the number of the query's move.
        calls: The calls of A in one shot.
        cnots: The two-qubit gates of one shot, after any routing that qpm did.
        survival: The least chance that a shot met no error, as far as that was known.
        qubits: On a chip, the physical qubit of each measured wire, and then any others in use.
        job_id: The service's name for the submission that held it.
        lowered, transpiled: What make `gates` and `compiled`, which may be long, when asked.
    """

    purpose: str
    counts: Mapping[str, int]
    measured: tuple[int, ...]
    item: int | None = None
    move: int = 0
    calls: int = 0
    cnots: int = 0
    survival: float = 1.0
    qubits: tuple[int, ...] = ()
    job_id: str | None = field(default=None, compare=False)
    lowered: Callable[[], GateList] = field(repr=False, compare=False)
    transpiled: Callable[[], object] | None = field(default=None, repr=False, compare=False)

    @property
    def shots(self) -> int:
        """The shots that came back."""
        return sum(self.counts.values())

    @property
    def gates(self) -> GateList:
        """The circuit as plain gates. Call it to apply it in a QNode."""
        return self.lowered()

    @property
    def qasm(self) -> str:
        """The circuit as OpenQASM 2, in which `q[i]` is wire i."""
        return self.gates.to_qasm(measure=self.measured)

    @property
    def compiled(self) -> Any:
        """On a chip, the Qiskit circuit that was sent; else None."""
        return self.transpiled() if self.transpiled else None

    def to_json(self) -> dict[str, Any]:
        """Return the fields, `shots`, `qasm`, and `compiled` as OpenQASM 2."""
        values = {k: v for k, v in vars(self).items() if k not in ("lowered", "transpiled")}
        values |= {"shots": self.shots, "qasm": self.qasm, "compiled": None}
        if self.transpiled:
            from qiskit import qasm2

            values["compiled"] = qasm2.dumps(self.compiled)
        return values


def wants_raw(raw: bool | PathLike | None) -> bool | None:
    """Return whether this value of `raw` keeps the jobs. Refuse a file that cannot be written."""
    if raw is None or isinstance(raw, bool):
        return raw
    if not (isinstance(raw, str) or hasattr(raw, "__fspath__")):
        raise InputError(f"raw: expected true, false or a file's path, got {raw!r}.")
    check_writable(raw)
    return True


def save_raw(raw: bool | PathLike | None, found: Iterable[tuple[str, Iterable[RawJob]]]) -> None:
    """If `raw` is a path, write the jobs of each named query there, as one JSON list."""
    if raw is None or isinstance(raw, bool):
        return
    with atomic_write(raw) as stream:
        stream.write(b"[")
        jobs = ({"query": query, **job.to_json()} for query, own in found for job in own)
        for place, job in enumerate(jobs):
            stream.write((",\n" if place else "\n").encode() + json.dumps(job).encode())
        stream.write(b"\n]\n")
