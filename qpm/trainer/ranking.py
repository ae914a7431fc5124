"""Which of several finished loaders is the best for a problem."""

from dataclasses import dataclass
from math import inf, isnan

import numpy as np

from qpm.encoders import Loader
from qpm.trainer.problem import FINEST_GOAL, Loss, Problem
from qpm.trainer.target import ITEM_SLACK, LEAST_WEIGHT, Target

_EMPTY = 1e-24  # the weight of a slot that holds nothing but rounding errors


@dataclass(frozen=True)
class Ranking:
    """A sort key: within budget, then the fidelity, then even items, then the fewest CNOTs.

    Among loaders that miss the fidelity, the user's own `loss` decides, if there is one.
    """

    problem: Problem
    loss: Loss | None

    def __call__(self, loader: Loader) -> tuple[bool, float, float, int]:
        cnots = loader.encoder.cnots
        if cnots > self.problem.budget:
            return True, 0.0, 0.0, cnots
        if self.reaches(loader):
            return False, -inf, self.unevenness(loader), cnots
        return False, self._loss(loader), 0.0, cnots

    def reaches(self, loader: Loader) -> bool:
        """Return whether the whole state has the asked fidelity."""
        return loader.encoder.fidelity >= 1 - self.problem.goal

    def unevenness(self, loader: Loader) -> float:
        """Return how far the worst slot is past its limits; 0 if all keep to them."""
        if not self.problem.even or not loader.encoder.curve:
            return 0.0
        from qpm.simulator import run

        rows = loader.to_circuit_basis(self.problem.vectors)[loader.order]
        slots = run(loader.encoder).reshape(-1, rows.shape[1])[: len(rows)]
        weights = np.maximum(np.square(np.abs(slots)).sum(axis=1), _EMPTY)
        fidelities = np.abs((rows.conj() * slots).sum(axis=1)) ** 2 / weights
        limit = ITEM_SLACK * max(self.problem.goal, FINEST_GOAL)
        lightest = weights.min() * len(rows)  # over an equal share
        return max((1 - fidelities.min()) / limit, LEAST_WEIGHT / lightest, 1.0) - 1

    def admitted(self, rivals: list[Loader], trained: Loader) -> list[Loader]:
        """Return the rivals, less those that would overrule a loss that leads elsewhere."""
        if self.loss is None or self.reaches(trained):
            return rivals
        return [rival for rival in rivals if self._loss(rival) <= self._loss(trained)]

    def _loss(self, loader: Loader) -> float:
        if self.loss is None:
            return -loader.encoder.fidelity
        import torch

        from qpm.simulator import run
        from qpm.trainer.losses import own_loss

        state, rows = run(loader.encoder), loader.to_circuit_basis(self.problem.vectors)
        target = Target(rows[loader.order], loader.order)
        target = target.with_signs_of(state) if len(rows) > 1 else target
        value = own_loss(self.loss, torch.from_numpy(state), target).item()
        # Such as arccos of an overlap that rounds past 1. Training has refused any other NaN.
        return -inf if isnan(value) else value
