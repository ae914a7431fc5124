"""Finds out what each source is, and hands it to its reader."""

import os
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from numbers import Number
from pathlib import Path
from typing import Any

import numpy as np

from qpm.common.errors import InputError
from qpm.images.arrays import NamedArray, array_batch, looks_like_planes
from qpm.images.batch import Batch, Entry, Raster
from qpm.images.builtin import built_in_batch, is_built_in
from qpm.images.column_roles import ColumnHints
from qpm.images.folders import folder_entries
from qpm.images.formats import read_file
from qpm.images.imageset import ImageSet, Layout, RowFormat
from qpm.images.objects import Contents, is_collection, is_path, is_pillow_image, read_object
from qpm.images.packed import PackedFile
from qpm.images.pictures import picture_batch, pillow_batch
from qpm.images.set_files import idx_label_file
from qpm.images.slices import split_source


def paths_of(text: str) -> list[Path]:
    """Return the file or folder that a source reads, and any file of labels that goes with it."""
    found = _located(text)
    return [] if found is None else [found[0], *filter(None, [idx_label_file(found[0])])]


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
    label_column: str | int | None = None
    many_files: bool = False
    notes: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    _first_format: RowFormat = field(default_factory=RowFormat)

    def reject(self, error: InputError) -> None:
        """Raise the error, or under `skip_bad` record it."""
        if self.skip_bad:
            self.faults.append(str(error))
        elif self.many_files and self.layout is None and not self.alone:
            raise InputError(f"{error} `skip_bad=True` goes on without it.") from error
        else:
            raise error

    def batches(self, sources: Any) -> list[Batch]:
        """Return the batches of one source, or of a list of sources."""
        if isinstance(sources, Iterator):
            sources = list(sources)
        if (
            not isinstance(sources, list | tuple)
            or _is_nested_numbers(sources)
            or is_collection(sources)
        ):
            if self.alone and looks_like_planes(sources):
                sources = sources[None]
            return _with_distinct_stems(list(self._open(sources, "array", self.alone, False)))
        if not sources:
            raise InputError("no sources were given: the list is empty")
        if all(map(looks_like_planes, sources)):
            self.notes.append("Each (3, H, W) array in the list was read as one colour image.")
            sources = [source[None] for source in sources]
        paths = [
            path
            for source in sources
            if is_path(source)
            for path in paths_of(os.fsdecode(source))[:1]
        ]
        self.many_files = sum(map(is_path, sources)) > 1
        several = sum(map(os.path.isdir, paths)) > 1
        found = [
            batch
            for place, source in enumerate(sources)
            for batch in self._open(source, f"array:{place}", True, several)
        ]
        return _with_distinct_stems(found)

    def _open(self, source: Any, title: str, alone: bool, label_folder: bool) -> Iterator[Batch]:
        if is_path(source):
            yield from self._open_path(os.fsdecode(source), label_folder)
        elif isinstance(source, ImageSet):
            yield self._set_batch(source)
        elif is_pillow_image(source):
            yield pillow_batch(source, title.replace("array", "image"))
        else:
            found = read_object(source, title, self._hints)
            yield from self._batches_of(found, title, title, alone)

    def _open_path(self, text: str, label_folder: bool) -> Iterator[Batch]:
        if (found := _located(text)) is None:
            if not is_built_in(text):
                raise InputError(_missing(text))
            if os.path.lexists(name := text.partition(":")[0]):
                self.notes.append(f"{text} is the built-in set. For {name} here, write ./{text}.")
            yield built_in_batch(text)
            return
        if is_built_in(text):
            self.notes.append(f"{text} exists here, so it was read and not the built-in set.")
        path, part = found
        with blamed_on(text):
            entries = [] if path.is_dir() else [Entry(path, path.name, None, part)]
        label = None
        if not entries:
            self.many_files = True
            entries, notes = folder_entries(path, part, self.reject)
            self.notes += notes
            label = path.resolve().name if label_folder else None
        for entry in entries:
            yield from self._open_file(replace(entry, label=entry.label or label))

    def _open_file(self, entry: Entry) -> Iterator[Batch]:
        title = str(entry.source)
        try:
            with blamed_on(title):
                found = read_file(entry.source, entry.choice, self._hints, self.notes)
                if isinstance(found, Path | PackedFile):
                    batches = [picture_batch(found, entry.name, entry.choice)]
                elif isinstance(found, NamedArray):
                    batches = list(self._batches_of(found, title, entry.name, self.alone))
        except InputError as error:
            self.reject(error)
            return
        if isinstance(found, list):
            self.many_files = self.many_files or len(found) > 1
            batches = list(self._batches_of(found, title, entry.name, self.alone))
        yield from (_labelled(batch, entry.label) for batch in batches)

    def _batches_of(self, found: Contents, title: str, stem: str, alone: bool) -> Iterator[Batch]:
        if isinstance(found, NamedArray):
            # Further tables are read by the first one's column names.
            if self._first_format == RowFormat():
                self._first_format = found.row_format
            # In a list, a frame with named columns is still rows, and no image.
            named = not all(map(str.isdecimal, found.row_format.columns))
            alone = self.alone or (alone and not named)
            yield array_batch(found, title, stem, self.layout, alone=alone)
            return
        for entry in found:
            self.notes += entry.notes
            if isinstance(entry.source, PackedFile):
                yield from self._open_file(entry)
            else:
                batches = self._open(entry.source, entry.name, False, False)
                yield from (_labelled(batch, entry.label, force=True) for batch in batches)

    @property
    def _hints(self) -> ColumnHints:
        label = None if self.label_column is None else str(self.label_column)
        if self.layout is None:
            return ColumnHints(label, self._first_format, alone=self.alone)
        lengths = [self.layout.length, *(h * w for h, w in self.layout.image_shapes)]
        return ColumnHints(label, self.layout.row_format, lengths)

    def _set_batch(self, items: ImageSet) -> Batch:
        pixels = items.pixels[..., None] if items.pixels.ndim == 3 else items.pixels
        return Batch(
            "the image set",
            "the image set",
            [pixels.shape[1:3]] * len(items),
            lambda: map(
                Raster, pixels, [1.0] * len(items), items.whites, items.peaks, items.thumbnails
            ),
            items.names,
            items.labels,
            items.notes,
            items.row_format,
        )


