"""Searches over moves, against pictures that are moved pixel by pixel."""

import json
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from sklearn.datasets import load_digits
from typer.testing import CliRunner

import qpm
from qpm import Database, InputError
from qpm.circuits.qsvt_filter import StepFilter
from qpm.cli.app import app
from qpm.devices import open_backend
from qpm.report import figures
from qpm.search.best.jobs import FilterJobs
from qpm.search.candidates import Checker
from qpm.search.execution import Execution
from qpm.search.moves import Move, Moves
from qpm.search.steered.circuit import Amplification
from qpm.search.steered.tally import ShardRunner
from qpm.search.task import tasks_for

DIGITS = load_digits().images
EVERY = {"shifts": 1, "mirror": True, "turns": True}
STORED = Path(__file__).parent.parent / "matching" / "stored"


def by_hand(picture, mirrored, turns, shift):
    if mirrored:
        picture = np.array([row[::-1] for row in picture])
    for _ in range(turns):
        # Anticlockwise: the right column becomes the top row.
        picture = np.array([picture[:, column] for column in reversed(range(picture.shape[1]))])
    height, width = picture.shape[:2]
    places = list(product(range(height), range(width)))
    border = [picture[r, c] for r, c in places if r in (0, height - 1) or c in (0, width - 1)]
    moved = np.empty(picture.shape)
    for r, c in places:
        source = r - shift[0], c - shift[1]
        moved[r, c] = picture[source] if source in places else np.median(border, axis=0)
    return moved


def brute_force(database, picture, shifts=0, mirror=False, turns=False):
    """Returns the overlaps with every item, by move."""
    steps = range(-shifts, shifts + 1)
    moves = product([False, True][: 1 + mirror], range(4 if turns else 1), product(steps, steps))
    moved = {move: by_hand(picture, *move) for move in moves}
    vectors = database.encode_queries(database.read_queries(np.array(list(moved.values()))))
    products = vectors.conj() @ database.vectors.T
    return dict(zip(moved, products if database.signed else np.abs(products), strict=True))


def assert_best(found, table, count):
    """The matches are the best distinct items, each under a move that gives its best overlap."""
    best = np.max(list(table.values()), axis=0)
    assert len({match.item for match in found.matches}) == len(found.matches) == count
    reached = [table[m.mirrored, m.turns, m.shift][m.item] for m in found.matches]
    assert reached == pytest.approx(np.sort(best)[::-1][:count], abs=1e-9)
    assert (found.mirrored, found.turns, found.shift) == found.matches[0].move


def task_for(database, picture, **moves):
    return tasks_for(database, database.read_query(picture), moves=Moves(**moves))[0]


def pictures(*shape, seed=0):
    return np.random.default_rng(seed).random(shape) ** 3


@pytest.fixture(scope="module")
def digits():
    return Database.train(DIGITS[:21], ansatz="exact")


@pytest.fixture(scope="module")
def rough():
    """Three items, so that both registers have padding, in circuits that are far from perfect."""
    items = pictures(3, 2, 4)
    kinds = {"indexed": {"coupling": "line"}, "free": {"rotate": False}, "layered": {}}
    made = {
        ansatz: Database.train(items, ansatz=ansatz, fidelity=0.9, **options)
        for ansatz, options in kinds.items()
    }
    made["shots"] = Database.train(items - 0.2, loss="mmd", train_steps=2, max_cnots=6)
    return made | {"complex": Database.train(items + 1j * items[::-1], ansatz="exact")}


@pytest.mark.parametrize("shape", [(4, 4), (3, 5), (1, 4), (4, 4, 3)])
def test_a_move_mirrors_then_turns_then_shifts(shape):
    picture = pictures(*shape)
    for move in product((False, True), range(4), [(0, 0), (1, 0), (-1, 1), (0, -1)]):
        assert np.array_equal(Move(*move).apply(picture), by_hand(picture, *move))


