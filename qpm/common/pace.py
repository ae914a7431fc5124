"""Says how long training will take: by a rough model at first, then by the pace so far."""

from collections.abc import Sequence
from math import sqrt
from time import monotonic

from qpm.common.progress import remark
from qpm.common.text import counted
from qpm.common.workers import Workers

# The model's one point: a shard of 64 digits, at this infidelity, on one core.
_AMPLITUDES, _INFIDELITY, _SECONDS = 4096, 0.003, 8.0
_GROWTH = 1.3
_WORTH_SAYING = 60.0
_QUICKER = (
    "Quicker: `ansatz='exact'`, which trains nothing; `jobs=-1`; a lower `fidelity`; "
    "`size` or `components`; or a slice of the items, such as FILE:0:256."
)


def duration_text(seconds: float) -> str:
    """Write a time no more exactly than it is known.

    >>> [duration_text(seconds) for seconds in (0.2, 44, 2400, 9000)]
    ['1 second', '44 seconds', '40 minutes', '2 hours']
    """
    for unit, size in (("hour", 3600), ("minute", 60)):
        if seconds >= 2 * size:
            return counted(round(seconds / size), unit)
    return counted(max(1, round(seconds)), "second")


class Pace:
    """The time left for shards with `sizes` amplitudes to train. It remarks on a long wait.

    Without `guess`, which suits a trainer that the model does not know, it waits for the pace.
    """

    def __init__(
        self, sizes: Sequence[int], fidelity: float, workers: Workers, *, guess: bool = True
    ) -> None:
        from joblib import effective_n_jobs

        strictness = sqrt(_INFIDELITY / max(1 - fidelity, _INFIDELITY / 10))
        self._costs = [_SECONDS * strictness * (size / _AMPLITUDES) ** _GROWTH for size in sizes]
        self._lanes = max(1, min(len(sizes), effective_n_jobs(workers.jobs)))
        self._done, self._left = 0.0, sum(self._costs)
        self._least = min(self._costs, default=0.0)
        self._start, self._measured = monotonic(), False
        seconds = self._left / self._lanes
        self._warned = guess and seconds >= _WORTH_SAYING
        if self._warned:
            shards = counted(len(sizes), "shard")
            remark([f"Training {shards} may take {duration_text(seconds)}, at a guess.", _QUICKER])

    def after(self, shard: int) -> str:
        """Count a shard as finished, and return the time left as the end of a progress note."""
        self._done += self._costs[shard]
        self._left -= self._costs[shard]
        if self._left <= self._least / 2:
            return ""
        # When the first shard ends, those in the other processes are nearly done too.
        worked = max(self._done, self._lanes * self._costs[shard])
        seconds = (monotonic() - self._start) * self._left / worked
        if not self._measured and (self._warned or seconds >= _WORTH_SAYING):
            said = f"At the pace so far, about {duration_text(seconds)} to go."
            remark([said] if self._warned else [said, _QUICKER])
            self._measured = True
        return f", about {duration_text(seconds)} left"
