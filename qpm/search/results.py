"""What a search returns."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from qpm.common.notebook import ShownInNotebooks
from qpm.encodings.ties import lost_difference
from qpm.index.index import Index
from qpm.search.moves import Move
from qpm.search.raw import RawJob

# Overlaps closer than this are a tie, and smaller than this are zero.
TIE = 1e-9


@dataclass(frozen=True)
class Match:
    """One item in a ranking.

    Attributes:
        item, name, label: The user's number for it, its name and any label.
        overlap: `|<query|item>|`, with its sign if signs count, where a check computed it.
        probability: Its share of the kept shots (`steered`), with a 95% interval `low` to `high`.
        estimate: The overlap that its shots suggest (`pairwise`). Then `low` to `high` is a 95%
            interval on the overlap. Shots show no sign, so where signs count it runs from `-high`.
        mirrored, turns, shift: In a search over moves, the one that these figures are for.
    """

    item: int
    name: str = ""
    label: str | None = None
    overlap: float | None = None
    probability: float | None = None
    low: float | None = None
    high: float | None = None
    mirrored: bool | None = None
    turns: int | None = None
    shift: tuple[int, int] | None = None
    estimate: float | None = None

    @property
    def move(self) -> Move | None:
        """What was done to the query; None unless the search was over moves."""
        return self.shift and Move(bool(self.mirrored), self.turns or 0, self.shift)


@dataclass(frozen=True, kw_only=True)
class Answer:
    """What a method found. A `SearchResult` adds names and costs to it.

    Attributes:
        decided, matches, ranking, ties, notes: See `SearchResult`.
        iterations, kept, probabilities, shots_to_decide: For a histogram. See that too.
        ceiling: The most that the winner's overlap can be, where no check computed it.
        likely: What the shots of `steered` suggest that it is.
    """

    decided: bool
    ceiling: float = 1.0
    likely: float | None = None
    matches: tuple[Match, ...] = ()
    ranking: tuple[Match, ...] = ()
    ties: tuple[int, ...] = ()
    iterations: int | None = None
    kept: float | None = None
    probabilities: tuple[float, ...] | None = None
    shots_to_decide: int | None = None
    notes: tuple[str, ...] = ()

    @property
    def item(self) -> int | None:
        """The winner, or None for no match."""
        return self.matches[0].item if self.matches else None

    @property
    def overlap(self) -> float | None:
        """The winner's overlap, where a check computed it."""
        return self.matches[0].overlap if self.matches else None


@dataclass(frozen=True, kw_only=True)
class Bill:
    """What some jobs cost. Bills add up. `SearchResult` explains the fields."""

    calls: int = 0
    shots: int = 0
    jobs: int = 0
    total_cnots: int = 0
    cnots: int = 0
    wires: int = 0

    @classmethod
    def of(cls, shots: int, *, jobs: int, cnots: int, wires: int, calls: int = 0) -> "Bill":
        """Return the bill for `shots` shots, each of so many CNOTs, wires and calls."""
        totals = {"calls": shots * calls, "total_cnots": shots * cnots}
        return cls(shots=shots, jobs=jobs, cnots=cnots, wires=wires, **totals)

    def __add__(self, other: "Bill") -> "Bill":
        return Bill(
            calls=self.calls + other.calls,
            shots=self.shots + other.shots,
            jobs=self.jobs + other.jobs,
            total_cnots=self.total_cnots + other.total_cnots,
            cnots=max(self.cnots, other.cnots),
            wires=max(self.wires, other.wires),
        )


class Pictures(NamedTuple):
    """The pixels of a query and of the items, for plots; any thumbnails, and any features."""

    query: np.ndarray
    items: np.ndarray
    query_thumbnail: np.ndarray | None = None
    thumbnails: tuple[np.ndarray | None, ...] = ()
    features: tuple[np.ndarray, np.ndarray] | None = None


