"""Reads numbers as spreadsheets and people write them, and never guesses a decimal mark."""

import re
import unicodedata
from collections.abc import Iterable

from qpm.common.errors import InputError

_TRUTH = {"true": 1.0, "false": 0.0}
_MISSING = ("na", "n/a", "#n/a", "nan", "null", "none", "?", "-", "inf", "-inf")
_NUMERIC = re.compile(r"[-+($\u20ac\u00a3]{0,2}[.,]?\d(?:[\d.,'+-]|[eE][+-]?\d| \d{3})*j? ?[%)]?")
_BETWEEN_VALUES = str.maketrans(",;[]", "    ")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{others}' ]\d{{3}})+(?:[{mark}]\d*)?")
    for mark, others in ((".", ","), (",", "."))
}


def _plain(cell: str) -> str:
    """Undo typography, and the marks with which spreadsheets keep a number as text."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell)
        cell = re.sub("[\u2212\u2013]", "-", cell).replace("\u2019", "'")
    return cell.removeprefix("=").strip("\"' ")


def looks_numeric(cell: str) -> bool:
    """Say whether a cell is meant as a number, even one that `parse_number` refuses.

    >>> [looks_numeric(cell) for cell in ("1,5", "12%", "NA", "p1", "cat")]
    [True, True, True, False, False]
    """
    text = _plain(cell)
    return bool(_NUMERIC.fullmatch(text)) or text.lower() in (*_TRUTH, *_MISSING)


def unpack_cell(cell: str) -> list[str]:
    """Split a cell that holds a whole item.

    >>> unpack_cell("70 80  82"), unpack_cell("[[1, 2], [3, 4]]")
    (['70', '80', '82'], ['1', '2', '3', '4'])
    """
    return cell.translate(_BETWEEN_VALUES).split()


def is_packed(cell: str) -> bool:
    """Say whether a cell holds four numbers or more, with one kind of separator between them."""
    if len(cell) < 7 or len(parts := unpack_cell(cell)) < 4:
        return False
    separators = set(re.findall(r"[\s,;]+", cell.strip("[] ")))
    numeric = 4 * sum(map(looks_numeric, parts[:16])) > 3 * len(parts[:16])
    return numeric and len({gap.strip() for gap in separators}) == 1


def parse_number(cell: str, mark: str) -> complex:
    """Return a cell's value, given the decimal `mark`, or raise `ValueError`.

    >>> parse_number("1.234,5", ","), parse_number("1,234.5", "."), parse_number("1+2j", ".")
    (1234.5, 1234.5, (1+2j))
    """
    text = _plain(cell)
    if text.lower() in _TRUTH:
        return _TRUTH[text.lower()]
    if _GROUPED[mark].fullmatch(text):
        text = re.sub(rf"[^\d{mark}+-]", "", text)
    if mark == ",":
        if "." in text:
            raise ValueError(cell)
        text = text.replace(",", ".")
    return complex(text) if "j" in text else float(text)


def decimal_mark(cells: Iterable[tuple[int, str]], title: str) -> str:
    """Return the decimal mark that (line, cell) pairs prove, or raise if they leave it open."""
    proof: dict[str, tuple[int, str]] = {}
    ambiguous = None
    for line, cell in cells:
        if "," in cell or "." in cell:
            marks = [mark for mark in ".," if _parses(cell, mark)]
            if len(marks) == 1:
                proof.setdefault(marks[0], (line, cell))
            elif marks and ambiguous is None:
                ambiguous = (line, cell)
    if len(proof) == 2:
        raise InputError(
            f"{title} has a decimal point on line {proof['.'][0]} ({proof['.'][1]}) and a decimal "
            f"comma on line {proof[','][0]} ({proof[','][1]}). Use one of them throughout."
        )
    if ambiguous is not None and not proof:
        raise InputError(
            f"{title}, line {ambiguous[0]}: {ambiguous[1]} may have a decimal mark or a thousands "
            "separator. Save the table with commas between cells, decimal points, and no "
            "thousands separators."
        )
    return next(iter(proof), ".")


def _parses(cell: str, mark: str) -> bool:
    try:
        parse_number(cell, mark)
    except ValueError:
        return False
    return True
