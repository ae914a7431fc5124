"""Turns the bytes of a CSV file into rows of text cells, however it was saved."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

from qpm.errors import InputError
from qpm.images.table_numbers import looks_numeric

Row = tuple[int, list[str]]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY_BYTES = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
SAMPLE_ROWS = 50


def decode_text(data: bytes, title: str) -> tuple[str, bool]:
    """Return the text, and whether its character set had to be guessed."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    start = data[:4096]
    if encoding is None and start.count(0) > len(start) // 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    guessed = False
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise InputError(f"{title} is not valid {encoding}. Save it as CSV UTF-8.") from error
        # Digits are the same in every code page, so only names and labels rest on this guess.
        escaped, guessed = data.decode("utf-8", "surrogateescape"), True
        text = escaped.translate(_STRAY_BYTES)
    text = text.rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{title} is not a text file. Export the table as CSV.")
    return re.sub(r"\r\n?", "\n", re.sub("[\ufeff\u200b]", "", text)), guessed


def find_delimiter(text: str) -> str:
    """Return the character between cells; a space stands for any run of blanks.

    >>> find_delimiter("1,5;2,5"), find_delimiter("1,2,3"), find_delimiter("1 2  3")
    (';', ',', ' ')
    """
    if declared := re.match(r'"?sep=(.)"?\s*\n', text, re.IGNORECASE):
        return declared[1]

    def cleanness(delimiter: str) -> float:
        """Add up, over the first rows, the share of cells that come out as one number."""
        rows = (cells for _, cells in islice(split_rows(text, delimiter), SAMPLE_ROWS))
        try:
            return sum(
                sum(map(_is_one_value, row)) / sum(map(bool, row)) for row in rows if len(row) > 1
            )
        except csv.Error:
            # A cell too long for the csv module means that this is the wrong delimiter.
            return 0

    # The first of equals wins: a comma among semicolons or tabs is a decimal comma.
    scores = {delimiter: cleanness(delimiter) for delimiter in "\t;|, "}
    return max(scores, key=scores.__getitem__) if any(scores.values()) else ","


def split_rows(text: str, delimiter: str) -> Iterator[Row]:
    """Yield the line number and trimmed cells of each row that is not empty."""
    lines = io.StringIO(text)
    if delimiter == " ":
        rows = ((number, line.split()) for number, line in enumerate(lines, start=1))
    else:
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        rows = ((reader.line_num, [cell.strip() for cell in cells]) for cells in reader)
    return (row for row in rows if any(row[1]))


def _is_one_value(cell: str) -> bool:
    return looks_numeric(cell) and cell.count(",") < 2 and not cell.endswith(",")
