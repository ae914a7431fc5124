"""Which flags each variant of `qpm grover` takes, and the library call that they stand for."""

from typing import Any

from qpm.cli.grover_values import ARRAY_FILES, bit_notes, read_array, read_labels, read_number
from qpm.common.errors import InputError
from qpm.common.text import suggestion

DEFAULT_QUBITS = 6

_START = "start angles"
_TARGET = "target kernel wires bit_flip"
_DIFFUSION = "iterations eigenphases unitary"
# Every variant also takes --qubits, --marked and the flags that say how to run.
VARIANT_FLAGS = {
    "standard": "iterations share bit_flip",
    "steered": f"iterations share {_START} {_TARGET}",
    "d2p": f"iterations share phi phases ancilla {_START} {_TARGET}",
    "long": f"iterations share {_START} {_TARGET}",
    "unknown": f"least_share failure {_START} {_TARGET}",
    "fixed-point": f"iterations least_share failure {_START} {_TARGET}",
    "count": f"bits {_START} {_TARGET}",
    "multi-source": f"iterations sources source principal continuous time {_TARGET}",
    "phase-estimation": f"bits sources source continuous {_TARGET}",
    "general": f"{_DIFFUSION} phi reversed {_START} target",
    "phase-matching": f"iterations phi varphi {_START} {_TARGET}",
    "kato": "iterations phi gamma",
    "lattice": "iterations side ancilla zeta",
    "hypercube": "iterations ancilla zeta",
    "controlled": f"{_DIFFUSION} algorithm zeta side {_START} target",
    "eigenstate": f"{_DIFFUSION} eigenphase algorithm zeta {_START}",
}
# A flag that turns a variant into another function: that function, and the flags left to it.
_FORMS = {
    ("general", "reversed"): ("time_reversed", f"{_DIFFUSION} varphi reversed {_START}"),
    ("controlled", "side"): ("lattice", "iterations algorithm zeta side"),
}
_KEYWORDS = {
    ("d2p", "phi"): "oracle_phase",
    ("general", "unitary"): "diffusion",
    ("controlled", "unitary"): "diffusion",
    ("time_reversed", "unitary"): "oracle",
}
_NUMBERS = ("phi", "varphi", "gamma", "zeta", "eigenphase", "time", "least_share", "failure")
_ARRAYS = ("start", "angles", "kernel", "eigenphases", "unitary", "phases")
_RIVALS = (("start", "angles"), ("marked", "target", "kernel"), ("bit_flip", "target", "kernel"))


def library_call(variant: str, given: dict[str, Any]) -> tuple[str, int, Any, dict[str, Any]]:
    """Return a function of `qpm.grover`: its name, its two arguments and its keywords."""
    name = _function_name(variant, given)
    values = {flag: _read(flag, value) for flag, value in given.items() if flag != "reversed"}
    if variant == "controlled" and name == "lattice":
        if values.pop("algorithm", "2") != "2":
            raise InputError("the lattice has A = 0 and needs only --algorithm 2. Leave it out.")
        values["ancilla"] = True
    size, labels = _lattice_size(values) if name == "lattice" else _register_size(values)
    if "angles" in values:
        from qpm.grover import ProductState

        values["start"] = ProductState(values.pop("angles").tolist())
    if name == "eigenstate":
        subject = _known_state(values, labels)
    elif name == "time_reversed" and {"eigenphases", "unitary"} & set(values):
        subject = values.pop("marked", None)
    else:
        subject = _marked(name, values, labels)
    return name, size, subject, {_KEYWORDS.get((name, k), k): v for k, v in values.items()}


def label_notes(given: dict[str, Any]) -> list[str]:
    """Return remarks on labels that may have been meant as bits."""
    qubits = given.get("qubits", DEFAULT_QUBITS)
    texts = {_flag(flag): given.get(flag, "") for flag in ("marked", "sources")}
    return [note for flag, text in texts.items() for note in bit_notes(flag, text, qubits)]


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _function_name(variant: str, given: dict[str, Any]) -> str:
    """Return the function's name, having refused every flag that it cannot use."""
    if variant not in VARIANT_FLAGS:
        fix = f"{suggestion(variant, VARIANT_FLAGS)} Choose from {', '.join(VARIANT_FLAGS)}."
        raise InputError(f"there is no variant {variant!r}.{fix}")
    name, flags, title = variant.replace("-", "_"), VARIANT_FLAGS[variant], variant
    for flag in given:
        if (variant, flag) in _FORMS:
            (name, flags), title = _FORMS[variant, flag], f"{variant} {_flag(flag)}"
    usable = ["qubits", "marked", *flags.split()]
    if stray := [flag for flag in given if flag not in usable]:
        raise InputError(
            f"{title} has no use for {_flag(stray[0])}. It takes {', '.join(map(_flag, usable))}."
        )
    for rivals in _RIVALS:
        if len(both := [_flag(flag) for flag in rivals if flag in given]) > 1:
            raise InputError(f"{both[0]} and {both[1]} do not go together. Give only one of them.")
    return name


