"""Reads .npy and .npz files. Nothing is unpickled, and declared sizes are checked first."""

import math
import zipfile
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from qpm.errors import InputError
from qpm.images.arrays import NamedArray, as_numbers
from qpm.images.imageset import Shape, shape_text
from qpm.images.limits import MAX_ARCHIVED_BYTES, gigabytes

_IMAGE_KEYS = ("images", "image", "pixels", "vectors", "x", "data")
_LABEL_KEYS = ("labels", "label", "y", "target", "targets")
_NAME_KEYS = ("names", "name", "filenames", "files", "paths")


def read_npy(path: Path, title: str) -> NamedArray:
    """Map the file into memory, so that a large stack is read an image at a time."""
    with path.open("rb") as stream:
        shape, dtype = _header(stream, path.stat().st_size, title)
    _refuse_objects(dtype, title)
    # Each map keeps its file open, so small files, which may come in thousands, are read whole.
    large = math.prod(shape) * dtype.itemsize > 2**24
    values = np.load(path, mmap_mode="r" if large else None, allow_pickle=False)
    return NamedArray(as_numbers(values, title))


def read_npz(path: Path, title: str, key: str | None = None) -> NamedArray:
    """Read the images of an archive, with their labels and names. `key` picks the array."""
    with zipfile.ZipFile(path) as archive:
        members = {
            member.filename.removesuffix(".npy"): member
            for member in archive.infolist()
            if member.filename.endswith(".npy")
        }
        if not members:
            raise InputError(f"{title} holds no NumPy arrays. If it is a zip file, unpack it.")
        headers = {}
        for name, member in members.items():
            with archive.open(member) as stream:
                headers[name] = _header(stream, member.file_size, f"{title}:{name}")

        def load(name: str) -> np.ndarray:
            _refuse_objects(headers[name][1], f"{title}:{name}")
            if members[name].file_size > MAX_ARCHIVED_BYTES:
                raise InputError(
                    f"{title}:{name} unpacks to {gigabytes(members[name].file_size)}, and the "
                    f"limit is {gigabytes(MAX_ARCHIVED_BYTES)}. Save it as .npy, which has none."
                )
            with archive.open(members[name]) as stream:
                return npy.read_array(stream, allow_pickle=False)

        shapes = {name: shape for name, (shape, _) in headers.items()}
        key = _images_key(shapes, key, title)
        values = as_numbers(load(key), title)
        label_key = _companion(key, _LABEL_KEYS, shapes)
        name_key = _companion(key, _NAME_KEYS, shapes)
        labels = _texts(load(label_key), f"{title}:{label_key}") if label_key else []
        names = _texts(load(name_key), f"{title}:{name_key}") if name_key else []
    unused = [name for name in shapes if name not in (key, label_key, name_key)]
    notes = [f"{title}: read the array {key}, and not {', '.join(unused)}."] if unused else []
    return NamedArray(values, names, labels, notes)


def _header(stream: IO[bytes], size: int, title: str) -> tuple[Shape, np.dtype]:
    try:
        first = npy.read_magic(stream) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(
            stream
        )
    except ValueError as error:
        raise InputError(
            f"{title} is not a NumPy array file, or is damaged. Save it again with numpy.save."
        ) from error
    declared, held = math.prod(shape) * dtype.itemsize, size - stream.tell()
    if not dtype.hasobject and declared > held:
        raise InputError(
            f"{title} is truncated: it declares shape {shape}, which takes {declared:,} bytes, "
            f"but holds {held:,}. Copy or save it again."
        )
    return shape, dtype


def _refuse_objects(dtype: np.dtype, title: str) -> None:
    if dtype.hasobject:
        raise InputError(
            f"{title} holds pickled Python objects, which qpm never loads. "
            "Save a plain array: array.astype(float) for pixels, array.astype(str) for text."
        )


def _images_key(shapes: dict[str, Shape], key: str | None, title: str) -> str:
    if key in shapes:
        return key
    others = [name for name in shapes if name.lower() not in _LABEL_KEYS + _NAME_KEYS]
    if key is None:
        # scikit-learn's sets hold the same pixels as `images` and as `data`: the first wins.
        known = [name for wanted in _IMAGE_KEYS for name in others if name.lower() == wanted]
        stacks = [name for name in others if len(shapes[name]) > 1]
        for candidates in (known[:1], list(shapes), others, stacks):
            if len(candidates) == 1:
                return candidates[0]
    listing = ", ".join(f"{name} ({shape_text(shape)})" for name, shape in shapes.items())
    problem = "holds several arrays" if key is None else f"has no array {key}; it holds"
    raise InputError(f"{title} {problem}: {listing}. Name one, as in {title}:{next(iter(shapes))}")


def _companion(key: str, words: tuple[str, ...], shapes: dict[str, Shape]) -> str | None:
    """Find the labels or names of `key`: `labels` for `images`, `y_train` for `x_train`."""
    parts = key.lower().split("_")
    part_of_split = len(parts) > 1 and any(part in _IMAGE_KEYS for part in parts)
    for word in words:
        twin = "_".join(word if part in _IMAGE_KEYS else part for part in parts)
        for name in shapes:
            if name != key and name.lower() == (twin if part_of_split else word):
                return name
    return None


def _texts(values: np.ndarray, title: str) -> list[str]:
    if values.ndim > 1 and values.size != len(values):
        raise InputError(f"{title} has shape {values.shape}; expected one entry for each item")
    if values.dtype.kind == "S":
        values = np.char.decode(values, "utf-8", "replace")
    entries = values.ravel().tolist()
    return [str(int(v) if isinstance(v, float) and v.is_integer() else v) for v in entries]
