"""Qiskit backends as chips: the qubits, the circuits and the jobs that they get. All are local."""

import json
from functools import cache
from math import prod
from types import SimpleNamespace

import numpy as np
import pennylane as qml
import pytest

import qpm
from qpm import Database, DeviceError
from qpm.circuits import Circuit, lower
from qpm.common.graphs import line
from qpm.common.workers import Workers
from qpm.devices import open_backend, rehearsal
from qpm.devices.chip import Chip
from qpm.devices.fakes import fake_backend, fake_chip
from qpm.index.fitting import Fit
from qpm.index.refitting import fitted_to
from qpm.matching.exchange import task_to_show
from qpm.search.execution import Job
from qpm.search.registry import methods_for
from qpm.simulator import run

runtime = pytest.importorskip("qiskit_ibm_runtime")
pytest.importorskip("pennylane_qiskit")
pytestmark = pytest.mark.usefixtures("offline")
CHIP, ITEMS = "fake:manila", "digits:0:4"
SEARCH = {"shots": 1200, "max_checks": 0}


@cache
def fitted():
    return Database.train(ITEMS, size=4, shard_size=1, coupling=CHIP)


def remote(backend=None, **options):
    backend = backend or fake_backend(CHIP)
    return qml.device("qiskit.remote", wires=5, backend=backend, **options)


def two_qubit_gates(circuit):
    steps = (step for step in circuit.data if step.name != "barrier" and len(step.qubits) == 2)
    return [tuple(circuit.find_bit(qubit).index for qubit in step.qubits) for step in steps]


@pytest.mark.parametrize("fault", ["readout", "coherence", "pulses", "coupler"])
def test_a_line_avoids_whatever_is_bad(fault):
    from qiskit.providers.fake_provider import GenericBackendV2

    backend = GenericBackendV2(8, coupling_map=[[k, (k + 1) % 8] for k in range(8)], seed=1)
    target, (_, bad, next_to_it, _) = backend.target, Chip.of(backend).region(4)
    if fault == "coherence":
        qubits = target.qubit_properties
        qubits[bad] = type(qubits[bad])(t1=2e-5, t2=1e-5)
        target.qubit_properties = qubits
    elif fault == "coupler":
        pair = next(pair for pair in target["cx"] if set(pair) == {bad, next_to_it})
        target["cx"][pair].error = 0.05
    else:
        name, error = ("measure", 0.15) if fault == "readout" else ("sx", 0.01)
        target[name][bad,].error = error
    chosen = Chip.of(backend).region(4)
    assert bad not in chosen or (fault == "coupler" and next_to_it not in chosen)


def test_the_line_on_torino_reads_well_and_beats_every_other():
    chip = fake_chip("fake:torino")
    target = chip.backend.target

    def left(qubits):
        gates = (target["cz"][qubits[k], qubits[k + 1]].error for k in range(5))
        return prod(1 - target["measure"][q,].error for q in qubits) * prod(
            (1 - e) ** 12 for e in gates
        )

    lines = [(qubit,) for qubit in range(target.num_qubits)]
    for _ in range(5):
        lines = [
            (*own, b) for own in lines for a, b in target["cz"] if a == own[-1] and b not in own
        ]
    assert max(target["measure"][qubit,].error for qubit in chip.region(6)) < 0.06
    assert left(chip.region(6)) > 0.98 * max(map(left, lines))


def test_the_pairs_that_the_last_release_stored_need_no_routing():
    chip, stored = fake_chip("fake:guadalupe"), (*line(13), (1, 12), (5, 15), (9, 14), (11, 13))
    coupled = set(map(frozenset, chip.backend.coupling_map))
    for width in (13, 16):
        pairs = tuple(sorted(pair for pair in stored if max(pair) < width))
        qubits = chip.placed(pairs, width)
        assert all({qubits[a], qubits[b]} in coupled for a, b in pairs)


