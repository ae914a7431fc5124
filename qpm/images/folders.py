"""Lists the files of a folder in the order that people expect, without its clutter."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from pathlib import Path

from qpm.common.errors import InputError
from qpm.common.text import counted
from qpm.images.batch import Entry
from qpm.images.pictures import is_picture
from qpm.images.slices import chosen_rows
from qpm.images.splits import file_labels

# The first kind that a folder holds is read, since the others are often copies of it.
_DATA_FILES = (
    r"\.(npy|npz|csv|tsv)$",
    r"(\.(npy|csv|tsv|parquet|xlsx|mat|pt|libsvm|svm)|images.idx\d.ubyte)(\.gz|\.bz2|\.xz)?$",
)
_SYSTEM_FOLDERS = ("__macosx", "__pycache__", "@eadir", "$recycle.bin")


def natural_key(name: str) -> tuple[list[str | int], str]:
    """Order names by the value of their numbers, whatever their case and accents.

    >>> sorted(["img10.png", "IMG2.png", "img1.png"], key=natural_key)
    ['img1.png', 'IMG2.png', 'img10.png']
    """
    letters = unicodedata.normalize("NFKD", name).casefold()
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    parts = re.split(r"([0-9]+)", plain.rpartition(".")[0] or plain)
    return [int(part) if place % 2 else part for place, part in enumerate(parts)], name


def listed(names: list[str], most: int = 3) -> str:
    """Join the first few names.

    >>> listed(["a", "b", "c", "d", "e"])
    'a, b, c and 2 more'
    """
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def is_clutter(name: str) -> bool:
    """Say whether a file or folder is hidden, or the system's own."""
    return name.startswith(".") or name.lower() in _SYSTEM_FOLDERS


def choose_files(
    title: str, names: list[str], pictures: list[str], hidden: list[str], choice: str
) -> tuple[list[str], str, list[str]]:
    """Return the pictures, or else the data files, what is left of `choice`, and any remarks.

    A slice counts files, but that of a lone file is left to count its items.
    """
    kinds = ([name for name in names if re.search(kind, name, re.I)] for kind in _DATA_FILES)
    chosen = pictures or next(filter(None, kinds), [])
    taken = set(chosen)
    # Ordinary files come first in the remark, since the user may have meant them to be read.
    clutter = [name for name in names if name not in taken] + hidden
    if not chosen:
        held = f", only {listed(clutter)}" if clutter else ""
        raise InputError(f"{title} holds no pictures, arrays or tables{held}")
    notes = [f"{title}: skipped {counted(len(clutter), 'other file')} ({listed(clutter)})."]
    if len(chosen) > 1:
        chosen, choice = [chosen[row] for row in chosen_rows(choice, len(chosen), title)], ""
    return chosen, choice, notes if clutter else []


def folder_entries(
    folder: Path, choice: str, reject: Callable[[InputError], None]
) -> tuple[list[Entry], list[str]]:
    """Return the chosen files under `folder`, labelled by their subfolders, and any remarks.

    `reject` is told of each subfolder that cannot be listed.
    """
    skipped: list[Path] = []
    files = {p.relative_to(folder).as_posix(): p for p in _walk(folder, (), skipped, reject)}
    pictures = [name for name, path in files.items() if is_picture(path)]
    hidden = [path.relative_to(folder).as_posix() for path in skipped]
    chosen, choice, notes = choose_files(str(folder), list(files), pictures, hidden, choice)
    labels, remarks = folder_labels(str(folder), chosen, pictures or list(files))
    entries = [Entry(files[n], n, label, choice) for n, label in zip(chosen, labels, strict=True)]
    return entries, notes + remarks


def folder_labels(
    title: str, chosen: list[str], names: list[str]
) -> tuple[list[str | None], list[str]]:
    """Return the labels of the files `chosen` from among `names`, and any remarks."""
    labels, splits = file_labels(chosen, names)
    note = (
        f"{title}: {listed(splits)} are taken for splits, so they are no part of a label. They "
        "were read together; name the folder of one to read it alone."
    )
    return labels, [note] if len(splits) > 1 else []


def _walk(
    folder: Path, above: tuple[Path, ...], skipped: list[Path], reject: Callable[[InputError], None]
) -> Iterator[Path]:
    real = folder.resolve()
    # A link to a folder that holds this one would lead back here for ever.
    if any(parent.is_relative_to(real) for parent in above):
        skipped.append(folder)
        return
    try:
        entries = sorted(folder.iterdir(), key=lambda path: natural_key(path.name))
        folders = {path for path in entries if path.is_dir()}
    except OSError as error:
        reject(InputError(f"cannot read the folder {folder}: {error.strerror}."))
        return
    for path in entries:
        if is_clutter(path.name):
            skipped.append(path)
        elif path in folders:
            yield from _walk(path, (*above, real), skipped, reject)
        else:
            yield path
