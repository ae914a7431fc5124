"""A Grover variant's result as sentences and tables."""

from typing import TYPE_CHECKING, Any

from rich.console import RenderableType

from qpm.common.text import counted
from qpm.report.tables import Grid

if TYPE_CHECKING:
    from qpm.grover import GroverResult

_LISTED = 8
_TITLES = {
    "share": "marked share",
    "failure": "failure, predicted",
    "estimate": "success, to leading order",
    "in_range": "estimates in range",
    "gap_ratio": "max|lambda| / theta_min",
    "schedule": "steps in each round",
    **{symbol: symbol for symbol in ("c_n", "k_opt", "q_m", "P_m", "theta_min")},
}


def grover_parts(result: "GroverResult") -> list[RenderableType]:
    """Return the answer, the figures, the likeliest labels and the notes, for `cli.common.show`."""
    parts: list[RenderableType] = [_headline(result), Grid(("", ""), _figures(result), labels=2)]
    if likeliest := result.likeliest():
        rows = [(str(label), f"{chance:.6f}") for label, chance in likeliest]
        parts += ["", Grid(("label", "probability"), rows, labels=0)]
    return parts + [f"Note: {note}" for note in result.notes]


def _headline(result: "GroverResult") -> str:
    details = result.details
    if "count" in details:
        answer = f"{details['count']:,} marked"
        if details["count_low"] < details["count_high"]:
            answer += f" (from {details['count_low']:,} to {details['count_high']:,})"
    elif "estimated_share" in details:
        low, best, high = (details[k] for k in ("share_low", "estimated_share", "share_high"))
        answer = f"a marked share of {best:.4g} (from {low:.4g} to {high:.4g})"
    elif result.success is None:
        answer = f"predicted success {result.predicted:.6g}"
    elif result.variant == "unknown":
        answer = "found nothing" if result.label is None else f"found label {result.label}"
    else:
        answer = (
            f"{'fidelity' if result.variant == 'eigenstate' else 'success'} {result.success:.6f}"
        )
    return f"{result.variant} on {counted(result.qubits, 'qubit')}: {answer}"


def _figures(result: "GroverResult") -> list[tuple[str, str]]:
    rows = [
        ("success", _success(result)),
        ("predicted", f"{result.predicted:.9g}"),
        ("iterations", f"{result.iterations:,}"),
        ("oracle calls", f"{result.calls:,}"),
    ]
    if result.cnots is not None:
        rows.append(("CNOTs", f"{result.cnots:,}"))
    for key, value in result.details.items():
        if value is not None and value != []:
            rows.append((_TITLES.get(key, key.replace("_", " ")), _text(value)))
    return rows


def _success(result: "GroverResult") -> str:
    if result.success is None:
        return "not measured: a prediction runs no circuit"
    source = (
        f"circuit on {result.device}" if result.method == "circuit" else "closed form, no gates"
    )
    if result.interval is None:
        return f"{result.success:.9f} ({source})"
    low, high = result.interval
    shots = counted(result.shots, "shot")
    return f"{result.success:.4f}, 95% in {low:.4f} to {high:.4f} ({shots}; {source})"


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list | tuple):
        return ", ".join(map(_text, value[:_LISTED])) + (", ..." if len(value) > _LISTED else "")
    if isinstance(value, float):
        return f"{value:.6g}"
    return f"{value:,}" if isinstance(value, int) else str(value)
