"""`qpm encode`."""

from pathlib import Path
from typing import Annotated

import typer

from qpm.cli import common
from qpm.cli.common import option, switch, tell
from qpm.cli.wording import worded
from qpm.common.text import counted


def encode(
    sources: common.Sources,
    output: Annotated[Path, option("FILE.npz", "The file to write.", "--output", "-o")],
    qasm: Annotated[Path | None, option("FOLDER", "Also write 0.qasm, 1.qasm, ... here.")] = None,
    qasm_version: Annotated[int, option("2|3", "The version of OpenQASM.")] = 2,
    encoding: Annotated[
        str, option("NAME", "amplitude, correlation, centred, frqi or neqr.")
    ] = "amplitude",
    size: Annotated[str | None, option("HxW", "Resize pictures; by default they stay.")] = None,
    colour: Annotated[bool, switch("--colour", "Keep the channels.")] = False,
    skip_bad: common.SkipBad = False,
    label_column: common.LabelColumn = None,
    fidelity: Annotated[
        float | None, option("F", "Grow each circuit until this; 0.99 without --max-cnots.")
    ] = None,
    max_cnots: Annotated[
        int | None, option("N", "CNOTs a circuit. Without --fidelity, all share one layout.")
    ] = None,
    coupling: Annotated[
        str | None, option("SHAPE", "Keep gates on the pairs of: line, grid, FILE or fake:NAME.")
    ] = None,
    ansatz: Annotated[str, option("NAME", "free, layered or exact.")] = "free",
    effort: Annotated[float, option("E", "E times the training, for better circuits.")] = 1.0,
    jobs: common.Jobs = 1,
    scheduler: common.Scheduler = None,
    seed: common.Seed = 0,
    json: common.Json = False,
) -> None:
    """Train one shallow circuit for each image, and save them as a data set.

    If it is stopped, the same command resumes.

    Example: qpm encode digits:0:100 -o digits.npz --max-cnots 20
    """
    settings = common.keywords(locals())

    from qpm.matching.encode import encode as encoded

    common.check_outputs([], [*sources, coupling], trained=output)
    try:
        circuits = worded(encoded(**settings))
    except KeyboardInterrupt:
        tell(["Stopped. The same command resumes."])
        raise typer.Exit(130) from None
    fidelities, cnots = circuits.fidelities, circuits.cnots
    layout = ", on one layout" if circuits.shared_layout and len(circuits) > 1 else ""
    lines = [
        f"{counted(len(circuits), 'circuit')} of {counted(circuits.qubits, 'qubit')}{layout}",
        f"fidelity: mean {fidelities.mean():.4f}, least {fidelities.min():.4f}",
        f"CNOTs: mean {cnots.mean():,.1f}, most {cnots.max():,}",
    ]
    common.report(circuits.summary(), lines, json=json)
    tell([f"Wrote {path}" for path in (output, qasm) if path is not None])
