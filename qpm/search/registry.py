"""The search methods, and which of them a user's options ask for."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from qpm.common.errors import InputError
from qpm.common.validation import one_of
from qpm.search.best import Best
from qpm.search.exact_grover import ExactGrover
from qpm.search.method import SearchMethod
from qpm.search.steered import Steered

# In order of preference.
METHODS: dict[str, type[SearchMethod]] = {kind.name: kind for kind in (Best, Steered, ExactGrover)}


class Unstated(int):
    """A default that a caller hands on without having chosen it. It selects no method."""


def methods_for(options: Mapping[str, Any], **defaults: Any) -> list[SearchMethod]:
    """Return the methods that `options` leave open, in order of preference.

    An option selects the methods that have it. One that only repeats its default, as `form=12`
    does, gives way to any other. `defaults` go to the methods that have them, and select none.

    >>> [[method.name for method in methods_for(given)] for given in ({}, {"form": 12})]
    [['best', 'steered'], ['steered']]
    """
    given = {k: v for k, v in options.items() if v is not None and not isinstance(v, Unstated)}
    usual = {option.name: option.default for kind in METHODS.values() for option in fields(kind)}
    kinds, chooser = list(METHODS.values()), ""
    if "method" in given:
        kinds = [METHODS[one_of("method", given.pop("method"), METHODS)]]
        chooser = f"`method='{kinds[0].name}'`"
    if unknown := given.keys() - usual.keys():
        raise TypeError(f"a search got an unexpected keyword argument {min(unknown)!r}")
    repeated = {name for name, value in given.items() if value == usual[name]}
    for name in sorted(given, key=repeated.__contains__):
        able = [kind for kind in kinds if name in _options_of(kind)]
        if name in repeated:
            kinds = able if able and given[name] else kinds
        elif not able:
            owners = " or ".join(k.name for k in METHODS.values() if name in _options_of(k))
            raise InputError(
                f"`{name}` and {chooser} do not go together: the first belongs to the {owners} "
                "method. Drop one."
            )
        elif able != kinds:
            kinds, chooser = able, f"`{name}`"
    kinds = [kind for kind in kinds if kind.automatic] or kinds[:1]
    return [with_options(kind, defaults | given) for kind in kinds]


def with_options(kind: type[SearchMethod], options: Mapping[str, Any]) -> SearchMethod:
    """Return the method with those of the options that it has."""
    return kind(**{k: v for k, v in options.items() if k in _options_of(kind) and v is not None})


def _options_of(kind: type[SearchMethod]) -> set[str]:
    return {option.name for option in fields(kind)}
