"""One tester for every method on every loader, and the seams that let a method be added."""

import json
from dataclasses import asdict, dataclass
from functools import cache

import numpy as np
import pytest
from typer.testing import CliRunner

from qpm import Database, InputError, QuantumPatternMatcher, SearchOptions
from qpm.circuits import Block, Circuit
from qpm.cli.app import app
from qpm.search.execution import Job
from qpm.search.method import Estimate, SearchMethod
from qpm.search.registry import METHODS
from qpm.search.results import Answer, Match
from qpm.trainer import BUILDERS

RNG = np.random.default_rng(0)
ITEMS = RNG.normal(size=(6, 8))
QUERIES = ITEMS[[4, 0, 3]] + 0.2 * RNG.normal(size=(3, 8))
OVERLAPS = np.abs(QUERIES @ ITEMS.T) / np.outer(
    np.linalg.norm(QUERIES, axis=1), np.linalg.norm(ITEMS, axis=1)
)


@cache
def database_of(ansatz, shard_size):
    return Database.train(ITEMS, ansatz=ansatz, shard_size=shard_size, fidelity=0.999)


@pytest.mark.parametrize(("device", "shard_size"), [("qpm.qubit", None), ("analytic", 4)])
@pytest.mark.parametrize("ansatz", BUILDERS)
@pytest.mark.parametrize("method", METHODS)
def test_every_method_on_every_loader_agrees_with_brute_force(method, ansatz, device, shard_size):
    database = database_of(ansatz, shard_size)
    if METHODS[method]().refusal(database):
        with pytest.raises(InputError, match=f"the {method} method needs"):
            database.search(QUERIES[0], method=method)
        return
    results = database.search_many(QUERIES, method=method, device=device)
    plans = database.plan(QUERIES, method=method, device=device)
    for result, plan, overlaps in zip(results, plans, OVERLAPS, strict=True):
        assert (result.method, result.item, result.decided) == (method, overlaps.argmax(), True)
        checked = [match for match in result.ranking if match.overlap is not None]
        assert len(checked) <= result.checks
        assert all(match.overlap == pytest.approx(overlaps[match.item]) for match in checked)
        assert plan.method == method
        assert min(plan.calls, plan.cnots, result.calls, result.cnots) > 0


@dataclass(frozen=True, kw_only=True)
class Toy(SearchMethod):
    """Measures the index register of A, and checks whatever it reads."""

    name = "toy"
    draws: int | None = None

    def circuit(self, task, shard):
        encoder = task.shards[shard].loader.encoder
        load = Block([encoder()], name="Toy")
        return Circuit(encoder.qubits, (load,), task.shards[shard].index_wires)

    def plan(self, task, execution):
        return Estimate(self.circuit(task, 0), shots=self.draws or 200, calls=self.draws or 200)

    def run(self, task, execution):
        (shard,) = task.shards
        count = len(shard.items)
        job = Job(
            circuit=lambda: self.circuit(task, 0),
            closed_form=lambda: np.ones((count, 1)),
            slots=count,
            calls=1,
            cnots=shard.loader.encoder.cnots,
            wires=shard.loader.encoder.qubits,
        )
        seen = shard.items[execution.sample(job, self.draws or 200) > 0].tolist()
        ranking = [Match(item, overlap=task.checker(item)) for item in seen]
        ranking.sort(key=lambda match: -match.overlap)
        return Answer(decided=len(seen) == count, matches=(ranking[0],), ranking=tuple(ranking))


def test_one_registration_adds_a_method_everywhere(monkeypatch, tmp_path):
    monkeypatch.setitem(METHODS, Toy.name, Toy)
    monkeypatch.chdir(tmp_path)
    database = database_of("exact", None)
    database.save("a.qpm")
    np.save("q.npy", QUERIES[0])

    def qpm(line):
        words = [*line.split(), "--json"]
        return json.loads(CliRunner().invoke(app, words, catch_exceptions=False).stdout)

    (found,) = qpm("search a.qpm q.npy --method toy --plot toy.png")
    assert (found["method"], found["item"], found["decided"]) == ("toy", 4, True)
    assert (found["calls"], found["checks"], found["cnots"]) == (200, 6, database.cnots)
    (plan,) = qpm("search a.qpm q.npy --method toy --dry-run")
    assert (plan["method"], plan["calls"], plan["cnots"]) == ("toy", 200, database.cnots)
    rows = {row["method"]: row for row in qpm("compare a.qpm q.npy --report r.html")["rows"]}
    assert (rows["toy"]["agreement"], rows["toy"]["calls"]) == (1, 200)
    assert "Toy" in qpm("draw a.qpm q.npy --method toy")["drawing"]
    assert qpm("export a.qpm q.npy --method toy -o toy.qasm")["cnots"] == database.cnots
    matcher = QuantumPatternMatcher(ansatz="exact", method="toy").fit(ITEMS, [0, 0, 1, 1, 2, 2])
    assert matcher.predict(QUERIES).tolist() == [2, 0, 1]
    assert database.search(QUERIES[0], draws=7).shots == 7
    assert database.search(QUERIES[0]).method == "best"


@pytest.mark.parametrize(
    ("options", "method"),
    [
        ({"form": 12}, "steered"),
        ({"form": 13}, "steered"),
        ({"iterations": "auto"}, "steered"),
        ({"form": 12, "effort": 2}, "best"),
        ({"form": 12, "iterations": "auto", "checks": 0, "method": "best"}, "best"),
        ({"checks": 0}, "best"),
        (asdict(SearchOptions()), "best"),
    ],
)
def test_an_option_selects_its_method(options, method):
    assert database_of("exact", None).search(QUERIES[0], **options).method == method


def test_an_unknown_option_is_a_type_error():
    with pytest.raises(TypeError, match="shoots"):
        database_of("exact", None).search(QUERIES[0], shoots=5)


@pytest.mark.parametrize(
    "options",
    [{"top": 8}, {"above": 0.85}, {"above": 0.8}, {"amplify": "d2p"}, {"amplify": "fixed-point"}],
    ids=str,
)
def test_a_dry_run_follows_the_options(options):
    database, queries = Database.train("digits:0:128", ansatz="exact"), "digits:1500:1512"
    (plan,) = database.plan("digits:1500", **options)
    (plain,) = database.plan("digits:1500", method=plan.method)
    spent = np.mean([r.calls for r in database.search_many(queries, device="analytic", **options)])
    assert plan.calls != plain.calls
    assert 0.6 < plan.calls / spent < 1.6


def test_a_query_is_read_once(monkeypatch):
    from qpm.index import index

    database, reads, read_like = database_of("exact", None), [], index.read_like
    monkeypatch.setattr(index, "read_like", lambda *a, **k: reads.append(a) or read_like(*a, **k))
    database.search(QUERIES[0])
    assert len(reads) == 1
