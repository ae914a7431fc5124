"""Reads small text files, and writes files so that a failure never damages what was there."""

import codecs
import io
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from qpm.common.errors import InputError

PathLike = str | os.PathLike[str]
DRAFT_PATTERN = ".qpm-*.part"
_LARGEST_TEXT = 10_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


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


def text_encoding(start: bytes) -> str | None:
    """Return the encoding that a file's first bytes show, by a byte-order mark or by their zeros.

    >>> text_encoding("0 1".encode("utf-16-be")), text_encoding(b"0 1")
    ('utf-16-be', None)
    """
    marked = next((name for mark, name in _MARKS if start.startswith(mark)), None)
    if marked is None and start.count(0) > len(start) // 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return marked


def decode_text(data: bytes, errors: str = "strict") -> str:
    """Return UTF-8, -16 or -32 as text, without byte-order marks or a DOS end-of-file mark."""
    text = io.TextIOWrapper(io.BytesIO(data), text_encoding(data[:4096]) or "utf-8", errors).read()
    return text.replace("\ufeff", "").rstrip("\x1a")


def read_text(path: Path, source: str, expected: str, errors: str = "strict") -> str:
    """Return a small file's text. An error names `source`, and what was `expected`."""
    try:
        if not path.is_file() or path.stat().st_size > _LARGEST_TEXT:
            raise InputError(f"{source}: expected {expected}.")
        return decode_text(path.read_bytes(), errors)
    except OSError as error:
        raise InputError(f"cannot read {source}: {error.strerror}.") from error


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_write(path) as stream:
        stream.write(text.encode("utf-8", "backslashreplace"))


def _draft_beside(target: Path) -> Path:
    return target.with_name(DRAFT_PATTERN.replace("*", secrets.token_hex(6)))
