"""`qpm encode` against the released `train_encoder`, and its gradient against other simulators.

    python -m experiments.encode_at_scale [mnist] [gradient] [large] --release PATH

`PATH` is a checkout of commit 0506aa1. Times are CPU seconds on one thread, after compilation.
"""

import argparse
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from PIL import Image

from experiments import datasets
from experiments.common import print_rows, save_rows
from experiments.timing import least_ms, one_thread

Row = dict[str, Any]

IMAGES, BASELINE_IMAGES, MORE_EFFORT = 1000, 12, 3
MNIST_TERMS = {"max_cnots": 80, "coupling": "line"}
PICTURE_TERMS = {"fidelity": 1.0, "max_cnots": 200}
BATCH, GRADIENT_SIZES = 64, ((10, 20), (11, 20))  # qubits and layers
TILES = ("astronaut", "brick", "camera", "cell", "grass", "gravel", "hubble_deep_field", "retina")

# A fresh process, so that it can import another qpm and has a peak of its own. That is read from
# Linux, since `ru_maxrss` starts at the parent's peak.
CHILD = """
import sys, time, numpy as np, qpm
items = np.load(sys.argv[1])
def encoders(items): return {call}
encoders(np.load(sys.argv[2]))
start = time.process_time()
losses = [1 - encoder.fidelity for encoder in encoders(items)]
seconds = time.process_time() - start
peak = open("/proc/self/status").read().split("VmHWM:")[1].split()[0]
print(seconds, int(peak) / 1024, *losses)
"""


def in_child(root: Path, call: str, warm_up: Any, items: Any) -> tuple[float, float, np.ndarray]:
    """Return the seconds, the peak megabytes, and each item's infidelity."""
    with TemporaryDirectory() as folder:
        np.save(Path(folder) / "items.npy", items)
        np.save(Path(folder) / "warm.npy", warm_up)
        command = [sys.executable, "-c", CHILD.format(call=call), "items.npy", "warm.npy"]
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": str(root.resolve())}
        printed = subprocess.check_output(command, cwd=folder, env=environment, text=True)
    seconds, peak, *losses = map(float, printed.split())
    return seconds, peak, np.array(losses)


