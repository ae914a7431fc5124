import json
import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from qiskit import qasm2, qasm3
from qiskit.primitives import (
    BitArray,
    DataBin,
    PrimitiveResult,
    SamplerPubResult,
    StatevectorSampler,
)
from qiskit.quantum_info import Statevector
from qiskit_ibm_runtime import RuntimeEncoder

import qpm
from qpm.common.errors import InputError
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
    other = decode_counts(trained, turned, bit_order="pennylane", iterations=2)
    assert replace(other, notes=()) == replace(result, notes=())  # a note may name the order
    with_work_wire = decode_counts(trained, qiskit_counts(export, 7), bit_order="qiskit")
    assert with_work_wire.probabilities == result.probabilities
    assert any("work wire" in note for note in with_work_wire.notes)


def test_the_wrong_order_is_pointed_out(database):
    counts = qiskit_counts(export_qasm(database, QUERY, iterations=1))
    for order, warned in (("qiskit", False), ("pennylane", True)):
        notes = decode_counts(database, counts, bit_order=order).notes
        assert any("Check `bit_order`" in note for note in notes) == warned


def test_padding_is_never_reported(database):
    result = decode_counts(database, {"111000": 90, "001 000": 10}, bit_order="pennylane")
    assert (result.item, result.kept) == (1, 0.1)
    assert decode_counts(database, {"000001": 5}, bit_order="pennylane").item is None


def test_shards_keep_the_users_numbers():
    database = qpm.Database.train(ITEMS, ansatz="exact", shard_size=2)
    for shard, item in ((1, 3), (2, 4)):
        counts = qiskit_counts(export_qasm(database, QUERY, shard=shard))
        assert decode_counts(database, counts, bit_order="qiskit", shard=shard).item == item
    with pytest.raises(InputError, match="`shard`, from 0 to 2"):
        export_qasm(database)
    with pytest.raises(InputError, match="`shard`, from 0 to 2"):
        decode_counts(database, counts, bit_order="qiskit")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("{'000000': 1", "Expected JSON"),
        ("__import__('os').getcwd()", "Expected JSON"),
        ('{"000000": 1, "000000": 2}', "twice"),
        ("2.5", "got float"),
        ('[{"000000": 1}, {"000001": 1}]', "2 sets of results"),
        ("{}", "no shots"),
        ('{"0x50": 1}', "more than the 6 bits"),
        ('{"five": 1}', "not a bit string"),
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


SHOTS = ["000100"] * 7 + ["000001"] * 2 + ["101000"]
TALLY = {shot: SHOTS.count(shot) for shot in SHOTS}


def sampler_result():
    bits = BitArray.from_samples(SHOTS, num_bits=6)
    return PrimitiveResult([SamplerPubResult(DataBin(c=bits))])


@pytest.mark.parametrize(
    "text",
    [
        json.dumps({hex(int(key, 2)): count for key, count in TALLY.items()}),
        json.dumps({int(key, 2): count for key, count in TALLY.items()}),
        json.dumps({"results": [{"data": {"c": {"samples": [hex(int(s, 2)) for s in SHOTS]}}}]}),
        json.dumps({"results": [{"data": {"counts": TALLY}, "shots": 10}]}),
        json.dumps({"measurements": [list(map(int, s)) for s in SHOTS], "measuredQubits": [0]}),
        json.dumps(sampler_result(), cls=RuntimeEncoder),
        json.dumps(SHOTS),
        json.dumps([TALLY]),
        "\n".join(SHOTS),
        repr(TALLY),
        repr(Counter({int(key, 2): count for key, count in TALLY.items()})),
        repr({np.str_(key): np.int64(count) for key, count in TALLY.items()}),
    ],
    ids=range(12),
)
def test_counts_decode_in_the_forms_that_people_get(database, tmp_path, text):
    (tmp_path / "counts.txt").write_text(text)
    counts = read_counts(tmp_path / "counts.txt")
    for order in ("qiskit", "pennylane"):
        expected = decode_counts(database, TALLY, bit_order=order)
        assert decode_counts(database, counts, bit_order=order) == expected


def test_results_decode_as_python_objects(database):
    expected, result = decode_counts(database, TALLY, bit_order="qiskit"), sampler_result()
    rows = np.array([list(map(int, shot)) for shot in SHOTS])
    for counts in (result, result[0], result[0].data.c, rows):
        assert decode_counts(database, counts, bit_order="qiskit") == expected


@pytest.mark.parametrize("method", ["steered", "best"])
def test_version_3_is_the_same_circuit_in_qiskit(method):
    database = qpm.Database.train([[1, 2j], [3, 1], [1j, -1]], ansatz="exact")
    old, new = (export_qasm(database, [1, 1j], method=method, qasm_version=v) for v in (2, 3))
    circuit = qasm3.loads(new.qasm).remove_final_measurements(inplace=False)
    assert (circuit.num_nonlocal_gates(), circuit.depth()) == (new.cnots, new.depth)
    assert Statevector(circuit).equiv(qiskit_state(old))


def test_the_header_stays_small():
    database = qpm.Database.train(np.random.default_rng(0).random((600, 2)), ansatz="exact")
    assert export_qasm(database, [1, 0]).qasm.count("//") < 10


@pytest.mark.parametrize(
    ("options", "absent"),
    [
        ({"qasm_version": 3}, "cz"),
        ({"two_qubit_gate": "cx"}, "cz"),
        ({"two_qubit_gate": "cz"}, "cx"),
    ],
)
def test_an_export_keeps_to_one_two_qubit_gate(trained, options, absent):
    both, one = (export_qasm(trained, QUERY, iterations=1, **own) for own in ({}, options))
    assert f"{absent} " in both.qasm and f"{absent} " not in one.qasm
    circuit = (qasm3 if "qasm_version" in options else qasm2).loads(one.qasm)
    assert Statevector(circuit.remove_final_measurements(inplace=False)).equiv(qiskit_state(both))
    assert one.cnots == both.cnots


