"""What a journal spares: a job that came back is never paid for again, and serves no other job."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import qpm
from qpm import Database, DeviceError, InputError
from qpm.circuits.qsvt_filter import StepFilter
from qpm.trainer import train_query
from tests.devices.service import Service

pytestmark = pytest.mark.usefixtures("offline")
ITEMS = np.array([[3, 1], [1, 3.3], [2, 2.5], [1, -2.1]])
FIRST = {"query": [1.0, 0.4], "shots": 200, "iterations": 0, "error_rate": 0}
# Release 607d63e wrote these, under `rounded_phases`. The items' angles are alike on any processor.
RELEASED = json.loads((Path(__file__).parent / "journals-607d63e.json").read_text())
PLAIN_ITEMS = np.array([[1.0, 0], [0, 1], [1, 1], [1, -1]])


def search(items=ITEMS, named=None, backend=None, faults=None, **options):
    """Return the result, and the jobs that were paid for."""
    device = Service(**faults or {})
    device.short_name, device.backend = named, backend
    return Database.train(items, ansatz="exact").search(device=device, **options), device.jobs


@pytest.mark.parametrize(
    "change",
    [
        {"items": ITEMS[::-1]},
        {"items": ITEMS * [1, 1j]},
        {"query": [1.0, 0.5]},
        {"iterations": 1},
        {"shots": 201},
        {"seed": 1},
        {"named": "another.plugin"},
        {"backend": "another chip"},
    ],
    ids=lambda change: next(iter(change)),
)
def test_the_counts_of_one_job_never_stand_in_for_another(change, tmp_path):
    search(journal=tmp_path, **FIRST)
    assert search(journal=tmp_path, **FIRST | change) == search(**FIRST | change)
    assert not search(journal=tmp_path, **FIRST)[1]


@pytest.mark.parametrize(
    "options",
    [
        {"method": "best", "error_rate": 0},
        {"method": "exact-grover", "bits": 1, "error_rate": 0, "items": np.eye(2)[[1, 0, 1]]},
        {"shots": 301, "max_shots": 100, "iterations": 1, "error_rate": 0},
        {"shots": 400, "amplify": "d2p", "items": ITEMS * [1j, 1]},
    ],
    ids=["best", "exact-grover", "equal jobs in one batch", "mirrors and pilots"],
)
@pytest.mark.parametrize("fault", ["fail_at", "interrupt_at"])
def test_a_broken_search_resumes_and_pays_for_nothing_twice(fault, options, tmp_path):
    options = options | {"query": [1.0, 0.1], "seed": 2}
    unbroken, jobs = search(journal=tmp_path / "unbroken", **options)
    broken = Service(**{fault: 2})
    database = Database.train(options.get("items", ITEMS), ansatz="exact")
    own = {key: value for key, value in options.items() if key != "items"}
    with pytest.raises(DeviceError if fault == "fail_at" else KeyboardInterrupt):
        database.search(device=broken, journal=tmp_path / "a" / "new folder", **own)
    assert broken.pending.cancelled == (fault == "interrupt_at")
    resumed, rest = search(journal=tmp_path / "a" / "new folder", **options)
    assert broken.jobs
    assert (resumed, broken.jobs + rest) == (unbroken, jobs)
    assert search(journal=tmp_path / "a" / "new folder", **options) == (unbroken, [])


def test_a_query_that_is_given_twice_gets_shots_of_its_own(tmp_path):
    database, device = Database.train(ITEMS, ansatz="exact"), Service()
    options = {"shots": 200, "iterations": 0, "error_rate": 0, "journal": tmp_path}
    first, second = database.search_many([[1.0, 0.4]] * 2, device=device, **options)
    assert len(device.jobs) == 2
    assert first.probabilities != second.probabilities


@pytest.mark.parametrize("short", [0.1, -0.1])
def test_a_reply_with_other_shots_is_kept(short, tmp_path):
    first, _ = search(journal=tmp_path, faults={"short": short}, **FIRST)
    assert first.shots == round(200 * (1 - short))
    assert search(journal=tmp_path, **FIRST) == (first, [])


def pairwise(device, journal):
    database = Database.train(ITEMS, ansatz="exact", shard_size=1)
    return database.search([1.0, 0.4], device=device, journal=journal, shots=600, max_checks=0)


def locate(device, journal):
    options = {"encoding": "amplitude", "effort": 0.3, "error_rate": 0, "journal": journal}
    return qpm.locate([[0.1, 0.9, 0.3]], [[0.8, 0.3]], device=device, **options)


def compare(device, journal):
    database = Database.train(ITEMS[:2], ansatz="exact")
    options = {"shots": 40, "effort": 0.3, "error_rate": 0, "journal": journal}
    return qpm.compare(database, [1.0, 0.4], device=device, **options).rows


@pytest.mark.parametrize("work", [pairwise, locate, compare])
def test_a_failure_at_any_job_pays_for_none_twice(work, tmp_path):
    unbroken = work(whole := Service(), tmp_path / "unbroken")
    for paid in (1, len(whole.jobs) // 2, len(whole.jobs) - 1):
        with pytest.raises(DeviceError):
            work(broken := Service(fail_after=paid), tmp_path / str(paid))
        assert work(rest := Service(), tmp_path / str(paid)) == unbroken
        assert broken.jobs + rest.jobs == whole.jobs


def test_a_job_that_never_ended_is_on_record_and_is_sent_again_with_a_warning(tmp_path):
    options = FIRST | {"journal": tmp_path, "max_shots": 50}
    with pytest.raises(SystemExit):
        search(faults={"fail_after": 2, "failure": SystemExit}, **options)
    states = [json.loads(path.read_text())["state"] for path in tmp_path.iterdir()]
    assert sorted(states) == ["ended", "ended", "sent"]
    with pytest.warns(UserWarning, match="1 job sent .* with no end"):
        result, jobs = search(**options)
    assert (result.shots, len(jobs)) == (200, 2)


@pytest.fixture
def rounded_phases(monkeypatch):
    """The last bits of a filter's phases differ between processors, and they name a job."""
    solve = StepFilter.phases.func
    rounded = property(lambda step: tuple(round(phase, 6) + 0.0 for phase in solve(step)))
    monkeypatch.setattr(StepFilter, "phases", rounded)


