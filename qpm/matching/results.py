"""What a search returns."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from qpm.notebook import ShownInNotebooks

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


class Pictures(NamedTuple):
    """The pixels of a query and of the items, for plots."""

    query: np.ndarray
    items: np.ndarray


@dataclass(frozen=True, kw_only=True)
class SearchResult(ShownInNotebooks):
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
        query: The query's name.
        device: The device that ran the circuits.
        query_fidelity: The fidelity of the circuit B.
        notes: Remarks for the user.
        pictures: Pixels for plots; not in the JSON.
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
    ranking: tuple[Match, ...] = field(default=(), repr=False)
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
    pictures: Pictures | None = field(default=None, repr=False, compare=False)

    def to_json(self) -> dict[str, Any]:
        """Return the fields as plain values."""
        values = asdict(replace(self, pictures=None))
        del values["pictures"]
        return {key: list(v) if isinstance(v, tuple) else v for key, v in values.items()}
