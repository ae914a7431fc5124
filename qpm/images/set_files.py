"""Reads data sets in MNIST's IDX format, and as MATLAB and torch save them."""

import math
import pickle
import re
import struct
import zipfile
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from qpm.common.errors import InputError
from qpm.images.arrays import NamedArray
from qpm.images.limits import check_bytes
from qpm.images.packed import COMPRESSED_SUFFIX, File, check_size, decompressed, seekable
from qpm.images.slices import split_key
from qpm.images.stored_arrays import (
    Rows,
    StoredArray,
    image_and_label_keys,
    named_array,
    pick_array,
    read_rows,
)

_IDX_TYPES = {8: "u1", 9: "i1", 11: ">i2", 12: ">i4", 13: ">f4", 14: ">f8"}
_MATLAB_BYTES = {"logical": 1, "int8": 1, "uint8": 1, "int16": 2, "uint16": 2, "single": 4}


def is_idx(start: bytes) -> bool:
    """Say whether a file's first bytes are those of an IDX file."""
    return len(start) > 7 and start[:2] == b"\0\0" and start[2] in _IDX_TYPES and 0 < start[3] < 5


def idx_label_file(path: Path) -> Path | None:
    """Find `train-labels-idx1-ubyte` beside `train-images-idx3-ubyte`, compressed or not."""
    name = re.sub(r"images(.)idx\d", r"labels\1idx1", COMPRESSED_SUFFIX.sub("", path.name))
    if "labels" not in name or "labels" in path.name or not path.is_file():
        return None
    endings = (path.suffix, "", ".gz", ".bz2", ".xz")
    return next(filter(Path.is_file, (path.with_name(name + end) for end in endings)), None)


def read_idx(file: File, choice: str, label_file: Path | None) -> NamedArray:
    """Read the chosen images of an IDX file, and their labels."""
    images = _idx(file)
    if len(images.shape) == 1:
        raise InputError(
            f"{file} holds labels, not images. Name the file of images, which finds its labels."
        )
    if label_file is None:
        return named_array(images, choice, str(file), notes=[f"{file}: found no file of labels."])
    notes = [f"{file}: the labels are from {label_file.name}."]
    return named_array(images, choice, str(file), _idx(decompressed(label_file)), notes=notes)


def _idx(file: File) -> StoredArray:
    with file.open("rb") as stream:
        if not is_idx(start := stream.read(20)):
            raise InputError(f"{file} is not an IDX file, or is damaged. Copy it again.")
    shape = struct.unpack_from(f">{start[3]}I", start, 4)

    def load(rows: Rows) -> Any:
        with file.open("rb") as stream:
            stream.seek(4 + 4 * len(shape))
            return read_rows(stream, shape, np.dtype(_IDX_TYPES[start[2]]), rows, str(file))

    return StoredArray(shape, load)


def read_mat(file: File, part: str, label_key: str | None) -> NamedArray:
    """Read the images of a MATLAB file, whose items may lie along the last axis."""
    from scipy.io import loadmat, matlab, whosmat

    source, title = seekable(file), str(file)
    if matlab.matfile_version(source)[0] == 2:
        raise InputError(f"{title} is in MATLAB's HDF5 format, 7.3. Save it again with '-v7'.")

    def load(name: str, size: int, axis: int, rows: Rows) -> Any:
        check_bytes(size, f"{title}:{name}", fix="Split it, or save it as .npy.")
        values = loadmat(source, variable_names=[name])[name]
        if axis:
            values = values.T if values.ndim == 2 else np.moveaxis(values, axis, 0)
        elif values.dtype.kind == "U":
            values = np.char.rstrip(values)
        return StoredArray.of(values).load(rows)

    listed = {name: (shape, kind) for name, shape, kind in whosmat(source)}

    def stored(name: str, last_first: bool = False) -> StoredArray:
        shape, kind = listed[name]
        size = 0 if kind == "sparse" else math.prod(shape) * _MATLAB_BYTES.get(kind, 8)
        # MATLAB has no 1-D arrays, so a list may be one row.
        axis = -1 if last_first or (name != key and shape[:1] == (1,) and len(shape) == 2) else 0
        turned = (shape[-1], *shape[:-1]) if axis else shape
        return StoredArray(turned, partial(load, name, size, axis))

    key = None
    arrays = {name: stored(name) for name in listed}
    key, labels = image_and_label_keys(arrays, split_key(part, arrays)[0], title, label_key)
    shape = listed[key][0]
    count = None if labels is None else arrays[labels].shape[0]
    if (shape[0] == count) != (shape[-1] == count):
        last = shape[-1] == count
    else:
        last = len(shape) > 2 and shape[0] == shape[1] != shape[2]
        last = last or (len(shape) == 4 and shape[2] in (1, 3) and shape[3] not in (1, 3, 4))
    array = pick_array({**arrays, key: stored(key, last)}, part, title, label_key)
    note = f"{title}: the last axis of {key} counts its items."
    return replace(array, notes=[*array.notes, note]) if last else array


def load_torch(file: File) -> Any:
    """Return the tensors and plain containers that a torch file holds. No code of it runs."""
    import torch

    source = seekable(file)
    zipped = zipfile.is_zipfile(source)
    if zipped:
        with zipfile.ZipFile(source) as archive:
            # Stored tensors are mapped, and only compressed ones take memory.
            members = archive.infolist()
            check_bytes(sum(info.file_size for info in members if info.compress_type), str(file))
    else:
        check_size(file)
    if not isinstance(source, Path):
        source.seek(0)
    try:
        mapped = zipped and isinstance(source, Path)
        return torch.load(source, map_location="cpu", weights_only=True, mmap=mapped)
    except pickle.UnpicklingError as error:
        raise InputError(
            f"{file} is damaged, or holds pickled Python objects, which qpm never loads. "
            "Save plain tensors: torch.save((images, labels), path)."
        ) from error
