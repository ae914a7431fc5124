"""Reads small text files, and writes files so that a failure never damages what was there."""

import codecs
import hashlib
import io
import os
import secrets
import shutil
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import BinaryIO

from qpm.common.errors import InputError
from qpm.common.progress import remark

PathLike = str | os.PathLike[str]
# The first member of every trained file.
ARCHIVE_HEADER = "header.json"
DRAFT_PATTERN = ".qpm-*.part"
_LARGEST_TEXT = 10_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def check_writable(path: PathLike, *, trained: bool = False) -> None:
    """Raise `InputError` now if `path` could not be written later.

    Only a `trained` file, a database or a set of circuits, may replace another.
    """
    try:
        target = Path(path).resolve()
        with suppress(FileNotFoundError, NotADirectoryError):
            target.stat()  # which shows a name that is too long, or a loop of links
        if fault := _fault(target, path, trained=trained):
            raise InputError(f"cannot write {path}: {fault}")
        probe = _draft_beside(target)
        probe.touch(exist_ok=False)
        probe.unlink(missing_ok=True)
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot write {path}: {reason}. Choose another path.") from error


def _fault(target: Path, given: PathLike, *, trained: bool) -> str | None:
    if target.is_dir():
        return "it is a folder. Name a file."
    if not target.parent.is_dir():
        return f"there is no folder {Path(given).parent}."
    if not target.exists():
        return None
    if not target.is_file():
        return "it is not an ordinary file. Name a file."
    if not os.access(target, os.W_OK):
        return "the file is read-only. Choose another path."
    with target.open("rb") as stream:
        start = stream.read(30 + len(ARCHIVE_HEADER))
    if not trained and start.startswith(b"PK") and start[30:] == ARCHIVE_HEADER.encode():
        return "it holds trained circuits, which would be lost. Choose another name."
    return None


@contextmanager
def atomic_write(path: PathLike, *, trained: bool = False) -> Iterator[BinaryIO]:
    """Open a draft beside `path`, which replaces `path` only once it is whole."""
    check_writable(path, trained=trained)
    target = Path(path).resolve()
    draft = _draft_beside(target)
    try:
        _remove_dead_drafts(target.parent)
        with _holding(draft.with_suffix(".lock"), timeout=0):
            try:
                with draft.open("xb") as stream:
                    yield stream
                    stream.flush()
                    os.fsync(stream.fileno())
                if target.exists():
                    shutil.copymode(target, draft)
                draft.replace(target)
            finally:
                draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}.") from error


@contextmanager
def locked(path: PathLike) -> Iterator[None]:
    """Keep other processes that lock `path` waiting, from before it is read until it is written."""
    target = Path(path).resolve()
    lock = target.with_name(f".qpm-{name_hash(target)}.lock")
    with ExitStack() as held:
        try:
            held.enter_context(_holding(lock, timeout=0))
        except TimeoutError:
            remark([f"Waiting for another qpm process that is writing {path}."])
            held.enter_context(_holding(lock, timeout=-1))
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}.") from error
        yield


def name_hash(path: Path) -> str:
    """Return a short stand-in for a file's name, which may be too long to add to."""
    return hashlib.sha256(os.fsencode(path.name.casefold())).hexdigest()[:16]


@contextmanager
def _holding(lock: Path, timeout: float) -> Iterator[None]:
    from filelock import FileLock

    with FileLock(lock, timeout=timeout):
        try:
            yield
        finally:
            # A waiting process then finds that its file is gone, and starts again.
            with suppress(OSError):
                lock.unlink()


@cache
def _remove_dead_drafts(folder: Path) -> None:
    """Delete what killed writes left. A live one holds its draft's lock."""
    for draft in folder.glob(DRAFT_PATTERN):
        with suppress(OSError), _holding(draft.with_suffix(".lock"), timeout=0):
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


def make_folder(folder: PathLike) -> None:
    """Make a folder unless it is there, or raise `InputError`."""
    try:
        Path(folder).mkdir(exist_ok=True)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"cannot make the folder {folder}: {reason}. Choose another path."
        ) from error


def write_series(folder: PathLike, texts: Sequence[str]) -> None:
    """Write OpenQASM as `0.qasm`, `1.qasm` and so on, in place of an earlier such series."""
    make_folder(folder)
    earlier = 0
    while (path := Path(folder) / f"{earlier}.qasm").is_file():
        with path.open("rb") as stream:
            if stream.read(8) != b"OPENQASM":
                break
        earlier += 1
    for number, text in enumerate(texts):
        write_text(Path(folder) / f"{number}.qasm", text)
    for number in range(len(texts), earlier):
        (Path(folder) / f"{number}.qasm").unlink()


def _draft_beside(target: Path) -> Path:
    return target.with_name(DRAFT_PATTERN.replace("*", secrets.token_hex(6)))
