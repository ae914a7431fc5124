"""The how-to page's own ansatz, encoding and method, taken through all that a user can do."""

import re
from contextlib import chdir
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pennylane as qml
import pytest
import torch
from qiskit import qasm2
from qiskit.quantum_info import Statevector
from sklearn.datasets import load_digits

import qpm
from qpm.methods import Answer, Best, Circuit, Estimate, Job, Match, SearchMethod

PAGE = Path(__file__).parents[1] / "docs/how-to/extending.md"
BLOCKS = re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL)
DIGITS = load_digits()
VECTOR = np.random.default_rng(0).normal(size=8)


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    names = {"__name__": __name__}
    with chdir(tmp_path_factory.mktemp("page")):
        for block in BLOCKS:
            exec(block, names)
    return names


def test_each_example_is_short_and_uses_public_names_alone():
    for block in BLOCKS:
        assert len(block.splitlines()) < 30
        assert set(re.findall(r"(?:from|import) (qpm[\w.]*)", block)) <= {"qpm", "qpm.methods"}


@pytest.mark.parametrize("own", ["ansatz", "function", "subclass", "method"])
def test_from_training_to_export(page, own, tmp_path):
    items, query, right = ("patterns:1,6,8,15", "patterns:6", 1)
    training, loading, searching = {"ansatz": "exact"}, {}, {}
    if own == "ansatz":
        training = {"ansatz": page["ansatz"]}
    elif own == "method":
        searching = {"method": page["Inversion"](runs=300)}
    else:
        items, query, right = "digits:0:4", "digits:3", 3
        loading = {"encoding": page["spectrum"] if own == "function" else page["Standardised"]()}
    trained = qpm.Database.train(items, **training, **loading)
    trained.save(tmp_path / "own.qpm")
    database = qpm.Database.load(tmp_path / "own.qpm", **loading)
    assert database.summary() | {"notes": []} == trained.summary() | {"notes": []}

    result = database.search(query, **searching)
    assert (result.item, result) == (right, trained.search(query, **searching))
    (plan,) = database.plan(query, **searching)
    assert plan.method == result.method
    comparison = qpm.compare(database, query, shots=2000, **searching)
    assert {row.agreement for row in comparison.rows if row.method == result.method} == {1}
    qpm.save_report(comparison, tmp_path / "report.html")
    drawing = qpm.draw_circuit(database, query, **searching).text()
    assert ("index0" in drawing, "data0" in drawing) == (own != "method", True)

    export = qpm.export_qasm(database, query, shard=right if searching else 0, **searching)
    circuit = qasm2.loads(export.qasm).remove_final_measurements(inplace=False)
    chances = Statevector(circuit).reverse_qargs().probabilities()
    kept = chances.reshape(2**export.index_qubits, -1)[:, 0]
    assert export.items[kept.argmax()] == right
    assert kept.max() == pytest.approx(1 / len(kept), abs=0.08)
    assert circuit.num_nonlocal_gates() == export.cnots


def test_a_method_without_an_index_needs_only_the_data_wires(page):
    database, method = qpm.Database.train("digits:0:16", ansatz="exact"), page["Inversion"]()
    result = database.search("digits:5", method=method, device_options={"wires": 6})
    each = [qpm.exact_encoder(image).cnots for image in DIGITS.data[:16]]
    assert (result.item, result.wires, result.jobs) == (5, 6, 16)
    assert result.total_cnots == 500 * (sum(each) + 16 * each[5])
    matcher = qpm.QuantumPatternMatcher(ansatz="exact", method=method, device="analytic")
    assert matcher.fit(DIGITS.data[:10], range(10)).predict(DIGITS.data[[7]]) == [7]


def test_an_own_method_stays_in_a_noisy_comparison(page):
    database = qpm.Database.train("patterns:1,6,8,15", ansatz="exact")
    rows = qpm.compare(database, "patterns:6", method=page["Inversion"](), noise=0.02).rows
    assert [row.agreement for row in rows if row.method == "inversion"] == [1]


@dataclass(frozen=True, kw_only=True)
class SwapTest(SearchMethod):
    per_item = True

    def registers(self, task, shard):
        return {"test": 1, "item": 2, "query": 2}

    def circuit(self, task, shard):
        both = task.shards[shard].loader.encoder([1, 2]), task.shards[shard].query([3, 4])
        swaps = [qml.CSWAP([0, wire, wire + 2]) for wire in (1, 2)]
        return Circuit(5, [*both, qml.H(0), *swaps, qml.H(0)], [0])

    def plan(self, task, execution):
        return Estimate(self.circuit(task, 0), shots=200, calls=200)

    def run(self, task, execution):
        jobs = [Job(circuit=self.circuit(task, k), cnots=0, wires=1) for k in range(2)]
        best = Match(int(np.argmax(execution.sample_all(jobs, 100))))
        return Answer(decided=False, matches=(best,), ranking=(best,))


def test_declared_registers_and_a_bill_that_a_method_cannot_state():
    database, query = qpm.Database.train(np.eye(4)[:2], ansatz="exact"), np.eye(4)[1]
    result = database.search(query, method=SwapTest())
    export = qpm.export_qasm(database, query, method=SwapTest())
    assert (result.item, result.wires, result.total_cnots) == (1, export.qubits, 200 * export.cnots)
    assert export.cnots >= 14
    assert "Register query: q[3] to q[4]" in export.qasm
    assert export.qasm.count("measure") == 1
    assert qpm.draw_circuit(database, query, method=SwapTest()).wire_names[:2] == ("test0", "item0")
    with pytest.raises(qpm.InputError, match="needs 5 wires"):
        database.search(query, method=SwapTest(), device_options={"wires": 4})


