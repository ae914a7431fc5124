"""Chooses the loader and the device of a `locate`, from the sizes alone."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from math import sqrt

from qpm.common.aliases import DeviceLike
from qpm.common.defaults import DEFAULT_DEVICE
from qpm.common.errors import InputError
from qpm.common.validation import one_of
from qpm.devices import Backend, open_backend
from qpm.encoders import qubits_for
from qpm.matching.locate import pyramid
from qpm.matching.locate.copies import Wanted
from qpm.matching.locate.pictures import Pictures
from qpm.matching.locate.pyramid import Budget, Step
from qpm.matching.locate.scene.circuit import Registers
from qpm.matching.locate.vectors import WindowVectors
from qpm.trainer import BUILDERS
from qpm.trainer.builders import builder_for

SCENE, WINDOWS = LOADERS = ("scene", "windows")
# Up to so many amplitudes of windows, or wires of the scene loader, every gate runs in seconds.
_QUICK_AMPLITUDES, _QUICK_WIRES = 2**17, 14
# Unasked, the scene loader takes on so many wires gate by gate, and so many pixels in closed form.
_MOST_WIRES, _MOST_PIXELS = 18, 2**22
# The calls of a typical search for a good match, over the root of the windows in one circuit.
_SCENE_CALLS, _WINDOW_CALLS = 650, 300


@dataclass(frozen=True)
class Estimate:
    """What one `loader` would take to search every window.

    Attributes:
        qubits: The wires of its widest circuit.
        cnots_per_call, calls, total_cnots: As in `Location`, but estimated.
    """

    loader: str
    qubits: int
    cnots_per_call: int
    calls: int
    total_cnots: int


@dataclass(frozen=True)
class Route:
    """How a `locate` runs. `budget` and `steps` are the window loader's."""

    loader: str
    backend: Backend
    budget: Budget
    steps: list[Step]


def estimates(pictures: Pictures, budget: Budget) -> tuple[Estimate, Estimate]:
    """Return the cost of the scene loader, and that of exact window loaders."""
    registers, count = Registers(pictures), pictures.windows
    calls = round(_SCENE_CALLS * sqrt(count))
    each = registers.signal_cnots
    scene = Estimate(SCENE, registers.qubits + 1, each, calls, calls * each)
    data = pictures.encoder.qubits
    size = min(count, budget.shard_size(2**data))
    calls, qubits = round(_WINDOW_CALLS * count / sqrt(size)), qubits_for(size) + data
    return scene, Estimate(WINDOWS, qubits + 1, 2**qubits, calls, calls * 2**qubits)


def choose_route(
    pictures: Pictures,
    wanted: Wanted,
    *,
    loader: str | None,
    ansatz: str,
    exhaustive: bool,
    device: DeviceLike | None,
    device_options: Mapping[str, object] | None,
    seed: int,
    noise: float = 0.0,
) -> Route:
    """Take the scene loader where it can run and is cheaper, or saves a coarse search."""
    one_of("ansatz", ansatz, sorted(name for name, each in BUILDERS.items() if each.indexed))
    trained = builder_for(ansatz).trained
    if (
        loader is not None
        and one_of("loader", loader, LOADERS) == SCENE
        and (trained or exhaustive)
    ):
        flag = "`exhaustive`" if exhaustive else f"`ansatz='{ansatz}'`"
        raise InputError(f"{flag} loads each window, and the scene loader does not. Drop {flag}.")
    work = Step().amplitudes(pictures.places, pictures.shape)
    opening = partial(open_backend, options=device_options, seed=seed, noise=noise)
    # Only gates can meet noise.
    opened = None if device is None and not noise else opening(device or DEFAULT_DEVICE)
    gates = opened is not None and not opened.analytic
    if loader is None and not trained and not exhaustive:
        budget = pyramid.GATES if gates else pyramid.ANALYTIC
        scene, windows = estimates(pictures, budget)
        able = pictures.scene[..., 0].size <= _MOST_PIXELS
        if opened is not None and gates:
            able = _has_room(opened, scene.qubits)
        if able and (scene.total_cnots < windows.total_cnots or work > budget.direct):
            loader = SCENE
    qubits = Registers(pictures).qubits + 1
    quick = qubits <= _QUICK_WIRES if loader == SCENE else trained or work <= _QUICK_AMPLITUDES
    backend = opened or opening(DEFAULT_DEVICE if quick else "analytic")
    budget = pyramid.TRAINED if trained else pyramid.ANALYTIC if backend.analytic else pyramid.GATES
    if loader == SCENE:
        return Route(SCENE, backend, budget, [Step()])
    steps = pyramid.steps_for(
        pictures.places,
        pictures.shape,
        budget,
        every="`exhaustive`" if exhaustive else "" if wanted.count == 1 else "`top` and `above`",
        usable=lambda cell: not WindowVectors(pictures, cell).blank,
    )
    return Route(WINDOWS, backend, budget, steps)


def _has_room(backend: Backend, qubits: int) -> bool:
    try:
        backend.require(qubits)
    except InputError:
        return False
    return qubits <= _MOST_WIRES
