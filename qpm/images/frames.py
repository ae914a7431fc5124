"""Reads data frames and Parquet files as one item a row, by the names of their columns."""

from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module
from itertools import repeat
from typing import Any

import numpy as np

from qpm.common.errors import InputError
from qpm.images.arrays import NamedArray, as_numbers
from qpm.images.arrow_columns import NamedColumns, arrow_columns
from qpm.images.batch import Entry
from qpm.images.cell_items import (
    cell_item,
    first_cell,
    is_about_item,
    is_nested,
    is_picture_cell,
    item_column,
)
from qpm.images.column_roles import ColumnHints, Outline, Roles, assign_roles, is_label_word
from qpm.images.folders import listed
from qpm.images.labels import as_text, gathered_labels, is_label_list
from qpm.images.limits import check_bytes, check_count
from qpm.images.packed import File, PackedFile, seekable
from qpm.images.slices import chosen_rows
from qpm.images.table_text import SAMPLE_ROWS

_BATCH_ROWS = 1024


def table_library(name: str, file: File) -> Any:
    """Import a library of the `tables` extra."""
    try:
        return import_module(name)
    except ImportError as error:
        raise InputError(
            f"cannot read {file}: it needs {name.partition('.')[0]}. In the qpm folder, run: "
            'pip install ".[tables]", or export the table as CSV.'
        ) from error


def is_frame(source: Any) -> bool:
    """Say whether this is a pandas, Polars or Arrow table, or one row of a pandas table."""
    if hasattr(source, "to_frame") and hasattr(source, "index"):
        return len(source) > 0 and all(isinstance(name, str) for name in source.index)
    return hasattr(source, "columns") and hasattr(source, "shape")


def read_frame(frame: Any, title: str, hints: ColumnHints) -> NamedArray | list[Entry]:
    """Read a frame for which `is_frame` holds."""
    if 0 in frame.shape:
        raise InputError(f"{title} is empty: its shape is {frame.shape}")
    if hasattr(frame, "to_frame"):
        frame = frame.to_frame().T.infer_objects()
    if hasattr(frame, "iloc"):
        arrays = [_from_pandas(column) for _, column in frame.items()]
    elif hasattr(frame, "column_names"):
        return _from_columns(arrow_columns(frame), (), title, hints)
    else:
        arrays = [np.asarray(frame[name]) for name in frame.columns]
    return _from_columns(NamedColumns(list(map(str, frame.columns)), arrays), (), title, hints)


def _from_pandas(column: Any) -> Any:
    values = column.to_numpy()
    return np.where(column.isna(), None, values) if values.dtype == object else values


