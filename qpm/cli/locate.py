"""`qpm locate`."""

from pathlib import Path
from typing import Annotated, Any

from qpm.cli import common
from qpm.cli.common import argument, option, switch, tell
from qpm.cli.wording import worded
from qpm.common.errors import InputError
from qpm.common.files import write_text

_NO_ESTIMATE = {
    "fidelity",
    "effort",
    "seed",
    "error_rate",
    "min_shots",
    "max_shots",
    "max_jobs",
    "max_gates",
    "max_batch_shots",
    "journal",
    "raw",
}


def locate(
    scene: Annotated[str, argument("SCENE", "The picture to search in.")],
    template: Annotated[str, argument("TEMPLATE", "The picture to look for.")],
    top: Annotated[int | None, option("K", "Find the K best copies.")] = None,
    above: Annotated[float | None, option("T", "Find every copy whose overlap reaches T.")] = None,
    colour: Annotated[bool, switch("--colour", "Compare colours, not luminance.")] = False,
    mask: Annotated[str | None, option("FILE", "White where the template's pixels count.")] = None,
    encoding: Annotated[str, option("NAME", "correlation, amplitude or frqi.")] = "correlation",
    loader: Annotated[str | None, option("scene|windows", "By default the cheaper.")] = None,
    ansatz: Annotated[str, option("NAME", "exact, or indexed to train the encoders.")] = "exact",
    fidelity: Annotated[float, option("F", "What trained encoders must reach.")] = 0.99,
    device: Annotated[
        str | None,
        option("NAME", "By default qpm.qubit for a small scene, analytic for a large one."),
    ] = None,
    device_option: common.DeviceOptions = None,
    noise: common.Noise = 0.0,
    error_rate: common.ErrorRate = None,
    min_shots: common.MinShots = None,
    max_shots: common.MaxShots = None,
    max_jobs: common.MaxJobs = None,
    max_gates: common.MaxGates = None,
    max_batch_shots: common.MaxBatchShots = None,
    journal: common.Journal = None,
    raw: common.Raw = None,
    effort: Annotated[float, option("E", "More calls, more accuracy.")] = 1.0,
    exhaustive: Annotated[
        bool, switch("--exhaustive", "Load every window, at full resolution.")
    ] = False,
    plot: common.Plot = None,
    dry_run: Annotated[bool, switch("--dry-run", "Print the cost, and run nothing.")] = False,
    draw: Annotated[
        Path | None, option("FILE", "Draw the scene loader, - as text; a dry run.")
    ] = None,
    qasm: Annotated[Path | None, option("FILE", "Write it as OpenQASM 2; a dry run.")] = None,
    iterations: Annotated[
        int | None, option("N", "--qasm writes a whole shot of N Grover steps.")
    ] = None,
    seed: common.Seed = 0,
    json: common.Json = False,
) -> None:
    """Find where a template is in a scene.

    Example: qpm locate data/scene.png data/template.png --plot found.png
    """
    options = common.keywords(
        locals(), "scene", "template", "plot", "dry_run", "draw", "qasm", "iterations"
    )

    from qpm.matching.locate import locate as locate_template
    from qpm.matching.locate.pictures import read_pictures
    from qpm.report.figures import check_picture_path, save_figure
    from qpm.report.scene import location_lines, scene_figure

    picture = None if str(draw) == "-" else draw
    common.check_outputs([plot, picture, qasm, raw], [scene, template, *filter(None, [mask])])
    check_picture_path(plot)
    check_picture_path(picture)
    if iterations is not None and qasm is None:
        raise InputError("--iterations shapes the circuit that --qasm writes. Add --qasm FILE.")
    if dry_run or draw or qasm:
        if plot is not None:
            raise InputError("a dry run finds nothing to --plot. Run the two separately.")
        options = {name: options[name] for name in options.keys() - _NO_ESTIMATE}
        _dry_run(scene, template, options, draw, qasm, iterations, json=json)
        return
    found = worded(locate_template(scene, template, **options))
    tell([f"Wrote {raw}"] if raw else [])
    if plot is not None:
        pictures = read_pictures(scene, template, encoding, mask=mask, colour=colour)
        save_figure(scene_figure(pictures.scene, pictures.template, found, pictures.mask), plot)
        tell([f"Wrote {plot}"])
    common.report(found.to_json(), location_lines(found), json=json)


def _dry_run(
    scene: str,
    template: str,
    options: dict[str, Any],
    draw: Path | None,
    qasm: Path | None,
    iterations: int | None,
    *,
    json: bool,
) -> None:
    from qpm.matching.locate import plan_locate
    from qpm.report.figures import save_figure
    from qpm.report.scene import draw_scene_loader, plan_parts

    plan = worded(plan_locate(scene, template, **options))
    values, lines = plan.to_json(), []
    if qasm is not None:
        write_text(qasm, plan.to_qasm(iterations))
        tell([f"Wrote {qasm}"])
    if str(draw) == "-":
        values["drawing"] = draw_scene_loader(plan).text()
        lines = values["drawing"].splitlines()
    elif draw is not None:
        save_figure(draw_scene_loader(plan).figure(), draw)
        tell([f"Wrote {draw}"])
    common.report(values, [*lines, *plan_parts(plan)], json=json)
