import re

import numpy as np
import pytest
from qiskit import qasm2
from qiskit.quantum_info import Statevector

import qpm
from qpm.errors import InputError
from qpm.matching.exchange import decode_counts, export_qasm, read_counts

RNG = np.random.default_rng(0)
ITEMS = RNG.random((5, 8)) ** 4
QUERY = ITEMS[3] + 0.05 * RNG.random(8)


@pytest.fixture(scope="module")
def database():
    return qpm.Database.train(ITEMS, ansatz="exact")


@pytest.fixture(scope="module")
def trained():
    return qpm.Database.train(ITEMS, fidelity=0.9)


def qiskit_state(export):
    circuit = qasm2.loads(export.qasm).remove_final_measurements(inplace=False)
    assert (export.qubits, export.cnots) == (circuit.num_qubits, circuit.num_nonlocal_gates())
    assert export.depth == circuit.depth()
    return Statevector(circuit)


def qiskit_counts(export, wires=None):
    state = qiskit_state(export)
    state.seed(1)
    return state.sample_counts(4000, range(wires or export.measured))


@pytest.mark.parametrize("work_wires", [0, 1])
@pytest.mark.parametrize("iterations", [0, 2])
@pytest.mark.parametrize("which", ["database", "trained"])
def test_the_file_gives_the_searchs_probabilities_in_qiskit(request, which, iterations, work_wires):
    database = request.getfixturevalue(which)
    export = export_qasm(database, QUERY, iterations=iterations, work_wires=work_wires)
    assert export.qubits == 6 + bool(iterations and work_wires)
    kept = qiskit_state(export).reverse_qargs().probabilities().reshape(8, -1)[:5, 0]
    options = {"wires": 6 + work_wires}
    result = database.search(QUERY, shots=0, iterations=iterations, device_options=options)
    listed = re.findall(r"// index (\d+) = \d+ -> item (\d+)", export.qasm)
    assert [(int(slot), int(item)) for slot, item in listed] == list(enumerate(export.items))
    assert kept.sum() == pytest.approx(result.kept, abs=1e-9)
    assert kept / kept.sum() == pytest.approx(np.take(result.probabilities, export.items), abs=1e-9)
    assert export.cnots == result.cnots


def test_a_alone_holds_the_items(database):
    export = export_qasm(database)
    assert "measure" not in export.qasm
    assert export.cnots == database.cnots
    state = qiskit_state(export).reverse_qargs().data.reshape(8, 8)
    assert np.allclose(state[:5] * 5**0.5, ITEMS / np.linalg.norm(ITEMS, axis=1, keepdims=True))


def test_counts_decode_alike_in_either_order(trained):
    export = export_qasm(trained, QUERY, iterations=2)
    counts = qiskit_counts(export)
    result = decode_counts(trained, counts, bit_order="qiskit", iterations=2)
    exact = trained.search(QUERY, shots=0, iterations=2)
    assert (result.item, result.shots, result.calls) == (exact.item, 4000, 20000)
    assert result.kept == pytest.approx(exact.kept, abs=0.04)
    turned = {key[::-1]: count for key, count in counts.items()}
    assert decode_counts(trained, turned, bit_order="pennylane", iterations=2) == result
    with_work_wire = decode_counts(trained, qiskit_counts(export, 7), bit_order="qiskit")
    assert with_work_wire.probabilities == result.probabilities
    assert "work wire" in with_work_wire.notes[0]


def test_the_wrong_order_is_pointed_out(database):
    counts = qiskit_counts(export_qasm(database, QUERY, iterations=1))
    for order, warned in (("qiskit", False), ("pennylane", True)):
        notes = decode_counts(database, counts, bit_order=order).notes
        assert any("Check --bit-order" in note for note in notes) == warned


def test_padding_is_never_reported(database):
    result = decode_counts(database, {"111000": 90, "001 000": 10}, bit_order="pennylane")
    assert (result.item, result.kept) == (1, 0.1)
    assert decode_counts(database, {"000001": 5}, bit_order="pennylane").item is None


def test_shards_keep_the_users_numbers():
    database = qpm.Database.train(ITEMS, ansatz="exact", shard_size=2)
    for shard, item in ((1, 3), (2, 4)):
        counts = qiskit_counts(export_qasm(database, QUERY, shard=shard))
        assert decode_counts(database, counts, bit_order="qiskit", shard=shard).item == item
    with pytest.raises(InputError, match="--shard, from 0 to 2"):
        export_qasm(database)
    with pytest.raises(InputError, match="--shard, from 0 to 2"):
        decode_counts(database, counts, bit_order="qiskit")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("{'000000': 1}", "Expected JSON"),
        ('{"000000": 1, "000000": 2}', "twice"),
        ("[1, 2]", "got list"),
        ("{}", "no shots"),
        ('{"0x5": 1}', "not a bit string"),
        ('{"000000": 0.25}', "not probabilities"),
        ('{"000000": -1}', "whole number"),
        ('{"000000": NaN}', "whole number"),
        ('{"000000": true}', "whole number"),
        ('{"counts": {"000000": "3"}}', "whole number"),
        ('{"000000": 1, "101": 1}', "leading zeros"),
        ('{"000": 1}', "3 bits.*measures 6"),
        ('{"0000000 000000": 1}', "13 bits"),
    ],
)
def test_bad_counts_are_refused(database, tmp_path, text, cause):
    (tmp_path / "counts.json").write_text(text)
    with pytest.raises(InputError, match=cause):
        decode_counts(database, read_counts(tmp_path / "counts.json"), bit_order="qiskit")
