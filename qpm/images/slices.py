"""What follows a source's name: `:0:64`, `:-5:`, `:0,3,5`, and a key such as `:x_train`."""

import os
import re
from collections.abc import Collection, Sequence
from pathlib import Path

from qpm.common.errors import InputError
from qpm.common.text import counted
from qpm.images.limits import check_count

_NUMBER = r"\s*(?:[+-]?\d{1,18})?\s*"


def expanded(source: str | os.PathLike[str]) -> Path:
    """Return a path, with a leading `~` as the home folder."""
    path = Path(os.fsdecode(source))
    return path.expanduser() if path.parts[:1] == ("~",) else path


def split_source(text: str) -> tuple[Path, str] | None:
    """Return the longest start of `text` that exists, and what follows its colon."""
    ends = [len(text), *(colon.start() for colon in reversed(list(re.finditer(":", text))))]
    for end in ends:
        if end and os.path.lexists(path := expanded(text[:end])):
            return path, text[end + 1 :]
    return None


def split_key(part: str, keys: Collection[str]) -> tuple[str | None, str]:
    """Return the key that `part` starts with, if any, and the slice after it.

    >>> split_key("x:0:4", ["x"]), split_key("0:4", ["x"]), split_key("z:0:4", ["x"])
    (('x', '0:4'), (None, '0:4'), ('z', '0:4'))
    """
    known = [key for key in keys if key and f"{part}:".startswith(f"{key}:")]
    if not known and (not part or _is_slice(part)):
        return None, part
    key = max(known, key=len, default=part.partition(":")[0])
    return key, part[len(key) + 1 :]


def chosen_rows(choice: str, count: int, name: str) -> Sequence[int]:
    """Return the rows that a number, a slice or a list picks from the `count` items of `name`.

    >>> chosen_rows("-2:,0", 10, "a.npy"), chosen_rows("", 3, "a.npy")
    ([8, 9, 0], range(0, 3))
    """
    if not choice:
        return range(count)
    text = f"{name}:{choice}"
    if not _is_slice(choice):
        raise InputError(
            f"{text}: expected a number, a slice or a list, "
            f"such as {name}:7, {name}:0:8 or {name}:0,3,5"
        )
    extent = f"{name} has {counted(count, 'item')}, numbered 0 to {count - 1}"
    rows: list[int] = []
    for part in choice.split(","):
        bounds = _bounds(part)
        if len(bounds) == 1:
            if not -count <= int(part) < count:
                raise InputError(f"{text}: there is no item {int(part)}; {extent}")
            rows.append(int(part) % count)
        elif bounds[2:] == [0]:
            raise InputError(f"{text}: the step of a slice cannot be 0")
        elif chosen := range(count)[slice(*bounds)]:
            check_count(len(rows) + len(chosen), text)
            rows.extend(chosen)
        else:
            raise InputError(f"{text}: the slice {part} is empty; {extent}")
    return rows


def rows_needed(choice: str) -> int | None:
    """Return how many rows settle a choice, or None if it takes the count of them all.

    >>> [rows_needed(choice) for choice in ("0:64", "7,2", "5:", "-5:-1", "9:2:-1")]
    [64, 8, None, None, None]
    """
    if "-" in choice or not _is_slice(choice):
        return None
    parts = [_bounds(part) for part in choice.split(",")]
    stops = [(bounds[0] or 0) + 1 if len(bounds) == 1 else bounds[1] for bounds in parts]
    return max(filter(None, stops)) if all(stops) else None


def rows_to_keep(choice: str) -> int:
    """Return among how many of the last rows read a lone number or slice lies, or else 0.

    >>> [rows_to_keep(choice) for choice in ("100:164", "-5:", "-3", "7", "5:", "7,2")]
    [64, 5, 3, 1, 0, 0]
    """
    if "," in choice or not _is_slice(choice):
        return 0
    start = _bounds(choice)[0] or 0
    return -start if start < 0 else max(0, (rows_needed(choice) or 0) - start)


def _is_slice(choice: str) -> bool:
    pattern = f"{_NUMBER}(?::{_NUMBER}){{0,2}}"
    return all(part.strip() and re.fullmatch(pattern, part) for part in choice.split(","))


def _bounds(part: str) -> list[int | None]:
    return [int(bound) if bound.strip() else None for bound in part.split(":")]
