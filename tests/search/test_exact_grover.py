"""`exact-grover`: its oracle against integers, its simulations against the gates, and its bill."""

from dataclasses import replace

import numpy as np
import pytest

from qpm import Database, InputError, grover
from qpm.circuits import lower
from qpm.circuits.arithmetic.reversible import Reversible, X
from qpm.circuits.t_count import t_gates
from qpm.devices import Backend, open_backend
from qpm.matching.exchange import export_qasm
from qpm.search.exact_grover import shots, threshold_oracle
from qpm.search.exact_grover.oracle import Scorer
from qpm.search.exact_grover.rounding import round_items, round_query
from qpm.search.exact_grover.shots import GroverJobs, Simulation, shot_circuit
from qpm.search.exact_grover.variants import SEARCHES, Attempts, variant_job
from qpm.search.execution import Execution, Reading
from tests.search.hard_cases import QUERY, unit, with_overlaps
from tests.search.sparse import sparse_probabilities

TINY = np.array([[1, 0.0], [0, 1], [1, 1], [0, 1], [0, 1]])
METHOD = {"method": "exact-grover"}


def random_vectors(rng, kind, count, length=8):
    values = rng.normal(size=(count, length, 2)) * (rng.random((count, length, 1)) < 0.8) + 1e-3
    return unit(
        {"positive": np.abs(values[..., 0]), "signed": values[..., 0]}.get(kind, values @ [1, 1j])
    )


def tiny_oracle(checked=()):
    return Scorer(round_items(unit(TINY), 1), round_query(np.array([1.0, 0]), 1)).oracle(
        0.6, checked
    )


@pytest.mark.parametrize("bits", [1, 3, 5, 16])
@pytest.mark.parametrize("query_kind", ["positive", "signed", "complex"])
@pytest.mark.parametrize("kind", ["positive", "signed", "complex"])
def test_the_oracle_marks_by_integer_score_and_never_misses_a_true_match(kind, query_kind, bits):
    rng = np.random.default_rng(bits)
    vectors, (vector,) = random_vectors(rng, kind, 21), random_vectors(rng, query_kind, 1)
    items, query = round_items(vectors, bits), round_query(vector, bits)
    assert max(np.abs(items.values).max(), np.abs(query.values).max()) < 2**bits
    scores = np.abs(([1, 1j] @ items.values) @ ([1, -1j] @ query.values[0]))
    overlaps, scorer = np.abs(vectors @ vector.conj()), Scorer(items, query)
    for threshold in np.sort(overlaps)[[3, 12, 19, 20]]:
        marked = scorer.oracle(threshold, {7}).marked
        assert not marked[[7, *range(21, 32)]].any()
        marked, score, overlap = (np.delete(each[:21], 7) for each in (marked, scores, overlaps))
        assert marked[overlap >= threshold].all()
        assert score[marked].min(initial=np.inf) > score[~marked].max(initial=-1)
        assert bits < 16 or np.array_equal(marked, overlap >= threshold)


def test_items_query_and_threshold_enter_separate_gates():
    rng = np.random.default_rng(0)
    items = [round_items(unit(rng.random((16, 4)) + 0.1), 3) for _ in range(2)]
    queries = [round_query(unit(rng.random(4) + 0.5), 3) for _ in range(2)]

    def same(item, query, threshold):
        other = Scorer(items[item], queries[query]).oracle(threshold).parts
        pairs = zip(Scorer(items[0], queries[0]).oracle(0.9).parts, other, strict=True)
        return [np.array_equal(a.gates, b.gates) for a, b in pairs]

    assert same(0, 0, 0.7) == [True, True, False]
    assert same(0, 1, 0.9)[:2] == [True, False]
    assert not same(1, 0, 0.9)[0]


def test_a_call_that_leaves_a_work_wire_set_is_caught():
    oracle = tiny_oracle()
    stray = Reversible(oracle.qubits, np.array([[X, oracle.qubits - 1, -1, -1]], dtype=np.intc))
    vars(stray)["inverse"] = Reversible(oracle.qubits, np.empty((0, 4), dtype=np.intc))
    vars(idle := Reversible(oracle.qubits, stray.inverse.gates))["inverse"] = stray
    with pytest.raises(RuntimeError, match="work wire at 1"):
        _ = replace(oracle, parts=(idle, *oracle.parts)).marked


