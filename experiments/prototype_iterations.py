"""What the iterations save in a search of ten prototypes in 110 CNOTs, on held-out digits.

    python -m experiments.prototype_iterations

Every shot runs on `qpm.qubit`, with no checks. `auto` pays for its pilot shots too.
"""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from experiments import prototype_rivals as rivals
from experiments.common import print_rows, save_figure, save_rows

SHOTS = {
    0: (250, 500, 1000, 2000, 4000, 8000, 16000, 32000, 64000),
    "auto": (30, 60, 125, 250, 500, 1000),
}
ACCURACIES = (0.88, 0.92, 0.94, 0.95, 0.96)


def sweep():
    split = rivals.digits()
    databases = [rivals.learnt(split, seed, max_cnots=110) for seed in rivals.SEEDS]
    for iterations, counts in SHOTS.items():
        for shots in counts:
            search = partial(rivals.searched, iterations=iterations, shots=shots, max_checks=0)
            runs = [search(each, split, seed=seed) for seed, each in enumerate(databases)]
            yield rivals.summary(split, f"iterations={iterations}", runs)


def curve(rows, iterations):
    own = [row for row in rows if row["classifier"] == f"iterations={iterations}"]
    keys = ("total_cnots", "accuracy", "accuracy_low", "accuracy_high")
    return np.array([[row[key] for row in own] for key in keys])


def cnots_for(accuracy, cnots, reached):
    """Where the curve first reaches an accuracy, between the two points around it; or None."""
    if not (passed := np.flatnonzero(reached >= accuracy)).size or not passed[0]:
        return None
    around = slice(passed[0] - 1, passed[0] + 1)
    return float(np.exp(np.interp(accuracy, reached[around], np.log(cnots[around]))))


def savings(rows):
    plain, amplified = (curve(rows, iterations)[:2] for iterations in SHOTS)
    for accuracy in ACCURACIES:
        without, with_them = cnots_for(accuracy, *plain), cnots_for(accuracy, *amplified)
        yield {
            "accuracy": accuracy,
            "total_cnots_without_iterations": without,
            "total_cnots_with_iterations": with_them,
            "saving_factor": without and with_them and without / with_them,
        }


def plot(rows):
    figure = Figure(figsize=(6, 3.8), layout="constrained")
    axes = figure.subplots()
    for iterations in SHOTS:
        cnots, accuracy, low, high = curve(rows, iterations)
        axes.plot(cnots, accuracy, "o-", label=f"iterations={iterations}")
        axes.fill_between(cnots, low, high, alpha=0.2)
    axes.set(xscale="log", xlabel="CNOTs a query, over all its shots", ylabel="held-out accuracy")
    axes.set(title="Ten prototypes in 110 CNOTs; the range of three seeds")
    axes.grid(alpha=0.25)
    axes.legend(frameon=False)
    return figure


def main():
    rows = list(sweep())
    for name, table in (("", rows), ("_savings", list(savings(rows)))):
        print_rows(table)
        save_rows(f"prototype_iterations{name}", table)
    save_figure("prototype_iterations", plot(rows))


if __name__ == "__main__":
    main()
