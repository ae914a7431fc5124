"""The one place that reads a method's name, and the keywords that select a method."""

from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from typing import Any

from qpm.common.errors import InputError
from qpm.common.validation import one_of
from qpm.search.best import Best
from qpm.search.exact_grover import ExactGrover
from qpm.search.method import SearchMethod
from qpm.search.pairwise import Pairwise
from qpm.search.steered import Steered

# In order of preference.
METHODS: dict[str, type[SearchMethod]] = {
    kind.name: kind for kind in (Best, Steered, Pairwise, ExactGrover)
}


class Unstated(int):
    """A default that a caller hands on without having chosen it. It selects no method."""


def methods_for(
    options: Mapping[str, Any],
    *,
    lone_items: bool = False,
    learnt: bool = False,
    fitted: bool = False,
    **defaults: Any,
) -> list[SearchMethod]:
    """Return the methods that `options` leave open, in order of preference.

    An option selects the methods that have it. One that only repeats its default, as `form=12`
    does, gives way to any other. `defaults` go to the methods that have them, and select none.
    `pairwise` is the default for a database of `lone_items`, where no option selects another.
    `steered` is that for `learnt` prototypes, which were trained for its histogram.
    Where they were `fitted` to a chip, or `shots` comes with `max_checks`, it takes any of its own.

    >>> [[method.name for method in methods_for(given)] for given in ({}, {"form": 12})]
    [['best', 'steered'], ['steered']]
    """
    given = {k: v for k, v in options.items() if v is not None and not isinstance(v, Unstated)}
    asked = given.pop("method", None)
    if asked is None and lone_items and _meant_for_pairwise(given, fitted=fitted):
        asked = Pairwise
    # `pairwise` has options of both the released methods, and none of them selects it.
    unnamed = [kind for kind in METHODS.values() if kind is not Pairwise]
    kinds = unnamed if asked is None else [_kind_of(asked)]
    chosen, repeated = _apart_from_defaults(given, [*METHODS.values(), *kinds])
    kinds = _with_all(chosen, kinds, f"`method='{kinds[0].name}'`")
    if isinstance(asked, SearchMethod):
        return [replace(asked, **chosen)]
    for name in filter(repeated.get, repeated):
        kinds = [kind for kind in kinds if name in _options_of(kind)] or kinds
    if (lone_items or learnt) and {Best, Steered} <= set(kinds):
        kinds = [Steered if learnt else Pairwise]
    kinds = [kind for kind in kinds if kind.automatic] or kinds[:1]
    return [with_options(kind, defaults | given) for kind in kinds]


def _meant_for_pairwise(given: Mapping[str, Any], *, fitted: bool) -> bool:
    """Whether options for lone items go to `pairwise`, though another method has them too."""
    if not (fitted or {"shots", "max_checks"} <= given.keys()) or given.get("shots") == 0:
        return False
    chosen, _ = _apart_from_defaults(given, METHODS.values())
    return chosen.keys() <= _options_of(Pairwise)


def _apart_from_defaults(
    given: Mapping[str, Any], kinds: Iterable[type[SearchMethod]]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the options that differ from their defaults, and those that only repeat them."""
    usual = {each.name: each.default for kind in kinds for each in fields(kind)}
    if unknown := given.keys() - usual.keys():
        raise TypeError(f"a search got an unexpected keyword argument {min(unknown)!r}")
    repeated = {name: given[name] for name in given if given[name] == usual[name]}
    return {name: given[name] for name in given if name not in repeated}, repeated


def _kind_of(method: object) -> type[SearchMethod]:
    kind = method if isinstance(method, type) else type(method)
    if not issubclass(kind, SearchMethod):
        return METHODS[one_of("method", method, METHODS)]
    return kind


def _with_all(
    options: Iterable[str], kinds: list[type[SearchMethod]], chooser: str
) -> list[type[SearchMethod]]:
    """Return those of the kinds that have all the options. `chooser` names what chose the kinds."""
    for name in options:
        if not (able := [kind for kind in kinds if name in _options_of(kind)]):
            owners = " or ".join(k.name for k in METHODS.values() if name in _options_of(k))
            raise InputError(
                f"`{name}` and {chooser} do not go together: the first belongs to the {owners} "
                "method. Drop one."
            )
        if able != kinds:
            kinds, chooser = able, f"`{name}`"
    return kinds


def with_options(kind: type[SearchMethod], options: Mapping[str, Any]) -> SearchMethod:
    """Return the method with those of the options that it has."""
    return kind(**{k: v for k, v in options.items() if k in _options_of(kind) and v is not None})


def _options_of(kind: type[SearchMethod]) -> set[str]:
    return {option.name for option in fields(kind)}
