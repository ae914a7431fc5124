"""What a `locate` would cost, and the scene loader's circuit, without a shot or a check."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from pennylane.queuing import QueuingManager

from qpm.circuits import Circuit, lower
from qpm.circuits.lowering import MOST_GATES
from qpm.common.aliases import DeviceLike, Images
from qpm.common.errors import InputError
from qpm.common.validation import whole
from qpm.matching.locate.copies import Wanted
from qpm.matching.locate.pictures import Pictures, read_pictures
from qpm.matching.locate.route import DeviceChoice, Estimate, choose_route, estimates
from qpm.matching.locate.scene.bound import SceneLoader, Tuned
from qpm.matching.locate.scene.sweep import AIMS, DEGREES, full_run, level_angle, nearest_band
from qpm.search.best.circuit import filtered_state, shot_circuit
from qpm.search.policy import Policy

_ROUGH = (
    "Calls are rough, for one match over 0.8 at effort 1, with exact loaders and every window "
    "searched. Close rivals take several times as many, and a weak match 50 times or more."
)


@dataclass(frozen=True, kw_only=True)
class LocatePlan:
    """The cost of a `locate`. The fields are the keys of `qpm locate --dry-run --json`.

    Attributes:
        loader: The loader that would run.
        device: The name of the device that it would run on.
        windows: How many windows the scene has.
        estimates: For each loader its `qubits`, `cnots_per_call`, `calls` and `total_cnots`.
        notes: Remarks for the user.
        pictures: What it was made for; not in the JSON.
    """

    loader: str
    device: str
    windows: int
    estimates: tuple[Estimate, ...]
    notes: tuple[str, ...]
    pictures: Pictures = field(repr=False, compare=False)

    def to_json(self) -> dict[str, Any]:
        """Return the fields as plain values."""
        values = {key: getattr(self, key) for key in ("loader", "device", "windows", "notes")}
        return values | {"estimates": [asdict(each) for each in self.estimates]}

    @property
    def registers(self) -> dict[str, tuple[int, ...]]:
        """The scene loader's wires, by register."""
        return {name: wires for name, wires in self._first.band.registers.wires.items() if wires}

    def circuit(self, iterations: int | None = None) -> Circuit:
        """Return one call of the scene loader, on the band that a search takes first.

        With `iterations` it is a whole shot: the filter, and so many Grover steps.
        """
        band = self._first.band
        if iterations is None:
            with QueuingManager.stop_recording():
                parts = band.spread(), *band.signal().operations
            return Circuit(band.qubits, parts, tuple(range(band.qubits)))
        step = full_run(self._first, DEGREES[0], Policy(), 1)[0]
        return shot_circuit(band, filtered_state(band, step), whole("iterations", iterations))

    def to_qasm(self, iterations: int | None = None) -> str:
        """Return `circuit(iterations)` as OpenQASM 2, in which `q[i]` is wire i."""
        calls = 1 if iterations is None else DEGREES[0] * (2 * whole("iterations", iterations) + 1)
        if 2 * (cnots := calls * self.estimates[0].cnots_per_call) > MOST_GATES:
            raise InputError(
                f"the circuit has over {cnots:,} CNOTs, too many to write out. Crop the scene"
                + ("." if iterations is None else ", or drop `iterations`.")
            )
        circuit = self.circuit(iterations)
        comments = [
            "One call of the scene loader." if iterations is None else "One shot of a locate.",
            *(f"{name}: q[{wires[0]}] to q[{wires[-1]}]" for name, wires in self.registers.items()),
            "Keep the shots in which all other measured wires read 0. The window register, most "
            f"significant wire first, then holds row * {self.pictures.scene.shape[1]} + column.",
        ]
        return lower(circuit, work_wires=1).to_qasm(comments=comments, measure=circuit.measured)

    @cached_property
    def _first(self) -> Tuned:
        loader = SceneLoader(self.pictures)
        members = np.flatnonzero(nearest_band(loader.octaves, AIMS[0], DEGREES[0]))
        return loader.tune(members, np.full(len(members), AIMS[0]), level_angle(DEGREES[0]))


def plan_locate(
    scene: Images,
    template: Images,
    *,
    encoding: str = "correlation",
    ansatz: str = "exact",
    device: DeviceLike | None = None,
    device_options: Mapping[str, object] | None = None,
    exhaustive: bool = False,
    top: int | None = None,
    above: float | None = None,
    colour: bool = False,
    mask: Images | None = None,
    loader: str | None = None,
    noise: float = 0.0,
) -> LocatePlan:
    """Return what `locate` would cost with these arguments, and run no circuit.

    `locate` explains `scene`, `template`, `encoding`, `ansatz`, `device`, `device_options`,
    `exhaustive`, `top`, `above`, `colour`, `mask`, `loader` and `noise`.

    >>> scene = np.random.default_rng(0).random((64, 64))
    >>> plan = plan_locate(scene, scene[:8, :8])
    >>> plan.loader, [part.title for part in plan.circuit().operations][:4]
    ('scene', ['Band', 'Offsets', 'Add', 'Scene'])
    """
    pictures = read_pictures(scene, template, encoding, mask=mask, colour=colour)
    wanted, choice = Wanted(top, above), DeviceChoice(device, device_options, noise)
    route = choose_route(
        pictures, wanted, choice, loader=loader, ansatz=ansatz, exhaustive=exhaustive
    )
    notes = [*pictures.notes, _ROUGH]
    if len(route.steps) > 1:
        notes.append("It would go coarse to fine, which costs less and is never decided.")
    return LocatePlan(
        loader=route.loader,
        device=route.backend.name,
        windows=pictures.windows,
        estimates=estimates(pictures, route.budget),
        notes=tuple(notes),
        pictures=pictures,
    )