def _read(flag: str, value: Any) -> Any:
    if flag in _NUMBERS or (flag == "share" and value != "count"):
        return read_number(_flag(flag), value)
    if flag in _ARRAYS:
        return read_array(_flag(flag), value)
    if flag == "target":
        arrays = [read_array("--target", text) for text in value]
        return [row for array in arrays for row in (array if array.ndim == 2 else [array])]
    if flag == "sources" and value.lower().endswith(ARRAY_FILES):
        rows = read_array("--sources", value)
        return list(rows.reshape(-1, rows.shape[-1]))
    if flag in ("marked", "sources", "wires"):
        return read_labels(_flag(flag), value)
    return value


def _register_size(values: dict[str, Any]) -> tuple[int, int]:
    """Return the qubits, which an array implies if they are not given, and the labels on offer."""
    lengths = [len(values[flag]) for flag in ("eigenphases", "unitary") if flag in values]
    if "start" in values:
        lengths.append(values["start"].size)
    lengths += [row.size for row in values.get("sources", ())[:1] if hasattr(row, "size")]
    if "wires" not in values:
        lengths += [
            len(row) for row in values.get("target", values.get("kernel", ()))[:1] if row.ndim
        ]
    implied = max(1, (lengths[0] - 1).bit_length()) if lengths else DEFAULT_QUBITS
    qubits = values.pop("qubits", len(values["angles"]) if "angles" in values else implied)
    if "wires" in values:
        entries = (
            entry[:257] if isinstance(entry, range) else [entry] for entry in values["wires"]
        )
        values["wires"] = [wire for entry in entries for wire in entry]
    width = len(values["wires"]) if "wires" in values else qubits
    return qubits, 2 ** min(max(width, 0), DEFAULT_QUBITS)


def _lattice_size(values: dict[str, Any]) -> tuple[int, int]:
    """Return the side and the number of sites."""
    qubits, side = values.pop("qubits", None), values.pop("side", None)
    if side is None:
        qubits = DEFAULT_QUBITS if qubits is None else qubits
        if qubits % 2 or not 2 <= qubits <= 44:
            raise InputError(
                f"a square lattice needs an even --qubits from 2 to 44, got {qubits}. "
                "Or give --side in its place."
            )
        side = 2 ** (qubits // 2)
    elif qubits is not None and qubits != 2 * (side - 1).bit_length():
        raise InputError(f"--qubits {qubits} does not fit --side {side}. Give only --side.")
    return side, side**2


def _default_labels(name: str, labels: int) -> list[int]:
    # Two sources need two marked labels, and of both parities, for both to reach a target.
    wanted = (5, 10) if name in ("multi_source", "phase_estimation") else (5,)
    return sorted({label % max(labels, 1) for label in wanted})


def _marked(name: str, values: dict[str, Any], labels: int) -> Any:
    from qpm.grover import Labels, Subspace

    wires = values.pop("wires", None)
    if "kernel" in values:
        return Subspace.from_kernel(values.pop("kernel"), wires=wires)
    if "target" in values:
        return Subspace(values.pop("target"), wires=wires)
    marked = values.pop("marked", _default_labels(name, labels))
    return Labels(marked, wires=wires, bit_flip=values.pop("bit_flip", False))


def _known_state(values: dict[str, Any], labels: int) -> Any:
    """Return where the eigenstate finder starts: the search runs backwards, from its target."""
    if "start" in values:
        if "marked" in values:
            raise InputError("eigenstate starts from --marked, --start or --angles. Give only one.")
        return values.pop("start")
    marked = values.pop("marked", _default_labels("eigenstate", labels))
    if len(set(marked)) != 1 or isinstance(marked[0], range):
        raise InputError("eigenstate starts from the --marked label. Give exactly one.")
    return marked[0]
