"""The search methods as values, and all that it takes to write one.

>>> import qpm
>>> database = qpm.Database.train("digits:0:16", ansatz="exact")
>>> database.search("digits:1500", method=qpm.methods.Best(effort=2)).item
11
"""

from qpm.circuits import Circuit
from qpm.search.best import Best
from qpm.search.candidates import Candidates
from qpm.search.exact_grover import ExactGrover
from qpm.search.execution import Execution
from qpm.search.job import Job
from qpm.search.method import Estimate, SearchMethod
from qpm.search.pairwise import Pairwise
from qpm.search.results import Answer, Match
from qpm.search.steered import Steered
from qpm.search.task import SearchTask

__all__ = [
    "Answer",
    "Best",
    "Candidates",
    "Circuit",
    "Estimate",
    "ExactGrover",
    "Execution",
    "Job",
    "Match",
    "Pairwise",
    "SearchMethod",
    "SearchTask",
    "Steered",
]
