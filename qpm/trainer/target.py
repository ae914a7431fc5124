"""What a circuit should make, up to the freedoms that change no overlap."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from qpm.encoders import qubits_for

# An even loader's items have at most this many times the asked infidelity, and its slots at least
# this share of an equal weight.
ITEM_SLACK, LEAST_WEIGHT = 2, 0.5

_MOST_REASSIGNED = 1024
_FAINTEST = 1e-9  # singular values below this leave a rotation undetermined


@dataclass(frozen=True, eq=False)
class Target:
    """R vectors, one for each slot of the index register.

    Attributes:
        rows: Shape (R, 2^k). The vectors in slot order, each times the sign or phase chosen for it.
        order: Shape (R,). Which vector each slot holds.
        rotates: Whether any unitary map of the data register is free.
        spread: Whether the circuit fills the padding slots too, as one with H on its controls does.
        even: The asked infidelity, if each slot must keep to the limits above; else 0.
    """

    rows: np.ndarray
    order: np.ndarray
    rotates: bool = False
    spread: bool = False
    even: float = 0.0

    @classmethod
    def arranged(
        cls, vectors: np.ndarray, *, rotates: bool, spread: bool, even: float = 0.0
    ) -> "Target":
        """Return the vectors turned to one side, with like ones in slots that share high bits."""
        if len(vectors) > 1:
            lead = _lead_direction(vectors)
            vectors = vectors * _unit(vectors @ lead.conj()).conj()[:, None]
        order = _split_order(np.ascontiguousarray(vectors).view(np.float64))
        return cls(vectors[order], order, rotates, spread, even)

    @property
    def index_qubits(self) -> int:
        """The width of the index register."""
        return qubits_for(len(self.rows))

    @property
    def qubits(self) -> int:
        """The width of both registers."""
        return self.index_qubits + qubits_for(self.rows.shape[1])

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of a state that has a row for each slot, the padding included."""
        return 2**self.index_qubits, self.rows.shape[1]

    @property
    def freedom(self) -> int:
        """How many angles a circuit needs to make any target of this shape."""
        count, length = self.rows.shape
        slots = count if self.spread else 2**self.index_qubits
        rank = min(count, length) if self.rotates else 0
        if np.iscomplexobj(self.rows):
            return 2 * slots * length - rank * (2 * length - rank)
        return slots * length - rank * (2 * length - rank - 1) // 2

    def rotation(self, state: np.ndarray) -> np.ndarray:
        """Return the unitary Q for which `rows @ Q` is nearest to the state (Procrustes)."""
        if not self.rotates:
            return np.eye(self.rows.shape[1])
        left, _, right = np.linalg.svd(self.rows.conj().T @ self._slots(state))
        return left @ right

    def aim(self, state: np.ndarray | None = None) -> np.ndarray:
        """Return the flat vector whose squared overlap with `state` is the fidelity."""
        rows = self.rows if state is None else self._rows_for(state)
        count, slots = len(rows), 2**self.index_qubits
        aim = np.zeros((slots, rows.shape[1]), rows.dtype)
        np.multiply(rows, slots**0.5 / count if self.spread else count**-0.5, out=aim[:count])
        return aim.ravel()

    def turned(self, state: np.ndarray) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
        """Return the state's slots, turned to face the rows by the free phase or unitary map.

        The function that comes with them takes a gradient by them to one by the flat state.
        """
        rows, count = self.rows, len(self.rows)
        slots = state.reshape(-1, rows.shape[1])
        if self.rotates:
            left, values, right = np.linalg.svd(rows.conj().T @ slots[:count])
            aligned, facing = slots[:count] @ right.conj().T, slots.copy()
            # The rows do not fix where the map takes the padding, so that is left as it is.
            facing[:count] = aligned @ left.conj().T

            def through_map(slope: np.ndarray) -> np.ndarray:
                # The derivative of a polar factor, which stays finite where singular values meet.
                pulled, direct = slope.copy(), slope[:count] @ left
                inner, sizes = direct.conj().T @ aligned, values + _FAINTEST
                inner = (inner - inner.conj().T) / (sizes[:, None] + sizes)
                pulled[:count] = (direct + rows @ left @ inner) @ right
                return pulled.ravel()

            return facing, through_map
        overlap = np.vdot(rows, slots[:count]).item() or _FAINTEST
        phase = overlap / abs(overlap)
        facing = slots * phase.conjugate()

        def through_phase(slope: np.ndarray) -> np.ndarray:
            pulled = slope * phase
            if isinstance(phase, complex):
                pulled[:count] += 1j * np.vdot(slope, facing).imag / overlap.conjugate() * rows
            return pulled.ravel()

        return facing, through_phase

    def refitted(self, state: np.ndarray) -> "Target":
        """Return the target with the order and the signs that suit `state` best."""
        if len(self.rows) == 1:
            return self
        if len(self.rows) > _MOST_REASSIGNED:
            return self.with_signs_of(state)
        from scipy.optimize import linear_sum_assignment

        overlaps = self._slots(state) @ self._rows_for(state).conj().T
        slots, chosen = linear_sum_assignment(np.abs(overlaps), maximize=True)
        rows = self.rows[chosen] * _unit(overlaps[slots, chosen])[:, None]
        return replace(self, rows=rows, order=self.order[chosen])

    def with_signs_of(self, state: np.ndarray) -> "Target":
        """Return the target with each vector's sign or phase as `state` has it."""
        overlaps = (self._rows_for(state).conj() * self._slots(state)).sum(axis=1)
        return replace(self, rows=self.rows * _unit(overlaps)[:, None])

    def _slots(self, state: np.ndarray) -> np.ndarray:
        return state.reshape(-1, self.rows.shape[1])[: len(self.rows)]

    def _rows_for(self, state: np.ndarray) -> np.ndarray:
        return self.rows @ self.rotation(state) if self.rotates else self.rows


def _split_order(points: np.ndarray) -> np.ndarray:
    """Halve the points along their widest direction, then each half, and so on."""
    groups = [np.arange(len(points))]
    for bit in reversed(range(qubits_for(len(points)))):
        halves, reference = [], None
        for group in groups:
            if len(group) > 2**bit:
                centred = points[group] - points[group].mean(axis=0)
                direction = _lead_direction(centred)
                # Where it can, a bit should mean the same thing in every group.
                reference = direction if reference is None else reference
                direction = direction if direction @ reference >= 0 else -direction
                group = group[np.argsort(centred @ direction, kind="stable")]
            halves += [group[: 2**bit], group[2**bit :]]
        groups = [half for half in halves if len(half)]
    return np.concatenate(groups)


def _lead_direction(rows: np.ndarray) -> np.ndarray:
    return np.linalg.svd(rows, full_matrices=False)[2][0]


def _unit(values: np.ndarray) -> np.ndarray:
    return np.where(values == 0, 1, np.sign(values))
