"""Learnt prototypes beside four rivals, without noise, on digits and on MNIST.

    python -m experiments.prototypes

Every quantum row comes from shots of circuits on `qpm.qubit`, and its CNOTs include each query's
own circuit. It takes about half an hour on one core.
"""

from functools import partial

from matplotlib.figure import Figure

import qpm
from experiments import prototype_rivals as rivals
from experiments.common import print_rows, save_figure, save_rows
from experiments.prototype_rivals import SEEDS, searched, summary, timed

SHOTS = 1000
# A variational classifier keeps most of its shots, so it is also tried with fewer.
FEW_SHOTS = 100
BUDGETS = (110, 220)
STEERED = {"method": "steered", "shots": SHOTS, "max_checks": 0}


def trained_and_searched(split, train, **search):
    runs = []
    for seed in SEEDS:
        database, seconds = timed(partial(train, split, seed))
        runs.append(searched(database, split, seed=seed, **search) | {"training_seconds": seconds})
    return runs


def contest(split, stored_fidelity):
    """Yield each classifier's name and runs."""
    for cnots in BUDGETS:
        train = partial(rivals.learnt, max_cnots=cnots)
        yield f"prototypes, {cnots} CNOTs", trained_and_searched(split, train, **STEERED)
    # The fidelity to which those searches load their queries.
    loaded, power = qpm.encode(split.queries, fidelity=0.999), rivals.best_power(split, BUDGETS[0])
    for cnots in BUDGETS:
        for shots in (SHOTS, FEW_SHOTS):
            runs = [rivals.variational(split, s, cnots, power, loaded, shots=shots) for s in SEEDS]
            yield f"variational, {cnots} CNOTs, {shots} shots", runs
    encoding, vote = rivals.best_reading(split, SHOTS)
    train = partial(rivals.stored, encoding=encoding, fidelity=stored_fidelity)
    runs = trained_and_searched(split, train, vote=vote, sign_blind=True, **STEERED)
    yield f"64 stored, steered ({encoding}{', vote' if vote else ''})", runs
    train = partial(rivals.stored, shard_size=1)
    yield "64 stored, pairwise with checks", trained_and_searched(split, train)
    for name, run in rivals.classical(split):
        yield name, [run]


def plot(rows, title):
    """Each classifier's accuracy, with its range over the seeds, beside its CNOTs a query."""
    names = list(dict.fromkeys(row["data"] for row in rows))
    figure = Figure(figsize=(10, 0.3 * len(rows) + 1.6), layout="constrained")
    figure.suptitle(title)
    for name, (scores, gates) in zip(names, figure.subplots(len(names), 2), strict=True):
        own = [row for row in rows if row["data"] == name][::-1]
        for place, row in enumerate(own):
            colour = "#dd7722" if row["classifier"].startswith("prototypes") else "#4477aa"
            scores.plot([row["accuracy_low"], row["accuracy_high"]], [place] * 2, c=colour)
            scores.plot(row["accuracy"], place, "o", c=colour)
            gates.barh(place, row["total_cnots"], color=colour)
        scores.set(yticks=range(len(own)), yticklabels=[row["classifier"] for row in own])
        scores.set(title=name, xlabel="held-out accuracy", ylim=(-0.6, len(own) - 0.4))
        scores.grid(alpha=0.25)
        gates.set(xscale="log", xlabel="CNOTs a query, over all its shots", yticks=[])
        gates.set(ylim=scores.get_ylim(), xlim=(1e3, None))
    return figure


def main():
    rows = []
    for split, fidelity in ((rivals.digits(), 0.99), (rivals.mnist(), 0.95)):
        for name, runs in contest(split, fidelity):
            rows.append(summary(split, name, runs))
            print(f"{split.name}, {name}: {rows[-1]['accuracy']:.3f}", flush=True)
    print_rows(rows)
    save_rows("prototypes", rows)
    save_figure("prototypes", plot(rows, "Without noise"))


if __name__ == "__main__":
    main()
