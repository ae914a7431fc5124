"""All that release 0506aa1 offered is still there. Anything may be added, or move to a base."""

import ast
import json

import pytest

from tests.released import interface

RELEASED = json.loads(interface.SNAPSHOT.read_text())

# Defaults that were changed on purpose: (name, member, parameter) -> why old programs still work.
# A function or a constructor is the member "itself", as in interface.json.
CHANGED_DEFAULTS = {
    ("qpm.TrainingOptions", "itself", "rotate"): (
        "None trains with no basis, and a database still gets one where it could not otherwise "
        "reach its fidelity"
    ),
    ("qpm.QuantumPatternMatcher", "itself", "fidelity"): (
        "None is the default of Database.train: 0.99 as before, or higher where nothing limits it"
    ),
}


def parameters(signature):
    """Return the positional names, the keyword names, the defaults and the kinds of `*` taken."""
    found = ast.parse(f"def function{signature}: ...").body[0].args
    positional = [each.arg for each in found.posonlyargs + found.args]
    keywords = [each.arg for each in found.args + found.kwonlyargs]
    given = [None] * (len(positional) - len(found.defaults)) + found.defaults + found.kw_defaults
    names = positional + [each.arg for each in found.kwonlyargs]
    defaults = {name: node and ast.unparse(node) for name, node in zip(names, given, strict=True)}
    stars = {star for star, taken in (("*", found.vararg), ("**", found.kwarg)) if taken}
    return positional, keywords, defaults, stars


def broken_calls(old, new, changed=()):
    """Return why a call of the old signature may fail, or act otherwise, on the new one.

    A named parameter must stay named: nothing shows that a `**` would really take it.
    """
    if not (old.startswith("(") and new.startswith("(")):
        return [] if old == new else [f"was {old}, is {new}"]
    old_places, old_keywords, old_defaults, old_stars = parameters(old)
    places, keywords, defaults, stars = parameters(new)
    faults = [f"{name} is no keyword" for name in old_keywords if name not in keywords]
    faults += [f"takes no {star}" for star in old_stars - stars]
    if (places if "*" in old_stars else places[: len(old_places)]) != old_places:
        faults.append(f"the positions were {old_places}, and are {places}")
    for name, default in defaults.items():
        was = old_defaults.get(name, "absent")
        if was is not None and default is None:
            faults.append(f"{name} is now required")
        elif was not in (None, "absent", default) and name not in changed:
            faults.append(f"{name} defaulted to {was}, and now to {default}")
    return faults


@pytest.mark.parametrize("module", RELEASED["exports"])
def test_names_stay_exported(module):
    assert set(RELEASED["exports"][module]) <= set(interface.exported(module))


@pytest.mark.parametrize("name", RELEASED["python"])
def test_members_and_signatures_stay(name):
    members, faults = interface.describe(interface.python_subject(name)), {}
    for member, old in RELEASED["python"][name].items():
        changed = [key[2] for key in CHANGED_DEFAULTS if key[:2] == (name, member)]
        faults[member] = broken_calls(old, members.get(member, "missing"), changed)
    assert {member: found for member, found in faults.items() if found} == {}


@pytest.mark.parametrize("name", RELEASED["commands"])
def test_arguments_and_flags_stay(name):
    old, new = RELEASED["commands"][name], interface.usage(interface.commands()[name])
    assert set(old["accepts"]) <= set(new["accepts"])
    assert set(new["requires"]) <= set(old["requires"])


@pytest.mark.parametrize("line", RELEASED["json"])
def test_json_keys_stay(line):
    assert set(RELEASED["json"][line]) <= set(interface.json_keys(line))


@pytest.mark.parametrize(
    ("new", "works"),
    [
        ("(a, b=1, *, c=2, **rest)", True),
        ("(a=0, b=1, d=3, c=2, *more, e=4, **others)", True),
        ("(b, a=1, *, c=2, **rest)", False),
        ("(a, d=0, b=1, *, c=2, **rest)", False),
        ("(a, *, b=1, c=2, **rest)", False),
        ("(a, /, b=1, *, c=2, **rest)", False),
        ("(a, b, *, c=2, **rest)", False),
        ("(a, b=None, *, c=2, **rest)", False),
        ("(a, b=1, *, c=2, d, **rest)", False),
        ("(a, b=1, **rest)", False),
        ("(a, b=1, *, c=2)", False),
        ("value", False),
    ],
)
def test_which_signatures_take_the_old_calls(new, works):
    assert (broken_calls("(a, b=1, *, c=2, **rest)", new) == []) == works
