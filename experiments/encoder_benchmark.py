"""The trainer against its targets and its peers. CNOTs are counted in the exported OpenQASM.

python -m experiments.encoder_benchmark [SECTION...] [--peer-python PATH] [--images N] [--jobs N]
"""

import argparse
import json
import re
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from matplotlib.figure import Figure
from PIL import Image

import qpm
from experiments import datasets
from experiments.common import print_rows, save_figure, save_rows
from qpm.encoders import Encoder, exact_encoder
from qpm.index.shards import Loading
from qpm.trainer import TrainingOptions, train_encoder, train_loader, train_query

Row = dict[str, Any]

VECTOR_TARGETS = {16: 280, 64: 1250}
DATABASE_TARGETS = {(16, "indexed"): 340, (64, "indexed"): 1600, (16, "free"): 320}
MNIST_TARGETS = {80: 0.025, 160: 0.010}
# Kiwit et al. (2025), arXiv:2505.03399, on a line, as read from their plot.
MNIST_PUBLISHED = {80: 0.034, 160: 0.014}
FRONTIER_BUDGETS = (20, 40, 80, 160, 240, 320)
PEER_LOSSES = (0.3, 0.2, 0.1, 0.05, 0.02, 0.01)
QUERIES = 100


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


def vector_rows(arguments: argparse.Namespace) -> Iterator[Row]:
    """`train_encoder` on the first digits as one vector, to fidelity 0.995."""
    from experiments.gradient_speed import with_default

    for count, target in VECTOR_TARGETS.items():
        vector = one_vector(count)
        encoder, seconds = timed(train_encoder, vector)
        gradient = with_default(encoder, vector)
        yield {
            "digits": count,
            "loader": "qpm",
            "cnots": exported_cnots(encoder),
            "target": target,
            "fidelity": encoder.fidelity,
            "seconds": seconds,
            "default.qubit gradients": seconds / min(timed(gradient)[1] for _ in range(2)),
        }
        for row in qclib(arguments.peer_python, vector, (0.01, 0.005)):
            yield {"digits": count, "loader": "qclib"} | row
        cnots = exported_cnots(exact_encoder(vector))
        yield {"digits": count, "loader": "exact", "cnots": cnots, "fidelity": 1.0}


def database_row(images: Any, **training: Any) -> Row:
    database, seconds = timed(qpm.Database.train, images, **training)
    loader = database.shards[0].loader
    return {
        "basis": loader.basis is not None,
        "cnots": exported_cnots(loader.encoder),
        "fidelity": loader.encoder.fidelity,
        "worst item": np.cos(Loading.of(loader, database.vectors).angles.max()) ** 2,
        "seconds": seconds,
    }


def default_rows(_: argparse.Namespace) -> Iterator[Row]:
    """`qpm train` with its defaults, on sets of 64 digits and on 15 photographs."""
    for first in (0, 200, 400, 600, 800, 1000, 1200):
        source = f"digits:{first}:{first + 64}"
        yield {"items": source} | database_row(source)
    for size in ("16x16", "32x32", "64x64"):
        photographs = list(datasets.photographs().values())
        yield {"items": f"photographs at {size}"} | database_row(photographs, size=size)


def database_rows(_: argparse.Namespace) -> Iterator[Row]:
    """`qpm train` on the first digits, to fidelity 0.99, with and without a basis."""
    for count, ansatz in [*DATABASE_TARGETS, (16, "layered")]:
        for rotate in (True, False):
            labels = {"digits": count, "ansatz": ansatz, "basis": rotate}
            target = {"target": DATABASE_TARGETS.get((count, ansatz))}
            options = {"ansatz": ansatz, "rotate": rotate, "fidelity": 0.99}
            yield labels | target | database_row(f"digits:0:{count}", **options)


def coupling_rows(_: argparse.Namespace) -> Iterator[Row]:
    """The first 16 digits on coupled pairs only, to fidelity 0.99."""
    for coupling in ("line", "grid"):
        for ansatz, rotate in [
            ("indexed", True),
            ("indexed", False),
            ("free", True),
            ("free", False),
            ("exact", False),
        ]:
            labels = {"coupling": coupling, "ansatz": ansatz, "basis": rotate}
            options = {"ansatz": ansatz, "rotate": rotate, "fidelity": 0.99}
            yield labels | database_row("digits:0:16", coupling=coupling, **options)


def query_rows(_: argparse.Namespace) -> Iterator[Row]:
    """`train_query` on held-out digits, in the basis of the first 16 and in none."""
    queries, options = unit_digits(1500, 1500 + QUERIES), TrainingOptions(rotate=True)
    rotated = train_loader(unit_digits(0, 16), options).to_circuit_basis(queries)
    for basis, vectors in ((True, rotated), (False, queries)):
        encoders, seconds = zip(
            *(timed(train_query, each, options) for each in vectors), strict=True
        )
        yield {
            "basis": basis,
            "mean cnots": np.mean([exported_cnots(each) for each in encoders]),
            "mean exact cnots": np.mean([exact_encoder(each).cnots for each in vectors]),
            "least fidelity": min(each.fidelity for each in encoders),
            "mean seconds": np.mean(seconds),
        }


def frqi_state(image: np.ndarray) -> np.ndarray:
    """Resize to 32x32. The colour wire is first, then row and column bits in turn, coarse first."""
    picture = Image.fromarray(image.astype(np.float32) / 255).resize((32, 32), Image.BILINEAR)
    angles = np.pi / 2 * np.asarray(picture, dtype=float)
    tensor = np.stack([np.cos(angles), np.sin(angles)]).reshape((2,) * 11)
    return tensor.transpose(0, 1, 6, 2, 7, 3, 8, 4, 9, 5, 10).ravel() / 32


def mnist_rows(arguments: argparse.Namespace) -> Iterator[Row]:
    """Mean infidelity of MNIST digits as FRQI states of 11 qubits, at a fixed number of CNOTs."""
    states = [frqi_state(image) for image in datasets.mnist(arguments.images)[0]]
    for coupling, targets in ((None, MNIST_TARGETS), ("line", MNIST_PUBLISHED)):
        for budget, target in targets.items():
            encoders = Parallel(arguments.jobs)(
                delayed(train_encoder)(state, fidelity=1.0, max_cnots=budget, coupling=coupling)
                for state in states
            )
            losses = [1 - encoder.fidelity for encoder in encoders]
            yield {
                "pairs": coupling or "any",
                "images": len(states),
                "most cnots": max(map(exported_cnots, encoders)),
                "infidelity": np.mean(losses),
                "standard error": np.std(losses) / np.sqrt(max(len(losses) - 1, 1)),
                "target": target,
            }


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


def gradient_rows(_: argparse.Namespace) -> list[Row]:
    """One gradient through torch, beside Qulacs, lightning.qubit and default.qubit."""
    from experiments.gradient_speed import measure

    return measure()


def mmd_rows(_: argparse.Namespace) -> list[Row]:
    """Training from shots, by the AAE paper's loss."""
    from experiments.mmd_training import measure

    return measure()


SECTIONS = {
    "gradient": gradient_rows,
    "vector": vector_rows,
    "default": default_rows,
    "database": database_rows,
    "coupling": coupling_rows,
    "query": query_rows,
    "frontier": frontier_rows,
    "mnist": mnist_rows,
    "mmd": mmd_rows,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; all by default")
    parser.add_argument("--peer-python", help="the Python of an environment that has qclib")
    parser.add_argument("--images", type=int, default=100, help="MNIST digits to load")
    parser.add_argument("--jobs", type=int, default=1, help="processes for the MNIST digits")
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
