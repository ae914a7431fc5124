"""Writes the benchmarks page and the README's figures, from the files in experiments/results/.

python -m experiments.pages
"""

import csv
import re
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from statistics import fmean

from jinja2 import Environment, FileSystemLoader, StrictUndefined

HERE = Path(__file__).parent
README, BENCHMARKS = HERE.parent / "README.md", HERE.parent / "docs/reference/benchmarks.md"
FIGURES = re.compile(r"(?<=<!-- figures -->\n).*(?=<!-- end of figures -->)", re.DOTALL)
LARGE = {1e12: "trillion", 1e9: "billion", 1e6: "million"}


def parsed(cell):
    with suppress(ValueError):
        return float(cell)
    return cell


def rows(name, **where):
    """Return the rows of a result file that hold these values. A list allows any of its values."""
    with (HERE / "results" / f"{name}.csv").open(encoding="utf-8", newline="") as stream:
        found = [{key: parsed(cell) for key, cell in row.items()} for row in csv.DictReader(stream)]
    for key, value in where.items():
        found = [each for each in found if each[key] in (value if type(value) is list else [value])]
    if not found:
        raise LookupError(f"{name}.csv has no row with {where}")
    return found


def row(name, **where):
    (only,) = rows(name, **where)
    return only


def means(found, *keys):
    """Return a row of means for each value of these keys. `key range` spans that key's values."""
    groups = defaultdict(list)
    for each in found:
        groups[tuple(each[key] for key in keys)].append(each)
    return [_mean_row(group) for group in groups.values()]


def _mean_row(group):
    merged = group[0] | {"count": len(group)}
    for key in (key for key, value in group[0].items() if isinstance(value, float)):
        values = [each[key] for each in group]
        ends = dict.fromkeys(f"{end:,g}" for end in (min(values), max(values)))
        merged |= {key: fmean(values), f"{key} range": " to ".join(ends)}
    return merged


def beside(found, key, by):
    """Return a row for each value of `key`, in which `0.x` is the x of the first value of `by`."""
    places, merged = list(dict.fromkeys(each[by] for each in found)), {}
    for each in found:
        own = {f"{places.index(each[by])}.{name}": value for name, value in each.items()}
        merged.setdefault(each[key], {key: each[key]}).update(own)
    return list(merged.values())


def number(value, digits=3):
    """Round to so many significant digits, and name millions.

    >>> number(145549.0), number(7521591.0), number(0.026004), number("exact")
    ('146,000', '7.52 million', '0.026', 'exact')
    """
    if isinstance(value, str):
        return value
    value = float(f"{value:.{digits}g}")
    unit = next((unit for unit in LARGE if value >= unit), None)
    return f"{value / unit:,g} {LARGE[unit]}" if unit else f"{value:,g}"


def table(found, *columns):
    """Return a Markdown table. A column is `heading=key:format`, where only the key is needed."""
    parts = [re.fullmatch(r"(?:(.*)=)?(.*?)(?::(.*))?", column).groups() for column in columns]
    lines = [[heading or key for heading, key, _ in parts], ["---"] * len(parts)]
    for each in found:
        cells = [(each[key], spec) for _, key, spec in parts]
        lines.append([format(v, spec) if spec and v != "" else number(v) for v, spec in cells])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def rendered():
    """Return each page's path, and the text that it should have."""
    environment = Environment(
        loader=FileSystemLoader(HERE / "templates"),
        undefined=StrictUndefined,
        keep_trailing_newline=True,
        trim_blocks=True,
    )
    environment.globals.update(rows=rows, row=row, means=means, beside=beside, table=table)
    environment.filters["n"] = number
    figures = environment.get_template("figures.md.jinja").render()
    before, after = FIGURES.split(README.read_text(encoding="utf-8"))
    return {
        README: before + figures + after,
        BENCHMARKS: environment.get_template("benchmarks.md.jinja").render(),
    }


if __name__ == "__main__":
    for path, text in rendered().items():
        path.write_text(text, encoding="utf-8")
