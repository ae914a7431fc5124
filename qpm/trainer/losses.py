"""What a descent minimises, as torch scalars: the default loss, or the user's own."""

from math import log
from typing import Any

import numpy as np
import torch

from qpm.common.errors import InputError
from qpm.trainer.evenness import loading_error
from qpm.trainer.module import EncoderModule, KnownGradient
from qpm.trainer.problem import Loss
from qpm.trainer.target import Target

_TINY = 1e-150


class Objective:
    """The closure of a torch optimiser. Each call also measures how well the target is loaded.

    Attributes:
        loss: The last value of the loss.
        error: The last `loading_error`, whatever the loss. It decides when to stop.
        fidelity: The last fidelity.
        angles: Where those were found.
        even: Whether the default loss heeds single items. Without them it is quicker.
    """

    loss = error = fidelity = 0.0

    def __init__(self, module: EncoderModule, target: Target, own: Loss | None = None) -> None:
        self._module, self._target, self._own = module, target, own
        self._aim = None if target.rotates else target.aim()
        self.even = bool(target.even)
        self._position = module.angles.detach().numpy()
        self.angles = self._position.copy()

    def __call__(self) -> torch.Tensor:
        """Return the loss, with its gradient left in the module's angles."""
        angles = self._module.angles
        angles.grad, self.angles[:] = None, self._position
        if self._own is None:
            # One node: a graph of several takes longer than a small circuit.
            loss = KnownGradient.apply(angles, self._default())
            loss.backward()
            return loss
        state = self._module()
        self.error, self.fidelity, _ = loading_error(self._target, state.detach().numpy())
        loss = own_loss(self._own, state, self._target)
        if loss.requires_grad:
            loss.backward(inputs=[angles])
        if angles.grad is None:
            raise InputError(
                "loss: its value has no gradient by the state. Compute it from `state` with torch "
                "operations, and without detach(), item() or NumPy."
            )
        self.loss = loss.item()
        if not (np.isfinite(self.loss) and angles.grad.isfinite().all()):
            fault = "its gradient is not finite" if np.isfinite(self.loss) else f"it is {self.loss}"
            raise InputError(
                f"loss: {fault}. Amplitudes can be zero or negative, so guard each logarithm, "
                "root and division."
            )
        return loss

    @property
    def excess(self) -> float:
        """The factor by which uneven items raised the last error."""
        return self.error / max(-log(max(self.fidelity, _TINY)), _TINY)

    def _default(self) -> tuple[float, np.ndarray]:
        """Return `loading_error`, and its gradient by the angles."""
        program = self._module.program
        if self.even:
            state, pull_back = program.trace(self._position)
            self.error, self.fidelity, cotangent = loading_error(self._target, state)
            self.loss = self.error
            return self.loss, pull_back(cotangent())
        if self._aim is not None:
            overlap, slope = program.overlap_gradient(self._position, self._aim)
        else:
            state, pull_back = program.trace(self._position)
            # The aim is the best one for this state, so its own change adds nothing to the slope.
            aim = self._target.aim(state)
            overlap, slope = np.vdot(aim, state).real.item(), pull_back(aim)
        overlap = max(overlap, _TINY)
        # The logarithm keeps the gradient large while the overlap is still small.
        self.loss = self.error = -2 * log(overlap)
        self.fidelity = overlap**2
        return self.loss, slope * (-2 / overlap)


def own_loss(loss: Loss, state: torch.Tensor, target: Target) -> torch.Tensor:
    """Return a user's loss of the flat state as the finished circuit will hold it."""
    wanted = np.zeros(target.shape, target.rows.dtype)
    wanted[: len(target.rows)] = target.rows / len(target.rows) ** 0.5
    value = loss(_Turned.apply(state, target), torch.from_numpy(wanted.ravel()))
    if not isinstance(value, torch.Tensor):
        raise InputError(
            f"loss: expected it to return a torch scalar, got {type(value).__name__}. Compute it "
            "with torch operations, and leave out item()."
        )
    if value.numel() != 1 or not value.is_floating_point():
        raise InputError(
            f"loss: expected it to return a real scalar, got {value.dtype} of shape "
            f"{tuple(value.shape)}. End it with sum() or mean(), after abs() if it is complex."
        )
    return value.reshape(())


class _Turned(torch.autograd.Function):
    """`Target.turned`, with the padding emptied where the true index register leaves it so."""

    @staticmethod
    def forward(ctx: Any, state: torch.Tensor, target: Target) -> torch.Tensor:
        slots, ctx.pull_back = target.turned(state.detach().numpy())
        count, filled = len(target.rows), np.arange(len(slots))[:, None] < len(target.rows)
        ctx.scale = filled * (len(slots) / count) ** 0.5 if target.spread else 1.0
        ctx.shape, ctx.is_complex = slots.shape, state.is_complex()
        return torch.from_numpy((slots * ctx.scale).ravel())

    @staticmethod
    def backward(ctx: Any, cotangent: torch.Tensor) -> tuple[torch.Tensor, None]:
        pulled = ctx.pull_back(cotangent.numpy(force=True).reshape(ctx.shape) * ctx.scale)
        return torch.from_numpy(pulled if ctx.is_complex else pulled.real), None
