"""The one scale of a comparison, its variants, and its verdict."""

from dataclasses import replace
from pkgutil import iter_modules

import numpy as np
import pytest
from sklearn.datasets import load_digits
from sklearn.neighbors import KNeighborsClassifier

from qpm import Database, InputError, compare, grover
from qpm.devices import open_backend
from qpm.matching.compare import Row
from qpm.matching.metering import metered_search
from qpm.report.comparison import cost_figure, sections
from qpm.report.verdict import verdict
from qpm.search.execution import Execution
from qpm.search.registry import METHODS
from qpm.search.task import tasks_for
from tests.devices.recorder import Recorder

ITEMS = np.array([[3, 1], [1, 3], [2, 2.5]])


@pytest.fixture(scope="module")
def small():
    return Database.train("digits:0:6", size=4, ansatz="exact")


@pytest.mark.parametrize("method", METHODS)
def test_t_gates_are_those_that_a_device_is_sent(method):
    class Device(Recorder):
        t_gates = 0

        def execute(self, circuits, execution_config=None):
            for tape in circuits:
                eighths = np.array([g.data[0] for g in tape.operations if g.data]) / (np.pi / 4)
                plain = np.isclose(eighths, eighths.round(), rtol=0, atol=1e-9)
                price = round(1.149 * np.log2(max(1, (~plain).sum()) / 0.01) + 9.2)
                each = price * (~plain).sum() + (eighths[plain].round() % 2).sum()
                self.t_gates += tape.shots.total_shots * each
            return super().execute(circuits)

    database, device = Database.train(ITEMS, ansatz="exact"), Device()
    (task,) = tasks_for(database, database.read_query([1.0, 0.4]))
    run = metered_search(task, METHODS[method](), Execution(open_backend(device)))
    assert run.t_gates == device.t_gates > 0


def test_every_row_has_costs_and_the_told_rows_the_same_on_any_device(small):
    gates, analytic = (compare(small, "digits:20:22", device=d) for d in ("qpm.qubit", "analytic"))
    names = [row.method for row in gates.rows]
    assert (names[:3], names[-1]) == (["brute-force", "best", "steered"], "exact-grover")
    for one, other in zip(gates.rows[1:], analytic.rows[1:], strict=True):
        costs = [(row.total_cnots, row.t_gates, row.wires, row.cnots) for row in (one, other)]
        assert np.min(costs) > 0
        assert one.method not in ("grover", "d2p") or costs[0] == costs[1]
    assert "bit vectors" in gates.notes[-1]


def test_accuracy_is_by_label():
    digits, database = load_digits(), Database.train("digits:0:12", ansatz="exact")
    rows = compare(database, "digits:100:108", device="analytic", shots=3).rows
    neighbour = KNeighborsClassifier(1, metric="cosine").fit(digits.data[:12], digits.target[:12])
    wanted = neighbour.score(digits.data[100:108], digits.target[100:108])
    assert rows[2].accuracy < rows[0].accuracy == rows[1].accuracy == wanted < 1
    assert {row.accuracy for row in compare(database, digits.images[0]).rows} == {None}


def test_each_variant_has_a_row_or_a_reason(small):
    comparison = compare(small, "digits:20:22", device="analytic", variants="all")
    rows = {row.method: row for row in comparison.rows if row.loader == "table"}
    for module in iter_modules(grover.variants.__path__):
        name = module.name.replace("_", "-")
        assert (name in rows) != any(note.startswith(f"{name} has no") for note in comparison.notes)
    assert np.mean([row.agreement for row in rows.values()]) > 0.85
    assert all(row.t_gates > 0 and row.wires > 50 for row in rows.values())
    assert rows["standard"].calls > rows["exact-grover"].calls
    with pytest.raises(InputError, match="Did you mean long"):
        compare(small, "digits:20", variants="d2p,lung")


def test_noisy_narrow_and_real_devices_keep_their_comparison():
    database = Database.train(ITEMS[:2], ansatz="exact")
    noisy = compare(database, [1.0, 0.4], noise=0.001, shots=50)
    assert any(note.startswith("exact-grover has no") for note in noisy.notes)
    narrow = compare(database, [1.0, 0.4], device_options={"wires": 4}, shots=50)
    plugin = compare(database, [1.0, 0.4], device=(device := Recorder()), shots=50)
    assert narrow.rows[-1].agreement == plugin.rows[-1].agreement == 1
    assert max(job.wires for job in device.received) < 6 < plugin.rows[-1].wires


def test_the_verdict_follows_the_figures(small):
    def row(method, loader, agreement, total_cnots, wires, t_gates):
        blank = {"distance": None, "kept": None, "calls": 1, "checks": 1}
        costs = {"total_cnots": total_cnots, "wires": wires, "t_gates": t_gates}
        return Row(method=method, loader=loader, agreement=agreement, cnots=700, **costs, **blank)

    rows = (
        row("best", "trained", 1, 2000, 12, 50),
        row("best", "exact", 1, 8000, 12, 90),
        row("steered", "trained", 0.5, 30, 5, 1),
        row("steered", "exact", 0.5, 20, 5, 1),
        row("grover", "oracle", 1, 1, 1, 1),
        row("exact-grover", "table", 1, 1000, 400, 70),
    )
    comparison = replace(compare(small, "digits:20:22", device="analytic"), rows=rows)
    right, cheapest, training, errors, _ = verdict(comparison)
    assert "2 of 2 queries, came from exact-grover, best (trained) and best (exact)." in right
    assert "exact-grover took the fewest gates: 1,000 CNOTs a query on 400 wires" in cheapest
    assert "fewest wires went to best (trained)" in cheapest
    assert "T gates, 50, went to best (trained)" in cheapest
    assert "saved best 75% of its CNOTs and cost steered 50% more" in training
    assert "1e-3 for exact-grover" in errors
    assert [len(section.grid.rows) for section in sections(comparison)] == [5, 5, 1]
    assert cost_figure(comparison).axes[0].lines[-1].get_xydata().tolist() == [[400, 1000]]
    assert "The lowest, 1 of 2 queries, came from steered (trained)." in right
    for cnots, t_gates, wins in [
        (999, 50, "999 CNOTs on"),
        (1000, 49, "49 T gates on"),
        (999, 49, "999 CNOTs and 49 T gates on"),
        (1000, 50, None),
    ]:
        scan = row("scan", "table", 1, cnots, 300, t_gates)
        text = " ".join(verdict(replace(comparison, rows=(*rows, scan))))
        assert f"fewer still: {wins}" in text if wins else "fewer still" not in text


def test_each_variant_finds_a_lone_match_among_many():
    angles = np.where(np.arange(64) == 37, 0.0, np.pi / 2)
    database = Database.train(np.column_stack([np.cos(angles), np.sin(angles)]), ansatz="exact")
    options = {"device": "analytic", "variants": "standard,long,unknown,fixed-point"}
    rows = [
        row for row in compare(database, [[1.0, 0]] * 4, **options).rows if row.loader == "table"
    ]
    assert len(rows) == 6
    assert all(row.agreement == 1 and 1 <= row.checks <= 2 for row in rows)