def mnist_rows(release: Path) -> Iterator[Row]:
    """MNIST as FRQI at 32x32, with 80 CNOTs on a line."""
    from experiments.encoder_benchmark import frqi_state

    here, digits = Path(__file__).parent.parent, datasets.mnist(IMAGES + 2)[0]
    published = np.array([frqi_state(digit) for digit in digits])
    # The same states with the wires as `--encoding frqi` has them: row, column, colour.
    own = published.reshape(-1, *[2] * 11).transpose(0, *range(2, 12, 2), *range(3, 12, 2), 1)
    for order, states, runs in (
        ("published", published, [(IMAGES // 10, 1), (IMAGES, 1), (IMAGES, MORE_EFFORT)]),
        ("qpm", own.reshape(len(own), -1), [(IMAGES, 1)]),
    ):
        call = f"[qpm.train_encoder(item, fidelity=1.0, **{MNIST_TERMS}) for item in items]"
        trainings = [("release", release, call, BASELINE_IMAGES)] + [
            (
                f"effort {effort}",
                here,
                f"qpm.encode(items, effort={effort}, **{MNIST_TERMS})",
                count,
            )
            for count, effort in runs
        ]
        baseline = None
        for name, root, call, count in trainings:
            seconds, peak, losses = in_child(root, call, states[-2:], states[:count])
            baseline = baseline or seconds / count
            yield {
                "wires": order,
                "trainer": name,
                "images": count,
                "infidelity": losses.mean(),
                f"of the first {BASELINE_IMAGES}": losses[:BASELINE_IMAGES].mean(),
                "seconds": seconds,
                "ms an image": 1000 * seconds / count,
                "speed-up": baseline * count / seconds,
                "peak MB": peak,
            }


def gradient_rows(_: Path) -> Iterator[Row]:
    """One gradient for each image of a batch, on the circuits of `gradient_speed`."""
    from experiments import gradient_speed as peers
    from qpm.encoders import GateList
    from qpm.simulator.batched import LaneProgram

    for qubits, layers in GRADIENT_SIZES:
        rng = np.random.default_rng(qubits)
        program = LaneProgram(qubits, [(wire, wire + 1) for wire in range(qubits - 1)] * layers)
        angles = rng.uniform(-np.pi, np.pi, (BATCH, program.angle_count))
        targets = np.zeros((BATCH, 2**qubits))
        targets[:, : peers.TARGET_ENTRIES] = peers.TARGET_ENTRIES**-0.5
        targets = rng.permuted(targets, axis=1)
        every = np.zeros(len(program.gates))
        every[program.gates[:, 2] < 0] = angles[0]
        circuit = GateList(qubits, program.gates, every)
        ours = partial(program.overlap_gradients, angles, targets)
        theirs = {name: peers.SIMULATORS[name](circuit, targets[0]) for name in peers.PEERS}
        overlaps, slopes = ours()
        expected = np.array([gradient() for gradient in theirs.values()])
        error = np.abs(2 * overlaps[0] * slopes[0] - expected).max() / np.abs(expected).max()
        if not error < 1e-3:
            raise AssertionError(f"the gradients differ by {error} at {qubits} qubits")
        works = ours, *theirs.values()
        rounds = [[least_ms(work) for work in works] for _ in range(peers.ROUNDS)]
        batch, *others = np.min(rounds, axis=0).tolist()
        yield {
            "qubits": qubits,
            "cz": circuit.cnots,
            "qpm_ms": batch / BATCH,
            **{f"{name}_ms": ms for name, ms in zip(theirs, others, strict=True)},
            "speed-up": min(others) * BATCH / batch,
            "difference": float(error),
        }


def resized(picture: np.ndarray, side: int) -> np.ndarray:
    kind = Image.BOX if side < len(picture) else Image.BICUBIC
    return np.asarray(Image.fromarray(picture.astype(np.float32)).resize((side, side), kind), float)


def large_rows(release: Path) -> Iterator[Row]:
    """Pictures at 200 CNOTs. Each fidelity is against the picture at the row's own size."""
    import qpm
    from qpm.trainer.racing import train_raced

    def timed(train: Callable[[np.ndarray], Any], picture: np.ndarray) -> tuple[float, float]:
        start = time.process_time()
        return train(picture).fidelity, time.process_time() - start

    def raced(copy: np.ndarray) -> Any:
        """The search that a large picture gets. `train_encoder` uses another at 12 qubits."""
        vector, options = copy.ravel() / np.linalg.norm(copy), qpm.TrainingOptions(**PICTURE_TERMS)
        return train_raced(vector, list(range(12)), options, None, thorough=True)

    usual, photographs = partial(qpm.train_encoder, **PICTURE_TERMS), datasets.photographs()
    tiles = [resized(photographs[name], 512) for name in TILES]
    mosaic = np.block([tiles[:4], tiles[4:], [x.T for x in tiles[4:]], [x.T for x in tiles[:4]]])
    camera, stars = (resized(photographs[name], 2048) for name in ("camera", "hubble_deep_field"))
    qpm.train_encoder(resized(mosaic, 128), max_cnots=16)  # compiles
    for name, picture in (("camera", camera), ("mosaic", mosaic), ("stars", stars)):
        copy = resized(picture, 64)
        # With a Hadamard on each further wire, the copy's circuit makes the copy, enlarged.
        share = 32**2 * np.square(copy).sum() / np.square(picture).sum()
        runs = [(2048, "qpm", *timed(usual, picture))]
        for trainer, train in (("the 64x64 copy", usual), ("the copy, raced", raced)):
            fidelity, seconds = timed(train, copy)
            runs.append((2048, trainer, share * fidelity, seconds))
        if name == "camera":
            runs += [(side, "qpm", *timed(usual, resized(picture, side))) for side in (4096, 256)]
            call = f"[qpm.train_encoder(x, **{PICTURE_TERMS}) for x in items]"
            seconds, _, losses = in_child(release, call, [copy[:4, :8]], [resized(picture, 256)])
            runs.append((256, "release", 1 - losses[0], seconds))
        for run in runs:
            yield dict(
                zip(
                    ("picture", "side", "trainer", "fidelity", "seconds"), (name, *run), strict=True
                )
            )


SECTIONS: dict[str, Callable[[Path], Iterator[Row]]] = {
    "mnist": mnist_rows,
    "gradient": gradient_rows,
    "large": large_rows,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; all by default")
    parser.add_argument("--release", type=Path, help="a checkout of commit 0506aa1")
    arguments = parser.parse_args()
    names = arguments.sections or list(SECTIONS)
    if unknown := set(names) - set(SECTIONS):
        parser.error(f"there is no section {min(unknown)}")
    if names != ["gradient"] and not (arguments.release and (arguments.release / "qpm").is_dir()):
        parser.error("--release must name a checkout: git worktree add PATH 0506aa1")
    for name in names:
        with one_thread():
            rows = list(SECTIONS[name](arguments.release))
        print_rows(rows, SECTIONS[name].__doc__)
        save_rows(f"encode_at_scale/{name}", rows)


if __name__ == "__main__":
    main()
