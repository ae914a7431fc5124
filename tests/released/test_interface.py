"""All that a release offered is still there. Anything may be added, or move to a base."""

import ast
import json

import pytest

from tests.released import interface

SNAPSHOTS = {
    path.stem.removeprefix("interface-"): json.loads(path.read_text())
    for path in sorted(interface.HERE.glob("interface-*.json"))
}

# Defaults that were changed on purpose: (release, name, member, parameter) -> why its programs
# still work. A function or a constructor is the member "itself", as in the snapshots.
CHANGED_DEFAULTS = {
    ("0506aa1", "qpm.TrainingOptions", "itself", "rotate"): (
        "None trains with no basis, and a database still gets one where it could not otherwise "
        "reach its fidelity"
    ),
    ("0506aa1", "qpm.QuantumPatternMatcher", "itself", "fidelity"): (
        "None is the default of Database.train: 0.99 as before, or higher where nothing limits it"
    ),
}


def released(part):
    """Return {name: {release: entry}}, so that one test of a name serves every release."""
    entries = {}
    for release, snapshot in SNAPSHOTS.items():
        for name, entry in snapshot[part].items():
            entries.setdefault(name, {})[release] = entry
    return entries


EXPORTS, PYTHON, COMMANDS, JSON = map(released, ("exports", "python", "commands", "json"))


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


@pytest.mark.parametrize("module", EXPORTS)
def test_names_stay_exported(module):
    assert set().union(*EXPORTS[module].values()) <= set(interface.exported(module))


@pytest.mark.parametrize("name", PYTHON)
def test_members_and_signatures_stay(name):
    members, faults = interface.describe(interface.python_subject(name)), {}
    for release, entry in PYTHON[name].items():
        for member, old in entry.items():
            if (new := members.get(member, "missing")) != old:
                changed = [key[3] for key in CHANGED_DEFAULTS if key[:3] == (release, name, member)]
                faults[release, member] = broken_calls(old, new, changed)
    assert {member: found for member, found in faults.items() if found} == {}


@pytest.mark.parametrize("name", COMMANDS)
def test_arguments_and_flags_stay(name):
    new, olds = interface.usage(interface.commands()[name]), COMMANDS[name].values()
    assert {form for old in olds for form in old["accepts"]} <= set(new["accepts"])
    assert all(set(new["requires"]) <= set(old["requires"]) for old in olds)


@pytest.mark.parametrize("line", JSON)
def test_json_keys_stay(line):
    assert set().union(*JSON[line].values()) <= set(interface.json_keys(line))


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
