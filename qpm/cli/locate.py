"""`qpm locate`."""

from typing import Annotated

import typer

from qpm.cli import common
from qpm.cli.common import print_json, show, tell


def locate(
    scene: Annotated[str, typer.Argument(metavar="SCENE", help="The picture to search in.")],
    template: Annotated[str, typer.Argument(metavar="TEMPLATE", help="The picture to look for.")],
    encoding: Annotated[
        str, typer.Option(metavar="NAME", help="correlation, amplitude or frqi.")
    ] = "correlation",
    ansatz: Annotated[
        str, typer.Option(metavar="NAME", help="exact, or indexed to train the encoders.")
    ] = "exact",
    fidelity: Annotated[
        float, typer.Option(metavar="F", help="What trained encoders must reach.")
    ] = 0.99,
    device: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="By default qpm.qubit for a small scene, analytic for a large one."
        ),
    ] = None,
    device_option: common.DeviceOptions = None,
    effort: Annotated[float, typer.Option(metavar="E", help="More calls, more accuracy.")] = 1.0,
    exhaustive: Annotated[
        bool, typer.Option("--exhaustive", help="Search every window at full resolution.")
    ] = False,
    plot: common.Plot = None,
    seed: common.Seed = 0,
    json: common.Json = False,
) -> None:
    """Find where a template is in a scene.

    Example: qpm locate data/scene.png data/template.png --plot found.png
    """
    from qpm.images import read_picture
    from qpm.matching.locate import locate as locate_template
    from qpm.report.figures import check_picture_path, save_figure
    from qpm.report.scene import location_lines, scene_figure

    common.check_outputs([plot], [scene, template])
    if plot is not None:
        check_picture_path(plot)
    pictures = read_picture(scene), read_picture(template)
    found = locate_template(
        *pictures,
        encoding=encoding,
        ansatz=ansatz,
        fidelity=fidelity,
        device=device,
        device_options=common.parse_device_options(device_option),
        effort=effort,
        exhaustive=exhaustive,
        seed=seed,
    )
    if json:
        print_json(found.to_json())
    else:
        show(*location_lines(found))
    if plot is not None:
        save_figure(scene_figure(*pictures, found), plot)
        tell([f"Wrote {plot}"])
