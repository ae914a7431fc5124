"""A released import path; the code is in `qpm.search.results`."""

from qpm.search.results import Match, SearchResult

__all__ = ["Match", "SearchResult"]
