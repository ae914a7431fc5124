"""The search with the window loader: over every window if it can be, and else coarse to fine."""

from math import ceil

import numpy as np

from qpm.matching.locate.copies import Copies
from qpm.matching.locate.level import Searcher
from qpm.matching.locate.pictures import nothing_to_search
from qpm.matching.locate.pyramid import Step
from qpm.matching.locate.vectors import WindowVectors
from qpm.search.results import TIE, Answer

# A coarse level hands on this many windows at effort 1, with their neighbours this many cells out.
_CANDIDATES = 16
_REACH = 2
# Under this correlation, noise and fine detail pick the winner, and a coarse view sees neither.
_FAINT = 0.6
STOPPED = "The search stopped early, so a better window may remain. Raise `effort`."
_INCONCLUSIVE = "The coarse search was inconclusive, so every window was searched."
_COARSE = (
    "A coarse search passed over most windows, so a better one may remain. Crop the scene, or "
    "use `exhaustive` or `loader='scene'`."
)


def search_windows(copies: Copies, searcher: Searcher, steps: list[Step]) -> tuple[bool, list[str]]:
    """Fill `copies`. Return whether it is decided, and any remarks."""
    pictures = copies.pictures
    if len(steps) > 1:
        foreseen = _descend(copies, searcher, steps)
        if foreseen or Step().amplitudes(pictures.places, pictures.shape) > searcher.budget.again:
            if not searcher.levels:
                raise nothing_to_search(pictures, coarse=True)
            return False, [_COARSE]
    decided = _search_every(copies, searcher)
    notes = [_INCONCLUSIVE] if len(steps) > 1 else []
    return decided, notes if decided else [*notes, STOPPED]


def _search_every(copies: Copies, searcher: Searcher) -> bool:
    """Find one match after another, each among the windows that the earlier ones leave."""
    source, wanted = WindowVectors(copies.pictures), copies.asked
    numbers = source.without_blanks(np.arange(copies.pictures.windows))
    if not len(numbers):
        raise nothing_to_search(copies.pictures)
    decided = True
    for rank in range(1, copies.most + 1):
        # However many rounds there are, their shares add up to at most 1.
        share = 1 / (wanted.count or rank * (rank + 1))
        answer = searcher.search(source, numbers, Step(), above=wanted.above, share=share)
        _keep(copies, source, answer)
        decided &= answer.decided
        if len(copies.chosen) < rank:
            break
        for window in copies.chosen[:rank]:
            numbers = numbers[~copies.neighbours(window, numbers)]
        if not len(numbers):
            break
    return decided


def _descend(copies: Copies, searcher: Searcher, steps: list[Step]) -> bool:
    """Run the steps. Return whether they settled on a good match, near the first coarse leader."""
    leaders: list[int] = []
    reach, first_leader, settled = (0, 0), None, True
    for step in steps:
        source = WindowVectors(copies.pictures, step.cell)
        windows = source.windows
        numbers = source.without_blanks(
            windows.around(leaders, reach, step.stride) if leaders else windows.every(step.stride)
        )
        if not len(numbers):
            return False
        # Later levels hand on fewer windows: they see more, and their successors cost more.
        many = ceil(_CANDIDATES * searcher.policy.effort / (1 if step == steps[0] else 4))
        answer = searcher.search(source, numbers, step, 1 if step == Step() else many)
        settled &= answer.decided or step == Step()
        if not (leaders := [match.item for match in answer.matches]):
            return False
        reach = _REACH * step.cell[0], _REACH * step.cell[1]
        first_leader = first_leader or (windows.corner(leaders[0]), reach)
    assert first_leader is not None
    _keep(copies, source, answer)
    score = source.score(answer.overlap or 0.0)
    near = np.all(
        np.abs(np.subtract(windows.corner(leaders[0]), first_leader[0])) <= first_leader[1]
    )
    return score > 1 - TIE or (settled and bool(near) and score >= _FAINT)


def _keep(copies: Copies, source: WindowVectors, answer: Answer) -> None:
    copies.add({match.item: source.score(match.overlap or 0.0) for match in answer.ranking})
