"""Every public argument has a real type, and its docstring names it."""

import inspect
import re
from importlib import import_module
from types import SimpleNamespace, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import pytest

import qpm

MODULES = (
    "qpm",
    "qpm.circuits",
    "qpm.grover",
    "qpm.grover.schedules",
    "qpm.matching.locate",
    "qpm.methods",
)


def is_ours(value):
    return value.__module__.partition(".")[0] == "qpm"


def our_bases(cls):
    return [base for base in cls.__mro__ if is_ours(base)]


def class_members(cls):
    """Yield the constructor and the public methods that qpm gives a class, with their docs."""
    for name in sorted({name for base in our_bases(cls) for name in vars(base)}):
        member = inspect.getattr_static(cls, name)
        function = getattr(member, "__func__", member)
        if not inspect.isfunction(function) or not is_ours(function):
            continue
        if name == "__init__":
            docs = [function.__doc__, *(vars(base).get("__doc__") for base in our_bases(cls))]
            # A dataclass with no docstring is given its signature as one.
            written = [doc for doc in docs if doc and not re.match(r"\w+\(", doc)]
            yield function, "\n".join(written)
        elif name == "__call__" or not name.startswith("_"):
            yield function, inspect.getdoc(getattr(cls, name)) or ""


def public_functions():
    """Yield each public function, with its docs."""
    for module in map(import_module, MODULES):
        for value in (getattr(module, name) for name in module.__all__):
            if inspect.isclass(value):
                yield from class_members(value)
            elif inspect.isfunction(value):
                yield value, value.__doc__ or ""


def is_any(hint):
    if get_origin(hint) in (Union, UnionType):
        return any(map(is_any, get_args(hint)))
    return hint is Any


def names_in(docs):
    """Return the words in backticks, and those that head an entry of `Args` or `Attributes`."""
    prose = re.sub(r"^ *>>>.*?(\n\n|\Z)", "", docs, flags=re.MULTILINE | re.DOTALL)
    quoted = re.findall(r"`([^`]+)`", prose)
    entries = re.findall(r"^ *(\**\w+(?:,\s+\w+)*):", prose, flags=re.MULTILINE)
    return set(re.findall(r"\w+", " ".join(quoted + entries)))


def argument_types(function):
    """A module may name a public class that it imports only for type checkers."""
    written = {name: hint for name, hint in function.__annotations__.items() if name != "return"}
    public = {name: getattr(qpm, name) for name in qpm.__all__}
    names = public | inspect.unwrap(function).__globals__
    return get_type_hints(SimpleNamespace(__annotations__=written), names)


def faults(function, docs):
    try:
        hints = argument_types(function)
    except NameError as error:
        return [f"its types do not resolve: {error}"]
    found = []
    for name in inspect.signature(function).parameters:
        if name in ("self", "cls"):
            continue
        if name not in hints or is_any(hints[name]):
            found.append(f"{name} has no real type")
        if name not in names_in(docs):
            found.append(f"{name} is not documented")
    return found


# Each goes by the place where it is written, so an inherited method is there once.
FUNCTIONS = {
    f"{function.__module__}.{function.__qualname__}": (function, docs)
    for function, docs in public_functions()
}


@pytest.mark.parametrize("path", FUNCTIONS)
def test_every_argument_is_typed_and_documented(path):
    assert faults(*FUNCTIONS[path]) == []


def test_functions_constructors_and_every_kind_of_method_are_reached():
    assert {function.__qualname__ for function, _ in FUNCTIONS.values()} >= {
        "Best.__init__",
        "BitPhase.compute_decomposition",
        "Database.train",
        "GateList.__call__",
        "GateList.to_qasm",
        "Labels.__init__",
        "d2p_schedule",
        "standard",
    }


def test_each_kind_of_fault_is_found():
    def function(bare, vague: Any | None, wordy: int, good: int) -> None:
        """Take `bare` and `vague`. A wordy sentence does not name an argument, nor does a call.

        Args:
            good: This does.

        >>> function(0, 0, wordy=0, good=0)
        """

    def unresolved(value: "Missing") -> None: ...  # noqa: F821

    assert faults(function, function.__doc__) == [
        "bare has no real type",
        "vague has no real type",
        "wordy is not documented",
    ]
    assert "do not resolve" in faults(unresolved, "`value`")[0]
