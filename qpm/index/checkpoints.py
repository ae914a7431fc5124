"""Saved training state, so that the same command resumes after Ctrl-C or a kill."""

import hashlib
import json
import os
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

from qpm.common.aliases import Arrays
from qpm.common.errors import InputError
from qpm.common.files import DRAFT_PATTERN, PathLike, make_folder, name_hash
from qpm.common.version import VERSION
from qpm.encoders import Loader
from qpm.index import records
from qpm.index.archive import Archive, DamagedFile, ForeignFile, write_archive
from qpm.trainer import TrainingOptions

_SECONDS_BETWEEN_SAVES = 2.0
_LAYOUT = 3  # raised when what a training saves, or what it promises, changes
_LONGEST_NAME = 240  # in bytes, with room for a suffix
_FINISHED, _UNDER_WAY = ".shard", ".state"


class Checkpoint:
    """The files of one shard, or of one batch of lone items, in a checkpoint folder.

    They are named by a hash of the vectors, the options and the release, so a changed command
    can never resume another's training. `lone` tells a batch, and any layout that it shares.
    """

    def __init__(
        self,
        folder: PathLike,
        vectors: np.ndarray,
        options: TrainingOptions,
        *,
        lone: object = False,
    ) -> None:
        terms = [VERSION, _LAYOUT, vectors.shape, lone, options.to_record()]
        recipe = json.dumps(terms, sort_keys=True)
        key = hashlib.sha256(recipe.encode() + vectors.tobytes()).hexdigest()[:24]
        self._finished = Path(folder) / (key + _FINISHED)
        self._under_way = Path(folder) / (key + _UNDER_WAY)
        self._saved_at = time.monotonic()

    @property
    def exists(self) -> bool:
        """Whether an earlier run left anything."""
        return self._finished.exists() or self._under_way.exists()

    def load(self) -> Arrays | None:
        """Return the trainer's last saved state. A damaged one counts as none."""
        try:
            return {name: np.array(a) for name, a in Archive(self._under_way).arrays().items()}
        except (InputError, DamagedFile, ForeignFile):
            return None

    def save(self, state: Arrays) -> None:
        """Save the trainer's state, unless the last save is recent."""
        if time.monotonic() - self._saved_at >= _SECONDS_BETWEEN_SAVES:
            self._write(self._under_way, {}, state)
            self._saved_at = time.monotonic()

    def finished(self) -> list[Loader] | None:
        """Return the trained loaders, if the training ended."""
        try:
            folders = records.by_folder(Archive(self._finished).arrays())
            basis = records.basis_from(folders["basis"])
            return records.unpack(folders[""], [basis] * len(folders[""]["sizes"]))
        except (InputError, DamagedFile, ForeignFile, LookupError, ValueError):
            return None

    def finish(self, loaders: list[Loader]) -> None:
        """Keep the trained loaders, which share a basis, in place of the trainer's state."""
        basis = records.filed_under("basis", records.basis_arrays(loaders[0].basis))
        self._write(self._finished, {}, records.pack(loaders) | basis)
        self._under_way.unlink(missing_ok=True)

    @staticmethod
    def _write(path: Path, header: object, arrays: Arrays) -> None:
        make_folder(path.parent)
        write_archive(path, header, arrays)


def checkpoint_folder(output: PathLike) -> Path:
    """Return the folder that holds the checkpoints of the training of `output`."""
    path = Path(output)
    short = len(os.fsencode(path.name)) <= _LONGEST_NAME
    return path.with_name(f"{path.name if short else name_hash(path)}.checkpoint")


def discard_checkpoints(folder: PathLike) -> None:
    """Delete the checkpoints in `folder`, and the folder if nothing else is in it."""
    with suppress(OSError):
        for pattern in (f"*{_FINISHED}", f"*{_UNDER_WAY}", DRAFT_PATTERN, ".qpm-*.lock"):
            for path in Path(folder).glob(pattern):
                path.unlink()
        Path(folder).rmdir()
