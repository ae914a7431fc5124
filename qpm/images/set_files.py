"""Reads data sets in MNIST's IDX format, and as torch saves them."""

import pickle
import re
import struct
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from qpm.common.errors import InputError
from qpm.images.arrays import NamedArray
from qpm.images.limits import check_bytes
from qpm.images.packed import COMPRESSED_SUFFIX, File, check_size, decompressed, seekable
from qpm.images.stored_arrays import (
    Rows,
    StoredArray,
    named_array,
    read_rows,
)

_IDX_TYPES = {8: "u1", 9: "i1", 11: ">i2", 12: ">i4", 13: ">f4", 14: ">f8"}


def is_idx(start: bytes) -> bool:
    """Say whether a file's first bytes are those of an IDX file."""
    return len(start) > 7 and start[:2] == b"\0\0" and start[2] in _IDX_TYPES and 0 < start[3] < 5


def idx_label_names(path: str) -> list[str]:
    """Return what the labels of `train-images-idx3-ubyte` may be called, compressed or not."""
    folder, slash, own = path.rpartition("/")
    name = re.sub(r"images(.)idx\d", r"labels\1idx1", COMPRESSED_SUFFIX.sub("", own))
    if "labels" not in name or "labels" in own:
        return []
    return [folder + slash + name + end for end in (Path(own).suffix, "", ".gz", ".bz2", ".xz")]


def idx_label_file(path: Path) -> Path | None:
    """Find the file of labels beside a file of images."""
    beside = map(path.with_name, idx_label_names(path.name) if path.is_file() else [])
    return next(filter(Path.is_file, beside), None)


def read_idx(file: File, choice: str, label_file: File | None) -> NamedArray:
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
