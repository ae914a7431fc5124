"""Reads data frames and Parquet files as one item a row, by the names of their columns."""

from collections.abc import Sequence
from importlib import import_module
from typing import Any

import numpy as np

from qpm.common.errors import InputError
from qpm.images.arrays import NamedArray, as_numbers
from qpm.images.batch import Entry
from qpm.images.column_roles import ColumnHints, Outline, assign_roles
from qpm.images.labels import as_text
from qpm.images.limits import check_bytes, check_count
from qpm.images.packed import File, PackedFile, seekable
from qpm.images.slices import chosen_rows
from qpm.images.table_numbers import is_packed, unpack_cell
from qpm.images.table_text import SAMPLE_ROWS

Columns = list[tuple[str, np.ndarray]]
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
        pairs = [(name, _from_pandas(column)) for name, column in frame.items()]
    else:
        names = getattr(frame, "column_names", frame.columns)
        pairs = [(name, np.asarray(frame[name])) for name in names]
    return _from_columns([(str(name), values) for name, values in pairs], (), title, hints)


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
    columns = [
        (name, column.to_numpy())
        for name, column in zip(chosen.column_names, chosen.columns, strict=True)
        if not name.startswith("__index_level_")
    ]
    return _from_columns(columns, rows if choice else (), title, hints)


def _from_columns(
    columns: Columns, rows: Sequence[int], title: str, hints: ColumnHints
) -> NamedArray | list[Entry]:
    header = [name for name, _ in columns]
    arrays = [_numeric(values) for _, values in columns]
    numbers = {c for c, values in enumerate(arrays) if values.dtype.kind in "biufc"}
    packed = next((c for c, values in enumerate(arrays) if _holds_items(values)), None)

    def texts(column: int | None, stop: int | None = None) -> list[str | None]:
        return [] if column is None else [as_text(entry) for entry in columns[column][1][:stop]]

    def cells(column: int) -> list[str]:
        return [text or "" for text in texts(column, SAMPLE_ROWS)]

    roles = assign_roles(
        Outline(title, header, [*range(len(header))], numbers, cells, packed), hints
    )
    places = rows or range(len(arrays[0]))
    names = [name or f"{title}:{row}" for name, row in zip(texts(roles.name), places, strict=False)]
    labels = texts(roles.label)
    if packed is None:
        for column in set(roles.values) - numbers:
            raise InputError(
                f"{title}: the column {header[column]} holds something other than numbers. "
                "Drop it, or name it with `label_column`."
            )
        values = np.stack([arrays[column] for column in roles.values], axis=1)
    elif _picture_bytes(arrays[packed][0]):
        return [
            Entry(
                PackedFile.of(f"{title}:{row}", "", _picture_bytes(arrays[packed][place])),
                names[place] if names else f"{title}:{row}",
                labels[place] if labels else None,
            )
            for place, row in enumerate(places)
        ]
    else:
        values = as_numbers([_item(cell, title) for cell in arrays[packed]], title)
        if values.ndim == 3 and len(values) == 3:  # three rows are no three channels
            rows = places
    notes = [f"{title}: {'; '.join(roles.notes)}."] if roles.notes else []
    return NamedArray(as_numbers(values, title), names, labels, notes, rows, roles.row_format)


def _numeric(values: np.ndarray) -> np.ndarray:
    """Return a column as numbers if all its entries are; a missing one is NaN."""
    if values.dtype.kind in "OUS":
        for dtype in (float, complex):
            try:
                return values.astype(dtype)
            except (TypeError, ValueError, OverflowError):
                continue
    return values


def _picture_bytes(cell: Any) -> bytes:
    """Return a picture file held in a cell, alone or as Hugging Face's sets hold it."""
    data = cell.get("bytes") if isinstance(cell, dict) else cell
    return data if isinstance(data, bytes) and not data.isascii() else b""


def _holds_items(values: np.ndarray) -> bool:
    first = values[0]
    if isinstance(first, str):
        return is_packed(first)
    return isinstance(first, list | tuple | np.ndarray) or bool(_picture_bytes(first))


def _item(cell: Any, title: str) -> Any:
    if isinstance(cell, str):
        return as_numbers(np.array(unpack_cell(cell), dtype=object), title)
    # Arrow gives a list of lists as an array of arrays.
    nested = isinstance(cell, np.ndarray) and cell.dtype == object
    return as_numbers([_item(row, title) for row in cell] if nested else cell, title)
