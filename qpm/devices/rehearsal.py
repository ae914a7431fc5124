"""A fake chip's own noise model, cut down to the qubits in use.

A fake backend builds and converts the model of its whole chip for every job, which takes seconds.
"""

from functools import lru_cache
from typing import Any

from qpm.devices.chip import Chip


def is_stock_fake(backend: Any) -> bool:
    """Whether it is one of IBM's fake backends as they are shipped, with a calibration."""
    kind = type(backend)
    shipped = kind.__module__.startswith("qiskit_ibm_runtime.fake_provider")
    return shipped and "run" not in vars(backend) and backend.properties() is not None


@lru_cache(maxsize=32)
def simulator(chip: Chip, qubits: frozenset[int]) -> Any:
    """Return an Aer simulator that errs on these qubits as the fake chip does."""
    from qiskit_aer import AerSimulator
    from qiskit_aer.noise import NoiseModel
    from qiskit_aer.noise.device import basic_device_gate_errors, basic_device_readout_errors

    stated = properties(chip, qubits)
    model = NoiseModel(basis_gates=chip.backend.configuration().basis_gates)
    for own, error in basic_device_readout_errors(stated):
        if qubits.issuperset(own):
            model.add_readout_error(error, own)
    for name, own, error in basic_device_gate_errors(stated):
        model.add_quantum_error(error, name, own)
    return AerSimulator(noise_model=model)


def properties(chip: Chip, qubits: frozenset[int]) -> Any:
    """Return the backend's properties, with only the gates among these qubits."""
    whole = chip.backend.properties()
    stated = whole.to_dict()
    stated["gates"] = [gate for gate in stated["gates"] if qubits.issuperset(gate["qubits"])]
    return type(whole).from_dict(stated)
