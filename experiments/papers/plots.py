"""What the papers' figures share."""

from experiments.common import save_figure, save_rows
from qpm.report.figures import new_figure

COLOURS = ["#4477aa", "#dd7722", "#228833", "#aa3377", "#66aacc", "#555555", "#bbaa22"]


def panels(title, count=1):
    """Return a figure and its axes, side by side."""
    figure = new_figure(6.4 if count == 1 else 5 * count, 4)
    figure.suptitle(title, fontsize=11)
    return figure, figure.subplots(1, count)


def column(rows, key, **wanted):
    """Return one column of the rows that hold the wanted values."""
    return [row.get(key) for row in rows if all(row[k] == v for k, v in wanted.items())]


def curve(axis, rows, x, line, dots=None, *, colour, label=None, style="-", **wanted):
    """Draw the closed-form column `line`, and the circuit column `dots` where it has values."""
    xs = column(rows, x, **wanted)
    axis.plot(xs, column(rows, line, **wanted), style, color=colour, label=label, linewidth=1.2)
    if dots:
        axis.plot(xs, column(rows, dots, **wanted), "o", color=colour, markersize=3.5)


def largest_gap(rows, first="circuit", second="theory"):
    """Return the largest difference between two columns, where both have values."""
    return max(abs(row[first] - row[second]) for row in rows if row.get(first) is not None)


def save(name, figure, rows):
    """Write a figure and its data."""
    save_figure(f"papers/{name}", figure)
    save_rows(f"papers/{name}", rows)
