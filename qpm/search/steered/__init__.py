"""The papers' search: item k shows among the kept shots in proportion to its squared overlap."""

from qpm.search.steered.decision import answer_from_tally
from qpm.search.steered.method import MAX_ITERATIONS, MAX_SHOTS, Steered
from qpm.search.steered.tally import Tally

__all__ = ["MAX_ITERATIONS", "MAX_SHOTS", "Steered", "Tally", "answer_from_tally"]
