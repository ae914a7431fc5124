"""A comparison's tables, and its plot of gates against wires."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

from qpm.circuits.t_count import ERROR_BUDGET
from qpm.matching.compare import Comparison
from qpm.matching.rows import TOLD, Row
from qpm.report.figures import BLUE, GREY, INK, ORANGE, new_figure
from qpm.report.tables import Grid
from qpm.report.verdict import contenders, error_rate_needed, name_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS: dict[str, Callable[[Row], str]] = {
    "agree": lambda row: f"{row.agreement:.2f}",
    "accuracy": lambda row: "-" if row.accuracy is None else f"{row.accuracy:.2f}",
    "distance": lambda row: "-" if row.distance is None else f"{row.distance:.3f}",
    "kept": lambda row: "-" if row.kept is None else f"{row.kept:.2f}",
    "calls": lambda row: f"{row.calls:,.0f}",
    "checks": lambda row: f"{round(row.checks, 1):,g}",
    "CNOTs": lambda row: f"{row.total_cnots:,.0f}",
    "T gates": lambda row: f"{row.t_gates:,.0f}",
    "wires": lambda row: f"{row.wires:,}",
    "deepest": lambda row: f"{row.cnots:,}",
    "error": error_rate_needed,
}
_ANSWERS_KEY = (
    "agree: the share of queries answered as brute force answers them. accuracy: by label.",
    "distance: total variation between the histogram and the exact distribution.",
    "kept: the share of shots that matched. calls, checks: means for one query.",
)
_COSTS_KEY = (
    "CNOTs, T gates: means for one query, over all its shots.",
    f"T gates build each circuit's rotations to an error of {ERROR_BUDGET:g} in all.",
    "deepest: the CNOTs of the deepest circuit.",
    "error: the two-qubit error rate at which that circuit works half the time.",
)
_TOLD_KEY = ("These oracles load no data, so they are a floor and not rivals.",)
_COLOURS = {"trained": ORANGE, "exact": BLUE, "table": INK}
_MARKERS = "osD^vP<>Xph*d"


class Section(NamedTuple):
    """A table, and what its columns mean."""

    title: str
    grid: Grid
    key: Sequence[str]


def sections(comparison: Comparison) -> list[Section]:
    """Return the answers, the costs, and apart from them the rows that are told the answer."""
    told = [row for row in comparison.rows if row.loader == TOLD]
    blind = [row for row in comparison.rows if row.loader != TOLD]
    answers = _grid(blind, "agree", "accuracy", "distance", "kept", "calls", "checks")
    costs = _grid(contenders(comparison), "CNOTs", "T gates", "wires", "deepest", "error")
    floor = _grid(told, "agree", "kept", "calls", "CNOTs", "T gates", "wires")
    return [
        Section("Answers", answers, _ANSWERS_KEY),
        Section("Costs", costs, _COSTS_KEY),
        Section("Lower bound: told the answer", floor, _TOLD_KEY),
    ]


def cost_figure(comparison: Comparison) -> "Figure":
    """Return each row's CNOTs against its wires. A shape is a method, and a colour a loader."""
    from matplotlib.ticker import LogLocator

    rows = [row for row in contenders(comparison) if row.total_cnots]
    methods = list(dict.fromkeys(row.method for row in rows))
    credited = [row for row in rows if not comparison.leans_on_checks(row)]
    best = max((row.agreement for row in credited), default=0)
    figure = new_figure(5.2, 3.9 + 0.1 * len(rows))
    axis = figure.subplots()
    for row in rows:
        colour = _COLOURS.get(row.loader, INK)
        marker = _MARKERS[methods.index(row.method) % len(_MARKERS)]
        fill = colour if row.agreement == best and row in credited else "none"
        axis.plot(row.wires, row.total_cnots, marker, c=colour, mfc=fill, ms=7, label=name_of(row))
    if told := [r for r in comparison.rows if r.loader == TOLD and r.total_cnots]:
        floor = min(told, key=lambda row: row.total_cnots)
        title = f"A search that is told the answer takes {floor.total_cnots:,.0f} CNOTs."
        axis.set_title(title, loc="left", fontsize=9, color=INK)
    if rows:
        wires = [row.wires for row in rows]
        axis.set(xscale="log", yscale="log", xlim=(min(wires) / 1.5, max(wires) * 1.5))
        axis.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.xaxis.set_major_formatter("{x:,g}")
        axis.set_xticks([], minor=True)
        hint = "Filled: agreed with brute force most often"
        figure.legend(loc="outside lower center", ncols=2, fontsize=9, frameon=False, title=hint)
    axis.set(xlabel="wires", ylabel="CNOTs for one query")
    axis.grid(color=GREY, alpha=0.5)
    axis.spines[["top", "right"]].set_visible(False)
    return figure


def _grid(rows: Sequence[Row], *columns: str) -> Grid:
    cells = [(row.method, row.loader, *(_COLUMNS[name](row) for name in columns)) for row in rows]
    return Grid(("method", "loader", *columns), cells, labels=2)
