"""What a search returns."""

from dataclasses import asdict, dataclass
from typing import Any

# Overlaps closer than this are a tie, and smaller than this are zero.
TIE = 1e-9


@dataclass(frozen=True)
class Match:
    """One item in a ranking.

    Attributes:
        item: The user's number for it.
        overlap: `|<query|item>|`, where a check computed it.
        probability: Its share of the kept shots (`steered`), with a 95% interval `low` to `high`.
    """

    item: int
    name: str = ""
    label: str | None = None
    overlap: float | None = None
    probability: float | None = None
    low: float | None = None
    high: float | None = None


@dataclass(frozen=True, kw_only=True)
class SearchResult:
    """The answer to one query. The fields are the keys of `qpm search --json`.

    Attributes:
        method: `best` or `steered`.
        item: The best item's number, or None for no match.
        name: That item's name.
        label: That item's label, if it has one.
        overlap: That item's overlap with the query, where a check computed it.
        decided: Whether the search settled its answer before its shots or budget ran out.
        calls: Applications of A or its inverse, summed over all shots.
        checks: Distinct items whose overlap was computed classically.
        shots: Circuit runs, pilot shots included.
        matches: The items asked for (`top` or `above`), best first.
        ranking: Every item that the search met, best first.
        ties: Other items that match as well as `item` does.
        cnots: Two-qubit gates in the deepest circuit that ran.
        iterations: Amplification steps in each shot (`steered`).
        kept: The share of shots in which the data register matched (`steered`).
        probabilities: By item, the chance of that item given a kept shot (`steered`).
        shots_to_decide: About how many shots would settle an undecided winner (`steered`).
        notes: Remarks for the user.
    """

    method: str
    item: int | None
    name: str | None = None
    label: str | None = None
    overlap: float | None = None
    decided: bool
    calls: int
    checks: int
    shots: int
    matches: tuple[Match, ...] = ()
    ranking: tuple[Match, ...] = ()
    ties: tuple[int, ...] = ()
    cnots: int = 0
    iterations: int | None = None
    kept: float | None = None
    probabilities: tuple[float, ...] | None = None
    shots_to_decide: int | None = None
    query: str = ""
    device: str = ""
    query_fidelity: float = 1.0
    notes: tuple[str, ...] = ()

    def to_json(self) -> dict[str, Any]:
        """Return the fields as plain values."""
        return asdict(self)
