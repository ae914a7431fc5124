"""What a comparison shows, in a few sentences made from its figures."""

from collections.abc import Sequence
from math import log

from qpm.common.text import counted
from qpm.matching.compare import Comparison
from qpm.matching.rows import CLASSICAL, TOLD, Row
from qpm.search.exact_grover.method import SCAN
from qpm.search.registry import METHODS

_MOST_NAMES = 5


def verdict(comparison: Comparison) -> list[str]:
    """Say who was right, who was cheapest, what training saved, and what hardware each needs."""
    rows, queries = contenders(comparison), len(comparison.truth)
    brute_force = (
        f"Brute force needs no gate, only {counted(len(comparison.database), 'inner product')} a "
        "query, and no method here beats it in wall time."
    )
    if not any(row.total_cnots for row in rows):
        return ["No search ran a two-qubit gate, so there are no costs to weigh.", brute_force]
    carried = [row for row in rows if comparison.leans_on_checks(row)]
    if not (credited := [row for row in rows if row not in carried]):
        return [f"{_carried(carried)}", _error_rates(comparison), brute_force]
    best = max(row.agreement for row in credited)
    leaders = [row for row in credited if row.agreement == best]
    # The scan holds no superposition, so it is set beside the quantum searches, not among them.
    quantum = [row for row in leaders if row.method != SCAN] or leaders
    sentences = [
        _right(credited, leaders, queries, every=not carried),
        _carried(carried),
        _cheapest(quantum),
    ]
    sentences += [_scan(rows, quantum), _training(comparison)]
    return [*filter(None, sentences), _error_rates(comparison), brute_force]


def contenders(comparison: Comparison) -> list[Row]:
    """Return the quantum rows that were not told the answer."""
    return [row for row in comparison.rows if row.loader not in (CLASSICAL, TOLD)]


def name_of(row: Row) -> str:
    """Return a row's method, with its loader unless it can have only that one."""
    own = {kind.name: kind.own_loader for kind in METHODS.values()} | {SCAN: row.loader}
    sole = own.get(row.method) == row.loader
    return row.method if sole else f"{row.method} ({row.loader})"


def error_rate_needed(row: Row) -> str:
    """Return about the two-qubit error rate at which half of the deepest shots meet no error."""
    return f"{log(2) / row.cnots:.0e}".replace("e-0", "e-") if row.cnots else "any"


def _right(rows: Sequence[Row], leaders: Sequence[Row], queries: int, *, every: bool) -> str:
    def score(row: Row) -> str:
        return f"{round(row.agreement * queries):,} of {counted(queries, 'query')}"

    if len(leaders) == len(rows):
        methods = "Every method" if every else "Every method that earns credit"
        return f"{methods} agreed with brute force on {score(rows[0])}."
    names = [name_of(row) for row in sorted(leaders, key=lambda row: row.total_cnots)]
    worst = min(rows, key=lambda row: row.agreement)
    if len(names) > _MOST_NAMES + 1:
        names[_MOST_NAMES:] = [f"{len(names) - _MOST_NAMES} more"]
    return (
        f"The highest agreement with brute force, {score(leaders[0])}, came from {_listed(names)}. "
        f"The lowest, {score(worst)}, came from {name_of(worst)}."
    )


def _cheapest(leaders: Sequence[Row]) -> str:
    def bill(row: Row) -> str:
        return f"{row.total_cnots:,.0f} CNOTs a query on {counted(row.wires, 'wire')}"

    gates = min(leaders, key=lambda row: (row.total_cnots, row.wires))
    wires = min(leaders, key=lambda row: (row.wires, row.total_cnots))
    t_gates = min(leaders, key=lambda row: (row.t_gates, row is not gates))
    if len(leaders) == 1:
        return f"For that, {name_of(gates)} took {bill(gates)}."
    text = f"Among the most often right, {name_of(gates)} took the fewest gates"
    if gates is wires:
        text += f" and the fewest wires: {bill(gates)}."
    else:
        text += f": {bill(gates)}. The fewest wires went to {name_of(wires)}: {bill(wires)}."
    if t_gates is not gates:
        text += f" The fewest T gates, {t_gates.t_gates:,.0f}, went to {name_of(t_gates)}."
    return text


def _carried(rows: Sequence[Row]) -> str | None:
    if not rows:
        return None
    return (
        f"No credit goes to {_listed([name_of(row) for row in rows])}: classical checks covered "
        "more than a quarter of the items."
    )


def _scan(rows: Sequence[Row], leaders: Sequence[Row]) -> str | None:
    scan = next((row for row in rows if row.method == SCAN and row not in leaders), None)
    if scan is None:
        return None
    wins = []
    if scan.total_cnots < min(row.total_cnots for row in leaders):
        wins.append(f"{scan.total_cnots:,.0f} CNOTs")
    if scan.t_gates < min(row.t_gates for row in leaders):
        wins.append(f"{scan.t_gates:,.0f} T gates")
    costs = f"{_listed(wins)} on {counted(scan.wires, 'wire')}"
    return f"A classical scan in reversible gates takes fewer still: {costs}." if wins else None


def _training(comparison: Comparison) -> str | None:
    rows = [row for row in comparison.rows if not comparison.leans_on_checks(row)]
    totals = {(row.method, row.loader): row.total_cnots for row in rows}
    changes = []
    for method in comparison.methods:
        if (method, "trained") in totals and totals.get((method, "exact")):
            ratio = totals[method, "trained"] / totals[method, "exact"]
            changes.append(
                f"saved {method} {1 - ratio:.0%} of its CNOTs"
                if ratio <= 1
                else f"cost {method} {ratio - 1:.0%} more CNOTs"
            )
    if not changes:
        return None
    text = f"Against exact loading, training {_listed(changes)}."
    if comparison.database.summary()["rotated"]:
        text += " Part of that comes from the learnt basis, which is classical work."
    return text


def _error_rates(comparison: Comparison) -> str:
    """Name each search method once, with the first of its loaders."""
    first: dict[str, Row] = {}
    for row in contenders(comparison):
        if row.method in comparison.methods:
            first.setdefault(row.method, row)
    rates = [f"{error_rate_needed(row)} for {name_of(row)}" for row in first.values()]
    return (
        "For half of its deepest shots to meet no error, a method needs a two-qubit error rate "
        f"of about {_listed(rates)}."
    )


def _listed(parts: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))
