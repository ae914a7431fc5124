"""`qpm search`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from qpm.cli import common
from qpm.cli.amplification import check_amplification_plot, plot_amplification_of
from qpm.cli.common import option, print_json, show, switch, tell
from qpm.cli.consent import ask_to_send
from qpm.cli.wording import worded
from qpm.common.defaults import DEFAULT_DEVICE
from qpm.common.errors import DeviceError

if TYPE_CHECKING:
    from qpm.search.results import SearchResult


def search(
    file: common.DatabaseFile,
    queries: common.Queries,
    method: Annotated[
        str | None,
        option("NAME", "best, pairwise, steered or exact-grover; by default it suits the file."),
    ] = None,
    top: Annotated[int | None, option("K", "Find the K best items.")] = None,
    above: Annotated[float | None, option("T", "Find every overlap above T.")] = None,
    effort: common.Effort = None,
    shifts: common.Shifts = 0,
    mirror: common.Mirror = False,
    turns: common.Turns = False,
    sign_blind: common.SignBlind = False,
    shots: Annotated[
        int | None, option("N", "steered: 10000 by default; 0 is exact. pairwise: a budget.")
    ] = None,
    iterations: Annotated[
        str | None, option("auto|N", "steered: Grover steps in a shot. pairwise: the most.")
    ] = None,
    amplify: Annotated[str | None, option("NAME", "steered: grover, d2p or fixed-point.")] = None,
    form: common.Form = None,
    checks: Annotated[int, option("K", "steered: check its K leading items classically.")] = 0,
    max_checks: common.MaxChecks = None,
    bits: common.Bits = None,
    table_size: Annotated[int | None, option("N", "exact-grover: the items in one table.")] = None,
    device: common.Device = DEFAULT_DEVICE,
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
    yes: Annotated[bool, switch("--yes", "Send jobs to a remote device without asking.")] = False,
    dry_run: Annotated[bool, switch("--dry-run", "Print the cost, and run nothing.")] = False,
    skip_bad: common.SkipBad = False,
    plot: common.Plot = None,
    plot_amplification: Annotated[
        Path | None, option("FILE", "Run the first query at each number of iterations; plot it.")
    ] = None,
    csv: common.Csv = None,
    jobs: common.Jobs = 1,
    scheduler: common.Scheduler = None,
    seed: common.Seed = 0,
    json: common.Json = False,
) -> None:
    """Find the item that best matches each query.

    Example: qpm search digits.qpm digits:1500 --plot match.png
    """
    options = common.keywords(
        locals(),
        "file",
        "queries",
        "dry_run",
        "yes",
        "skip_bad",
        "plot",
        "plot_amplification",
        "csv",
    )
    options["iterations"] = common.parse_iterations(iterations)

    from qpm.devices.vendors import is_remote
    from qpm.matching.database import Database
    from qpm.report import figures, tables
    from qpm.search.query import training_note

    common.check_outputs([plot, plot_amplification, csv, raw], [file, *queries])
    check_amplification_plot(plot_amplification, options)
    figures.check_picture_path(plot)
    database = Database.load(file)
    items = common.read_queries(database, queries, skip_bad=skip_bad)
    tell(items.notes)
    note = training_note(database.training)
    training = [database.training.train_device] if note else []
    if dry_run or any(map(is_remote, [device, *training])):
        plans = list(map(worded, database.plan(items, **options)))
        if dry_run:
            parts = [*tables.plans_parts(plans), "This was a dry run: no circuit ran."]
            return common.report([plan.to_json() for plan in plans], parts, json=json)
        cap = (
            f"No more than {max_jobs:,} jobs will be sent."
            if max_jobs
            else "--max-jobs N sets a hard cap."
        )
        ask_to_send([device, *training], [*tables.plans_parts(plans), cap], yes=yes)
    elif note:
        tell([note])
    try:
        results = database.search_many(items, **options)
    except (DeviceError, KeyboardInterrupt) as error:
        finished = getattr(error, "finished", ())
        _deliver(finished, plot, csv, json=json)
        tell([f"Stopped after {len(finished)} of {len(items)} queries."])
        raise
    tell([f"Wrote {raw}"] if raw else [])
    _deliver(results, plot, csv, json=json)
    if plot_amplification is not None:
        plot_amplification_of(database, items.select([0]), results[0], options, plot_amplification)


def _deliver(
    results: Sequence["SearchResult"], plot: Path | None, csv: Path | None, *, json: bool
) -> None:
    from qpm.report import figures, spreadsheet, tables

    results = list(map(worded, results))
    # Files come first, so that a screen that takes nothing loses nothing.
    if results and csv is not None:
        spreadsheet.save_results_csv(results, csv)
        tell([f"Wrote {csv}"])
    if results and plot is not None:
        figures.save_figure(figures.results_figure(results), plot)
        cut = len(results) > figures.MOST_QUERIES
        tell(
            [f"Wrote {plot}" + (f", with the first {figures.MOST_QUERIES} queries" if cut else "")]
        )
    if json:
        print_json([result.to_json() for result in results])
    else:
        for place, result in enumerate(results):
            if place:
                show("")
            show(*tables.result_parts(result))
