"""Reads the labels, angles and arrays that `qpm grover` takes as text."""

import re
import warnings
from math import pi
from pathlib import Path
from typing import Any

from qpm.common.errors import InputError
from qpm.common.files import decode_text

ARRAY_FILES = (".npy", ".csv", ".txt")
_MULTIPLE = re.compile(r"(?P<top>[^/]*?)\*?(?P<pi>pi)?(?:/(?P<bottom>[^/]+))?")


def read_labels(flag: str, text: str) -> list[int | range]:
    """Read `3,17,32:48`, where `a:b` leaves out b. An empty text or `none` is no label.

    >>> read_labels("--marked", "3,8:12,0b101")
    [3, range(8, 12), 5]
    """
    if text.strip().lower() in ("", "none"):
        return []
    labels: list[int | range] = []
    for entry in text.split(","):
        first, colon, stop = entry.partition(":")
        try:
            labels.append(range(_whole(first), _whole(stop)) if colon else _whole(first))
        except ValueError:
            raise InputError(
                f"{flag}: expected whole numbers or ranges, such as 3,0b101,32:48, got {entry!r}."
            ) from None
        if colon and not labels[-1]:
            raise InputError(f"{flag}: the range {entry} is empty. a:b runs from a up to b - 1.")
    return labels


def _whole(text: str) -> int:
    return int(text, 2 if text.strip().lower().startswith("0b") else 10)


def bit_notes(flag: str, text: str, qubits: int) -> list[str]:
    """Point out the first label that looks like bits: it starts with 0, or has one a qubit.

    >>> bit_notes("--marked", "10,0011", 4)
    ['--marked 0011 was read as the decimal number 11. For the bits 0011, write 0b0011.']
    """
    for entry in re.split(r"[\s,:]+", text):
        if re.fullmatch("0*1[01]+", entry) and (entry[0] == "0" or len(entry) == qubits):
            return [
                f"{flag} {entry} was read as the decimal number {int(entry)}. "
                f"For the bits {entry}, write 0b{entry}."
            ]
    return []


def read_number(flag: str, text: str) -> float:
    """Read a number, a fraction or a multiple of pi.

    >>> [round(read_number("--phi", text), 3) for text in ("1.5", "3/64", "-pi/2", "0.8pi")]
    [1.5, 0.047, -1.571, 2.513]
    """
    try:
        if parts := _MULTIPLE.fullmatch(text.strip().lower()):
            top = parts["top"]
            if parts["pi"] and top in ("", "-", "+"):
                top += "1"
            return float(top) * (pi if parts["pi"] else 1) / float(parts["bottom"] or 1)
    except (ValueError, ZeroDivisionError):
        pass
    raise InputError(f"{flag}: expected a number, such as 1.5, 3/64 or pi/2, got {text!r}.")


def read_array(flag: str, text: str) -> Any:
    """Read numbers between commas, such as `1,0,1j,pi/2`, or a .npy, .csv or .txt file of them."""
    import numpy as np

    if text.lower().endswith(ARRAY_FILES):
        values = _read_file(flag, Path(text))
    else:
        values = np.array([_entry(flag, entry) for entry in text.split(",")])
    if not values.size or values.ndim > 2 or values.dtype.kind not in "biufc":
        raise InputError(f"{flag}: expected a list or a table of numbers in {text}.")
    values = np.atleast_1d(values)
    return values if values.imag.any() else values.real.astype(float)


def _entry(flag: str, text: str) -> complex:
    try:
        return complex(text)
    except ValueError:
        return read_number(flag, text)


def _read_file(flag: str, path: Path) -> Any:
    import numpy as np

    try:
        if path.suffix.lower() == ".npy":
            with path.open("rb") as stream:
                return np.lib.format.read_array(stream, allow_pickle=False)
        lines = decode_text(path.read_bytes()).replace(",", " ").splitlines()
        with warnings.catch_warnings(action="ignore"):  # an empty file is reported by the caller
            return np.loadtxt(lines, dtype=complex)
    except OSError as error:
        raise InputError(f"{flag}: cannot read {path}: {error.strerror}.") from error
    except ValueError as error:
        raise InputError(f"{flag}: {path} does not hold a table of numbers ({error})") from error
