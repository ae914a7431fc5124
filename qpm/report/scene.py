"""The result of `locate`, as text and as a picture."""

from typing import TYPE_CHECKING, Any

import numpy as np

from qpm.report.figures import BLUE, ORANGE, new_figure
from qpm.report.tables import bill_line
from qpm.text import counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from qpm.matching.locate import Location

_SHOWN_TIES = 5


def location_headline(found: "Location") -> str:
    """Return the answer in one line."""
    if found.overlap is None:
        return "No match" + ("" if found.decided else " (not decided)")
    meaning = "correlation" if found.encoding == "correlation" else "overlap"
    verdict = "decided" if found.decided else "not decided"
    return f"Row {found.row}, column {found.column}: {meaning} {found.overlap:.4f}, {verdict}"


def location_lines(found: "Location") -> list[str]:
    """Return the answer, what was chosen to find it, and what it cost."""
    lines = [location_headline(found)]
    if found.ties:
        places = ", ".join(f"({row}, {column})" for row, column in found.ties[:_SHOWN_TIES])
        more = len(found.ties) - _SHOWN_TIES
        lines.append(f"Tied with {places}" + (f" and {more} more" if more > 0 else ""))
    closed_form = " (outcomes drawn from the closed form)" if found.device == "analytic" else ""
    lines.append(
        f"Chosen: {found.encoding} encoding, {found.ansatz} ansatz, {found.device} device"
        f"{closed_form}, {counted(len(found.levels), 'level')}"
    )
    for number, level in enumerate(found.levels, start=1):
        lines.append(
            f"  {number}. {counted(level.windows, 'window')} at {level.grid[0]}x{level.grid[1]}, "
            f"stride {max(level.stride)}: {counted(level.shards, 'shard')} of {level.qubits} "
            f"qubits, {counted(level.calls, 'call')}, {counted(level.checks, 'check')}"
        )
    work = (found.calls, "call"), (found.checks, "check"), (found.shots, "shot")
    return [
        *lines,
        "In all: " + ", ".join(counted(*part) for part in work),
        bill_line(found),
        *found.notes,
    ]


def scene_figure(scene: np.ndarray, template: np.ndarray, found: "Location") -> "Figure":
    """Return the scene with a box on the match, beside the template and the matching window."""
    figure = new_figure(8, 6.4 * min(1.0, max(0.55, scene.shape[0] / scene.shape[1])))
    axes = figure.subplot_mosaic([["scene", "template"], ["scene", "window"]], width_ratios=[3, 1])
    figure.suptitle(location_headline(found), fontsize=11, fontweight="bold")
    _draw(axes["scene"], scene, "")
    _draw(axes["template"], template, "template")
    axes["template"].set_axis_off()
    axes["window"].set_axis_off()
    for row, column in found.ties:
        _box(axes["scene"], row, column, found, BLUE)
    if found.row is not None and found.column is not None:
        _box(axes["scene"], found.row, found.column, found, ORANGE)
        window = scene[found.row :, found.column :][: found.height, : found.width]
        _draw(axes["window"], window, "best window")
    return figure


def _draw(axis: Any, pixels: np.ndarray, title: str) -> None:
    axis.imshow(pixels, cmap="gray")
    axis.set_title(title, fontsize=10)
    axis.tick_params(labelsize=8)


def _box(axis: Any, row: int, column: int, found: "Location", colour: str) -> None:
    from matplotlib.patches import Rectangle

    corner = column - 0.5, row - 0.5
    axis.add_patch(Rectangle(corner, found.width, found.height, fill=False, ec=colour, lw=2))
