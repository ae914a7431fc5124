"""One descent of a circuit's angles, by qpm's optimisers or by any of torch's."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from math import expm1, inf, log1p
from typing import Any, NamedTuple

import numpy as np
import torch

from qpm.common.errors import InputError
from qpm.encoders import GateList
from qpm.encoders.gates import ROTATIONS
from qpm.trainer.annealing import Leapfrog
from qpm.trainer.losses import Objective
from qpm.trainer.module import EncoderModule
from qpm.trainer.optimiser import ClosureOptimiser, Lbfgs, late_gain
from qpm.trainer.problem import DEFAULT_DESCENT, Descent, Loss, OptimiserFactory
from qpm.trainer.target import Target

# Lengths are set for `Lbfgs`. Other optimisers need more gradients to get as far.
_PATIENCE = 4
# torch's default rates suit networks, so a bare class gets the best of these in a short trial.
_RATES, _TRIAL = (1.0, 0.3, 0.1, 0.03, 0.01, 0.003, 0.001), 25
# Under this many amplitudes times CNOTs, the items' terms take a third of a gradient's time. They
# are then left out while they raise the error by no more than a slight factor.
_SMALL_WORK, _SLIGHT = 2**20, 1.002
_PASSING = 1.1  # an edit leaves this much, and it heals by itself
_ADAM_RATE, _ADAM_FADING = 0.03, 0.992


class Polished(NamedTuple):
    """The end of one descent.

    Attributes:
        infidelity: What the goal is held against: 1 - `fidelity`, or more if items are uneven.
        late_gain: The share of it that the second half of the descent took off.
        loss: What was minimised.
    """

    angles: np.ndarray
    infidelity: float
    evaluations: int
    late_gain: float
    fidelity: float
    loss: float


def polish(
    circuit: GateList,
    target: Target,
    *,
    evaluations: int,
    goal: float,
    alike: tuple | None = None,
    descent: Descent = DEFAULT_DESCENT,
) -> Polished:
    """Tune the circuit's rotations until its infidelity is `goal`, or the evaluations run out."""
    kind = optimiser_for(descent)
    settings = {"evaluations": evaluations, "goal": -log1p(-goal), "alike": alike}
    end = optimise(circuit, target, kind, descent.loss, **settings)
    stuck = end.infidelity > goal and end.evaluations < evaluations
    if stuck and descent.loss is not None and descent.optimiser is None:
        # A line search stops at the kinks of a loss such as L1. Adam steps over them.
        angles = circuit.angles.copy()
        angles[np.isin(circuit.gates[:, 0], ROTATIONS)] = end.angles
        circuit, kind = replace(circuit, angles=angles), partial(_Driver, factory=_fading_adam)
        last = optimise(circuit, target, kind, descent.loss, **settings)
        return last._replace(evaluations=end.evaluations + last.evaluations)
    return end


def optimiser_for(descent: Descent) -> Callable[..., ClosureOptimiser]:
    """Return what makes the optimiser: qpm's own, or one that drives the user's."""
    return Lbfgs if descent.optimiser is None else partial(_Driver, factory=descent.optimiser)


def optimise(
    circuit: Any, target: Target, kind: Any, loss: Loss | None = None, **settings: Any
) -> Polished:
    """Run one step of a `ClosureOptimiser` on a `GateList`, or on a module with `angles`."""
    # A caller's no_grad or inference_mode must not reach this training.
    with torch.inference_mode(False), torch.enable_grad():
        module = EncoderModule(circuit) if isinstance(circuit, GateList) else circuit
        objective, angles = Objective(module, target, loss), module.angles.detach().numpy()
        optimiser = kind(module.angles, error=lambda: objective.error, **settings)
        small = module.circuit.cnots << module.circuit.qubits < _SMALL_WORK
        quick = objective.even and small and kind in (Lbfgs, Leapfrog) and loss is None
        if not (quick and _descend_on_the_whole(optimiser, objective)):
            optimiser.step(objective)
            if not np.array_equal(angles, objective.angles):
                objective()
    infidelity, fidelity = -expm1(-objective.error), min(objective.fidelity, 1.0)
    spent, gain = optimiser.evaluations, optimiser.late_gain
    return Polished(angles, infidelity, spent, gain, fidelity, objective.loss)


def _descend_on_the_whole(optimiser: Any, objective: Objective) -> bool:
    """Leave single items out of the loss, if they are even. Return whether that was enough."""
    group = optimiser.param_groups[0]
    goal = group.get("goal", 0.0)
    objective()
    if objective.error <= goal or objective.excess > _PASSING:
        return False
    objective.even, group["goal"] = False, goal / _SLIGHT
    optimiser.step(objective)
    objective.even, group["goal"] = True, goal
    objective()
    return objective.error <= goal or objective.excess <= (_SLIGHT if goal else _PASSING)


def _fading_adam(parameters: list[torch.Tensor]) -> torch.optim.Optimizer:
    adam = torch.optim.Adam(parameters, lr=_ADAM_RATE)
    schedule = torch.optim.lr_scheduler.ExponentialLR(adam, _ADAM_FADING)
    adam.register_step_post_hook(lambda *_: schedule.step())
    return adam


class _Stop(Exception):
    """Ends a descent from inside its closure, which one step may call many times."""


class _Driver(ClosureOptimiser):
    """Steps the optimiser that `factory` makes. It ends at the goal, or else at the lowest loss."""

    def step(self, closure: Any) -> float:  # type: ignore[override]
        group = self.param_groups[0]
        factory, start = group["factory"], self._position.copy()
        if isinstance(factory, type) and "lr" in inspect.signature(factory).parameters:

            def trial(candidate: OptimiserFactory) -> float:
                loss = self._run(candidate, closure, _TRIAL)[0]
                self._position[:] = start
                return loss

            factory = min((partial(factory, lr=rate) for rate in _RATES), key=trial)
        loss, errors = self._run(factory, closure, _PATIENCE * group["evaluations"])
        self.evaluations, self.late_gain = -(-len(errors) // _PATIENCE), late_gain(errors)
        return loss

    def _run(self, factory: OptimiserFactory, closure: Any, most: int) -> tuple[float, list[float]]:
        """Return the lowest loss, and after each evaluation the error at the best point so far."""
        group, position = self.param_groups[0], self._position
        optimiser = factory(list(group["params"]))
        if not isinstance(optimiser, torch.optim.Optimizer):
            raise InputError(
                f"optimiser: expected it to return a torch optimiser, got "
                f"{type(optimiser).__name__}. Try lambda params: torch.optim.Adam(params, lr=0.03)."
            )
        lowest, best = inf, position.copy()
        errors: list[float] = []

        def watched() -> Any:
            nonlocal lowest
            if len(errors) >= most or not np.isfinite(position).all():
                raise _Stop
            with torch.enable_grad():
                loss = closure().detach()
            error = group["error"]()
            if better := loss.item() < lowest or error <= group["goal"]:
                lowest, best[:] = loss.item(), position
            errors.append(error if better else errors[-1])
            if error <= group["goal"]:
                raise _Stop
            return loss

        with suppress(_Stop):
            watched()
            while True:
                before = len(errors)
                optimiser.step(watched)
                if len(errors) == before:  # it ignores its closure
                    watched()
        position[:] = best
        return lowest, errors
