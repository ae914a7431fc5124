"""Reference cases, computed with dense matrices and independently of this package."""

import json
from pathlib import Path

import numpy as np
import pytest

from qpm.devices import open_backend

_GROUPS = json.loads((Path(__file__).parent / "reference-values.json").read_text())["groups"]


def cases(group):
    """Run a test once for each case of a group, with its `given` and `wanted` values."""
    pairs = [(case["input"], case["output"]) for case in _GROUPS[group]["cases"]]
    return pytest.mark.parametrize(("given", "wanted"), pairs)


def close(value):
    return value if value is None else pytest.approx(value, abs=1e-9)


def state_of(result):
    """The state that the result's gates make."""
    return open_backend().state(result.circuit)


def random_unitary(size, seed):
    rng = np.random.default_rng(seed)
    return np.linalg.qr(rng.normal(size=(size, size)) + 1j * rng.normal(size=(size, size)))[0]
