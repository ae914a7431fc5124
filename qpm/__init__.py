"""Quantum image pattern matching on PennyLane.

Names load on first use, since torch and PennyLane take seconds to import.
"""

# ruff: noqa: F401 (the imports tell type checkers what `__getattr__` finds)
import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from qpm.common.errors import DeviceError, InputError
from qpm.common.moved import MOVED, MovedModules
from qpm.common.notebook import ShownInNotebooks as _Shown
from qpm.common.version import VERSION

if TYPE_CHECKING:
    from qpm import grover, methods
    from qpm.circuits.pattern_match import PatternMatch
    from qpm.encoders import Encoder, exact_encoder
    from qpm.encodings import FeatureMap
    from qpm.matching.compare import Comparison, compare
    from qpm.matching.database import Database
    from qpm.matching.decoding import decode_counts
    from qpm.matching.encode import CircuitSet, encode
    from qpm.matching.estimator import QuantumPatternMatcher
    from qpm.matching.exchange import export_items, export_qasm
    from qpm.matching.items import Item
    from qpm.matching.locate import LocatePlan, Location, locate, plan_locate
    from qpm.matching.options import SearchOptions
    from qpm.matching.prototype_module import PrototypeModule
    from qpm.matching.qnode import decode_outcomes, match_operation
    from qpm.report.amplification import AmplificationCurve
    from qpm.report.drawing import Drawing, draw_circuit
    from qpm.report.html import save_report
    from qpm.report.scene import draw_scene_loader
    from qpm.search.raw import RawJob
    from qpm.search.results import Match, SearchPlan, SearchResult
    from qpm.trainer import Template, TrainingOptions, train_encoder
    from qpm.trainer.module import EncoderModule

__version__ = VERSION
_MODULES = ("grover", "methods")
_HOMES = {
    "circuits.pattern_match": ("PatternMatch",),
    "common.errors": ("DeviceError", "InputError"),
    "encoders": ("Encoder", "exact_encoder"),
    "encodings": ("FeatureMap",),
    "matching.compare": ("Comparison", "compare"),
    "matching.database": ("Database",),
    "matching.decoding": ("decode_counts",),
    "matching.encode": ("CircuitSet", "encode"),
    "matching.estimator": ("QuantumPatternMatcher",),
    "matching.exchange": ("export_items", "export_qasm"),
    "matching.items": ("Item",),
    "matching.locate": ("LocatePlan", "Location", "locate", "plan_locate"),
    "matching.options": ("SearchOptions",),
    "matching.prototype_module": ("PrototypeModule",),
    "matching.qnode": ("decode_outcomes", "match_operation"),
    "report.amplification": ("AmplificationCurve",),
    "report.drawing": ("Drawing", "draw_circuit"),
    "report.html": ("save_report",),
    "report.scene": ("draw_scene_loader",),
    "search.raw": ("RawJob",),
    "search.results": ("Match", "SearchPlan", "SearchResult"),
    "trainer": ("Template", "TrainingOptions", "train_encoder"),
    "trainer.module": ("EncoderModule",),
}
__all__ = sorted([*_MODULES, *(name for names in _HOMES.values() for name in names)])
sys.meta_path.append(MovedModules())
_Shown._renderer = lambda value: import_module("qpm.report.notebook").notebook_html(value)


def __getattr__(name: str) -> Any:
    if name in _MODULES or f"qpm.{name}" in MOVED:
        return import_module(f"qpm.{name}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"qpm.{home}"), name)
    raise AttributeError(f"module 'qpm' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
