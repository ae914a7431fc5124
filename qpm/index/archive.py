"""A zip of one JSON header and `.npy` arrays, read without trusting it."""

import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from contextlib import suppress
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from qpm.common.aliases import Arrays
from qpm.common.errors import InputError
from qpm.common.files import ARCHIVE_HEADER, PathLike, atomic_write, check_writable

_MAX_HEADER_BYTES = 2**28
_MAX_BYTES = 2**33
# Deflate cannot pack tighter than this, so a larger claim is false.
_MAX_RATIO = 1040
# Deflating a larger array would take most of the time of an `add`.
_MOST_DEFLATED_BYTES = 2**21


class ForeignFile(Exception):
    """The file is no archive of this kind."""


class DamagedFile(Exception):
    """The file is such an archive, but not whole. The message says what is wrong."""


def write_archive(path: PathLike, header: Any, arrays: Mapping[str, np.ndarray]) -> None:
    """Write the archive atomically. The same content gives the same bytes."""
    with atomic_write(path, trained=True) as stream, zipfile.ZipFile(stream, "w") as archive:
        archive.writestr(_entry(ARCHIVE_HEADER), json.dumps(header, allow_nan=False))
        for name, array in arrays.items():
            entry = _entry(f"{name}.npy")
            if np.asarray(array).nbytes > _MOST_DEFLATED_BYTES:
                entry.compress_type = zipfile.ZIP_STORED
            with archive.open(entry, "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)


def check_replaceable(path: PathLike, kind: str, what: str, suffix: str = "") -> None:
    """Refuse to save an archive of this `kind` over a file that is something else.

    `what` names the kind to a user. A damaged file with the kind's own `suffix` may be replaced.
    """
    check_writable(path, trained=True)
    if not Path(path).exists() or not Path(path).stat().st_size:
        return
    replaceable = Path(path).suffix.lower() == suffix != ""
    with suppress(DamagedFile, ForeignFile):
        replaceable = (
            isinstance(header := Archive(path).header, dict) and header.get("format") == kind
        )
    if not replaceable:
        raise InputError(f"cannot write {path}: it exists and is no {what}. Choose another name.")


class Archive:
    """An open archive. The header is read first, so that a caller can refuse the rest."""

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        try:
            with self.path.open("rb") as stream:
                start = stream.read(30 + len(ARCHIVE_HEADER))
        except FileNotFoundError as error:
            raise InputError(f"{path}: no such file. `qpm train` makes a database.") from error
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}.") from error
        if not zipfile.is_zipfile(self.path):
            if not start:
                raise DamagedFile("it is empty")
            if start.startswith(b"PK") and ARCHIVE_HEADER.encode().startswith(start[30:]):
                raise DamagedFile("it is truncated")
            raise ForeignFile
        self.header = self._read(self._read_header)

    def arrays(self) -> Arrays:
        """Read every array."""
        return self._read(self._read_arrays)

    def _read(self, reader: Any) -> Any:
        try:
            with zipfile.ZipFile(self.path) as archive:
                return reader(archive)
        except (
            zipfile.BadZipFile,
            zlib.error,
            EOFError,
            OSError,
            RuntimeError,
            ValueError,
        ) as error:
            raise DamagedFile(str(error) or "it is truncated") from error

    def _read_header(self, archive: zipfile.ZipFile) -> Any:
        if ARCHIVE_HEADER not in archive.namelist():
            raise ForeignFile
        size = archive.getinfo(ARCHIVE_HEADER).file_size
        if size > _MAX_HEADER_BYTES:
            raise DamagedFile(f"its header claims {size:,} bytes")
        return json.loads(archive.read(ARCHIVE_HEADER))

    def _read_arrays(self, archive: zipfile.ZipFile) -> Arrays:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        claimed = sum(member.file_size for member in members)
        if claimed > min(_MAX_BYTES, _MAX_RATIO * self.path.stat().st_size):
            raise DamagedFile(f"its arrays claim {claimed:,} bytes")
        return {
            member.filename.removesuffix(".npy"): _read_array(archive, member) for member in members
        }


def _entry(name: str) -> zipfile.ZipInfo:
    entry = zipfile.ZipInfo(name)
    entry.compress_type = zipfile.ZIP_DEFLATED
    entry.external_attr = 0o644 << 16
    return entry


def _read_array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> np.ndarray:
    # The bytes come first, so memory follows what the file holds and not what it declares.
    content = archive.read(member)
    stream = io.BytesIO(content)
    formats = np.lib.format
    first_version = formats.read_magic(stream) == (1, 0)
    read_head = formats.read_array_header_1_0 if first_version else formats.read_array_header_2_0
    shape, fortran_order, dtype = read_head(stream)
    if dtype.kind not in "biufcU":
        raise DamagedFile(f"{member.filename} holds objects, which are never unpickled")
    if prod(shape) * dtype.itemsize != len(content) - stream.tell():
        raise DamagedFile(f"{member.filename} declares shape {shape}, which is not its size")
    array = np.frombuffer(content, dtype, offset=stream.tell())
    return array.reshape(shape, order="F" if fortran_order else "C")
