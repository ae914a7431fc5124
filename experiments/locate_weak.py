"""How well `weak` tells real matches from chance ones, beside a plain limit on the correlation.

Half of the templates are noisy crops of their scene, and half come from another photograph. A
match is real if the peak of `match_template` is within a pixel of where the crop was cut. Each
rule's limit is the one with the least balanced error on one set of photographs, and is then
tried on the other. No circuit runs.

Run `python -m experiments.locate_weak [TEMPLATES]`.
"""

import sys

import numpy as np
from skimage.feature import match_template

from experiments import datasets
from experiments.common import print_rows, save_rows
from experiments.locate_accuracy import PHOTOGRAPHS, crop, spoiled
from qpm.matching.locate.pictures import Pictures
from qpm.matching.locate.weakness import LEAST_EVIDENCE, evidence

TUNING = ("brick", "cell", "clock", "coffee", "hubble_deep_field", "retina", "rocket")


def sample(names: tuple[str, ...], count: int, seed: int) -> np.ndarray:
    """Return a row for each template: whether its match is real, its evidence and correlation."""
    photographs, rng, rows = datasets.photographs(), np.random.default_rng(seed), []
    for number in range(count):
        own, other = (photographs[name] for name in rng.permutation(names)[:2])
        side = rng.choice([32, 64, 128, 256])
        width = rng.choice([6, 8, 16, 24] if side > 32 else [4, 6, 8])
        scene, cut = crop(own, side, rng), rng.integers(side - width + 1, size=2)
        source = (
            scene[cut[0] :, cut[1] :][:width, :width] if number % 2 else crop(other, width, rng)
        )
        template = spoiled(source, rng.choice([0.002, 0.01, 0.02, 0.05]), rng)
        scores = match_template(scene, template)
        real = (
            number % 2 and np.abs(np.unravel_index(scores.argmax(), scores.shape) - cut).max() < 2
        )
        mask = np.ones((width, width), dtype=bool)
        pictures = Pictures(scene[..., None], template[..., None], mask, "correlation")
        rows.append((real, evidence(pictures, int(scores.argmax())), scores.max()))
    return np.array(rows)


def errors(rows: np.ndarray, column: int, limit: float) -> tuple[float, float]:
    real, weak = rows[:, 0] > 0, rows[:, column] < limit
    return float(weak[real].mean()), float(1 - weak[~real].mean())


def main(count: int = 1000) -> None:
    tuning, unseen, table = sample(TUNING, count, 1), sample(PHOTOGRAPHS, count, 2), []
    best = [min(tuning[:, c], key=lambda limit: sum(errors(tuning, c, limit))) for c in (1, 2)]
    rules = ("weak", 1, LEAST_EVIDENCE), ("evidence", 1, best[0]), ("correlation", 2, best[1])
    for rule, column, limit in rules:
        for name, rows in (("tuning", tuning), ("unseen", unseen)):
            called, missed = errors(rows, column, limit)
            facts = {"rule": rule, "limit": float(limit), "photographs": name}
            table.append(facts | {"real_called_weak": called, "chance_not_called_weak": missed})
    print_rows(table)
    save_rows("locate_weak", table)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
