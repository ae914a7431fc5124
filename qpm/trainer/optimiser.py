"""L-BFGS for the torch module, with its vector arithmetic compiled."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from qpm.simulator.compiler import compiled

_MEMORY = 12
_FIRST_STEP = 0.1  # radians, over all angles together
_ENOUGH_DECREASE = 1e-4
_BACKTRACK, _MOST_BACKTRACKS = 0.4, 12
# Descent has stalled once this many steps take less than this share off the loss.
_STALL_STEPS, _STALL_SHARE = 30, 1e-3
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


class Lbfgs(ClosureOptimiser):
    """Limited-memory BFGS with a backtracking line search.

    `torch.optim.LBFGS` spends longer on a step than the kernels spend on a gradient.

    Its settings are `evaluations`, the `goal` for the loss, and optionally `alike`. That names, for
    each entry, an earlier one whose effect is alike, and their correlation. The first guess of the
    inverse Hessian then lengthens the moves that tell the two apart. With `error`, a function that
    returns another figure of the last evaluation, the goal and the stall are judged by that one.
    """

    def step(self, closure: Callable[[], Any]) -> float:  # type: ignore[override]
        """Descend until the loss meets the goal, stalls, or the evaluations run out."""
        group, position = self.param_groups[0], self._position
        alike = group.get("alike") or (np.zeros(len(position), np.int64), np.zeros(len(position)))
        limit = self.evaluations + group["evaluations"]
        loss, gradient = self._evaluate(closure)
        moves, changes = np.zeros((2, _MEMORY, len(position)))
        curvatures = np.ones(_MEMORY)
        scale = _FIRST_STEP / (np.linalg.norm(gradient) + _TINY)
        error = group.get("error") or (lambda: loss)
        errors, stored, stalled = [error()], 0, False
        while errors[-1] > group["goal"] and self.evaluations < limit and not stalled:
            move, slope = _direction(gradient, moves, changes, curvatures, stored, scale, *alike)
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
            change = new_gradient - gradient
            if (curvature := move @ change) > _TINY:
                row = stored % _MEMORY
                moves[row], changes[row], curvatures[row] = move, change, curvature
                scale = curvature / (change @ _precondition(change, *alike))
                stored += 1
            else:
                scale *= 2
            loss, gradient = new_loss, new_gradient
            errors.append(error())
            if len(errors) > _STALL_STEPS:
                stalled = abs(errors[-1 - _STALL_STEPS] - errors[-1]) < _STALL_SHARE * errors[-1]
        self.late_gain = 0.0 if stalled else late_gain(errors)
        return loss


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
