"""Chooses how far to amplify, from pilot shots alone."""

from math import sqrt

import numpy as np
from scipy.special import xlogy

from qpm.grover.schedules import d2p_schedule, fixed_point_schedule
from qpm.search.steered.circuit import Amplification
from qpm.search.steered.tally import ShardRunner, Tally

AMPLIFIERS = ("grover", "d2p", "fixed-point")

# The candidate values of gamma, where sin^2 gamma is the unamplified kept share.
_ANGLES = np.geomspace(1e-5, np.pi / 2, 4000)
# Pilots go deeper until they have kept this many shots.
_ENOUGH_KEPT = 12
_DEEPER_SHOTS = 32
_FIXED_POINT_FAILURE = 0.01


class Pilot:
    """Shots at growing depth, and the belief about gamma that they support."""

    def __init__(self, runner: ShardRunner) -> None:
        self.runner = runner
        self.tallies: dict[int, Tally] = {}
        self.exact_share: float | None = None
        # Amplifying further would chase overlaps below about 0.05.
        self.most_steps = int(12 * sqrt(len(runner.shard.items)))
        self._survivals: list[float] = []
        while self.most_steps and not runner.takes(Amplification(self.most_steps)):
            self.most_steps = self.most_steps * 3 // 4

    def record(self, steps: int, tally: Tally) -> None:
        """Take account of shots with `steps` plain Grover steps."""
        if tally.runs:
            self.tallies[steps] = self.tallies.get(steps, self.runner.nothing) + tally

    def look(self, shots: int | None) -> None:
        """Take unamplified shots; None asks for the exact kept share."""
        self.record(0, self.runner.run(Amplification(), shots, reserve=1))
        if shots is None and self.tallies:
            self.exact_share = self.tallies[0].share

    def look_deeper(self, budget: int) -> None:
        """Where few shots were kept, spend up to `budget` more on ever deeper circuits."""
        steps = 1
        while self.total.kept < _ENOUGH_KEPT and budget > 0 and steps <= self.most_steps:
            shots = self.runner.execution.whole_jobs(min(budget, _DEEPER_SHOTS))
            if shots > budget or self.survival(steps) < 0.5:
                break
            self.record(steps, self.runner.run(Amplification(steps), shots, reserve=1))
            budget -= shots
            steps *= 2

    @property
    def total(self) -> Tally:
        """All the shots recorded."""
        return sum(self.tallies.values(), self.runner.nothing)

    def survival(self, steps: int) -> float:
        """The chance that a shot of `steps` steps meets no error."""
        if not self.runner.execution.backend.noisy:
            return 1.0
        if not self._survivals:
            self._survivals = [self.runner.survival(Amplification(j)) for j in (0, 1)]
        plain, one_step = self._survivals
        return plain * min(1.0, one_step / max(plain, 1e-300)) ** steps

    def kept_shares(self, steps: int, angles: np.ndarray) -> tuple[np.ndarray, float]:
        """The kept share from shots with no error, and from the others if they read at random."""
        whole = self.survival(steps)
        chance = 0.5 ** len(self.runner.shard.match_wires)
        return whole * np.sin((2 * steps + 1) * angles) ** 2, (1 - whole) * chance

    def belief(self) -> tuple[np.ndarray, np.ndarray]:
        """Candidate values of gamma, and their posterior weights under a flat prior."""
        if self.exact_share is not None:
            signal, junk = self.kept_shares(0, np.array([np.pi / 2]))
            share = np.clip((self.exact_share - junk) / np.maximum(signal, 1e-300), 0, 1)
            return np.arcsin(np.sqrt(share)), np.ones(1)
        logs = np.log(_ANGLES)
        for steps, tally in self.tallies.items():
            signal, junk = self.kept_shares(steps, _ANGLES)
            chance = np.clip(signal + junk, 1e-300, 1 - 1e-16)
            logs = logs + xlogy(tally.kept, chance) + xlogy(tally.runs - tally.kept, 1 - chance)
        weights = np.exp(logs - logs.max())
        return _ANGLES, weights / weights.sum()

    def share(self, quantile: float) -> float:
        """A quantile of the belief about the unamplified kept share."""
        angles, weights = self.belief()
        place = min(int(np.searchsorted(np.cumsum(weights), quantile)), len(angles) - 1)
        return float(np.sin(angles[place]) ** 2)

    def likely_overlap(self, share: float) -> float:
        """The overlap that the shots suggest for a slot with this share of the kept ones."""
        angles, weights = self.belief()
        if 0 not in self.tallies and self.tallies:
            # Amplified shots alone fit many angles. Take the one that has not overshot.
            inside = angles * (2 * max(self.tallies) + 1) <= np.pi / 2
            angles, weights = angles[inside], weights[inside]
        return float(np.sin(angles[weights.argmax()]) * sqrt(share * len(self.runner.shard.items)))

    def best_steps(self) -> int:
        """The step count with the most expected signal for each call of A."""
        angles, weights = self.belief()
        likely = weights > 1e-6 * weights.max()
        angles, weights = angles[likely], weights[likely]
        gains = []
        for steps in range(self.most_steps + 1):
            signal, junk = self.kept_shares(steps, angles)
            # Junk dilutes the histogram, so it costs more than the shots it wastes.
            worth = signal**2 / np.maximum(signal + junk, 1e-300)
            gains.append(weights @ worth / (2 * steps + 1))
        return int(np.argmax(gains))

    def amplification(self, amplifier: str | None) -> Amplification:
        """Return the amplification of that name, fitted to what the pilot saw."""
        if not self.total.kept:
            return Amplification()
        if amplifier in (None, "grover"):
            return Amplification(self.best_steps())
        least = (np.pi / (4 * max(self.most_steps, 1))) ** 2
        return amplification_for(
            amplifier, max(self.share(0.5), least), max(self.share(0.01), least)
        )


def amplification_for(amplifier: str, share: float, bound: float) -> Amplification:
    """Return D2p's steps for a kept share, or the fixed-point steps for any share from `bound`."""
    if amplifier == "fixed-point":
        return Amplification(fixed_point_schedule(bound, _FIXED_POINT_FAILURE))
    # Above 1/4, D2p's schedules grow long and touchy. One step is exact at 1/4 itself.
    return Amplification(1, 0.25 / share) if share > 0.25 else Amplification(d2p_schedule(share))