def aer_chances(backend, circuit):
    """The chance of each outcome under the fake backend's own, whole model."""
    from qiskit_aer import AerSimulator

    empty = circuit.copy_empty_like()
    empty.measure(0, 0)
    backend.run(empty, shots=1).result()  # which builds the model
    steps = {circuit.find_bit(s.clbits[0]).index: s for s in circuit.data if s.name == "measure"}
    read = [circuit.find_bit(steps[bit].qubits[0]).index for bit in sorted(steps)]
    bare = circuit.copy()
    bare.data = [step for step in circuit.data if step.name != "measure"]
    bare.save_probabilities(read[::-1])
    simulator = AerSimulator(noise_model=backend.options.noise_model, method="density_matrix")
    table = np.ones((1, 1))
    for stated in map(backend.properties().qubit_property, read):
        up, down = stated["prob_meas1_prep0"][0], stated["prob_meas0_prep1"][0]
        table = np.kron(table, [[1 - up, down], [up, 1 - down]])
    return table @ simulator.run(bare, shots=1).result().data()["probabilities"]


@pytest.mark.parametrize("name", ["fake:manila", "fake:lagos"])
@pytest.mark.parametrize(
    "options",
    [
        {"iterations": 0},
        {"iterations": 1},
        {"method": "pairwise"},
        {"method": "best", "effort": 0.1},
    ],
    ids=str,
)
def test_the_survival_is_a_lower_bound_on_aer(name, options):
    items = [[3, 1], [1, 3.0]] if "effort" in options else np.random.default_rng(0).random((2, 4))
    database, (method,) = Database.train(np.array(items), ansatz="exact"), methods_for(options)
    circuit = method.circuit(task_to_show(database, items[0], method, 0), 0)
    backend = open_backend(name)
    price, ((reply,),) = Job(circuit=circuit).price(backend), backend.run([circuit], 1)
    noisy = aer_chances(fake_backend(name), reply.compiled())
    flawless = open_backend().probabilities(circuit)
    assert price.cnots == len(two_qubit_gates(reply.compiled()))
    assert np.all(noisy >= price.survival * flawless)
    if options == {"method": "pairwise"}:  # which reads one outcome, and so shows the survival
        assert noisy[0] - 0.25 < price.survival <= noisy[0]
        assert price.expected == pytest.approx(noisy[0], abs=0.02)


@pytest.mark.parametrize(
    "gates", [[qml.X(0)], [qml.RY(np.pi / 20, 0)] * 200, [qml.CNOT([0, 1])] * 2]
)
def test_the_survival_counts_the_worse_readout_and_one_qubit_gates(gates):
    circuit, backend = Circuit(2, (qml.X(1), *gates), (0, 1)), open_backend(CHIP)
    ((reply,),) = backend.run([circuit], 1)
    noisy = aer_chances(fake_backend(CHIP), reply.compiled())
    assert 0.8 * noisy.max() < reply.price.survival <= noisy[np.abs(run(lower(circuit))).argmax()]


def test_routing_is_billed_planned_and_pointed_out():
    database = Database.train(ITEMS, size=2, ansatz="exact")
    options = {"device": CHIP, "iterations": 1, "shots": 20}
    (plan,), result = database.plan("digits:1", **options), database.search("digits:1", **options)
    ((job,), unrouted) = result.raw, database.plan("digits:1", iterations=1)[0].cnots
    assert plan.cnots == result.cnots == len(two_qubit_gates(job.compiled)) > unrouted
    assert (result.total_cnots, job.survival) == (20 * plan.cnots, plan.survival)
    assert f"adds up to {plan.cnots - unrouted} CNOTs" in " ".join(result.notes)


def test_a_rehearsal_errs_as_the_whole_fake_chip_does():
    backend, chip = fake_backend(CHIP), fake_chip(CHIP)
    ((reply,),) = open_backend(CHIP).run([Circuit(2, (qml.X(0), qml.CNOT([0, 1])), (0, 1))], 1)
    small = rehearsal.simulator(chip, frozenset(reply.price.qubits))
    seeded = {"shots": 3000, "seed_simulator": 1}
    ours, theirs = (each.run(reply.compiled(), **seeded).result() for each in (small, backend))
    assert ours.get_counts() == theirs.get_counts()
    assert small.options.noise_model.noise_qubits == sorted(reply.price.qubits)


ROUTES = {
    "trained for the chip": {"shard_size": 1, "coupling": CHIP},
    "trained for its backend": {"shard_size": 1, "coupling": "backend"},
    "no coupling": {"fidelity": 0.9},
    "a line": {"coupling": "line", "fidelity": 0.9},
    "lone items": {"shard_size": 1},
    "lone items on a line": {"shard_size": 1, "coupling": "line"},
}


