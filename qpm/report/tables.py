"""Results as rows of text, which the terminal and the HTML pages both show."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from qpm.common.text import counted, printable
from qpm.trainer import stored_builder

if TYPE_CHECKING:
    from qpm.search.results import SearchPlan, SearchResult

_RANKED = 5
_BLANK = "-"


@dataclass(frozen=True)
class Grid:
    """A table of plain text. The first `labels` columns are words, and the rest are numbers."""

    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1

    def __rich__(self) -> Table:
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        for place, column in enumerate(self.columns):
            table.add_column(
                column, justify="left" if place < self.labels else "right", overflow="fold"
            )
        table.show_header = any(self.columns)
        for row in self.rows:
            table.add_row(*(Text(printable(cell)) for cell in row))
        return table


def summary_grid(summary: Mapping[str, Any]) -> Grid:
    """Return `Database.summary()` as a table."""
    shards = summary["shards"]
    shape = "x".join(map(str, summary["shape"]))
    encoding = summary["encoding"]
    values = f"{shape} values"
    if features := summary["features"]:
        revision = f" at {features['revision'][:7]}" if features["revision"] else ""
        encoding += f" of {features['model']}{revision} (classical preprocessing)"
        values = f"{features['length']} features"
    if summary["components"]:
        encoding += f", on {summary['components']} components (classical preprocessing)"
    fidelity = f"{summary['fidelity']:.4f}"
    if stored_builder(summary["ansatz"]).trained:
        verdict = "reached" if summary["reached"] else "NOT reached"
        fidelity += f" (asked for {summary['asked_fidelity']:g}: {verdict})"
    cnots = f"{summary['cnots']:,}"
    if len(shards) > 1:
        cnots += f" in {len(shards)} shards, at most {max(s['cnots'] for s in shards):,} in one"
        fidelity += ", in the worst shard"
    rows = [
        ("items", f"{summary['items']:,} of {values}"),
        ("encoding", encoding),
        ("ansatz", summary["ansatz"]),
        ("qubits", str(summary["qubits"])),
        ("CNOTs", cnots),
        ("fidelity", fidelity),
    ]
    if "prototypes" in summary:  # they are what A loads, so its fidelity says nothing
        return Grid(("", ""), [*rows[:-1], *_learnt_rows(summary)], labels=2)
    if summary["worst_fidelity"] < 1:
        rows.append(("worst item", f"{summary['worst_fidelity']:.4f}"))
    if summary["rotated"]:
        rows.append(("basis", "learnt from the items; each query is rotated into it classically"))
    return Grid(("", ""), rows, labels=2)


def _learnt_rows(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    accuracy = "not measured: no item was held out"
    if count := summary["held_out_items"]:
        accuracy = f"{summary['held_out_accuracy']:.3f} on {counted(count, 'held-out item')}"
        accuracy += ", by the largest overlap"
    return [
        ("prototypes", f"{summary['prototypes']} for each label, searched sign-blind"),
        ("accuracy", accuracy),
        ("weak", f"below an overlap of {summary['weak_level']:.3f}"),
    ]


def result_parts(result: "SearchResult") -> list[RenderableType]:
    """Return a result as sentences and a table, for `cli.common.show`."""
    ranking: list[RenderableType] = [ranking_grid(result)] if result.item is not None else []
    return [*verdict_lines(result), *ranking, *remarks(result)]


def verdict_lines(result: "SearchResult") -> list[str]:
    """Return the answer, and what it cost."""
    answer = "no match"
    if result.item is not None:
        label = f", label {result.label}" if result.label is not None else ""
        answer = f"item {result.item} ({result.name}{label})"
        if result.shift is not None:
            answer += f" with the query {result.matches[0].move}"
    verdict = "decided" if result.decided else "not decided"
    if result.ties:
        verdict = "tied with item " + ", ".join(map(str, result.ties[:10]))
    if result.weak and result.item is not None:
        verdict += ", but weak (the nearest item, and no real match)"
    work = [counted(result.calls, "call"), counted(result.checks, "check")]
    work.append(counted(result.shots, "shot"))
    if result.probabilities is not None:
        work = work if result.shots else ["exact probabilities"]
        work += [counted(result.iterations or 0, "iteration"), f"{result.kept or 0:.1%} kept"]
    elif result.iterations:
        work.append(f"up to {counted(result.iterations, 'iteration')}")
    device = "analytic (closed form)" if result.device == "analytic" else result.device
    where = f" on {device}" if device else ""
    lines = [
        f"{result.query or 'query'} -> {answer}: {verdict}",
        f"{result.method}{where}: {', '.join(work)}",
    ]
    return [*lines, bill_line(result)] if result.jobs else lines


def bill_line(found: Any) -> str:
    """Return the whole cost of a search or a location, quantum and classical."""
    quantum = f"{counted(found.total_cnots, 'CNOT')} in all on {counted(found.wires, 'wire')}"
    if found.jobs and not found.shots:
        # Exact probabilities take no shot, so there is no total.
        quantum = (
            f"{counted(found.cnots, 'CNOT')} in the circuit, on {counted(found.wires, 'wire')}"
        )
    classical = counted(found.multiplications, "classical multiplication")
    return f"{quantum}, {counted(found.jobs, 'job')}, {classical}"


def remarks(result: "SearchResult") -> list[str]:
    """Return the result's notes, and how to settle it if it is open."""
    if result.shots_to_decide is None:
        return list(result.notes)
    return [f"About {result.shots_to_decide:,} shots would decide it.", *result.notes]