def _located(text: str) -> tuple[Path, str] | None:
    """Return the path and the key or slice in `text`; None for a built-in set or a missing file."""
    found = split_source(text)
    return None if found and found[1] and is_built_in(text) else found


def _labelled(batch: Batch, label: str | None, *, force: bool = False) -> Batch:
    keep = any(batch.labels) and not (force and label)
    return batch if keep else replace(batch, labels=[label] * len(batch.shapes))


def _is_nested_numbers(source: Any) -> bool:
    """Tell one array, written as nested lists, from a list of sources."""
    if not source:
        return False
    first = source[0]
    if isinstance(first, list | tuple):
        return not is_collection(first) or is_collection(source)
    return isinstance(first, Number | np.bool_) or getattr(first, "ndim", None) == 0


def _missing(text: str) -> str:
    if "://" in text:
        return f"{text}: qpm reads only local files. Download it first."
    hint = (
        "Let the shell expand the pattern, or name the folder."
        if "*" in text
        else "A source is a picture, a folder, an archive, an array or table file, or digits:0:64."
    )
    return f"no such file or folder: {text or repr(text)}. {hint}"


def _with_distinct_stems(batches: list[Batch]) -> list[Batch]:
    """Name files by their whole path where their short names would clash."""
    uses = Counter(stem for stem, _ in {(batch.stem, batch.title) for batch in batches})
    return [replace(b, stem=b.title) if uses[b.stem] > 1 else b for b in batches]
