"""Pictures of results. They are drawn without pyplot, so no window or global state is needed."""

import io
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qpm.common.errors import InputError
from qpm.common.files import PathLike, atomic_write, check_writable
from qpm.common.text import counted, printable
from qpm.images.thumbnails import flattened
from qpm.search.results import Match, Pictures, SearchResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from qpm.encoders import Encoder
    from qpm.index.index import Index

BLUE, ORANGE, GREY, INK = "#4477aa", "#dd7722", "#b8c2cc", "#222222"
_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")
SHOWN_MATCHES = 4
_MOST_BARS = 64
MOST_QUERIES = 12
_MOST_ITEMS = 24
# In inches: a picture's column, and the chart.
_COLUMN, _CHART = 1.5, 4.2
# Transparency shows as this grey, on which both black and white can be seen.
_GROUND = 190
_ASIDE: dict[str, Any] = {"ha": "right", "va": "center", "fontsize": 7.5}


def check_picture_path(path: PathLike | None) -> None:
    """Raise `InputError` now if a figure could not be saved there later."""
    if path is None:
        return
    if Path(path).suffix.lower()[1:] not in _FORMATS:
        raise InputError(f"cannot draw {path}: end its name in .png, .svg, .pdf or .jpg.")
    check_writable(path)


def save_figure(figure: "Figure", path: PathLike) -> None:
    """Save a figure atomically, in the format that the name ends in."""
    check_picture_path(path)
    with atomic_write(path) as stream:
        stream.write(figure_bytes(figure, Path(path).suffix.lower()[1:]))


def figure_bytes(figure: "Figure", kind: str = "png") -> bytes:
    """Return a figure as the bytes of a picture file."""
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format=kind, dpi=130)
    return buffer.getvalue()


def plot_text(text: object, limit: int = 22) -> str:
    """Return a user's text so that Matplotlib shows it as it is, cut to its last letters."""
    shown = printable(text)
    if len(shown) > limit:
        shown = "…" + shown[1 - limit :]
    return shown.replace("$", r"\$")


def new_figure(width: float, height: float) -> "Figure":
    """Return an empty figure of that size in inches."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def shades(pixels: np.ndarray) -> np.ndarray:
    """Return any item as grey or colour values from 0 to 1. A flat vector folds into rows."""
    values = np.abs(pixels) if np.iscomplexobj(pixels) else np.asarray(pixels, dtype=float)
    if values.ndim == 1:
        width = int(np.ceil(np.sqrt(len(values))))
        values = np.pad(values, (0, -len(values) % width)).reshape(-1, width)
    if values.ndim == 3 and values.shape[2] != 3:
        values = values.mean(axis=2)
    low, high = min(0.0, values.min()), values.max()
    return (values - low) / ((high - low) or 1.0)


def as_seen(pixels: np.ndarray, thumbnail: np.ndarray | None) -> np.ndarray:
    """Return a picture as people know it, from 0 to 1: its thumbnail, if it has one."""
    return shades(pixels) if thumbnail is None else flattened(thumbnail, _GROUND) / 255


def results_figure(results: Sequence[SearchResult]) -> "Figure":
    """Return a row for each result, up to 12: the query, its matches, and the evidence."""
    shown = results[:MOST_QUERIES]
    strips = [_panels(result) for result in shown]
    columns = max(map(len, strips))
    tall = any(panel.held is not None for strip in strips for panel in strip)
    heights = [2, 1] if tall else [1]
    figure = new_figure(_COLUMN * columns + _CHART, (2.9 if tall else 2.25) * len(shown))
    rows = figure.subfigures(len(shown), 1, squeeze=False)[:, 0]
    for row, result, strip in zip(rows, shown, strips, strict=True):
        row.suptitle(headline(result), x=0.005, ha="left", fontsize=10.5, fontweight="bold")
        widths = [_COLUMN] * columns + [_CHART - 0.6]
        grid = row.add_gridspec(
            len(heights), columns + 1, width_ratios=widths, height_ratios=heights
        )
        for column, panel in enumerate(strip):
            _draw_item(row.add_subplot(grid[0, column]), panel.seen, panel.caption, panel.frame)
            if panel.held is not None:
                _draw_item(axis := row.add_subplot(grid[1, column]), panel.held)
                if not column:
                    axis.text(-0.08, 0.5, "for the\ncircuit", transform=axis.transAxes, **_ASIDE)
        draw_evidence(row.add_subplot(grid[:, len(strip) :]), result)
    return figure


def items_figure(database: "Index") -> "Figure":
    """Return the first items as people know them, each above what the circuit A holds for it."""
    images, held = database.images, database.encoded_pixels(_MOST_ITEMS)
    columns = min(len(held), 12 if len(held) <= 12 else -(-len(held) // 2))
    rows = -(-len(held) // columns)
    figure = new_figure(max(0.95 * columns, 3.6), 2.1 * rows + 0.3)
    axes = figure.subplots(2 * rows, columns, squeeze=False)
    count = f"First {len(held)} of {len(images):,} items" if len(held) < len(images) else "Items"
    figure.suptitle(f"{count}, each above what A holds", x=0.005, ha="left", fontsize=10)
    for axis in axes.flat:
        axis.set_axis_off()
    for item, made in enumerate(held):
        above, below = axes[2 * (item // columns) :][:2, item % columns]
        seen = as_seen(images.pixels[item], images.thumbnails[item])
        _draw_item(above, seen, plot_text(images.names[item].rpartition("/")[2], 13))
        _draw_item(below, shades(made))
    return figure


def headline(result: SearchResult) -> str:
    """Return a result in one line, without the user's text."""
    found = "no match" if result.item is None else f"item {result.item}"
    if result.shift is not None:
        found += f" with the query {result.matches[0].move}"
    verdict = "tie" if result.ties else "decided" if result.decided else "not decided"
    if result.weak and result.item is not None:
        verdict += ", but WEAK: no real match"
    work = f"{counted(result.calls, 'call')}, {counted(result.checks, 'check')}"
    return f"{result.method}: {found}, {verdict} ({work})"


