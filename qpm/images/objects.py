"""Data sets as Python holds them: (X, y) pairs, torch datasets, dicts and Bunches."""

import math
import os
import sys
from collections.abc import Iterable, Mapping, Sized
from dataclasses import replace
from numbers import Number
from typing import Any

import numpy as np

from qpm.common.errors import InputError
from qpm.images.arrays import NamedArray, as_numbers, looks_like_colour
from qpm.images.batch import Entry
from qpm.images.column_roles import ColumnHints
from qpm.images.frames import is_frame, read_frame
from qpm.images.labels import (
    gathered_labels,
    is_flags,
    is_label_list,
    is_one_hot,
    label_array,
    read_labels,
)
from qpm.images.limits import check_bytes, check_count
from qpm.images.samplers import sampled_rows
from qpm.images.slices import chosen_rows
from qpm.images.stored_arrays import StoredArray, image_and_label_keys, named_array, pick_array

Contents = NamedArray | list[Entry]


def is_path(source: Any) -> bool:
    """Say whether a source names a file, a folder or a built-in set."""
    return isinstance(source, str | os.PathLike)


def is_pillow_image(source: Any) -> bool:
    """Say whether a source is a PIL image."""
    return _is_a(source, "PIL.Image", "Image")


def is_collection(source: Any) -> bool:
    """Say whether a list or tuple is one data set, and not several sources."""
    return _is_pair(source) or _is_sample(source, Number) or _are_samples(source)


def read_object(source: Any, title: str, hints: ColumnHints, part: str = "") -> Contents:
    """Return the items of anything but a path or a picture. `part` is a key, a slice or both."""
    if _is_a(source, "torch.utils.data", "DataLoader"):
        return _from_loader(source, title, hints)
    if is_frame(source):
        return read_frame(source, title, hints)
    if isinstance(source, Mapping) and not hasattr(source, "tocsr"):
        return _from_mapping(source, title, hints, part)
    if _is_pair(source):
        return _from_pair(source[0], source[1], title, hints, part)
    if _is_sample(source, Number):
        source = [source]
    elif not (_are_samples(source) or _is_a(source, "torch.utils.data", "Dataset")):
        if not part:
            return NamedArray(as_numbers(source, title))
        return named_array(StoredArray.of(source), part, title)
    if isinstance(source, Sized) and not _is_a(source, "torch.utils.data", "IterableDataset"):
        rows, indexed = chosen_rows(part, len(source), title), source
        return _from_samples(((row, indexed[row]) for row in rows), len(rows), title)  # type: ignore[index]
    return _from_samples(enumerate(source), 0, title)


def _from_loader(loader: Any, title: str, hints: ColumnHints) -> Contents:
    dataset = loader.dataset
    if _is_a(dataset, "torch.utils.data", "IterableDataset"):
        return read_object(dataset, title, hints)
    rows, notes = sampled_rows(loader, title)

    def sample(row: Any) -> tuple[int, Any]:
        try:
            return row, dataset[row]
        except LookupError as error:
            raise InputError(
                f"{title}: cannot get sample {row}, which its sampler asks for ({error}). "
                "Give a sampler that was made for this data set."
            ) from error

    return _noted(_from_samples(map(sample, rows), len(rows), title), notes)


def _noted(found: Contents, notes: list[str]) -> Contents:
    if isinstance(found, NamedArray):
        return replace(found, notes=[*found.notes, *notes])
    return [replace(found[0], notes=[*found[0].notes, *notes]), *found[1:]]


def _is_a(source: Any, module: str, name: str) -> bool:
    """Test for a class without importing its module."""
    return isinstance(source, getattr(sys.modules.get(module), name, ()))


def _is_sample(source: Any, label: Any = Number | str) -> bool:
    """Say whether this is (image, label)."""
    if not isinstance(source, tuple | list) or len(source) != 2:
        return False
    image, given = source
    if not (getattr(image, "ndim", 0) > 0 or is_pillow_image(image)):
        return False
    if isinstance(source, tuple) and is_label_list(given) and not _is_pair(source):
        # A second item would be as long as the first, or as one of its rows.
        shape = np.shape(image)
        shorter = math.prod(shape[1:]) != len(given) < math.prod(shape)
        classes = len(shape) > 1 and isinstance(given, list | set)
        return shorter and (classes or is_flags(label_array(given)))
    return isinstance(given, label) or getattr(given, "ndim", None) == 0


def _are_samples(source: Any) -> bool:
    return isinstance(source, list | tuple) and bool(source) and all(map(_is_sample, source))


def _is_pair(source: Any) -> bool:
    """Say whether this is (X, y), and not two images or two rows."""
    if not isinstance(source, tuple | list) or len(source) != 2:
        return False
    images, labels = source
    shape = _shape_of(images)
    if len(shape) < 2 or not (isinstance(labels, list | tuple | range) or hasattr(labels, "shape")):
        return False
    try:
        values = label_array(labels)
    except (TypeError, ValueError):
        return False
    if values.shape[:1] != shape[:1] or values.shape == shape:
        return False
    as_tuple = isinstance(source, tuple)
    nested = all(isinstance(part, list | tuple) for part in source)
    if nested and not as_tuple and any(map(is_label_list, values)):
        return False
    if values.size != len(values):
        return is_one_hot(values) or _is_label_table(values, shape, as_tuple)
    # A list may hold a stack of images and then one more, flattened.
    one_more = not as_tuple and values.size == np.prod(shape[1:]) and len(shape) > 2
    return not one_more and (values.dtype.kind != "f" or not (values % 1 > 0).any())


