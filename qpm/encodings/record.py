"""Checks the parts of an encoding as they come out of a database file."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from qpm.encodings.levels import Levels
from qpm.encodings.scale import Scale


def stored_size(record: Mapping[str, Any], name: str) -> float:
    """Return a finite number of at least 0."""
    size = float(record[name])
    if not 0 <= size < math.inf:
        raise ValueError(f"its {name} is {size}")
    return size


def stored_array(arrays: Mapping[str, np.ndarray], name: str, shape: tuple[int, ...]) -> np.ndarray:
    """Return finite numbers of the given shape."""
    values = arrays[name]
    if values.shape != shape or values.dtype.kind not in "fc" or not np.isfinite(values).all():
        raise ValueError(f"expected {name} to be finite numbers of shape {shape}")
    return values


def stored_scale(record: Mapping[str, Any]) -> Scale:
    """Return a scale whose white is above black."""
    white = stored_size(record, "white")
    if not white:
        raise ValueError("its white is 0")
    return Scale(white, bool(record["stated"]), bool(record["sure"]), bool(record["counting"]))


def stored_levels(arrays: Mapping[str, np.ndarray], banded: Any) -> Levels:
    """Return one or more rising grey levels."""
    values = stored_array(arrays, "levels", (max(1, arrays["levels"].size),))
    if np.iscomplexobj(values) or (np.diff(values) <= 0).any():
        raise ValueError("its grey levels do not rise")
    return Levels(values, bool(banded))
