"""The gates of the scene loader, and the same in closed form.

Register k holds the number of the pixel at a window's corner, and register p an offset:

    spread p over the mask;  k += p;  phase x[k];  k -= p;  phase -t[p];  undo the spreading

Where p reads 0 this holds `z_k = mean_p exp(i (x[k + p] - t[p]))`. Rotations of one more wire in
place of the phases give its real part. A last wire damps each window by a weight of its own.
"""

from dataclasses import dataclass
from functools import cached_property
from math import pi

import numpy as np
from scipy.signal import fftconvolve

from qpm.circuits import Block, inverse
from qpm.circuits.adders import weighted_adder
from qpm.encoders import Gate, GateBuilder, GateList, exact_encoder, qubits_for
from qpm.encoders.exact import add_multiplexer
from qpm.matching.locate.pictures import Pictures


class Registers:
    """The wires, and the gates that depend on the sizes and the mask alone.

    Attributes:
        real: Whether the block holds the real part of z, which keeps brightness.
        wires: The wires of each register, in order.
    """

    def __init__(self, pictures: Pictures) -> None:
        self.pictures = pictures
        self.real = not pictures.encoding.removes_mean
        height, width, channels = pictures.scene.shape
        sizes = {
            "window": max(1, qubits_for(height * width)),
            "colour": qubits_for(channels),
            "row": qubits_for(pictures.shape[0]),
            "column": max(1, qubits_for(pictures.shape[1])),
            "turn": int(self.real),
            "damp": int(not pictures.encoding.keeps_brightness),
        }
        self.wires: dict[str, tuple[int, ...]] = {}
        self.qubits = 0
        for name, size in sizes.items():
            self.wires[name] = tuple(range(self.qubits, self.qubits + size))
            self.qubits += size

    def of(self, *names: str) -> tuple[int, ...]:
        """Return the wires of some registers."""
        return tuple(wire for name in names for wire in self.wires[name])

    def table(self, values: np.ndarray, *names: str) -> np.ndarray:
        """Return an array with an axis for each register as one row, padded with zeros."""
        sizes = zip(names, values.shape, strict=True)
        return np.pad(values, [(0, 2 ** len(self.wires[n]) - size) for n, size in sizes]).ravel()

    def offset_table(self, values: np.ndarray) -> np.ndarray:
        """Return an array of the template's shape as a table on p, with zeros off the mask."""
        kept = np.where(self.pictures.mask[..., None], values, 0.0)
        return self.table(np.moveaxis(kept, 2, 0), "colour", "row", "column")

    @cached_property
    def offsets(self) -> GateList:
        """Spreads p evenly over the pixels that count."""
        return exact_encoder(self.offset_table(np.ones(self.pictures.template.shape)))

    @cached_property
    def adder(self) -> GateList:
        """`k += row * W + column`, for a scene of any width W."""
        steps = ("row", self.pictures.scene.shape[1]), ("column", 1)
        weights = [
            step << bit for name, step in steps for bit in reversed(range(len(self.wires[name])))
        ]
        return weighted_adder(len(self.wires["window"]), weights)

    @cached_property
    def signal_cnots(self) -> int:
        """The CNOTs of one call."""
        tables = self.of("window", "colour"), self.of("colour", "row", "column")
        phases = sum(2 ** len(wires) - (0 if self.real else 2) for wires in tables)
        damping = len(self.wires["damp"]) * 2 ** len(self.wires["window"])
        return phases + damping + 2 * (self.adder.cnots + self.offsets.cnots)


