"""Turns numbers into the unit vectors that circuits can hold."""

from typing import Any

import numpy as np

from qpm.common.errors import InputError
from qpm.common.validation import unmasked, untraced
from qpm.encoders.gates import qubits_for


def unit_rows(rows: np.ndarray) -> np.ndarray:
    """Scale non-zero rows, shape (R, M), to length 1, and pad M to a power of two, at least 2."""
    # Dividing by the peak first keeps the squares of 1e200 and 1e-200 in range.
    scaled = rows / np.abs(rows).max(axis=1, keepdims=True)
    scaled /= np.linalg.norm(scaled, axis=1, keepdims=True)
    width = 2 ** max(1, qubits_for(rows.shape[1]))
    return np.pad(scaled, ((0, 0), (0, width - rows.shape[1])))


def unit_or_zero(rows: np.ndarray) -> np.ndarray:
    """Do as `unit_rows` does, but let a row of zeros stay one."""
    alive = np.asarray(rows.any(axis=1))
    if alive.all():
        return unit_rows(rows)
    return unit_rows(np.where(alive[:, None], rows, 1)) * alive[:, None]


def unit_vector(vector: Any) -> np.ndarray:
    """Return a user's list, array or tensor as a flat, padded unit vector; real if it can be."""
    untraced("vector", vector)
    if hasattr(vector, "detach"):
        vector = vector.detach().cpu().resolve_conj().numpy()
    vector = vector.toarray() if hasattr(vector, "toarray") else unmasked("vector", vector)
    try:
        values = np.asarray(vector, dtype=np.complex128).ravel()
    except (TypeError, ValueError) as error:
        raise InputError(f"vector: expected numbers, got this {type(vector).__name__}") from error
    if not np.isfinite(values).all():
        entry = int(np.argmin(np.isfinite(values)))
        raise InputError(f"vector: entry {entry} is NaN or infinite; expected finite numbers")
    if not values.any():
        raise InputError("vector: it is empty or all zero, so no state points its way")
    return unit_rows((values if values.imag.any() else values.real)[None])[0]