@pytest.mark.parametrize("kind", ["indexed", "free", "layered", "shots", "complex"])
def test_the_closed_forms_equal_the_gates_and_lie_within_the_margin(rough, kind):
    query = pictures(2, 4, seed=1) * (np.exp(1j * pictures(2, 4)) if kind == "complex" else 1)
    task = task_for(rough[kind], query, shifts=1)
    (shard,), gates = task.shards, Execution(open_backend("qpm.qubit"))
    closed = Execution(open_backend("analytic"))
    for form, how in product((12, 13), (Amplification(2), Amplification(1, 0.6))):
        ran, formula = (ShardRunner(shard, on, form).run(how, None) for on in (gates, closed))
        assert ran.hits == pytest.approx(formula.hits, abs=1e-9)
    shown = np.sqrt(ShardRunner(shard, gates, 12).run(Amplification(), None).hits * 27)
    true = np.array([task.checker(pair) for pair in shard.items])
    assert np.all(shard.margin.lowest_shown(true) - 1e-9 <= shown)
    assert np.all(shown <= shard.margin.highest_shown(true) + 1e-9)
    if rough[kind].indexed:
        job = FilterJobs(shard, 1).job(StepFilter.at(0.6, degree=7), 2, frozenset({0, 10, 26}))
        assert gates.probabilities(job) == pytest.approx(closed.probabilities(job), abs=1e-9)
        cost = gates.backend.cost(job.circuit())
        assert (job.cnots, job.wires) == (cost.cnots, cost.qubits)


@pytest.mark.parametrize("device", ["qpm.qubit", "default.qubit"])
def test_gates_find_an_item_and_the_move_back_to_it(device):
    items = np.pad(pictures(3, 2, 2), ((0, 0), (1, 1), (1, 1)))
    database, query = Database.train(items, ansatz="exact"), np.roll(items[2], (1, -1), (0, 1))
    options = {} if device == "qpm.qubit" else {"shots": 0, "iterations": 0}
    found = database.search(query, shifts=1, device=device, **options)
    assert (found.item, found.shift, found.decided) == (2, (-1, 1), True)


@pytest.mark.parametrize(
    "training",
    [
        *({"encoding": name} for name in ("amplitude", "correlation", "centred", "frqi", "neqr")),
        {"components": 6, "shard_size": 5},
        {"colour": True},
    ],
    ids=str,
)
def test_both_methods_agree_with_brute_force(training):
    items = pictures(12, 4, 4, 3) if "colour" in training else pictures(12, 4, 4)
    database = Database.train(items[:11], ansatz="exact", **training)
    table = brute_force(database, items[11], **EVERY)
    for options in ({"effort": 2}, {"shots": 0}):
        found = database.search(items[11], device="analytic", top=3, **EVERY, **options)
        assert_best(found, table, 3)
        assert found.decided or training == {"encoding": "neqr"}
    weights = np.sum(np.square(list(table.values())), axis=0)
    assert found.probabilities == pytest.approx(weights / weights.sum())


def test_above_and_a_top_past_the_items_give_each_item_once(digits):
    table = brute_force(digits, DIGITS[1500], shifts=1)
    passing = int(np.sum(np.max(list(table.values()), axis=0) >= 0.7))
    assert 3 < passing < np.sum(np.array(list(table.values())) >= 0.7)
    for options, count in ({"above": 0.7}, passing), ({"top": 30, "shots": 0}, 21):
        found = digits.search(DIGITS[1500], shifts=1, device="analytic", **options)
        assert_best(found, table, count)
        assert found.decided
        assert len({match.item for match in found.ranking}) == len(found.ranking)


def test_a_version_1_file_is_searched_as_it_is():
    database = Database.load(STORED / "digits-v1.qpm")
    found = database.search(DIGITS[1501], shifts=1, device="analytic")
    assert_best(found, brute_force(database, DIGITS[1501], shifts=1), 1)


