"""Keeps the import paths of earlier releases, such as `qpm.errors`, for modules that have moved."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_ONCE_LOOSE = "aliases defaults errors files graphs notebook pace progress text validation version"
MOVED = {
    **{f"qpm.{name}": f"qpm.common.{name}" for name in (*_ONCE_LOOSE.split(), "workers")},
    "qpm.circuits.fakes": "qpm.devices.fakes",
    "qpm.search.best.policy": "qpm.search.policy",
    "qpm.search.best.schedule": "qpm.search.schedule",
    "qpm.matching.plan": "qpm.search.results",
    "qpm.matching.results": "qpm.search.results",
    "qpm.matching.shards": "qpm.index.shards",
}


class MovedModules(MetaPathFinder, Loader):
    """Answers an import of a path in `MOVED` with the module in its present place."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])
