"""The `best` method: the item of largest overlap, by a QSVT filter and maximum finding."""

from qpm.search.best.maximum import find_maximum
from qpm.search.best.method import Best

__all__ = ["Best", "find_maximum"]
