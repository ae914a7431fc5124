"""Finds the column whose cells each hold a whole item, among masks, boxes and the like."""

import math
import re
from typing import Any

import numpy as np

from qpm.images.arrays import as_numbers
from qpm.images.column_roles import is_label_word, word_of
from qpm.images.table_numbers import is_packed, looks_numeric, unpack_cell

_IMAGE_WORDS = ("image", "img", "pixelvalues", "pixels", "picture", "photo")
_ANNOTATION = re.compile(
    r".*(mask|annotation|segmentation|segmap|depth|box|boxe|keypoint|landmark|size|shape|tag)s?"
)
_ABOUT_ITEM = re.compile(
    r".*(width|height|size|area|channels|url|.path|.filename|caption|licen[cs]e)"
    r"|[wh]|[xy](min|max)|(img|sample|row)(id|idx)|idx|date.*"
)


def item_column(header: list[str], arrays: list[np.ndarray], numbers: int) -> int | None:
    """Return the column of items, if any. The table has `numbers` columns of plain numbers."""
    ranked = []
    for column, cell in enumerate(map(first_cell, arrays)):
        word, size = word_of(header[column]), _size(cell)
        beside = bool(_ANNOTATION.fullmatch(word)) or is_label_word(word)
        if size and not (beside and size < numbers):
            ranked.append((beside, word not in _IMAGE_WORDS, -size, column))
    return min(ranked)[-1] if ranked else None


def is_about_item(name: str) -> bool:
    """Say whether a column beside whole items describes them, as a width does, and is no class."""
    return bool(_ABOUT_ITEM.fullmatch(word_of(name)))


def first_cell(values: np.ndarray) -> Any:
    """Return a column's first entry that is not missing."""
    return next((cell for cell in values if cell is not None), None)


def is_nested(cell: Any) -> bool:
    """Say whether a cell holds more than one number or text."""
    return isinstance(cell, dict | list | tuple | np.ndarray) or is_picture_cell(cell)


def is_picture_cell(cell: Any) -> bool:
    """Say whether a cell holds a picture file, alone or as Hugging Face's sets hold it."""
    if isinstance(cell, dict):
        return "bytes" in cell
    return isinstance(cell, bytes) and not cell.isascii()


def _size(cell: Any) -> float:
    """Return how many numbers a cell holds, or 0 if it is no item."""
    if is_picture_cell(cell):
        return math.inf
    if isinstance(cell, str):
        return len(unpack_cell(cell)) if is_packed(cell) else 0
    if not is_nested(cell) or isinstance(cell, dict) or not len(cell):
        return 0
    if isinstance(cell[0], dict) or (isinstance(cell[0], str) and not looks_numeric(cell[0])):
        return 0
    return len(cell) * (_size(cell[0]) or 1)


def cell_item(cell: Any, title: str) -> Any:
    """Return the numbers in a cell of text or of lists."""
    if isinstance(cell, str):
        return as_numbers(np.array(unpack_cell(cell), dtype=object), title)
    # Arrow gives a list of lists as an array of arrays.
    nested = isinstance(cell, np.ndarray) and cell.dtype == object
    return as_numbers([cell_item(row, title) for row in cell] if nested else cell, title)
