"""How often a search is `decided` and wrong, on databases that are built to fool it.

The first six kinds have loaders that err on purpose (tests/search/hard_cases.py). The last is
trained: one odd item among like ones, with near twins, at a rough fidelity or the default one.
"""

from collections import defaultdict
from itertools import product

import numpy as np

from experiments import datasets
from experiments.common import print_rows, save_rows
from qpm import Database
from tests.search.hard_cases import GOALS, KINDS, hard_case, trial, unit

DATABASES, TRAINED, QUERIES_EACH = 150, 8, 12
PAIRWISE = {
    "pairwise": {},
    "pairwise, no checks": {"max_checks": 0},
    "pairwise, 3 checks": {"max_checks": 3},
    "pairwise, 2,000 shots": {"shots": 2000},
}


def trained_cases(rng: np.random.Generator) -> list[tuple[Database, np.ndarray]]:
    digits, cases = datasets.digits()[0].reshape(-1, 4, 2, 4, 2).mean(axis=(2, 4)), []
    for number in range(TRAINED):
        like = digits[rng.choice(len(digits), 4)].reshape(4, -1)
        items = unit(rng.dirichlet(np.ones(4), 32) @ like)
        items[-1] = unit(items[-1] + unit(rng.normal(size=16)))
        items[-2] = unit(items[-1] + 0.05 * unit(rng.normal(size=16)))
        rough = {"max_cnots": 40, "rotate": False} if number % 2 else {}
        database = Database.train(items, shard_size=16 if number % 4 < 2 else 32, **rough)
        near = items[rng.choice([-1, -2, 0], QUERIES_EACH)]
        cases += [(database, q) for q in unit(near + 0.1 * unit(rng.normal(size=near.shape)))]
    return cases


def main() -> None:
    rng, outcomes = np.random.default_rng(2024), defaultdict(list)
    cases = {kind: [hard_case(kind, rng) for _ in range(DATABASES)] for kind in KINDS}
    for kind, drawn in (cases | {"trained": trained_cases(rng)}).items():
        for database, query in drawn:
            searches = [("best", goal, {}) for goal in GOALS if database.indexed]
            searches += [("steered", "one", {"shots": 10**6})]
            searches += [("steered", goal, {"shots": 10**6, "checks": 8}) for goal in GOALS[:2]]
            for method, goal, options in searches:
                result, wrong = trial(database, query, method, goal, rng, **options)
                outcomes[method, kind].append((result.decided, result.decided and wrong))
    for kind in (kind for kind in KINDS if kind != "uneven"):
        for database, query in (hard_case(kind, rng, lone=True) for _ in range(DATABASES)):
            for (method, options), goal in product(PAIRWISE.items(), GOALS):
                result, wrong = trial(database, query, "pairwise", goal, rng, **options)
                outcomes[method, kind].append((result.decided, result.decided and wrong))
    for method in ("best", "steered", *PAIRWISE):
        own = [each for key, some in outcomes.items() if key[0] == method for each in some]
        outcomes[method, "all"] = own
    rows = [
        {"method": method, "databases": kind, "searches": len(found)}
        | dict(zip(("decided", "decided_and_wrong"), np.mean(found, axis=0).tolist(), strict=True))
        for (method, kind), found in sorted(outcomes.items())
    ]
    print_rows(rows, "on the analytic device")
    save_rows("guarantee", rows)


if __name__ == "__main__":
    main()
