"""Files that are compressed or inside an archive, read where they lie."""

import bz2
import gzip
import io
import lzma
import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

from qpm.images.limits import MAX_ARCHIVED_BYTES, check_bytes

COMPRESSED_SUFFIX = re.compile(r"\.(gz|bz2|xz)$", re.IGNORECASE)
_CODECS: dict[bytes, Any] = {rb"\x1f\x8b\x08": gzip, rb"BZh[1-9]": bz2, rb"\xfd7zXZ\0": lzma}
_CHUNK = 2**22


@dataclass(frozen=True)
class PackedFile:
    """As much of `Path` as the readers use. `size` is None where only unpacking tells it.

    `labels` is the file beside it in its archive that holds its items' labels.
    """

    title: str
    name: str
    opener: Callable[[], AbstractContextManager[IO[bytes]]]
    size: int | None = None
    labels: "PackedFile | None" = None

    @classmethod
    def of(cls, title: str, name: str, data: bytes) -> "PackedFile":
        """Return a file whose bytes are in memory."""
        return cls(title, name, lambda: io.BytesIO(data), len(data))

    @property
    def suffix(self) -> str:
        """The name's last suffix, with its dot."""
        return PurePosixPath(self.name).suffix

    def open(self, mode: str = "rb") -> AbstractContextManager[IO[bytes]]:
        """Open the unpacked bytes."""
        return self.opener()

    def read_bytes(self) -> bytes:
        """Return the unpacked bytes, within the limit."""
        check_size(self)
        with self.open() as stream:
            return stream.read()

    def __str__(self) -> str:
        return self.title


File = Path | PackedFile


def first_bytes(file: File, count: int = 512) -> bytes:
    """Return the start of a file, which tells its format."""
    with file.open("rb") as stream:
        return stream.read(count)


def decompressed(file: File) -> File:
    """Undo gzip, bzip2 or xz. The content decides, since browsers unpack and keep the suffix."""
    start, name = first_bytes(file, 8), COMPRESSED_SUFFIX.sub("", file.name)
    codec = next((codec for magic, codec in _CODECS.items() if re.match(magic, start)), None)
    if codec is None and name == file.name:
        return file

    @contextmanager
    def opener() -> Iterator[IO[bytes]]:
        with file.open("rb") as raw, codec.open(raw) if codec else raw as stream:
            yield stream

    return PackedFile(str(file), name, opener)


def check_size(file: File, limit: int = MAX_ARCHIVED_BYTES, fix: str = "Unpack it.") -> None:
    """Refuse a file that is too large, as `check_bytes` does, without holding its contents."""
    size = file.stat().st_size if isinstance(file, Path) else file.size
    if size is None:
        size = 0
        with file.open("rb") as stream:
            while chunk := stream.read(_CHUNK):
                check_bytes(size := size + len(chunk), str(file), limit, fix)
    check_bytes(size, str(file), limit, fix)


def seekable(file: File) -> Path | io.BytesIO:
    """Return what a library can open and move about in."""
    return file if isinstance(file, Path) else io.BytesIO(file.read_bytes())
