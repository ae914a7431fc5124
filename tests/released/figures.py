"""Compares JSON values with recorded ones. An object may gain keys."""

from math import isclose


def differences(old, new, path="result"):
    """Yield a line for each way in which `new` is not `old`.

    A recorded `{"about": x, "within": y}` stands for any number that is within y of x.
    """
    if isinstance(old, dict) and old.keys() == {"about", "within"}:
        if type(new) not in (int, float) or not abs(new - old["about"]) <= old["within"]:
            yield f"{path}: was {old['about']} within {old['within']}, is {new}"
    elif isinstance(old, dict) and isinstance(new, dict):
        for key in old:
            yield from differences(old[key], new.get(key, "<missing>"), f"{path}.{key}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for place, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, f"{path}[{place}]")
    elif isinstance(old, float) and type(new) in (int, float):
        if not isclose(old, new, rel_tol=0, abs_tol=1e-9):
            yield f"{path}: was {old}, is {new}"
    elif (type(old), old) != (type(new), new):
        yield f"{path}: was {old!r}, is {new!r}"
