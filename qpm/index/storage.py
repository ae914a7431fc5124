"""The `.qpm` file. docs/file-format.md describes it."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from qpm.common.aliases import Arrays
from qpm.common.errors import InputError
from qpm.common.files import PathLike
from qpm.common.version import VERSION
from qpm.encoders import Basis
from qpm.encodings import Encoding
from qpm.images import ImageSet, Layout
from qpm.index import records
from qpm.index.archive import Archive, DamagedFile, ForeignFile, write_archive
from qpm.index.index import Index
from qpm.index.records import filed_under, found_under, require
from qpm.index.shards import Shard
from qpm.trainer import TrainingOptions

FORMAT = "qpm-database"
FORMAT_VERSION = 3


def save(database: Index, path: PathLike) -> None:
    """Write a database atomically."""
    images = database.images
    encoding, encoding_arrays = database.encoding.to_record()
    arrays = {"pixels": images.pixels, "vectors": database.vectors}
    arrays |= filed_under("encoding", encoding_arrays)
    thumbnails = _thumbnail_arrays(images)
    arrays |= filed_under("thumbnails", thumbnails)
    bases: dict[Basis, int] = {}
    shards = []
    for number, shard in enumerate(database.shards):
        record, parts = records.loader_record(shard.loader)
        basis = shard.loader.basis
        shards.append(
            record | {"basis": None if basis is None else bases.setdefault(basis, len(bases))}
        )
        arrays |= filed_under(f"shards/{number}", parts)
    for basis, number in bases.items():
        arrays |= filed_under(f"bases/{number}", records.basis_arrays(basis))
    header = {
        "format": FORMAT,
        "version": _least_version(database, thumbnails=bool(thumbnails)),
        "written_by": f"qpm {VERSION}",
        "layout": images.layout.to_record(),
        "names": images.names,
        "labels": images.labels,
        "whites": images.whites,
        "peaks": images.peaks,
        "encoding": encoding,
        "training": database.training.to_record() | {"rotate": bool(database.training.rotate)},
        # Every reader of version 1 expects a boolean above, and ignores keys that it does not know.
        "rotate_if_needed": database.training.rotate is None,
        "shard_size": database.shard_size,
        "shards": shards,
    }
    write_archive(path, header, arrays)


def _least_version(database: Index, *, thumbnails: bool) -> int:
    """A file states the lowest version that holds it, so that earlier releases can open it."""
    if database.encoding.own_map or database.training.builder.own:
        return 3
    return 2 if thumbnails or database.encoding.features else 1


def check_replaceable(path: PathLike) -> None:
    """Refuse to save over a file that is plainly something else, such as a picture."""
    if Path(path).suffix.lower() == ".qpm" or not Path(path).exists():
        return
    try:
        with suppress(DamagedFile):
            Archive(path)
    except ForeignFile:
        raise InputError(
            f"cannot write {path}: it exists and is no database. Name a .qpm."
        ) from None


def load(path: PathLike) -> dict[str, Any]:
    """Return the fields of the database in a file, or raise `InputError`."""
    try:
        archive = Archive(path)
        header = archive.header
        if not isinstance(header, dict) or header.get("format") != FORMAT:
            raise ForeignFile
        version = header.get("version")
        require(type(version) is int and version >= 1, "it states no format version")
        if header["version"] > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {version}, from a newer qpm; this one reads up to "
                f"version {FORMAT_VERSION}. Upgrade qpm."
            )
        return _fields(header, archive.arrays())
    except ForeignFile:
        raise InputError(f"{path} is not a qpm database. `qpm train` makes one.") from None
    except DamagedFile as error:
        raise InputError(f"{path} is damaged: {error}. Copy it again, or retrain it.") from error


def _fields(header: dict[str, Any], arrays: Arrays) -> dict[str, Any]:
    try:
        images = _images(header, arrays["pixels"], found_under("thumbnails", arrays))
        encoding = Encoding.from_record(header["encoding"], found_under("encoding", arrays))
        vectors, shard_size = arrays["vectors"], header["shard_size"]
        require(encoding.shape == images.layout.shape, "its encoding does not fit its pixels")
        require(vectors.shape == (len(images), 2**encoding.qubits), "its vectors are misshapen")
        require(np.allclose(np.linalg.norm(vectors, axis=1), 1), "its vectors are not of length 1")
        require(
            shard_size is None or (type(shard_size) is int and shard_size > 0), "bad shard size"
        )
        return {
            "images": images,
            "encoding": encoding,
            "vectors": vectors,
            "training": _training(header),
            "shards": _shards(header["shards"], arrays, len(images), encoding.qubits),
            "shard_size": shard_size,
        }
    except KeyError as error:
        raise DamagedFile(f"it lacks {error}") from error
    except (TypeError, ValueError, IndexError, AttributeError, OverflowError) as error:
        raise DamagedFile(str(error).rstrip(".")) from error


def _training(header: dict[str, Any]) -> TrainingOptions:
    indexed = all(shard["prefix"] is not None for shard in header["shards"])
    options = TrainingOptions.from_record(header["training"], indexed=indexed)
    return replace(options, rotate=None) if header.get("rotate_if_needed") is True else options


def _images(header: dict[str, Any], pixels: np.ndarray, thumbnails: Arrays) -> ImageSet:
    layout = Layout.from_record(header["layout"])
    require(pixels.shape[1:] == layout.shape and len(pixels), "its pixels are misshapen")
    require(all(isinstance(name, str) for name in header["names"]), "a name is not text")
    require(all(isinstance(label, str | None) for label in header["labels"]), "a label is not text")
    return ImageSet(
        pixels,
        names=tuple(header["names"]),
        labels=tuple(header["labels"]),
        whites=tuple(None if white is None else float(white) for white in header["whites"]),
        peaks=tuple(map(float, header["peaks"])),
        source_shapes=layout.source_shapes,
        row_format=layout.row_format,
        thumbnails=_thumbnails(thumbnails, len(pixels)) if thumbnails else (),
    )


def _thumbnail_arrays(images: ImageSet) -> Arrays:
    kept = [each.ravel() for each in images.thumbnails if each is not None]
    if not kept:
        return {}
    shapes = [(0, 0, 0) if each is None else each.shape for each in images.thumbnails]
    return {"shapes": np.array(shapes, dtype=np.uint8), "samples": np.concatenate(kept)}


def _thumbnails(arrays: Arrays, count: int) -> tuple[np.ndarray | None, ...]:
    shapes, samples = arrays["shapes"], arrays["samples"]
    fault = "its thumbnails are misshapen"
    require(shapes.dtype == samples.dtype == np.uint8 and shapes.shape == (count, 3), fault)
    ends = np.cumsum(shapes.prod(axis=1, dtype=np.int64))
    require(shapes[:, 2].max() <= 4 and samples.shape == (ends[-1],), fault)
    parts = zip(np.split(samples, ends[:-1]), shapes.tolist(), strict=True)
    return tuple(part.reshape(shape) if part.size else None for part, shape in parts)


def _shards(listed: Any, arrays: Arrays, items: int, data_qubits: int) -> tuple[Shard, ...]:
    numbers = {record["basis"] for record in listed} - {None}
    bases = {n: records.basis_from(found_under(f"bases/{n}", arrays)) for n in numbers}
    fitting = (basis and len(basis.phases) == 2**data_qubits for basis in bases.values())
    require(all(fitting), "its basis is missing or does not fit its vectors")
    shards, first = [], 0
    for number, record in enumerate(listed):
        parts = found_under(f"shards/{number}", arrays)
        loader = records.loader_from(record, parts, bases.get(record["basis"]))
        fits = loader.data_qubits == data_qubits and loader.encoder.ancillas <= 1
        require(fits, "a shard's circuit does not fit its vectors")
        shards.append(Shard(first, loader))
        first += len(loader.order)
    require(first == items, "its shards do not cover its items")
    return tuple(shards)
