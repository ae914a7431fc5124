"""The `.qpm` file. docs/reference/file-format.md describes it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from qpm.common.aliases import Arrays
from qpm.common.errors import InputError
from qpm.common.files import PathLike
from qpm.common.version import VERSION
from qpm.encoders import Basis, Loader
from qpm.encodings import Encoding
from qpm.images import ImageSet, Layout
from qpm.index import records
from qpm.index.archive import Archive, DamagedFile, ForeignFile, check_replaceable, write_archive
from qpm.index.index import Index
from qpm.index.learnt import Learnt
from qpm.index.records import by_folder, filed_under, require
from qpm.index.shards import ExactShard, Shard
from qpm.trainer import TrainingOptions

FORMAT = "qpm-database"
FORMAT_VERSION = 3
# What the header's `shards` says in place of a list.
_PACKED, _UNBUILT = "packed", "exact"
_MOST_LISTED_SHARDS = 256
# A larger database's header repeats its summary, so that `read_summary` needs no array.
_MOST_UNSUMMARISED = 1000
_NOT_SUMMARISED = ("names", "labels", "notes")


def save(database: Index, path: PathLike) -> None:
    """Write a database atomically."""
    images = database.images
    encoding, encoding_arrays = database.encoding.to_record()
    arrays = {"pixels": images.pixels, "vectors": database.vectors}
    arrays |= filed_under("encoding", encoding_arrays)
    thumbnails = _thumbnail_arrays(images)
    arrays |= filed_under("thumbnails", thumbnails)
    shards, shard_arrays = _shard_records(database)
    arrays |= shard_arrays
    header = {
        "format": FORMAT,
        "version": _least_version(
            database, thumbnails=bool(thumbnails), listed=isinstance(shards, list)
        ),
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
    if database.learnt:
        header["learnt"] = database.learnt.summary()
        arrays |= filed_under("learnt", database.learnt.arrays())
    if database.fitted:
        header["fitted"] = True
    if len(database) > _MOST_UNSUMMARISED:
        header["summary"] = {
            k: v for k, v in database.summary().items() if k not in _NOT_SUMMARISED
        }
    write_archive(path, header, arrays)


def _shard_records(database: Index) -> tuple[Any, Arrays]:
    """Return the header's `shards` and their arrays: a record each, or for many, a few arrays."""
    shards = database.shards
    if any(isinstance(shard, ExactShard) for shard in shards):
        return _UNBUILT, {"shards/sizes": np.array([(len(each), each.cnots) for each in shards])}
    known: dict[Basis, int] = {}
    numbers = [each.basis and known.setdefault(each.basis, len(known)) for each in shards]
    arrays: Arrays = {}
    listed: Any = []
    if len(shards) > _MOST_LISTED_SHARDS:
        packed = records.pack([shard.loader for shard in shards])
        packed["bases"] = np.array([-1 if number is None else number for number in numbers])
        listed, arrays = _PACKED, filed_under("shards", packed)
    else:
        for place, (shard, number) in enumerate(zip(shards, numbers, strict=True)):
            record, parts = records.loader_record(shard.loader)
            listed.append(record | {"basis": number})
            arrays |= filed_under(f"shards/{place}", parts)
    for basis, number in known.items():
        arrays |= filed_under(f"bases/{number}", records.basis_arrays(basis))
    return listed, arrays


def _least_version(database: Index, *, thumbnails: bool, listed: bool) -> int:
    """A file states the lowest version that holds it, so that earlier releases can open it."""
    if database.encoding.own_map or database.training.builder.own or database.learnt or not listed:
        return 3
    return 2 if thumbnails or database.encoding.features else 1


def check_output(path: PathLike) -> None:
    """Refuse to save a database over a file that is something else, such as a picture."""
    check_replaceable(path, FORMAT, "database", ".qpm")


def load(path: PathLike) -> dict[str, Any]:
    """Return the fields of the database in a file, or raise `InputError`."""
    with _opened(path) as archive:
        return _fields(archive.header, archive.arrays())


