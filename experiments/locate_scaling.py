"""The scene loader's calls against the number of windows, and its time on a large scene.

A 1024x1024 scene is four photographs side by side: of mixed subjects, or of grass and gravel,
whose statistics stay the same as the scene grows. Each template is a dimmed, noisy 16x16 crop,
plain or not, and is looked for in parts of its scene from 32x32 up. Before that, 32x32 templates
are timed on whole mixed scenes. All runs are on `analytic`.

Run `python -m experiments.locate_scaling [TEMPLATES [TIMED]]`.
"""

import resource
import sys

import numpy as np

from experiments import datasets
from experiments.common import print_rows, save_figure, save_rows
from experiments.locate_accuracy import PHOTOGRAPHS, crop, measure, spoiled
from qpm.report.figures import BLUE, ORANGE, new_figure

SIDES = (32, 64, 128, 256, 512, 1024)
WIDTH, NOISE = 16, 0.01


def mixed(rng: np.random.Generator) -> np.ndarray:
    photographs = datasets.photographs()
    square = [name for name in PHOTOGRAPHS if photographs[name].shape == (512, 512)]
    first, second, third, fourth = (photographs[name] for name in rng.permutation(square)[:4])
    return np.block([[first, second], [third, fourth]])


def textures(rng: np.random.Generator) -> np.ndarray:
    grass, gravel = (datasets.photographs()[name] for name in ("grass", "gravel"))
    first, second, third, fourth = rng.permutation([grass, gravel, grass.T, gravel.T])
    return np.block([[first, second], [third, fourth]])


KINDS = {"textures": (textures, BLUE), "mixed": (mixed, ORANGE)}


def timed(count: int) -> list[dict]:
    rng, rows = np.random.default_rng(1), []
    for _ in range(count):
        scene = mixed(rng)
        row = measure("mixed", scene, spoiled(crop(scene, 32, rng), NOISE, rng))
        rows.append(row | {"peak_gb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20})
    return rows


def growing(kind: str, count: int) -> list[dict]:
    rng, rows = np.random.default_rng(2), []
    for seed in range(count):
        scene, corner = KINDS[kind][0](rng), rng.integers(1024 - WIDTH + 1, size=2)
        template = spoiled(scene[corner[0] :, corner[1] :][:WIDTH, :WIDTH], NOISE, rng)
        for side in SIDES:
            top, left = np.clip(corner - (side - WIDTH) // 2, 0, 1024 - side)
            part = scene[top : top + side, left : left + side]
            row = measure(kind, part, template, loader="scene", device="analytic", seed=seed)
            rows.append({"side": side, "windows": (side - WIDTH + 1) ** 2, **row})
    return rows


def report(rows: list[dict]) -> None:
    figure, fits = new_figure(9, 3.8), []
    windows = [row["windows"] for row in rows[: len(SIDES)]]
    labels = {"calls": "calls", "total_cnots": "CNOTs in all"}
    for axis, (key, label) in zip(figure.subplots(1, 2), labels.items(), strict=True):
        for kind, (_, colour) in KINDS.items():
            values = [float(row[key]) for row in rows if row["photograph"] == kind]
            logs = np.log(values).reshape(-1, len(SIDES))
            exponent = float(np.polyfit(np.log(windows), logs.mean(axis=0), 1)[0])
            means = np.exp(logs.mean(axis=0))
            fit = {"exponent": exponent, "smallest": means[0], "largest": means[-1]}
            fits.append({"scenes": kind, "cost": key, **fit})
            axis.loglog(windows, np.exp(logs.T), c=colour, lw=0.7, alpha=0.3)
            axis.loglog(windows, means, "o-", c=colour, label=f"{kind}: $R^{{{exponent:.2f}}}$")
        axis.set(xlabel="windows, R", ylabel=label)
        axis.legend(frameon=False)
        axis.grid(alpha=0.25)
        axis.spines[["top", "right"]].set_visible(False)
    print_rows(fits, "fits to the geometric means")
    save_rows("locate_scaling", rows)
    save_rows("locate_scaling_exponents", fits)
    save_figure("locate_scaling", figure)


def main(templates: int = 12, large: int = 5) -> None:
    if large:
        print_rows(rows := timed(large), "a 32x32 template in a 1024x1024 scene")
        save_rows("locate_large", rows)
    if templates:
        report([row for kind in KINDS for row in growing(kind, templates)])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
