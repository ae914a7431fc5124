"""BFGS and L-BFGS for the torch module, with their vector arithmetic compiled."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from qpm.simulator.compiler import compiled

_MEMORY = 12
_FIRST_STEP = 0.1  # radians, over all angles together
_ENOUGH_DECREASE = 1e-4
_BACKTRACK, _MOST_BACKTRACKS = 0.4, 12
_LONGEST_STEP = 0.3  # of the dense descent; longer ones end in shallower minima
_LONE_TURN = 4.0  # about the inverse curvature of the loss along one angle
_STALL_STEPS = 30  # a descent has stalled once these take less than its `stall_share` off the loss
_TINY = 1e-150


class ClosureOptimiser(torch.optim.Optimizer):
    """An optimiser of one float64 parameter, whose `step` calls the closure many times.

    Attributes:
        evaluations: How often the closure has run.
        late_gain: The share of the loss that the second half of the last `step` took off; 0 if
            it stalled or does not descend.
    """

    evaluations = 0
    late_gain = 0.0

    def __init__(self, parameter: torch.nn.Parameter, **settings: Any) -> None:
        super().__init__([parameter], settings)

    def add_param_group(self, param_group: dict[str, Any]) -> None:
        # The inherited method imports torch's compiler, which takes seconds.
        self.param_groups.append(self.defaults | param_group)

    @property
    def _position(self) -> np.ndarray:
        return self.param_groups[0]["params"][0].detach().numpy()

    def _evaluate(self, closure: Callable[[], Any]) -> tuple[float, np.ndarray]:
        self.evaluations += 1
        return closure().item(), self.param_groups[0]["params"][0].grad.numpy()


class QuasiNewton(ClosureOptimiser, ABC):
    """A quasi-Newton descent with a backtracking line search.

    Its settings are `evaluations` and the `goal` for the loss. With `error`, a function that
    returns another figure of the last evaluation, the goal and the stall are judged by that one.
    """

    stall_share = 1e-3

    def step(self, closure: Callable[[], Any]) -> float:  # type: ignore[override]
        """Descend until the loss meets the goal, stalls, or the evaluations run out."""
        group, position = self.param_groups[0], self._position
        limit = self.evaluations + group["evaluations"]
        loss, gradient = self._evaluate(closure)
        self._first_guess(gradient)
        error = group.get("error") or (lambda: loss)
        errors, stalled = [error()], False
        while errors[-1] > group["goal"] and self.evaluations < limit and not stalled:
            move, slope = self._next_move(gradient)
            start = position.copy()
            for _ in range(_MOST_BACKTRACKS):
                np.add(start, move, out=position)
                new_loss, new_gradient = self._evaluate(closure)
                if new_loss < loss + _ENOUGH_DECREASE * slope:
                    break
                move, slope = _BACKTRACK * move, _BACKTRACK * slope
            else:
                position[:], stalled = start, True
                break
            self._learn(move, new_gradient - gradient)
            loss, gradient = new_loss, new_gradient
            errors.append(error())
            if len(errors) > _STALL_STEPS:
                gain = abs(errors[-1 - _STALL_STEPS] - errors[-1])
                stalled = gain < self.stall_share * errors[-1]
        self.late_gain = 0.0 if stalled else late_gain(errors)
        return loss

    @abstractmethod
    def _first_guess(self, gradient: np.ndarray) -> None:
        """Start the inverse Hessian afresh."""

    @abstractmethod
    def _next_move(self, gradient: np.ndarray) -> tuple[np.ndarray, float]:
        """Return the next move, and the loss's slope along it."""

    @abstractmethod
    def _learn(self, move: np.ndarray, change: np.ndarray) -> None:
        """Learn that `move` changed the gradient by `change`."""


class Lbfgs(QuasiNewton):
    """Limited-memory BFGS. `torch.optim.LBFGS` takes longer for a step than a gradient takes.

    The optional setting `alike` names, for each entry, an earlier one whose effect is alike, and
    their correlation. The first guess then lengthens the moves that tell the two apart.
    """

    def _first_guess(self, gradient: np.ndarray) -> None:
        unlike = np.zeros(len(gradient), np.int64), np.zeros(len(gradient))
        self.alike = self.param_groups[0].get("alike") or unlike
        self.moves, self.changes = np.zeros((2, _MEMORY, len(gradient)))
        self.curvatures, self.stored = np.ones(_MEMORY), 0
        self.scale = _FIRST_STEP / (np.linalg.norm(gradient) + _TINY)

    def _next_move(self, gradient: np.ndarray) -> tuple[np.ndarray, float]:
        steps = self.moves, self.changes, self.curvatures, self.stored
        return _direction(gradient, *steps, self.scale, *self.alike)

    def _learn(self, move: np.ndarray, change: np.ndarray) -> None:
        if (curvature := move @ change) > _TINY:
            row = self.stored % _MEMORY
            self.moves[row], self.changes[row], self.curvatures[row] = move, change, curvature
            self.scale = curvature / (change @ _precondition(change, *self.alike))
            self.stored += 1
        else:
            self.scale *= 2