@pytest.mark.parametrize("device", ["qpm.qubit", "lightning.qubit"])
def test_state_vector_bit_vectors_and_closed_form_agree(device, monkeypatch):
    backend, oracle = open_backend(device), tiny_oracle({0})
    whole = GroverJobs(oracle, backend)
    monkeypatch.setattr(shots, "_MOST_PURE_WIRES", 0)
    reduced = GroverJobs(oracle, backend)
    assert (whole.simulation, reduced.simulation) == (Simulation.WHOLE, Simulation.INDEX)
    for steps in range(3):
        wanted = np.eye(5)[2] * np.sin((2 * steps + 1) * np.arcsin(5**-0.5)) ** 2
        for job in (whole.job(steps), reduced.job(steps)):
            assert np.allclose(Execution(backend).probabilities(job), wanted, atol=1e-9)
            assert np.allclose(job.closed_form()[:5, 0], wanted)


@pytest.mark.parametrize(("kind", "count"), [("signed", 6), ("complex", 3), ("positive", 17)])
def test_a_wide_job_is_billed_and_simulated_as_its_plain_gates(kind, count):
    rng = np.random.default_rng(0)
    vectors = random_vectors(rng, kind, count, 4)
    oracle = Scorer(round_items(vectors, 3), round_query(vectors[1], 3)).oracle(0.95)
    backend = open_backend()
    job = GroverJobs(oracle, backend).job(1)
    gates = lower(circuit := shot_circuit(count, oracle.mark, 1), work_wires=1)
    assert (job.cnots, job.wires, job.t_gates) == (gates.cnots, gates.qubits, t_gates(gates))
    assert job.built.qubits < 7 < 20 < gates.qubits
    true = job.hits(sparse_probabilities(gates().decomposition(), circuit.measured))
    assert true[1] > 0.01
    assert np.allclose(Execution(backend).probabilities(job), true, atol=1e-9)


def test_qiskit_counts_the_same_gates_in_the_export():
    qasm2 = pytest.importorskip("qiskit.qasm2")
    database = Database.train("digits:0:12", ansatz="exact")
    (plan,) = database.plan("digits:100", bits=3)
    loaded = qasm2.loads(export_qasm(database, "digits:100", bits=3, **METHOD).qasm)
    counts = loaded.count_ops()
    assert (counts["cx"] + counts.get("cz", 0), loaded.num_qubits) == (plan.cnots, plan.qubits)
    assert counts["measure"] == 5


@pytest.mark.parametrize("shard_size", [None, 7, 1])
@pytest.mark.parametrize("encoding", ["amplitude", "centred", "correlation", "frqi", "neqr"])
def test_every_encoding_top_and_above(encoding, shard_size):
    options = {"encoding": encoding, "shard_size": shard_size}
    database = Database.train("digits:0:15", size=4, ansatz="exact", **options)
    overlaps = database.vectors @ database.encode_queries(database.read_query("digits:99"))[0]
    ranked = np.sort(overlaps)[::-1]
    for goal in ({"top": 3}, {"above": ranked[2]}):
        result = database.search("digits:99", effort=2, device="analytic", **METHOD, **goal)
        wanted = ranked[:3] if "top" in goal else ranked[ranked >= ranked[2] - 1e-9]
        assert result.decided
        assert [match.overlap for match in result.matches] == pytest.approx(wanted)
        assert result.multiplications == result.checks * database.vectors.shape[1]


def test_it_is_sign_blind_and_trains_no_circuit_for_the_query(monkeypatch):
    from qpm.search.query import QueryCircuits

    monkeypatch.delattr(QueryCircuits, "load")
    items = random_vectors(np.random.default_rng(0), "complex", 9)
    result = Database.train(items, ansatz="exact").search(-1j * items[4], bits=6)
    assert (result.method, result.item, result.decided) == ("exact-grover", 4, True)
    assert result.notes == (Simulation.INDEX.value,)


def read_nothing(execution, jobs, shots, at_least):
    return [Reading(np.zeros(job.slots), shots) for job in jobs]


def test_the_answer_comes_from_shots(monkeypatch):
    monkeypatch.setattr(Execution, "take", read_nothing)
    database = Database.train("digits:0:32", ansatz="exact")
    results = database.search_many(["digits:5"] * 8, **METHOD)
    assert {result.checks for result in results} == {1}
    assert len({result.item for result in results}) > 3