@pytest.mark.parametrize("case", RELEASED)
def test_a_journal_of_the_last_release_resumes(case, tmp_path, rounded_phases):
    options, result, files = RELEASED[case].values()
    if "device" in options:
        pytest.importorskip("pennylane_qiskit")
    for name, content in files.items():
        (tmp_path / name).write_text(json.dumps(content))
    database, options = Database.train(PLAIN_ITEMS, ansatz="exact"), {"device": Service()} | options
    resumed = database.search([1.0, 1.0], journal=tmp_path, **options)
    assert {key: getattr(resumed, key) for key in result} == result
    assert {path.name for path in tmp_path.iterdir()} == files.keys()


def test_beside_such_a_journal_a_query_is_trained_as_that_release_did(tmp_path):
    (tmp_path / f"{'0' * 32}.json").touch()
    database = Database.train("digits:0:2", size=4, fidelity=0.9)
    options = {"shots": 10, "iterations": 0, "error_rate": 0, "journal": tmp_path}
    (job,) = database.search("digits:9", device=Service(), **options).raw
    query = train_query(database.encode_queries("digits:9")[0], database.training)
    assert np.array_equal(job.gates.angles[-len(query.angles) :], query.inverse.angles)


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text[:-20],
        lambda text: text.replace('"000": ', '"000": 1'),
        lambda text: text.replace('"000"', '"0000"'),
        lambda text: text.replace('"000"', '"00x"'),
        lambda text: re.sub(r'\{"000".*?\}', '{"000": 201, "001": -1}', text),
    ],
    ids=["cut short", "too many shots", "too many bits", "no bits", "a negative count"],
)
def test_a_damaged_journal_is_named_and_not_paid_for_again(damage, tmp_path):
    search(journal=tmp_path, **FIRST)
    for path in filter(lambda path: path.is_file(), tmp_path.rglob("*")):
        path.write_text(damage(path.read_text()))
    with pytest.raises(InputError, match=f"{tmp_path.name}.* is damaged"):
        search(journal=tmp_path, faults={"fail_at": 1}, **FIRST)


def test_a_journal_that_cannot_be_written_is_refused_before_any_job(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="journal"):
        search(journal=tmp_path / "file", faults={"fail_at": 1}, **FIRST)
