"""Reads .npy and .npz files. Nothing is unpickled, and declared sizes are checked first."""

import math
import zipfile
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from qpm.common.errors import InputError
from qpm.images.arrays import NamedArray
from qpm.images.imageset import Shape
from qpm.images.limits import check_bytes
from qpm.images.packed import File, PackedFile, seekable
from qpm.images.stored_arrays import Rows, StoredArray, named_array, pick_array, read_rows


def read_npy(file: File, choice: str) -> NamedArray:
    """Read the chosen rows of an array file."""
    return named_array(_stored(file), choice, str(file))


def read_npz(file: File, part: str, label_key: str | None) -> NamedArray:
    """Read the images of an archive, with their labels and names."""
    with zipfile.ZipFile(seekable(file)) as archive:
        arrays = {}
        for info in archive.infolist():
            if (name := info.filename.removesuffix(".npy")) != info.filename:
                opener = partial(archive.open, info)
                arrays[name] = _stored(PackedFile(f"{file}:{name}", name, opener, info.file_size))
        if not arrays:
            raise InputError(f"{file} holds no NumPy arrays. If it is a zip file, name it .zip.")
        if {"format", "shape", "data"} <= arrays.keys() and not arrays["format"].shape:
            from scipy.sparse import load_npz

            check_bytes(sum(info.file_size for info in archive.infolist()), str(file))
            return named_array(StoredArray.of(load_npz(seekable(file))), part, str(file))
        return pick_array(arrays, part, str(file), label_key)


def _stored(file: File) -> StoredArray:
    size = file.stat().st_size if isinstance(file, Path) else file.size
    with file.open("rb") as stream:
        shape, by_columns, dtype = _header(stream, size, str(file))
        start = stream.tell()

    def load(rows: Rows) -> Any:
        if dtype.hasobject:
            raise InputError(
                f"{file} holds pickled Python objects, which qpm never loads. "
                "Save a plain array: array.astype(float) for pixels, array.astype(str) for text."
            )
        # Mapping reads a large stack an image at a time. Each map keeps its file open, so small
        # files, which may come in thousands, are read whole.
        if isinstance(file, Path) and math.prod(shape) * dtype.itemsize > 2**24:
            return StoredArray.of(np.load(file, mmap_mode="r", allow_pickle=False)).load(rows)
        with file.open("rb") as stream:
            stream.seek(start)
            if not by_columns:
                return read_rows(stream, shape, dtype, rows, str(file))
            whole = read_rows(stream, shape[::-1], dtype, None, str(file)).T
            return StoredArray.of(whole).load(rows)

    return StoredArray(shape, load)


def _header(stream: IO[bytes], size: int | None, title: str) -> tuple[Shape, bool, np.dtype]:
    try:
        first = npy.read_magic(stream) == (1, 0)
        read = npy.read_array_header_1_0 if first else npy.read_array_header_2_0
        shape, by_columns, dtype = read(stream)
    except ValueError as error:
        raise InputError(
            f"{title} is not a NumPy array file, or is damaged. Save it again with numpy.save."
        ) from error
    declared = math.prod(shape) * dtype.itemsize
    if size is not None and not dtype.hasobject and declared > (held := size - stream.tell()):
        raise InputError(
            f"{title} is truncated: it declares shape {shape}, which takes {declared:,} bytes, "
            f"but holds {held:,}. Copy or save it again."
        )
    return shape, by_columns, dtype
