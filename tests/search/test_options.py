"""Each option takes the first value of its range, and refuses the one before it by name."""

import pytest

from qpm import InputError
from qpm.methods import Best, ExactGrover, Execution, Pairwise, Steered

KINDS = (Best, Steered, Pairwise, ExactGrover)
LIMITS = ("min_shots", "max_shots", "max_jobs", "max_gates", "max_batch_shots")


def opened(**options):
    return Execution.open("analytic", **options)


EDGES = [
    *((kind, "top", 1, 0) for kind in KINDS),
    *((kind, "max_checks", 0, -1) for kind in KINDS),
    *((kind, "iterations", 0, -1) for kind in (Steered, Pairwise)),
    *((kind, "above", 0, -1e-9) for kind in (Best, Pairwise, ExactGrover)),
    *((kind, "above", 1, 1 + 1e-9) for kind in (Best, Pairwise, ExactGrover)),
    *((kind, "effort", 1e-9, 0) for kind in (Best, Pairwise, ExactGrover)),
    *((opened, name, 1, 0) for name in LIMITS),
    (Best, "effort", 1000, 1000.5),
    (Best, "shifts", 0, -1),
    (Steered, "shots", 0, -1),
    (Steered, "checks", 0, -1),
    (Steered, "form", 12, 11),
    (Steered, "form", 13, 14),
    (Pairwise, "shots", 1, 0),
    (ExactGrover, "bits", 1, 0),
    (ExactGrover, "table_size", 1, 0),
    (opened, "error_rate", 0, -1e-9),
    (opened, "error_rate", 0.999, 1),
]


@pytest.mark.parametrize(("make", "name", "inside", "outside"), EDGES)
def test_the_edge_of_a_range(make, name, inside, outside):
    make(**{name: inside})
    with pytest.raises(InputError, match=name):
        make(**{name: outside})
