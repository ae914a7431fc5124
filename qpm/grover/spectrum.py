"""Tulsi's theory (2012) of the search `S = D R_t(phi)`, from the spectrum of the diffusion D.

D fixes the start s. All that matters of D is the weight that the target t has at each eigenphase.
"""

from dataclasses import dataclass, replace
from math import atan2, comb, cos, exp, floor, hypot, log, pi, sin, sqrt, tan
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

from qpm.common.errors import InputError

ZERO_PHASE = 1e-9
NO_WEIGHT = 1e-22
# Past these, following the search step by step would take more than some seconds.
_MOST_STEPS = 300_000
_MOST_UPDATES = 4e8
# The estimates are expansions in both of these.
_LARGEST_RATIO = 1 / 3
_LARGEST_ALPHA = 0.26


@dataclass(frozen=True, eq=False)
class Eigenspaces:
    """The search on the span of the target's parts in the eigenspaces of D. Level 0 is s.

    Attributes:
        phases: Shape (branches, levels), with one branch for each value of the ancillas.
        target: Shape (levels,). The target's amplitudes, without ancillas.
        target_branches: Shape (branches,). The ancillas' state in the target.
        start_branches: Shape (branches,). The ancillas' state at the start.
    """

    phases: np.ndarray
    target: np.ndarray
    target_branches: np.ndarray
    start_branches: np.ndarray

    def success(self, phi: float, steps: int, *, backward: bool) -> float:
        """Return the chance of t after the steps from s, or of s after the steps back from t."""
        target = np.outer(self.target_branches, self.target).astype(complex)
        sign = -1 if backward else 1
        turn, kick = np.exp(1j * sign * self.phases), (np.exp(1j * sign * phi) - 1) * target
        state = np.zeros_like(target)
        state[:, 0] = self.start_branches
        if backward:
            state = target.copy()
        for _ in range(steps):
            if backward:
                state *= turn
            state += np.vdot(target, state) * kick
            if not backward:
                state *= turn
        return float(np.sum(np.abs(state[:, 0] if backward else state @ self.target) ** 2))

    def eigenphases(self, phi: float) -> tuple[float, float]:
        """Return the roots either side of 0 of `sum w cot((lambda - theta) / 2) = cot(phi / 2)`."""
        weights = np.outer(self.target_branches, self.target).ravel() ** 2
        phases, weights = self.phases.ravel()[weights > 0], weights[weights > 0]
        return _first_root(phases, weights, phi), -_first_root(-phases, weights, -phi)


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A diffusion as its target sees it.

    Attributes:
        alpha: The root of the weight at eigenphase 0.
        lambda1: The sum of weight times `cot(theta / 2)` over the other eigenphases.
        lambda2: The same for the square of the cotangent.
        gap: The least size of those eigenphases, theta_min.
        levels: The whole spectrum, if it is small enough to list.
        aligned: The share of the start that takes part, below 1 only if eigenphase 0 is degenerate.
        spill: Further success, as a share of the overlap, with the ancillas in another state.
    """

    alpha: float
    lambda1: float
    lambda2: float
    gap: float
    levels: Eigenspaces | None = None
    aligned: float = 1.0
    spill: float = 0.0

    @classmethod
    def of(cls, phases: Any, weights: Any, aligned: float = 1.0) -> "Spectrum":
        """Return the spectrum with the target's `weights` at the eigenphases `phases`."""
        phases, weights = wrapped(phases), np.asarray(weights, dtype=float)
        fixed = np.abs(phases) < ZERO_PHASE
        alpha = sqrt(weights[fixed].sum())
        if not alpha:
            raise InputError("the start does not overlap the target, so no search can succeed.")
        moving = ~fixed & (weights > 0)
        phases, weights = phases[moving], weights[moving]
        slopes = 1 / np.tan(phases / 2)
        one = np.ones(1)
        levels = Eigenspaces(
            np.append(0.0, phases)[None], np.append(alpha, np.sqrt(weights)), one, one
        )
        gap = float(np.abs(phases).min(initial=pi))
        return cls(alpha, float(weights @ slopes), float(weights @ slopes**2), gap, levels, aligned)

    @property
    def matched_phase(self) -> float:
        """The oracle phase at which A is 0."""
        return 2 * atan2(1, -self.lambda1)

    @property
    def best_zeta(self) -> float:
        """The tilt that makes the expected cost of Algorithm 2 least."""
        return pi / 2 if self.lambda2 <= 0.5 else atan2(1, sqrt(2 * self.lambda2 - 1))

    def mirrored(self) -> "Spectrum":
        """Return the spectrum under Algorithm 1, where an ancilla chooses D or its inverse."""
        even = np.full(2, sqrt(0.5))
        levels = self._branched(lambda phases: -phases, even, even)
        return replace(self, lambda1=0.0, levels=levels, spill=self.lambda1**2)

    def tilted(self, zeta: float) -> "Spectrum":
        """Return the spectrum under Algorithm 2, where an ancilla chooses D or -1."""
        target, start = np.array([sin(zeta), cos(zeta)]), np.array([1.0, 0.0])
        kept = sin(zeta) ** 2
        lambda1 = self.lambda1 * kept
        whole = 1 + kept * (self.lambda1**2 + self.spill * (1 + self.lambda1**2))
        return replace(
            self,
            alpha=self.alpha * sin(zeta),
            lambda1=lambda1,
            lambda2=self.lambda2 * kept,
            levels=self._branched(lambda phases: np.full_like(phases, pi), target, start),
            spill=whole / (1 + lambda1**2) - 1,
        )

    def _branched(self, other: Any, target: np.ndarray, start: np.ndarray) -> Eigenspaces | None:
        if (old := self.levels) is None:
            return None
        return Eigenspaces(
            np.vstack([old.phases, other(old.phases)]),
            old.target,
            np.kron(target, old.target_branches),
            np.kron(start, old.start_branches),
        )


