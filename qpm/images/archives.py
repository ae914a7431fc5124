"""Reads a zip or tar archive as the folder that it would unpack to. Nothing is written."""

import tarfile
import zipfile
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial
from itertools import repeat
from pathlib import Path, PurePosixPath
from typing import Any

from qpm.common.errors import InputError
from qpm.images.batch import Entry
from qpm.images.folders import choose_files, folder_labels, is_clutter, natural_key
from qpm.images.limits import check_bytes, check_count
from qpm.images.packed import File, PackedFile, seekable
from qpm.images.pictures import PICTURE_SUFFIXES
from qpm.images.set_files import idx_label_names
from qpm.images.slices import split_key

_FIX = "Unpack it, and name the folder."
_UTF8_NAME, _ENCRYPTED = 0x800, 0x1


def is_tar(start: bytes) -> bool:
    """Say whether a file's first bytes are those of a tar archive."""
    return start[257:262] == b"ustar"


def zip_entries(file: File, part: str) -> tuple[list[Entry], list[str]]:
    """Return the chosen files of a zip, each to be unpacked when it is read, and any remarks."""
    # It closes when the last of its entries is dropped.
    archive = zipfile.ZipFile(seekable(file))
    members = {_plain(_zip_name(info)): info for info in archive.infolist() if not info.is_dir()}
    chosen, choice, notes = _chosen(list(members), part, str(file))
    needed = _with_labels(chosen, members)
    if any(members[name].flag_bits & _ENCRYPTED for name in needed):
        raise InputError(f"{file} is locked with a password. {_FIX}")
    check_bytes(sum(members[name].file_size for name in needed), str(file))
    files = {
        name: PackedFile(f"{file}:{name}", name, partial(archive.open, info), info.file_size)
        for name in needed
        for info in [members[name]]
    }
    entries, remarks = _entries(_paired(chosen, files), list(members), choice, str(file))
    return entries, notes + remarks


def tar_entries(file: File, part: str) -> tuple[list[Entry], list[str]]:
    """Return the chosen files of a tar, and any remarks. Links are left out."""
    with file.open("rb") as stream, tarfile.open(fileobj=stream, mode="r:") as archive:
        members, total = {}, 0
        for count, info in enumerate(archive):
            check_count(count, str(file))
            # To list a compressed tar is to unpack it.
            if not isinstance(file, Path):
                check_bytes(total := total + info.size, str(file), fix=_FIX)
            if info.isfile():
                members[_plain(info.name)] = info
        chosen, choice, notes = _chosen(list(members), part, str(file))
        needed = _with_labels(chosen, members)
        check_bytes(sum(members[name].size for name in needed), str(file))
        # A compressed stream cannot go back, so the files are taken in its order, undecoded.
        files = {}
        for name in sorted(set(needed), key=lambda name: members[name].offset):
            content: Any = archive.extractfile(members[name])
            files[name] = PackedFile.of(f"{file}:{name}", name, content.read())
    entries, remarks = _entries(_paired(chosen, files), list(members), choice, str(file))
    return entries, notes + remarks


def _with_labels(chosen: list[str], members: Collection[str]) -> list[str]:
    return chosen + [
        other for name in chosen for other in idx_label_names(name) if other in members
    ]


def _paired(chosen: list[str], files: dict[str, PackedFile]) -> list[PackedFile]:
    """Return the chosen files, each with its file of labels if it has one."""
    labels = (next(filter(None, map(files.get, idx_label_names(name))), None) for name in chosen)
    return [replace(files[name], labels=found) for name, found in zip(chosen, labels, strict=True)]


def _zip_name(info: zipfile.ZipInfo) -> str:
    """Return a member's name. macOS writes UTF-8 and does not say so."""
    if not info.flag_bits & _UTF8_NAME:
        try:
            return info.filename.encode("cp437").decode("utf-8")
        except UnicodeError:
            pass
    return info.filename


def _plain(name: str) -> str:
    return PurePosixPath(name.replace("\\", "/").lstrip("/")).as_posix()


def _chosen(names: list[str], part: str, title: str) -> tuple[list[str], str, list[str]]:
    """Choose as in a folder. `part` may first name a file or a folder inside."""
    folders = {str(folder) for name in names for folder in PurePosixPath(name).parents}
    key, choice = split_key(part, [name for name in (*names, *folders) if not name.isdecimal()])
    if key in names:
        return [key], choice, []
    if key is not None:
        names = [name for name in names if name.startswith(f"{key.rstrip('/')}/")]
        if not names:
            raise InputError(f"{title} holds no file or folder {key}. Give its whole path inside.")
    names = sorted(names, key=lambda name: [natural_key(step) for step in name.split("/")])
    hidden = set(filter(_is_hidden, names))
    shown = [name for name in names if name not in hidden]
    return choose_files(title, shown, list(filter(_is_picture, shown)), sorted(hidden), choice)


def _is_hidden(name: str) -> bool:
    return any(map(is_clutter, name.split("/")))


def _is_picture(name: str) -> bool:
    return bool(PICTURE_SUFFIXES.fullmatch(PurePosixPath(name).suffix))


def _entries(
    files: Sequence[PackedFile], names: list[str], choice: str, title: str
) -> tuple[list[Entry], list[str]]:
    """Name and label the files, from below the one folder that often wraps them all."""
    placed = (name for name in names if "/" in name or _is_picture(name))
    tops = {name.rpartition("/")[0].partition("/")[0] for name in placed}
    tops = {top for top in tops if not is_clutter(top)}
    wrapper = f"{tops.pop()}/" if len(tops) == 1 else ""
    inside = [file.name.removeprefix(wrapper) for file in files]
    shown = [name.removeprefix(wrapper) for name in names if not _is_hidden(name)]
    labels, notes = folder_labels(title, inside, list(filter(_is_picture, shown)) or shown)
    return list(map(Entry, files, inside, labels, repeat(choice))), notes
