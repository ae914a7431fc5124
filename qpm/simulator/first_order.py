"""Refuses a second derivative of a result whose gradient the kernels gave.

PennyLane hands such a gradient back as a constant, so torch and autograd would take its own
derivative to be zero.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NoReturn

import pennylane as qml
from autograd.extend import defvjp_argnum, primitive, vspace
from autograd.tracer import getval, isbox


def first_order_only(result: Any, inputs: Sequence[Any]) -> Any:
    """Return `result`, guarded against a second derivative by any of the `inputs`."""
    if isinstance(getval(result), tuple | list):
        return tuple(first_order_only(part, inputs) for part in result)
    trained = [value for value in inputs if qml.math.requires_grad(value)]
    if not trained or not qml.math.requires_grad(result):
        return result
    guard = _torch_guard() if qml.math.get_interface(result) == "torch" else _autograd_guard
    return guard(result, *trained)


def _refuse() -> NoReturn:
    raise RuntimeError(
        "qpm.qubit gives a second derivative only if the QNode asks for it. Add `max_diff=2`."
    )


@primitive
def _autograd_guard(result: Any, *inputs: Any) -> Any:
    return result


def _autograd_backward(place: int, _: Any, given: Any, __: Any) -> Callable[[Any], Any]:
    def backward(slope: Any) -> Any:
        if any(map(isbox, (slope, *given))):  # only an outer derivative still traces these
            _refuse()
        return vspace(given[place]).zeros() if place else slope

    return backward


defvjp_argnum(_autograd_guard, _autograd_backward)


@cache
def _torch_guard() -> Callable[..., Any]:
    import torch

    class Zero(torch.autograd.Function):
        """Added to a gradient, it fails only if that gradient is differentiated in its turn."""

        @staticmethod
        def forward(ctx: Any, value: torch.Tensor, *others: torch.Tensor) -> torch.Tensor:
            return torch.zeros_like(value)

        @staticmethod
        def backward(ctx: Any, slope: torch.Tensor) -> NoReturn:
            _refuse()

    class Guard(torch.autograd.Function):
        @staticmethod
        def forward(ctx: Any, result: torch.Tensor, *inputs: torch.Tensor) -> torch.Tensor:
            ctx.inputs = inputs
            return result.clone()

        @staticmethod
        def backward(ctx: Any, slope: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
            if not torch.is_grad_enabled():
                return slope, *[None] * len(ctx.inputs)
            return slope, *(Zero.apply(value, slope, *ctx.inputs) for value in ctx.inputs)

    return Guard.apply
