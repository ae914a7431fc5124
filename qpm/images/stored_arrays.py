"""Picks the images, labels and names from among named arrays, and loads only the chosen rows."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import IO, Any

import numpy as np

from qpm.common.errors import InputError
from qpm.common.validation import unmasked
from qpm.images.arrays import NamedArray, as_numbers
from qpm.images.imageset import Shape, shape_text
from qpm.images.labels import as_names, label_array, read_labels
from qpm.images.limits import check_bytes
from qpm.images.slices import chosen_rows, split_key

Rows = Sequence[int] | None

_IMAGE_KEYS = ("images", "image", "pixels", "vectors", "x", "data", "fea")
_LABEL_KEYS = ("labels", "label", "y", "target", "targets", "gnd")
_NAME_KEYS = ("names", "name", "filenames", "files", "paths")


@dataclass(frozen=True)
class StoredArray:
    """An array's shape, and a way to load some of its rows, or all for None."""

    shape: Shape
    load: Callable[[Rows], Any]

    @classmethod
    def of(cls, values: Any) -> "StoredArray":
        """Return an array, a tensor, a sparse matrix or a list that is already at hand."""
        if hasattr(values, "tocsr"):
            values = values.tocsr()
        elif isinstance(values, list | tuple):
            values = label_array(unmasked("array", values))
        elif not hasattr(values, "detach"):
            values = np.asanyarray(values)
        return cls(tuple(values.shape), lambda rows: values if rows is None else values[list(rows)])


def read_rows(stream: IO[bytes], shape: Shape, dtype: np.dtype, rows: Rows, title: str) -> Any:
    """Read rows of the C-ordered array that starts at the stream's position."""
    size = math.prod(shape[1:]) * dtype.itemsize
    check_bytes(size * (math.prod(shape[:1]) if rows is None else len(rows)), title)

    def filled(part: Shape) -> np.ndarray:
        data, wanted = bytearray(), math.prod(part) * dtype.itemsize
        while len(data) < wanted and (chunk := stream.read(min(wanted - len(data), 2**22))):
            data += chunk
        if len(data) < wanted:
            raise EOFError(f"it declares shape {shape}")
        return np.frombuffer(data, dtype).reshape(part)

    if rows is None:
        values = filled(shape)
        stream.read(1)  # a compressed stream tests its checksum at its end
        return values
    start, found = stream.tell(), {}
    for row in sorted(set(rows)):
        stream.seek(start + row * size)
        found[row] = filled(shape[1:])
    return np.stack([found[row] for row in rows])


def named_array(
    images: StoredArray,
    choice: str,
    title: str,
    labels: StoredArray | None = None,
    names: StoredArray | None = None,
    notes: Sequence[str] = (),
    **fields: Any,
) -> NamedArray:
    """Return the chosen items of an array, with their labels and names."""
    count = images.shape[0] if len(images.shape) > 1 else 1
    rows = chosen_rows(choice, count, title) if choice else None
    values = as_numbers(images.load(rows if len(images.shape) > 1 else None), title)
    named = [] if names is None else as_names(names.load(None), title)
    texts, remarks = ([], []) if labels is None else read_labels(labels.load(None), title)

    def chosen(entries: list[Any], kind: str) -> list[Any]:
        if rows and entries and len(entries) != count:
            raise InputError(f"{title} holds {count:,} items but {len(entries):,} {kind}.")
        return [entries[row] for row in rows] if rows and entries else entries

    numbers = rows if rows and len(images.shape) > 1 else ()
    named, texts = chosen(named, "names"), chosen(texts, "labels")
    return NamedArray(values, named, texts, [*notes, *remarks], numbers, **fields)


def pick_array(
    arrays: Mapping[str, StoredArray], part: str, title: str, label_key: str | None
) -> NamedArray:
    """Return the images among `arrays`. `part` may name them, and `label_key` their labels."""
    asked, choice = split_key(part, arrays)
    key, guess = image_and_label_keys(arrays, asked, title, label_key)
    name_key = _companion(key, _NAME_KEYS, arrays)
    unused = [name for name in arrays if name not in (key, guess, name_key)]
    notes = [f"{title}: read the array {key}, and not {', '.join(unused)}."] if unused else []
    labels, names = (None if name is None else arrays[name] for name in (guess, name_key))
    where = f"{title}:{asked}" if asked else title
    return named_array(arrays[key], choice, where, labels, names, notes=notes, key=asked)


def image_and_label_keys(
    arrays: Mapping[str, StoredArray], key: str | None, title: str, label_key: str | None
) -> tuple[str, str | None]:
    """Return the names of the images and of their labels, guessing those that are None."""
    if not arrays:
        raise InputError(f"{title} holds no arrays.")
    listing = ", ".join(f"{name} ({shape_text(array.shape)})" for name, array in arrays.items())
    if label_key not in (None, "none", *arrays):
        raise InputError(f"label_column: {title} has no array {label_key}; it holds {listing}.")
    key = _image_key(arrays, label_key) if key is None else key
    if key is None or key not in arrays:
        problem = "holds several arrays" if key is None else f"has no array {key}; it holds"
        raise InputError(
            f"{title} {problem}: {listing}. Name one, as in {title}:{next(iter(arrays))}"
        )
    if label_key is None:
        return key, _companion(key, _LABEL_KEYS, arrays)
    return key, label_key if label_key in arrays else None


def _image_key(arrays: Mapping[str, StoredArray], label_key: str | None) -> str | None:
    others = [n for n in arrays if n.lower() not in _LABEL_KEYS + _NAME_KEYS and n != label_key]
    # scikit-learn's sets hold the same pixels as `images` and as `data`: the first wins.
    known = [name for wanted in _IMAGE_KEYS for name in others if name.lower() == wanted]
    stacks = [name for name in others if len(arrays[name].shape) > 1]
    if len(stacks) == 2:  # one may be the other's table of labels
        stacks = [name for name in stacks if _companion(name, _LABEL_KEYS, arrays) in stacks]
    return next((c[0] for c in (known[:1], list(arrays), others, stacks) if len(c) == 1), None)


def _companion(key: str, words: tuple[str, ...], arrays: Mapping[str, StoredArray]) -> str | None:
    """Find the labels or names of `key`: `labels` for `images`, `y_train` for `x_train`."""
    parts = re.sub("(?<=[a-z])(?=[A-Z])|(?<=^X)(?=[a-z])", "_", key).lower().split("_")
    part_of_split = len(parts) > 1 and any(part in _IMAGE_KEYS for part in parts)
    for word in words:
        twin = "".join(word if part in _IMAGE_KEYS else part for part in parts)
        for name in arrays:
            if name != key and name.lower().replace("_", "") == (twin if part_of_split else word):
                return name
    # The images may have any name beside their split's: train_labels for train_patterns.
    own = key.lower()
    for word, (name, array) in product(words, arrays.items()):
        split = re.sub(f"^{word}_?|_?{word}$", "", name.lower())
        shared = 2 < len(split) < len(name) and (own.startswith(split) or own.endswith(split))
        if shared and name != key and set(array.shape) & set(arrays[key].shape) - {1}:
            return name
    return None
