"""Adds CZs to a real circuit where they would help most, and removes those that do least."""

import numpy as np

from qpm.simulator import Program, run
from qpm.simulator.compiler import compiled
from qpm.trainer.ansatz import Ansatz
from qpm.trainer.evenness import weighted_aim
from qpm.trainer.target import Target

_NOISE = 0.3  # on the logarithm of each score, so that a rejected edit is not tried again
_MOST_PLACES = 800
_PAIRS_TRIED = 8
_NEARBY = 2  # layers, within which two edits on one wire would spoil each other's scores

_I, _X, _Z = np.eye(2), np.array([[0.0, 1.0], [1.0, 0.0]]), np.diag([1.0, -1.0])
_J = _X @ _Z  # RY(angle) = cos(angle / 2) I + sin(angle / 2) J
# What two CZs can generate: a turn of one wire, signed by the Z or the X of the other.
_GENERATORS = np.array([[np.kron(_Z, _J), np.kron(_X, _J)], [np.kron(_J, _Z), np.kron(_J, _X)]])
_LOCAL = np.array([np.kron(first, second) for first in (_I, _J) for second in (_I, _J)])


def grow(
    ansatz: Ansatz, target: Target, cnots: int, allowed: np.ndarray, rng: np.random.Generator
) -> Ansatz:
    """Return the same state with `cnots // 2` cancelling pairs of CZs at the steepest slopes."""
    places = _places(ansatz, allowed)
    if len(places) > (most := max(_MOST_PLACES, 4 * cnots)):
        places = places[np.sort(rng.choice(len(places), most, replace=False))]
    slopes = np.einsum("prc,sarc->psa", _environments(ansatz, target, places)[0], _GENERATORS)
    controlled = places[:, 1] < ansatz.controls
    slopes[controlled] *= [[0.7, 0.0], [0.0, 0.0]]
    scores = np.square(slopes).sum(axis=(1, 2)) * rng.lognormal(0, _NOISE, len(places))
    # Each frame lines a wire's Z up with the axis of the steepest slope.
    frames = (np.pi / 2 - np.arctan2(slopes[..., 1], slopes[..., 0])) % np.pi - np.pi / 2
    chosen = []
    for _ in range(cnots // 2):
        chosen.append(best := int(scores.argmax()))
        shared = _shared_wires(places, places[best], _NEARBY * ansatz.qubits)
        scores *= np.array([1.0, 0.3, 1e-3])[shared]
    for best in sorted(chosen, reverse=True):
        ansatz = ansatz.doubled(places[best, 0], places[best, 1:], frames[best])
    return ansatz


def prune(ansatz: Ansatz, target: Target, cnots: int, rng: np.random.Generator) -> Ansatz:
    """Return the ansatz less up to `cnots` CZs, taken singly or in pairs that nearly cancel."""
    wanted = ansatz.cnots - cnots
    while ansatz.cnots > wanted and (removals := _removals(ansatz, target, cnots, rng)):
        taken: dict[int, np.ndarray | None] = {}
        rows = np.column_stack([np.arange(len(ansatz.blocks)), ansatz.blocks])
        blocked = np.zeros(len(rows), dtype=bool)
        for damage, removal in removals:
            # Past this, fresh scores would find something better near an earlier removal.
            if taken and damage > 2 * max(removals[min(cnots, len(removals)) - 1][0], 0):
                break
            if len(taken) + len(removal) <= ansatz.cnots - wanted and not blocked[[*removal]].any():
                taken |= removal
                for place in removal:
                    blocked |= _shared_wires(rows, rows[place], ansatz.qubits) > 0
                    blocked[place] = True
        for place in sorted(taken, reverse=True):
            ansatz = ansatz.without(place, taken[place])
    return ansatz


def _removals(
    ansatz: Ansatz, target: Target, cnots: int, rng: np.random.Generator
) -> list[tuple[float, dict[int, np.ndarray | None]]]:
    """Return (overlap lost for each CZ, {block: the turns that replace it}), the mildest first."""
    places = np.flatnonzero((ansatz.blocks[:, 0] >= 0) & (ansatz.blocks[:, 1] >= ansatz.controls))
    asked = np.column_stack([places, ansatz.blocks[places]])
    environments, aim, overlap = _environments(ansatz, target, asked)
    # The overlap with a CZ's place taken by RY(a) x RY(b) is a sinusoid in a + b plus one in a - b.
    ii, ij, ji, jj = np.einsum("prc,lrc->lp", _matrices(ansatz)[places] @ environments, _LOCAL)
    free = asked[:, 1] >= ansatz.controls
    both = np.where(free, ii - jj + 1j * (ji + ij), ii + 1j * ij)
    apart = np.where(free, ii + jj + 1j * (ji - ij), ii - 1j * ij)
    turns = np.column_stack([np.angle(both) + np.angle(apart), np.angle(both) - np.angle(apart)])
    damages = overlap - (np.abs(both) + np.abs(apart)) / 2
    removals: list[tuple[float, dict[int, np.ndarray | None]]] = [
        (damage, {place: turn})
        for damage, place, turn in zip(damages.tolist(), places.tolist(), turns, strict=True)
    ]
    for early, late in _near_twins(ansatz)[: _PAIRS_TRIED + cnots if cnots > 1 else 0]:
        circuit = ansatz.without(late).without(early).circuit
        damage = overlap - Program(circuit).overlap(circuit.angles, aim)
        removals.append((damage / 2, {early: None, late: None}))
    noise = rng.lognormal(0, _NOISE, len(removals))
    noisy = [
        (damage * each, removal) for (damage, removal), each in zip(removals, noise, strict=True)
    ]
    return sorted(noisy, key=lambda removal: removal[0])


def _near_twins(ansatz: Ansatz) -> list[tuple[int, int]]:
    """Return successive CZs on one pair, those with the least turning between them first."""
    sizes = np.square(np.sin(ansatz.turns[:, :, 0] / 2)).tolist()
    turned = [0.0] * ansatz.qubits
    seen: dict[frozenset[int], tuple[int, float]] = {}
    twins = []
    for place, (first, second) in enumerate(ansatz.blocks.tolist()):
        if first >= 0 and second >= ansatz.controls:
            pair, total = frozenset((first, second)), turned[first] + turned[second]
            if pair in seen:
                twins.append((total - seen[pair][1], seen[pair][0], place))
            seen[pair] = place, total
        if first >= ansatz.controls:
            turned[first] += sizes[place][0]
        turned[second] += sizes[place][1] if second >= ansatz.controls else 1.0
    return [(early, late) for _, early, late in sorted(twins)]


def _places(ansatz: Ansatz, allowed: np.ndarray) -> np.ndarray:
    """Return rows (place, wire, wire): each pair at the start, and wherever it has just changed."""
    last = ansatz.blocks[ansatz.opening - 1 :]
    touched = (last[:, None, :, None] == allowed[None, :, None, :]).any(axis=(2, 3))
    touched[0] = True
    places, pairs = np.nonzero(touched)
    return np.column_stack([places + ansatz.opening, allowed[pairs]])


def _shared_wires(rows: np.ndarray, row: np.ndarray, reach: int) -> np.ndarray:
    shared = (rows[:, 1:, None] == row[1:]).sum(axis=(1, 2))
    return shared * (np.abs(rows[:, 0] - row[0]) <= reach)


def _matrices(ansatz: Ansatz) -> np.ndarray:
    """Return each block with its turns, shape (U, 4, 4)."""
    half = np.where(ansatz.blocks >= ansatz.controls, ansatz.turns[:, :, 0] / 2, 0.0)
    turns = np.cos(half)[..., None, None] * _I + np.sin(half)[..., None, None] * _J
    matrices = np.einsum("uac,ubd->uabcd", turns[:, 0], turns[:, 1]).reshape(-1, 4, 4)
    matrices[:, :, 3] *= -1
    matrices[ansatz.blocks[:, 1] < ansatz.controls] = np.eye(4)[[0, 1, 3, 2]]
    return np.ascontiguousarray(matrices)


def _environments(
    ansatz: Ansatz, target: Target, places: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return a matrix E for each place, the aim, and the overlap with it.

    A gate G on the place's pair, put before its block, would make the overlap `sum(E * G)`.
    """
    state = run(ansatz.circuit)
    aim = weighted_aim(target, state)
    overlap = float(aim @ state)
    environments = np.empty((len(places), 4, 4))
    top = ansatz.qubits - 1
    _sweep(
        np.column_stack([state, np.copysign(1, overlap) * aim]).ravel(),
        np.ascontiguousarray(top - ansatz.blocks),
        _matrices(ansatz),
        np.ascontiguousarray(places[:, 0]),
        np.ascontiguousarray(top - places[:, 1:]),
        environments,
    )
    return environments, aim, abs(overlap)


@compiled
def _sweep(
    both: np.ndarray,
    block_bits: np.ndarray,
    matrices: np.ndarray,
    places: np.ndarray,
    place_bits: np.ndarray,
    environments: np.ndarray,
) -> None:
    """Undo the blocks on the state and the aim, interleaved in `both`, stopping at each place."""
    block = len(block_bits)
    for asked in range(len(places) - 1, -1, -1):
        while block > places[asked]:
            block -= 1
            _undo(both, 2 << block_bits[block, 0], 2 << block_bits[block, 1], matrices[block])
        _meet(both, 2 << place_bits[asked, 0], 2 << place_bits[asked, 1], environments[asked])


@compiled
def _undo(both: np.ndarray, high: int, low: int, matrix: np.ndarray) -> None:
    mask, at = high | low, 0
    for _ in range(len(both) // 4):
        spots = np.uintp(at), np.uintp(at | low), np.uintp(at | high), np.uintp(at | mask)
        a, b, c, d = both[spots[0]], both[spots[1]], both[spots[2]], both[spots[3]]
        for k in range(4):
            both[spots[k]] = (
                matrix[0, k] * a + matrix[1, k] * b + matrix[2, k] * c + matrix[3, k] * d
            )
        at = ((at | mask) + 1) & ~mask


@compiled
def _meet(both: np.ndarray, high: int, low: int, environment: np.ndarray) -> None:
    mask = high | low | 1
    for row in range(4):
        offset, at = (row >> 1) * high + (row & 1) * low + 1, 0
        a = b = c = d = 0.0
        for _ in range(len(both) // 8):
            aim = both[np.uintp(at + offset)]
            a += aim * both[np.uintp(at)]
            b += aim * both[np.uintp(at + low)]
            c += aim * both[np.uintp(at + high)]
            d += aim * both[np.uintp(at + high + low)]
            at = ((at | mask) + 1) & ~mask
        environment[row, 0], environment[row, 1] = a, b
        environment[row, 2], environment[row, 3] = c, d