@pytest.mark.parametrize("route", ROUTES)
def test_every_plain_route_runs_the_same_unrouted_circuits(route, tmp_path):
    training, device = ROUTES[route], remote() if "backend" in route else CHIP
    if "backend" in route:
        training = training | {"coupling": device.backend}
    Database.train(ITEMS, size=4, **training).save(tmp_path / "a.qpm")
    options = {"device": device, "shots": 400} | ({} if "for" in route else {"method": "pairwise"})
    result = Database.load(tmp_path / "a.qpm").search("digits:2", **options)
    assert (result.method, result.item) == ("pairwise", 2)
    assert result.cnots == 2 * fitted().shards[0].cnots
    assert len({tuple(two_qubit_gates(job.compiled)) for job in result.raw}) == 1
    assert len(two_qubit_gates(result.raw[0].compiled)) == result.raw[0].gates.cnots
    assert ("`coupling='fake:manila'`" in " ".join(result.notes)) != ("for" in route)


def test_depth_follows_the_noise_unless_it_is_given():
    vectors, options = Database.train("digits:0:6", ansatz="exact").vectors, qpm.TrainingOptions()
    fits = (Fit(line(6), error).train(vectors, options, Workers()) for error in (0.1, 0.002))
    noisy, quiet = ({shard.cnots for shard in shards} for _, shards, _ in fits)
    assert len(noisy) == len(quiet) == 1 and max(noisy) < max(quiet) - 5
    exacting, capped = (
        Database.train(ITEMS, size=4, shard_size=1, coupling=CHIP, **own)
        for own in ({"fidelity": 0.9995}, {"max_cnots": 2})
    )
    assert exacting.fidelity >= 0.9995 and len({shard.cnots for shard in exacting.shards}) == 1
    assert capped.plan("digits:9", device=CHIP)[0].cnots == 4


def test_added_items_keep_the_layout_and_an_odd_query_gets_a_deeper_one():
    database = fitted().remove(0).add("digits:20:22")
    assert len({shard.loader.encoder.layout for shard in database.shards}) == 1
    odd = np.random.default_rng(0).normal(size=(4, 4))
    assert database.search(odd, device="analytic").query_fidelity >= database.training.fidelity


@pytest.fixture
def ibm(monkeypatch):
    """Stands in for IBM's service: it keeps each submission by its id, and can fail a wait."""
    service = SimpleNamespace(jobs={}, sizes=[], faults={}, cancelled=[])
    service.job, submit = service.jobs.get, runtime.SamplerV2.run

    def run_pubs(sampler, pubs, **options):
        results, name = submit(sampler, pubs, **options).result(), f"id{len(service.sizes)}"
        service.sizes.append(len(pubs))

        def result():
            if name in service.cancelled:
                raise RuntimeError("it was cancelled")
            if fault := service.faults.pop(name, None):
                raise fault
            return results

        service.jobs[name] = SimpleNamespace(
            job_id=lambda: name,
            result=result,
            status=lambda: "CANCELLED" if name in service.cancelled else "DONE",
            cancel=lambda: service.cancelled.append(name),
        )
        return service.jobs[name]

    monkeypatch.setattr(runtime.SamplerV2, "run", run_pubs)
    backend = fake_backend(CHIP)
    backend._service, service.backend = service, backend
    return service


def test_a_round_is_one_submission_and_is_transpiled_once(ibm, monkeypatch):
    import qiskit

    transpiled, transpile = [], qiskit.transpile
    monkeypatch.setattr(
        qiskit, "transpile", lambda *a, **k: transpiled.append(1) or transpile(*a, **k)
    )
    results = fitted().search_many("digits:1:3", device=remote(ibm.backend), **SEARCH)
    assert (ibm.sizes, len(transpiled)) == ([4, 2, 4, 2], 1)
    (plan,) = fitted().plan("digits:1", device=CHIP, **SEARCH)
    assert (plan.jobs, plan.round_trips, plan.shots) == (results[0].jobs, 2, results[0].shots)
    assert [job.job_id for job in results[0].raw] == ["id0"] * 4 + ["id1"] * 2
    assert fitted().search("digits:1", device=CHIP, max_jobs=5, **SEARCH).jobs == 5