def read_summary(path: PathLike) -> dict[str, Any]:
    """Return the `summary` of the database in a file. Of a large one, only the header is read."""
    with _opened(path) as archive:
        if "summary" not in (header := archive.header):
            return Index(**_fields(header, archive.arrays())).summary()
        summary = {**header["summary"], "names": header["names"], "labels": header["labels"]}
        require(summary["items"] == len(summary["names"]), "its summary does not fit its items")
        return summary | {"notes": []}


@contextmanager
def _opened(path: PathLike) -> Iterator[Archive]:
    """Open a database's archive. A fault in it, or in what is made of it, ends in `InputError`."""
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
        try:
            yield archive
        except KeyError as error:
            raise DamagedFile(f"it lacks {error}") from error
        except (TypeError, ValueError, IndexError, AttributeError, OverflowError) as error:
            raise DamagedFile(str(error).rstrip(".")) from error
    except ForeignFile:
        raise InputError(f"{path} is not a qpm database. `qpm train` makes one.") from None
    except DamagedFile as error:
        raise InputError(f"{path} is damaged: {error}. Copy it again, or retrain it.") from error


def _fields(header: dict[str, Any], arrays: Arrays) -> dict[str, Any]:
    folders = by_folder(arrays)
    images = _images(header, arrays["pixels"], folders["thumbnails"])
    parts = folders["encoding"] | filed_under("learnt", folders["encoding/learnt"])
    encoding = Encoding.from_record(header["encoding"], parts)
    vectors, shard_size = arrays["vectors"], header["shard_size"]
    require(encoding.shape == images.layout.shape, "its encoding does not fit its pixels")
    require(vectors.shape == (len(images), 2**encoding.qubits), "its vectors are misshapen")
    require(
        np.allclose(np.vecdot(vectors, vectors), 1, rtol=2e-5), "its vectors are not of length 1"
    )
    require(shard_size is None or (type(shard_size) is int and shard_size > 0), "bad shard size")
    shards = _shards(header["shards"], folders, vectors)
    indexed = all(shard.indexed for shard in shards)
    training = TrainingOptions.from_record(header["training"], indexed=indexed)
    if header.get("rotate_if_needed") is True:
        training = replace(training, rotate=None)
    fields = {"images": images, "encoding": encoding, "vectors": vectors, "training": training}
    if "learnt" in header:
        learnt = Learnt.from_record(header["learnt"], folders["learnt"])
        probed = learnt.probes is not None and learnt.probes.shape == vectors.shape
        require(probed or not encoding.own_map, "its prototypes' probes are misshapen")
        fields |= {"learnt": learnt, "sign_blind": True}
    return fields | {
        "shards": shards,
        "shard_size": shard_size,
        "fitted": header.get("fitted") is True,
    }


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


def _shards(listed: Any, folders: dict[str, Arrays], vectors: np.ndarray) -> tuple[Shard, ...]:
    shards: list[Shard] = []
    first = 0
    if listed == _UNBUILT:
        for count, cnots in folders["shards"]["sizes"].tolist():
            require(count > 0 and cnots >= 0, "a shard's size is out of range")
            shards.append(ExactShard(first, vectors[first : first + count], cnots))
            first += count
    else:
        for loader in _loaders(listed, folders, vectors.shape[1]):
            shards.append(Shard(first, loader))
            first += len(loader.order)
    require(first == len(vectors), "its shards do not cover its items")
    return tuple(shards)


def _loaders(listed: Any, folders: dict[str, Arrays], length: int) -> list[Loader]:
    if listed == _PACKED:
        numbers = [None if each < 0 else each for each in folders["shards"]["bases"].tolist()]
    else:
        numbers = [record["basis"] for record in listed]
    bases = {n: records.basis_from(folders[f"bases/{n}"]) for n in set(numbers) - {None}}
    fitting = (basis and len(basis.phases) == length for basis in bases.values())
    require(all(fitting), "its basis is missing or does not fit its vectors")
    if listed == _PACKED:
        loaders = records.unpack(folders["shards"], list(map(bases.get, numbers)))
    else:
        loaders = [
            records.loader_from(record, folders[f"shards/{place}"], bases.get(record["basis"]))
            for place, record in enumerate(listed)
        ]
    fit = (2**each.data_qubits == length and each.encoder.ancillas <= 1 for each in loaders)
    require(all(fit), "a shard's circuit does not fit its vectors")
    return loaders
