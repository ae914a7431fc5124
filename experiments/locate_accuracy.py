"""How often `locate` agrees with the peak of scikit-image's `match_template`, and at what cost.

Each scene is a random 256x256 part of a photograph, and each template a random 16x16 crop of it,
dimmed, with Gaussian noise. No crop is left out for being plain. All settings are the defaults,
so the scene loader runs on `analytic`. The first few crops also go to the window loader.

Run `python -m experiments.locate_accuracy [CROPS [WINDOW_CROPS]]`.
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
NOISES = (0.01, 0.02)
PEAKS = {"over 0.8": (0.8, 2), "0.5 to 0.8": (0.5, 0.8), "under 0.5": (-1, 0.5), "any": (-1, 2)}
COSTS = ("calls", "checks", "cnots_per_call", "total_cnots", "multiplications")


def crop(picture: np.ndarray, side: int, rng: np.random.Generator) -> np.ndarray:
    row, column = (rng.integers(extent - side + 1) for extent in picture.shape)
    return picture[row : row + side, column : column + side]


def spoiled(pixels: np.ndarray, noise: float, rng: np.random.Generator) -> np.ndarray:
    return pixels * rng.uniform(0.5, 0.9) + rng.normal(0, noise, pixels.shape)


def cases(count: int) -> list[tuple[str, np.ndarray, np.ndarray]]:
    photographs, rng, made = datasets.photographs(), np.random.default_rng(0), []
    for number in range(count):
        name = PHOTOGRAPHS[number % len(PHOTOGRAPHS)]
        scene = crop(photographs[name], 256, rng)
        made.append((name, scene, spoiled(crop(scene, 16, rng), NOISES[number % 2], rng)))
    return made


def measure(name: str, scene: np.ndarray, template: np.ndarray, **options) -> dict:
    start = time.process_time()
    found = locate(scene, template, **options)
    middle = time.process_time()
    scores = match_template(scene, template)
    end = time.process_time()
    return {
        "photograph": name,
        "loader": found.loader,
        "agrees": (found.row, found.column) == np.unravel_index(scores.argmax(), scores.shape),
        "decided": found.decided,
        "weak": found.weak,
        "correlation": found.overlap,
        "peak": float(scores.max()),
        **{key: getattr(found, key) for key in COSTS},
        "cpu_seconds": middle - start,
        "match_template_seconds": end - middle,
    }


def summary(rows: list[dict]) -> dict:
    return {
        "crops": len(rows),
        **{key: sum(row[key] for row in rows) for key in ("agrees", "decided", "weak")},
        "decided_wrong": sum(row["decided"] and not row["agrees"] for row in rows),
        **{
            f"{name} {key}": float(average([row[key] for row in rows]))
            for key in (*COSTS, "cpu_seconds", "match_template_seconds")
            for name, average in (("median", np.median), ("mean", np.mean))
        },
    }


def main(crops: int = 100, window_crops: int = 7) -> None:
    made = cases(crops)
    rows = [measure(*case, seed=seed) for seed, case in enumerate(made)]
    windows = [measure(*case, loader="windows") for case in made[:window_crops]]
    groups = {
        f"scene, peak {name}": [row for row in rows if low < row["peak"] <= high]
        for name, (low, high) in PEAKS.items()
    }
    groups |= {"scene, first crops": rows[:window_crops], "windows, first crops": windows}
    summaries = [{"group": name, **summary(group)} for name, group in groups.items() if group]
    print_rows(summaries)
    save_rows("locate_accuracy", summaries)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
