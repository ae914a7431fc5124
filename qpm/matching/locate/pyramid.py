"""Chooses the window loader's steps from coarse to fine, for the size of the job."""

from collections.abc import Callable
from dataclasses import dataclass
from math import prod

from qpm.common.errors import InputError
from qpm.images.windows import Pair

_LEAST_GRID = 4


@dataclass(frozen=True)
class Budget:
    """The work that one way of running can take on, in amplitudes: windows times their cells.

    Attributes:
        direct: Up to this, every window is searched at full resolution straight away.
        level: What a coarse level should hold at most.
        again: Up to this, an inconclusive answer is searched for again at full resolution.
        most: Past this the job is refused.
        shard: What one circuit A holds at most.
        shard_windows: The most windows in one circuit A.
    """

    direct: int
    level: int
    again: int
    most: int
    shard: int
    shard_windows: int

    def shard_size(self, length: int) -> int:
        """Return how many windows of so many amplitudes one circuit A holds."""
        return max(1, min(self.shard_windows, self.shard // length))


ANALYTIC = Budget(2**22, 2**24, 2**26, 2**29, shard=2**19, shard_windows=2**13)
GATES = Budget(2**19, 2**18, 2**21, 2**24, shard=2**14, shard_windows=2**8)
TRAINED = Budget(2**13, 2**14, 2**14, 2**20, shard=2**12, shard_windows=2**6)


@dataclass(frozen=True)
class Step:
    """Windows `stride` pixels apart, each averaged over cells of `cell` pixels."""

    cell: Pair = (1, 1)
    stride: Pair = (1, 1)

    def amplitudes(self, places: Pair, shape: Pair) -> int:
        """Return the work of this step over a whole scene."""
        pairs = zip((*places, *shape), (*self.stride, *self.cell), strict=True)
        return prod(-(-size // part) for size, part in pairs)


def steps_for(
    places: Pair, shape: Pair, budget: Budget, *, every: str, usable: Callable[[Pair], bool]
) -> list[Step]:
    """Return the steps to take. The first covers the scene, and the last is at full resolution.

    `usable(cell)` says whether the template is still more than flat, averaged over such cells.
    `every` names the flag that rules out coarse steps, if one does.
    """
    first = Step()
    if not every and first.amplitudes(places, shape) > budget.direct:
        choices = [step for step in _coarse_steps(shape) if usable(step.cell)] or [first]
        fitting = (step for step in choices if step.amplitudes(places, shape) <= budget.level)
        first = next(fitting, choices[-1])
    if (work := first.amplitudes(places, shape)) > budget.most:
        raise InputError(
            f"searching this scene needs {work:,} amplitudes, and the limit here is "
            f"{budget.most:,}. "
            + (f"Drop {every}, or crop" if every else "Crop or shrink")
            + " the scene, or use `loader='scene'`"
            + ("." if budget is ANALYTIC else " `ansatz='exact'` `device='analytic'`.")
        )
    steps = [first]
    while steps[-1] != Step():
        cell = _divided(steps[-1].cell, 4)
        steps.append(Step(cell, _divided(cell, 4)))
    return steps


def _coarse_steps(shape: Pair) -> list[Step]:
    """Every coarse step that leaves a window 4 cells a side or more, finest first."""
    down, across = (1 << max(1, side // _LEAST_GRID).bit_length() - 1 for side in shape)
    steps = []
    for power in range(1, max(down, across).bit_length()):
        cell = min(2**power, down), min(2**power, across)
        steps += [Step(cell, _divided(cell, 4)), Step(cell, _divided(cell, 2))]
    return steps


def _divided(pair: Pair, by: int) -> Pair:
    return max(1, pair[0] // by), max(1, pair[1] // by)
