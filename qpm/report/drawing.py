"""Circuit diagrams, in blocks or in gates."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal, Unpack

import pennylane as qml

from qpm.circuits import Block, Circuit, Cost, cost, lower
from qpm.common.aliases import Images
from qpm.common.errors import InputError
from qpm.common.validation import one_of, whole
from qpm.encoders import GateList, Loader
from qpm.images import ImageSet
from qpm.index.index import Index
from qpm.matching.exchange import task_to_show
from qpm.matching.keywords import MethodKeywords
from qpm.search.registry import methods_for
from qpm.search.steered import Steered

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_BLOCKS = 32
_MOST_WIRES = 32
_MOST_LOWERED_CNOTS = 2_000_000


@dataclass(frozen=True)
class Drawing:
    """Operations to draw on named wires.

    Attributes:
        operations: PennyLane operations, in order.
        wire_names: The label of each wire.
        left_out: How many gates follow the ones drawn.
        cost: The size of the whole circuit.
    """

    operations: tuple[Any, ...]
    wire_names: tuple[str, ...]
    left_out: int = 0
    cost: Cost | None = None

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


def draw_circuit(
    database: Index,
    query: Images | ImageSet | None = None,
    *,
    level: Literal["blocks", "gates"] | None = None,
    shard: int = 0,
    max_gates: int = 120,
    **options: Unpack[MethodKeywords],
) -> Drawing:
    """Draw a database's circuit A or, given a query, the circuit that searches for it.

    Args:
        database: The items and their circuits.
        query: Anything that `Database.train` reads.
        level: `blocks` or `gates`. By default A is drawn in gates, and a search in blocks.
        shard: Whose circuit to draw: a shard's, or an item's under a method that has one for each.
        max_gates: Where a drawing in gates stops.
        **options: The `method`, which is `steered` with one iteration by default, and its options.
    """
    level = level or ("gates" if query is None else "blocks")
    method = methods_for(
        {"method": Steered.name} | {k: v for k, v in options.items() if v is not None}, iterations=1
    )[0]
    if (task := task_to_show(database, query, method, shard)) is None:
        loader = database.shard(shard).loader
        circuit, registers = _loader_circuit(loader), database.shard(shard).registers
    else:
        circuit, registers = method.circuit(task, shard), method.registers(task, shard)
    names = wire_names(registers, circuit.qubits)
    if one_of("level", level, ("blocks", "gates")) == "gates":
        return replace(
            _in_gates(circuit, names, whole("max_gates", max_gates, 1)), cost=cost(circuit)
        )
    return replace(_in_blocks(circuit, names), cost=cost(circuit))


def wire_names(registers: Mapping[str, int], qubits: int) -> tuple[str, ...]:
    """Number the wires of each register. Those beyond the registers are ancillas."""
    owners = [name for name, width in registers.items() for _ in range(width)]
    owners += ["ancilla"] * (qubits - len(owners))
    return tuple(f"{name}{owners[:wire].count(name)}" for wire, name in enumerate(owners[:qubits]))


def _in_blocks(circuit: Circuit, names: tuple[str, ...]) -> Drawing:
    """Open the circuit's blocks, level by level, while the diagram stays short."""
    parts = list(circuit.operations)
    while True:
        opened = [inner for part in parts for inner in _opened(part)]
        opened = [part for part in opened if part.wires]
        if len(opened) > _MOST_BLOCKS or [*map(id, opened)] == [*map(id, parts)]:
            if circuit.qubits > _MOST_WIRES:
                return _bundled(parts, circuit, names)
            return Drawing(tuple(parts), names)
        parts = opened


def _in_gates(circuit: Circuit, names: tuple[str, ...], most: int) -> Drawing:
    """Return the first `most` gates of the circuit as CNOTs, CZs and one-qubit gates."""
    cnots = cost(circuit).cnots
    if cnots > _MOST_LOWERED_CNOTS:
        raise InputError(
            f"the circuit has {cnots:,} CNOTs, too many to draw. Use `level='blocks'`."
        )
    gates = lower(circuit, work_wires=1)
    first = GateList(gates.qubits, gates.gates[:most], gates.angles[:most])
    names += ("work",) * (gates.qubits - circuit.qubits)
    parts = first().decomposition()
    if gates.qubits > _MOST_WIRES:  # only the wires that these gates touch
        used = sorted({wire for part in parts for wire in part.wires})
        places = {wire: place for place, wire in enumerate(used)}
        parts, names = [part.map_wires(places) for part in parts], tuple(f"q{w}" for w in used)
    return Drawing(tuple(parts), names, len(gates.gates) - len(first.gates))


def _loader_circuit(loader: Loader) -> Circuit:
    """Return A alone, with its two parts named where it is indexed."""
    encoder, index = loader.encoder, loader.index_qubits
    parts = [Block([encoder()], name="A")]
    if encoder.indexed and index and encoder.uniform.gates[:, 1:].max(initial=0) < index:
        uniform = GateList(index, encoder.uniform.gates, encoder.uniform.angles)
        parts = [Block([uniform()], name="Uniform"), Block([encoder.select()], name="V")]
    return Circuit(encoder.qubits, tuple(parts), tuple(range(encoder.qubits)))


def _bundled(parts: list[Any], circuit: Circuit, names: tuple[str, ...]) -> Drawing:
    """Draw all the wires that are not measured as one line."""
    line = max(circuit.measured, default=0) + 1
    boxes = [
        Block([qml.Identity(sorted({min(wire, line) for wire in part.wires}))], name=part.label())
        for part in parts
    ]
    return Drawing(tuple(boxes), (*names[:line], f"{circuit.qubits - line} more"))


def _opened(part: Any) -> list[Any]:
    if not isinstance(part, Block) or not any(isinstance(op, Block) for op in part.operations):
        return [part]
    size = len(part.operations) * part.times
    return [part] if size > _MOST_BLOCKS // 2 else list(part.operations) * part.times
