"""Byrnes, Forster and Tessler (2018): figures 1d and 2a to 2d, and the phase-estimation search."""

from functools import partial

import numpy as np

from experiments.papers.plots import COLOURS, column, curve, largest_gap, panels, save
from qpm import grover

DRAWS = 200


def measure():
    return {**figure_1d(), **figures_2a_to_2c(), **figure_2d(), **phase_estimation()}


def overlaps(qubits, count, rng):
    """Return the c_n of `count` random Hadamard sources against as many random labels."""
    sources, marked = (rng.choice(2**qubits, count, replace=False) for _ in range(2))
    result = grover.multi_source(qubits, marked, sources=sources, predict=True)
    return np.array(result.details["c_n"])


def figure_1d():
    rng = np.random.default_rng(0)
    values = np.concatenate([overlaps(5, 10, rng) for _ in range(1000)])
    counts, edges = np.histogram(np.append(values, -values), np.linspace(-1.01, 1.01, 62))
    centres = (edges[:-1] + edges[1:]) / 2
    shares = counts / counts.sum()
    rows = [{"energy_less_1": e, "share": s} for e, s in zip(centres, shares, strict=True)]
    figure, axis = panels(
        "Byrnes et al., Fig. 1d: eigenvalues for N = M = 10, D = 32 (1,000 draws)"
    )
    axis.bar(centres, shares, width=edges[1] - edges[0], color=COLOURS[4])
    marks = {"mean $c_n$": values.mean(), r"$\sqrt{M/D}$": (10 / 32) ** 0.5}
    marks[r"bound $\sqrt{MN/D}$"] = (100 / 32) ** 0.5
    for colour, (label, value) in zip(COLOURS[1:], marks.items(), strict=False):
        axis.vlines([-value, value], 0, shares.max(), colour, "--", label=f"{label} = {value:.2f}")
    axis.set(xlabel=r"$\epsilon_n - 1 = \pm c_n$", ylabel="share of eigenvalues")
    axis.legend(loc="upper right", fontsize=8, framealpha=1)
    save("byrnes_1d", figure, rows)
    return {"mean c_n at N = M = 10, D = 32": values.mean(), "sqrt(M/D) there": (10 / 32) ** 0.5}


def figures_2a_to_2c():
    """Five random orthonormal sources in 100 dimensions, which 7 qubits hold."""
    sources = np.linalg.qr(np.random.default_rng(0).normal(size=(100, 5)))[0].T
    search = partial(grover.multi_source, 7, range(5), sources=list(sources))
    times = np.linspace(0, 40, 161).tolist()
    forms = {
        "2a": ("from each source", "source", "time", times, 16),
        "2b": ("from each principal state", "principal", "time", times, 16),
        "2c": ("gates, from each principal state", "principal", "iterations", range(21), 1),
    }
    gaps, peaks = [], {}
    for name, (title, start, clock, ticks, every) in forms.items():
        rows = []
        figure, axis = panels(f"Byrnes et al., Fig. {name}: {title} (D = 100, N = M = 5)")
        for state in range(5):
            for place, tick in enumerate(ticks):
                result = search(**{start: state, clock: tick}, predict=place % every > 0)
                row = {start: state, clock: tick, "theory": result.predicted}
                rows.append({**row, "circuit": result.success})
            rate = result.details["c_n"][state]
            label = f"source {state}" if start == "source" else f"$c_{state}$ = {rate:.3f}"
            style = {"colour": COLOURS[state], "label": label, start: state}
            curve(axis, rows, clock, "theory", "circuit", **style)
        axis.set(xlabel=clock, ylabel="probability of a marked label", xticks=range(0, 41, 5))
        axis.set_xlim(-0.5, ticks[-1] + 0.5)
        axis.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize=8)
        save(f"byrnes_{name}", figure, rows)
        gaps.append(largest_gap(rows))
        peaks[name] = [max(column(rows, "theory", **{start: state})) for state in range(5)]
    transfers = [search(principal=state, continuous=True).success for state in range(5)]
    return {
        "largest gap between circuit and theory in Figs 2a to 2c": max(gaps),
        "peak success from a plain source": f"{min(peaks['2a']):.2f} to {max(peaks['2a']):.2f}",
        "least success of a principal state at time pi / (2 c_n)": min(transfers),
    }


def figure_2d():
    rng = np.random.default_rng(0)
    rows = []
    sizes = [(5, count, DRAWS) for count in range(1, 33)]
    for qubits, count, draws in sizes + [(16, count, 10) for count in (16, 32, 64, 128)]:
        values = np.array([overlaps(qubits, count, rng) for _ in range(draws)])
        rows.append(
            {
                "dimension": 2**qubits,
                "count": count,
                "mean": values.mean(),
                "largest": values[:, 0].mean(),
                "grover": (count / 2**qubits) ** 0.5,
                "bound": count / 2 ** (qubits / 2),
                "share_with_a_zero": (values[:, -1] == 0).mean(),
            }
        )

    def exponent(chosen):
        return 2 * np.polyfit(*(np.log(column(chosen, key)) for key in ("count", "mean")), 1)[0]

    figure, axis = panels(f"Byrnes et al., Fig. 2d: Hadamard sources, D = 32 ({DRAWS} draws each)")
    lines = {
        "mean": (f"mean $c_n$ (slope {exponent(rows[:10]) / 2:.2f} up to M = 10)", "s"),
        "largest": ("largest $c_n$", "^"),
        "grover": (r"$\sqrt{M/D}$", "--"),
        "bound": (r"bound $\sqrt{MN/D}$", "--"),
    }
    for colour, (key, (label, style)) in zip(COLOURS, lines.items(), strict=False):
        curve(axis, rows[:32], "count", key, colour=colour, label=label, style=style)
    axis.set(xscale="log", yscale="log", xlabel="M = N", ylabel="$c$")
    axis.legend()
    save("byrnes_2d", figure, rows)
    zeros = column(rows[1:8], "share_with_a_zero")
    return {
        "alpha fitted at D = 32, M up to 10": exponent(rows[:10]),
        "alpha fitted at D = 32, M up to 32": exponent(rows[:32]),
        "alpha fitted at D = 2^16, M from 16 to 128": exponent(rows[32:]),
        "draws with a zero c_n, M = N from 2 to 8": f"{min(zeros):.2f} to {max(zeros):.2f}",
    }


def phase_estimation():
    search = partial(grover.phase_estimation, 5, bits=6, continuous=True)
    return {
        "phase estimation, sources 0, 3, marked 1, 6, 20": search(
            [1, 6, 20], sources=[0, 3]
        ).success,
        "phase estimation, sources 0, 1, marked 0, 2": search([0, 2], sources=[0, 1]).success,
    }
