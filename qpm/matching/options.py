"""The options of a search, checked once."""

from collections.abc import Collection
from dataclasses import dataclass
from math import isfinite
from numbers import Integral, Real
from typing import Any, Literal

from qpm.errors import InputError

METHODS = ("best", "steered")
AMPLIFIERS = ("grover", "d2p", "fixed-point")
DEFAULT_DEVICE = "qpm.qubit"
DEFAULT_SHOTS = 10_000
MAX_SHOTS = 10**12
MAX_ITERATIONS = 10_000
_STEERED_ONLY = ("shots", "iterations", "amplify", "form", "checks")


@dataclass(frozen=True, kw_only=True)
class SearchOptions:
    """How to search. These are the keywords of `Database.search`.

    Attributes:
        method: `best` or `steered`. None takes `best` where the database is indexed, unless noise
            rules it out or an option below belongs to `steered`.
        top: How many of the best items to return: one by default, or all that pass `above`.
        effort: For `best`: more calls for more accuracy. 1 by default.
        above: For `best`: return every item whose overlap passes this.
        shots: For `steered`: all its shots, pilots too. 0 gives exact probabilities.
        iterations: For `steered`: Grover steps in each shot, or `auto` to choose by pilot shots.
        amplify: For `steered`: `grover`, `d2p` or `fixed-point`.
        form: For `steered`: 12 or 13, the figure of the paper whose circuit runs.
        checks: For `steered`: how many of its leading items to check classically.
    """

    method: str | None = None
    top: int | None = None
    effort: float | None = None
    above: float | None = None
    shots: int | None = None
    iterations: int | Literal["auto"] | None = None
    amplify: str | None = None
    form: int = 12
    checks: int = 0

    def __post_init__(self) -> None:
        _one_of("method", self.method, METHODS)
        _one_of("amplify", self.amplify, AMPLIFIERS)
        _one_of("form", self.form, (12, 13))
        if self.top is not None:
            self._whole("top", 1, 10**9)
        self._whole("checks", 0, 10**9)
        if self.shots is not None:
            self._whole("shots", 0, MAX_SHOTS)
        if self.iterations not in (None, "auto"):
            self._whole("iterations", 0, MAX_ITERATIONS, "auto or ")
            if self.amplify not in (None, "grover"):
                raise InputError(f"--amplify {self.amplify} sets its own steps. Drop --iterations.")
        if self.effort is not None and not (_is_number(self.effort) and self.effort > 0):
            raise InputError(f"--effort: expected a positive number, got {self.effort!r}.")
        if self.above is not None and not (_is_number(self.above) and 0 <= self.above <= 1):
            raise InputError(f"--above: expected an overlap from 0 to 1, got {self.above!r}.")
        if self.method == "best" and self.iterations == "auto":
            object.__setattr__(self, "iterations", None)  # best always chooses its own
        steered, best = self._flags("steered"), self._flags("best")
        if steered and best:
            raise InputError(
                f"{steered[0]} and {best[0]} do not go together: the first belongs to the "
                "steered method and the second to best. Drop one."
            )

    @property
    def implied_method(self) -> str | None:
        """The method that was named, or that a given option belongs to."""
        return next((method for method in METHODS if self._flags(method)), None)

    @property
    def steered_shots(self) -> int:
        """The shots that `steered` takes."""
        return DEFAULT_SHOTS if self.shots is None else self.shots

    @property
    def best_effort(self) -> float:
        """The effort that `best` spends."""
        return 1.0 if self.effort is None else self.effort

    def _flags(self, method: str) -> list[str]:
        names = ("effort", "above") if method == "best" else _STEERED_ONLY
        given = [
            f"--{name}" for name in names if getattr(self, name) != getattr(SearchOptions, name)
        ]
        return given + [f"--method {method}"] * (self.method == method)

    def _whole(self, name: str, least: int, most: int, also: str = "") -> None:
        value = whole_number(name, getattr(self, name), least=least, most=most, also=also)
        object.__setattr__(self, name, value)


def whole_number(flag: str, value: Any, *, least: int, most: int = 10**9, also: str = "") -> int:
    """Return `value` as an int, or refuse it in the name of `--flag`."""
    if not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(
            f"--{flag}: expected {also}a whole number from {least} to {most:,}, got {value!r}."
        )
    return int(value)


def _one_of(name: str, value: Any, choices: Collection[Any]) -> None:
    if value is not None and value not in choices:
        raise InputError(
            f"--{name}: expected one of {', '.join(map(str, choices))}, got {value!r}."
        )


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and isfinite(value)
