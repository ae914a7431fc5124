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


def test_every_items_circuit_goes_to_a_folder_and_its_counts_come_back(qpm, stored):
    made = qpm("export a.qpm patterns:6 --method pairwise -o jobs --json")
    assert [each["items"] for each in made] == [[0], [1], [2], [3], [4]]
    for each in made:
        job = AerSimulator(seed_simulator=0).run(qasm2.load(each["path"]), shots=300)
        Path(each["path"]).with_suffix(".json").write_text(json.dumps(job.result().get_counts()))
    result = qpm("decode a.qpm jobs --json")
    assert (result["method"], result["item"], result["shots"]) == ("pairwise", 3, 1500)
    Path("jobs/2.json").unlink()
    assert "no file 2.json" in qpm("decode a.qpm jobs", code=2).stderr
    one = qpm("export a.qpm patterns:6 --method pairwise -o one.qasm")
    assert "item 0 alone" in one.stderr
    assert Path("one.qasm").read_text() == Path("jobs/0.qasm").read_text()


@pytest.mark.parametrize(("exported", "decoded"), [(1, 0), (0, 1), (12, 1)])
def test_counts_are_not_decoded_with_other_iterations(qpm, stored, exported, decoded):
    said = qpm(f"export a.qpm patterns:6 --method pairwise --iterations {exported} -o jobs").stdout
    assert (f"--iterations {exported}" in said) == bool(exported)
    for item in range(5):
        Path(f"jobs/{item}.json").write_text('{"000": 9, "001": 1}')
    refusal = qpm(f"decode a.qpm jobs --iterations {decoded}", code=2).stderr
    assert f"with --iterations {exported}." in refusal
    assert qpm(f"decode a.qpm jobs --iterations {exported} --json")["calls"] == 50 + 100 * exported


def test_raw_data_goes_to_a_file(qpm, stored):
    results = qpm("search a.qpm patterns:6,9 --shots 90 --max-shots 30 --raw raw.json --json")
    jobs = json.loads(Path("raw.json").read_text())
    for result in results:
        own = [job for job in jobs if job["query"] == result["query"]]
        assert (len(own), sum(job["shots"] for job in own)) == (result["jobs"], result["shots"])
    assert qasm2.loads(jobs[0]["qasm"]).num_nonlocal_gates() == jobs[0]["cnots"]
    assert "it is an input" in qpm("search a.qpm patterns:6 --raw a.qpm", code=2).stderr
