"""Fake chips that work out each circuit's noisy outcomes once, and then only draw shots.

A curve over shots and seeds needs thousands of searches. These backends give them the chances of
Aer's noise model, for the very circuits that qpm compiles.
"""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, Operator, SuperOp
from qiskit_aer.noise.device import basic_device_gate_errors

from qpm.devices import rehearsal
from qpm.devices.ibm import IbmBackend
from qpm.devices.jobs import Program, as_counts
from qpm.devices.source import Source
from qpm.encoders import GateList


class Replayed(IbmBackend):
    """Simulates a density matrix on Aer for each new circuit.

    Attributes:
        corrected: Whether the all-zero count is corrected for the stated readout errors.
    """

    corrected = False

    def __init__(self, name: str) -> None:
        super().__init__(Source(name, {}), 0)
        self.known: dict[str, np.ndarray] = {}

    def _submit(self, parcels):
        new = {p.key["circuit"]: p for p in parcels if p.key["circuit"] not in self.known}
        self.known.update(zip(new, self.chances([p.program for p in new.values()]), strict=True))
        counts = []
        for parcel in parcels:
            chances = self.known[parcel.key["circuit"]].clip(0, None)
            table = np.random.default_rng(parcel.seed).multinomial(
                parcel.shots, chances / chances.sum()
            )
            if self.corrected:
                undone = np.linalg.solve(self.readout(parcel.price.qubits), table)[0]
                zeros = int(np.clip(round(undone), 0, parcel.shots))
                table = np.zeros_like(table)
                table[[0, -1]] = zeros, parcel.shots - zeros
            counts.append(as_counts(table))
        self._keep(parcels, counts)

    def chances(self, programs: list[Program]) -> list[np.ndarray]:
        """Return the chance of each outcome of programs that read all their wires."""
        saved = self.simulate(programs, QuantumCircuit.save_probabilities)
        qubits = (self._compiled(program).qubits for program in programs)
        return [self.readout(own) @ chances for own, chances in zip(qubits, saved, strict=True)]

    def simulate(self, programs: list[Program], save) -> list:
        """Run the programs on Aer up to their measurements, and `save` something of each."""
        circuits, used = [], set()
        for program in programs:
            made = self._compiled(program)
            circuits.append(made.bound(program.gates.angles))
            circuits[-1].data = [step for step in circuits[-1].data if step.name != "measure"]
            save(circuits[-1], made.qubits[::-1], label="saved")
            used.update(made.qubits)
        if not circuits:
            return []
        simulator = rehearsal.simulator(self.chip, frozenset(used))
        fused = {"fusion_threshold": 1, "fusion_max_qubit": 2}  # only to save time
        result = simulator.run(circuits, method="density_matrix", shots=1, **fused).result()
        return [np.asarray(result.data(place)["saved"]) for place in range(len(circuits))]

    def readout(self, qubits) -> np.ndarray:
        """Return the chance to read each outcome, by row, given each true one."""
        table = np.ones((1, 1))
        for up, down in self.chip.ratings.misread[list(qubits)]:
            table = np.kron(table, [[1 - up, down], [up, 1 - down]])
        return table


class ReplayedIndexed(Replayed):
    """For the paper's circuit, whose density matrix is too large to simulate for each query.

    Aer runs the loader A once. The all-zero reading is then carried backwards through each B.
    """

    def __init__(self, name: str, loader: GateList, index_wires: int) -> None:
        super().__init__(name)
        self._first, self._index = len(loader.gates), index_wires
        program = Program(loader, tuple(range(loader.qubits)))
        (state,) = self.simulate([program], QuantumCircuit.save_density_matrix)
        slots = 2**index_wires
        self._blocks = np.einsum(
            "kikj->kij", state.reshape((slots, len(state) // slots) * 2)
        ).copy()
        self._qubits = self._compiled(program).qubits
        errors = basic_device_gate_errors(rehearsal.properties(self.chip, frozenset(self._qubits)))
        self._errors = {(gate, tuple(on)): SuperOp(error).adjoint() for gate, on, error in errors}

    def chances(self, programs):
        return [self._chances(program) for program in programs]

    def _chances(self, program: Program) -> np.ndarray:
        gates, data = program.gates, self._qubits[self._index :]
        rest = GateList(gates.qubits, gates.gates[self._first :], gates.angles[self._first :])
        made = self._compiled(Program(rest, program.measured))
        assert self._compiled(program).qubits == made.qubits == self._qubits
        circuit, effect = made.bound(rest.angles), DensityMatrix(np.diag(self.readout(data)[0]))
        for step in reversed([step for step in circuit.data if step.name != "measure"]):
            on = tuple(circuit.find_bit(qubit).index for qubit in step.qubits)
            wires = [data[::-1].index(qubit) for qubit in on]
            if error := self._errors.get((step.name, on)):
                effect = effect.evolve(error, wires)
            effect = effect.evolve(Operator(step.operation).adjoint(), wires)
        kept = np.einsum("ij,kji->k", effect.data, self._blocks).real
        table = np.zeros(self._blocks.shape[:2])
        table[:, 0] = self.readout(self._qubits[: self._index]) @ kept
        table[-1, -1] = 1 - table.sum()  # a search ignores where the other shots fall
        return table.ravel()