def evidence(match: Match) -> str:
    """Return what is known of one item: its overlap, or what its shots suggest."""
    if match.overlap is not None:
        return f"overlap {match.overlap:.3f}"
    if match.estimate is not None:
        return f"about {'±' if (match.low or 0) < 0 else ''}{match.estimate:.2f}"
    return "" if match.probability is None else f"{match.probability:.1%} of kept"


def draw_evidence(axis: Any, result: SearchResult, exact: np.ndarray | None = None) -> None:
    """Draw the histogram or the estimated overlaps with their intervals, or the checked ones."""
    matches = sorted(result.ranking[:_MOST_BARS], key=lambda match: match.item)
    places = np.arange(len(matches))
    colours = [ORANGE if match.item == result.item else GREY for match in matches]
    if result.probabilities is not None:
        heights, low, high = (
            np.array([getattr(match, name) for match in matches], dtype=float)
            for name in ("probability", "low", "high")
        )
        axis.bar(places, heights, color=colours)
        if result.shots and matches:
            spread = np.maximum([heights - low, high - heights], 0)
            axis.errorbar(
                places, heights, spread, fmt="none", ecolor=INK, lw=0.9, label="95% interval"
            )
        # Over moves a bar is one move's share, and `exact` the sum of all.
        if exact is not None and result.shift is None:
            axis.plot(places, exact[[m.item for m in matches]], "D", ms=3.5, c=BLUE, label="exact")
        axis.set_ylim(0, 1.25 * high.max(initial=1e-3))
        if axis.get_legend_handles_labels()[0]:
            axis.legend(ncols=2, fontsize=8, frameon=False, loc="upper right", borderaxespad=0)
        cut = len(result.ranking) > _MOST_BARS
        axis.set(xlabel=f"item (the {_MOST_BARS} likeliest)" if cut else "item")
        axis.set(ylabel="share of kept shots")
    elif any(match.estimate is not None for match in matches):
        _draw_estimates(axis, result, matches)
    else:
        axis.bar(places, [match.overlap or 0 for match in matches], color=colours, width=0.6)
        lowest = min([0.0, *(1.1 * (match.overlap or 0) for match in matches)])
        cut = len(result.ranking) > _MOST_BARS
        axis.set(xlabel=f"item checked (the best {_MOST_BARS})" if cut else "item checked")
        axis.set(ylabel="overlap", ylim=(lowest, 1))
        axis.set_xlim(-0.6, max(len(matches), 3) - 0.4)
    digits = max((len(str(match.item)) for match in matches), default=1)
    every = -(-max(1, len(matches)) * (digits + 1) // 44)
    axis.set_xticks(places[::every], [str(match.item) for match in matches[::every]])
    axis.tick_params(labelsize=8)
    axis.spines[["top", "right"]].set_visible(False)


def _draw_estimates(axis: Any, result: SearchResult, matches: list[Match]) -> None:
    """Draw each overlap as its shots show it, and as a diamond where a check computed it."""
    for place, match in enumerate(matches):
        colour = ORANGE if match.item == result.item else GREY if match.overlap is None else BLUE
        axis.plot([place, place], [match.low, match.high], c=colour, lw=1.2)
        if match.overlap is None and (match.low or 0) < 0:  # shots show no sign
            axis.plot(place, -(match.estimate or 0), ".", c=colour, ms=4.5)
        axis.plot(place, match.estimate, "." if match.overlap is None else "D", c=colour, ms=4.5)
    axis.plot([], [], ".-", c=GREY, label="from shots, 95% interval")
    axis.plot([], [], "D", c=BLUE, ms=4.5, label="checked")
    axis.legend(ncols=2, fontsize=8, frameon=False, loc="lower right", bbox_to_anchor=(1, 0.97))
    cut = len(result.ranking) > _MOST_BARS
    axis.set(xlabel=f"item (the {_MOST_BARS} likeliest)" if cut else "item", ylabel="overlap")


def evidence_figure(result: SearchResult, exact: np.ndarray | None = None) -> "Figure":
    """Return `draw_evidence` as a figure of its own."""
    figure = new_figure(5.2, 2.5)
    draw_evidence(figure.subplots(), result, exact)
    return figure


def training_figure(encoders: Sequence["Encoder"]) -> "Figure":
    """Return the loss against the steps, and the fidelity against the CNOTs, for each shard."""
    figure = new_figure(8, 3)
    by_step, by_cnots = figure.subplots(1, 2)
    for encoder in encoders:
        steps, cnots, loss, fidelity = np.array(encoder.curve, dtype=float).reshape(-1, 4).T
        by_step.plot(steps, np.maximum(loss, 1e-12), c=BLUE, lw=1.2)
        grew = len(set(cnots)) > 1 or not len(cnots)
        by_cnots.plot(cnots if grew else steps, fidelity, ".-", c=BLUE, lw=1.2, ms=3)
        by_cnots.plot(encoder.cnots if grew else steps[-1], encoder.fidelity, "o", c=ORANGE)
        by_cnots.set(xlabel="CNOTs" if grew else "optimiser steps", ylabel="fidelity")
    by_step.set(xlabel="optimiser steps", ylabel="loss")
    if any(encoder.curve for encoder in encoders):
        by_step.set_yscale("log")
    else:
        by_step.text(0.5, 0.5, "no training ran", ha="center", transform=by_step.transAxes)
    for axis in (by_step, by_cnots):
        axis.spines[["top", "right"]].set_visible(False)
        axis.grid(alpha=0.25)
    return figure


class _Panel(NamedTuple):
    """A picture as people know it, and what a circuit loads for it, where that differs."""

    seen: np.ndarray
    held: np.ndarray | None
    caption: str
    frame: str | None = None


def _panels(result: SearchResult) -> list[_Panel]:
    if (pictures := result.pictures) is None:
        return []
    panels = [_Panel(*views(pictures, None), f"query\n{plot_text(result.query)}")]
    if result.matches and (move := result.matches[0].move):
        seen, held = panels[0][:2]
        steps = np.multiply(move.shift, seen.shape[:2]) / pictures.query.shape[:2]
        seen = move._replace(shift=(round(steps[0]), round(steps[1]))).apply(seen)
        held = None if held is None else move.apply(held)
        panels.append(_Panel(seen, held, "query, as\nit matched"))
    for match in result.ranking[:SHOWN_MATCHES]:
        frame = (GREY if result.weak else ORANGE) if match.item == result.item else None
        caption = f"{plot_text(match.name)}\n{evidence(match)}"
        panels.append(_Panel(*views(pictures, match.item), caption, frame))
    return panels


def views(pictures: Pictures, item: int | None) -> tuple[np.ndarray, np.ndarray | None]:
    """Return an item, or the query, as it is seen and as it is loaded."""
    pixels, thumbnail = pictures.query, pictures.query_thumbnail
    if item is not None:
        pixels = pictures.items[item]
        thumbnail = pictures.thumbnails[item] if pictures.thumbnails else None
    held = None if thumbnail is None else shades(pixels)
    if pictures.features is not None:
        held = shades(pictures.features[0] if item is None else pictures.features[1][item])
    return as_seen(pixels, thumbnail), held


def _draw_item(axis: Any, shown: np.ndarray, caption: str = "", frame: str | None = None) -> None:
    smooth = shown.ndim == 3 and max(shown.shape) > 32
    axis.imshow(
        shown, cmap="gray", vmin=0, vmax=1, interpolation="bilinear" if smooth else "nearest"
    )
    axis.set_title(caption, fontsize=8.5)
    axis.set_axis_on()
    axis.set(xticks=[], yticks=[])
    axis.spines[:].set(color=frame or GREY, linewidth=4 if frame else 0.5)
