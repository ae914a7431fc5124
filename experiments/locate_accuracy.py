"""How often `locate` agrees with the peak of scikit-image's `match_template`.

Each scene is a random 256x256 part of a photograph, and each template a random 16x16 crop of it
with Gaussian noise. No crop is left out for being plain. All settings are the defaults, so the
device is `analytic`. Then a 4x4 template is found with trained encoders, gate by gate.

Run `python -m experiments.locate_accuracy [CROPS]`.
"""

import sys
import time

import numpy as np
from skimage.feature import match_template

from experiments import datasets
from experiments.common import print_rows, save_rows
from qpm import locate

# The defaults of `locate` were chosen on other photographs.
PHOTOGRAPHS = ("astronaut", "camera", "chelsea", "coins", "grass", "gravel", "immunohistochemistry")
NOISES = (0.02, 0.05)


def crop(picture: np.ndarray, side: int, rng: np.random.Generator) -> np.ndarray:
    row, column = (rng.integers(extent - side + 1) for extent in picture.shape)
    return picture[row : row + side, column : column + side]


def measure(name: str, scene: np.ndarray, template: np.ndarray, **options) -> dict:
    start = time.process_time()
    found = locate(scene, template, **options)
    seconds = time.process_time() - start
    scores = match_template(scene, template)
    peak = np.unravel_index(scores.argmax(), scores.shape)
    return {
        "photograph": name,
        "ansatz": found.ansatz,
        "device": found.device,
        "agrees": (found.row, found.column) == peak,
        "correlation": found.overlap,
        "peak": float(scores.max()),
        "levels": len(found.levels),
        "calls": found.calls,
        "checks": found.checks,
        "decided": found.decided,
        "cpu_seconds": seconds,
    }


def main(crops: int = 20) -> None:
    photographs, rng = datasets.photographs(), np.random.default_rng(0)
    scene = photographs["camera"].reshape(16, 32, 16, 32).mean(axis=(1, 3))
    template = scene[3:7, 6:10] + np.random.default_rng(1).normal(0, NOISES[0], (4, 4))
    trained = measure("camera 16x16", scene, template, ansatz="indexed")
    rows = []
    for number in range(crops):
        name = PHOTOGRAPHS[number % len(PHOTOGRAPHS)]
        scene = crop(photographs[name], 256, rng)
        template = crop(scene, 16, rng) + rng.normal(0, NOISES[number % len(NOISES)], (16, 16))
        rows.append(measure(name, scene, template))
    print_rows([*rows, trained])
    print(f"{sum(row['agrees'] for row in rows)} of {crops} agree with match_template")
    save_rows("locate_accuracy", [*rows, trained])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
