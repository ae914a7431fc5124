"""How the iterations amplify a match: circuits that ran, set beside the theory."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from math import asin, ceil, pi, sqrt
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from qpm.common import progress
from qpm.common.aliases import DeviceLike, Images
from qpm.common.defaults import DEFAULT_DEVICE
from qpm.common.errors import InputError
from qpm.common.text import counted
from qpm.common.validation import whole
from qpm.grover.result import GroverResult
from qpm.images import ImageSet
from qpm.index.index import Index
from qpm.matching.decoding import shard_number
from qpm.report.figures import BLUE, INK, ORANGE, new_figure, plot_text
from qpm.search.execution import Execution
from qpm.search.steered import MAX_ITERATIONS, MAX_SHOTS
from qpm.search.steered.circuit import Amplification
from qpm.search.steered.tally import ShardRunner
from qpm.search.task import tasks_for

_COLOURS = (ORANGE, BLUE, "#228833")
_MOST_POINTS, _FEWEST_STEPS, _MOST_USUAL_STEPS = 25, 4, 48
_NO_GATES = "the plot is of circuits that ran, and {} runs none. Use qpm.qubit."


@dataclass(frozen=True, eq=False, kw_only=True)
class AmplificationCurve:
    """One circuit for each number of iterations. Make it with `of_search` or `of_variant`.

    Attributes:
        title: What ran, and where.
        quantity: What `measured` is a share of.
        iterations: Shape (J,). Those of each circuit.
        measured: Shape (J,). The share of its shots that were kept, or that found a marked state.
        theory: Shape (J,). The same from a closed form, with no gate and no noise.
        formula: What that closed form is.
        leaders: For each leading item or label, its share of all the shots of each circuit.
        leaders_theory: The same from the closed form, where there is one.
        shots: Those of each circuit; 0 for exact probabilities.
        result: For a variant, its result with the keywords as they were given.

    >>> import qpm
    >>> curve = AmplificationCurve.of_variant(qpm.grover.standard, 4, [5])
    >>> curve.measured.round(2).tolist()
    [0.06, 0.47, 0.91, 0.96, 0.58, 0.13, 0.02]
    """

    title: str
    quantity: str
    iterations: np.ndarray
    measured: np.ndarray
    theory: np.ndarray
    formula: str
    leaders: Mapping[str, np.ndarray]
    leaders_theory: Mapping[str, np.ndarray]
    shots: int
    result: GroverResult | None = None

    @classmethod
    def of_search(
        cls,
        database: Index,
        query: Images | ImageSet,
        *,
        iterations: int | None = None,
        shard: int | None = None,
        shots: int = 1000,
        device: DeviceLike = DEFAULT_DEVICE,
        device_options: Mapping[str, object] | None = None,
        noise: float = 0.0,
        seed: int = 0,
    ) -> "AmplificationCurve":
        """Run the circuit of `steered` with no iterations, and with up to 24 other numbers of them.

        The theory uses every item's true overlap, which is computed classically for it alone.

        Args:
            database: The items and their circuits.
            query: Anything that `Database.train` reads.
            iterations: The most. By default, enough to pass the first peak.
            shard: Whose circuit, where there are several.
            shots: For each circuit; 0 gives exact probabilities.
            device, device_options, noise, seed: As in `Database.search_many`.
        """
        number, shots = shard_number(database, shard), whole("shots", shots, 0, MAX_SHOTS)
        execution = Execution.open(device, device_options, noise, seed)
        if execution.backend.analytic:
            raise InputError(_NO_GATES.format("the analytic device"))
        task = tasks_for(database, database.read_query(query), seed)[0]
        runner = ShardRunner(task.shards[number], execution.restarted(task.seed), form=12)
        items = runner.shard.items
        chances = np.abs(database.vectors[items] @ task.vector.conj() * runner.shard.margin.weights)
        chances = chances**2 / len(items)
        angle = asin(sqrt(min(1.0, chances.sum())))
        usual = min(max(ceil(pi / (2 * angle + 1e-9)), _FEWEST_STEPS), _MOST_USUAL_STEPS)
        steps = _steps(usual if iterations is None else iterations, MAX_ITERATIONS)
        tallies = _each(steps, lambda count: runner.run(Amplification(count), shots or None))
        shares = np.array([tally.hits / tally.runs for tally in tallies.values()])
        theory = np.sin((2 * np.array(steps) + 1) * angle) ** 2
        slots = np.argsort(-shares.sum(axis=0), kind="stable")[: len(_COLOURS)]
        names = {k: f"{items[k]} ({plot_text(database.images.names[items[k]])})" for k in slots}
        where = f", shard {number}," if len(database.shards) > 1 else ""
        noisy = f" with noise {noise:g}" if noise else ""
        return cls(
            title=f"{plot_text(task.name)}{where} on {plot_text(execution.backend.name)}{noisy}",
            quantity="kept",
            iterations=np.array(steps),
            measured=shares.sum(axis=1),
            theory=theory,
            formula=r"$\sin^2((2j+1)\gamma)$, classical and noiseless",
            leaders={f"item {names[k]}": shares[:, k] for k in slots},
            leaders_theory={
                f"item {names[k]}": theory * chances[k] / (chances.sum() or 1) for k in slots
            },
            shots=tallies[0].runs if shots else 0,
        )

    @classmethod
    def of_variant(
        cls, variant: Callable[..., GroverResult], *args: object, **keywords: object
    ) -> "AmplificationCurve":
        """Run `variant(*args, **keywords)`, a function of `qpm.grover`, at up to twice its steps.

        A variant that solves for its phases does so for each number, and has no point where it
        finds none.
        """
        if "iterations" not in inspect.signature(variant).parameters:
            raise InputError("this variant has no `iterations` to plot against.")
        own = variant(*args, **keywords)
        if own.circuit is None:
            raise InputError(_NO_GATES.format("a prediction or the analytic device"))
        # A bound on the share is another way to set the number of steps.
        others = {name: value for name, value in keywords.items() if name != "least_share"}

        def run(count: int) -> GroverResult | None:
            with suppress(InputError):
                return variant(*args, **others | {"iterations": count})
            return None

        steps = sorted({*_steps(max(2 * own.iterations, _FEWEST_STEPS)), own.iterations})
        found = _each(steps, lambda count: own if count == own.iterations else run(count))
        runs = [result for result in found.values() if result is not None]
        return cls(
            title=f"{own.variant} on {counted(own.qubits, 'qubit')}, on {plot_text(own.device)}",
            quantity="success",
            iterations=np.array([result.iterations for result in runs]),
            measured=np.array([result.success for result in runs]),
            theory=np.array([result.predicted for result in runs]),
            formula="the variant's own prediction",
            leaders={
                f"label {label}": np.array([np.asarray(each.probabilities)[label] for each in runs])
                for label, _ in own.likeliest(len(_COLOURS))
            },
            leaders_theory={},
            shots=own.shots,
            result=own,
        )

    def figure(self) -> Figure:
        """Return the plot: marks for the circuits that ran, and lines for the theory."""
        figure = new_figure(9.5, 3.9)
        whole_share, leading = figure.subplots(1, 2, sharex=True)
        source = f"{counted(self.shots, 'shot')} each" if self.shots else "exact probabilities"
        circuits = counted(len(self.iterations), "circuit")
        figure.suptitle(f"{self.title}: {circuits}, {source}", x=0.005, ha="left", fontsize=10.5)
        self._marks(whole_share, self.measured, "circuits that ran", INK, "o")
        line: dict[str, Any] = {"lw": 1.1, "alpha": 0.6}
        label = f"theory: {self.formula}"
        whole_share.plot(self.iterations, self.theory, c=INK, label=label, **line)
        whole_share.set(ylabel=f"{self.quantity}: share of the shots", ylim=(0, 1.04))
        for (name, shares), colour, mark in zip(
            self.leaders.items(), _COLOURS, "osx", strict=False
        ):
            self._marks(leading, shares, name, colour, mark)
            if name in self.leaders_theory:
                leading.plot(self.iterations, self.leaders_theory[name], c=colour, **line)
        if self.leaders_theory:
            leading.plot([], [], c=INK, label="theory", **line)
        leading.set(ylabel="the leaders: share of the shots", ylim=(0, None))
        for axis in (whole_share, leading):
            axis.set(xlabel="iterations, j")
            axis.locator_params(axis="x", integer=True)
            axis.spines[["top", "right"]].set_visible(False)
            axis.grid(alpha=0.25)
            axis.legend(ncols=2, fontsize=8, frameon=False, loc="lower left", bbox_to_anchor=(0, 1))
        return figure

    def _marks(self, axis: Any, shares: np.ndarray, label: str, colour: str, mark: str) -> None:
        """Draw the shares with two standard errors."""
        errors = 2 * np.sqrt(np.abs(shares * (1 - shares)) / self.shots) if self.shots else None
        axis.errorbar(self.iterations, shares, errors, fmt=mark, c=colour, ms=4.5, label=label)


def _steps(last: int, most: int | None = None) -> list[int]:
    spread = np.linspace(0, whole("iterations", last, 0, most), _MOST_POINTS)
    return np.unique(spread.round().astype(int)).tolist()


def _each(steps: list[int], run: Callable[[int], Any]) -> dict[int, Any]:
    found = {}
    with progress.task("Amplifying") as report:
        for count in steps:
            found[count] = run(count)
            report(len(found) / len(steps), counted(count, "iteration"))
    return found
