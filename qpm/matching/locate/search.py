"""`locate`: from two pictures to the places of one in the other."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from qpm.common import progress as bars
from qpm.common.aliases import DeviceLike, Images
from qpm.common.files import PathLike
from qpm.matching.locate.copies import Copies, Wanted
from qpm.matching.locate.descent import STOPPED, search_windows
from qpm.matching.locate.level import Searcher
from qpm.matching.locate.pictures import read_pictures
from qpm.matching.locate.result import Level, Location, Place
from qpm.matching.locate.route import SCENE, DeviceChoice, choose_route
from qpm.matching.locate.scene.bound import SceneLoader
from qpm.matching.locate.scene.sweep import Sweep
from qpm.matching.locate.vectors import WindowVectors
from qpm.matching.locate.weakness import is_weak, weakness_work
from qpm.search.candidates import Checker
from qpm.search.execution import Execution
from qpm.search.maximum import Unsettled
from qpm.search.policy import Policy
from qpm.search.raw import save_raw
from qpm.trainer import TrainingOptions

_NOISE = "The circuits were too deep for this device's errors, so a better window may remain."
_WEAK = "The match is weak: its fine detail fits no better than chance. The template may be absent."


def locate(
    scene: Images,
    template: Images,
    *,
    encoding: str = "correlation",
    ansatz: str = "exact",
    fidelity: float = 0.99,
    device: DeviceLike | None = None,
    device_options: Mapping[str, object] | None = None,
    effort: float = 1.0,
    exhaustive: bool = False,
    seed: int = 0,
    progress: bool = False,
    top: int | None = None,
    above: float | None = None,
    colour: bool = False,
    mask: Images | None = None,
    loader: str | None = None,
    noise: float = 0.0,
    error_rate: float | None = None,
    min_shots: int | None = None,
    max_shots: int | None = None,
    max_jobs: int | None = None,
    journal: PathLike | None = None,
    max_gates: int | None = None,
    max_batch_shots: int | None = None,
    raw: bool | PathLike | None = None,
) -> Location:
    """Find the window of `scene` that best matches `template`.

    Args:
        scene: A picture file, an array or a PIL image.
        template: The same, and no larger than the scene. Its transparent pixels are left out.
        encoding: `correlation` ignores brightness and contrast, and never matches a negative.
            `amplitude` ignores only contrast, and `frqi` neither.
        ansatz: `exact` loaders, or `indexed` window loaders trained to `fidelity`.
        fidelity: What trained loaders must reach.
        device: Any device that `Database.search` takes. By default `qpm.qubit` runs a small
            scene gate by gate, and `analytic` takes a large one.
        device_options: Keywords for that device.
        effort: More calls for more accuracy.
        exhaustive: Load every window by itself, at full resolution.
        seed: Seeds the training and the shots.
        progress: Show progress bars.
        top: Find so many copies, of which no two share a pixel.
        above: Find every copy whose overlap is at least this; with `top`, the best few of them.
        colour: Compare red, green and blue, and not their luminance.
        mask: A picture of the template's size, white or True where a pixel counts.
        loader: `scene` or `windows`; by default whichever takes fewer CNOTs.
        noise, error_rate, min_shots, max_shots, max_jobs, journal, max_gates, max_batch_shots, raw:
            As in `Database.search_many`.

    >>> scene = np.random.default_rng(0).random((12, 12))
    >>> found = locate(scene, scene[3:7, 5:9], device="analytic")
    >>> found.row, found.column, round(found.overlap, 6)
    (3, 5, 1.0)
    """
    policy, wanted = Policy(effort), Wanted(top, above)
    pictures = read_pictures(scene, template, encoding, mask=mask, colour=colour)
    choice = DeviceChoice(device, device_options, noise, seed)
    route = choose_route(
        pictures, wanted, choice, loader=loader, ansatz=ansatz, exhaustive=exhaustive
    )
    training = TrainingOptions(ansatz=ansatz, fidelity=fidelity, rotate=False, seed=seed)
    limits: dict[str, Any] = {"min_shots": min_shots, "max_shots": max_shots, "max_jobs": max_jobs}
    limits |= {"max_gates": max_gates, "max_batch_shots": max_batch_shots, "raw": raw}
    execution = Execution.open(route.backend, error_rate=error_rate, journal=journal, **limits)
    execution.rng = np.random.default_rng([seed, 1])
    copies = Copies(pictures, wanted)
    with bars.shown(progress):
        if route.loader == SCENE:
            level, decided, notes = _search_scene(copies, execution, policy)
            levels = [level]
        else:
            searcher = Searcher(execution, training, route.budget, policy)
            decided, notes = search_windows(copies, searcher, route.steps)
            levels = searcher.levels
    if doubt := execution.doubt():
        decided, notes = False, [doubt]

    matches = tuple(Place(*pictures.corner(n), copies.scores[n]) for n in copies.chosen)
    best = matches[0] if matches else None
    weak = best is None or is_weak(pictures, copies.chosen[0], best.overlap)
    if best is None and decided:
        reach = f"reaches {above:g}" if above else "has a positive overlap with the template"
        notes.append(f"No window {reach}.")
    elif best and weak:
        notes.append(_WEAK)
    save_raw(raw, [("template", execution.log.raw)])
    return Location(
        row=best.row if best else None,
        column=best.column if best else None,
        height=pictures.shape[0],
        width=pictures.shape[1],
        overlap=best.overlap if best else None,
        decided=decided,
        calls=execution.bill.calls,
        checks=sum(level.checks for level in levels),
        shots=execution.bill.shots,
        total_cnots=execution.bill.total_cnots,
        wires=execution.bill.wires,
        jobs=execution.bill.jobs,
        multiplications=sum(level.multiplications for level in levels)
        + (weakness_work(pictures) if best else 0),
        cnots_per_call=max(level.cnots_per_call for level in levels),
        matches=matches,
        weak=weak,
        ties=tuple(map(pictures.corner, copies.ties)),
        encoding=encoding,
        ansatz=ansatz,
        loader=route.loader,
        device=route.backend.name,
        levels=tuple(levels),
        notes=(*pictures.encoder.notes, *pictures.notes, *notes),
        raw=tuple(execution.log.raw) if execution.backend.raw else None,
    )


def _search_scene(
    copies: Copies, execution: Execution, policy: Policy
) -> tuple[Level, bool, list[str]]:
    """Fill `copies`. Return the level, whether it is decided, and any remarks."""
    pictures = copies.pictures
    loader, source = SceneLoader(pictures), WindowVectors(pictures)
    checker = copies.checker = Checker(lambda window: source.score(source.overlap(window)))
    sweep = Sweep(loader, copies, execution, policy)
    sweep.run()
    level = Level(
        grid=pictures.shape,
        stride=(1, 1),
        windows=len(loader.windows),
        shards=sweep.bands,
        qubits=loader.registers.qubits + 1,
        calls=execution.bill.calls,
        checks=checker.count,
        shots=execution.bill.shots,
        multiplications=loader.multiplications + checker.count * len(source.query),
        cnots_per_call=loader.registers.signal_cnots,
    )
    if sweep.decided:
        return level, True, []
    return level, False, [_NOISE if Unsettled.NOISE in sweep.unsettled else STOPPED]
