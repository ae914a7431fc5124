"""Reversible classical circuits: table look-ups, sums and comparisons."""

from qpm.circuits.arithmetic.lookup import look_up
from qpm.circuits.arithmetic.reversible import Reversible, ReversibleBuilder, run_on_all_inputs
from qpm.circuits.arithmetic.sums import Number, at_least, sum_of_squares, weighted_sum

__all__ = [
    "Number",
    "Reversible",
    "ReversibleBuilder",
    "at_least",
    "look_up",
    "run_on_all_inputs",
    "sum_of_squares",
    "weighted_sum",
]
