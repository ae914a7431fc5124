"""The contest of `experiments.prototypes` on Aer's model of a chip, with fewer queries.

    python -m experiments.prototypes_on_chip [QUERIES]

Each seed answers QUERIES held-out queries of its own, so the range is mostly that of small samples.
Every circuit keeps to a line of qubits, and has no iterations and no checks. The data is first
projected classically, which `multiplications` counts. The sizes were chosen on validation items,
under depolarising noise.
"""

import sys

import numpy as np

import qpm
from experiments import prototype_rivals as rivals
from experiments.common import print_rows, save_figure, save_rows
from experiments.prototypes import plot

CHIP, SHOTS, CNOTS, QUERIES = "fake:torino", 2000, 60, 20
COMPONENTS, VARIATIONAL_COMPONENTS, POWER = 16, 32, 4
# A tenth of that infidelity is left to each query's circuit.
TRAINING = {"coupling": "line", "components": COMPONENTS, "fidelity": 0.9}
SEARCH = {"device": CHIP, "shots": SHOTS, "iterations": 0, "max_checks": 0}


def prototypes(split, seed):
    database = rivals.learnt(split, seed, max_cnots=CNOTS, **TRAINING)
    return rivals.searched(database, split, method="steered", seed=seed, **SEARCH)


def variational(split, seed):
    small = rivals.projected(split, VARIATIONAL_COMPONENTS)
    loaded = qpm.encode(small.queries, fidelity=0.99, coupling="line")
    run = rivals.variational(small, seed, CNOTS, POWER, loaded, shots=SHOTS, device=CHIP)
    del run["training_seconds"]
    return run | {"multiplications": VARIATIONAL_COMPONENTS * split.rows.shape[1]}


def stored(split, seed):
    """Its circuits are about a sixth as long, so it gets six times the shots."""
    database = rivals.stored(split, seed, shard_size=1, **TRAINING | {"fidelity": 0.99})
    search = SEARCH | {"shots": 6 * SHOTS}
    return rivals.searched(database, split, method="pairwise", seed=seed, **search)


def main(queries):
    entrants = {
        f"prototypes, {CNOTS} CNOTs": prototypes,
        f"variational, {CNOTS} CNOTs": variational,
        "64 stored, pairwise": stored,
    }
    rows = []
    for whole in (rivals.digits(), rivals.mnist()):
        chosen = np.arange(len(rivals.SEEDS) * queries).reshape(-1, queries)
        for name, entrant in entrants.items():
            runs = [entrant(whole.asking(chosen[seed]), seed) for seed in rivals.SEEDS]
            rows.append(rivals.summary(whole, name, runs))
            print(f"{whole.name}, {name}: {rows[-1]['accuracy']:.3f}", flush=True)
        for name, run in rivals.classical(whole.asking(chosen.ravel())):
            del run["training_seconds"]
            rows.append(rivals.summary(whole, name, [run]))
    print_rows(rows)
    save_rows("prototypes_on_chip", rows)
    save_figure("prototypes_on_chip", plot(rows, f"On {CHIP}"))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else QUERIES)
