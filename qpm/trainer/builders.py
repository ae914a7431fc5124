"""What it takes to be an ansatz. `qpm.trainer` fills the registry."""

from abc import ABC, abstractmethod

from qpm.common.errors import InputError
from qpm.common.validation import one_of
from qpm.encoders import Encoder, Loader
from qpm.trainer.problem import Problem, TrainingRun

DEFAULT_ANSATZ = "indexed"


class LoaderBuilder(ABC):
    """Makes the circuits of one ansatz.

    Attributes:
        name: What users choose it by, and what its encoders are labelled with.
        trained: Whether it trains, and so has a use for a basis, checkpoints and loss mmd.
        indexed: Whether its loaders split into `Encoder.uniform` and `Encoder.select`.
        fixed_layers: Whether its gates keep to layers over the wires in their own order.
        any_layout: Whether any gates will do, so that a quicker trainer may stand in for it.
        own: Whether it is the user's code, which no file holds.
        most_qubits: The widest circuit that it makes.
    """

    name: str
    trained = True
    indexed = False
    fixed_layers = False
    any_layout = False
    own = False
    most_qubits = 20

    @abstractmethod
    def loader(self, problem: Problem, run: TrainingRun) -> Loader:
        """Return a circuit that loads the problem's vectors, on its terms.

        For a lone vector, the circuit's state must have that vector's own sign or phase.
        """

    def outgrown(self, encoder: Encoder) -> bool:
        """Return whether an `encoder` is past the size that this ansatz can train."""
        return False

    @property
    def query_builder(self) -> "LoaderBuilder":
        """The builder that makes a query's circuit, as the loader of a lone vector."""
        return self


BUILDERS: dict[str, LoaderBuilder] = {}


class StoredAnsatz(LoaderBuilder):
    """Stands for a user's ansatz in a file, which holds its gates and not its code.

    Whatever must be trained from then on, such as a query, is trained by the default ansatz.
    """

    own = True

    def __init__(self, name: str, *, indexed: bool = False) -> None:
        self.name, self.indexed = name, indexed

    def loader(self, problem: Problem, run: TrainingRun) -> Loader:
        return builder_for(DEFAULT_ANSATZ).loader(problem, run)

    @property
    def query_builder(self) -> LoaderBuilder:
        return builder_for(DEFAULT_ANSATZ).query_builder


AnsatzLike = str | LoaderBuilder


def builder_for(ansatz: AnsatzLike) -> LoaderBuilder:
    """Return the builder that a name stands for. This is the one place that reads such a name."""
    if isinstance(ansatz, LoaderBuilder):
        return ansatz
    if callable(ansatz):
        raise InputError("ansatz: give a circuit of your own as qpm.Template(circuit, shape).")
    return BUILDERS[one_of("ansatz", ansatz, BUILDERS)]


def stored_builder(name: str, *, indexed: bool = False) -> LoaderBuilder:
    """Return the builder that a file or an encoder names, whose code may be missing here."""
    return BUILDERS.get(name) or StoredAnsatz(name, indexed=indexed)