@dataclass(frozen=True, eq=False)
class Band:
    """Some windows, as a `BlockEncoding` of `weights * z`. Gates are made only when asked for.

    Attributes:
        items: The windows' numbers.
        scene: The phase of each value of the scene.
        template: The same for the template.
        weights: What each window is damped by.
    """

    registers: Registers
    items: np.ndarray
    scene: np.ndarray
    template: np.ndarray
    weights: np.ndarray

    @cached_property
    def addresses(self) -> np.ndarray:
        rows, columns = np.divmod(self.items, self.registers.pictures.places[1])
        return rows * self.scene.shape[1] + columns

    @property
    def qubits(self) -> int:
        return self.registers.qubits

    @property
    def index_wires(self) -> tuple[int, ...]:
        return self.registers.wires["window"]

    @property
    def match_wires(self) -> tuple[int, ...]:
        return tuple(range(len(self.index_wires), self.qubits))

    @property
    def spread_cnots(self) -> int:
        return 2 ** len(self.index_wires) - len(self.index_wires) - 1

    @property
    def signal_cnots(self) -> int:
        return self.registers.signal_cnots

    def spread(self) -> Block:
        # Unlike `exact_encoder` this drops no gate, so its size is known without making it.
        builder, members = GateBuilder(len(self.index_wires)), self._by_label(1.0)
        for wire in self.index_wires:
            zero, one = np.sqrt(members.reshape(2**wire, 2, -1).sum(axis=2)).T
            angles = 2 * np.arctan2(one, zero)
            add_multiplexer(builder, Gate.RY, wire, range(wire), angles, fresh=True)
        return Block([builder.build()()], name="Band")

    def signal(self) -> Block:
        registers, offset = self.registers, ("colour", "row", "column")
        pixels = registers.table(self.scene.reshape(-1, self.scene.shape[2]), "window", "colour")
        spread = Block([registers.offsets(registers.of(*offset))], name="Offsets")
        add = Block([registers.adder(registers.of("window", "row", "column"))], name="Add")
        parts = [
            spread,
            add,
            self._phases("Scene", pixels, "window", "colour"),
            inverse(add),
            self._phases("Template", -registers.offset_table(self.template), *offset),
            inverse(spread),
        ]
        if registers.wires["damp"]:
            turns = _turns(self._by_label(np.arccos(self.weights)))
            parts.append(Block([turns(registers.of("window", "damp"))], name="Damp"))
        return Block(parts, name="W")

    @cached_property
    def amplitudes(self) -> np.ndarray:
        """`weights * z`, in closed form. Only the `analytic` device may read it."""
        pictures = self.registers.pictures
        template = np.exp(-1j * self.template) * pictures.mask[..., None] / pictures.length
        if len(self.items) * pictures.length < 2 * self.scene.size:
            windows = np.exp(1j * pictures.values(self.items, self.scene))
            means = windows @ template[pictures.mask].ravel()
        else:
            every = fftconvolve(np.exp(1j * self.scene), template[::-1, ::-1], "valid", axes=(0, 1))
            means = every.sum(axis=2).ravel()[self.items]
        return self.weights * (means.real if self.registers.real else means)

    @property
    def shown(self) -> np.ndarray:
        return np.abs(self.amplitudes)

    def _by_label(self, values: np.ndarray | float) -> np.ndarray:
        table = np.zeros(2 ** len(self.index_wires))
        table[self.addresses] = values
        return table

    def _phases(self, name: str, angles: np.ndarray, *on: str) -> Block:
        # Whole turns go first, or a far brighter pixel would round away the others' phases.
        gates = (_turns if self.registers.real else _diagonal)(np.remainder(angles, 2 * pi))
        return Block([gates(self.registers.of(*on, "turn"))], name=name)


def _turns(angles: np.ndarray) -> GateList:
    """Turn the last wire by `angles[x]` where the others hold x."""
    target = qubits_for(len(angles))
    builder = GateBuilder(target + 1)
    add_multiplexer(builder, Gate.RY, target, range(target), 2 * angles)
    return builder.build()


def _diagonal(angles: np.ndarray) -> GateList:
    """Give state x the phase `angles[x]`."""
    builder = GateBuilder(qubits_for(len(angles)))
    for target in reversed(range(builder.qubits)):
        add_multiplexer(builder, Gate.RZ, target, range(target), angles[1::2] - angles[0::2])
        angles = (angles[0::2] + angles[1::2]) / 2
    builder.phase = float(angles[0])
    return builder.build()
