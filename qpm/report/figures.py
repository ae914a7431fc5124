"""Pictures of results. They are drawn without pyplot, so no window or global state is needed."""

import io
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from qpm.errors import InputError
from qpm.files import PathLike, atomic_write, check_writable
from qpm.search.results import Match, SearchResult
from qpm.text import counted, printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from qpm.encoders import Encoder

BLUE, ORANGE, GREY, INK = "#4477aa", "#dd7722", "#b8c2cc", "#222222"
_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")
SHOWN_MATCHES = 4
_MOST_BARS = 64
MOST_QUERIES = 12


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


def results_figure(results: Sequence[SearchResult]) -> "Figure":
    """Return a row for each result, up to 12: the query, its matches, and the evidence."""
    shown = results[:MOST_QUERIES]
    figure = new_figure(11.5, 2.35 * len(shown))
    rows = figure.subfigures(len(shown), 1, squeeze=False)[:, 0]
    for row, result in zip(rows, shown, strict=True):
        move = result.matches[0].move if result.matches else None
        panels = SHOWN_MATCHES + 1 + (move is not None)
        axes = row.subplots(1, panels + 1, width_ratios=[1] * panels + [3.6])
        row.suptitle(headline(result), x=0.005, ha="left", fontsize=11, fontweight="bold")
        for axis in axes[:-1]:
            axis.set_axis_off()
        if result.pictures is not None:
            _draw_item(axes[0], result.pictures.query, f"query\n{plot_text(result.query)}")
            if move is not None:
                _draw_item(axes[1], move.apply(result.pictures.query), "query, as\nit matched")
            for axis, match in zip(axes[-1 - SHOWN_MATCHES : -1], result.ranking, strict=False):
                caption = f"{plot_text(match.name)}\n{evidence(match)}"
                colour = ORANGE if match.item == result.item else None
                _draw_item(axis, result.pictures.items[match.item], caption, colour)
        draw_evidence(axes[-1], result)
    return figure


def headline(result: SearchResult) -> str:
    """Return a result in one line, without the user's text."""
    found = "no match" if result.item is None else f"item {result.item}"
    if result.shift is not None:
        found += f" with the query {result.matches[0].move}"
    verdict = "tie" if result.ties else "decided" if result.decided else "not decided"
    work = f"{counted(result.calls, 'call')}, {counted(result.checks, 'check')}"
    return f"{result.method}: {found}, {verdict} ({work})"


def evidence(match: Match) -> str:
    """Return what is known of one item: its overlap, or its share of the kept shots."""
    if match.overlap is not None:
        return f"overlap {match.overlap:.3f}"
    return f"{match.probability or 0:.1%} of kept"


def draw_evidence(axis: Any, result: SearchResult, exact: np.ndarray | None = None) -> None:
    """Draw the histogram with its intervals, or the overlaps that `best` checked."""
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
    else:
        axis.bar(places, [match.overlap for match in matches], color=colours, width=0.6)
        axis.set(xlabel="item checked", ylabel="overlap", ylim=(0, 1))
        axis.set_xlim(-0.6, max(len(matches), 4) - 0.4)
    every = max(1, len(matches) // 16)
    axis.set_xticks(places[::every], [str(match.item) for match in matches[::every]])
    axis.tick_params(labelsize=8)
    axis.spines[["top", "right"]].set_visible(False)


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


def _draw_item(axis: Any, pixels: np.ndarray, caption: str, frame: str | None = None) -> None:
    axis.imshow(shades(pixels), cmap="gray", vmin=0, vmax=1, interpolation="nearest")
    axis.set_title(caption, fontsize=8.5)
    if frame:
        axis.set_axis_on()
        axis.set(xticks=[], yticks=[])
        axis.spines[:].set(color=frame, linewidth=4)
