"""Opens Excel workbooks as rows of text cells."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

from qpm.common.errors import InputError
from qpm.common.text import counted
from qpm.images.arrays import NamedArray
from qpm.images.column_roles import ColumnHints
from qpm.images.folders import listed
from qpm.images.frames import table_library
from qpm.images.limits import MAX_TABLE_BYTES, check_bytes
from qpm.images.packed import File, seekable
from qpm.images.slices import split_key
from qpm.images.table_text import Row
from qpm.images.tables import Table

# A formula with no value after it, and cells merged over several rows.
_UNSTORED = (
    re.compile(rb"f(?:>| [^<>]*/>)\s*(?:<[\w:]+\s*/>|<[\w:]+></[\w:]+>)?\s*</(?:\w+:)?c>"),
    re.compile(rb'mergeCell ref="[A-Z]+(\d+):[A-Z]+(?!\1")\d'),
)


def read_workbook(file: File, part: str, hints: ColumnHints) -> NamedArray:
    """Read the chosen rows of a sheet: the one named, or the first that shows any numbers."""
    openpyxl = table_library("openpyxl", file)
    hides_cells = _hides_cells(file)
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
        shown = [name for name, sheet in sheets.items() if sheet.sheet_state == "visible"]
        filled = [name for name in shown if _has_numbers(sheets[name])]
        name, merged, notes = key or next(iter(filled or sheets)), [], []
        if hides_cells:
            # Only a whole load shows formulas and merged cells, and it takes far more memory.
            whole = openpyxl.load_workbook(stream)
            merged = list(whole[name].merged_cells.ranges)
            # A sheet of formulas alone may have been passed over for its lack of numbers.
            suspects = [name] if key else sorted({name, *shown} - {*filled[1:]})
            notes = _formula_notes([(sheets[each], whole[each]) for each in suspects], file)
        try:
            array = _read_sheet(sheets[name], merged, choice, file, hints)
        except InputError as error:
            raise InputError(" ".join([str(error), *notes])) from error
    if filled[1:] and not key:
        notes.append(f"{file}: read the sheet {name}, and not {listed(filled[1:])}.")
    return replace(array, notes=[*array.notes, *notes], key=key)


def _hides_cells(file: File) -> bool:
    """Say whether a workbook may show values that it does not store. One too large is refused."""
    with zipfile.ZipFile(seekable(file)) as archive:
        size = sum(info.file_size for info in archive.infolist())
        check_bytes(size, str(file), MAX_TABLE_BYTES, "Export it as CSV.")
        sheets = (archive.read(name) for name in archive.namelist() if "sheet" in name.lower())
        return any(sign.search(text) for text in sheets for sign in _UNSTORED)


def _has_numbers(sheet: Any) -> bool:
    cells = (cell for row in sheet.iter_rows(max_row=100, values_only=True) for cell in row)
    return any(isinstance(cell, int | float) for cell in cells)


def _formula_notes(sheets: list[tuple[Any, Any]], file: File) -> list[str]:
    """Name the formulas with no value. Each sheet comes as its values, and as it was written."""
    found = []
    for values, written in sheets:
        values.reset_dimensions()
        # A formula that gives an empty text has that type, and is no fault.
        empty = (
            c for row in values.iter_rows() for c in row if c.value is None and c.data_type == "n"
        )
        places = [cell.coordinate for cell in empty if hasattr(cell, "coordinate")]
        found += [f"{values.title}!{at}" for at in places if written[at].data_type == "f"]
    if not found:
        return []
    return [
        f"{file} stores no value for {counted(len(found), 'formula')} ({listed(found)}), so such "
        "cells were read as empty. Open it in a spreadsheet program, and save it again."
    ]


def _read_sheet(
    sheet: Any, merged: list[Any], choice: str, file: File, hints: ColumnHints
) -> NamedArray:
    rows = partial(_sheet_rows, sheet, merged)
    kept = [] if choice else list(rows())  # parsing is slow, so once must do
    return Table(lambda _: rows() if choice else iter(kept), file, hints).read(choice, False)


def _sheet_rows(sheet: Any, merged: list[Any]) -> Iterator[Row]:
    """Yield the rows that are not empty. A merged cell's text stands in each of its rows."""
    sheet.reset_dimensions()  # some programs state a wrong size
    ends = {(cells.min_row, cells.min_col - 1): cells.max_row for cells in merged}
    running: dict[int, tuple[int, str]] = {}
    for number, row in enumerate(sheet.iter_rows(values_only=True), start=1):
        cells = ["" if cell is None else str(cell).strip() for cell in row]
        if not any(cells):
            continue
        for column, (end, text) in running.items():
            if number <= end:
                cells += [""] * (column + 1 - len(cells))
                cells[column] = text
        if ends:
            running |= {c: (ends[number, c], t) for c, t in enumerate(cells) if (number, c) in ends}
        yield number, cells
