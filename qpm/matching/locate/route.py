"""Chooses the loader and the device of a `locate`, from the sizes alone."""

from collections.abc import Mapping
from dataclasses import dataclass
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
class DeviceChoice:
    """The user's `device`, if any, and what it or a default one is opened with."""

    device: DeviceLike | None
    options: Mapping[str, object] | None
    noise: float
    seed: int = 0

    @property
    def is_made(self) -> bool:
        """Whether the sizes have no say in it. Only gates can meet noise."""
        return self.device is not None or bool(self.noise)

    def open(self, *, gates: bool) -> Backend:
        """Open the user's device, or else one that runs `gates`, or else the closed form."""
        device = self.device or (DEFAULT_DEVICE if gates else "analytic")
        return open_backend(device, options=self.options, seed=self.seed, noise=self.noise)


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
    choice: DeviceChoice,
    *,
    loader: str | None,
    ansatz: str,
    exhaustive: bool,
) -> Route:
    """Take the scene loader where it can run and is cheaper, or saves a coarse search."""
    one_of("ansatz", ansatz, sorted(name for name, each in BUILDERS.items() if each.indexed))
    trained = builder_for(ansatz).trained
    needs_windows = trained or exhaustive
    if loader is not None and one_of("loader", loader, LOADERS) == SCENE and needs_windows:
        cause = "`exhaustive`" if exhaustive else f"`ansatz='{ansatz}'`"
        raise InputError(f"{cause} loads each window, and the scene loader does not. Drop {cause}.")
    work = Step().amplitudes(pictures.places, pictures.shape)
    opened = choice.open(gates=True) if choice.is_made else None
    if loader is None and not needs_windows and _scene_pays(pictures, work, opened):
        loader = SCENE
    qubits = Registers(pictures).qubits + 1
    quick = qubits <= _QUICK_WIRES if loader == SCENE else trained or work <= _QUICK_AMPLITUDES
    backend = opened or choice.open(gates=quick)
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


def _scene_pays(pictures: Pictures, work: int, backend: Backend | None) -> bool:
    budget = pyramid.ANALYTIC if backend is None or backend.analytic else pyramid.GATES
    scene, windows = estimates(pictures, budget)
    if scene.total_cnots >= windows.total_cnots and work <= budget.direct:
        return False
    if backend is None or backend.analytic:
        return pictures.scene[..., 0].size <= _MOST_PIXELS
    try:
        backend.require(scene.qubits)
    except InputError:
        return False
    return scene.qubits <= _MOST_WIRES
