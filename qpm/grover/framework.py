"""The circuit of Tulsi's search, `D R_t(phi)` repeated, with or without his ancillas."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from math import pi, sin
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from qpm.circuits import Block, inverse
from qpm.common.errors import InputError
from qpm.common.validation import finite, one_of, whole
from qpm.grover.diffusions import Unitary
from qpm.grover.gates import controlled, hadamards, within
from qpm.grover.marking import Marking, StateMarking
from qpm.grover.result import GroverResult
from qpm.grover.running import Runner, VariantSpec
from qpm.grover.spectrum import ZERO_PHASE, Analysis, Spectrum, wrapped
from qpm.grover.states import State, Uniform, as_state
from qpm.grover.targets import as_marking

# Past this, alpha is so small that double precision cannot hold A below it.
MOST_QUBITS = 80
ANCILLA_FIX = "Algorithm 1, alone or with Algorithm 2, removes A."


@dataclass(frozen=True)
class Parts:
    """The gates of a search. `source` makes the start s, and `target` makes t."""

    source: Operator
    oracle: Operator
    diffusion: Operator
    target: Operator | None = None


@dataclass(frozen=True)
class GeneralSearch:
    """A search on `wires` wires, whose gates `parts` makes only when they are needed."""

    marking: Marking
    spectrum: Spectrum
    phi: float
    wires: int
    parts: Callable[[], Parts]
    notes: tuple[str, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    labels: Callable[[], np.ndarray] | None = None

    def mirrored(self) -> "GeneralSearch":
        """Return Algorithm 1: a new ancilla in |+> chooses D or its inverse, which removes A."""
        ancilla = self.wires

        def parts() -> Parts:
            old, plus = self.parts(), hadamards([ancilla])
            both = [
                controlled(old.diffusion, ancilla, 0),
                controlled(inverse(old.diffusion), ancilla),
            ]
            return Parts(
                Block([old.source, plus], name="Start"),
                within(plus, controlled(old.oracle, ancilla, 0), name="Oracle"),
                Block(both, name="Diffuse"),
                old.target and Block([old.target, plus], name="Start"),
            )

        return replace(self, spectrum=self.spectrum.mirrored(), wires=ancilla + 1, parts=parts)

    def tilted(self, zeta: float) -> "GeneralSearch":
        """Return Algorithm 2: a new ancilla chooses D or -1, which lowers B."""
        ancilla = self.wires

        def parts() -> Parts:
            old, tilt = self.parts(), Block([qml.RY(pi - 2 * zeta, ancilla)], name="Tilt")
            return Parts(
                old.source,
                within(tilt.adjoint(), controlled(old.oracle, ancilla, 0), name="Oracle"),
                Block([controlled(old.diffusion, ancilla, 0), qml.Z(ancilla)], name="Diffuse"),
                old.target and Block([old.target, tilt], name="Start"),
            )

        return replace(self, spectrum=self.spectrum.tilted(zeta), wires=ancilla + 1, parts=parts)

    def reporting(self, **details: Any) -> "GeneralSearch":
        """Return the search with more details for its result."""
        return replace(self, details={**self.details, **details})

    def with_ancillas(self, algorithm: Any, zeta: float | None) -> "GeneralSearch":
        """Return the search under `algorithm`: none, 1, 2 or both."""
        name = one_of("algorithm", str(algorithm).lower(), ("none", "1", "2", "both"))
        search = self.mirrored() if name in ("1", "both") else self
        if name in ("none", "1"):
            if zeta is not None:
                raise InputError(
                    "zeta belongs to the ancilla of Algorithm 2. Use that, or omit it."
                )
            return search.reporting(algorithm=name)
        zeta = search.spectrum.best_zeta if zeta is None else finite("zeta", zeta)
        if not 1e-12 <= zeta <= pi / 2:
            raise InputError(f"zeta: expected an angle above 0 and at most pi/2, got {zeta!r}.")
        return search.tilted(zeta).reporting(algorithm=name, zeta=zeta)

    def run(
        self, runner: Runner, iterations: int | None, fix: str = "", *, backward: bool = False
    ) -> GroverResult:
        """Run the steps from s, or their inverse from t. `fix` says how to make A smaller."""
        analysis = Analysis(self.spectrum, self.phi)
        steps = analysis.steps if iterations is None else iterations
        if not runner.backend.analytic:  # before the exact prediction, which can take seconds
            runner.admit(self.wires, steps)

        def build() -> list[Operator]:
            parts = self.parts()
            search = Block([parts.oracle, parts.diffusion], name="GeneralSearch", times=steps)
            return [parts.target, inverse(search)] if backward else [parts.source, search]

        forecast = analysis.forecast(steps, fix, backward=backward)
        spec = VariantSpec(
            marking=self.marking,
            iterations=steps,
            calls=steps * self.marking.calls(self.phi),
            predicted=forecast.success,
            exact=forecast.exact,
            wires=self.wires,
            build=build,
            labels=self.labels,
            details={**self.details, "phi": self.phi, **forecast.details},
            notes=[*self.notes, *forecast.notes],
        )
        return runner.run(spec)


def search_of(marking: Marking, start: Any, diffusion: Unitary, phi: float | None) -> GeneralSearch:
    """Return the search with this diffusion, rephased to fix the start. `phi` None makes A zero."""
    start, label = as_state("start", start, marking.qubits), lone_target(marking)
    levels = diffusion.label_levels() if label is not None and isinstance(start, Uniform) else None
    if levels is not None:
        shift, phases = float(levels[0][0]), wrapped(levels[0] - levels[0][0])
        aligned = 1 / int(np.count_nonzero(np.abs(phases) < ZERO_PHASE))
        spectrum = Spectrum.of(phases, levels[1], aligned)
    else:
        shift, spectrum = _dense_spectrum(marking, label, start, diffusion)
    angle = spectrum.matched_phase if phi is None else selective_phase("phi", phi)

    def parts() -> Parts:
        return Parts(start.operation, marking.oracle(angle), rephased(diffusion, shift))

    return GeneralSearch(marking, spectrum, angle, marking.width([angle]), parts, diffusion.notes)


def rephased(unitary: Unitary, eigenphase: float) -> Block:
    """Return `exp(-i eigenphase)` times the unitary. Under control that factor is a real gate."""
    gates = unitary.operation()
    return Block([gates, qml.GlobalPhase(eigenphase)], name="Diffuse") if eigenphase else gates


def small_marking(qubits: int, marked: Any) -> Marking:
    """Read `qubits` and `marked`, for a register that this theory can treat."""
    return as_marking(whole("qubits", qubits, 1, MOST_QUBITS), marked)


def lone_target(marking: Marking) -> int | None:
    """Return the one marked label, or None for one marked state that is no label."""
    if isinstance(marking, StateMarking) and marking.rank == 1:
        return None
    if (label := marking.lone_label()) is not None:
        return label
    found = "the oracle marks no single label" if marking.rank is None else f"got {marking.rank:,}"
    raise InputError(
        f"marked: this variant's theory needs exactly one target; {found}. Mark one label, or use "
        "the phase-matching, time-reversed or standard variant, which take several."
    )


def selective_phase(name: str, value: Any) -> float:
    """Read the angle of a selective phase, as one between 0 and 2 pi."""
    angle = finite(name, value) % (2 * pi)
    if sin(angle / 2) < ZERO_PHASE:
        raise InputError(
            f"{name}: a phase of {value:.6g} does nothing. Give one between 0 and 2 pi, such as pi."
        )
    return angle


def _dense_spectrum(
    marking: Marking, label: int | None, start: State, diffusion: Unitary
) -> tuple[float, Spectrum]:
    """Return the start's eigenphase, and the spectrum about it."""
    phases = diffusion.eigensystem[0]
    if isinstance(marking, StateMarking):
        target = marking.lone_vector()
    else:
        target = np.arange(len(phases)) == label
    shift = float(phases[diffusion.weights(start.vector).argmax()])
    fixed = diffusion.eigenspace(shift)
    if (inside := np.linalg.norm(start.vector.conj() @ fixed) ** 2) < 1 - 1e-12:
        raise InputError(
            f"the start must be an eigenstate of the diffusion, but {1 - inside:.3g} of it lies "
            "outside the nearest eigenspace. Give the start that the diffusion fixes."
        )
    overlap = abs(np.vdot(target, start.vector))
    if overlap < 1e-10:
        raise InputError("the start does not overlap the target. Choose another start or target.")
    aligned = min(1.0, float(overlap / np.linalg.norm(target.conj() @ fixed)) ** 2)
    return shift, Spectrum.of(phases - shift, diffusion.weights(target), aligned)