def test_too_few_bits_for_close_items_is_not_decided():
    items = np.column_stack([np.ones(200), np.linspace(0.5, 0.51, 200)])
    result = Database.train(items, ansatz="exact").search([1.0, 0], bits=2, device="analytic")
    assert not result.decided
    assert "bits" in result.notes[0]


def test_noise_is_allowed_for_or_refused(monkeypatch):
    database, options = Database.train(TINY, ansatz="exact"), {"bits": 1, "above": 0.9}
    assert database.search([1.0, 0.01], noise=1e-5, **options).decided
    # The same fruitless shots prove less, the more of them meet an error.
    monkeypatch.setattr(Execution, "take", read_nothing)
    results = [database.search([1.0, 0.01], noise=noise, **options) for noise in (1e-5, 0.05)]
    assert [result.decided for result in results] == [True, False]
    with pytest.raises(InputError, match="Drop `noise`"):
        Database.train("digits:0:4", ansatz="exact").search("digits:9", noise=1e-6, **METHOD)


def test_a_plugin_gets_the_real_circuit_or_a_refusal():
    pytest.importorskip("pennylane_qiskit")
    result = Database.train(TINY[:3], ansatz="exact").search([1.0, 0], bits=1, device="qiskit.aer")
    assert (result.item, result.notes) == (0, (Simulation.WHOLE.value,))
    database = Database.train("digits:0:4", size=4, ansatz="exact")
    with pytest.raises(InputError, match=r"exact-grover cannot run here.*only 16 wires"):
        database.search("digits:9", device="qiskit.aer", device_options={"wires": 16}, **METHOD)


@pytest.mark.parametrize("options", [{"bits": 0}, {"bits": 17}, {"bits": 2, "method": "best"}])
def test_bad_bits_are_refused(options):
    with pytest.raises(InputError, match="bits"):
        Database.train(TINY, ansatz="exact").search([1.0, 0], **options)


@pytest.mark.parametrize(
    "name",
    [
        "standard",
        "steered",
        "d2p",
        "long",
        "unknown",
        "fixed_point",
        "count",
        "phase_matching",
        "phase_estimation",
        "multi_source",
        "general",
        "kato",
        "controlled",
        "hypercube",
        "lattice",
    ],
)
def test_every_variant_runs_on_the_oracle_as_on_its_label(name):
    database = Database.train(np.array([[0, 1.0], [0, 1], [1, 0], [0, 1]]), ansatz="exact")
    oracle, variant = threshold_oracle(database, [1.0, 0], 0.9, bits=1), getattr(grover, name)
    real, told = variant(2, oracle), variant(2, [2])
    assert np.allclose(real.probabilities, told.probabilities, atol=1e-9)
    assert real.circuit.qubits > told.circuit.qubits


@pytest.mark.parametrize("name", SEARCHES)
def test_a_variants_job_has_the_closed_form_of_its_gates(name):
    oracle, execution = tiny_oracle(), Execution(open_backend("analytic"))
    specs = list(SEARCHES[name](Attempts(oracle, execution, 0.02)))
    job = variant_job(specs[-1], oracle)
    gates = lower(circuit := job.built, work_wires=1)
    true = job.hits(sparse_probabilities(gates().decomposition(), circuit.measured))
    assert np.allclose(job.closed_form()[:5, 0], true, atol=1e-9)
    assert job.size(Backend()) == (gates.cnots, gates.qubits)
    counts_first = name not in ("unknown", "fixed-point", "phase-estimation")
    assert execution.bill.shots == 4 * counts_first


def test_of_several_slots_in_one_job_any_may_be_checked_first():
    """The first by number would take a check for each item of a sorted table."""
    database = with_overlaps(np.linspace(0.1, 0.9, 32))
    results = database.search_many([QUERY] * 6, min_shots=500, device="analytic", **METHOD)
    assert {result.item for result in results} == {31}
    assert np.mean([result.checks for result in results]) < 8


@pytest.mark.parametrize("top", [223, 224, 255])
def test_a_query_is_rounded_at_the_best_of_the_32_largest_scales(top):
    rounded = round_query(unit(np.array([top, 1.0, top - 1])), bits=8)
    assert (rounded.values[0, 0].tolist() == [top, 1, top - 1]) == (top >= 224)
