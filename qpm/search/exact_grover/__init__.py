"""The `exact-grover` method: maximum finding with an oracle that computes each overlap in bits."""

from qpm.search.exact_grover.marking import threshold_oracle
from qpm.search.exact_grover.method import ExactGrover

__all__ = ["ExactGrover", "threshold_oracle"]
