"""What `locate` returns."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any

from qpm.search.raw import RawJob


@dataclass(frozen=True, kw_only=True)
class Level:
    """One search over windows. The scene loader needs only one.

    Attributes:
        grid: The cells, down and across, that each window was averaged to.
        stride: The pixels between neighbouring windows, down and across.
        windows: How many windows it searched.
        shards: How many circuits A held them, or how many bands the scene loader searched.
        qubits: The wires of its widest circuit.
        calls, checks, shots, multiplications, cnots_per_call: As in `Location`, for this search.
    """

    grid: tuple[int, int]
    stride: tuple[int, int]
    windows: int
    shards: int
    qubits: int
    calls: int
    checks: int
    shots: int
    multiplications: int = 0
    cnots_per_call: int = 0


@dataclass(frozen=True)
class Place:
    """One copy of the template: its window's top `row` and left `column`, and its `overlap`."""

    row: int
    column: int
    overlap: float


@dataclass(frozen=True, kw_only=True)
class Location:
    """Where a template is in a scene. The fields are the keys of `qpm locate --json`.

    Attributes:
        row: The top row of the best window, from 0, or None for no match.
        column: Its left column.
        height: The template's height.
        width: The template's width.
        overlap: That window's overlap with the template; by default their correlation.
        decided: Whether it is proven that no window is better, as in `SearchResult`.
        calls: Applications of A or its inverse, over all shots and levels.
        checks: Overlaps computed classically, over all levels.
        shots: Circuit runs, over all levels.
        total_cnots, wires, jobs, multiplications: As in `SearchResult`, over all levels.
        cnots_per_call: The two-qubit gates in one call of the largest loader that ran.
        matches: The copies asked for (`top` or `above`), best first. No two share a pixel.
        weak: Whether the best window is likely no real match, and only the least unlike.
        loader: `scene` or `windows`.
        ties: The (row, column) of other windows that the search met and that match as well.
        encoding, ansatz: As they were asked for.
        device: The name of the device that ran the circuits.
        levels: The searches that ran, in order.
        notes: Remarks for the user.
        raw: As in `SearchResult`; not in the JSON.
    """

    row: int | None
    column: int | None
    height: int
    width: int
    overlap: float | None
    decided: bool
    calls: int
    checks: int
    shots: int
    ties: tuple[tuple[int, int], ...]
    encoding: str
    ansatz: str
    device: str
    levels: tuple[Level, ...]
    total_cnots: int = 0
    wires: int = 0
    jobs: int = 0
    multiplications: int = 0
    cnots_per_call: int = 0
    matches: tuple[Place, ...] = ()
    weak: bool = False
    loader: str = "windows"
    notes: tuple[str, ...] = ()
    raw: tuple[RawJob, ...] | None = field(default=None, repr=False, compare=False)

    def to_json(self) -> dict[str, Any]:
        """Return the fields as plain values."""
        values = asdict(replace(self, raw=None))
        del values["raw"]
        return values
