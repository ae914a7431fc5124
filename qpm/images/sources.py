"""Finds out what each source is, and hands it to its reader."""

import os
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from numbers import Number
from pathlib import Path
from typing import Any

import numpy as np

from qpm.errors import InputError
from qpm.images.arrays import NamedArray, array_batch, as_numbers, looks_like_planes
from qpm.images.batch import Batch, Raster
from qpm.images.builtin import built_in_batch, is_built_in
from qpm.images.folders import list_folder
from qpm.images.imageset import ImageSet, Layout
from qpm.images.numpy_files import read_npy, read_npz
from qpm.images.pictures import picture_batch, pillow_batch
from qpm.images.tables import TABLE_SUFFIXES, read_table


@contextmanager
def blamed_on(title: str) -> Iterator[None]:
    """Turn a decoder's failure into an `InputError` that names the file."""
    try:
        yield
    except InputError:
        raise
    except MemoryError as error:
        raise InputError(f"cannot read {title}: it does not fit in memory. Split it.") from error
    # Decoders raise nearly every kind of exception on a damaged file.
    except Exception as error:
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"cannot read {title}: {error.strerror}.") from error
        raise InputError(
            f"cannot read {title}: it is truncated or damaged "
            f"({str(error) or type(error).__name__}). Copy or save it again."
        ) from error


@dataclass
class Survey:
    """Opens sources far enough to know their items' sizes, and keeps the remarks made on the way.

    `layout` is the database's, when reading queries. `alone` expects an array to be one image.
    """

    layout: Layout | None = None
    skip_bad: bool = False
    alone: bool = False
    many_files: bool = False
    notes: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)

    def reject(self, error: InputError) -> None:
        """Raise the error, or under `skip_bad` record it."""
        if self.skip_bad:
            self.faults.append(str(error))
        elif self.many_files and self.layout is None and not self.alone:
            raise InputError(f"{error} --skip-bad goes on without it.") from error
        else:
            raise error

    def batches(self, sources: Any) -> list[Batch]:
        """Return the batches of one source, or of a list of sources."""
        if isinstance(sources, Iterator):
            sources = list(sources)
        if not isinstance(sources, list | tuple) or _is_nested_numbers(sources):
            if self.alone and looks_like_planes(sources):
                sources = sources[None]
            return _with_distinct_stems(list(self._open(sources, "array", self.alone, False)))
        if not sources:
            raise InputError("no sources were given: the list is empty")
        if all(map(looks_like_planes, sources)):
            self.notes.append("Each (3, H, W) array in the list was read as one colour image.")
            sources = [source[None] for source in sources]
        paths = [_expanded(source) for source in sources if _is_path(source)]
        self.many_files = len(paths) > 1
        several = sum(map(os.path.isdir, paths)) > 1
        found = [
            batch
            for place, source in enumerate(sources)
            for batch in self._open(source, f"array:{place}", True, several)
        ]
        return _with_distinct_stems(found)

    def _open(self, source: Any, title: str, alone: bool, label_folder: bool) -> Iterator[Batch]:
        if _is_path(source):
            yield from self._open_path(os.fsdecode(source), label_folder)
        elif isinstance(source, ImageSet):
            yield self._set_batch(source)
        elif _is_pillow_image(source):
            yield pillow_batch(source, title.replace("array", "image"))
        else:
            array = NamedArray(as_numbers(source, title))
            yield array_batch(array, title, title, self.layout, alone=alone)

    def _open_path(self, text: str, label_folder: bool) -> Iterator[Batch]:
        path, key = _expanded(text), None
        if not text or not os.path.lexists(path):
            if is_built_in(text):
                yield built_in_batch(text)
                return
            archive, _, key = str(path).rpartition(":")
            if not archive.lower().endswith(".npz") or not os.path.lexists(archive):
                raise InputError(_missing(text))
            path = Path(archive)
        elif is_built_in(text):
            self.notes.append(f"{text} exists here, so it was read and not the built-in set.")
        with blamed_on(text):
            is_folder = path.is_dir()
        if not is_folder:
            yield from self._open_file(path, path.name, key, None)
            return
        self.many_files = True
        files, notes = list_folder(path, self.reject)
        self.notes += notes
        for file in files:
            inside = file.relative_to(path)
            label = "/".join(inside.parts[:-1]) or (path.resolve().name if label_folder else None)
            yield from self._open_file(file, inside.as_posix(), None, label)

    def _open_file(
        self, path: Path, stem: str, key: str | None, label: str | None
    ) -> Iterator[Batch]:
        try:
            with blamed_on(str(path)):
                batch = self._file_batch(path, f"{stem}:{key}" if key else stem, key)
        except InputError as error:
            self.reject(error)
        else:
            yield replace(batch, labels=batch.labels or [label] * len(batch.shapes))

    def _file_batch(self, path: Path, stem: str, key: str | None) -> Batch:
        title, suffix = str(path), path.suffix.lower()
        size = path.stat().st_size
        if not path.is_file():
            raise InputError(f"{title} is not an ordinary file. Save its contents to one.")
        if not size:
            raise InputError(f"{title} is empty: it holds no bytes.")
        with path.open("rb") as stream:
            start = stream.read(32)
        if start.startswith(b"PK") and suffix in (".npz", ".npy"):
            array = read_npz(path, title, key)
        elif start.startswith(b"\x93NUMPY") or suffix in (".npz", ".npy"):
            array = read_npy(path, title)
        elif suffix in TABLE_SUFFIXES:
            array = read_table(path, title)
        else:
            return picture_batch(path, stem, start)
        return array_batch(array, title, stem, self.layout, alone=self.alone)

    def _set_batch(self, items: ImageSet) -> Batch:
        pixels = items.pixels[..., None] if items.pixels.ndim == 3 else items.pixels
        return Batch(
            "the image set",
            "the image set",
            [pixels.shape[1:3]] * len(items),
            lambda: map(Raster, pixels, [1.0] * len(items), items.whites, items.peaks),
            items.names,
            items.labels,
            items.notes,
        )


def _is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def _expanded(source: Any) -> Path:
    path = Path(os.fsdecode(source))
    return path.expanduser() if path.parts[:1] == ("~",) else path


def _is_pillow_image(source: Any) -> bool:
    pillow = sys.modules.get("PIL.Image")
    return pillow is not None and isinstance(source, pillow.Image)


def _is_nested_numbers(source: Any) -> bool:
    """Tell one array, written as nested lists, from a list of sources."""
    if not source:
        return False
    first = source[0]
    if isinstance(first, list | tuple):
        return True
    return isinstance(first, Number | np.bool_) or getattr(first, "ndim", None) == 0


def _missing(text: str) -> str:
    if "://" in text:
        return f"{text}: qpm reads only local files. Download it first."
    hint = (
        "Let the shell expand the pattern, or name the folder."
        if "*" in text
        else "A source is a picture, a folder, .npy, .npz, .csv, digits:0:64 or patterns:0,3,5."
    )
    return f"no such file or folder: {text or repr(text)}. {hint}"


def _with_distinct_stems(batches: list[Batch]) -> list[Batch]:
    """Name files by their whole path where their short names would clash."""
    uses = Counter(stem for stem, _ in {(batch.stem, batch.title) for batch in batches})
    return [replace(b, stem=b.title) if uses[b.stem] > 1 else b for b in batches]
