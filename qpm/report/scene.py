"""The result and the plan of `locate`, as text and as pictures."""

from typing import TYPE_CHECKING, Any

import numpy as np
from rich.console import RenderableType

from qpm.common.text import counted
from qpm.matching.locate import LocatePlan, Location
from qpm.matching.locate.pictures import ENCODINGS
from qpm.report.drawing import Drawing
from qpm.report.figures import BLUE, ORANGE, new_figure
from qpm.report.tables import Grid, bill_line

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_SHOWN_TIES = 5


def location_headline(found: Location) -> str:
    """Return the answer in one line."""
    if found.overlap is None:
        return "No match" + ("" if found.decided else " (not decided)")
    meaning = "correlation" if ENCODINGS[found.encoding].removes_mean else "overlap"
    verdict = "decided" if found.decided else "not decided"
    if found.weak:
        verdict += ", weak"
    return f"Row {found.row}, column {found.column}: {meaning} {found.overlap:.4f}, {verdict}"


def location_lines(found: Location) -> list[str]:
    """Return the answer, what was chosen to find it, and what it cost."""
    lines = [location_headline(found)]
    for rank, match in enumerate(found.matches[1:], start=2):
        lines.append(f"Copy {rank}: row {match.row}, column {match.column}, {match.overlap:.4f}")
    if ties := _other_ties(found):
        places = ", ".join(f"({row}, {column})" for row, column in ties[:_SHOWN_TIES])
        more = len(ties) - _SHOWN_TIES
        lines.append(f"Tied with {places}" + (f" and {more} more" if more > 0 else ""))
    closed_form = " (outcomes drawn from the closed form)" if found.device == "analytic" else ""
    lines.append(
        f"Chosen: {found.encoding} encoding, {found.loader} loader, {found.ansatz} ansatz, "
        f"{found.device} device{closed_form}, {counted(len(found.levels), 'level')}"
    )
    part = "band" if found.loader == "scene" else "shard"
    for number, level in enumerate(found.levels, start=1):
        lines.append(
            f"  {number}. {counted(level.windows, 'window')} at {level.grid[0]}x{level.grid[1]}, "
            f"stride {max(level.stride)}: {counted(level.shards, part)} of {level.qubits} "
            f"qubits, {counted(level.calls, 'call')}, {counted(level.checks, 'check')}"
        )
    work = (found.calls, "call"), (found.checks, "check"), (found.shots, "shot")
    return [
        *lines,
        "In all: "
        + ", ".join(counted(*each) for each in work)
        + f", {found.cnots_per_call:,} CNOTs a call",
        bill_line(found),
        *found.notes,
    ]


def plan_parts(plan: LocatePlan) -> list[RenderableType]:
    """Return the costs of a dry run, for `cli.common.show`."""
    rows = []
    for each in plan.estimates:
        counts = each.qubits, each.cnots_per_call, each.calls
        rows.append((each.loader, *(f"{n:,}" for n in counts), f"{each.total_cnots:.1e}"))
    return [
        f"{counted(plan.windows, 'window')}: the {plan.loader} loader would run on {plan.device}",
        Grid(("loader", "qubits", "CNOTs a call", "calls", "CNOTs in all"), rows, labels=1),
        *plan.notes,
        "This was a dry run: no circuit ran.",
    ]


def draw_scene_loader(plan: LocatePlan) -> Drawing:
    """Return one call of the scene loader in blocks. Show it with `.text()` or `.figure()`.

    `plan` is what `plan_locate` returned.
    """
    names = [f"{name}{bit}" for name, wires in plan.registers.items() for bit in range(len(wires))]
    return Drawing(plan.circuit().operations, tuple(names))


def scene_figure(
    scene: np.ndarray, template: np.ndarray, found: Location, mask: np.ndarray | None = None
) -> "Figure":
    """Return the scene with a box on each match, beside the template and the best window."""
    figure = new_figure(8, 6.4 * min(1.0, max(0.55, scene.shape[0] / scene.shape[1])))
    axes = figure.subplot_mosaic([["scene", "template"], ["scene", "window"]], width_ratios=[3, 1])
    figure.suptitle(location_headline(found), fontsize=11, fontweight="bold")
    _draw(axes["scene"], scene, "")
    _draw(axes["template"], template, "template", mask)
    axes["template"].set_axis_off()
    axes["window"].set_axis_off()
    for row, column in _other_ties(found):
        _box(axes["scene"], row, column, found, BLUE)
    for rank, match in enumerate(found.matches, start=1):
        _box(axes["scene"], match.row, match.column, found, ORANGE)
        if len(found.matches) > 1:
            tag = {"facecolor": ORANGE, "edgecolor": "none", "pad": 1}
            corner = match.column - 0.5, match.row - 0.5
            axes["scene"].text(*corner, str(rank), c="white", size=8, va="bottom", bbox=tag)
    if found.row is not None and found.column is not None:
        window = scene[found.row :, found.column :][: found.height, : found.width]
        _draw(axes["window"], window, "best window")
    return figure


def _other_ties(found: Location) -> list[tuple[int, int]]:
    listed = {(match.row, match.column) for match in found.matches}
    return [corner for corner in found.ties if corner not in listed]


def _draw(axis: Any, pixels: np.ndarray, title: str, mask: np.ndarray | None = None) -> None:
    pixels = np.atleast_3d(pixels)
    kept = np.ones(pixels.shape[:2], dtype=bool) if mask is None else mask
    low, high = pixels[kept].min(), pixels[kept].max()
    shades = ((pixels - low) / (high - low or 1)).clip(0, 1)
    axis.imshow(np.dstack([np.broadcast_to(shades, (*kept.shape, 3)), kept]))
    axis.set_title(title, fontsize=10)
    axis.tick_params(labelsize=8)


def _box(axis: Any, row: int, column: int, found: Location, colour: str) -> None:
    from matplotlib.patches import Rectangle

    corner = column - 0.5, row - 0.5
    axis.add_patch(Rectangle(corner, found.width, found.height, fill=False, ec=colour, lw=2))