def _shape_of(images: Any) -> tuple[int, ...]:
    """Return an array's shape, or as much of a list's as its first entry shows."""
    if not isinstance(images, list | tuple) or not images or isinstance(images[0], Number):
        return tuple(getattr(images, "shape", ()))
    if isinstance(images[0], list | tuple):
        return len(images), len(images[0])
    return len(images), *getattr(images[0], "shape", (0,))


def _is_label_table(values: np.ndarray, shape: tuple[int, ...], as_tuple: bool) -> bool:
    """Tell several labels for each item of an array of this shape from further pixels."""
    if values.ndim != 2 or values.shape[1] == np.prod(shape[1:]):
        return False
    flags = is_flags(values) or values.dtype.kind in "US"
    if values.shape in (shape[1:3], shape[-2:]):
        return as_tuple and flags
    stack = len(shape) > 2 and not looks_like_colour(shape)
    narrow = 4 * values.shape[1] <= shape[1]
    # Each sign alone is also true of some pairs of images.
    return sum((as_tuple, flags, stack or narrow)) > 1


def _from_pair(images: Any, labels: Any, title: str, hints: ColumnHints, part: str) -> Contents:
    texts, notes = read_labels(labels, title)
    return _noted(_labelled(images, texts, title, hints, part), notes)


def _labelled(
    images: Any, texts: list[str | None], title: str, hints: ColumnHints, part: str
) -> Contents:
    if isinstance(images, list | tuple) and not isinstance(images[0], list | tuple):
        rows = chosen_rows(part, len(images), title)
        return _from_samples(((row, (images[row], texts[row])) for row in rows), len(rows), title)
    if not is_frame(images):
        stored = StoredArray.of(as_numbers(images, title) if isinstance(images, list) else images)
        return named_array(stored, part or ":", title, StoredArray.of(texts))
    found = read_frame(images, title, hints)
    if isinstance(found, NamedArray):
        return replace(found, labels=texts, numbers=range(len(texts)))
    return [replace(entry, label=text) for entry, text in zip(found, texts, strict=True)]


def _from_mapping(source: Mapping[Any, Any], title: str, hints: ColumnHints, part: str) -> Contents:
    arrays = {}
    for name, value in source.items():
        if isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0:
            try:
                arrays[str(name)] = StoredArray.of(value)
            except InputError:
                raise
            except ValueError:  # a ragged list, which is no array
                continue
    if not part:
        key, labels = image_and_label_keys(arrays, None, title, hints.label)
        if is_frame(source.get(key)) and labels is not None:
            return _from_pair(source[key], source[labels], title, replace(hints, label=None), "")
    return pick_array(arrays, part, title, hints.label)


def _from_samples(samples: Iterable[tuple[int, Any]], count: int, title: str) -> Contents:
    """Read (row, sample) pairs, of which there are `count`, or 0 if that is not known."""
    images, labels, rows, size = [], [], [], 0
    for row, sample in samples:
        image, label = _image_and_label(sample, title)
        if is_pillow_image(image):
            size += image.width * image.height * len(image.getbands())
        elif not is_path(image):
            image = as_numbers(image, f"{title}:{row}")
            size += image.nbytes
        images.append(image)
        labels.append(label)
        rows.append(row)
        # The first few samples tell the size of them all.
        expected = size * count // len(rows) if len(rows) >= 8 else 0
        check_count(max(count, len(rows)), title)
        check_bytes(max(size, expected), title, fix="Take a torch Subset, or resize the images.")
    if not images:
        raise InputError(f"{title} is empty: it has no samples")
    texts, notes = gathered_labels(labels, title)
    if all(isinstance(image, np.ndarray) and image.shape == images[0].shape for image in images):
        # As one array, the samples share a white level.
        return NamedArray(np.stack(images), labels=texts, notes=notes, numbers=rows)
    sources = [image[None] if isinstance(image, np.ndarray) else image for image in images]
    return _noted(list(map(Entry, sources, (f"{title}:{row}" for row in rows), texts)), notes)


def _image_and_label(sample: Any, title: str) -> tuple[Any, Any]:
    if isinstance(sample, Mapping):
        keys = ("image", "img", "pixel_values", "x", "data")
        image = next((key for key in keys if key in sample), None)
        if image is None:
            raise InputError(f"{title}: a sample has the keys {list(sample)}; expected `image`.")
        given = next((sample[k] for k in ("label", "labels", "target", "y") if k in sample), None)
        sample = sample[image], given
    if not isinstance(sample, tuple | list) or isinstance(sample[0], Number):
        return sample, None
    label: Any = sample[1] if len(sample) > 1 else None
    shape = getattr(label, "shape", ())
    # A mask or a list of boxes is no label.
    if (
        isinstance(label, Mapping)
        or is_pillow_image(label)
        or (len(shape) > 1 and np.prod(shape) > 1)
    ):
        return sample[0], None
    label = label.tolist() if hasattr(label, "tolist") else label
    nested = isinstance(label, list) and any(isinstance(each, Mapping) for each in label)
    return sample[0], None if nested else label
