"""`qpm grover`."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from qpm.cli import common
from qpm.cli.common import argument
from qpm.cli.grover_flags import label_notes, library_call
from qpm.cli.wording import worded
from qpm.common.defaults import DEFAULT_DEVICE
from qpm.common.errors import InputError

if TYPE_CHECKING:
    from qpm.grover import GroverResult

_RUNNING = ("variant", "predict", "device", "device_option", "shots", "seed", "plot", "json")


def _value(metavar: str, text: str) -> Any:
    return Option(None, metavar=metavar, help=text)


def _switch(flag: str, text: str) -> Any:
    return Option(False, flag, help=text)


def grover(
    variant: Annotated[str, argument("VARIANT", "One of the names above.")],
    qubits: int | None = _value("N", "The search register; 6 by default."),
    marked: str | None = _value("I,J,A:B", "Labels (3 or 0b11), ranges, or none; 5 by default."),
    iterations: int | None = _value("N", "Steps; the best by default."),
    predict: bool = _switch("--predict", "Give the theory alone, at sizes past simulation."),
    device: common.Device = DEFAULT_DEVICE,
    device_option: common.DeviceOptions = None,
    shots: int | None = _value("N", "Sample; exact by default."),
    seed: common.Seed = 0,
    plot: Annotated[
        Path | None, common.option("FILE", "Also run other numbers of steps, and plot them.")
    ] = None,
    json: common.Json = False,
    start: str | None = _value("ARRAY", "The start state's amplitudes."),
    angles: str | None = _value("ARRAY", "Start with RY on each wire."),
    target: Annotated[
        list[str] | None, Option(metavar="ARRAY", help="Mark a state; repeat for a subspace.")
    ] = None,
    kernel: str | None = _value("FILE", "Mark a projector's subspace."),
    wires: str | None = _value("I,J", "Mark on this sub-register."),
    bit_flip: bool = _switch("--bit-flip", "The oracle flips an extra wire."),
    share: str | None = _value("X|count", "Assume this marked share, or count it first."),
    least_share: str | None = _value("X", "unknown, fixed-point: a lower bound on the share."),
    failure: str | None = _value("P", "unknown, fixed-point: the most it may fail."),
    phi: str | None = _value("ANGLE", "The oracle's phase."),
    varphi: str | None = _value("ANGLE", "The diffusion's phase."),
    phases: str | None = _value("T1,T2", "d2p: run these phases."),
    gamma: str | None = _value("ANGLE", "kato: the diffusion's angle."),
    bits: int | None = _value("R", "The wires of a phase estimate."),
    sources: str | None = _value("I,J|FILE", "Sources H^n|I>, or the rows of a file."),
    source: int | None = _value("K", "Start from the K-th source."),
    principal: int | None = _value("K", "Start from principal state K."),
    continuous: bool = _switch("--continuous", "Evolve under the sources' Hamiltonian."),
    time: str | None = _value("T", "multi-source: evolve for this long."),
    eigenphases: str | None = _value("ARRAY", "The diffusion, diagonal between Hadamards."),
    unitary: str | None = _value("FILE", "The diffusion, as a matrix."),
    eigenphase: str | None = _value("ANGLE", "eigenstate: which one."),
    reversed: bool = _switch("--reversed", "general: the unitary is the oracle."),
    side: int | None = _value("L", "lattice, controlled: L x L sites."),
    algorithm: str | None = _value("none|1|2|both", "controlled, eigenstate: which ancillas."),
    ancilla: bool = _switch("--ancilla", "d2p, lattice, hypercube: the form with an ancilla."),
    zeta: str | None = _value("ANGLE", "The tilt of Tulsi's Algorithm 2."),
) -> None:
    """Run a Grover variant as a circuit, beside its prediction.

    \b
    standard          textbook Grover
    steered           any start state; a target state, subspace or sub-register
    d2p               certain, with a fixed oracle
    long              certain, with an adjustable oracle
    unknown           the marked count is not known
    fixed-point       never overshoots
    count             estimates the marked count
    multi-source      reflects about several source states
    phase-estimation  searches by phase estimation
    general           any diffusion (Tulsi); --reversed for any oracle
    phase-matching    a phase in the oracle and one in the diffusion
    kato              a diffusion of one-qubit gates
    lattice           a walk on a torus; a site's label is x * side + y
    hypercube         a walk on a hypercube
    controlled        Tulsi's ancillas; with --side, the faster lattice search
    eigenstate        from the --marked label to an eigenstate

    An ANGLE is in radians, such as 1.5 or pi/2. An ARRAY is numbers between commas, or a .npy or
    .csv file. A variant refuses a flag that it cannot use, and lists those that it can.

    Example: qpm grover d2p --qubits 6 --marked 3,17,40
    """
    given = {
        flag: value
        for flag, value in dict(locals()).items()
        if flag not in _RUNNING and value is not None and value is not False
    }
    if predict and (device != DEFAULT_DEVICE or device_option or shots is not None):
        raise InputError("--predict runs nothing. Leave out --device, --device-option and --shots.")
    if plot is not None:
        from qpm.report.figures import check_picture_path

        read = [value for value in given.values() if isinstance(value, str)]
        common.check_outputs([plot], [*read, *(target or ())])
        check_picture_path(plot)
    options = common.parse_device_options(device_option)
    notes = label_notes(given)
    with _explained(notes):
        call = library_call(variant, given)

    from qpm.devices import open_backend
    from qpm.report.grover import grover_parts

    running: dict[str, Any] = {"seed": seed, "predict": predict}
    if not predict:
        running.update(device=open_backend(device, options=options, seed=seed), shots=shots)
    with _explained(notes):
        result = worded(_run(*call, running, plot))
    result = replace(result, variant=variant, notes=(*notes, *result.notes))
    common.report(result.to_json(), grover_parts(result), json=json)


@contextmanager
def _explained(notes: list[str]) -> Iterator[None]:
    """Add the notes to a refusal, since bits read as a decimal number are often out of range."""
    try:
        yield
    except InputError as error:
        raise InputError(" ".join([str(error), *notes])) from error


def _run(
    name: str,
    size: int,
    subject: Any,
    keywords: dict[str, Any],
    running: dict[str, Any],
    plot: Path | None,
) -> "GroverResult":
    import qpm.grover as variants

    if keywords.get("share") == "count":
        keywords["share"] = variants.count(size, subject, start=keywords.get("start"), **running)
    if plot is None:
        return getattr(variants, name)(size, subject, **keywords, **running)
    from qpm.report.amplification import AmplificationCurve
    from qpm.report.figures import save_figure

    curve = AmplificationCurve.of_variant(
        getattr(variants, name), size, subject, **keywords, **running
    )
    save_figure(curve.figure(), plot)
    common.tell([f"Wrote {plot}"])
    assert curve.result is not None
    return curve.result
