"""Grover-type searches as circuits, each with a predictor. The manual says which to use when.

Names load on first use, so that `qpm.grover.schedules` can be imported without PennyLane.
"""

# ruff: noqa: F401 (the imports tell type checkers what `__getattr__` finds)
from importlib import import_module
from pkgutil import iter_modules
from typing import TYPE_CHECKING, Any

from qpm.grover import variants

if TYPE_CHECKING:
    from qpm.grover.result import GroverResult
    from qpm.grover.states import ProductState
    from qpm.grover.targets import Labels, Oracle, Subspace
    from qpm.grover.variants.controlled import controlled
    from qpm.grover.variants.count import count
    from qpm.grover.variants.d2p import d2p
    from qpm.grover.variants.eigenstate import eigenstate
    from qpm.grover.variants.fixed_point import fixed_point
    from qpm.grover.variants.general import general
    from qpm.grover.variants.hypercube import hypercube
    from qpm.grover.variants.kato import kato
    from qpm.grover.variants.lattice import lattice
    from qpm.grover.variants.long import long
    from qpm.grover.variants.multi_source import multi_source
    from qpm.grover.variants.phase_estimation import phase_estimation
    from qpm.grover.variants.phase_matching import phase_matching
    from qpm.grover.variants.standard import standard
    from qpm.grover.variants.steered import steered
    from qpm.grover.variants.time_reversed import time_reversed
    from qpm.grover.variants.unknown import unknown

_HOMES = {
    "GroverResult": "result",
    "Labels": "targets",
    "Oracle": "targets",
    "ProductState": "states",
    "Subspace": "targets",
    **{each.name: f"variants.{each.name}" for each in iter_modules(variants.__path__)},
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
