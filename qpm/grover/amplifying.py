"""The variants that are one schedule of `qpm.circuits.amplify`."""

from collections.abc import Mapping, Sequence
from math import isclose, pi, sqrt
from typing import Any

import numpy as np

from qpm.circuits import amplify
from qpm.common.errors import InputError
from qpm.common.validation import fraction
from qpm.grover.marking import Marking
from qpm.grover.plane import (
    Cycle,
    Schedule,
    final_amplitudes,
    final_weights,
    length_of,
    rounding_notes,
)
from qpm.grover.result import GroverResult
from qpm.grover.running import VariantSpec
from qpm.grover.states import State, as_state
from qpm.grover.targets import as_marking

Share = float | GroverResult | None


class MarkedStart:
    """A start state and a marking.

    Attributes:
        share: The probability that the start state is found marked.
        assumed: The share that the search assumes, which is the user's figure if one is given.
    """

    def __init__(self, qubits: int, marked: Any, start: Any = None, assumed: Share = None) -> None:
        self.marking: Marking = as_marking(qubits, marked)
        self.start: State = as_state("start", start, self.marking.qubits)
        self.share = self.assumed = self.marking.share(self.start)
        self.details: dict[str, Any] = {"share": self.share}
        self.notes: list[str] = []
        if isinstance(assumed, GroverResult):
            if "estimated_share" not in assumed.details:
                raise InputError(
                    f"share: expected a result of count, got one of {assumed.variant}."
                )
            self.details["counting_calls"] = assumed.calls
            assumed = assumed.details["estimated_share"]
        if assumed is not None:
            self.assumed = self.details["assumed_share"] = fraction("share", assumed, zero=True)
        if not isclose(self.assumed, self.share, rel_tol=1e-9):
            self.notes.append(
                f"The search assumes a share of {self.assumed:.6g}, and the true one is "
                f"{self.share:.6g}."
            )
        if not self.share:
            self.notes.append(f"{self.why_empty.capitalize()}, so no search can succeed.")
        elif self.share == 1:
            self.notes.append("The start state is marked already, so there is nothing to search.")

    @property
    def why_empty(self) -> str:
        """Why the share is 0."""
        return "nothing is marked" if self.marking.rank == 0 else "the start has no marked part"

    def positive_share(self, variant: str) -> float:
        """Return the assumed share, for a variant whose phases exist only if it is above 0."""
        if self.assumed:
            return self.assumed
        cause = "the share given or counted is 0" if self.share else self.why_empty
        raise InputError(
            f"{cause}, so `{variant}` has no phases to solve for. Mark something that the start "
            "overlaps, or use `unknown`, which can report that nothing is marked."
        )

    def expect_at_least(self, least_share: float) -> None:
        """Warn if the share is below the bound that a search relies on."""
        if 0 < self.share < least_share * (1 - 1e-9):
            self.notes.append(
                f"The share {self.share:.3g} is below {least_share:.3g}, so the bound on failure "
                "does not hold. Lower the least share."
            )

    def amplified(
        self,
        schedule: Schedule,
        details: Mapping[str, Any] | None = None,
        notes: Sequence[str] = (),
    ) -> VariantSpec:
        """Return the search that amplifies by `schedule`."""
        marking, steps = self.marking, length_of(schedule)
        if isinstance(schedule, Cycle):
            angles = {oracle_phase for oracle_phase, _ in schedule.period}
        else:
            angles = {pi} if isinstance(schedule, int) else {phase for phase, _ in schedule}

        def build() -> list[Any]:
            listed = list(schedule) if isinstance(schedule, Cycle) else schedule
            wires = range(marking.qubits)
            return [amplify(self.start.operation, marking.oracle, listed, wires=wires)]

        failure, success = final_weights(schedule, self.share)
        return VariantSpec(
            marking=marking,
            iterations=steps,
            calls=steps * max(map(marking.calls, angles), default=1),
            predicted=success,
            wires=marking.width(angles),
            build=build,
            distribution=lambda: self.distribution(schedule),
            details={**self.details, "failure": failure, **(details or {})},
            notes=[*self.notes, *notes, *rounding_notes(steps * sqrt(self.share))],
        )

    def distribution(self, schedule: Schedule) -> np.ndarray:
        """Return the final probability of each label, in closed form."""
        unmarked, marked = self.final_parts(schedule)
        return np.abs(unmarked + marked) ** 2

    def final_parts(self, schedule: Schedule) -> tuple[np.ndarray, np.ndarray]:
        """Return the unmarked and the marked part of the final state, in closed form."""
        marked = self.marking.project(self.start)
        unmarked_gain, marked_gain = gains(schedule, self.share)
        return unmarked_gain * (self.start.vector - marked), marked_gain * marked


def gains(schedule: Schedule, share: float) -> tuple[complex, complex]:
    """Return the factors by which a schedule scales the start's unmarked and marked parts."""
    unmarked, marked = final_amplitudes(schedule, share)
    return (unmarked / sqrt(1 - share) if share < 1 else 0, marked / sqrt(share) if share else 0)
