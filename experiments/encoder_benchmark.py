"""The trainer against its peers. CNOTs are counted in the exported OpenQASM.

python -m experiments.encoder_benchmark [SECTION...] [--peer-python PATH]
"""

import argparse
import json
import re
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from itertools import product
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import qpm
from experiments import datasets
from experiments.common import print_rows, save_figure, save_rows
from qpm.encoders import Encoder, exact_encoder
from qpm.images import read_items
from qpm.index.shards import Loading
from qpm.trainer import TrainingOptions, train_encoder, train_loader

Row = dict[str, Any]

# So many sets of so many digits are each loaded as one vector.
VECTORS = {16: 5, 64: 3}
DATABASES = 7
FRONTIER_BUDGETS = (20, 40, 80, 160, 240, 320)
PEER_LOSSES = (0.3, 0.2, 0.1, 0.05, 0.02, 0.01)


def exported_cnots(encoder: Encoder) -> int:
    return len(re.findall(r"^c[xz] ", encoder.to_qasm(), flags=re.MULTILINE))


def unit_digits(first: int, stop: int) -> np.ndarray:
    rows = datasets.digits()[0][first:stop].reshape(stop - first, -1)
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def one_vector(count: int) -> np.ndarray:
    return unit_digits(0, count).ravel() / np.sqrt(count)


