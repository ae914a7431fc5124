"""Writes plain gates as OpenQASM 2 or 3."""

from collections.abc import Iterable, Sequence

from qpm.common.text import printable
from qpm.common.validation import one_of

# In the order of `Gate`. Version 3 takes Braket's names, which its devices know.
_NAMES = {2: ("ry", "rz", "cz", "cx", "h", "x"), 3: ("ry", "rz", "cz", "cnot", "h", "x")}
_CZ = "gate cz a, b { ctrl @ U(0, 0, pi) a, b; }"
# Braket refuses every include and Qiskit has no gates without one, so version 3 defines its own.
_HEADS = {
    2: ["OPENQASM 2.0;", 'include "qelib1.inc";'],
    3: [
        "OPENQASM 3.0;",
        "gate ry(t) a { U(t, 0, 0) a; }",
        "gate rz(t) a { U(0, 0, t) a; }",
        "gate h a { U(pi / 2, 0, pi) a; }",
        "gate x a { U(pi, 0, pi) a; }",
        "gate cnot a, b { h b; ctrl @ U(0, 0, pi) a, b; h b; }",
        _CZ,
        "// To run on Braket, delete the gate lines above. It has these gates built in,",
        "// its devices take no definitions, and its simulator (1.41) misapplies ctrl @.",
    ],
}
_REGISTERS = {2: ("qreg q[{}];", "creg c[{}];"), 3: ("qubit[{}] q;", "bit[{}] c;")}
_MEASURE = {2: "measure q[{1}] -> c[{0}];", 3: "c[{0}] = measure q[{1}];"}


def qasm_text(
    qubits: int,
    rows: Iterable[tuple[int, int, int, float]],
    comments: Sequence[str],
    measure: Sequence[int],
    version: int,
) -> str:
    """Return the text of gates given as (kind, target, control, angle)."""
    names = _NAMES[one_of("qasm_version", version, _NAMES)]
    # ASCII escapes, because some parsers refuse any other byte, even in a comment.
    lines = _HEADS[version] + [
        "// " + printable(comment).encode("ascii", "backslashreplace").decode()
        for comment in comments
    ]
    lines.append(_REGISTERS[version][0].format(qubits))
    if len(measure):
        lines.append(_REGISTERS[version][1].format(len(measure)))
    for kind, target, control, angle in rows:
        name = f"{names[kind]}({angle:.16e})" if names[kind].startswith("r") else names[kind]
        lines.append(f"{name} q[{target}];" if control < 0 else f"{name} q[{control}],q[{target}];")
    lines += [_MEASURE[version].format(bit, wire) for bit, wire in enumerate(measure)]
    if _CZ in lines and not any(line.startswith("cz ") for line in lines):
        lines.remove(_CZ)
    return "\n".join(lines) + "\n"