def test_a_built_in_method_as_a_value():
    database = qpm.Database.train("digits:0:16", ansatz="exact")
    by_name = database.search("digits:1500", effort=2, top=3, device="analytic")
    assert (
        database.search("digits:1500", method=Best(effort=2), top=3, device="analytic") == by_name
    )
    with pytest.raises(qpm.InputError, match="`shots` and `method='best'`"):
        database.search("digits:1500", method=Best(), shots=5)


def bent(weights, wires):
    for layer in weights:
        for wire in wires:
            qml.RX(torch.sin(layer[wire, 0]) * 4, wire)
            qml.U3(layer[wire, 1], 0.3, layer[wire, 1] * layer[wire, 0], wire)
        qml.CRY(layer[0, 2], wires[:2])
        qml.IsingXX(layer[1, 2], wires[1:])
        qml.Toffoli(wires)


@pytest.mark.parametrize(
    ("circuit", "shape", "least"),
    [
        (qml.StronglyEntanglingLayers, (4, 3, 3), 0.995),
        (lambda w, wires: qml.BasicEntanglerLayers(w, wires, rotation=qml.RY), (6, 3), 0.995),
        (qml.ArbitraryStatePreparation, lambda wires: 2 ** (wires + 1) - 2, 0.995),
        (bent, (3, 3, 3), 0.99),
    ],
)
def test_a_template_trains_to_the_fidelity_that_pennylane_finds(circuit, shape, least):
    encoder = qpm.train_encoder(VECTOR, ansatz=qpm.Template(circuit, shape), fidelity=least)
    state = qml.matrix(qml.tape.QuantumScript(encoder().decomposition()), range(3))[:, 0]
    overlap = np.vdot(VECTOR, state) / np.linalg.norm(VECTOR)
    assert overlap == pytest.approx(encoder.fidelity**0.5)
    assert encoder.fidelity >= least


@pytest.mark.parametrize("circuit", [qml.StronglyEntanglingLayers, bent])
def test_the_gates_are_the_templates_own(circuit):
    from qpm.trainer.template_module import TemplateModule

    module = TemplateModule(circuit, (2, 3, 3), 3, "own")
    weights = torch.from_numpy(np.random.default_rng(1).normal(size=(2, 3, 3)))
    module.angles.data = weights.flatten()
    tape = qml.tape.make_qscript(circuit)(weights, [0, 1, 2])
    own = qml.matrix(qml.transforms.convert_to_numpy_parameters(tape)[0][0], range(3))
    made = qml.matrix(qml.tape.QuantumScript(module.gates()().decomposition()), range(3))
    assert abs(np.vdot(own, made)) == pytest.approx(8)


def test_a_template_in_encode_and_one_that_falls_short():
    ansatz = qpm.Template(qml.StronglyEntanglingLayers, (1, 2, 3))
    circuits = qpm.encode(np.random.default_rng(0).random((3, 4)), ansatz=ansatz)
    assert circuits.cnots.tolist() == [2, 2, 2]
    assert "reached fidelity" in circuits.notes[-1]


@pytest.mark.parametrize(
    ("gate", "named"),
    [
        (lambda w: qml.DepolarizingChannel(0.1, 0), "DepolarizingChannel"),
        (lambda w: qml.AmplitudeDamping(w[0] ** 2 / 9, 0), "AmplitudeDamping"),
        (lambda w: qml.measure(0), "MidMeasure"),
        (lambda w: qml.RY(w[0], 7), "wires"),
        (lambda w: qml.RY(np.sin(w[0]), 0), "torch weights"),
    ],
)
def test_a_gate_that_cannot_be_used_is_named(gate, named):
    ansatz = qpm.Template(lambda w, wires: (qml.RY(w[1], 0), gate(w)), 2)
    with pytest.raises(qpm.InputError, match=named):
        qpm.train_encoder([1, 2], ansatz=ansatz)


def test_a_file_opens_whole_without_its_encoding(page, tmp_path):
    trained = qpm.Database.train("digits:0:4", encoding=page["Standardised"](), ansatz="exact")
    trained.save(tmp_path / "a.qpm")
    (bare := qpm.Database.load(tmp_path / "a.qpm")).save(tmp_path / "b.qpm")
    assert (tmp_path / "a.qpm").read_bytes() == (tmp_path / "b.qpm").read_bytes()
    assert bare.signed
    assert "<img" in bare._repr_html_()
    with pytest.raises(qpm.InputError, match=r"Standardised.*load\(path, encoding="):
        bare.search("digits:1")
    with pytest.raises(qpm.InputError, match="does not give the vectors"):
        qpm.Database.load(tmp_path / "a.qpm", encoding=lambda pixels, **learnt: pixels + 1)


@pytest.mark.parametrize(
    ("function", "fault"),
    [
        (lambda pixels: pixels - pixels.mean(axis=0), "another row alone"),
        (lambda pixels: pixels[0], "a row of some numbers for each of 4"),
        (lambda pixels: np.full((len(pixels), 2), np.nan), "NaN"),
        (lambda pixels: 0 * pixels, "row of zeros"),
    ],
)
def test_an_encoding_that_cannot_work_is_refused(function, fault):
    with pytest.raises(qpm.InputError, match=fault):
        qpm.Database.train("digits:0:4", encoding=function, ansatz="exact")
