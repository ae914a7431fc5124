"""Roy, Jiang and Schuster (2022): figures 2b, 2c and 4, and how exact D2p is."""

from math import asin, floor, pi, sin, sqrt

import numpy as np

from experiments.common import save_rows
from experiments.papers.plots import COLOURS, column, curve, panels, save
from qpm import grover
from qpm.grover.schedules import (
    d2p_cycle,
    grover_iterations,
    long_cycle,
    schedule_failure,
    schedule_success,
)

SHARES = sorted({*np.linspace(1 / 512, 1 / 4, 509).tolist()})
LAST_JUMP = 25736  # the query count at a share of 2^-30


def measure():
    return {**figure_2b(), **figure_2c(), **figure_4(), **exactness(), **misprints()}


def figure_2b():
    rows = []
    for share in SHARES:
        (_, first), (_, second) = (cycle := d2p_cycle(share)).period
        rows.append(
            {
                "share": share,
                "queries": cycle.length,
                "theta0_over_pi": long_cycle(share).period[0][0] / pi,
                "theta1_over_pi": -first / pi,
                "minus_theta2_over_pi": second / pi if cycle.length > 1 else None,
            }
        )
    figure, axis = panels("Roy et al., Fig. 2b: the phases that make the search exact")
    names = {
        "theta1": r"$\theta_1$",
        "minus_theta2": r"$-\theta_2$",
        "theta0": r"$\theta_0$ (Long)",
    }
    for colour, (key, label) in zip(COLOURS, names.items(), strict=False):
        curve(axis, rows, "share", f"{key}_over_pi", colour=colour, label=label)
    axis.set(xlabel=r"marked share $\lambda$", ylabel=r"phase / $\pi$")
    axis.legend()
    save("roy_2b", figure, rows)
    small = grover.d2p(20, 0, predict=True).details
    theta0 = grover.long(20, 0, predict=True).details["theta0"]
    spread = max(abs(small["theta1"] - theta0), abs(small["theta2"] + theta0))
    return {"spread of theta0, theta1 and -theta2 at share 2^-20": spread}


def figure_2c():
    rows = []
    for share in SHARES:
        steps, cycle = grover_iterations(share), d2p_cycle(share)
        row = {
            "share": share,
            "grover_queries": steps,
            "d2p_queries": cycle.length,
            "grover_theory": schedule_success(steps, share),
            "d2p_theory": schedule_success(cycle, share),
        }
        if (count := share * 256).is_integer():
            row["grover_circuit"] = grover.standard(8, range(int(count))).success
            row["d2p_circuit"] = grover.d2p(8, range(int(count))).success
        rows.append(row)
    figure, (left, right) = panels("Roy et al., Fig. 2c (dots: circuits on 8 qubits)", 2)
    for colour, key, label in ((COLOURS[0], "d2p", "D2p"), (COLOURS[1], "grover", "Grover")):
        curve(left, rows, "share", f"{key}_theory", f"{key}_circuit", colour=colour, label=label)
        curve(right, rows, "share", f"{key}_queries", colour=colour, label=label)
    left.set(xlabel=r"marked share $\lambda$", ylabel="success")
    right.set(xlabel=r"marked share $\lambda$", ylabel="oracle queries", yticks=range(0, 19, 2))
    left.legend()
    save("roy_2c", figure, rows)
    extra = max(row["d2p_queries"] - row["grover_queries"] for row in rows)
    return {
        "most queries that D2p takes beyond Grover": extra,
        "Grover's least success for shares up to 1/4": min(column(rows, "grover_theory")),
    }


def figure_4():
    rows = []
    for phase in np.linspace(0.1, 1.9, 181):
        result = grover.d2p(4, 6, oracle_phase=phase * pi)
        rows.append(
            {
                "oracle_phase_over_pi": phase,
                "queries": result.iterations,
                "theta1_over_pi": result.details["theta1"] / pi % 2,
                "theta2_over_pi": result.details["theta2"] / pi % 2,
                "circuit_failure": np.delete(result.probabilities, 6).sum(),
            }
        )
    figure, (left, right) = panels(r"Roy et al., Fig. 4: any oracle phase, at $\lambda = 1/16$", 2)
    for colour, index in zip(COLOURS, "12", strict=False):
        key, label = f"theta{index}_over_pi", rf"$\theta_{index}$"
        curve(left, rows, "oracle_phase_over_pi", key, colour=colour, label=label, style=".")
    curve(right, rows, "oracle_phase_over_pi", "queries", colour=COLOURS[3])
    left.set(xlabel=r"oracle phase $\alpha / \pi$", ylabel=r"phase / $\pi$, modulo 2")
    right.set(
        xlabel=r"oracle phase $\alpha / \pi$", ylabel="oracle queries", yticks=range(0, 21, 2)
    )
    left.legend()
    save("roy_4", figure, rows)
    fewest = column(rows, "oracle_phase_over_pi", queries=3)
    return {
        "oracle phases / pi that need only k_opt = 3": f"{fewest[0]:.2f} to {fewest[-1]:.2f}",
        "queries at oracle phase 0.1 pi": rows[0]["queries"],
        "largest circuit failure over those oracle phases": max(column(rows, "circuit_failure")),
    }


def exactness():
    """One qubit that starts with a given share marked is the search's whole plane."""
    rows = []
    for power in range(2, 31):
        start = grover.ProductState([2 * asin(2 ** (-power / 2))])
        plane = grover.d2p(1, 1, start=start)
        row = {
            "qubits": power,
            "queries": plane.iterations,
            "plane_circuit": plane.probabilities[0],
        }
        if power <= 16:
            row["register_circuit"] = grover.d2p(power, 0).probabilities[1:].sum()
        rows.append(row)
    save_rows("papers/roy_failure", rows)
    jumps = [sin(pi / (4 * queries + 2)) ** 2 for queries in range(1, LAST_JUMP + 1)]
    shares = [min(jump * side, 0.25) for jump in jumps for side in (1 - 1e-8, 1 + 1e-8)]
    counts = {share: d2p_cycle(share).length for share in (0.3, 0.4, 0.45, 0.48, 0.75)}
    return {
        "largest failure, circuits on 2 to 16 qubits": max(column(rows[:15], "register_circuit")),
        "largest failure, one-qubit circuits down to 2^-30": max(column(rows, "plane_circuit")),
        "largest failure, closed form, either side of all 25,736 jumps": max(
            schedule_failure(d2p_cycle(share), share) for share in shares
        ),
        **{f"queries at share {share}": count for share, count in counts.items()},
    }


def misprints():
    printed = floor(pi / (4 * asin(sqrt(1 / 8))) - 0.5)
    theta = grover.long(4, 6, predict=True).details["theta0"]
    same_sign = grover.d2p(4, 6, oracle_phase=theta, phases=(theta, theta))
    return {
        "success at N = 8 with the floor of eq. 5": grover.standard(
            3, 5, iterations=printed
        ).success,
        "success at N = 8 with the nearest integer": grover.standard(3, 5).success,
        "success at share 1/16 with alpha = beta, as printed": same_sign.success,
        "success at share 1/16 with alpha = -beta": grover.long(4, 6).success,
    }
