"""A folder that records each job when it is sent and when it ends, so that none is paid twice."""

import hashlib
import json
from collections import Counter
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from qpm.common.errors import InputError
from qpm.common.files import PathLike, check_writable, write_text

SENT, ENDED, FAILED = _STATES = ("sent", "ended", "failed")
_VERSION = 2
# Version 1 kept only the jobs that ended, in files with no prefix.
_PREFIX = "job-"
_DIGITS = 32

Key = dict[str, Any]


class Entry(NamedTuple):
    """What is known of one job.

    Attributes:
        state: `sent`, `ended`, or `failed`, which a cancelled job is too.
        counts: Those of a job that has ended. A key's first character is the first measured wire.
        job_id, position: The service's name for its submission, and its place in that.
        qubits, cnots, survival: Those of its shots, where it ran on a chip.
    """

    state: str
    counts: Counter[str] | None = None
    job_id: str | None = None
    position: int = 0
    qubits: tuple[int, ...] = ()
    cnots: int | None = None
    survival: float = 0.0


class Journal:
    """One JSON file for each job, named by a hash of its device, circuit, shots and draw."""

    def __init__(self, folder: PathLike) -> None:
        self.folder = Path(folder)
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"journal: cannot make {folder}: {error.strerror}.") from error
        check_writable(self.folder / "job.json")

    @cached_property
    def is_old(self) -> bool:
        """Whether it holds jobs of version 1. A search must then make them as that release did."""
        return any(self.folder.glob("[0-9a-f]" * _DIGITS + ".json"))

    def holds_old(self, job: Key) -> bool:
        """Return whether it holds this job in version 1."""
        return self.path(job, prefix="").exists()

    def entry(self, job: Key) -> Entry | None:
        """Return what it holds of a job, or None if that was never sent."""
        path = self.path(job, prefix="" if self.holds_old(job) else _PREFIX)
        if not path.exists():
            return None
        try:
            return _checked(json.loads(path.read_text(encoding="utf-8")), job)
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            # Sending it again unasked would spend the user's money.
            message = f"journal: {path} is damaged. Delete it to run that job again."
            raise InputError(message) from None

    def write(self, job: Key, entry: Entry) -> None:
        """Keep what is now known of a job."""
        returned = None if entry.counts is None else entry.counts.total()
        record = {"version": _VERSION, **job, "returned": returned, **entry._asdict()}
        write_text(self.path(job), json.dumps(record))

    def path(self, job: Key, prefix: str = _PREFIX) -> Path:
        """Return the file of a job."""
        key = hashlib.sha256(json.dumps(job, sort_keys=True).encode()).hexdigest()[:_DIGITS]
        return self.folder / f"{prefix}{key}.json"


def _checked(record: dict[str, Any], job: Key) -> Entry:
    stored = {name: record[name] for name in Entry._fields if name in record}
    entry = Entry(**{"state": ENDED, **stored})
    entry = entry._replace(
        position=int(entry.position),
        qubits=tuple(map(int, entry.qubits)),
        cnots=None if entry.cnots is None else int(entry.cnots),
        survival=float(entry.survival),
    )
    if entry.state not in _STATES or not isinstance(entry.job_id, str | None):
        raise ValueError
    if entry.state != ENDED:
        return entry._replace(counts=None)
    counts = Counter(dict(record["counts"]))
    if counts.total() != record.get("returned", job["shots"]) or not all(
        len(bits) == len(job["measured"]) and not bits.strip("01") and type(n) is int and n >= 0
        for bits, n in counts.items()
    ):
        raise ValueError
    return entry._replace(counts=counts)
