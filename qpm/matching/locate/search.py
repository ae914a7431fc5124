"""`locate`: from two pictures to the place of one in the other."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from math import ceil
from typing import Any

import numpy as np

from qpm import progress as bars
from qpm.devices import open_backend
from qpm.errors import InputError
from qpm.images import read_picture
from qpm.images.windows import Windows
from qpm.matching.locate import pyramid
from qpm.matching.locate.level import Searcher
from qpm.matching.locate.pyramid import Step
from qpm.matching.locate.result import Level, Location
from qpm.matching.locate.vectors import ENCODINGS, WindowVectors, averaged, is_blank
from qpm.search.best.policy import Policy
from qpm.search.execution import Execution
from qpm.search.results import TIE, Answer
from qpm.trainer import BUILDERS, TrainingOptions
from qpm.validation import one_of

# A coarse level hands on this many windows at effort 1, with their neighbours this many cells out.
_CANDIDATES = 16
_REACH = 2
# Under this correlation, noise and fine detail pick the winner, and a coarse view sees neither.
_WEAK = 0.6


def locate(
    scene: Any,
    template: Any,
    *,
    encoding: str = "correlation",
    ansatz: str = "exact",
    fidelity: float = 0.99,
    device: Any = None,
    device_options: Mapping[str, Any] | None = None,
    effort: float = 1.0,
    exhaustive: bool = False,
    seed: int = 0,
    progress: bool = False,
) -> Location:
    """Find the window of `scene` that best matches `template`.

    Args:
        scene: A picture file, a 2-D array or a PIL image.
        template: The same, and no larger than the scene.
        encoding: `correlation` ignores brightness and contrast, and never matches a negative.
            `amplitude` ignores only contrast, and `frqi` neither.
        ansatz: `exact` loaders, or `indexed` ones trained to `fidelity`.
        fidelity: What trained loaders must reach.
        device: Any device that `Database.search` takes. By default `qpm.qubit` runs a small
            scene gate by gate, and `analytic` takes a large one.
        device_options: Keywords for that device.
        effort: More calls for more accuracy.
        exhaustive: Search every window at full resolution, and never go coarse to fine.
        seed: Seeds the training and the shots.
        progress: Show progress bars.

    >>> scene = np.random.default_rng(0).random((12, 12))
    >>> found = locate(scene, scene[3:7, 5:9], device="analytic")
    >>> found.row, found.column, round(found.overlap, 6)
    (3, 5, 1.0)
    """
    one_of("--encoding", encoding, ENCODINGS)
    one_of("--ansatz", ansatz, sorted(name for name, each in BUILDERS.items() if each.indexed))
    policy, trained = Policy(effort), BUILDERS[ansatz].trained
    training = TrainingOptions(ansatz=ansatz, fidelity=fidelity, rotate=False, seed=seed)
    scene, template = _read_pictures(scene, template, encoding)
    shape = template.shape[0], template.shape[1]
    places = Windows(scene, shape).places
    if device is None:
        device = pyramid.default_device(places, shape, trained=trained)
    backend = open_backend(device, options=device_options, seed=seed)
    exact_budget = pyramid.ANALYTIC if backend.analytic else pyramid.GATES
    budget = pyramid.TRAINED if trained else exact_budget
    steps = pyramid.steps_for(
        places,
        shape,
        budget,
        exhaustive=exhaustive,
        usable=lambda cell: not is_blank(averaged(template, cell), encoding)[0],
    )
    execution = Execution(backend, rng=np.random.default_rng([seed, 1]))
    searcher = Searcher(execution, training, budget, policy)
    levels: list[Level] = []
    descend, notes = partial(_descend, scene, template, encoding, searcher, levels), []
    with bars.shown(progress):
        answer = descend(steps)
        inconclusive = len(steps) > 1 and (answer is None or answer.weak or not answer.foreseen)
        if inconclusive and Step().amplitudes(places, shape) <= budget.again:
            notes.append("The coarse search was inconclusive, so every window was searched.")
            answer = descend(steps := [Step()])
    if answer is None:
        raise _nothing_to_search(encoding, shape, coarse=len(steps) > 1)
    if len(steps) > 1 and answer.score <= 1 - TIE:
        notes.append(
            "A coarse search passed over most windows, so a better one may remain. Crop the "
            "scene, or use --exhaustive."
        )

    result, windows = answer.result, answer.source.windows
    matched = result.item is not None and answer.score > TIE
    row, column = windows.corner(result.item or 0) if matched else (None, None)
    return Location(
        row=row,
        column=column,
        height=shape[0],
        width=shape[1],
        overlap=answer.score if matched else None,
        decided=result.decided and (len(steps) == 1 or answer.score > 1 - TIE),
        calls=execution.bill.calls,
        checks=sum(level.checks for level in levels),
        shots=execution.bill.shots,
        total_cnots=execution.bill.total_cnots,
        wires=execution.bill.wires,
        jobs=execution.bill.jobs,
        multiplications=sum(level.multiplications for level in levels),
        ties=tuple(windows.corner(number) for number in result.ties if matched),
        encoding=encoding,
        ansatz=ansatz,
        device=backend.name,
        levels=tuple(levels),
        notes=(*answer.source.encoding.notes, *notes, *_remarks(result, matched)),
    )


@dataclass(frozen=True)
class _Finest:
    """The search at full resolution.

    `foreseen` says that the coarse searches settled, and that their first leader led to the winner.
    """

    result: Answer
    source: WindowVectors
    foreseen: bool

    @property
    def score(self) -> float:
        return self.source.score(self.result.overlap or 0.0)

    @property
    def weak(self) -> bool:
        return self.score < _WEAK


def _descend(
    scene: np.ndarray,
    template: np.ndarray,
    encoding: str,
    searcher: Searcher,
    levels: list[Level],
    steps: list[Step],
) -> _Finest | None:
    """Run the steps, and add each to `levels`. None if a step has only blank windows."""
    leaders: list[int] = []
    reach, first_leader, settled = (0, 0), None, True
    for step in steps:
        source = WindowVectors(scene, template, encoding, step.cell)
        windows = source.windows
        numbers = source.without_blanks(
            windows.around(leaders, reach, step.stride) if leaders else windows.every(step.stride)
        )
        if not len(numbers):
            return None
        top = 1 if step == Step() else _candidates(step, steps[0], searcher.policy.effort)
        result, level = searcher.search(source, numbers, step, top)
        levels.append(level)
        settled &= result.decided or step == Step()
        leaders = [match.item for match in result.matches]
        if not leaders:
            return _Finest(result, source, foreseen=False)
        reach = _REACH * step.cell[0], _REACH * step.cell[1]
        first_leader = first_leader or (windows.corner(leaders[0]), reach)
    assert first_leader is not None
    gap = np.abs(np.subtract(windows.corner(leaders[0]), first_leader[0]))
    # No window can beat a perfect match, wherever it came from.
    perfect = (result.overlap or 0.0) > 1 - TIE
    near = bool(np.all(gap <= first_leader[1]))
    return _Finest(result, source, foreseen=perfect or (settled and near))


def _candidates(step: Step, first: Step, effort: float) -> int:
    """Later levels hand on fewer windows: they see more, and their successors cost more."""
    return ceil(_CANDIDATES * effort / (1 if step == first else 4))


def _remarks(result: Answer, matched: bool) -> tuple[str, ...]:
    if not result.decided:
        return ("The search stopped early, so a better window may remain. Raise --effort.",)
    return () if matched else ("No window has a positive overlap with the template.",)


def _read_pictures(scene: Any, template: Any, encoding: str) -> tuple[np.ndarray, np.ndarray]:
    scene, template = read_picture(scene), read_picture(template)
    for name, picture in (("scene", scene), ("template", template)):
        if np.iscomplexobj(picture):
            raise InputError(f"the {name} is complex. Give its magnitude or its real part.")
        if encoding == "frqi" and picture.min() < 0:
            raise InputError(f"the {name} has negative values, which frqi cannot hold. Clip them.")
    if np.any(np.greater(template.shape, scene.shape)):
        raise InputError(
            "the template ({}x{}) is larger than the scene ({}x{}). Give the scene first, and the "
            "template second.".format(*template.shape, *scene.shape)
        )
    if is_blank(template[None], encoding)[0]:
        raise InputError(
            f"the template is flat (every pixel is the same), so it has no {encoding} to look "
            "for. Cut one with some detail, or use --encoding frqi, which compares brightness."
        )
    if is_blank(scene[None], encoding)[0]:
        raise _nothing_to_search(encoding, template.shape, coarse=False)
    return scene, template


def _nothing_to_search(encoding: str, shape: tuple[int, ...], *, coarse: bool) -> InputError:
    fix = "--exhaustive" if coarse else "--encoding frqi, which compares brightness"
    return InputError(
        f"every {shape[0]}x{shape[1]} window of the scene is flat"
        + " at the coarse level" * coarse
        + f", so none has any {encoding} to compare. Check the scene, or use {fix}."
    )