def read_parquet(file: File, choice: str, hints: ColumnHints) -> NamedArray | list[Entry]:
    """Read the chosen rows, and decode no row group without one."""
    arrow, title = table_library("pyarrow", file), str(file)
    with table_library("pyarrow.parquet", file).ParquetFile(seekable(file)) as table:
        rows = chosen_rows(choice, table.metadata.num_rows, title)
        check_count(len(rows), title)
        if not rows:
            raise InputError(f"{title} holds no rows of numbers.")
        wanted, places = np.unique(rows, return_inverse=True)
        parts, first, size = [], 0, 0
        for number in range(table.num_row_groups):
            end = first + table.metadata.row_group(number).num_rows
            mine = wanted[(first <= wanted) & (wanted < end)] - first
            for batch in table.iter_batches(_BATCH_ROWS, [number]) if len(mine) else ():
                if (here := mine[mine < len(batch)]).size:
                    parts.append(batch.take(here))
                    size += parts[-1].nbytes
                    # The first rows tell the size of them all.
                    check_bytes(size * len(wanted) // sum(map(len, parts)), title)
                if not len(mine := mine[len(here) :] - len(batch)):
                    break
            first = end
    chosen = arrow.Table.from_batches(parts).take(places)
    return _from_columns(arrow_columns(chosen), rows if choice else (), title, hints)


def _from_columns(
    columns: NamedColumns, rows: Sequence[int], title: str, hints: ColumnHints
) -> NamedArray | list[Entry]:
    header, arrays = columns.header, list(map(_numeric, columns.arrays))
    if columns.classes and not (hints.known.label or any(map(is_label_word, header))):
        hints = replace(hints, known=replace(hints.known, label=next(iter(columns.classes))))
    table = _outline(columns, arrays, title, hints.label or hints.known.label)
    roles = assign_roles(table, hints)
    places = rows or range(len(arrays[0]))
    given = [] if roles.name is None else map(as_text, columns.arrays[roles.name])
    names = [name or f"{title}:{row}" for name, row in zip(given, places, strict=False)]
    labels, remarks = _labels(columns, roles.label, title)
    notes = _notes(table, roles) + remarks
    if table.packed is None:
        for column in set(roles.values) - table.numbers:
            raise InputError(
                f"{title}: the column {header[column]} holds something other than numbers. "
                "Drop it, or name it with `label_column`."
            )
        values = np.stack([arrays[column] for column in roles.values], axis=1)
    elif is_picture_cell(first_cell(cells := arrays[table.packed])):
        files = [_picture(cell, f"{title}:{row}") for cell, row in zip(cells, places, strict=True)]
        first, *rest = map(Entry, files, names or map(str, files), labels or repeat(None))
        return [replace(first, notes=notes), *rest]
    else:
        values = as_numbers([cell_item(cell, title) for cell in cells], title)
        if values.ndim == len(values) == 3:  # three rows are no three channels
            rows = places
    return NamedArray(as_numbers(values, title), names, labels, notes, rows, roles.row_format)


def _outline(
    columns: NamedColumns, arrays: list[np.ndarray], title: str, asked: str | None
) -> Outline:
    """Describe the columns that may hold pixels, labels or names. Masks and boxes hold none."""
    header = columns.header
    numbers = {c for c, values in enumerate(arrays) if values.dtype.kind in "biufc"}
    packed = item_column(header, arrays, len(numbers))

    def cells(column: int) -> list[str]:
        return [as_text(entry) or "" for entry in columns.arrays[column][:SAMPLE_ROWS]]

    def is_used(column: int) -> bool:
        name, cell = header[column], first_cell(arrays[column])
        if not is_nested(cell):
            return packed is None or asked not in (None, "none") or not is_about_item(name)
        labels = is_label_word(name) or name in columns.classes or name == asked
        return labels and is_label_list(cell) and not any(map(is_nested, cell))

    used = [c for c in range(len(header)) if c == packed or is_used(c)]
    if not used:
        raise InputError(f"{title} has no columns of pixel values, only {listed(header)}.")
    # An index of words that repeat may still hold the labels.
    index = [c for c in used if header[c] in columns.index]
    index = [c for c in index if c in numbers or len(set(cells(c))) == len(cells(c))]
    return Outline(title, header, used, numbers.intersection(used), cells, packed, index)


def _notes(table: Outline, roles: Roles) -> list[str]:
    said, used = list(roles.notes), set(table.used)
    if unused := [name for column, name in enumerate(table.header) if column not in used]:
        said.append(f"left out {listed(unused, 10)}, as neither pixels nor labels")
    return [f"{table.title}: {'; '.join(said)}."] if said else []


def _labels(
    columns: NamedColumns, column: int | None, title: str
) -> tuple[list[str | None], list[str]]:
    """Return a column's labels, by their names if it has any. There -1 stands for none."""
    if column is None:
        return [], []
    cells = list(columns.arrays[column])
    if classes := columns.classes.get(columns.header[column]):
        names = dict(enumerate(classes))
        cells = [
            [names.get(k, k) for k in np.ravel(cell).astype(float) if k >= 0] for cell in cells
        ]
    return gathered_labels(cells, title)


def _picture(cell: Any, title: str) -> PackedFile:
    data = cell.get("bytes") if isinstance(cell, dict) else cell
    if not data and isinstance(cell, dict) and cell.get("path"):
        raise InputError(
            f"{title} holds no picture, only its path, {cell['path']}. Name the pictures' folder."
        )
    return PackedFile.of(title, "", data if isinstance(data, bytes) else b"")


def _numeric(values: np.ndarray) -> np.ndarray:
    """Return a column as numbers if all its entries are; a missing one is NaN."""
    if values.dtype.kind in "OUS":
        for dtype in (float, complex):
            try:
                return values.astype(dtype)
            except (TypeError, ValueError, OverflowError):
                continue
    return values
