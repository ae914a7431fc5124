"""Hunts: runs of shots that end at the first unchecked item to pass the filter."""

from dataclasses import dataclass

from qpm.circuits import survival
from qpm.circuits.qsvt_filter import StepFilter
from qpm.devices import Backend
from qpm.matching.best.circuit import shot_cnots
from qpm.matching.best.ladder import ladder
from qpm.matching.best.samplers import sampler_for
from qpm.matching.pairing import Pairing

# Below the first, a failed hunt proves nothing. Below the second, amplifying only spends gates.
_TRUSTED_SURVIVAL = 0.8
_HOPELESS_SURVIVAL = 0.01


class OutOfCalls(Exception):
    """The next shot would pass the budget."""


@dataclass
class Spending:
    """What a search has spent. `cnots` is that of its deepest circuit."""

    calls: int = 0
    shots: int = 0
    cnots: int = 0


class Hunter:
    """Hunts in one shard, within a budget of calls.

    Attributes:
        count: The items in the shard.
        scale: What the circuits multiply each overlap by. An encoder's ancilla reads 0 half the
            time.
        found: The slots found so far. Later circuits do not amplify them.
        crowd: Roughly how many items passed in the last hunt that found one.
        trusted: Whether the circuits of the last hunt were likely to survive the noise.
    """

    def __init__(self, pairing: Pairing, backend: Backend, spent: Spending, budget: float) -> None:
        self.pairing = pairing
        self.count = len(pairing.items)
        self.scale = 0.5 ** ((pairing.loader.encoder.ancillas + pairing.query.ancillas) / 2)
        self.found: frozenset[int] = frozenset()
        self.crowd = float(self.count)
        self.trusted = True
        self._sampler = sampler_for(pairing, backend)
        self._work_wires = backend.work_wires(pairing.qubits + 1)
        self._error_rate = backend.error_rate
        self._spent = spent
        self._limit = spent.calls + budget

    @property
    def exhausted(self) -> bool:
        """Whether every item has been found."""
        return len(self.found) == self.count

    def hunt(self, step: StepFilter, amplitude: float, miss: float) -> int | None:
        """Return the number of an item not found before, or None.

        If such items pass `step` with a joint amplitude of `amplitude` or more, the chance of
        None is at most `miss`.
        """
        self.trusted = True
        if self.exhausted:
            return None
        for iterations in self._in_order(ladder(amplitude, miss)):
            cnots = shot_cnots(
                self.pairing, step.degree, iterations, len(self.found), self._work_wires
            )
            survives = survival(cnots, self._error_rate)
            self.trusted &= survives >= _TRUSTED_SURVIVAL
            if iterations and survives < _HOPELESS_SURVIVAL:
                continue
            self._spend(step.degree * (2 * iterations + 1), cnots)
            slot = self._sampler.shot(step, iterations, self.found)
            # Only noise can fill a padding slot.
            if slot is not None and slot < self.count and slot not in self.found:
                self.found |= {slot}
                self.crowd = self.count / (2 * iterations + 1) ** 2
                return int(self.pairing.items[slot])
        return None

    def _in_order(self, rungs: tuple[int, ...]) -> list[int]:
        """Start at the rung of the last success, since thresholds rise and crowds thin out."""
        start = round(((self.count / self.crowd) ** 0.5 - 1) / 2)
        return [j for j in rungs if j >= start] + [j for j in reversed(rungs) if j < start]

    def _spend(self, calls: int, cnots: int) -> None:
        spent = self._spent
        if spent.calls + calls > self._limit:
            raise OutOfCalls
        spent.calls += calls
        spent.shots += 1
        spent.cnots = max(spent.cnots, cnots)
