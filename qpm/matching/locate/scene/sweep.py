"""Maximum finding over the bands of a scene, with bands and gains that follow the threshold.

Each window has a *ceiling*, which its overlap has been shown to lie under. Only a full run that
finds nothing lowers one, and the search is decided once no ceiling reaches what its window needs.
So a true match is missed only if such a run fails while it is amplified. By the promise of
`iteration_schedule` that has a chance of at most `risk`, summed over all runs and bands.
"""

from collections.abc import Iterator
from math import log10, sqrt
from typing import NamedTuple

import numpy as np

from qpm.circuits.qsvt_filter import StepFilter
from qpm.common import progress
from qpm.matching.locate.copies import Copies
from qpm.matching.locate.scene.bound import SceneLoader, Tuned
from qpm.search.best.amplified import AmplifiedSearch, OutOfCalls
from qpm.search.budget import OutOfJobs
from qpm.search.execution import Execution
from qpm.search.maximum import MaximumFinder, Unsettled
from qpm.search.policy import Policy
from qpm.search.results import TIE

# These were chosen on random textures, and on photographs that the benchmarks do not use.
# The search asks for these overlaps first, since ruling out a high one is cheap.
AIMS = (0.9, 0.7, 0.45, 0.0)
DEGREES = (15, 23, 33, 55, 91, 153, 255, 511, 1023, 2047)
# The side lobes of a band's windows add up, so the Kaiser window grows with each decade of them.
_KAISER, _KAISER_A_DECADE, _LEAST_KAISER = 1.0, 1.1, 2.5
# The edge's shift, over that parameter: to pass the level, what is well above it, and none at it.
_FULL_SHIFT, _RISE_SHIFT, _CLEAR_SHIFT = -0.3, 0.45, 1.0
# A high gain spreads the windows out, and loosens the bound. This weighs the two.
_ANGLE = 1.7
# A band's width in octaves of contrast: for each unit of distance, and at least, at first.
_OCTAVES, _NARROWEST = 1.2, 1.2
# A band waits for a sharper filter once so many windows have leaked, or seem about to.
_LEAKS, _FEW = 3, 6
# Once the gap to 1 has halved, a filter so many rungs gentler may do.
_RUNGS_BACK = 3
# Past a perfect match only ties are left to find, which is worth so many rungs.
_TIE_RUNGS = 3
# A lone match would meet a good part of a run's risk in practice, so runs take only this share.
_RISK_SHARE = 0.1
_BUDGETS = 4


class _Run(NamedTuple):
    members: np.ndarray
    thresholds: np.ndarray
    tuned: Tuned
    search: AmplifiedSearch


