"""`qpm compare`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from qpm.cli import common
from qpm.cli.common import option, print_json, show, tell
from qpm.cli.wording import worded
from qpm.common.defaults import DEFAULT_DEVICE

if TYPE_CHECKING:
    from qpm.matching.compare import Comparison


def compare(
    file: common.DatabaseFile,
    queries: common.Queries,
    report: Annotated[Path | None, option("FILE.html", "Save one page with pictures.")] = None,
    csv: common.Csv = None,
    shots: Annotated[
        int | None, option("N", "Shots of each steered row; 10000 by default.")
    ] = None,
    iterations: Annotated[
        str | None, option("auto|N", "steered: Grover steps in a shot. pairwise: the most.")
    ] = None,
    effort: common.Effort = None,
    max_checks: common.MaxChecks = None,
    shifts: common.Shifts = 0,
    mirror: common.Mirror = False,
    turns: common.Turns = False,
    sign_blind: common.SignBlind = False,
    bits: common.Bits = None,
    variants: Annotated[
        str | None, option("NAME,...|all", "Add Grover variants, on exact-grover's oracle.")
    ] = None,
    device: common.Device = DEFAULT_DEVICE,
    device_option: common.DeviceOptions = None,
    noise: common.Noise = 0.0,
    error_rate: common.ErrorRate = None,
    journal: common.Journal = None,
    skip_bad: common.SkipBad = False,
    jobs: common.Jobs = 1,
    scheduler: common.Scheduler = None,
    seed: common.Seed = 0,
    json: common.Json = False,
) -> None:
    """Set the methods beside brute force and exact Grover.

    Example: qpm compare digits.qpm digits:1500:1510 --report report.html
    """
    options = common.keywords(locals(), "file", "queries", "report", "csv", "skip_bad")

    options["iterations"] = common.parse_iterations(iterations)
    from qpm.matching.database import Database
    from qpm.report import html, spreadsheet

    answers = spreadsheet.answers_path(csv) if csv and csv.name else None
    common.check_outputs([report, csv, answers], [file, *queries])
    database = Database.load(file)
    items = common.read_queries(database, queries, skip_bad=skip_bad)
    tell(items.notes)

    from qpm.matching.compare import compare as run

    comparison = worded(run(database, items, **options))
    results = {key: list(map(worded, found)) for key, found in comparison.results.items()}
    comparison = replace(comparison, results=results)
    if csv is not None:
        spreadsheet.save_comparison_csv(comparison, csv)
        tell([f"Wrote {csv} and {answers}"])
    if report is not None:
        html.save_report(comparison, report)
        tell([f"Wrote {report}"])
    if json:
        print_json(comparison.to_json())
    else:
        show_comparison(comparison)


def show_comparison(comparison: "Comparison") -> None:
    """Print the verdict, then the tables with their keys."""
    from qpm.report.comparison import sections
    from qpm.report.verdict import verdict

    show(*verdict(comparison))
    for section in sections(comparison):
        show("", section.title, section.grid, *section.key)
    if comparison.notes:
        show("", *comparison.notes)
