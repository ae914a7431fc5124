"""How long 64 images take to read from a set of 60,000, and a huge archive to be refused."""

import gzip
import struct
import tarfile
import tempfile
import time
import tracemalloc
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import pandas as pd

from experiments.common import print_rows, save_rows
from experiments.datasets import digits
from qpm.common.errors import InputError
from qpm.images import read_items

COUNT, CHOSEN = 60_000, 64
IDX, CSV = "train-images-idx3-ubyte.gz", "train.csv.gz"


def write_sets(folder: Path) -> np.ndarray:
    """Write MNIST's shapes, filled with enlarged digits under noise, and return the pixels."""
    rng, (small, labels) = np.random.default_rng(0), digits()
    drawn = rng.integers(len(small), size=COUNT)
    large = np.kron(small.astype(np.uint8), np.ones((3, 3), np.uint8))
    images = np.pad(large, ((0, 0), (2, 2), (2, 2)))[drawn] * 15
    images += rng.integers(16, size=images.shape, dtype=np.uint8) * (images > 0)
    header = struct.pack(">4i", 2051, COUNT, 28, 28)
    (folder / IDX).write_bytes(gzip.compress(header + images.tobytes(), 4))
    rows, texts = images.reshape(COUNT, -1), np.array([str(n) for n in range(256)], dtype=object)
    with gzip.open(folder / CSV, "wt", 4) as stream:
        print("label", *(f"pixel{n}" for n in range(784)), sep=",", file=stream)
        for label, row in zip(labels[drawn], rows, strict=True):
            print(label, ",".join(texts[row]), sep=",", file=stream)
    return rows


def write_oversized(folder: Path) -> list[Path]:
    """Write files that unpack to 3.2 GB, in pieces of 64 MB."""
    piece, pieces = b"0,0\n" * 2**24, 48
    packed = gzip.compress(piece, 1)
    (folder / "huge.csv.gz").write_bytes(packed * pieces)
    with (
        (folder / "huge.tar.gz").open("wb") as tar,
        zipfile.ZipFile(folder / "huge.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        for number in range(pieces):
            info = tarfile.TarInfo(f"{number}.png")
            info.size = len(piece)
            tar.write(gzip.compress(info.tobuf()) + packed)
            archive.writestr(info.name, piece)
    return sorted(folder.glob("huge.*"))


def rival(path: Path, first: int) -> np.ndarray:
    """Read the same rows with the usual library, told the format and where they start."""
    if path.name == CSV:
        return pd.read_csv(path, header=None, skiprows=first + 1, nrows=CHOSEN).to_numpy()[:, 1:]
    with gzip.open(path) as stream:
        stream.seek(16 + 784 * first)
        return np.frombuffer(stream.read(784 * CHOSEN), np.uint8).reshape(CHOSEN, -1)


def refuse(path: Path) -> None:
    """Read a file that must be refused for its size."""
    try:
        read_items(path)
    except InputError as error:
        if "past the limit" in str(error):
            return
    raise AssertionError(f"{path} was not refused for its size")


def seconds(work: Callable[[], Any]) -> float:
    """Return the median CPU time of three runs."""
    times = []
    for _ in range(3):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return median(times)


def measured(source: str, work: Callable[[], Any]) -> dict[str, Any]:
    """Return the time of the work, and the most memory that it allocates."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {"source": source, "seconds": seconds(work), "peak MB": peak / 1e6}


def main() -> None:
    """Measure, print and save."""
    results = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        pixels = write_sets(folder)
        for file in (IDX, CSV):
            for choice, first in (("0:64", 0), ("30000:30064", 30_000), ("-64:", COUNT - CHOSEN)):
                ours = partial(read_items, f"{folder / file}:{choice}", size=28)
                theirs = partial(rival, folder / file, first)
                np.testing.assert_array_equal(ours().rows, pixels[first : first + CHOSEN])
                np.testing.assert_array_equal(theirs(), pixels[first : first + CHOSEN])
                row = measured(f"{file}:{choice}", ours)
                results.append(row | {"rival seconds": seconds(theirs)})
        results += [measured(p.name, partial(refuse, p)) for p in write_oversized(folder)]
    print_rows(results)
    save_rows("reading_speed", results)


if __name__ == "__main__":
    main()
