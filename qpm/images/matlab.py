"""Reads MATLAB files, whose items may lie along the first axis of an array or the last."""

import math
import re
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from qpm.common.errors import InputError
from qpm.images.arrays import NamedArray, looks_like_colour
from qpm.images.column_roles import ColumnHints
from qpm.images.imageset import Shape, shape_text
from qpm.images.limits import check_bytes
from qpm.images.packed import File, first_bytes, seekable
from qpm.images.slices import split_key
from qpm.images.stored_arrays import StoredArray, image_and_label_keys, pick_array

_BYTES = {"logical": 1, "int8": 1, "uint8": 1, "int16": 2, "uint16": 2, "single": 4}
# SciPy signs its files with os.name, which MATLAB and Octave never do.
_FROM_PYTHON = re.compile(rb"Platform: (posix|nt)\b")
# Along a side of a picture, neighbours differ at most this much, against values far apart.
_SMOOTH = 0.85


def read_mat(file: File, part: str, hints: ColumnHints) -> NamedArray:
    """Read the images of a MATLAB file, and say which axis was taken to count them."""
    from scipy.io import loadmat, matlab, whosmat

    source, title = seekable(file), str(file)
    if matlab.matfile_version(source)[0] == 2:
        raise InputError(f"{title} is in MATLAB's HDF5 format, 7.3. Save it again with '-v7'.")
    listed = {name: (shape, kind) for name, shape, kind in whosmat(source)}

    @cache
    def load(name: str) -> Any:
        shape, kind = listed[name]
        size = 0 if kind == "sparse" else math.prod(shape) * _BYTES.get(kind, 8)
        check_bytes(size, f"{title}:{name}", fix="Split it, or save it as .npy.")
        values = loadmat(source, variable_names=[name])[name]
        return np.char.rstrip(values) if values.dtype.kind == "U" else values

    # MATLAB has no 1-D arrays, so a list may be one row.
    arrays = {
        name: _stored(shape, partial(load, name), last=len(shape) == 2 and shape[0] == 1)
        for name, (shape, _) in listed.items()
    }
    key, labels = image_and_label_keys(arrays, split_key(part, arrays)[0], title, hints.label)
    shape, values = listed[key][0], partial(load, key)
    last = _shown_by_labels(shape, arrays[labels].shape if labels else ())
    last = _shown_by_sizes(shape, hints) if last is None else last
    if unsure := last is None:
        last = len(shape) == 3 and _is_matlab_stack(file, shape, values)
    arrays[key] = _stored(shape, values, last=bool(last))
    if labels and len(sides := arrays[labels].shape) == 2:
        count = arrays[key].shape[0]
        if sides[1] == count and (last or sides[0] != count):
            arrays[labels] = _stored(sides, partial(load, labels), last=True)
    array = pick_array(arrays, part, title, hints.label)
    note = f"{title}: the {'last' if last else 'first'} axis of {key} counts its items."
    if unsure:
        note += (
            f" Its shape, {shape_text(shape)}, leaves that open. If it is wrong, save the array "
            "as .npy, with its items along the first axis."
        )
    return replace(array, notes=[*array.notes, note]) if last or unsure else array


def _stored(shape: Shape, load: Callable[[], Any], *, last: bool) -> StoredArray:
    """Return an array, with its last axis brought to the front if `last`."""
    if not last:
        return StoredArray(shape, lambda rows: StoredArray.of(load()).load(rows))
    turn = np.transpose if len(shape) == 2 else partial(np.moveaxis, source=-1, destination=0)
    return StoredArray(
        (shape[-1], *shape[:-1]), lambda rows: StoredArray.of(turn(load())).load(rows)
    )


def _shown_by_labels(shape: Shape, labels: Shape) -> bool | None:
    """Say whether the last axis counts the items, if the labels' shape shows it."""
    counts = set(labels[:1] if labels[1:] == (1,) else labels)
    if (shape[0] in counts) != (shape[-1] in counts):
        return shape[-1] in counts
    # A table of labels lies as the items do.
    if len(labels) == 2 and labels[1] > 1 and (shape[0] == labels[0]) != (shape[-1] == labels[1]):
        return shape[-1] == labels[1]
    return None


def _shown_by_sizes(shape: Shape, hints: ColumnHints) -> bool | None:
    """Say the same from the size of a database's items, or of the images themselves."""
    if len(shape) > 3:
        channels = shape[2] in (1, 3) and (shape[3] not in (1, 3, 4) or min(shape[:2]) > 4)
        return channels or shape[0] == shape[1] != shape[2]
    if len(shape) == 3 and (shape[0] == shape[1]) != (shape[1] == shape[2]):
        return shape[0] == shape[1]
    one_image = len(shape) == 2 or looks_like_colour(shape)
    if one_image and (hints.alone or math.prod(shape[:2]) in hints.lengths):
        return False
    first, last = (math.prod(sides) in hints.lengths for sides in (shape[1:], shape[:-1]))
    if first or last:
        return not first
    return False if shape[0] == 1 or (one_image and hints.lengths) else None


def _is_matlab_stack(file: File, shape: Shape, load: Callable[[], Any]) -> bool:
    """Guess whether a stack is (H, W, R), as is usual in MATLAB, or (R, H, W), as in Python."""
    too_narrow = shape[2] <= 4 < min(shape[:2])
    if too_narrow or not _FROM_PYTHON.search(first_bytes(file, 116)):
        return True
    values = load()
    if values.dtype.kind not in "biuf":
        return False
    sample = values[:, :: max(1, values.shape[1] // 8)].astype(float)
    return _is_smooth(sample) and not _is_smooth(sample.T)


def _is_smooth(values: np.ndarray) -> bool:
    """Say whether neighbours along the first axis are alike, as rows of a picture are."""
    if len(values) < 4:
        return False
    near, far = (np.abs(values[lag:] - values[:-lag]).mean() for lag in (1, len(values) // 2))
    return bool(near < _SMOOTH * far)