class Forecast(NamedTuple):
    """The success after some steps, which is exact where it can be, with what to report of it."""

    success: float
    exact: bool
    details: dict[str, Any]
    notes: list[str]


class Analysis:
    """Tulsi's leading-order estimates for one spectrum and oracle phase."""

    def __init__(self, spectrum: Spectrum, phi: float) -> None:
        self.spectrum, self.phi = spectrum, phi
        alpha = spectrum.alpha
        total = 1 / tan(phi / 2) + spectrum.lambda1
        self.a = total if abs(total) > 1e-15 else 0.0
        self.b = sqrt(1 + spectrum.lambda2)
        self.eta = atan2(2 * alpha * self.b, self.a) / 2
        reach = hypot(2 * alpha * self.b, self.a)
        # The smaller eigenphase comes from the product of the two, where a difference would cancel.
        far = (reach + abs(self.a)) / self.b**2
        near = (2 * alpha / self.b) ** 2 / far
        self.eigenphases = (near, -far) if self.a > 0 else (far, -near)
        self.rate = reach / (2 * self.b**2)
        self.steps = floor(pi / (4 * self.rate))
        self.peak = spectrum.aligned * (2 * alpha / (reach * sin(phi / 2))) ** 2
        self.ratio = far / spectrum.gap

    def forecast(self, steps: int, fix: str, *, backward: bool = False) -> Forecast:
        """Return the best prediction. `fix` says how to make A smaller."""
        exact = self.exact(steps, backward=backward)
        estimate = self.estimate(steps, backward=backward)
        details, notes = {**self.details(), "estimate": estimate}, self.warnings(fix)
        if exact is not None:
            return Forecast(exact, True, details, notes)
        notes.append("At this size the prediction is Tulsi's leading-order estimate.")
        return Forecast(estimate, False, details, notes)

    def estimate(self, steps: int, *, backward: bool = False) -> float:
        """Return the leading-order success, which is not clipped to 1."""
        gain = 1 if backward else 1 + self.spectrum.spill
        return gain * self.peak * sin((2 * steps + 1) * self.rate) ** 2

    def exact(self, steps: int, *, backward: bool = False) -> float | None:
        """Return the exact success, or None where that would take too long."""
        levels = self.spectrum.levels
        if levels is None or steps > _MOST_STEPS or steps * levels.phases.size > _MOST_UPDATES:
            return None
        return self.spectrum.aligned * levels.success(self.phi, steps, backward=backward)

    def details(self) -> dict[str, Any]:
        """Return the paper's quantities under the paper's names."""
        spectrum = self.spectrum
        return {
            "alpha": spectrum.alpha,
            "theta_min": spectrum.gap,
            "Lambda1": spectrum.lambda1,
            "Lambda2": spectrum.lambda2,
            "A": self.a,
            "B": self.b,
            "eta": self.eta,
            "eigenphases_estimated": self.eigenphases,
            "eigenphases_exact": spectrum.levels and spectrum.levels.eigenphases(self.phi),
            "q_m": self.steps,
            "P_m": self.peak,
            "expected_calls": self.steps / self.peak,
            "gap_ratio": self.ratio,
            "in_range": self.ratio <= _LARGEST_RATIO and spectrum.alpha <= _LARGEST_ALPHA,
        }

    def warnings(self, fix: str) -> list[str]:
        """Return why the estimates or the search are poor. `fix` says how to make A smaller."""
        alpha, notes = self.spectrum.alpha, []
        if self.ratio > _LARGEST_RATIO or alpha > _LARGEST_ALPHA:
            notes.append(
                f"Outside the range of Tulsi's estimates, so q_m and P_m may be far off: they need "
                f"max|lambda|/theta_min ({self.ratio:.2g}) and alpha ({alpha:.2g}) well below 1."
            )
        if abs(self.a) > 2 * alpha * self.b:
            notes.append(
                f"The search is inefficient, because |A| = {abs(self.a):.3g} exceeds "
                f"2 alpha B = {2 * alpha * self.b:.3g}. {fix}"
            )
        if self.spectrum.aligned < 1 - 1e-9:
            notes.append(
                f"The diffusion fixes more than the start, and only {self.spectrum.aligned:.3g} "
                "of the start takes part in the search."
            )
        return notes


def binomial_weights(qubits: int) -> np.ndarray:
    """Return the share of the labels that have each number of ones."""
    return np.array([comb(qubits, ones) / 2**qubits for ones in range(qubits + 1)])


def wrapped(phases: Any) -> np.ndarray:
    """Return the phases in [-pi, pi], leaving those already there untouched."""
    phases = np.asarray(phases, dtype=float)
    return phases - 2 * pi * np.round(phases / (2 * pi))


def _first_root(phases: np.ndarray, weights: np.ndarray, phi: float) -> float:
    """Return the root between the pole at 0 and the next. It is sought by its logarithm."""
    pole = float((phases[phases != 0] % (2 * pi)).min(initial=2 * pi))

    def excess(size: float) -> float:
        return float(weights @ (1 / np.tan((exp(size) - phases) / 2))) - 1 / tan(phi / 2)

    low, high = log(1e-200), log(pole) - 1e-13
    return pole if excess(high) > 0 else exp(brentq(excess, low, high, xtol=1e-14, maxiter=400))
