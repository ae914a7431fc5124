"""Training from 400 shots with the MMD loss, on random sets of eight 2x2 patterns under neqr."""

import time

import numpy as np
from matplotlib.figure import Figure

import qpm
from experiments.common import print_rows, save_figure, save_rows

GOAL = 0.95
# The settings were chosen on sets drawn with other seeds.
SEED = 2021
SETS = {"indexed": 5, "layered": 2}


def trainings(ansatze=tuple(SETS)):
    """Yield a row and the training curve for each set of patterns."""
    qpm.train_encoder([1, 2], loss="mmd", train_steps=1)  # keeps imports out of the times
    for ansatz in ansatze:
        rng = np.random.default_rng(SEED)
        for seed in range(SETS[ansatz]):
            stored = "patterns:" + ",".join(map(str, sorted(rng.permutation(16)[:8])))
            began = time.process_time()
            database = qpm.Database.train(
                stored, encoding="neqr", loss="mmd", ansatz=ansatz, fidelity=GOAL, seed=seed
            )
            seconds = time.process_time() - began
            results = database.search_many(stored, method="steered")
            row = {
                "ansatz": ansatz,
                "items": stored,
                "shots": database.training.train_shots,
                "cnots": database.cnots,
                "fidelity": database.fidelity,
                "found_of_8": sum(result.item == item for item, result in enumerate(results)),
                "seconds": seconds,
            }
            yield row, database.encoder.curve


def measure():
    """Return a row for each training with the default ansatz."""
    return [row for row, _ in trainings(["indexed"])]


def main():
    rows, curves = zip(*trainings(), strict=True)
    print_rows(rows, "MMD training")
    save_rows("mmd_training", rows)
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    lines = {}
    for row, curve in zip(rows, curves, strict=True):
        steps, _, losses, fidelities = zip(*curve, strict=True)
        colour = f"C{list(SETS).index(row['ansatz'])}"
        left.semilogy(steps, losses, colour, linewidth=1)
        (lines[row["ansatz"]],) = right.plot(steps, fidelities, colour, linewidth=1)
    left.set(xlabel="Adam steps of the chosen start", ylabel="measured MMD loss")
    right.set(xlabel="Adam steps of the chosen start", ylabel="fidelity (simulated afterwards)")
    right.axhline(GOAL, color="grey", linestyle=":")
    right.legend(lines.values(), lines, frameon=False)
    save_figure("mmd_training", figure)


if __name__ == "__main__":
    main()
