"""Opens CSV files as rows of text cells."""

import re
from dataclasses import replace
from functools import partial

from qpm.images.arrays import NamedArray
from qpm.images.column_roles import ColumnHints
from qpm.images.limits import MAX_TABLE_BYTES
from qpm.images.packed import File, check_size
from qpm.images.table_text import TextLines, find_delimiter, split_rows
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
