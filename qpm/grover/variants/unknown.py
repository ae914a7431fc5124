"""Search when the marked count is unknown (Boyer, Brassard, Høyer and Tapp, 1998)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from math import ceil, log, prod, sqrt
from typing import Any

import numpy as np

from qpm.circuits import Circuit
from qpm.common.progress import task
from qpm.common.validation import fraction
from qpm.grover.amplifying import MarkedStart
from qpm.grover.marking import LabelMarking
from qpm.grover.plane import final_weights, mean_success
from qpm.grover.result import GroverResult
from qpm.grover.running import Runner, gate_count, variant, with_flag
from qpm.grover.targets import Marked, StateLike

_GROWTH = 6 / 5
# Once the range of steps is wide enough for the share, a round fails at most this often.
_ROUND_FAILURE = 3 / 4

# Given a round's steps and shots: the chance of each label, unmarked and marked, shape (N, 2).
Round = Callable[[int, int], np.ndarray]


@variant
def unknown(
    runner: Runner,
    qubits: int,
    marked: Marked,
    *,
    start: StateLike | None = None,
    least_share: float | None = None,
    failure: float = 0.001,
) -> GroverResult:
    """Search in rounds, each with a random number of Grover steps from a growing range.

    A round ends by checking its outcome with one oracle call. The search stops at the first marked
    outcome, and `label` is None if the rounds run out first. The seed alone fixes the schedule.

    `success` is the chance that this schedule ends on a marked label. `iterations` and `calls` are
    those of one search; with shots, each shot is a search, and they are the means. A prediction
    averages over all schedules.

    `steered` explains `start`. `standard` explains `qubits`, `marked`, `device`, `shots`, `seed`,
    `predict` and `progress`.

    Args:
        least_share: The smallest share worth finding. By default, that of one label.
        failure: The most that the search may fail, for any share from that up.

    >>> unknown(4, [11]).label, unknown(4, []).label
    (11, None)
    """
    problem = MarkedStart(qubits, marked, start)
    least = 0.5**problem.marking.qubits if least_share is None else least_share
    ranges = _ranges(fraction("least_share", least), fraction("failure", failure, one=False))
    problem.expect_at_least(least)
    average = _average(ranges, problem.share)
    details = {
        **problem.details,
        "most_rounds": len(ranges),
        "most_calls": sum(ranges),
        "expected_calls": average.iterations + average.rounds,
    }
    spec = replace(problem.amplified(0), details=details, predicted=average.success)
    if runner.predict:
        return _costed(runner.prediction(spec), average)
    flagged = not isinstance(problem.marking, LabelMarking)
    wires = problem.marking.qubits if runner.backend.analytic else spec.wires
    runner.admit(wires + flagged, sum(ranges) // 2)
    rng = np.random.default_rng([runner.seed, 1])
    schedule = [int(rng.integers(steps)) for steps in ranges]

    @cache
    def circuit(steps: int) -> Circuit:
        search = runner.circuit(problem.amplified(steps))
        return with_flag(search, problem.marking) if flagged else search

    def one_round(steps: int, searches: int) -> np.ndarray:
        if runner.backend.analytic:
            table = np.abs(np.stack(problem.final_parts(steps), axis=1)) ** 2
            if searches:
                return runner.backend.draw(table.ravel(), searches).reshape(-1, 2) / searches
            return table
        outcomes = runner.read(circuit(steps), searches)
        if isinstance(problem.marking, LabelMarking):
            return outcomes[:, None] * np.stack([~problem.marking.mask, problem.marking.mask], 1)
        return outcomes.reshape(-1, 2)

    if not runner.backend.analytic:
        gates = gate_count([part for steps in set(schedule) for part in circuit(steps).operations])
        runner.admit(spec.wires + flagged, sum(schedule), gates)
    outcome = _play(schedule, one_round, runner.shots, rng)
    missed = prod(final_weights(steps, problem.share)[0] for steps in schedule)
    used = schedule[: outcome.longest]
    spec = replace(spec, predicted=1 - missed, details={**details, "schedule": used})
    result = runner.measured(
        _costed(runner.prediction(spec), outcome),
        outcome.success,
        outcome.probabilities,
        circuit=None if runner.backend.analytic else circuit(max(used)),
    )
    return replace(result, label=outcome.label)


@dataclass
class _Outcome:
    success: float = 0.0
    iterations: float = 0.0
    rounds: float = 0.0
    longest: int = 0
    label: int | None = None
    probabilities: np.ndarray | None = None


def _ranges(least_share: float, failure: float) -> list[int]:
    """Return, for each round, the number below which it draws its steps."""
    widest = 1 / sqrt(least_share)
    growing = [ceil(_GROWTH**index) for index in range(ceil(log(widest) / log(_GROWTH)))]
    return growing + [ceil(widest)] * ceil(log(failure) / log(_ROUND_FAILURE))


def _average(ranges: list[int], share: float) -> _Outcome:
    """Return the success and cost in closed form, averaged over every schedule."""
    outcome, going = _Outcome(), 1.0
    for steps in ranges:
        outcome.rounds += going
        outcome.iterations += going * (steps - 1) / 2
        going *= 1 - mean_success(steps, share)
    outcome.success = 1 - going
    return outcome


def _play(schedule: list[int], one_round: Round, shots: int, rng: np.random.Generator) -> _Outcome:
    """Run `shots` searches. With none, follow the exact distribution and draw one search."""
    outcome, going = _Outcome(), 1.0
    hits: Any = 0.0
    with task("Searching") as report:
        for done, steps in enumerate(schedule):
            report(done / len(schedule), f"round {done + 1}")
            table = one_round(steps, round(going * shots))
            if shots or outcome.label is None:
                outcome.rounds += going if shots else 1
                outcome.iterations += steps * (going if shots else 1)
                outcome.longest = done + 1
            if not shots and outcome.label is None:
                label, is_marked = divmod(rng.choice(table.size, p=table.ravel()), 2)
                outcome.label = int(label) if is_marked else None
            hits, misses = hits + going * table[:, 1], going * table[:, 0]
            going = float(misses.sum())
            if going < 1e-16:
                break
    outcome.success, outcome.probabilities = float(hits.sum()), hits + misses
    if shots and outcome.success:
        outcome.label = int(hits.argmax())
    return outcome


def _costed(result: GroverResult, outcome: _Outcome) -> GroverResult:
    return replace(
        result,
        iterations=round(outcome.iterations),
        calls=round(outcome.iterations + outcome.rounds),
        details={**result.details, "rounds": round(outcome.rounds)},
    )
