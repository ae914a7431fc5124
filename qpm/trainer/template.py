"""A user's own PennyLane circuit as an ansatz."""

from collections.abc import Callable, Sequence
from numbers import Integral

import numpy as np

from qpm.common.errors import InputError
from qpm.common.text import counted
from qpm.common.validation import whole
from qpm.encoders import Loader
from qpm.trainer.builders import StoredAnsatz
from qpm.trainer.problem import Problem, TrainingRun

Shape = int | Sequence[int]


class Template(StoredAnsatz):
    """Any PennyLane template or quantum function, to pass as `ansatz`.

    qpm writes it as CNOTs and one-qubit gates, and trains its weights through torch. A file stores
    those gates, so it opens and searches without your code. Each query's circuit B is trained by
    the default ansatz.

    Args:
        circuit: Called as `circuit(weights, wires)`, on all the wires of the circuit to train.
            `weights` is a torch tensor. Every gate must be unitary.
        shape: The shape of `weights`, or a function from the number of wires to it.

    >>> import pennylane as qml
    >>> import qpm
    >>> ansatz = Template(qml.StronglyEntanglingLayers, lambda wires: (2, wires, 3))
    >>> encoder = qpm.train_encoder([1, 2, -3, 4], ansatz=ansatz)
    >>> encoder.ansatz, encoder.cnots, encoder.fidelity >= 0.995
    ('Template(StronglyEntanglingLayers)', 4, True)
    """

    def __init__(
        self, circuit: Callable[..., object], shape: Shape | Callable[[int], Shape]
    ) -> None:
        if not callable(circuit) or hasattr(circuit, "device"):
            raise InputError(
                "circuit: expected a template's class or a quantum function, to be called as "
                f"circuit(weights, wires), got this {type(circuit).__name__}."
            )
        super().__init__(f"Template({getattr(circuit, '__name__', type(circuit).__name__)})")
        self.circuit, self.shape = circuit, shape

    def loader(self, problem: Problem, run: TrainingRun) -> Loader:
        """Return the best restart of a `run` on a `problem`. Its size is always the template's."""
        from qpm.trainer.template_module import TemplateModule, train_template

        stated = self.shape(problem.qubits) if callable(self.shape) else self.shape
        sides = [stated] if isinstance(stated, Integral) or not np.iterable(stated) else stated
        shape = tuple(whole("shape", side, 1) for side in sides)
        module = TemplateModule(self.circuit, shape, problem.qubits, self.name)
        if (cnots := problem.whole_circuit(module.circuit, spread=False).cnots) > problem.budget:
            raise InputError(
                f"{self.name} has {counted(cnots, 'CNOT')} here, and `max_cnots` is "
                f"{problem.budget}. Raise it, or give the template fewer layers."
            )
        trained = train_template(module, problem, run)
        return problem.loader(*trained, self.name, indexed=not problem.index_qubits)

    def __repr__(self) -> str:
        return self.name
