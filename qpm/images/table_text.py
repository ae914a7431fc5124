"""Turns the bytes of a CSV file into rows of text cells, however it was saved."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice

from qpm.common.errors import InputError
from qpm.common.files import text_encoding
from qpm.images.limits import MAX_TABLE_BYTES, check_bytes
from qpm.images.packed import File, first_bytes
from qpm.images.table_numbers import is_packed, looks_numeric

Row = tuple[int, list[str]]
# Given a line's number and its first two cells, says whether the rest can be left unsplit.
Skim = Callable[[int, list[str]], bool]

# Digits are the same in every code page, so only names and labels rest on this guess.
_STRAY_BYTES = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
_LONGEST_LINE = 2**26
SAMPLE_ROWS = 50


class SkimmedCells(list[str]):
    """The first two cells of a line whose rest was left unsplit."""

    line: str
    delimiter: str


class TextLines:
    """A text file's lines, decoded as they are asked for.

    Attributes:
        guessed: Whether any so far was not UTF-8, and so was read as Windows-1252.
    """

    def __init__(self, file: File) -> None:
        self.file, self.guessed = file, False
        self._encoding = text_encoding(first_bytes(file, 4096))

    def __iter__(self) -> Iterator[str]:
        errors, size = "strict" if self._encoding else "surrogateescape", 0
        try:
            with self.file.open("rb") as stream:
                text = io.TextIOWrapper(stream, self._encoding or "utf-8", errors)
                while line := text.readline(_LONGEST_LINE):
                    if (size := size + len(line)) > MAX_TABLE_BYTES or len(line) == _LONGEST_LINE:
                        check_bytes(size, str(self.file), MAX_TABLE_BYTES, "Split it.")
                        raise InputError(f"{self.file} has a line too long for a table's row.")
                    yield self._cleaned(line)
        except UnicodeError as error:
            raise InputError(
                f"{self.file} is not valid {self._encoding}. Save it as CSV UTF-8."
            ) from error

    def _cleaned(self, line: str) -> str:
        if not line.isascii():
            readable = line.translate(_STRAY_BYTES)
            self.guessed |= readable != line
            line = re.sub("[\ufeff\u200b]", "", readable)
        if "\0" in (line := line.rstrip("\x1a\0")):
            raise InputError(f"{self.file} is not a text file. Export the table as CSV.")
        return line


def find_delimiter(lines: Iterable[str]) -> str:
    """Return the character between cells; a space stands for any run of blanks.

    >>> find_delimiter(["1,5;2,5"]), find_delimiter(["1,2,3"]), find_delimiter(["1 2  3"])
    (';', ',', ' ')
    """
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', next(iter(lines), ""), re.IGNORECASE):
        return declared[1]
    samples = {delimiter: _sample(lines, delimiter) for delimiter in "\t;|, "}
    for delimiter in "\t;|,":
        if packed_column(samples[delimiter]) is not None:
            return delimiter
    # Add up the share of each row's cells that come out as one number.
    scores = {
        delimiter: sum(
            sum(map(_is_one_value, row)) / sum(map(bool, row)) for _, row in rows if len(row) > 1
        )
        for delimiter, rows in samples.items()
    }
    # The first of equals wins: a comma among semicolons or tabs is a decimal comma.
    return max(scores, key=scores.__getitem__) if any(scores.values()) else ","


def packed_column(sample: list[Row]) -> int | None:
    """Return the column that holds a whole item in each cell, beside others, as FER's does."""
    rows = [cells for _, cells in sample if len(cells) > 1]
    found = [(c, cells) for cells in rows for c, cell in enumerate(cells) if is_packed(cell)]
    # 100 200 300 400 may be one number, with spaces between its thousands.
    if all(re.fullmatch(r"-?\d{1,3}([ ,]\d{3})+([.,]\d+)?", cells[c]) for c, cells in found):
        return None
    (column, width), count = Counter((c, len(cells)) for c, cells in found).most_common(1)[0]
    # Without a header or a word, the comma in "0,5 1 2 3 4" is a decimal comma.
    headed = any(len(cells) == width and not any(map(_has_number, cells)) for cells in rows)
    worded = any(cell.isalpha() for _, cells in found for cell in cells)
    numeric = sum(any(map(_has_number, cells)) for _, cells in sample)
    return column if (headed or worded) and 2 * count >= max(numeric, len(found) + 1) else None


def split_rows(lines: Iterable[str], delimiter: str, skim: Skim | None = None) -> Iterator[Row]:
    """Yield the line number and trimmed cells of each row that is not empty."""
    rest, number, between = iter(lines), 0, None if delimiter == " " else delimiter
    for line in rest:
        number += 1
        cells = [cell.strip('" \t\n') for cell in line.split(between, 2)[:2]] if skim else []
        if skim and skim(number, cells) and not ('"' in line and line.count('"') % 2):
            start = SkimmedCells(cells)
            start.line, start.delimiter = line, delimiter
            yield number, start
            continue
        if between is None:
            cells = line.split()
        else:
            # A quoted cell may run on over further lines.
            reader = csv.reader(chain([line], rest), delimiter=delimiter, skipinitialspace=True)
            cells = [cell.strip() for cell in next(reader, [])]
            number += reader.line_num - 1
        if any(cells):
            yield number, cells


def all_cells(cells: list[str]) -> list[str]:
    """Return a row's cells, with those that skimming left unsplit."""
    if not isinstance(cells, SkimmedCells):
        return cells
    return next(split_rows([cells.line], cells.delimiter), (0, cells))[1]


def _sample(lines: Iterable[str], delimiter: str) -> list[Row]:
    try:
        return list(islice(split_rows(lines, delimiter), SAMPLE_ROWS))
    except csv.Error:
        # A cell too long for the csv module means that this is the wrong delimiter.
        return []


def _has_number(cell: str) -> bool:
    return bool(re.search(r"\b\d", cell))


def _is_one_value(cell: str) -> bool:
    return looks_numeric(cell) and cell.count(",") < 2 and not cell.endswith(",")
