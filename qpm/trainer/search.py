"""The search for the fewest CNOTs that reach a fidelity, one resumable round at a time.

It first sizes a layered ansatz, by short trainings of fresh ones. A deep one is then annealed.
Last, it polishes the circuit, prunes it whenever it meets the goal, swaps weak CZs for strong ones
when it stalls, and grows it if it must.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from math import ceil, inf, log
from typing import Any

import numpy as np

from qpm.common.aliases import Arrays
from qpm.encoders import CurvePoint
from qpm.trainer import edits
from qpm.trainer.annealing import Leapfrog
from qpm.trainer.ansatz import Ansatz
from qpm.trainer.descent import optimise, polish
from qpm.trainer.effort import Effort
from qpm.trainer.fit import Fit
from qpm.trainer.layers import LayerPattern
from qpm.trainer.problem import DEFAULT_DESCENT, Descent
from qpm.trainer.target import Target

_LONGEST_JUMP = 3  # from one ansatz's size to the next
_DENSE = 0.7
_NEAR = 1.2  # within this ratio of sizes, editing a circuit beats starting afresh
_LONG_POLISH_GAIN = 0.8  # the share of a settled infidelity that the whole budget leaves
# With a scant budget, a size that falls short must be made up by gates that are worth less.
_SCANT_CAUTION = 1.5
# A user's loss takes over at this many times the goal. From random angles, one that is blind to
# signs would settle on wrong ones.
_WARM_START = 5
_ROTATING_BUDGET = 0.75  # a gradient through even items and a basis takes longer
_TRAJECTORY = 300  # gradients in one run of the dynamics
# Against the share of the budget that is left: the heat, in units of the final infidelity.
_LEFT, _HEATS = (0.3, 1.0), (0.3, 3.5)
_RESIZE_LEFT, _RESIZE_GAIN = 0.65, 0.75
_NO_GAIN = 1e-3
_CUT_SHARE = 0.02
_SWAP_SHARE, _MOST_SWAPS = 0.04, 10
_WORSE_ACCEPTED = 1.1  # a swap may lose a little, which leads out of shallow minima
_PATIENCE = 20  # rounds past the budget, in which a circuit that misses the goal must grow
_NUDGE = 0.02  # radians; new blocks at exactly zero would start on a saddle


@dataclass(eq=False)
class AnsatzSearch:
    """One training. Each round draws from its own stream, so a resumed search ends the same.

    Attributes:
        goal: The infidelity to reach.
        most_cnots: The largest circuit to return.
        editable: Whether single CZs may be added and removed.
        binding: Whether a circuit that misses the goal at `most_cnots` is still wanted.
        probes: The size of each fresh ansatz, and the infidelity that it would polish down to.
        spent: The gradients so far.
        sized_at: The gradients that sizing took; -1 while it lasts.
        annealing: 2 until annealing has corrected the size, then 1 until it ends, then 0.
    """

    target: Target
    pattern: LayerPattern
    goal: float
    most_cnots: int
    seed: tuple[int, ...]
    editable: bool
    effort: Effort
    binding: bool
    descent: Descent = DEFAULT_DESCENT
    current: Fit | None = None
    best: Fit | None = None
    curve: list[CurvePoint] = field(default_factory=list)
    probes: list[tuple[int, float]] = field(default_factory=list)
    spent: int = 0
    sized_at: int = -1
    annealing: int = 0
    done: bool = False

    def advance(self) -> None:
        """Run one round, or set `done`."""
        rng = np.random.default_rng([*self.seed, len(self.curve)])
        fit: Fit | None
        if self.current is None:
            fit = self._probe(self.target, 0, rng)
        elif self.sized_at < 0:
            fit = self._size(self.current, rng)
        elif self.annealing:
            fit = self._anneal(self.current, rng)
        else:
            fit = self._improve(self.current, rng)
        if fit is None:
            self.done = True
        else:
            self.current = fit
            self.curve.append(CurvePoint(self.spent, fit.cnots, fit.infidelity, fit.fidelity))

    def start_from(self, ansatz: Ansatz) -> None:
        """Skip the sizing, and go on to edit a circuit that was trained elsewhere."""
        fit = self._kept(self._polish(ansatz, self.target, self.effort.round(ansatz.cnots)))
        self.current, self.sized_at = fit, 0
        self.curve.append(CurvePoint(self.spent, fit.cnots, fit.loss, fit.fidelity))

    @property
    def share(self) -> float:
        """Roughly how much of the work is done."""
        if self.current is None or self.sized_at < 0:
            return 0.02 * min(len(self.curve), 10)
        return 1 - 0.8 * max(self._left(self.current), 0.0)

    def _size(self, fit: Fit, rng: np.random.Generator) -> Fit | None:
        """Train a fresh ansatz of a likelier size, or settle on this one."""
        least = self.pattern.shortest if fit.infidelity > self.goal else 0
        wanted = max(self._likely_size(fit), least)
        reach = max(_LONGEST_JUMP * max(fit.cnots, len(self.pattern.layer), 1), least)
        size = min(wanted, reach, self.most_cnots)
        if not self.binding and fit.cnots and size == self.most_cnots and wanted > 2 * size:
            return None
        if fit.infidelity <= self.goal:
            afresh = _NEAR * size < fit.cnots
        else:
            afresh = not self._reached and len(self.pattern.blocks(size)) > _NEAR * fit.cnots
        if afresh:
            return self._probe(fit.refitted(), size, rng)
        # The dynamics are an optimiser of their own, with their heat in the default loss's units.
        if self.descent == DEFAULT_DESCENT and self.effort.anneals(fit.ansatz):
            self.annealing = 2
        if self.annealing and abs(size - fit.cnots) > _CUT_SHARE * fit.cnots:
            # Gates added later are worth less than a layer's own, and heat undoes a polish anyway.
            fit = self._probe(fit.refitted(), size, rng)
        self.sized_at = self.spent
        return self._anneal(fit, rng) if self.annealing else self._improve(fit, rng)

    def _likely_size(self, fit: Fit) -> int:
        """Extrapolate from two probes to the size that would just meet the goal."""
        full = self._full_size
        smaller = [probe for probe in self.probes if probe[0] < 0.9 * fit.cnots]
        if not smaller:
            return 0 if fit.infidelity <= self.goal else min(full, self.most_cnots)
        (size, loss), (last_size, last_loss) = max(smaller), self.probes[-1]

        def closing(sizes: Any) -> Any:
            return 2 * np.log(np.maximum(1 - np.asarray(sizes) / full, 1e-3))

        # The infidelity falls by a steady factor for each CNOT, and then faster, to reach zero
        # where the circuit has an angle for every degree of freedom.
        level = log(last_loss) - closing(last_size)
        rate = max(log(loss) - closing(size) - level, 0.0) / (last_size - size)
        sizes = np.arange(size, max(full, size) + 1)
        short = level - rate * (sizes - last_size) + closing(sizes) > log(self.goal)
        likely = min(size + int(short.sum()), int(sizes[-1]))
        # In haste, an ansatz with enough angles for any target is the quickest to converge.
        hasty = self.effort.scale < 1 and fit.infidelity > self.goal and likely > _DENSE * full
        return max(likely, full) if hasty else likely

    def _probe(self, target: Target, size: int, rng: np.random.Generator) -> Fit:
        ansatz, length = self.pattern.ansatz(size, rng), self.effort.probe(size)
        if self.descent.loss is not None:
            near = min(_WARM_START * self.goal, (1 + self.goal) / 2)
            start = polish(ansatz.circuit, target, evaluations=length, goal=near)
            ansatz = ansatz.with_angles(start.angles)
        fit = self._polish(ansatz, target, length)
        settled = fit.infidelity * (1 - fit.gain) ** min(self.effort.scale, 1) ** 0.25
        if size and self.effort.scale >= 1:
            scant = self.effort.is_scant(self._full_size, target.qubits)
            settled *= _SCANT_CAUTION if scant else _LONG_POLISH_GAIN
        self.probes.append((fit.cnots, max(settled, 1e-16)))
        return self._kept(fit)

    def _anneal(self, fit: Fit, rng: np.random.Generator) -> Fit:
        left = self._left(fit)
        if left <= _LEFT[0]:
            self.annealing = 0
            return self._kept(self._polish(fit.ansatz, fit.target, 2 * _TRAJECTORY))
        if left <= _RESIZE_LEFT and self.annealing == 2:
            self.annealing = 1
            return self._resized(self._kept(self._polish(fit.ansatz, fit.target, _TRAJECTORY)), rng)
        final = self.goal if fit.cnots < self.most_cnots else max(self.goal, self.probes[-1][1])
        heat = final * float(np.interp(left, _LEFT, _HEATS))
        circuit = fit.ansatz.circuit
        end = optimise(circuit, fit.target, Leapfrog, evaluations=_TRAJECTORY, heat=heat, rng=rng)
        self.spent += end.evaluations
        return replace(Fit.of(fit.ansatz, fit.target, end), gain=1.0)

    def _resized(self, fit: Fit, rng: np.random.Generator) -> Fit:
        """Correct the size while there is still heat to repair the edit."""
        # A polish that stops at the goal would hide how much there is to spare.
        fit = self._polish(fit.ansatz, fit.target, _TRAJECTORY // 2, beyond_goal=True)
        more, ansatz = self._shortfall(fit, _RESIZE_GAIN * fit.infidelity), None
        if more > 1:
            ansatz = self._grown(fit, more, rng)
        elif more < -1 and self.editable:
            ansatz = edits.prune(fit.ansatz, fit.target, min(-more, fit.cnots // 8), rng)
        return self._kept(self._polish(ansatz, fit.target, _TRAJECTORY // 2) if ansatz else fit)

    def _shortfall(self, fit: Fit, infidelity: float) -> int:
        """Return about how many more CNOTs would take `infidelity` to the goal."""
        infidelity = max(infidelity, 1e-16)
        rate = max(log(self.curve[0].loss / infidelity), 1.0) / max(fit.cnots, 1)
        # Falling short costs one more round, while overshooting costs gates.
        return ceil(0.7 * log(infidelity / self.goal) / rate)

    def _improve(self, fit: Fit, rng: np.random.Generator) -> Fit | None:
        left, length = self._left(fit), self.effort.round(fit.cnots)
        if left < -1 and len(self.curve) > _PATIENCE and fit.cnots <= self.curve[-_PATIENCE].cnots:
            return None
        if fit.infidelity <= self.goal:
            if left > 0 and self.editable:
                ansatz = edits.prune(fit.ansatz, fit.target, self._cut(fit, length), rng)
                if ansatz.cnots < fit.cnots:
                    return self._kept(self._polish(ansatz, fit.target, length))
        elif not (fit.slow or self._reached) and fit.cnots >= self._full_size:
            return self._kept(self._polish(fit.ansatz, fit.target, 2 * length))
        elif self._must_grow(fit, left) and (larger := self._larger(fit, length, rng)):
            return larger
        elif left > 0 and not fit.slow:
            return self._kept(self._polish(fit.ansatz, fit.target, length))
        elif left > 0 and self.editable and fit.cnots:
            return self._swapped(fit, length, rng)
        return None

    def _must_grow(self, fit: Fit, left: float) -> bool:
        """Whether the goal is further off than the gradients left are likely to carry it."""
        assert self.best is not None
        if self._reached and self.best.cnots <= 1.1 * fit.cnots + 2:
            return False
        if left <= 0 or (fit.slow and not (self.editable and fit.cnots)):
            return True
        return (fit.slow or left < 0.5) and fit.infidelity > self.goal * (1 + 0.4 * left)

    def _larger(self, fit: Fit, length: int, rng: np.random.Generator) -> Fit | None:
        """Grow the circuit, or start a deeper ansatz if the last new CZs found no slope."""
        before = self.curve[max(len(self.curve) - 2, 0)]
        if before.cnots < fit.cnots and abs(fit.infidelity / before.loss - 1) < _NO_GAIN:
            size = min(ceil(_NEAR * fit.cnots) + len(self.pattern.layer), self.most_cnots)
            if len(self.pattern.blocks(size)) > fit.cnots:
                return self._probe(fit.refitted(), size, rng)
        grown = self._grown(fit, self._shortfall(fit, fit.infidelity), rng)
        return self._kept(self._polish(grown, fit.refitted(), length)) if grown else None

    def _grown(self, fit: Fit, more: int, rng: np.random.Generator) -> Ansatz | None:
        room = self.most_cnots - fit.cnots
        more = min(max(min(more, fit.cnots // 4), 2, fit.cnots // 100), room)
        if self.editable and more > 1 and len(choices := self.pattern.choices(fit.cnots)):
            return edits.grow(fit.ansatz, fit.target, more, choices, rng)
        layer = max(len(self.pattern.layer) + bool(self.pattern.feeds), 1)
        blocks = self.pattern.blocks(min(ceil(more / layer) * layer, room), last=False)
        if not len(blocks):
            return None
        ansatz = fit.ansatz.preceded(blocks)
        fresh = ansatz.turns[: ansatz.opening + len(blocks)]
        fresh += rng.normal(scale=_NUDGE, size=fresh.shape)
        return ansatz

    def _cut(self, fit: Fit, length: int) -> int:
        """Return how many CNOTs to prune: more if the last cut healed quickly."""
        before, last = self.curve[max(len(self.curve) - 2, 0)], self.curve[-1]
        share = _CUT_SHARE if self._left(fit) > _LEFT[0] else _CUT_SHARE / 3
        cut = max(ceil(share * fit.cnots), 2 if fit.cnots > 12 else 1)
        if last.step - before.step < length / 2:
            cut = max(cut, min(2 * (before.cnots - last.cnots), fit.cnots // 10))
        return cut

    def _swapped(self, fit: Fit, length: int, rng: np.random.Generator) -> Fit:
        swaps = min(ceil(_SWAP_SHARE * fit.cnots), _MOST_SWAPS)
        ansatz = edits.grow(fit.ansatz, fit.target, 2 * swaps, self.pattern.choices(fit.cnots), rng)
        larger = self._polish(ansatz, fit.target, length, beyond_goal=True)
        ansatz = edits.prune(larger.ansatz, fit.target, larger.cnots - fit.cnots, rng)
        trial = self._kept(self._polish(ansatz, fit.target, length))
        accepted = trial.infidelity < _WORSE_ACCEPTED * fit.infidelity
        return replace(trial, gain=0.0) if accepted and trial.cnots <= fit.cnots else fit

    def _polish(
        self, ansatz: Ansatz, target: Target, length: int, *, beyond_goal: bool = False
    ) -> Fit:
        if target.rotates and target.index_qubits:
            ansatz = ansatz.trimmed(target.index_qubits)
        goal = self.goal / 100 if beyond_goal else self.goal
        alike = ansatz.correlations()
        end = polish(
            ansatz.circuit, target, evaluations=length, goal=goal, alike=alike, descent=self.descent
        )
        self.spent += end.evaluations
        return Fit.of(ansatz, target, end)

    def _kept(self, fit: Fit) -> Fit:
        if fit.cnots <= self.most_cnots:
            self.best = min(self.best or fit, fit, key=self._rank)
        return fit

    def _rank(self, fit: Fit) -> tuple[float, int]:
        """The fewest CNOTs that meet the goal come first, and otherwise the lowest loss."""
        return fit.loss if fit.infidelity > self.goal else -inf, fit.cnots

    @cached_property
    def _full_size(self) -> int:
        return self.pattern.size_for(self.target.freedom)

    @property
    def _reached(self) -> bool:
        return self.best is not None and self.best.infidelity <= self.goal

    def _left(self, fit: Fit) -> float:
        share = _ROTATING_BUDGET if self.target.rotates and self.target.even else 1.0
        return 1 - (self.spent - self.sized_at) / (share * self.effort.budget(fit.ansatz))

    def to_arrays(self) -> Arrays:
        """Return what `restore` needs. Stored checkpoints fix these names."""
        arrays: dict[str, Any] = {
            "curve": self.curve,
            "probes": self.probes,
            "counters": [self.spent, self.sized_at, self.annealing, self.done],
        }
        for name, fit in (("current", self.current), ("best", self.best)):
            assert fit is not None
            arrays |= {
                f"{name}_rungs": fit.ansatz.blocks,
                f"{name}_turns": fit.ansatz.turns,
                f"{name}_rows": fit.target.rows,
                f"{name}_order": fit.target.order,
                f"{name}_scores": [fit.infidelity, fit.gain, fit.fidelity, fit.loss],
            }
        return {name: np.asarray(values) for name, values in arrays.items()}

    def restore(self, arrays: Arrays) -> None:
        """Go on from where `to_arrays` was called."""

        def fit(name: str) -> Fit:
            blocks, turns = arrays[f"{name}_rungs"], arrays[f"{name}_turns"]
            return Fit(
                Ansatz(self.target.qubits, self.pattern.controls, blocks, turns),
                replace(self.target, rows=arrays[f"{name}_rows"], order=arrays[f"{name}_order"]),
                *arrays[f"{name}_scores"].tolist(),
            )

        self.curve = [CurvePoint(int(a), int(b), c, d) for a, b, c, d in arrays["curve"].tolist()]
        self.probes = [(int(size), loss) for size, loss in arrays["probes"].tolist()]
        self.spent, self.sized_at, self.annealing, done = arrays["counters"].tolist()
        self.current, self.best, self.done = fit("current"), fit("best"), bool(done)