def timed(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> tuple[Any, float]:
    started = time.process_time()
    return function(*arguments, **keywords), time.process_time() - started


def qclib(python: str | None, vector: np.ndarray, losses: tuple[float, ...]) -> list[Row]:
    if python is None:
        print("qclib was not run: name its environment's Python with --peer-python.")
        return []
    job = json.dumps({"vector": vector.tolist(), "losses": losses})
    command = [python, "-P", str(Path(__file__).with_name("encoder_peer.py"))]
    done = subprocess.run(command, input=job, stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(done.stdout)


def fresh_sets(count: int, size: int) -> np.ndarray:
    """Return sets of MNIST digits at 8x8. The trainer was tuned on scikit-learn's digits."""
    pixels = read_items(datasets.mnist(count * size, seed=28)[0], size=8).pixels
    return pixels.reshape(count, size, 8, 8)


def vector_rows(arguments: argparse.Namespace) -> Iterator[Row]:
    """`train_encoder` on sets of digits, each as one vector, to fidelity 0.995."""
    for size, count in VECTORS.items():
        for digits in fresh_sets(count, size):
            vector = (digits / np.linalg.norm(digits, axis=(1, 2), keepdims=True)).ravel()
            vector /= np.sqrt(size)
            encoder, seconds = timed(train_encoder, vector)
            made = {"cnots": exported_cnots(encoder), "fidelity": encoder.fidelity}
            yield {"digits": size, "loader": "qpm", **made, "seconds": seconds}
            # Its own bound on the loss is loose, so it gets the cheapest setting that comes close.
            peers = qclib(arguments.peer_python, vector, (0.01, 0.005))
            if close := [row for row in peers if row["fidelity"] >= 0.99]:
                yield {"digits": size, "loader": "qclib"} | min(close, key=itemgetter("cnots"))
            cnots = exported_cnots(exact_encoder(vector))
            yield {"digits": size, "loader": "exact", "cnots": cnots, "fidelity": 1.0}


def database_row(images: Any, **training: Any) -> Row:
    database, seconds = timed(qpm.Database.train, images, **training)
    loader = database.shards[0].loader
    return {
        "basis": loader.basis is not None,
        "cnots": exported_cnots(loader.encoder),
        "exact cnots": database.exact().cnots,
        "fidelity": loader.encoder.fidelity,
        "worst item": np.cos(Loading.of(loader, database.vectors).angles.max()) ** 2,
        "seconds": seconds,
    }


def default_rows(_: argparse.Namespace) -> Iterator[Row]:
    """`qpm train` with its defaults, on sets of 64 digits and on 15 photographs."""
    for digits in fresh_sets(DATABASES, 64):
        yield {"items": "64 MNIST digits at 8x8"} | database_row(digits)
    for first in range(0, 200 * DATABASES, 200):
        yield {"items": "64 of scikit-learn's digits"} | database_row(
            f"digits:{first}:{first + 64}"
        )
    for size in ("16x16", "32x32", "64x64"):
        photographs = list(datasets.photographs().values())
        yield {"items": f"15 photographs at {size}"} | database_row(photographs, size=size)


def option_rows(_: argparse.Namespace) -> Iterator[Row]:
    """16 digits to fidelity 0.99 under each ansatz and coupling, with and without a basis."""
    (digits,) = fresh_sets(1, 16)
    for ansatz, coupling in product(("indexed", "free", "layered"), (None, "line", "grid")):
        if ansatz != "layered" or coupling is None:
            options = {"ansatz": ansatz, "coupling": coupling, "fidelity": 0.99}
            plain, rotated = (database_row(digits, rotate=r, **options) for r in (False, True))
            yield options | {"cnots": plain["cnots"], "with a basis": rotated["cnots"]}


def frontier_rows(arguments: argparse.Namespace) -> list[Row]:
    """Fidelity against CNOTs on the first 16 digits."""
    items, vector = unit_digits(0, 16), one_vector(16)

    def indexed(budget: int, rotate: bool) -> Encoder:
        options = TrainingOptions(fidelity=0.9995, max_cnots=budget, rotate=rotate)
        return train_loader(items, options).encoder

    trainers: dict[str, Callable[[int], Encoder]] = {
        "one vector, free": lambda budget: train_encoder(vector, fidelity=1.0, max_cnots=budget),
        "indexed, no basis": lambda budget: indexed(budget, False),
        "indexed, with a basis": lambda budget: indexed(budget // 5, True),
    }
    rows = [
        {"loader": name, "cnots": exported_cnots(encoder), "fidelity": encoder.fidelity}
        for name, trainer in trainers.items()
        for encoder in map(trainer, FRONTIER_BUDGETS)
    ]
    for row in qclib(arguments.peer_python, vector, PEER_LOSSES):
        rows.append(
            {"loader": "one vector, qclib", "cnots": row["cnots"], "fidelity": row["fidelity"]}
        )
    plot_frontier(rows, exact_encoder(vector).cnots)
    return rows


def plot_frontier(rows: list[Row], exact_cnots: int) -> None:
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axis = figure.subplots()
    for name in dict.fromkeys(row["loader"] for row in rows):
        points = sorted((row["cnots"], row["fidelity"]) for row in rows if row["loader"] == name)
        axis.plot(*zip(*points, strict=True), "o-", markersize=4, label=name)
    axis.axvline(exact_cnots, color="grey", linestyle=":", label="exact loader")
    axis.set(xlabel="CNOTs", ylabel="fidelity", yscale="logit", title="The first 16 digits")
    ticks = (0.5, 0.8, 0.9, 0.95, 0.99, 0.995, 0.999)
    axis.set_yticks(ticks, map(str, ticks))
    axis.minorticks_off()
    axis.grid(alpha=0.3)
    axis.legend(frameon=False, loc="lower right", bbox_to_anchor=(0.95, 0))
    save_figure("encoder_benchmark/frontier", figure)


SECTIONS = {
    "vector": vector_rows,
    "default": default_rows,
    "options": option_rows,
    "frontier": frontier_rows,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; all by default")
    parser.add_argument("--peer-python", help="the Python of an environment that has qclib")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"there is no section {min(unknown)}")
    train_encoder(np.random.default_rng(0).normal(size=16))  # imports and compiles, untimed
    for name in arguments.sections or SECTIONS:
        rows = []
        for row in SECTIONS[name](arguments):
            rows.append(row)
            print(name, row, file=sys.stderr)  # some sections take many minutes
        print_rows(rows, SECTIONS[name].__doc__)
        save_rows(f"encoder_benchmark/{name}", rows)


if __name__ == "__main__":
    main()
