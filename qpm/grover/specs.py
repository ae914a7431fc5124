"""A variant's search as a value, for callers that run or cost its circuit themselves."""

import inspect
from collections.abc import Callable
from typing import Any

from qpm.grover.result import GroverResult
from qpm.grover.running import Runner, VariantSpec


def spec_of(variant: Callable[..., Any], *arguments: Any, **options: Any) -> VariantSpec:
    """Return what `variant(*arguments, **options)` would run, if that is one circuit."""
    specs = []

    class Recorder(Runner):
        def run(self, spec: VariantSpec) -> GroverResult:
            specs.append(spec)
            return self.prediction(spec)

    inspect.unwrap(variant)(Recorder(variant.__name__, predict=True), *arguments, **options)
    (spec,) = specs
    return spec
