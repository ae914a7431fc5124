"""Reads small text files, and writes files so that a failure never damages what was there."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from qpm.errors import InputError

PathLike = str | os.PathLike[str]
DRAFT_PATTERN = ".qpm-*.part"
_LARGEST_TEXT = 10_000_000


def check_writable(path: PathLike) -> None:
    """Raise `InputError` now if `path` could not be written later."""
    target = Path(path).resolve()
    if target.is_dir():
        raise InputError(f"cannot write {path}: it is a folder. Name a file.")
    if not target.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {Path(path).parent}.")
    if target.exists() and not target.is_file():
        raise InputError(f"cannot write {path}: it is not an ordinary file. Name a file.")
    if target.exists() and not os.access(target, os.W_OK):
        raise InputError(f"cannot write {path}: the file is read-only. Choose another path.")
    probe = _draft_beside(target)
    try:
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Choose another path.") from error


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """Open a draft beside `path`, which replaces `path` only once it is whole."""
    check_writable(path)
    target = Path(path).resolve()
    draft = _draft_beside(target)
    try:
        with draft.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}.") from error
    finally:
        draft.unlink(missing_ok=True)


def read_text(path: Path, source: str, expected: str, errors: str = "strict") -> str:
    """Return a small UTF-8 file's text. An error names `source`, and what was `expected`."""
    try:
        if not path.is_file() or path.stat().st_size > _LARGEST_TEXT:
            raise InputError(f"{source}: expected {expected}.")
        return path.read_text("utf-8-sig", errors)
    except OSError as error:
        raise InputError(f"cannot read {source}: {error.strerror}.") from error


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_write(path) as stream:
        stream.write(text.encode("utf-8", "backslashreplace"))


def _draft_beside(target: Path) -> Path:
    return target.with_name(DRAFT_PATTERN.replace("*", secrets.token_hex(6)))
