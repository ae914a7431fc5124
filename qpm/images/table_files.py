"""Opens CSV files and Excel workbooks as rows of text cells."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

from qpm.common.errors import InputError
from qpm.images.arrays import NamedArray
from qpm.images.column_roles import ColumnHints
from qpm.images.folders import listed
from qpm.images.frames import table_library
from qpm.images.limits import MAX_TABLE_BYTES, check_bytes
from qpm.images.packed import File, check_size, seekable
from qpm.images.slices import split_key
from qpm.images.table_text import Row, TextLines, find_delimiter, split_rows
from qpm.images.tables import Table

TABLE_SUFFIXES = (".csv", ".tsv", ".txt")


def read_csv(file: File, choice: str, hints: ColumnHints) -> NamedArray:
    """Read the chosen rows of a text table."""
    if not choice:
        check_size(file, MAX_TABLE_BYTES, "Take a slice, such as :0:1000, or save it as .npy.")
    lines = TextLines(file)
    delimiter = find_delimiter(lines)

    def has_commas() -> bool:
        if delimiter == ",":
            return any('"' in line and re.search(r'"[^",\n]*,\d[^"\n]*"', line) for line in lines)
        return any("," in line for line in lines)

    table = Table(partial(split_rows, lines, delimiter), file, hints)
    array = table.read(choice, delimiter == ";" or (not choice and has_commas()))
    if lines.guessed and not "".join(filter(None, [*array.labels, *array.names])).isascii():
        note = f"{file}: it is not UTF-8, so names and labels were read as Windows-1252."
        return replace(array, notes=[*array.notes, note])
    return array


def read_workbook(file: File, part: str, hints: ColumnHints) -> NamedArray:
    """Read the chosen rows of a sheet: the one named, or the first that shows any numbers."""
    openpyxl, source = table_library("openpyxl", file), seekable(file)
    with zipfile.ZipFile(source) as archive:
        size = sum(info.file_size for info in archive.infolist())
    check_bytes(size, str(file), MAX_TABLE_BYTES, "Export it as CSV.")
    # openpyxl warns of every style and extension that it drops.
    with (
        warnings.catch_warnings(action="ignore"),
        file.open("rb") as stream,
        closing(openpyxl.load_workbook(stream, read_only=True, data_only=True)) as book,
    ):
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        key, choice = split_key(part, [name for name in sheets if not name.isdecimal()])
        if key is not None and key not in sheets:
            raise InputError(f"{file} has no sheet {key}; it holds {listed(list(sheets), 10)}.")
        filled = [n for n, s in sheets.items() if s.sheet_state == "visible" and _has_numbers(s)]
        name = key or next(iter(filled or sheets))
        rows = partial(_sheet_rows, sheets[name])
        kept = [] if choice else list(rows())  # parsing is slow, so once must do
        array = Table(lambda _: rows() if choice else iter(kept), file, hints).read(choice, False)
    others = [other for other in filled if other != name and not key]
    notes = [f"{file}: read the sheet {name}, and not {listed(others)}."] if others else []
    return replace(array, notes=[*array.notes, *notes], key=key)


def _has_numbers(sheet: Any) -> bool:
    cells = (cell for row in sheet.iter_rows(max_row=100, values_only=True) for cell in row)
    return any(isinstance(cell, int | float) for cell in cells)


def _sheet_rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs state a wrong size
    for number, row in enumerate(sheet.iter_rows(values_only=True), start=1):
        cells = ["" if cell is None else str(cell).strip() for cell in row]
        if any(cells):
            yield number, cells
