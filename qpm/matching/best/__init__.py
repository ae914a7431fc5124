"""The `best` method: the item of largest overlap, in about sqrt(R) calls of A."""

from qpm.matching.best.estimates import deepest_circuit, expected_work
from qpm.matching.best.search import search_best

__all__ = ["deepest_circuit", "expected_work", "search_best"]
