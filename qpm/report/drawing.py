"""Circuit diagrams, in blocks or in gates."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pennylane as qml

from qpm.circuits import Block, Circuit, cost, lower
from qpm.common.errors import InputError
from qpm.encoders import GateList, Loader, qubits_for

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_BLOCKS = 32
_MOST_WIRES = 32
_MOST_LOWERED_CNOTS = 2_000_000


@dataclass(frozen=True)
class Drawing:
    """Operations to draw on named wires.

    Attributes:
        left_out: How many gates follow the ones drawn.
    """

    operations: tuple[Any, ...]
    wire_names: tuple[str, ...]
    left_out: int = 0

    def text(self, width: int = 100) -> str:
        """Return the diagram as text, folded at `width`."""
        tape, decimals = self._tape(), self._decimals()
        return str(
            qml.drawer.tape_text(
                tape,
                list(self.wire_names),
                show_all_wires=True,
                decimals=decimals,
                max_length=width,
            )
        )

    def figure(self) -> "Figure":
        """Return the diagram as a Matplotlib figure."""
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        figure = FigureCanvasAgg(Figure()).figure
        _, axis = qml.drawer.tape_mpl(
            self._tape(),
            list(self.wire_names),
            show_all_wires=True,
            decimals=self._decimals(),
            fig=figure,
        )
        left, right = axis.get_xlim()
        axis.set_xlim(left - 0.8, right)
        scale = min(0.7, 200 / (right - left))
        figure.set_size_inches(scale * (right - left + 0.8), scale * (len(self.wire_names) + 1))
        for text in axis.texts:
            text.set_fontsize(float(text.get_fontsize()) * scale)
        return figure

    def _decimals(self) -> int | None:
        return None if any(isinstance(part, Block) for part in self.operations) else 2

    def _tape(self) -> Any:
        names = dict(enumerate(self.wire_names))
        return qml.tape.QuantumScript([part.map_wires(names) for part in self.operations])


def draw_blocks(circuit: Circuit, loader: Loader, moves: int = 0) -> Drawing:
    """Open the circuit's blocks, level by level, while the diagram stays short."""
    parts = list(circuit.operations)
    while True:
        opened = [inner for part in parts for inner in _opened(part)]
        opened = [part for part in opened if part.wires]
        if len(opened) > _MOST_BLOCKS or [*map(id, opened)] == [*map(id, parts)]:
            if circuit.qubits > _MOST_WIRES:
                return _bundled(parts, circuit, loader)
            return Drawing(tuple(parts), _wire_names(loader, circuit.qubits, moves))
        parts = opened


def draw_gates(circuit: Circuit, loader: Loader, most: int, moves: int = 0) -> Drawing:
    """Return the first `most` gates of the circuit as CNOTs, CZs and one-qubit gates."""
    cnots = cost(circuit).cnots
    if cnots > _MOST_LOWERED_CNOTS:
        raise InputError(
            f"the circuit has {cnots:,} CNOTs, too many to draw. Use `level='blocks'`."
        )
    gates = lower(circuit, work_wires=1)
    first = GateList(gates.qubits, gates.gates[:most], gates.angles[:most])
    names = _wire_names(loader, circuit.qubits, moves)
    names += ("work",) * (gates.qubits - circuit.qubits)
    parts = first().decomposition()
    if gates.qubits > _MOST_WIRES:  # only the wires that these gates touch
        used = sorted({wire for part in parts for wire in part.wires})
        places = {wire: place for place, wire in enumerate(used)}
        parts, names = [part.map_wires(places) for part in parts], tuple(f"q{w}" for w in used)
    return Drawing(tuple(parts), names, len(gates.gates) - len(first.gates))


def loader_circuit(loader: Loader) -> Circuit:
    """Return A alone, with its two parts named where it is indexed."""
    encoder, index = loader.encoder, loader.index_qubits
    parts = [Block([encoder()], name="A")]
    if encoder.indexed and index and encoder.uniform.gates[:, 1:].max(initial=0) < index:
        uniform = GateList(index, encoder.uniform.gates, encoder.uniform.angles)
        parts = [Block([uniform()], name="Uniform"), Block([encoder.select()], name="V")]
    return Circuit(encoder.qubits, tuple(parts), tuple(range(encoder.qubits)))


def _bundled(parts: list[Any], circuit: Circuit, loader: Loader) -> Drawing:
    """Draw all the wires that are not measured as one line."""
    line, index = len(circuit.measured), loader.index_qubits
    boxes = [
        Block([qml.Identity(sorted({min(wire, line) for wire in part.wires}))], name=part.label())
        for part in parts
    ]
    names = [f"index{wire}" if wire < index else f"flag{wire - index}" for wire in range(line)]
    return Drawing(tuple(boxes), (*names, f"{circuit.qubits - line} more"))


def _opened(part: Any) -> list[Any]:
    if not isinstance(part, Block) or not any(isinstance(op, Block) for op in part.operations):
        return [part]
    size = len(part.operations) * part.times
    return [part] if size > _MOST_BLOCKS // 2 else list(part.operations) * part.times


def _wire_names(loader: Loader, qubits: int, moves: int) -> tuple[str, ...]:
    register = [f"move{place}" for place in range(qubits_for(moves or 1))]
    sizes = {"index": loader.index_qubits, "data": loader.data_qubits}
    sizes["ancilla"] = qubits - sum(sizes.values()) - len(register)
    names = [f"{name}{place}" for name, size in sizes.items() for place in range(size)]
    return (*names[: loader.encoder.qubits], *register, *names[loader.encoder.qubits :])