def ranking_grid(result: "SearchResult") -> Grid:
    """Return the leading items."""
    # One match is shown with its runners-up. Several were asked for, and stand alone.
    matches = result.matches if len(result.matches) > 1 else result.ranking[:_RANKED]
    columns = {"item": [str(m.item) for m in matches], "name": [m.name for m in matches]}
    if any(match.label is not None for match in matches):
        columns["label"] = [match.label or "" for match in matches]
    if result.shift is not None:
        columns["query"] = [str(match.move) for match in matches]
    labels = len(columns)
    if result.probabilities is not None:
        columns["share"] = [_number(match.probability, ".4f") for match in matches]
        if result.shots:
            columns["95% interval"] = [f"{m.low:.4f} to {m.high:.4f}" for m in matches]
    if any(match.overlap is not None for match in matches):
        columns["overlap"] = [_number(match.overlap, ".4f") for match in matches]
    if any(match.overlap is None and match.estimate is not None for match in matches):
        unchecked = [None if match.overlap is not None else match for match in matches]
        columns["from shots"] = [_number(m.estimate, ".3f") if m else _BLANK for m in unchecked]
        columns["95% interval"] = [
            f"{m.low:.3f} to {m.high:.3f}" if m else _BLANK for m in unchecked
        ]
    return Grid(list(columns), list(zip(*columns.values(), strict=True)), labels)


def plans_parts(plans: Iterable["SearchPlan"]) -> list[RenderableType]:
    """Return the costs of a dry run, for `cli.common.show`. Mirrors have a row of their own."""
    rows = []
    notes: dict[str, None] = {}
    for plan in plans:
        if plan.mirror_jobs:
            own = f"{plan.mirror_jobs:,}", f"{plan.mirror_shots:,}"
            rows.append(("(the device)", "mirrors", *[_BLANK] * 3, *own, *[_BLANK] * 3))
        jobs, shots = plan.jobs - plan.mirror_jobs, plan.shots - plan.mirror_shots
        counts = (plan.qubits, plan.cnots, plan.depth, jobs, shots, plan.round_trips, plan.calls)
        rows.append((plan.query, plan.method, *(f"{n:,}" for n in counts), f"{plan.survival:.3g}"))
        notes |= dict.fromkeys((_survival_note(plan), *plan.notes))
    columns = ("query", "method", "qubits", "CNOTs", "depth", "jobs", "shots", "trips", "calls")
    trips = "Trips are the round trips to the device, with those of any mirrors."
    return [Grid((*columns, "survival"), rows, labels=2), trips, *notes]


def _survival_note(plan: "SearchPlan") -> str:
    if not plan.error_rate:
        return f"No error rate is known for {plan.device}, so the survival assumes no errors."
    if plan.chip_qubits:
        qubits = ", ".join(map(str, plan.chip_qubits))
        return f"Survival is the least chance of a shot with no error, on the qubits {qubits}."
    return f"Survival is the chance of a shot with no error, at {plan.error_rate:.2g} a CNOT."


def _number(value: float | None, style: str) -> str:
    return _BLANK if value is None else format(value, style)