@pytest.mark.parametrize(
    ("fault", "sizes"), [(ConnectionError("lost"), [4, 2]), (KeyboardInterrupt(), [4, 2, 2])]
)
def test_a_job_that_was_sent_is_fetched_unless_it_was_cancelled(ibm, fault, sizes, tmp_path):
    options = SEARCH | {"device": remote(ibm.backend), "journal": tmp_path}
    ibm.faults["id1"] = fault
    with pytest.raises((DeviceError, KeyboardInterrupt)):
        fitted().search("digits:1", **options)
    records = [json.loads(path.read_text()) for path in tmp_path.iterdir()]
    assert sorted(record["job_id"] for record in records) == ["id0"] * 4 + ["id1"] * 2
    resumed = fitted().search("digits:1", **options)
    assert ibm.sizes == sizes
    assert resumed == fitted().search("digits:1", device=remote(), **SEARCH)


def test_jobs_from_other_qubits_are_used_but_decide_nothing(ibm, tmp_path):
    database, options = Database.train(np.eye(2), ansatz="exact"), {"shots": 300, "iterations": 0}
    first, second = (
        database.search([1, 0], device=remote(initial_layout=own), journal=tmp_path, **options)
        for own in ([0, 1, 2, 3, 4], [4, 3, 2, 1, 0])
    )
    assert (first.raw[0].qubits, second.raw[0].qubits, ibm.sizes) == ((0, 1), (0, 1), [1])
    assert (first.decided, second.decided) == (True, False)


def test_a_backend_with_no_calibration_is_measured_through_any_optimisation():
    from qiskit_aer import AerSimulator
    from qiskit_aer.noise import NoiseModel, depolarizing_error

    model = NoiseModel(basis_gates=["u", "cx"])
    model.add_all_qubit_quantum_error(depolarizing_error(0.05, 2), ["cx"])
    device = remote(AerSimulator(noise_model=model), optimization_level=3)
    database = Database.train(ITEMS, size=2, ansatz="exact")
    job = database.search("digits:1", device=device, iterations=0, shots=1000).raw[-1]
    assert job.survival <= 0.95**job.cnots


def ring(weights, wires):
    for layer in weights:
        for wire, angle in zip(wires, layer, strict=True):
            qml.RY(angle, wire)
        qml.CZ(wires[:2])


def test_a_chip_never_replaces_an_ansatz_of_ones_own():
    template = qpm.Template(ring, (3, 2))
    database = Database.train(ITEMS, size=2, ansatz=template, shard_size=1, coupling=CHIP)
    assert {shard.cnots for shard in database.shards} == {3}
    for each in (database, Database.train(ITEMS, size=2, ansatz=template, shard_size=1)):
        (plan,) = each.plan("digits:9", device=CHIP, **SEARCH)
        assert plan.cnots > 3 and not any("fitted" in note for note in plan.notes)


def test_exact_circuits_stay_exact_and_a_chosen_depth_is_kept_when_refitted():
    exact = Database.train(ITEMS, size=4, ansatz="exact")
    assert fitted_to(exact, fake_chip(CHIP)).fidelity == 1
    shallow = Database.train(ITEMS, size=4, shard_size=1, max_cnots=3)
    refitted = fitted_to(shallow, fake_chip(CHIP))
    assert refitted.fitted and {shard.cnots for shard in refitted.shards} == {3}
    assert "`coupling='fake:manila'`" in refitted.search_notes[0]


@pytest.mark.parametrize("fault", ["refused", "failed", "lost"])
def test_the_journal_says_failed_only_of_a_job_that_will_never_end(
    ibm, fault, tmp_path, monkeypatch
):
    if fault == "refused":
        monkeypatch.setattr(runtime.SamplerV2, "run", lambda *_: 1 / 0)
    ibm.faults["id0"], ibm.cancelled = ConnectionError("lost"), ["id0"] * (fault == "failed")
    with pytest.raises(DeviceError):
        fitted().search("digits:1", device=remote(ibm.backend), journal=tmp_path, **SEARCH)
    states = {json.loads(path.read_text())["state"] for path in tmp_path.iterdir()}
    assert states == {"sent" if fault == "lost" else "failed"}


def test_complex_items_get_a_fidelity_that_suits_the_chip_unless_one_is_given():
    items, chip = np.exp(1j * np.arange(8).reshape(2, 4) ** 2), {"shard_size": 1, "coupling": CHIP}
    loss = 1 - Database.train(items, **chip).training.fidelity
    assert loss == pytest.approx(fake_chip(CHIP).block_error(2) / 2, rel=0.05)
    assert Database.train(items, fidelity=0.9, **chip).training.fidelity == 0.9
    assert not Database.train(items, shard_size=2, coupling=CHIP).fitted