def test_probabilities_are_decoded_with_their_shots(database):
    shares = {key: count / 10 - 1e-4 for key, count in TALLY.items()}
    for counts, options in [
        (
            {"measurementProbabilities": shares, "measurements": [], "taskMetadata": {"shots": 10}},
            {},
        ),
        ({"probabilities": shares, "shots": 10}, {}),
        (shares, {"shots": 10}),
    ]:
        result = decode_counts(database, counts, bit_order="pennylane", **options)
        assert result == decode_counts(database, TALLY, bit_order="pennylane")
    with pytest.raises(InputError, match="`shots`"):
        decode_counts(database, {"measurementProbabilities": shares}, bit_order="pennylane")


@pytest.mark.parametrize("which", ["database", "trained"])
def test_every_items_counts_give_a_ranking_with_intervals(request, which):
    database = request.getfixturevalue(which)
    circuits = [qasm2.loads(export.qasm) for export in qpm.export_items(database, QUERY)]
    pubs = StatevectorSampler(seed=1).run(circuits, shots=2000).result()
    result, true = decode_counts(database, pubs), database.vectors @ QUERY / np.linalg.norm(QUERY)
    assert (result.method, result.item, result.decided) == ("pairwise", 3, True)
    for match in result.ranking:
        assert match.low <= true[match.item] <= match.high < match.low + 0.25
        assert match.estimate == pytest.approx(true[match.item], abs=0.05)
    tables = [pub.data.c.get_counts() for pub in pubs]
    for counts in (
        tables,
        dict(reversed(list(enumerate(tables)))),
        [pub.data.c.get_bitstrings() for pub in pubs],
        json.loads(json.dumps(pubs, cls=RuntimeEncoder)),
    ):
        assert decode_counts(database, counts) == result
    with pytest.raises(InputError, match=r"4 sets.*each of the 5 items"):
        decode_counts(database, tables[1:])
    with pytest.raises(InputError, match=r"6 bits.*item 1"):
        decode_counts(database, [tables[0], TALLY, *tables[2:]])


def test_a_stated_survival_widens_the_intervals_of_decoded_counts(database):
    true = database.vectors @ QUERY / np.linalg.norm(QUERY)
    zeros = np.rint(0.7 * 10**4 * true**2).astype(int).tolist()
    tables = [{"000": count, "101": 10**4 - count} for count in zeros]
    blind, told = (decode_counts(database, tables, survival=s) for s in (None, 0.7))
    assert blind.matches[0].high < true[3] and "device's errors" in blind.notes[-1]
    assert all(match.low <= true[match.item] <= match.high for match in told.ranking)
    assert told.matches[0].estimate == pytest.approx(true[3], abs=0.02)


def test_a_searchs_raw_data_is_not_taken_for_the_items_counts(database, tmp_path):
    options = {"method": "pairwise", "max_checks": 0, "shots": 5}
    result = database.search(QUERY, raw=tmp_path / "raw.json", **options)
    assert len(result.raw) == len(database)
    for counts in (tmp_path / "raw.json", result.raw):
        with pytest.raises(InputError, match="raw data of a search"):
            decode_counts(database, counts)


@pytest.mark.parametrize(
    ("sets", "options", "cause"),
    [
        (5, {"shard": 0}, "`shard` is for the counts of a steered"),
        (1, {"survival": 0.9, "bit_order": "qiskit"}, "`survival` is for the counts of a pairwise"),
        (5, {"method": "steered"}, "hold 5 sets"),
        (1, {"method": "pairwise"}, "hold 1 set"),
        (1, {}, "bit_order"),
    ],
)
def test_an_option_of_the_other_kind_of_export_is_refused(database, sets, options, cause):
    with pytest.raises(InputError, match=cause):
        decode_counts(database, [{"000": 5}] * sets, **options)


@pytest.mark.parametrize(("items", "method"), [(1, "steered"), (2, "pairwise")])
def test_a_set_of_counts_for_each_item_is_pairwise_unless_there_is_one_item(items, method):
    database = qpm.Database.train(np.eye(2)[:items], ansatz="exact")
    result = qpm.decode_counts(database, [{"0": 5}] * items, bit_order="qiskit")
    assert (result.method, result.shots, result.query_fidelity) == (method, 5 * items, 1)
    assert result.jobs == result.total_cnots == result.wires == result.multiplications == 0


@pytest.mark.parametrize("iterations", [None, "auto", 1, 2])
@pytest.mark.parametrize("kind", [qpm.methods.Steered, qpm.methods.Pairwise])
def test_an_export_says_how_many_iterations_it_holds(kind, iterations):
    database, steps = qpm.Database.train(np.eye(4)[:1] + 0.5, ansatz="exact"), {"auto": 0, None: 0}
    method = kind() if iterations is None else kind(iterations=iterations)
    made = qpm.export_qasm(database, [1, 2, 4, 3], method=method)
    count = steps.get(iterations, iterations)
    assert f"with {count} iteration" in made.qasm and f"--iterations {count}" in made.qasm
    plain, once = (
        qpm.export_qasm(database, [1, 2, 4, 3], method=kind(iterations=j)).cnots for j in (0, 1)
    )
    assert (made.iterations, made.cnots) == (count, plain + count * (once - plain))
