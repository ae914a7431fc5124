"""Which of several finished loaders is the best for a problem."""

from dataclasses import dataclass
from math import inf, isnan

from qpm.encoders import Loader
from qpm.trainer.problem import FINEST_GOAL, Loss, Problem, slot_quality
from qpm.trainer.target import ITEM_SLACK, LEAST_WEIGHT, Target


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
        fidelities, weights = slot_quality(loader, self.problem.vectors)
        limit = ITEM_SLACK * max(self.problem.goal, FINEST_GOAL)
        return max((1 - fidelities.min()) / limit, LEAST_WEIGHT / weights.min(), 1.0) - 1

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
