"""Writes labels and names as text, whether an item has one or several."""

import math
from numbers import Number
from typing import Any

import numpy as np

from qpm.common.errors import InputError
from qpm.images.arrays import as_numbers

_BOX = 4


def label_array(source: Any) -> np.ndarray:
    """Return labels as an array. Lists of unequal length become its entries."""
    if hasattr(source, "detach") or hasattr(source, "toarray"):
        return as_numbers(source, "labels")
    try:
        return np.asanyarray(source)
    except ValueError:
        if not all(map(is_label_list, source)):
            raise
        return np.fromiter(source, object)


def is_label_list(entry: Any) -> bool:
    """Say whether this is a flat run of numbers or words."""
    if isinstance(entry, list | tuple | set):
        return all(isinstance(each, Number | str) for each in entry)
    return getattr(entry, "ndim", 0) == 1


def is_flags(values: np.ndarray) -> bool:
    """Say whether these all say yes or no, as 1 and 0 or as 1 and -1."""
    if values.dtype.kind not in "biuf":
        return False
    return any(((values == 1) | (values == no)).all() for no in (0, -1))


def is_one_hot(values: np.ndarray) -> bool:
    """Say whether each row has a single yes among several flags."""
    if values.ndim != 2 or values.shape[1] < 2 or not is_flags(values):
        return False
    return bool(((values == 1).sum(axis=1) == 1).all())


def read_labels(source: Any, title: str) -> tuple[list[str | None], list[str]]:
    """Return one text for each item, and any remarks. Flags stand for their columns' numbers.

    >>> read_labels([[1, 0, 1], [0, 1, 0], [0, 0, 0]], "y")[0]
    ['0,2', '1', None]
    """
    values = label_array(source)
    entries: Any = values
    if values.ndim < 2 or values.size == len(values):
        entries = values.ravel().tolist()
    elif values.ndim == 2 and is_flags(values):
        entries = [np.flatnonzero(row == 1) for row in values]
    elif not _are_classes(values):
        note = f"{title}: the labels, of shape {values.shape}, are no classes, and were left out."
        return [None] * len(values), [note]
    notes = []
    if any(is_label_list(entry) and len(entry) > 1 for entry in entries):
        notes.append(f"{title}: items have several labels, which were joined by commas into one.")
    return list(map(as_text, entries)), notes


def gathered_labels(labels: list[Any], title: str) -> tuple[list[str | None], list[str]]:
    """Read each item's own label or labels. Only all together tell flags from class numbers."""
    even = all(map(is_label_list, labels)) and len(set(map(len, labels))) == 1
    return read_labels(labels if even else np.fromiter(labels, object), title)


def _are_classes(values: np.ndarray) -> bool:
    """Tell a few classes for each item from a mask, a box or measurements."""
    if values.ndim > 2 or values.dtype.kind not in "iuf":
        return values.ndim == 2
    return values.shape[1] != _BOX and bool((values.round() == values).all())


def as_names(source: Any, title: str) -> list[str]:
    """Return names as text."""
    values = label_array(source)
    if values.ndim > 1 and values.size != len(values):
        raise InputError(f"{title}'s names have shape {values.shape}; expected one for each item")
    return [str(as_text(entry)) for entry in values.ravel().tolist()]


def as_text(entry: Any) -> str | None:
    """Return one item's name, label or labels as text.

    >>> [as_text(entry) for entry in (3.0, b"cat", np.array(["dog"]), float("nan"), [1, 4])]
    ['3', 'cat', 'dog', None, '1,4']
    """
    if hasattr(entry, "tolist") and math.prod(entry.shape) == 1:
        entry = entry.item()
    if is_label_list(entry):
        parts = sorted(entry, key=str) if isinstance(entry, set) else entry
        return ",".join(filter(None, map(as_text, parts))) or None
    if entry is None or (isinstance(entry, float) and math.isnan(entry)):
        return None
    if isinstance(entry, bytes):
        return entry.decode("utf-8", "replace")
    return str(int(entry) if isinstance(entry, float) and entry.is_integer() else entry)
