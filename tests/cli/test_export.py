import json
from pathlib import Path

import pytest
from qiskit import qasm2
from qiskit_aer import AerSimulator

from qpm import Database


@pytest.fixture
def stored(qpm):
    Database.train("patterns:0,3,5,6,9", encoding="neqr", ansatz="exact").save("a.qpm")


def test_export_run_elsewhere_and_decode(qpm, stored):
    made = qpm("export a.qpm patterns:6 -o a.qasm --iterations 1 --json")
    circuit = qasm2.load("a.qasm")
    assert made["cnots"] == circuit.num_nonlocal_gates()
    counts = AerSimulator(seed_simulator=0).run(circuit, shots=2000).result().get_counts()
    Path("counts.json").write_text(json.dumps(counts))
    result = qpm("decode a.qpm counts.json --bit-order qiskit --iterations 1 --json")
    assert (result["item"], result["decided"], result["calls"]) == (3, True, 6000)
    assert "item 3" in qpm("decode a.qpm counts.json --bit-order qiskit").stdout


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("export a.qpm -o a.qpm", "it is an input"),
        ("export a.qpm -o a.qasm --iterations 1", "needs a query"),
        ("export a.qpm patterns:1 -o a.qasm --iterations -1", "--iterations"),
        ("export a.qpm patterns:1,2 -o a.qasm", "expected one"),
        ("export a.qpm -o a.qasm --shard 1", "--shard"),
        ("decode a.qpm counts.json", "Add --bit-order"),
        ("decode a.qpm counts.json --bit-order qiskit", "cannot read counts.json"),
    ],
)
def test_bad_input_exits_2(qpm, stored, line, cause):
    assert cause in qpm(line, code=2).stderr
    assert not Path("a.qasm").exists()
