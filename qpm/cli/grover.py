"""`qpm grover`."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from qpm.cli import common
from qpm.cli.grover_flags import library_call
from qpm.errors import InputError

if TYPE_CHECKING:
    from qpm.grover import GroverResult

Whole = int | None
Text = str | None
_RUNNING = ("variant", "predict", "device", "device_option", "shots", "seed", "json")


def grover(
    variant: Annotated[str, typer.Argument(metavar="VARIANT", help="One of the names above.")],
    qubits: Annotated[Whole, Option(metavar="N", help="The search register; 6 by default.")] = None,
    marked: Annotated[
        Text, Option(metavar="I,J,A:B", help="Labels and ranges, or none; 5 by default.")
    ] = None,
    iterations: Annotated[Whole, Option(metavar="N", help="Steps; the best by default.")] = None,
    predict: Annotated[
        bool, Option("--predict", help="Give the theory alone, at sizes past simulation.")
    ] = False,
    device: common.Device = "qpm.qubit",
    device_option: common.DeviceOptions = None,
    shots: Annotated[Whole, Option(metavar="N", help="Sample; exact by default.")] = None,
    seed: common.Seed = 0,
    json: common.Json = False,
    start: Annotated[Text, Option(metavar="ARRAY", help="The start state's amplitudes.")] = None,
    angles: Annotated[Text, Option(metavar="ARRAY", help="Start with RY on each wire.")] = None,
    target: Annotated[
        list[str] | None, Option(metavar="ARRAY", help="Mark a state; repeat for a subspace.")
    ] = None,
    kernel: Annotated[Text, Option(metavar="FILE", help="Mark a projector's subspace.")] = None,
    wires: Annotated[Text, Option(metavar="I,J", help="Mark on this sub-register.")] = None,
    bit_flip: Annotated[bool, Option("--bit-flip", help="The oracle flips an extra wire.")] = False,
    share: Annotated[
        Text, Option(metavar="X|count", help="Plan for this marked share, or count it first.")
    ] = None,
    least_share: Annotated[
        Text, Option(metavar="X", help="unknown, fixed-point: a lower bound on the share.")
    ] = None,
    failure: Annotated[
        Text, Option(metavar="P", help="unknown, fixed-point: the most it may fail.")
    ] = None,
    phi: Annotated[Text, Option(metavar="ANGLE", help="The oracle's phase.")] = None,
    varphi: Annotated[Text, Option(metavar="ANGLE", help="The diffusion's phase.")] = None,
    phases: Annotated[Text, Option(metavar="T1,T2", help="d2p: run these phases.")] = None,
    gamma: Annotated[Text, Option(metavar="ANGLE", help="kato: the diffusion's angle.")] = None,
    bits: Annotated[Whole, Option(metavar="R", help="The wires of a phase estimate.")] = None,
    sources: Annotated[
        Text, Option(metavar="I,J|FILE", help="Sources H^n|I>, or the rows of a file.")
    ] = None,
    source: Annotated[Whole, Option(metavar="K", help="Start from the K-th source.")] = None,
    principal: Annotated[Whole, Option(metavar="K", help="Start from principal state K.")] = None,
    continuous: Annotated[
        bool, Option("--continuous", help="Evolve under the sources' Hamiltonian.")
    ] = False,
    time: Annotated[Text, Option(metavar="T", help="multi-source: evolve for this long.")] = None,
    eigenphases: Annotated[
        Text, Option(metavar="ARRAY", help="The diffusion, diagonal between Hadamards.")
    ] = None,
    unitary: Annotated[Text, Option(metavar="FILE", help="The diffusion, as a matrix.")] = None,
    eigenphase: Annotated[Text, Option(metavar="ANGLE", help="eigenstate: which one.")] = None,
    reversed: Annotated[
        bool, Option("--reversed", help="general: the unitary is the oracle.")
    ] = False,
    side: Annotated[Whole, Option(metavar="L", help="lattice, controlled: L x L sites.")] = None,
    algorithm: Annotated[
        Text, Option(metavar="none|1|2|both", help="controlled, eigenstate: which ancillas.")
    ] = None,
    ancilla: Annotated[
        bool, Option("--ancilla", help="d2p, lattice, hypercube: the form with an ancilla.")
    ] = False,
    zeta: Annotated[Text, Option(metavar="ANGLE", help="The tilt of Tulsi's Algorithm 2.")] = None,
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
    if predict and (device != "qpm.qubit" or device_option or shots is not None):
        raise InputError("--predict runs nothing. Leave out --device, --device-option and --shots.")
    options = common.parse_device_options(device_option)
    call = library_call(variant, given)

    from qpm.devices import open_backend
    from qpm.report.grover import grover_parts

    running: dict[str, Any] = {"seed": seed, "predict": predict}
    if not predict:
        running.update(device=open_backend(device, options=options, seed=seed), shots=shots)
    result = replace(_run(*call, running), variant=variant)
    if json:
        common.print_json(result.to_json())
    else:
        common.show(*grover_parts(result))


def _run(
    name: str, size: int, subject: Any, keywords: dict[str, Any], running: dict[str, Any]
) -> "GroverResult":
    import qpm.grover as variants

    if keywords.get("share") == "count":
        keywords["share"] = variants.count(size, subject, start=keywords.get("start"), **running)
    return getattr(variants, name)(size, subject, **keywords, **running)