def test_steered_leaves_two_close_moves_of_the_winner_open():
    item, query = np.array([[1.0, 0.99], [0, 0]]), np.array([[1.0, 0.5], [0, 0]])
    database = Database.train(np.array([item, item[::-1]]), ansatz="exact")
    found = database.search(query, mirror=True, shots=2000, device="analytic")
    assert (found.item, found.decided) == (0, False)
    found = database.search(query, mirror=True, shots=2000, checks=2, device="analytic")
    assert (found.item, found.mirrored, found.decided, found.checks) == (0, False, True, 2)


def test_ties_are_between_items_and_the_simplest_move_wins():
    even, lone = np.array([[1.0, 1], [0, 0]]), np.array([[1.0, 0], [0, 0]])
    database = Database.train(np.array([even[::-1], even]), ansatz="exact")
    for seed in range(5):
        found = database.search(lone, mirror=True, seed=seed, device="analytic")
        assert (found.item, found.mirrored, found.ties, found.decided) == (1, False, (), True)
    assert database.search(lone, turns=True, device="analytic").ties == (1,)
    twins = Database.train(np.array([even[::-1], lone, 2 * lone]), ansatz="exact")
    assert twins.search(lone[:, ::-1], mirror=True, shots=0, device="analytic").ties == (2,)


def test_the_bill_counts_checks_projections_and_bases(monkeypatch):
    database = Database.train(DIGITS[:8], components=4, shard_size=4, fidelity=0.9, rotate=True)
    bases = sum(b.multiplications for b in {s.loader.basis for s in database.shards} if b)
    asked, check = set(), Checker.__call__
    monkeypatch.setattr(Checker, "__call__", lambda self, n: asked.add(n) or check(self, n))
    found = database.search(DIGITS[1500], shifts=1, device="analytic")
    assert bases
    assert found.checks == len(asked)
    assert found.multiplications == (1 + 9) * 4 * 64 + 9 * bases + 4 * found.checks


@pytest.mark.parametrize("encoding", ["amplitude", "frqi"])
def test_moves_that_repeat_or_empty_the_query_are_left_out(encoding):
    corner = np.zeros((3, 3))
    corner[0, 0] = 1
    database = Database.train(pictures(2, 3, 3), ansatz="exact", encoding=encoding)
    assert len(task_for(database, corner, shifts=1).vectors) == 4
    found = database.search(corner, device="analytic", **EVERY)
    assert "9 moves. 63 more" in found.notes[0]
    flat = database.search(np.ones((3, 3)), **EVERY)
    assert (flat.item, flat.shift) == (database.search(np.ones((3, 3))).item, (0, 0))


def test_components_may_see_only_the_moved_query_or_none():
    left = np.array([[1.0, 0], [0, 0]])
    database = Database.train(left[None], ansatz="exact", components=1)
    assert database.search(left[:, ::-1], mirror=True).mirrored
    nothing = database.search(left[::-1], mirror=True)
    assert (nothing.item, nothing.shift, nothing.decided) == (None, None, True)


def test_oblong_pictures_take_only_half_turns():
    items = pictures(3, 2, 4)
    found = Database.train(items, ansatz="exact").search(items[1, ::-1, ::-1], turns=True)
    assert (found.item, found.turns) == (1, 2)
    assert "2 moves. Only half turns fit 2x4" in found.notes[0]


def test_bad_moves_are_refused_with_the_cause(digits):
    flat = Database.train(np.eye(5)[:2], ansatz="exact")
    large = Database.train(pictures(1, 128, 128), size="128x128", ansatz="exact")
    many = Database.train(pictures(2400, 8, 8), components=2, ansatz="exact")
    for database, options, cause in [
        (digits, {"shifts": -1}, "shifts: expected a whole number"),
        (digits, {"shifts": 8}, "at most 7"),
        (digits, {"mirror": "no"}, "mirror: expected true or false"),
        (flat, {"turns": True}, "flat vectors of 5 values"),
        (large, {"shifts": 16}, "take 25 qubits"),
        (many, EVERY | {"shifts": 7}, "4,320,000 pairs"),
    ]:
        with pytest.raises(InputError, match=cause):
            database.search(database.images.select([0]), **options)
    with pytest.raises(InputError, match="move a query"):
        qpm.export_qasm(digits, mirror=True)


