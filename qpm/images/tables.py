"""Reads rows of text cells as one item a row, with their labels and names."""

import math
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice, takewhile

import numpy as np

from qpm.common.errors import InputError
from qpm.common.text import counted
from qpm.images.arrays import NamedArray, as_numbers
from qpm.images.column_roles import ColumnHints
from qpm.images.packed import File
from qpm.images.slices import chosen_rows, rows_needed, rows_to_keep
from qpm.images.table_columns import infer_columns, is_comment
from qpm.images.table_numbers import (
    decimal_mark,
    is_packed,
    looks_numeric,
    parse_number,
    unpack_cell,
)
from qpm.images.table_text import SAMPLE_ROWS, Row, Skim, all_cells

_TOTAL = re.compile(r"(grand )?(total|sum)s?\b", re.IGNORECASE)


class Table:
    """A table whose `rows` can be gone through again. What is no pixel is named in a note."""

    def __init__(
        self, rows: Callable[[Skim | None], Iterator[Row]], file: File, hints: ColumnHints
    ) -> None:
        self._rows, self._title, self._stem = rows, str(file), file.name
        self._sample = list(islice(rows(None), SAMPLE_ROWS))
        self._columns = infer_columns(self._sample, self._title, hints)
        self._roles = self._columns.roles
        self._notes = [*self._columns.notes, *self._roles.notes]
        self._used = {*self._roles.values, *self._roles.texts}

    def read(self, choice: str, commas: bool) -> NamedArray:
        """Return the chosen rows, or all. `commas` says that a comma may be a decimal mark."""
        if not choice:
            return self._items(lambda: self._data(self._rows(None)), commas)
        # The other rows are only counted, which is far quicker than to split them.
        found = self._data(self._rows(self._is_plain_data))
        lines, totals = [], len(self._used) == 1
        last_read: deque[Row] = deque(maxlen=rows_to_keep(choice))
        for line, cells in islice(found, rows_needed(choice)):
            lines.append(line)
            last_read.append((line, cells))
            totals = totals or (len(cells) > 2 and self._says_total(cells))
        if not totals:
            numbers = chosen_rows(choice, len(lines), self._title)
            kept = self._whole_rows({lines[number] for number in numbers}, dict(last_read))
            totals = any(map(self._says_total, kept.values()))
        if not totals:
            chosen = [(lines[number], kept[lines[number]]) for number in numbers]
            return replace(self._items(lambda: chosen, commas), numbers=numbers)
        # Only the whole table tells a row of totals from an item, or a lone column's length.
        whole = self.read("", commas)
        numbers = chosen_rows(choice, len(whole.values), self._title)
        names = [whole.names[number] for number in numbers if whole.names]
        labels = [whole.labels[number] for number in numbers if whole.labels]
        values = whole.values[numbers]
        return replace(whole, values=values, names=names, labels=labels, numbers=numbers)

    def _whole_rows(self, wanted: set[int], held: dict[int, list[str]]) -> dict[int, list[str]]:
        """Return the cells of these lines. Unless all are `held`, the file is read again."""
        if wanted <= held.keys():
            return {line: all_cells(held[line]) for line in wanted}
        rows, last = self._rows(lambda line, _: line not in wanted), max(wanted)
        return dict(row for row in takewhile(lambda row: row[0] <= last, rows) if row[0] in wanted)

    def _items(self, rows: Callable[[], Iterable[Row]], commas: bool) -> NamedArray:
        roles, notes = self._roles, self._notes
        mark = self._mark(rows) if commas else None
        vectors: list[np.ndarray] = []
        labels: list[str | None] = []
        names: list[str] = []
        for line, cells in self._padded(rows()):
            pixels = self._pixels(cells)
            if mark is None and "," in "".join(pixels):
                return self._items(rows, True)
            vector = self._numbers(pixels, mark or ".", line)
            if vectors and len(vector) != len(vectors[0]):
                raise InputError(
                    f"{self._title}, line {line}: the cell has {counted(len(vector), 'value')}, "
                    f"but the first has {len(vectors[0]):,}. Every item must have the same length."
                )
            totals = self._says_total(cells) and len(vectors) > 1
            if totals and np.allclose(vector, np.sum(vectors, axis=0), rtol=1e-3):
                notes.append(f"skipped the totals on line {line}")
                continue
            vectors.append(vector)
            if roles.label is not None:
                labels.append(re.sub(r"^(-?\d+)[.,]0+$", r"\1", cells[roles.label]) or None)
            if roles.name is not None:
                names.append(cells[roles.name] or f"{self._stem}:{len(names)}")

        values = as_numbers(np.array(vectors), self._title)
        if values.shape[1] == 1 < len(values) and not roles.texts:
            values = values.T
            notes.append("its single column was read as one vector")
        elif roles.label is None:
            notes += _hidden_label_notes(values)
        said = [f"{self._title}: {'; '.join(dict.fromkeys(notes))}."] if notes else []
        return NamedArray(values, names, labels, said, row_format=roles.row_format)

    def _mark(self, rows: Callable[[], Iterable[Row]]) -> str:
        seen = self._padded(chain(self._data(self._sample), rows()))
        cells = ((line, cell) for line, row in seen for cell in self._pixels(row))
        return decimal_mark(cells, self._title)

    def _is_plain_data(self, line: int, start: list[str]) -> bool:
        plain = len(start) == 2 and all(start) and start != self._columns.header[:2]
        return plain and not start[0].startswith("#") and not _TOTAL.match(start[0])

    def _data(self, rows: Iterable[Row]) -> Iterator[Row]:
        """Yield the rows of data. Only a footer may be left out."""
        columns, footer = self._columns, []
        for line, cells in rows:
            if line < columns.first_line or is_comment(cells) or cells == columns.header:
                continue
            lone = not any(cells[1:]) and self._used != {0}
            if lone and not looks_numeric(cells[0]) and not is_packed(cells[0]):
                footer.append(line)
                continue
            if footer:
                raise InputError(
                    f"{self._title}, line {footer[0]}: a row without numbers stands among the "
                    "data. Complete it or remove it."
                )
            yield line, cells
        if footer:
            self._notes.append(f"skipped the text from line {footer[0]} on")

    def _padded(self, rows: Iterable[Row]) -> Iterator[Row]:
        width, last_value = max(self._used) + 1, max(self._roles.values)
        unused = [column for column in range(width) if column not in self._used]
        for line, cells in rows:
            if len(cells) <= last_value or any(cells[width:]) or any(cells[c] for c in unused):
                length = sum(map(bool, cells))
                raise InputError(
                    f"{self._title}, line {line}: the row has {counted(length, 'cell')}, but the "
                    f"others have {len(self._used)}. Every row must have the same length."
                )
            yield line, cells + [""] * (width - len(cells))

    def _pixels(self, cells: list[str]) -> list[str]:
        chosen = [cells[column] for column in self._roles.values]
        return (unpack_cell(chosen[0]) or [""]) if self._columns.packed else chosen

    def _numbers(self, cells: list[str], mark: str, line: int) -> np.ndarray:
        if mark == ".":
            try:
                return np.array(cells, dtype=float)
            except ValueError:
                pass
        values = []
        for place, cell in enumerate(cells):
            try:
                values.append(parse_number(cell, mark))
            except ValueError:
                column = self._roles.values[0 if self._columns.packed else place]
                came = repr(cell[:40]) if cell else "an empty cell"
                raise InputError(
                    f"{self._title}, line {line}, column {column + 1}: expected a plain number, "
                    f"got {came}. Write one there, or head the column `label` or `name` if it "
                    "holds no pixels."
                ) from None
        return np.array(values)

    def _says_total(self, cells: list[str]) -> bool:
        return any(_TOTAL.match(cells[c]) for c in self._roles.texts if c < len(cells))


def _hidden_label_notes(values: np.ndarray) -> list[str]:
    """Point out a square image with one more column, as in MNIST files without a header."""
    length = values.shape[1]
    side = math.isqrt(length - 1)
    if side < 8 or side * side != length - 1:
        return []
    return [
        f"all {length} columns were read as pixels. If they are a {side}x{side} image and a "
        "label, add `label_column=1` for the first column, or -1 for the last"
    ]
