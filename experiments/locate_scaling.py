"""The scene loader's calls against the number of windows, and its time on a large scene.

A 1024x1024 scene is four photographs side by side. Each template is a dimmed, noisy 16x16 crop,
plain or not, and is looked for in parts of its scene from 32x32 up. Before that, 32x32 templates
are timed on whole scenes. All runs are on `analytic`.

Run `python -m experiments.locate_scaling [TEMPLATES [TIMED]]`.
"""

import resource
import sys

import numpy as np

from experiments import datasets
from experiments.common import print_rows, save_figure, save_rows
from experiments.locate_accuracy import PHOTOGRAPHS, crop, measure, spoiled
from qpm.report.figures import BLUE, GREY, ORANGE, new_figure

SIDES = (32, 64, 128, 256, 512, 1024)
WIDTH, NOISE = 16, 0.01


def mosaic(rng: np.random.Generator) -> np.ndarray:
    photographs = datasets.photographs()
    square = [name for name in PHOTOGRAPHS if photographs[name].shape == (512, 512)]
    first, second, third, fourth = (photographs[name] for name in rng.permutation(square)[:4])
    return np.block([[first, second], [third, fourth]])


def timed(count: int) -> list[dict]:
    rng, rows = np.random.default_rng(1), []
    for _ in range(count):
        scene = mosaic(rng)
        row = measure("mosaic", scene, spoiled(crop(scene, 32, rng), NOISE, rng))
        rows.append(row | {"peak_gb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20})
    return rows


def growing(count: int) -> list[dict]:
    rng, rows = np.random.default_rng(2), []
    for seed in range(count):
        scene, corner = mosaic(rng), rng.integers(1024 - WIDTH + 1, size=2)
        template = spoiled(scene[corner[0] :, corner[1] :][:WIDTH, :WIDTH], NOISE, rng)
        for side in SIDES:
            top, left = np.clip(corner - (side - WIDTH) // 2, 0, 1024 - side)
            part = scene[top : top + side, left : left + side]
            row = measure("mosaic", part, template, loader="scene", device="analytic", seed=seed)
            rows.append({"side": side, "windows": (side - WIDTH + 1) ** 2, **row})
    return rows


def main(templates: int = 12, large: int = 5) -> None:
    if slow := timed(large):
        print_rows(slow, "a 32x32 template in a 1024x1024 scene")
        save_rows("locate_large", slow)
    if not (rows := growing(templates)):
        return
    figure, fits = new_figure(9, 3.8), []
    windows = [row["windows"] for row in rows[: len(SIDES)]]
    panels = ("calls", "calls", BLUE), ("total_cnots", "CNOTs in all", ORANGE)
    for axis, (key, label, colour) in zip(figure.subplots(1, 2), panels, strict=True):
        values = np.reshape([row[key] for row in rows], (templates, -1)).astype(float)
        exponent = float(np.polyfit(np.log(windows), np.log(values).mean(axis=0), 1)[0])
        fits.append({"cost": key, "exponent": exponent})
        axis.loglog(windows, values.T, c=GREY, lw=0.8)
        means, name = np.exp(np.log(values).mean(axis=0)), f"geometric mean: $R^{{{exponent:.2f}}}$"
        axis.loglog(windows, means, "o-", c=colour, label=name)
        axis.set(xlabel="windows, R", ylabel=label)
        axis.legend(frameon=False)
        axis.grid(alpha=0.25)
        axis.spines[["top", "right"]].set_visible(False)
    print_rows(fits, "fitted exponents")
    print(f"{sum(row['agrees'] for row in rows)} of {len(rows)} agree with match_template")
    save_rows("locate_scaling", rows)
    save_rows("locate_scaling_exponents", fits)
    save_figure("locate_scaling", figure)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
