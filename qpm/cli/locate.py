"""`qpm locate`."""

from typing import Annotated

from qpm.cli import common
from qpm.cli.common import argument, option, switch, tell


def locate(
    scene: Annotated[str, argument("SCENE", "The picture to search in.")],
    template: Annotated[str, argument("TEMPLATE", "The picture to look for.")],
    encoding: Annotated[str, option("NAME", "correlation, amplitude or frqi.")] = "correlation",
    ansatz: Annotated[str, option("NAME", "exact, or indexed to train the encoders.")] = "exact",
    fidelity: Annotated[float, option("F", "What trained encoders must reach.")] = 0.99,
    device: Annotated[
        str | None,
        option("NAME", "By default qpm.qubit for a small scene, analytic for a large one."),
    ] = None,
    device_option: common.DeviceOptions = None,
    effort: Annotated[float, option("E", "More calls, more accuracy.")] = 1.0,
    exhaustive: Annotated[
        bool, switch("--exhaustive", "Search every window at full resolution.")
    ] = False,
    plot: common.Plot = None,
    seed: common.Seed = 0,
    json: common.Json = False,
) -> None:
    """Find where a template is in a scene.

    Example: qpm locate data/scene.png data/template.png --plot found.png
    """
    options = common.keywords(locals(), "scene", "template", "plot")

    from qpm.images import read_picture
    from qpm.matching.locate import locate as locate_template
    from qpm.report.figures import check_picture_path, save_figure
    from qpm.report.scene import location_lines, scene_figure

    common.check_outputs([plot], [scene, template])
    check_picture_path(plot)
    pictures = read_picture(scene), read_picture(template)
    found = locate_template(*pictures, **options)
    common.report(found.to_json(), location_lines(found), json=json)
    if plot is not None:
        save_figure(scene_figure(*pictures, found), plot)
        tell([f"Wrote {plot}"])
