"""`qpm search --plot-amplification`."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qpm.cli.common import tell
from qpm.common.errors import InputError
from qpm.common.text import counted

if TYPE_CHECKING:
    from qpm.images import ImageSet
    from qpm.index.index import Index
    from qpm.search.results import SearchResult

_RUNNING = ("shots", "device", "device_options", "noise", "seed")


def check_amplification_plot(path: Path | None, options: Mapping[str, Any]) -> None:
    """Refuse, before the search, a plot that could not be made after it."""
    from qpm.devices import Backend
    from qpm.devices.vendors import is_remote
    from qpm.report.figures import check_picture_path

    if path is None:
        return
    check_picture_path(path)
    if is_remote(options["device"]) or options["max_jobs"]:
        raise InputError(
            "--plot-amplification sends jobs beyond the search's plan, so it takes no remote "
            "device and no --max-jobs. Use a simulator, or qpm.AmplificationCurve in Python."
        )
    if options["device"] == Backend.name:
        raise InputError("--plot-amplification is of circuits that ran. Use another --device.")
    if options["shifts"] or options["mirror"] or options["turns"]:
        raise InputError("--plot-amplification takes no --shifts, --mirror or --turns.")


def plot_amplification_of(
    database: "Index",
    query: "ImageSet",
    result: "SearchResult",
    options: Mapping[str, Any],
    path: Path,
) -> None:
    """Run and plot the shard that holds the search's winner."""
    from qpm.report.amplification import AmplificationCurve
    from qpm.report.figures import save_figure

    shard = sum(each.first <= (result.item or 0) for each in database.shards) - 1
    running = {name: options[name] for name in _RUNNING if options[name] is not None}
    curve = AmplificationCurve.of_search(database, query, shard=shard, **running)
    save_figure(curve.figure(), path)
    circuits = counted(len(curve.iterations), "more circuit")
    tell([f"Wrote {path}, from {circuits} that the search's bill leaves out"])