class Bfgs(QuasiNewton):
    """BFGS with the whole matrix, in memory and time that grow as the square of the angles.

    It goes on down the long, flat valleys in which `Lbfgs` stalls.

    The inverse Hessian is `matrix + outer(left, right) + outer(right, left)`. The last two terms
    join the matrix in the next product, so that a step takes one pass over it.
    """

    stall_share = 5e-5

    def _first_guess(self, gradient: np.ndarray) -> None:
        self.matrix = _LONE_TURN * np.eye(len(gradient))
        self.left = self.right = self.product = self.move = self.change = np.zeros(len(gradient))

    def _next_move(self, gradient: np.ndarray) -> tuple[np.ndarray, float]:
        product = _updated_product(self.matrix, self.left, self.right, gradient)
        if (curvature := _dot(self.move, self.change)) > _TINY:
            expected, self.left = product - self.product, self.move / curvature
            self.right = (curvature + _dot(expected, self.change)) / 2 * self.left - expected
            product += _dot(self.right, gradient) * self.left
            product += _dot(self.left, gradient) * self.right
        else:
            self.left = np.zeros(len(gradient))
        self.product = product
        move = -product / max(1.0, _dot(product, product) ** 0.5 / _LONGEST_STEP)
        return move, _dot(move, gradient)

    def _learn(self, move: np.ndarray, change: np.ndarray) -> None:
        self.move, self.change = move, change


def late_gain(errors: list[float]) -> float:
    """Return the share by which the second half of a descent changed its error."""
    low, high = sorted((errors[len(errors) // 2], errors[-1]))
    return 1 - max(low, 0.0) / high if high > 0 else 0.0


@compiled
def _direction(
    gradient: np.ndarray,
    moves: np.ndarray,
    changes: np.ndarray,
    curvatures: np.ndarray,
    stored: int,
    scale: float,
    earlier: np.ndarray,
    likeness: np.ndarray,
) -> tuple[np.ndarray, float]:
    """Return the quasi-Newton move, by the two-loop recursion, and the loss's slope along it."""
    memory = len(moves)
    move, shares = np.zeros(len(gradient)), np.empty(memory)
    _add(move, -1.0, gradient)
    for age in range(stored - 1, max(0, stored - memory) - 1, -1):
        row = age % memory
        shares[row] = _dot(moves[row], move) / curvatures[row]
        _add(move, -shares[row], changes[row])
    move = _precondition(move, earlier, likeness)
    for entry in range(len(move)):
        move[entry] *= scale
    for age in range(max(0, stored - memory), stored):
        row = age % memory
        _add(move, shares[row] - _dot(changes[row], move) / curvatures[row], moves[row])
    return move, _dot(move, gradient)


@compiled
def _updated_product(
    matrix: np.ndarray, left: np.ndarray, right: np.ndarray, vector: np.ndarray
) -> np.ndarray:
    """Add both outer products to the symmetric `matrix`, and return it times `vector`."""
    product = np.zeros(len(vector))
    for index in range(len(matrix)):
        row, a, b, weight = matrix[index], left[index], right[index], vector[index]
        for entry in range(len(row)):
            row[entry] += a * right[entry] + b * left[entry]
            product[entry] += weight * row[entry]
    return product


@compiled
def _precondition(vector: np.ndarray, earlier: np.ndarray, likeness: np.ndarray) -> np.ndarray:
    """Return `D^T D vector`, where D takes from each entry its `earlier` one, times `likeness`."""
    result = np.zeros(len(vector))
    for entry in range(len(vector)):
        new = vector[entry] - likeness[entry] * vector[earlier[entry]]
        result[entry] += new
        result[earlier[entry]] -= likeness[entry] * new
    return result


@compiled
def _dot(left: np.ndarray, right: np.ndarray) -> float:
    # Four sums in a fixed order: quick, and the same on every run.
    a = b = c = d = 0.0
    for quarter in range(len(left) // 4):
        a += left[4 * quarter] * right[4 * quarter]
        b += left[4 * quarter + 1] * right[4 * quarter + 1]
        c += left[4 * quarter + 2] * right[4 * quarter + 2]
        d += left[4 * quarter + 3] * right[4 * quarter + 3]
    for entry in range(len(left) // 4 * 4, len(left)):
        a += left[entry] * right[entry]
    return a + b + c + d


@compiled
def _add(vector: np.ndarray, factor: float, other: np.ndarray) -> None:
    for entry in range(len(vector)):
        vector[entry] += factor * other[entry]
