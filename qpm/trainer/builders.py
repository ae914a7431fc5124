"""What it takes to be an ansatz. `qpm.trainer` fills the registry."""

from abc import ABC, abstractmethod

from qpm.encoders import Encoder, Loader
from qpm.trainer.problem import Problem, TrainingRun


class LoaderBuilder(ABC):
    """Makes the circuits of one ansatz.

    Attributes:
        name: What users choose it by, and what its encoders are labelled with.
        trained: Whether it trains, and so has a use for a basis, checkpoints and loss mmd.
        indexed: Whether its loaders split into `Encoder.uniform` and `Encoder.select`.
        fixed_layers: Whether its gates keep to layers over the wires in their own order.
        most_qubits: The widest circuit that it makes.
    """

    name: str
    trained = True
    indexed = False
    fixed_layers = False
    most_qubits = 20

    @abstractmethod
    def loader(self, problem: Problem, run: TrainingRun) -> Loader:
        """Return a circuit that loads the problem's vectors, on its terms.

        For a lone vector, the circuit's state must have that vector's own sign or phase.
        """

    def outgrown(self, encoder: Encoder) -> bool:
        """Return whether the circuit is past the size that this ansatz can train."""
        return False

    @property
    def coarse_first(self) -> bool:
        """Whether a large lone vector is trained as a coarse copy."""
        return False

    @property
    def query_builder(self) -> "LoaderBuilder":
        """The registered builder that makes a query's circuit, as the loader of a lone vector."""
        return self


BUILDERS: dict[str, LoaderBuilder] = {}
