"""A folder with the counts of every job that came back, so that none is paid for twice."""

import hashlib
import json
from collections import Counter
from pathlib import Path
from typing import Any

from qpm.common.errors import InputError
from qpm.common.files import PathLike, check_writable, write_text

_VERSION = 1


class Journal:
    """One JSON file for each job, named by a hash of its device, circuit, shots and draw."""

    def __init__(self, folder: PathLike) -> None:
        self.folder = Path(folder)
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"journal: cannot make {folder}: {error.strerror}.") from error
        check_writable(self.folder / "job.json")

    def counts(self, job: dict[str, Any]) -> Counter[str] | None:
        """Return the stored counts of a job, or None if it has not come back."""
        path = self._path(job)
        if not path.exists():
            return None
        try:
            counts = Counter(json.loads(path.read_text(encoding="utf-8"))["counts"])
            fits = all(len(k) == len(job["measured"]) and not k.strip("01") for k in counts)
            if fits and counts.total() == job["shots"] and min(counts.values()) >= 0:
                return counts
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            pass
        # Sending it again unasked would spend the user's money.
        raise InputError(f"journal: {path} is damaged. Delete it to run that job again.")

    def store(self, job: dict[str, Any], counts: Counter[str]) -> None:
        """Keep a job's counts. A key's first character is the first measured wire."""
        write_text(self._path(job), json.dumps({"version": _VERSION, **job, "counts": counts}))

    def _path(self, job: dict[str, Any]) -> Path:
        key = hashlib.sha256(json.dumps(job, sort_keys=True).encode()).hexdigest()[:32]
        return self.folder / f"{key}.json"
