"""Maximum finding in which a Grover variant looks for each marked item, without being told it."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from math import pi, sin
from typing import ClassVar

from qpm import grover
from qpm.circuits import Circuit
from qpm.common.errors import InputError
from qpm.common.text import suggestion
from qpm.devices import Backend
from qpm.encoders import uniform_gates
from qpm.grover.amplifying import MarkedStart
from qpm.grover.plane import Cycle
from qpm.grover.running import VariantSpec
from qpm.grover.specs import spec_of
from qpm.search.candidates import Candidates
from qpm.search.exact_grover.marking import ThresholdMarking
from qpm.search.exact_grover.maximum import OracleFinder
from qpm.search.exact_grover.method import ExactGrover
from qpm.search.exact_grover.oracle import ThresholdOracle
from qpm.search.exact_grover.shots import Simulation, flagged, hit_table
from qpm.search.execution import Execution, Job
from qpm.search.maximum import Unsettled
from qpm.search.method import SearchMethod

# How often a search that counts first, and one by phase estimation, tries before it gives up.
_COUNTED_TRIES, _ESTIMATED_TRIES = 4, 8


class Attempts:
    """Each variant's circuits for one oracle, made one at a time while none has found an item."""

    def __init__(self, oracle: ThresholdOracle, execution: Execution, risk: float) -> None:
        self._marking, self._items, self._execution = (
            ThresholdMarking(oracle),
            oracle.count,
            execution,
        )
        self._qubits, self._size = oracle.flag, 2**oracle.flag
        # A search makes about as many runs as the index has wires.
        self._failure = risk / oracle.flag

    def standard(self) -> Iterator[VariantSpec]:
        return (self._spec(grover.standard, share=m / self._size) for m in self._counts())

    def steered(self) -> Iterator[VariantSpec]:
        """Start from the real items alone, without the padding."""
        start, shares = uniform_gates(self._items), (m / self._items for m in self._counts())
        return (self._spec(grover.steered, start=start, share=min(1.0, s)) for s in shares)

    def d2p(self) -> Iterator[VariantSpec]:
        shares = (count / self._size for count in self._counts())
        return (self._spec(grover.d2p, share=s, ancilla=s > 0.25) for s in shares)

    def long(self) -> Iterator[VariantSpec]:
        return (self._spec(grover.long, share=m / self._size) for m in self._counts())

    def phase_matching(self) -> Iterator[VariantSpec]:
        """It takes no share, so its steps are those for as many other labels as were counted."""
        for count in self._counts():
            model = spec_of(grover.phase_matching, self._qubits, range(count))
            phases = model.details["phi"], model.details["varphi"]
            start = MarkedStart(self._qubits, self._marking)
            yield start.amplified(Cycle((phases,), model.iterations))

    def unknown(self) -> Iterator[VariantSpec]:
        """The seed alone fixes its rounds, and with nothing marked it plays them all."""
        seed = int(self._execution.rng.integers(2**31))
        blind = grover.unknown(
            self._qubits, [], failure=self._failure, device="analytic", seed=seed
        )
        return (self._spec(grover.standard, iterations=j) for j in blind.details["schedule"])

    def fixed_point(self) -> Iterator[VariantSpec]:
        yield self._spec(grover.fixed_point, failure=self._failure)

    def phase_estimation(self) -> Iterator[VariantSpec]:
        spec = self._spec(grover.phase_estimation, sources=[0], bits=(self._qubits + 3) // 2)
        yield from [spec] * _ESTIMATED_TRIES

    def _spec(self, variant: Callable[..., object], **options: object) -> VariantSpec:
        return spec_of(variant, self._qubits, self._marking, **options)

    def _counts(self) -> Iterator[int]:
        """Estimate how many are marked, each time from one shot of quantum counting."""
        spec = self._spec(grover.count, bits=(self._qubits + 5) // 2)
        circuit = Circuit(spec.wires, tuple(spec.build()), tuple(spec.reading_wires))
        assert spec.readings is not None
        table = spec.readings()[:, None]
        job = Job(circuit=circuit, closed_form=lambda: table, slots=len(table), calls=spec.calls)
        for _ in range(_COUNTED_TRIES):
            reading = self._execution.sample(job, 1).argmax()
            yield max(1, round(self._size * sin(pi * reading / len(table)) ** 2))


SEARCHES: dict[str, Callable[[Attempts], Iterable[VariantSpec]]] = {
    name.replace("_", "-"): attempts
    for name, attempts in vars(Attempts).items()
    if not name.startswith("_")
}
_ONE_TARGET = "its theory needs exactly one marked item, and a threshold marks an unknown number"
INAPPLICABLE = {
    "count": "it finds no item. The rows of the variants that need a share run it, and pay for it",
    "multi-source": "it sets its start and steps from the marked items, which it is not told",
    **dict.fromkeys(("general", "kato", "controlled", "lattice", "hypercube"), _ONE_TARGET),
    "time-reversed": "it needs an oracle with many phases, and sets its steps from them",
    "eigenstate": "it prepares an eigenstate of a unitary, and takes no oracle",
}


def variant_names(variants: str | Iterable[str] | None) -> list[str]:
    """Read `all`, or names in a list or between commas."""
    known = [*SEARCHES, *INAPPLICABLE]
    given = variants.split(",") if isinstance(variants, str) else variants or ()
    names = [str(name).strip().replace("_", "-") for name in given]
    for name in names:
        if name not in (*known, "all"):
            raise InputError(
                f"variants: there is no variant {name!r}.{suggestion(name, known)} Give all, or "
                f"some of {', '.join(known)}."
            )
    return known if "all" in names else list(dict.fromkeys(names))


@dataclass(frozen=True, kw_only=True)
class VariantGrover(ExactGrover):
    """`exact-grover` with one of `SEARCHES` in place of its schedule, for the analytic device."""

    name: ClassVar[str] = ExactGrover.name
    variant: str

    def compared_on(self, execution: Execution) -> Execution:
        return Execution(Backend())

    def compared(self, earlier: object, *, baseline: bool) -> dict[str, SearchMethod]:
        return {self.variant: self}

    def _finder(self, candidates: Candidates, execution: Execution) -> OracleFinder:
        finder = _VariantFinder(candidates, execution, self._policy)
        finder.attempts = SEARCHES[self.variant]
        return finder


class _VariantFinder(OracleFinder):
    attempts: Callable[[Attempts], Iterable[VariantSpec]]

    def find(self, oracle: ThresholdOracle, risk: float) -> int | None:
        if not oracle.flag:  # a lone item leaves a variant nothing to search
            return super().find(oracle, risk)
        self.simulations[Simulation.CLOSED_FORM.value] = None
        for spec in self.attempts(Attempts(oracle, self.execution, risk)):
            if (hits := self.execution.sample(variant_job(spec, oracle), 1)).any():
                return int(hits.argmax())
        self.unsettled.add(Unsettled.UNPROVEN)
        return None


def variant_job(spec: VariantSpec, oracle: ThresholdOracle) -> Job:
    """Return the job that runs a variant's circuit, and flags its outcome if that is marked."""
    circuit = flagged(spec.build(), oracle.mark, oracle.flag)
    closed_form = partial(hit_table, oracle, spec.predicted)
    calls = spec.calls if spec.flagged else spec.calls + 1
    return Job(circuit=circuit, closed_form=closed_form, slots=oracle.count, calls=calls)
