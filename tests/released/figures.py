"""Records what several seeds have in common, and compares a result with that record."""

from dataclasses import dataclass
from math import isclose
from statistics import fmean, stdev

DEVIATIONS = 5


@dataclass(frozen=True)
class Varies:
    """A figure that hangs on random draws or on rounding.

    `slack` is its least tolerance, for outcomes too rare to show among the recorded seeds.
    """

    value: float
    slack: float


def common(results, path="result"):
    """Return the record of results of several seeds. Only a `Varies` may differ between them."""
    first = results[0]
    if all(isinstance(each, Varies) for each in results):
        values = [float(each.value) for each in results]
        within = max(DEVIATIONS * stdev(values), fmean(each.slack for each in results))
        return {"about": float(f"{fmean(values):.6g}"), "within": float(f"{within:.2g}")}
    if all(isinstance(each, dict) and each.keys() == first.keys() for each in results):
        return {key: common([each[key] for each in results], f"{path}.{key}") for key in first}
    if all(isinstance(each, list) and len(each) == len(first) for each in results):
        places = enumerate(zip(*results, strict=True))
        return [common(parts, f"{path}[{place}]") for place, parts in places]
    for line in (line for each in results for line in differences(first, each, path)):
        raise ValueError(f"the seed changes {line}")
    return first


def differences(old, new, path="result"):
    """Yield a line for each way in which `new` departs from a record. An object may gain keys."""
    if isinstance(old, dict) and old.keys() == {"about", "within"}:
        value = new.value if isinstance(new, Varies) else new
        if not (isinstance(new, Varies) and abs(value - old["about"]) <= old["within"]):
            yield f"{path}: was {old['about']} within {old['within']}, is {value}"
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
