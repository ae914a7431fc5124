"""Reads a CSV file as one item a row, with its labels and names."""

import math
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from qpm.errors import InputError
from qpm.images.arrays import NamedArray, as_numbers
from qpm.images.limits import MAX_TABLE_BYTES, gigabytes
from qpm.images.table_columns import Columns, infer_columns, is_comment
from qpm.images.table_numbers import decimal_mark, looks_numeric, parse_number
from qpm.images.table_text import SAMPLE_ROWS, Row, decode_text, find_delimiter, split_rows
from qpm.text import counted

TABLE_SUFFIXES = (".csv", ".tsv", ".txt")


def read_table(path: Path, title: str) -> NamedArray:
    """Read the table. Whatever is not taken as a pixel is named in a note."""
    if (size := path.stat().st_size) > MAX_TABLE_BYTES:
        raise InputError(
            f"{title} is {gigabytes(size)} of text, and the limit is "
            f"{gigabytes(MAX_TABLE_BYTES)}. Save it as .npy, or split it."
        )
    text, guessed = decode_text(path.read_bytes(), title)
    delimiter = find_delimiter(text)
    columns = infer_columns(list(islice(split_rows(text, delimiter), SAMPLE_ROWS)), title)
    notes = list(columns.notes)

    mark = "."
    if _may_have_decimal_commas(text, delimiter):
        rows = _data_rows(text, delimiter, columns, title, [])
        mark = decimal_mark(((n, row[c]) for n, row in rows for c in columns.values), title)
    vectors: list[np.ndarray] = []
    labels: list[str | None] = []
    names: list[str] = []
    for line, cells in _data_rows(text, delimiter, columns, title, notes):
        vector = _numbers(cells, columns.values, mark, f"{title}, line {line}")
        if _is_total(cells, columns, vector, vectors):
            notes.append(f"skipped the totals on line {line}")
            continue
        vectors.append(vector)
        if columns.label is not None:
            labels.append(re.sub(r"^(-?\d+)[.,]0+$", r"\1", cells[columns.label]) or None)
        if columns.name is not None:
            names.append(cells[columns.name] or f"{path.name}:{len(names)}")

    values = as_numbers(np.array(vectors), title)
    if guessed and not "".join(filter(None, [*labels, *names])).isascii():
        notes.append("it is not UTF-8, so names and labels were read as Windows-1252")
    if values.shape[1] == 1 < len(values) and not columns.texts:
        values = values.T
        notes.append("its single column was read as one vector")
    elif columns.label is None:
        notes += _hidden_label_notes(values)
    return NamedArray(values, names, labels, [f"{title}: {'; '.join(notes)}."] if notes else [])


def _may_have_decimal_commas(text: str, delimiter: str) -> bool:
    if delimiter == ",":
        return bool(re.search(r'"[^",\n]*,\d[^"\n]*"', text))
    return delimiter == ";" or "," in text


def _data_rows(
    text: str, delimiter: str, columns: Columns, title: str, notes: list[str]
) -> Iterator[Row]:
    """Yield the rows of data, padded to the table's width. Only a footer may be left out."""
    used = {*columns.values, *columns.texts}
    width, last_value = max(used) + 1, max(columns.values)
    unused = [column for column in range(width) if column not in used]
    footer = []
    for line, cells in split_rows(text, delimiter):
        if line < columns.first_line or is_comment(cells) or cells == columns.header:
            continue
        if not any(cells[1:]) and width > 1 and not looks_numeric(cells[0]):
            footer.append(line)
            continue
        if footer:
            raise InputError(
                f"{title}, line {footer[0]}: a row without numbers stands among the data. "
                "Complete it or remove it."
            )
        if len(cells) <= last_value or any(cells[width:]) or any(cells[c] for c in unused):
            length = sum(map(bool, cells))
            raise InputError(
                f"{title}, line {line}: the row has {counted(length, 'cell')}, but the others "
                f"have {len(used)}. Every row must have the same length."
            )
        yield line, cells + [""] * (width - len(cells))
    if footer:
        notes.append(f"skipped the text from line {footer[0]} on")


def _numbers(cells: list[str], columns: list[int], mark: str, where: str) -> np.ndarray:
    if mark == ".":
        try:
            return np.array([cells[column] for column in columns], dtype=float)
        except ValueError:
            pass
    values = []
    for column in columns:
        try:
            values.append(parse_number(cells[column], mark))
        except ValueError:
            came = repr(cells[column][:40]) if cells[column] else "an empty cell"
            raise InputError(
                f"{where}, column {column + 1}: expected a plain number, got {came}. "
                "Write one there, or head the column `label` or `name` if it holds no pixels."
            ) from None
    return np.array(values)


def _is_total(
    cells: list[str], columns: Columns, vector: np.ndarray, above: list[np.ndarray]
) -> bool:
    said = any(re.match(r"(?i)(grand )?(total|sum)s?\b", cells[c]) for c in columns.texts)
    return said and len(above) > 1 and np.allclose(vector, np.sum(above, axis=0), rtol=1e-3)


def _hidden_label_notes(values: np.ndarray) -> list[str]:
    """Point out a square image with one more column, as in MNIST files without a header."""
    length = values.shape[1]
    side = math.isqrt(length - 1)
    if side < 8 or side * side != length - 1:
        return []
    return [
        f"all {length} columns were read as pixels. If they are a {side}x{side} image and a "
        "label, add a header row that names that column `label`"
    ]