class Sweep(MaximumFinder):
    """One search of a scene.

    Attributes:
        bands: How many bands it has searched.
    """

    leaders: Copies

    def __init__(
        self, loader: SceneLoader, copies: Copies, execution: Execution, policy: Policy
    ) -> None:
        super().__init__(copies, execution, policy)
        self.bands = 0
        self._loader = loader
        count = len(loader.windows)
        self._ceilings = {sign: np.full(count, c + TIE) for sign, c in loader.ceilings().items()}
        self._needed = copies.needed()[loader.windows]
        self._budget = _BUDGETS * policy.budget(count)
        self._aim = 0.0
        self._ties = 0

    def run(self) -> None:
        """Check windows until no other can change the matches."""
        try:
            with progress.task(f"Searching {len(self._needed):,} windows") as report:
                for aim in AIMS:
                    self._aim = max(aim, self._loader.faintest)
                    if not self._settle(report):
                        break
        except (OutOfCalls, OutOfJobs):
            self.unsettled.add(Unsettled.CALLS)
        if any((ceilings > self._needed).any() for ceilings in self._ceilings.values()):
            self.unsettled.add(Unsettled.TOO_CLOSE)

    @property
    def _threshold(self) -> float:
        return max(self._aim, self.leaders.threshold)

    def _open(self, sign: int) -> np.ndarray:
        return self._ceilings[sign] > np.maximum(self._needed, self._aim)

    def _settle(self, report: progress.Report) -> bool:
        """Go round the bands, and return whether all were cleared.

        A band that leaks waits for the next round, as another may raise the threshold meanwhile.
        """
        rung = 0
        while share := np.mean([self._open(sign).mean() for sign in self._ceilings]):
            if rung >= (_TIE_RUNGS if self.leaders.unbeatable else len(DEGREES)):
                return False
            report(1 - float(share), f"from {self._threshold:.2f} up")
            gap, cleared = 1 - self._threshold, True
            for members, sign in self._bands(DEGREES[rung]):
                cleared &= self._visit(members, sign, DEGREES[rung])
                if 1 - self._threshold < gap / 2 - TIE:
                    rung = 0 if self.leaders.unbeatable else max(0, rung - _RUNGS_BACK)
                    break
            else:
                rung += not cleared
        return True

    def _bands(self, degree: int) -> Iterator[tuple[np.ndarray, int]]:
        for sign in self._ceilings:
            left = np.flatnonzero(self._open(sign))
            while len(left):
                inside = nearest_band(self._loader.octaves[left], self._threshold, degree)
                yield left[inside], sign
                left = left[~inside]

    def _visit(self, members: np.ndarray, sign: int, degree: int) -> bool:
        """Search one band. Return whether it was cleared, and False if it leaks too much."""
        leaks, window, stride = 0, 0, None
        patience = self.policy.patience if degree == DEGREES[-1] else 0
        run = self._tuned(members, sign, degree, np.inf)
        self.bands += 1

        def find() -> int | None:
            nonlocal window
            if run is None:
                return None
            if (found := self._find(run.search, run.tuned, degree, stride)) is None:
                ceilings = self._ceilings[sign]
                ceilings[run.members] = np.minimum(ceilings[run.members], run.thresholds)
            window = found or 0
            return found

        def leaks_too_much(score: float, placed: bool) -> bool:
            nonlocal run, leaks, stride
            assert run is not None
            lead, passing = self._lead(window, score, placed), run.search.passing
            better, tied = lead > TIE, abs(lead) <= TIE
            self._ties += tied
            stride = None if passing <= _FEW else _RISE_SHIFT if better else tied and _CLEAR_SHIFT
            if better:
                run = self._tuned(run.members, sign, degree, passing)
            elif not tied or self._ties > self.policy.patience:
                leaks += 1
                return leaks > patience and (leaks >= _LEAKS or (passing > _FEW and not tied))
            return False

        return self.climb(find, after=leaks_too_much, patience=np.inf)

    def _tuned(self, members: np.ndarray, sign: int, degree: int, passing: float) -> _Run | None:
        """Return the search of those members that are still open, at their present thresholds."""
        if not len(members := members[self._open(sign)[members]]):
            return None
        thresholds = np.maximum(self._needed[members], self._aim)
        tuned = self._loader.tune(members, thresholds, level_angle(degree), sign)
        allowed = self._budget * (1 + len(self.leaders.chosen)) - self.execution.bill.calls
        search = AmplifiedSearch(tuned.band, self.execution, allowed, self.policy.effort)
        search.passing = min(passing, search.passing)
        return _Run(members, thresholds, tuned, search)

    def _find(
        self, search: AmplifiedSearch, tuned: Tuned, degree: int, stride: float | None
    ) -> int | None:
        """Return a new window, or None if a full run finds none."""
        if stride:
            # While many windows pass, one from well above the threshold saves checks.
            step = _filter(tuned, degree, stride)
            amplitude = min(0.7, sqrt(2 / search.count))
            if (window := search.run(step, amplitude, 0.5, sure=False)) is not None:
                return window
        window = search.run(*full_run(tuned, degree, self.policy, self.leaders.most), sure=True)
        if window is None and not search.trusted:
            self.unsettled.add(Unsettled.NOISE)
        return window

    def _lead(self, window: int, score: float, placed: bool) -> float:
        """Close a checked window, and return by how much it passed what was asked of it."""
        place = np.searchsorted(self._loader.windows, window)
        lead = score - max(self._aim, float(self._needed[place]))
        for ceilings in self._ceilings.values():
            ceilings[place] = -np.inf
        if placed:
            self._needed = self.leaders.needed()[self._loader.windows]
        return lead


def full_run(
    tuned: Tuned, degree: int, policy: Policy, matches: int
) -> tuple[StepFilter, float, float]:
    """Return the filter, the least amplitude and the risk of a run that can clear a band."""
    step = _filter(tuned, degree, _FULL_SHIFT)
    count = len(tuned.band.items)
    risk = _RISK_SHARE * policy.risk(count, 1, 1) / matches
    return step, step.least_from(tuned.level) / sqrt(count), risk


def _filter(tuned: Tuned, degree: int, shift: float) -> StepFilter:
    window = _KAISER + _KAISER_A_DECADE * log10(len(tuned.band.items))
    window = max(_LEAST_KAISER, round(2 * window) / 2)
    return StepFilter.at(tuned.level, degree=degree, shift=shift * window, window=window)


def level_angle(degree: int) -> float:
    """Return the angle of the level that suits a filter of this degree."""
    return _ANGLE / degree ** (1 / 3)


def nearest_band(octaves: np.ndarray, threshold: float, degree: int) -> np.ndarray:
    """Mark the band whose contrast is most like the template's, where a match is most likely."""
    width = max(_OCTAVES * sqrt(2 * max(0.0, 1 - threshold)), _NARROWEST * DEGREES[0] / degree)
    cells = np.round(octaves / width)
    return cells == cells[np.abs(cells).argmin()]
