"""What the releases wrote into tests/matching/stored/RELEASE/, and the script that had them do it.

Those files stand for what users have on disk, and are never rewritten. For a new release, run

    PYTHONPATH=<a checkout of RELEASE> python tests/released/stored.py RELEASE [NAME...]

Beside them, contents.json says what each held before it was saved, so no reader of qpm had a part
in it. Its overlaps come from the formulas of docs/reference/encodings.md, in plain NumPy.
"""

import hashlib
import json
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

import qpm

STORED = Path(__file__).parent.parent / "matching" / "stored"


def noise(*shape):
    """Return fixed values from 0 to 1 that hang on no random generator's stream."""
    return (np.arange(1, np.prod(shape) + 1) ** 2 * 7919 % 251 / 250).reshape(shape)


GREY = noise(6, 2, 4)
SIGNED = noise(5, 8) - 0.5
COMPLEX = SIGNED[:4, :4] + 1j * SIGNED[1:, 4:]
LEVELS = (noise(4, 2, 2) * 3).round()
SAMPLES = (noise(5, 2, 2, 4) * 255).astype(np.uint8)
# Smooth enough for the order of their channels to show, once they are flat rows.
SLOPES = noise(3, 1, 1, 3) * np.linspace(0.5, 1, 16).reshape(4, 4, 1)


def near(items, item):
    """Return a query between two items, and nearer to the given one."""
    return 0.8 * items[item] + 0.2 * items[item - 1]


