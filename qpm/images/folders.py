"""Lists the files of a folder in the order that people expect, without its clutter."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from pathlib import Path

from qpm.errors import InputError
from qpm.images.pictures import is_picture
from qpm.text import counted

ARRAY_SUFFIXES = (".npy", ".npz", ".csv", ".tsv")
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


def list_folder(folder: Path, reject: Callable[[InputError], None]) -> tuple[list[Path], list[str]]:
    """Return the pictures under `folder`, or its array files if it has none, and any remarks.

    `reject` is told of each subfolder that cannot be listed.
    """
    skipped: list[Path] = []
    files = list(_walk(folder, (), skipped, reject))
    chosen = [path for path in files if is_picture(path)] or [
        path for path in files if path.suffix.lower() in ARRAY_SUFFIXES
    ]
    taken = set(chosen)
    # Ordinary files come first in the remark, since the user may have meant them to be read.
    clutter = [path for path in files if path not in taken] + skipped
    names = [path.relative_to(folder).as_posix() for path in clutter]
    if not chosen:
        held = f", only {listed(names)}" if names else ""
        raise InputError(f"the folder {folder} holds no pictures and no .npy, .npz or .csv{held}")
    if not clutter:
        return chosen, []
    return chosen, [f"{folder}: skipped {counted(len(clutter), 'other file')} ({listed(names)})."]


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
        if path.name.startswith(".") or path.name.lower() in _SYSTEM_FOLDERS:
            skipped.append(path)
        elif path in folders:
            yield from _walk(path, (*above, real), skipped, reject)
        else:
            yield path
