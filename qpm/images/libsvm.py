"""Reads LIBSVM's sparse text, whose rows state neither their length nor their first index."""

import io
import math
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qpm.common.errors import InputError
from qpm.common.files import text_encoding
from qpm.images.arrays import NamedArray
from qpm.images.batch import Batch, Raster
from qpm.images.column_roles import ColumnHints, is_image_length
from qpm.images.imageset import RowFormat
from qpm.images.labels import read_labels
from qpm.images.packed import File, first_bytes
from qpm.images.stored_arrays import StoredArray, named_array
from qpm.images.table_text import TextLines

_LABELS = r"[-+.\d][-+.,\deE]*"
_FIRST_PAIRS = re.compile(rf"(?:{_LABELS}\s+)?(?:qid:\d+\s+)?\d+:[-+.\deE]+(?:\s+\d+:|\s*$)")
_NO_PAIRS = re.compile(rf"(?:{_LABELS})?(?:\s+qid:\d+)?")
# scikit-learn writes such a comment when it is given one of the user's.
_STATED = re.compile(r"#.*\b(zero|one)-based")


def is_libsvm(file: File) -> bool:
    """Say whether a file's first row that is more than a label goes on with index:value pairs."""
    start = first_bytes(file, 2**14)
    text = start.decode(text_encoding(start) or "utf-8", "replace").lstrip("\ufeff")
    rows = (line.partition("#")[0].strip() for line in text.splitlines())
    return bool(_FIRST_PAIRS.match(next((r for r in rows if not _NO_PAIRS.fullmatch(r)), "")))


def read_libsvm(file: File, choice: str, hints: ColumnHints) -> NamedArray:
    """Read the chosen rows. The whole file is parsed, since any row may show their length."""
    from sklearn.datasets import load_svmlight_file

    data = "".join(TextLines(file)).encode()
    try:
        rows, labels = load_svmlight_file(io.BytesIO(data), multilabel=True, zero_based=True)
    except (ValueError, OverflowError) as error:
        raise InputError(
            f"{file} starts as a LIBSVM file, but has a faulty row ({error}). Write each as a "
            "label, then index:value pairs in rising order."
        ) from error
    stated = _STATED.search(data[:4096].decode(errors="replace"))
    first, note = hints.known.first_index, ""
    if (rows.indices == 0).any():
        first = 0
    elif stated:
        first = ("zero", "one").index(stated[1])
    elif first is None:
        first = 1
        if rows.shape[1] - 1 not in hints.lengths:
            note = " If they count from 0, make its first line '# zero-based'."
    if hints.known.first_index not in (None, first):
        note = f" The other items' were counted from {hints.known.first_index}."
    length = rows.shape[1] - first
    if hints.lengths:
        length = _query_length(length, first, hints, file)
    rows.resize(rows.shape[0], first + length)
    texts, notes = read_labels(np.fromiter(labels, object), str(file))
    return named_array(
        StoredArray.of(rows[:, first:]),
        choice or ":",
        str(file),
        None if (hints.label or hints.known.label) == "none" else StoredArray.of(texts),
        notes=[f"{file}: read as LIBSVM, with indices counted from {first}.{note}", *notes],
        row_format=RowFormat(first_index=first),
    )


def _query_length(length: int, first: int, hints: ColumnHints, file: File) -> int:
    fitting = [each for each in hints.lengths if each >= length]
    if not fitting:
        raise InputError(
            f"{file} has the index {length + first - 1}, but the database's items have "
            f"{max(hints.lengths):,} values, counted from {first}. Remove that pair, or train "
            f"again with {length + first - 1}:0 at the end of a row."
        )
    # A database of such rows may have been resized, and its sources' lengths come last.
    return min(fitting) if hints.known.first_index is None else fitting[-1]


def with_trailing_zeros(batches: list[Batch], size: tuple[int, int] | None) -> list[Batch]:
    """Bring the rows of LIBSVM files to the longest, and then to an image's length if `size`."""
    lengths = [batch.shapes[0][0] for batch in batches if len(batch.shapes[0]) == 1]
    length = max(lengths, default=0)
    if size and length and not (length >= 16 and is_image_length(length)):
        area, square = math.prod(size), (math.isqrt(length - 1) + 1) ** 2
        if length != 3 * area:
            length = area if length <= area else square
    return [_padded(batch, length) for batch in batches]


def _padded(batch: Batch, length: int) -> Batch:
    (own, *image) = batch.shapes[0]
    if batch.row_format.first_index is None or image or own == length:
        return batch

    def load() -> Iterator[Raster]:
        for raster in batch.load():
            yield replace(raster, samples=np.pad(raster.samples, (0, length - own)))

    note = (
        f"{batch.title}: its rows end at {own:,} values, and were filled with zeros to {length:,}."
    )
    return replace(
        batch, shapes=[(length,)] * len(batch.shapes), load=load, notes=[*batch.notes, note]
    )
