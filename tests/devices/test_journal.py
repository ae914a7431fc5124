"""What a journal spares: a job that came back is never paid for again, and serves no other job."""

import re

import numpy as np
import pytest

from qpm import Database, DeviceError, InputError
from tests.devices.service import Service

pytestmark = pytest.mark.usefixtures("offline")
ITEMS = np.array([[3, 1], [1, 3.3], [2, 2.5], [1, -2.1]])
FIRST = {"query": [1.0, 0.4], "shots": 200, "iterations": 0, "error_rate": 0}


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
    unbroken, jobs = search(**options)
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


def test_a_short_reply_is_not_kept(tmp_path):
    with pytest.raises(DeviceError, match="180 shots"):
        search(journal=tmp_path, faults={"short": 0.1}, **FIRST)
    assert search(journal=tmp_path, **FIRST) == search(**FIRST)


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
