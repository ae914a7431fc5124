"""Lets a circuit's angles move as warm particles do, so that they leave shallow minima."""

from collections.abc import Callable
from typing import Any

import numpy as np

from qpm.trainer.optimiser import ClosureOptimiser

_PROBES, _PROBE_SIZE = 10, 1e-5
_STEP = 1.4  # over the highest frequency; leapfrog is stable up to 2
_RUNAWAY = 4  # times the energy that the motion began with


class Leapfrog(ClosureOptimiser):
    """Hamiltonian dynamics on the loss, for `evaluations` gradients.

    The velocities are drawn from `rng`, with kinetic energy `heat`: the loss to spend going uphill.
    """

    def step(self, closure: Callable[[], Any]) -> float:  # type: ignore[override]
        """Move until the evaluations run out, and return the loss there."""
        group: dict[str, Any] = self.param_groups[0]
        position, limit = self._position, self.evaluations + group["evaluations"]
        start, (first_loss, gradient) = position.copy(), self._evaluate(closure)
        probe, velocity = group["rng"].normal(size=(2, len(position)))
        # Power iteration finds the stiffest direction, which sets the time step.
        for _ in range(_PROBES):
            position[:] = start + _PROBE_SIZE * probe / (np.linalg.norm(probe) or 1)
            probe = (self._evaluate(closure)[1] - gradient) / _PROBE_SIZE
        position[:], loss = start, first_loss
        tick = _STEP / np.sqrt(max(float(np.linalg.norm(probe)), 1.0))
        move = tick * np.sqrt(2 * group["heat"] / len(position)) * velocity - tick**2 / 2 * gradient
        while self.evaluations < limit:
            position += move
            loss, gradient = self._evaluate(closure)
            if loss > _RUNAWAY * (first_loss + group["heat"]):
                position[:] = start
                return first_loss
            move -= tick**2 * gradient
        return loss
