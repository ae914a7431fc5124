"""The exact loader as an ansatz."""

from qpm.common.errors import InputError
from qpm.common.text import counted
from qpm.encoders import Loader
from qpm.trainer.builders import LoaderBuilder
from qpm.trainer.problem import Problem, TrainingRun


class ExactBuilder(LoaderBuilder):
    """A tree of multiplexed rotations, worked out from the vectors."""

    name = "exact"
    trained = False
    indexed = True
    most_qubits = 24

    def loader(self, problem: Problem, run: TrainingRun) -> Loader:
        exact = problem.exact()
        if exact.encoder.cnots > problem.budget:
            raise InputError(
                f"the exact loader needs {counted(exact.encoder.cnots, 'CNOT')}, and max_cnots is "
                f"{problem.budget}. Raise it, or choose an ansatz that trains."
            )
        return exact


EXACT = ExactBuilder()
