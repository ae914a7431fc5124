"""`qpm encode` on many digits and on large pictures, and its gradient against other simulators.

    python -m experiments.encode_at_scale [mnist] [gradient] [large]

Times are CPU seconds on one thread, after compilation.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from PIL import Image

import qpm
from experiments import datasets
from experiments.common import print_rows, save_rows
from experiments.timing import median_ms, one_thread

Row = dict[str, Any]

IMAGES, MORE_EFFORT = 1000, 3
# The infidelities of Kiwit et al. (2025), arXiv:2505.03399, on a line, as read from their plot.
PUBLISHED = {80: 0.034, 160: 0.014}
PICTURE_TERMS = {"fidelity": 1.0, "max_cnots": 200}
BATCH, GRADIENT_SIZES = 64, ((10, 20), (11, 20))  # qubits and layers
TILES = ("astronaut", "brick", "camera", "cell", "grass", "gravel", "hubble_deep_field", "retina")


def timed(train: Callable[..., Any], *arguments: Any, **keywords: Any) -> tuple[Any, float]:
    start = time.process_time()
    return train(*arguments, **keywords), time.process_time() - start


def mnist_rows() -> Iterator[Row]:
    """MNIST as FRQI at 32x32, on a line, with the wires in the order of Kiwit et al."""
    states = np.array([frqi_state(digit) for digit in datasets.mnist(IMAGES, seed=28)[0]])
    qpm.encode(states[:2], max_cnots=80, coupling="line")  # compiles
    for cnots, effort in product(PUBLISHED, (1, MORE_EFFORT)):
        made, seconds = timed(qpm.encode, states, max_cnots=cnots, coupling="line", effort=effort)
        yield {
            "cnots": cnots,
            "effort": effort,
            "images": len(made),
            "infidelity": 1 - made.fidelities.mean(),
            "published": PUBLISHED[cnots],
            "ms an image": 1000 * seconds / len(made),
        }


def frqi_state(image: np.ndarray) -> np.ndarray:
    """Resize to 32x32. The colour wire is first, then row and column bits in turn, coarse first."""
    picture = Image.fromarray(image.astype(np.float32) / 255).resize((32, 32), Image.BILINEAR)
    angles = np.pi / 2 * np.asarray(picture, dtype=float)
    tensor = np.stack([np.cos(angles), np.sin(angles)]).reshape((2,) * 11)
    return tensor.transpose(0, 1, 6, 2, 7, 3, 8, 4, 9, 5, 10).ravel() / 32


def gradient_rows() -> Iterator[Row]:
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
        rounds = [[median_ms(work) for work in works] for _ in range(peers.ROUNDS)]
        batch, *others = np.median(rounds, axis=0).tolist()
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


def large_rows() -> Iterator[Row]:
    """Pictures of 2048x2048 at 200 CNOTs, beside a circuit for a 64x64 copy of each."""
    train, photographs = partial(qpm.train_encoder, **PICTURE_TERMS), datasets.photographs()
    tiles = [resized(photographs[name], 512) for name in TILES]
    mosaic = np.block([tiles[:4], tiles[4:], [x.T for x in tiles[4:]], [x.T for x in tiles[:4]]])
    camera, stars = (resized(photographs[name], 2048) for name in ("camera", "hubble_deep_field"))
    qpm.train_encoder(resized(mosaic, 128), max_cnots=16)  # compiles
    for name, picture in (("camera", camera), ("mosaic", mosaic), ("stars", stars)):
        copy = resized(picture, 64)
        # With a Hadamard on each further wire, the copy's circuit makes the copy, enlarged.
        share = 32**2 * np.square(copy).sum() / np.square(picture).sum()
        (whole, seconds), (small, copy_seconds) = timed(train, picture), timed(train, copy)
        yield {
            "picture": name,
            "fidelity": whole.fidelity,
            "seconds": seconds,
            "copy fidelity": share * small.fidelity,
            "copy seconds": copy_seconds,
        }


SECTIONS: dict[str, Callable[[], Iterator[Row]]] = {
    "mnist": mnist_rows,
    "gradient": gradient_rows,
    "large": large_rows,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; all by default")
    arguments = parser.parse_args()
    names = arguments.sections or list(SECTIONS)
    if unknown := set(names) - set(SECTIONS):
        parser.error(f"there is no section {min(unknown)}")
    for name in names:
        with one_thread():
            rows = list(SECTIONS[name]())
        print_rows(rows, SECTIONS[name].__doc__)
        save_rows(f"encode_at_scale/{name}", rows)


if __name__ == "__main__":
    main()
