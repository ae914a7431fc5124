"""The keywords of a search, for editors and type checkers. Importing this loads no method."""

from collections.abc import Mapping
from typing import Any, Literal, Protocol, TypedDict

from qpm.common.aliases import DeviceLike
from qpm.common.files import PathLike


class MethodObject(Protocol):
    """A `qpm.methods.SearchMethod`."""

    def run(self, task: Any, execution: Any) -> object: ...


class MethodKeywords(TypedDict, total=False):
    """The fields of `SearchOptions`."""

    method: str | MethodObject | None
    top: int | None
    effort: float | None
    above: float | None
    shots: int | None
    iterations: int | Literal["auto"] | None
    amplify: Literal["grover", "d2p", "fixed-point"] | None
    form: int
    checks: int
    shifts: int
    mirror: bool
    turns: bool
    bits: int | None
    max_checks: int | None
    table_size: int | None


class SearchKeywords(MethodKeywords, total=False):
    """Those, and the other keywords of `Database.search_many`."""

    device: DeviceLike
    device_options: Mapping[str, object] | None
    noise: float
    seed: int
    jobs: int
    scheduler: str | None
    progress: bool
    error_rate: float | None
    min_shots: int | None
    max_shots: int | None
    max_jobs: int | None
    journal: PathLike | None
    max_gates: int | None
    max_batch_shots: int | None
    raw: bool | PathLike | None
    sign_blind: bool
