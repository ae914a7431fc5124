"""Checks of the options that users give. Each returns the value in its plain type."""

import sys
import warnings
from collections.abc import Collection
from math import isfinite
from numbers import Integral, Number, Real
from typing import Any

from qpm.common.errors import InputError


def whole(name: str, value: Any, least: int = 0, most: int | None = None) -> int:
    """Return `value` as an int from `least` to `most`."""
    if isinstance(value, Integral) and not isinstance(value, bool):
        number = int(value)
        if number >= least and (most is None or number <= most):
            return number
    span = f"of at least {least}"
    if most is not None and (most < 10**9 or (isinstance(value, Integral) and int(value) > most)):
        span = f"from {least} to {most:,}" if most < 10**9 else f"from {least} to {most:.3g}"
    raise InputError(f"{name}: expected a whole number {span}, got {value!r}.")


def finite(name: str, value: Any) -> float:
    """Return `value` as a finite float."""
    if isinstance(value, Real) and not isinstance(value, bool) and isfinite(value):
        return float(value)
    raise InputError(f"{name}: expected a finite number, got {value!r}.")


def fraction(name: str, value: Any, *, zero: bool = False, one: bool = True) -> float:
    """Return `value` as a float between 0 and 1; `zero` and `one` say which ends are allowed."""
    number = finite(name, value)
    # A share summed from amplitudes can land a rounding error above 1.
    if one and 1 < number < 1 + 1e-12:
        return 1.0
    if 0 < number < 1 or (zero and number == 0) or (one and number == 1):
        return number
    span = f"{'at least' if zero else 'above'} 0 and {'at most' if one else 'below'} 1"
    raise InputError(f"{name}: expected a number {span}, got {value!r}.")


def positive(name: str, value: Any, most: float) -> float:
    """Return `value` as a float above 0 and up to `most`."""
    if 0 < finite(name, value) <= most:
        return float(value)
    raise InputError(f"{name}: expected a positive number up to {most:,}, got {value!r}.")


def unmasked(name: str, value: Any) -> Any:
    """Return `value`, which must hide nothing under a mask: NumPy would use what lies there."""
    masked = sys.modules.get("numpy.ma")
    if masked and isinstance(value, masked.MaskedArray) and masked.is_masked(value):
        raise InputError(f"{name}: it has masked values. Give them a value with .filled(0).")
    if isinstance(value, list | tuple) and value and not isinstance(value[0], Number):
        for part in value:
            unmasked(name, part)
    return value


def in_a_circuit() -> bool:
    """Whether PennyLane is recording a circuit, as it does inside a QNode."""
    qml = sys.modules.get("pennylane")
    return qml is not None and qml.QueuingManager.recording()


def untraced(name: str, value: Any) -> Any:
    """Refuse a `value` whose gradient would be lost. Outside a QNode, only warn of a tensor."""
    torch, boxes, jax = map(sys.modules.get, ("torch", "autograd.tracer", "jax.core"))
    tensor = torch and torch.is_tensor(value) and value.requires_grad and torch.is_grad_enabled()
    if tensor or (boxes and boxes.isbox(value)) or (jax and isinstance(value, jax.Tracer)):
        message = (
            f"{name}: it carries a gradient, and none flows through the making of a circuit. "
            "Detach it, or load it with `qml.AmplitudeEmbedding`, which differentiates."
        )
        if in_a_circuit() or not tensor:
            raise InputError(message)
        warnings.warn(message, stacklevel=2)
    if isinstance(value, list | tuple) or getattr(value, "dtype", None) == "O":
        for part in getattr(value, "flat", value):
            if not isinstance(part, Number):
                untraced(name, part)
    return value


def one_of(name: str, value: Any, choices: Collection[Any]) -> Any:
    """Return `value`, which must be among `choices`."""
    if value in tuple(choices):
        return value
    raise InputError(f"{name}: expected one of {', '.join(map(str, choices))}, got {value!r}.")
