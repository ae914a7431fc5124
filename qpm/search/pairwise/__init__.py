"""The `pairwise` method: one steered test for each item, and items dropped as evidence allows."""

from qpm.search.pairwise.method import Pairwise

__all__ = ["Pairwise"]
