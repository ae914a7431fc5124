"""A released import path; the code is in `qpm.search.results`."""

from qpm.search.results import SearchPlan

__all__ = ["SearchPlan"]
