"""A database's items as users name them: one by one, and by number or by name."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from numbers import Integral

import numpy as np

from qpm.common.errors import InputError
from qpm.common.text import counted, printable, suggestion
from qpm.images import ImageSet

# The names that the readers give to items that came with none.
_MADE_UP = re.compile(r"(array|image)(:\d+)*")


@dataclass(frozen=True, eq=False)
class Item:
    """One item of a database. It may be given as a query.

    Attributes:
        number: Its place in the database, from 0.
        name, label: What it is called, and its label if it has one.
        pixels: A copy of its values, at the database's size.
    """

    number: int
    name: str
    label: str | None
    pixels: np.ndarray = field(repr=False)

    def __array__(self, dtype: np.dtype | None = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.pixels, dtype=dtype)


def numbers_of(items: int | str | Iterable[int | str], names: Sequence[str]) -> list[int]:
    """Return the number of each item, which is given by its number or its name."""
    by_name = defaultdict(list)
    for number, name in enumerate(names):
        by_name[name].append(number)
    given = items if isinstance(items, Iterable) and not isinstance(items, str) else [items]
    return [_number_of(item, by_name, len(names)) for item in given]


def _number_of(item: object, by_name: dict[str, list[int]], total: int) -> int:
    if isinstance(item, Item):
        item = item.number
    if isinstance(item, str):
        found = {*by_name.get(item, ())}
        digits = item.removeprefix("#")
        if digits.isdecimal() and (int(digits) < total or not found):
            found.add(int(digits))
        if not found:
            raise InputError(f"no item is named {printable(item)}.{suggestion(item, by_name)}")
        if len(found) > 1:
            listed = ", ".join(f"#{number}" for number in sorted(found)[:8])
            raise InputError(f"{printable(item)} could be any of the items {listed}. Give it so.")
        (item,) = found
    if not isinstance(item, Integral) or isinstance(item, bool) or not 0 <= int(item) < total:
        raise InputError(f"there is no item {item!r}: the numbers run from 0 to {total - 1}.")
    return int(item)


def with_names(
    items: ImageSet,
    names: Iterable[object] | None,
    labels: Iterable[object] | None,
    taken: Sequence[str] = (),
) -> ImageSet:
    """Return the items with the user's `names` and `labels`. No made-up name is among `taken`."""
    if labels is not None:
        texts = (
            None if x is None or x != x else str(x) for x in _one_each("labels", labels, items)
        )
        items = replace(items, labels=tuple(texts))
    if names is not None:
        return replace(items, names=tuple(map(str, _one_each("names", names, items))))
    used = set(taken)
    if not any(name in used and _MADE_UP.fullmatch(name) for name in items.names):
        return items
    numbers = count(len(taken))

    def fresh(name: str) -> str:
        if not (made_up := _MADE_UP.fullmatch(name)):
            return name
        return next(new for n in numbers if (new := f"{made_up[1]}:{n}") not in used)

    return replace(items, names=tuple(map(fresh, items.names)))


def _one_each(keyword: str, given: Iterable[object], items: ImageSet) -> list[object]:
    values = given.tolist() if hasattr(given, "tolist") else given
    values = [values] if isinstance(values, str) or not np.iterable(values) else list(values)
    if len(values) != len(items):
        raise InputError(
            f"{keyword}: expected one for each of {counted(len(items), 'item')}, got {len(values)}."
        )
    return values