@dataclass(frozen=True, kw_only=True)
class SearchResult(ShownInNotebooks):
    """The answer to one query. The fields are the keys of `qpm search --json`.

    Attributes:
        method: The search method's name.
        item: The best item's number, or None for no match.
        name: That item's name.
        label: That item's label, if it has one.
        overlap: That item's overlap with the query, where a check computed it.
        mirrored, turns, shift: In a search over moves, what was done to the query to match that
            item, in this order: left to right; quarters, anticlockwise; rows down, columns right.
        decided: Whether the answer is proven. Whatever the data and the loader, a search is
            `decided` and wrong with a chance of at most `0.02^effort`.
        weak: Whether the winner is only the nearest item, and no real match. It is true too
            where there is no winner.
        calls: Applications of A or its inverse, summed over all shots.
        checks: Distinct items, each under one move, whose overlap was computed classically.
        shots: Circuit runs, with the pilots, and any that trained B or measured the device.
        matches: The items asked for (`top` or `above`), best first.
        ranking: Every item that the search met, best first.
        ties: Other items that match as well as `item` does.
        cnots: Two-qubit gates in the deepest circuit that ran.
        total_cnots: Two-qubit gates, summed over all shots.
        wires: Those of the widest circuit, work wires included.
        jobs: Circuits sent to a device, each with its shots.
        multiplications: Classical ones that combine this query with stored data: in checks, and
            in a projection on components or a change of basis.
        iterations: Amplification steps in each shot (`steered`), or the most (`pairwise`).
        kept: The share of shots in which the data register matched (`steered`).
        probabilities: By item, the chance of that item given a kept shot (`steered`).
        shots_to_decide: About how many shots would settle an undecided winner (`steered`).
        query: The query's name.
        device: The device that ran the circuits.
        query_fidelity: The fidelity of the circuit B.
        notes: Remarks for the user.
        pictures: Pixels for plots; not in the JSON.
        raw: Each job's circuit and counts, or None where the keyword `raw` did not keep them; not
            in the JSON.
    """

    method: str
    item: int | None
    name: str | None = None
    label: str | None = None
    overlap: float | None = None
    mirrored: bool | None = None
    turns: int | None = None
    shift: tuple[int, int] | None = None
    decided: bool
    weak: bool = False
    calls: int
    checks: int
    shots: int
    matches: tuple[Match, ...] = ()
    ranking: tuple[Match, ...] = field(default=(), repr=False)
    ties: tuple[int, ...] = ()
    cnots: int = 0
    total_cnots: int = 0
    wires: int = 0
    jobs: int = 0
    multiplications: int = 0
    iterations: int | None = None
    kept: float | None = None
    probabilities: tuple[float, ...] | None = None
    shots_to_decide: int | None = None
    query: str = ""
    device: str = ""
    query_fidelity: float = 1.0
    notes: tuple[str, ...] = ()
    pictures: Pictures | None = field(default=None, repr=False, compare=False)
    raw: tuple[RawJob, ...] | None = field(default=None, repr=False, compare=False)

    def to_json(self) -> dict[str, Any]:
        """Return the fields as plain values."""
        values = asdict(replace(self, pictures=None, raw=None))
        del values["pictures"], values["raw"]
        return {key: list(v) if isinstance(v, tuple) else v for key, v in values.items()}


@dataclass(frozen=True, kw_only=True)
class SearchPlan:
    """The cost of one query. The fields are the keys of `qpm search --dry-run --json`.

    Attributes:
        query, method, device: Their names.
        qubits: Wires of the deepest circuit, work wires included.
        cnots: Its two-qubit gates: after routing on a Qiskit backend, and elsewhere before.
        depth: Its depth, before any routing.
        shots: Circuit runs: exact for `steered`, and typical for `best`. The first query's
            include any mirror circuits that measure the device's errors.
        jobs: The jobs that those shots go in.
        calls: Calls of A over those shots.
        mirror_shots, mirror_jobs: The most of those shots and jobs that are mirror circuits.
        round_trips: How often it waits for the device, for the mirrors too.
        error_rate: The chance that a two-qubit gate fails, as far as that is known.
        survival: The least chance that one shot of that circuit meets no error.
        chip_qubits: The physical qubits that it would take, on a Qiskit backend.
        iterations: The Grover steps that these figures assume (`steered`).
        notes: What the figures assume, and other remarks.
    """

    query: str
    method: str
    device: str
    qubits: int
    cnots: int
    depth: int
    shots: int
    calls: int
    error_rate: float
    survival: float
    iterations: int | None = None
    jobs: int = 0
    mirror_shots: int = 0
    mirror_jobs: int = 0
    round_trips: int = 0
    chip_qubits: tuple[int, ...] = ()
    notes: tuple[str, ...] = ()

    def to_json(self) -> dict[str, Any]:
        """Return the fields as plain values."""
        return asdict(self)


def result_of(answer: Answer, index: Index, bill: Bill, **facts: Any) -> SearchResult:
    """Return an answer in the user's terms: with names, the winner's twins, and the bill."""
    names, labels = index.images.names, index.images.labels

    def named(matches: tuple[Match, ...]) -> tuple[Match, ...]:
        return tuple(replace(m, name=names[m.item], label=labels[m.item]) for m in matches)

    answer = replace(answer, matches=named(answer.matches), ranking=named(answer.ranking))
    if (winner := answer.item) is not None:
        facts |= {"name": names[winner], "label": labels[winner], "overlap": answer.overlap}
        facts |= {key: getattr(answer.matches[0], key) for key in Move._fields}
        if twins := index.twins(winner):
            ties, note = tuple(sorted({*answer.ties, *twins})), _tie_note(index, winner, twins[0])
            answer = replace(answer, ties=ties, notes=(*answer.notes, note))
    found = {
        name: value for name, value in vars(answer).items() if name not in ("ceiling", "likely")
    }
    facts.setdefault("weak", winner is None)
    return SearchResult(item=winner, **found, **vars(bill), **facts)


def _tie_note(index: Index, winner: int, twin: int) -> str:
    pair = " and ".join(f"{item} ({index.images.names[item]})" for item in (winner, twin))
    note = f"Tie: items {pair} are the same vector to this encoding."
    if lost := lost_difference(index.images.select([winner, twin]), index.encoding):
        return f"{note} As pictures, {lost}"
    chosen = index.encoding.feature_map
    if not chosen.per_pixel or np.array_equal(*index.images.pixels[[winner, twin]]):
        return note
    if index.encoding.components:
        return f"{note} More `components` may tell them apart."
    if chosen.keeps_brightness:
        return f"{note} As pictures, {chosen.why_tied}"
    return f"{note} `encoding='frqi'` keeps brightness, and can tell them apart."
