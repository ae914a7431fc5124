"""Quantum image pattern matching on PennyLane.

Names load on first use, since torch and PennyLane take seconds to import.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from qpm.errors import DeviceError, InputError
from qpm.version import VERSION

if TYPE_CHECKING:
    from qpm import grover
    from qpm.encoders import Encoder, exact_encoder
    from qpm.matching.compare import Comparison, compare
    from qpm.matching.database import Database
    from qpm.matching.estimator import QuantumPatternMatcher
    from qpm.matching.locate import locate
    from qpm.matching.options import SearchOptions
    from qpm.matching.results import Match, SearchResult
    from qpm.report.html import save_report
    from qpm.trainer import TrainingOptions, train_encoder
    from qpm.trainer.module import EncoderModule

__version__ = VERSION
__all__ = [
    "Comparison",
    "Database",
    "DeviceError",
    "Encoder",
    "EncoderModule",
    "InputError",
    "Match",
    "QuantumPatternMatcher",
    "SearchOptions",
    "SearchResult",
    "TrainingOptions",
    "compare",
    "exact_encoder",
    "grover",
    "locate",
    "save_report",
    "train_encoder",
]

_HOMES = {
    "Comparison": "matching.compare",
    "Database": "matching.database",
    "Encoder": "encoders",
    "EncoderModule": "trainer.module",
    "Match": "matching.results",
    "QuantumPatternMatcher": "matching.estimator",
    "SearchOptions": "matching.options",
    "SearchResult": "matching.results",
    "TrainingOptions": "trainer",
    "compare": "matching.compare",
    "exact_encoder": "encoders",
    "locate": "matching.locate",
    "save_report": "report.html",
    "train_encoder": "trainer",
}


def __getattr__(name: str) -> Any:
    if name == "grover":
        return import_module("qpm.grover")
    if name not in _HOMES:
        raise AttributeError(f"module 'qpm' has no attribute {name!r}")
    return getattr(import_module(f"qpm.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