def test_compare_gives_brute_force_the_same_moves(digits):
    queries = DIGITS[[3, 5], :, ::-1]
    comparison = qpm.compare(digits, queries, mirror=True, shots=0, device="analytic")
    rows = {row.method: row for row in comparison.rows}
    assert comparison.truth == (3, 5) != qpm.compare(digits, queries, device="analytic").truth
    assert rows["brute-force"].checks == 42
    assert rows["best"].agreement == rows["steered"].agreement == 1
    assert rows["steered"].distance < 1e-9


def test_the_estimator_measures_distance_under_the_best_move():
    matcher = qpm.QuantumPatternMatcher(2, ansatz="exact", device="analytic", mirror=True)
    queries = np.array([DIGITS[2, :, ::-1], 0 * DIGITS[0], DIGITS[7, :, ::-1]])
    distances, rows = matcher.fit(DIGITS[:10], range(10)).kneighbors(queries)
    assert rows[::2, 0].tolist() == [2, 7]
    assert distances[:, 0] == pytest.approx([0, 1, 0], abs=1e-9)
    with pytest.raises(InputError, match="height, width"):
        matcher.fit(DIGITS[:10].reshape(10, -1), range(10))


def test_qiskit_finds_the_move_in_the_exported_circuit():
    qasm2, info = (pytest.importorskip(f"qiskit.{name}") for name in ("qasm2", "quantum_info"))
    items = pictures(3, 2, 2)
    database = Database.train(items, ansatz="exact")
    export = qpm.export_qasm(database, np.rot90(items[2]), turns=True)
    circuit = qasm2.loads(export.qasm).remove_final_measurements(inplace=False)
    chances = info.Statevector(circuit.reverse_bits()).probabilities()
    kept = chances.reshape(4, 4, 4)[:3, 0]
    table = brute_force(database, np.rot90(items[2]), turns=True)
    assert np.allclose(kept.T, np.array([table[move] for move in export.moves]) ** 2 / 12)
    assert "q[2] to q[3] read 0" in export.qasm
    assert "move 3 = 11 -> turned 270 degrees anticlockwise" in export.qasm


def test_the_commands_name_and_show_the_move(digits, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    digits.save("d.qpm")
    query = np.roll(DIGITS[4], 1, axis=1)[:, ::-1]
    np.save("q.npy", query)

    def run(command, *flags):
        words = [command, "d.qpm", "q.npy", "--shifts", "1", "--mirror", *flags]
        result = CliRunner().invoke(app, words, catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.stdout

    assert "with the query mirrored, 1 left" in run("search", "--device", "analytic")
    (found,) = json.loads(run("search", "--device", "analytic", "--json"))
    assert [found[key] for key in ("item", "mirrored", "turns", "shift")] == [4, True, 0, [0, -1]]
    (plan,) = json.loads(run("search", "--dry-run", "--json"))
    assert plan["qubits"] == found["wires"] == digits.plan(query)[0].qubits + 5
    assert "move4" in run("draw", "--method", "best")
    assert len(json.loads(run("export", "-o", "s.qasm", "--json"))["moves"]) == 18
    result = digits.search(query, shifts=1, mirror=True, device="analytic")
    shown = figures.results_figure([result]).axes[1].images[0].get_array()
    assert np.allclose(shown, DIGITS[4] / 16)


@pytest.mark.parametrize(
    ("shift", "words"),
    [((1, 1), "1 down, 1 right"), ((-2, -1), "2 up, 1 left"), ((0, 0), "unmoved")],
)
def test_a_shift_is_named_by_its_direction(shift, words):
    assert str(Move(shift=shift)) == words