def picture(item, mode, side=8):
    samples = SAMPLES[item].repeat(side // 2, axis=0).repeat(side // 2, axis=1)
    samples[..., 3] = samples[..., 3] // 4 + 190
    return Image.fromarray(samples).convert(mode)


def table(rows, columns):
    import pandas as pd

    named = pd.DataFrame(rows, columns=list("cadb"))
    more = {"kind": [7, 8, 7][: len(rows)], "name": ["café", "猫", "b c"][: len(rows)]}
    return named.assign(**more)[list(columns)]


def quarters(batch):
    """A network: the mean colour of each quarter of a picture."""
    return batch.unflatten(2, (2, -1)).unflatten(4, (2, -1)).mean(dim=(3, 5)).flatten(1) - 0.5


@dataclass(frozen=True)
class Recipe:
    """The arguments of `Database.train`, and a query. A function stands for what it returns."""

    items: Any
    query: Any
    options: dict = field(default_factory=dict)

    def read(self, part):
        value = getattr(self, part)
        return value() if callable(value) else value


def exact(items, query, **options):
    return Recipe(items, query, {"ansatz": "exact", **options})


def trained(items, item, **options):
    return Recipe(items, near(items, item), options)


DATABASES = {
    "default": trained(GREY, 4),
    "basis": trained(GREY[:4], 2, rotate=True, fidelity=0.995, seed=3),
    "basis-shards": trained(GREY[:5], 3, rotate=True, shard_size=2, encoding="centred"),
    "complex": exact(COMPLEX, near(COMPLEX, 1)),
    "complex-basis": trained(COMPLEX, 2, rotate=True, fidelity=0.999),
    "complex-components": exact(COMPLEX, near(COMPLEX, 3), components=2),
    "components": exact(GREY, near(GREY, 2), components=3, shard_size=4),
    "coupling": trained(SIGNED[:3], 1, coupling="line", rotate=False, restarts=2),
    "free": trained(SIGNED[:4], 3, ansatz="free", max_cnots=30, rotate=False),
    "layered": trained(SIGNED[:2], 1, ansatz="layered"),
    "ancilla": trained(SIGNED[:2, :4], 1, loss="mmd", train_steps=3, restarts=1),
    "fine-tuned": trained(
        SIGNED[:2, :4], 0, loss="mmd", fine_tune=True, train_shots=50, train_steps=2, restarts=1
    ),
    # The query is nearest to the opposite of item 2, which signs make the worst match.
    "signs": exact(GREY, 1 - near(GREY, 2), encoding="correlation"),
    "centred": exact(255 * GREY, 255 * near(GREY, 5), encoding="centred"),
    "frqi": exact(16 * GREY, 16 * near(GREY, 3), encoding="frqi"),
    "neqr": exact(LEVELS, np.vstack([LEVELS[2, 0], [LEVELS[2, 1, 0], 9]]), encoding="neqr"),
    "neqr-bands": exact(GREY**2, GREY[4] ** 2, encoding="neqr"),
    "table": exact(
        lambda: table(SIGNED[:3, :4], [*"cadb", "kind", "name"]),
        lambda: table([near(SIGNED[:3, :4], 1)], "abcd"),
        label_column="kind",
    ),
    # The query is rough, so only the file knows that its row holds one channel after another.
    "planar": exact(
        np.moveaxis(SLOPES, 3, 1).reshape(3, -1),
        noise(48) * np.repeat([1, 0.8, 0.9], 16),
        size=(4, 4),
        colour=True,
    ),
    "thumbnails": exact(
        lambda: [*map(picture, range(4), ("L", "LA", "RGB", "RGBA")), picture(4, "L", side=2)],
        lambda: picture(2, "RGB", side=4),
        size=(2, 2),
    ),
    "features": exact(
        lambda: [picture(item, "RGB") for item in range(4)],
        lambda: picture(1, "RGB", side=16),
        features=quarters,
        size=(2, 2),
    ),
}
CIRCUITS = {
    "one-layout": ((GREY[:3], ["b", "a", "b"]), {"max_cnots": 3, "coupling": "line"}),
    "own-layouts": (SIGNED[:3], {"fidelity": 0.97}),
    "complex": (COMPLEX[:2], {}),
    "frqi": (GREY[:2], {"encoding": "frqi", "max_cnots": 6}),
}


def unit(rows):
    return rows / np.linalg.norm(rows, axis=-1, keepdims=True)


def frqi(rows):
    angles = np.pi / 2 * rows
    return np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(len(rows), -1)


def overlaps(database, query, encoding="amplitude", components=None, features=None, **_):
    """Return the query's overlap with each item, from their pixels or features."""
    both = database.images, database.read_query(query)
    rows = np.vstack([(s.features if features else s.pixels).reshape(len(s), -1) for s in both])
    if encoding == "neqr":
        low, high = rows[:-1].min(), rows[:-1].max()
        if len(np.unique(rows[:-1])) > 16:
            rows = np.minimum((rows - low) / (high - low) * 16 // 1, 15)
        return (rows[:-1] == rows[-1]).mean(axis=1)
    if encoding == "frqi":
        rows = frqi(rows / 16)
    elif encoding == "centred":
        rows = rows - rows[:-1].mean(axis=0)
    elif encoding == "correlation":
        rows = rows - rows.mean(axis=1, keepdims=True)
    rows = unit(rows)
    if components:
        rows = unit(rows @ np.linalg.svd(rows[:-1])[2][:components].conj().T)
    products = rows[:-1] @ rows[-1].conj()
    return products if features or encoding in ("centred", "correlation") else abs(products)


def plain(value):
    """Return JSON values, with a complex number as a pair, and no notes: they may be reworded."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(part) for key, part in value.items() if key != "notes"}
    if isinstance(value, complex):
        value = [value.real, value.imag]
    if isinstance(value, list | tuple):
        return [plain(part) for part in value]
    return round(value, 11) + 0.0 if isinstance(value, float) else value


def digest(path):
    return hashlib.sha256(path.read_bytes()).hexdigest()[:16]


def write_database(path, recipe):
    database = qpm.Database.train(recipe.read("items"), **recipe.options)
    database.save(path)
    return {
        "summary": database.summary(),
        "encoded_pixels": database.encoded_pixels(2),
        "overlaps": overlaps(database, recipe.read("query"), **recipe.options),
    }


def write_circuits(path, sources, options):
    circuits = qpm.encode(sources, **options)
    circuits.save(path)
    rows = (sources[0] if isinstance(sources, tuple) else sources).reshape(len(circuits), -1)
    targets = unit(frqi(rows) if options.get("encoding") == "frqi" else rows)
    return {"summary": circuits.summary(), "targets": targets.astype(complex)}


def write(release, *names):
    (folder := STORED / release).mkdir()
    contents = {}
    for name in names or [*(f"{n}.qpm" for n in DATABASES), *(f"{n}.npz" for n in CIRCUITS)]:
        path = folder / name
        if path.suffix == ".qpm":
            held = write_database(path, DATABASES[path.stem])
        else:
            held = write_circuits(path, *CIRCUITS[path.stem])
        contents[name] = plain({"sha256": digest(path), **held})
    lines = ",\n".join(
        f" {json.dumps(name)}: {json.dumps(held)}" for name, held in contents.items()
    )
    (folder / "contents.json").write_text("{\n" + lines + "\n}\n")


if __name__ == "__main__":
    write(*sys.argv[1:])
