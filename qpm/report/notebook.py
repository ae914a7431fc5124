"""What a notebook shows for a result, a comparison or a database."""

from typing import Any

from qpm.matching.compare import Comparison
from qpm.matching.database import Database
from qpm.report import figures, tables
from qpm.report.comparison import sections
from qpm.report.html import figure_uri, render
from qpm.report.prototypes import prototypes_figure
from qpm.report.verdict import verdict


def notebook_html(value: Any) -> str:
    """Return an HTML fragment with its pictures inside it."""
    lines: list[str] = []
    parts, grid, curve = [], None, None
    if isinstance(value, Database):
        grid = tables.summary_grid(value.summary())
        figure, encoders = figures.items_figure(value), [s.loader.encoder for s in value.shards]
        figure = prototypes_figure(value) if value.learnt else figure
        if any(encoder.curve for encoder in encoders):
            curve = figure_uri(figures.training_figure(encoders))
    elif isinstance(value, Comparison):
        parts, lines = sections(value), [*verdict(value), *value.notes]
        figure = figures.results_figure([results[0] for results in value.own_results()])
    else:
        grid, lines = (
            tables.ranking_grid(value),
            tables.verdict_lines(value) + tables.remarks(value),
        )
        figure = figures.results_figure([value])
    return render(
        "notebook.html",
        curve=curve,
        grid=grid,
        sections=parts,
        lines=lines,
        picture=figure_uri(figure),
    )
