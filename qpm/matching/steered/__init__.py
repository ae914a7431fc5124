"""The papers' search: item k shows among the kept shots in proportion to its squared overlap."""

from qpm.matching.steered.circuit import steered_circuit
from qpm.matching.steered.search import result_from_tally, search_steered
from qpm.matching.steered.tally import Tally

__all__ = ["Tally", "result_from_tally", "search_steered", "steered_circuit"]
