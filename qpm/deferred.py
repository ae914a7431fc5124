"""Imports a library without those that it loads and a search never calls."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

# What PennyLane and nlft-qsp import, and the names that they take from each: half of their time.
_DEFERRED = {
    "matplotlib": (),
    "matplotlib.colors": ("to_rgb",),
    "matplotlib.font_manager": (),
    "matplotlib.patches": (),
    "matplotlib.patheffects": (),
    "matplotlib.pyplot": (),
    "requests": ("get", "head", "post"),
    "scipy.stats": ("multinomial",),
}


class _StandIn(ModuleType):
    """Stands for a module, and imports it when anything in it is first used."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        if isinstance(part := sys.modules.get(f"{self.__name__}.{name}"), _StandIn):
            return part
        if name in _DEFERRED[self.__name__]:
            return _Callable(self, name)
        return getattr(self._real(), name)

    def _real(self) -> ModuleType:
        _withdraw()
        return import_module(self.__name__)


class _Callable:
    def __init__(self, module: _StandIn, name: str) -> None:
        self._find = lambda: getattr(module._real(), name)

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return self._find()(*arguments, **options)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._find(), name)


def import_lightly(library: str) -> ModuleType:
    """Import `library`. Only it sees the stand-ins: any later import finds the real library."""
    if library in sys.modules:
        return import_module(library)
    loaded = tuple(name for name in _DEFERRED if name in sys.modules)
    sys.modules.update({name: _StandIn(name) for name in _DEFERRED if not name.startswith(loaded)})
    try:
        return import_module(library)
    finally:
        _withdraw()


def _withdraw() -> None:
    for name in _DEFERRED:
        if isinstance(sys.modules.get(name), _StandIn):
            del sys.modules[name]
