"""Accuracy of the steered search against noise, for trained and exact loaders.

Eight digits at 4x4 pixels (7 wires) are searched with held-out digits, under depolarising noise
and then on a fake IBM backend. Accuracy is agreement with brute force on the same vectors.
"""

import numpy as np
from matplotlib.figure import Figure

import qpm
from experiments.common import print_rows, save_figure, save_rows
from qpm.trainer import BUILDERS

ITEMS, FIRST_QUERY = 8, 1500
QUERIES, CHIP_QUERIES, SHOTS = 60, 12, 2000
NOISES = (0.0, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3)
ITERATIONS = (0, 1, 2)
CHIP = "fake:guadalupe"
LOADERS = {
    "exact": {"ansatz": "exact"},
    "trained": {"ansatz": "free", "rotate": False},
    "trained with a basis": {"ansatz": "free", "rotate": True},
}
PATTERNS = "patterns:0,3,5,6,9,10,12,13"


def train(options, coupling=None):
    if BUILDERS[options["ansatz"]].trained:
        options = {**options, "coupling": coupling}
    return qpm.Database.train(f"digits:0:{ITEMS}", size="4x4", encoding="centred", **options)


def score(database, count, **options):
    queries = database.read_queries(f"digits:{FIRST_QUERY}:{FIRST_QUERY + count}")
    overlaps = database.encoding.encode(queries) @ database.vectors.T
    truth, largest = overlaps.argmax(axis=1), np.abs(overlaps).argmax(axis=1)  # shots see no sign
    results = database.search_many(queries, shots=SHOTS, **options)
    right = np.array([result.item for result in results]) == truth
    decided = np.array([result.decided for result in results])
    return {
        "cnots": round(np.mean([result.cnots for result in results])),
        "queries": count,
        # Checks make up for noise among so few items, so the shots are judged by themselves too.
        "accuracy": float(np.mean([np.argmax(r.probabilities) for r in results] == largest)),
        "with_checks": float(right.mean()),
        "checks": float(np.mean([result.checks for result in results])),
        "decided": float(decided.mean()),
        "decided_and_wrong": float((decided & ~right).mean()),
    }


def sweep():
    rows = []
    for loader, options in LOADERS.items():
        database = train(options)
        for iterations in ITERATIONS:
            for noise in NOISES:
                found = score(database, QUERIES, iterations=iterations, noise=noise)
                rows.append({"loader": loader, "iterations": iterations, "noise": noise, **found})
    return rows


def on_chip():
    rows = []
    for loader, options in LOADERS.items():
        database = train(options, CHIP)
        for iterations in ITERATIONS:
            found = score(database, CHIP_QUERIES, iterations=iterations, device=CHIP)
            rows.append({"loader": loader, "iterations": iterations, **found})
    return rows


def patterns_found():
    """How many of eight stored patterns find themselves, with every setting at its default."""
    results = qpm.Database.train(PATTERNS, encoding="neqr").search_many(PATTERNS, noise=0.01)
    return sum(result.item == number for number, result in enumerate(results))


def plot(rows, chip_rows):
    figure = Figure(figsize=(13, 3.6), layout="constrained")
    *panels, chip = figure.subplots(1, 4, sharey=True)
    for place, loader in enumerate(LOADERS):
        for iterations, axes in zip(ITERATIONS, panels, strict=True):
            own = [r for r in rows if (r["loader"], r["iterations"]) == (loader, iterations)]
            label = f"{loader}: {own[0]['cnots']} CNOTs"
            axes.plot([r["accuracy"] for r in own], marker="os^"[place], label=label)
        heights = [row["accuracy"] for row in chip_rows if row["loader"] == loader]
        chip.bar(np.arange(len(heights)) + 0.27 * (place - 1), heights, 0.27, label=loader)
    for iterations, axes in zip(ITERATIONS, panels, strict=True):
        axes.set_xticks(range(len(NOISES)), [f"{noise:g}" for noise in NOISES])
        axes.set(title=f"Iterations: {iterations}", xlabel="depolarising noise a CNOT")
    chip.set(title=CHIP, xlabel="iterations", xticks=ITERATIONS)
    panels[0].set(ylabel="the shots' leader is right", ylim=(0, 1.3), yticks=np.arange(6) / 5)
    for axes in (*panels, chip):
        axes.axhline(1 / ITEMS, color="grey", linestyle=":", label="a guess" * (axes is chip))
        axes.legend(fontsize=8, loc="upper right", frameon=False)
    return figure


def main():
    print(f"At noise 0.01, {patterns_found()} of 8 stored 2x2 patterns find themselves.")
    rows = sweep()
    print_rows(rows, "Depolarising noise")
    save_rows("noise", rows)
    chip_rows = on_chip()
    print_rows(chip_rows, CHIP)
    save_rows("noise_fake_backend", chip_rows)
    save_figure("noise", plot(rows, chip_rows))


if __name__ == "__main__":
    main()
