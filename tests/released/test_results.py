"""Seeded results stay as results.py recorded them. A result may gain keys."""

from math import isclose

import pytest

from tests.released.results import CASES, fingerprint, plain, recorded

RECORDED = recorded()


def differences(old, new, path="result"):
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old:
            yield from differences(old[key], new.get(key, "<missing>"), f"{path}.{key}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for place, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, f"{path}[{place}]")
    elif isinstance(old, float) and type(new) in (int, float):
        if not isclose(old, new, rel_tol=0, abs_tol=1e-9):
            yield f"{path}: was {old}, is {new}"
    elif (type(old), old) != (type(new), new):
        yield f"{path}: was {old!r}, is {new!r}"


def test_every_case_is_recorded():
    assert set(RECORDED) == set(CASES)


@pytest.mark.parametrize("name", RECORDED)
def test_result_is_as_recorded(name):
    entry = RECORDED[name]
    if entry.get("machine", fingerprint()) != fingerprint():
        pytest.skip(f"recorded on {entry['machine']}, and {fingerprint()} rounds differently")
    changes = list(differences(entry["result"], plain(CASES[name]())))
    assert not changes, "\n".join([*changes, f"If meant: python -m tests.released.results {name}"])
