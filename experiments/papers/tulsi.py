"""Tulsi (2012): estimates against circuits, Kato's search, and the lattice with an ancilla."""

from functools import partial
from math import asin, log, pi, sin, sqrt

import numpy as np

from experiments.papers.plots import COLOURS, column, curve, largest_gap, panels, save
from qpm import grover


def measure():
    return {**predicted_against_simulated(), **kato(), **lattice(), **ancillas()}


def _random_phases(qubits, rng):
    return np.append(0, rng.uniform(1, rng.uniform(2.5, 2 * pi - 1), 2**qubits - 1))


def _searches():
    """Yield (family, result) on 4 to 10 qubits."""
    rng = np.random.default_rng(0)
    for qubits in range(4, 11):
        alpha = 2 ** (-qubits / 2)
        for detuning in (0, 2, 5):
            phases = _random_phases(qubits, rng)
            matched = grover.general(qubits, 5, eigenphases=phases, predict=True).details["phi"]
            phi = matched + detuning * alpha
            yield "general", grover.general(qubits, 5, eigenphases=phases, phi=phi)
            phi = 2 + detuning * alpha
            yield "phase-matching", grover.phase_matching(qubits, 5, phi=phi, varphi=2)
        yield "kato", grover.kato(qubits, 5)
        yield "hypercube", grover.hypercube(qubits, 5)
        yield "controlled", grover.controlled(qubits, 5)
        yield "time-reversed", grover.time_reversed(qubits, 5)
    for side in (3, 4, 5, 8, 12, 16, 32):
        yield "lattice", grover.lattice(side, 5)


def predicted_against_simulated():
    rows = [
        {
            "family": family,
            **{key: result.details[key] for key in ("alpha", "gap_ratio", "in_range", "estimate")},
            "theory": result.predicted,
            "circuit": result.success,
        }
        for family, result in _searches()
    ]
    figure, (left, right) = panels("Tulsi: leading-order estimate against the circuit, at $q_m$", 2)
    left.plot([0, 1.05], [0, 1.05], color="0.7", linewidth=0.8)
    for colour, family in zip(COLOURS, dict.fromkeys(column(rows, "family")), strict=True):
        keys = ("estimate", "circuit", "gap_ratio")
        estimate, circuit, ratio = (np.array(column(rows, key, family=family)) for key in keys)
        left.plot(estimate, circuit, "o", color=colour, markersize=4, label=family)
        right.plot(ratio, abs(estimate - circuit), "o", color=colour, markersize=4)
    right.axvline(1 / 3, color="0.5", linestyle="--", label="a warning is given past here")
    left.set(xlabel="estimated success", ylabel="success of the circuit")
    right.set(xscale="log", yscale="log", ylabel="error of the estimate")
    right.set_xlabel(r"$\max|\lambda_\pm| / \theta_{min}$")
    left.legend(fontsize=8)
    right.legend(fontsize=8, loc="lower right")
    save("tulsi_estimates", figure, rows)
    found = {
        "searches run": len(rows),
        "largest gap between circuit and exact prediction": largest_gap(rows),
    }
    for name, wanted in (("in range", True), ("out of range", False)):
        errors = [abs(r["estimate"] - r["circuit"]) for r in rows if r["in_range"] == wanted]
        found[f"error of the estimate {name}: median"] = float(np.median(errors))
        found[f"error of the estimate {name}: largest"] = max(errors)
    for gap in (0, 1, 4):
        result = grover.phase_matching(10, 5, phi=2 + gap * 4 * sin(1) / 32, varphi=2)
        found[f"success on 10 qubits with phases {gap} x 4 alpha sin(phi/2) apart"] = result.success
    return found


def kato():
    rows = []
    for qubits in [*range(4, 25), 28, 32, 40, 50, 64, 80]:
        result = grover.kato(qubits, 5, predict=qubits > 18)
        coarse = grover.kato(qubits, 5, gamma=pi / 2 / qubits, predict=qubits > 18)
        row = {"qubits": qubits, "theory": result.predicted, "circuit": result.success}
        row |= {"coarse_theory": coarse.predicted, "coarse_circuit": coarse.success}
        row["scaled_P_m"] = qubits * (1 - result.details["P_m"])
        row["scaled_circuit"] = result.success and qubits * (1 - result.success)
        rows.append(row)
    figure, (left, right) = panels(r"Kato's search at $\phi = \pi/2$ (dots: circuits)", 2)
    curve(left, rows, "qubits", "theory", "circuit", colour=COLOURS[0], label=r"$\gamma$ solved")
    coarse_style = {"colour": COLOURS[1], "label": r"$\gamma = \phi / n$"}
    curve(left, rows, "qubits", "coarse_theory", "coarse_circuit", **coarse_style)
    curve(right, rows, "qubits", "scaled_P_m", "scaled_circuit", colour=COLOURS[0])
    left.set(xlabel="qubits n", ylabel="success at $q_m$")
    right.set(xlabel="qubits n", ylabel="n (1 - success); the line is from $P_m$", ylim=(0, None))
    left.legend()
    save("tulsi_kato", figure, rows)
    at = {row["qubits"]: row for row in rows}
    return {
        **{f"Kato: n (1 - P_m) at n = {n}": at[n]["scaled_P_m"] for n in (10, 20, 40, 80)},
        **{f"Kato: success at n = {n}": at[n]["theory"] for n in (10, 20)},
        **{f"Kato: the same with gamma = phi/n, n = {n}": at[n]["coarse_theory"] for n in (10, 20)},
    }


def _amplified(steps, success):
    """Return the least expected cost of the plain walk inside amplitude amplification."""
    angle = asin(sqrt(success))
    return min(odd * steps / sin(odd * angle) ** 2 for odd in range(1, 21, 2))


def lattice():
    rows = []
    for side in [4, 6, 8, 12, 16, 24, *(2**power for power in range(5, 21))]:
        row = {"side": side}
        for name, ancilla in (("plain", False), ("ancilla", True)):
            result = grover.lattice(side, 5, ancilla=ancilla, predict=side > 128)
            row[f"{name}_steps"], row[f"{name}_theory"] = result.iterations, result.predicted
            row[f"{name}_circuit"] = result.success
            row[f"{name}_cost"] = result.iterations / result.predicted / side
            row[f"{name}_circuit_cost"] = (
                result.success and result.iterations / result.success / side
            )
        row["amplified_cost"] = _amplified(row["plain_steps"], row["plain_theory"]) / side
        row["paper_cost"] = pi / 4 / sqrt(grover.lattice(side, 5, predict=True).details["P_m"])
        rows.append(row)
    figure, (left, right) = panels("Lattice search (dots: circuits; estimates past side 512)", 2)
    for colour, name in zip(COLOURS, ("ancilla", "plain"), strict=False):
        style = {"colour": colour, "label": "with the ancilla" if name == "ancilla" else "without"}
        curve(left, rows, "side", f"{name}_theory", f"{name}_circuit", **style)
        curve(right, rows, "side", f"{name}_cost", f"{name}_circuit_cost", **style)
    amplified_style = {"colour": COLOURS[2], "label": "without, amplitude-amplified", "style": "--"}
    curve(right, rows, "side", "amplified_cost", **amplified_style)
    left.set(xscale="log", xlabel="side", ylabel="success at $q_m$", ylim=(0, 1))
    right.set(xscale="log", xlabel="side", ylabel=r"expected steps / $\sqrt{N}$", ylim=(0, None))
    right.legend()
    save("tulsi_lattice", figure, rows)
    at = {row["side"]: row for row in rows}
    found = {}
    for side in (32, 512, 2**20):
        costs = (at[side][f"{name}_cost"] for name in ("plain", "amplified", "ancilla"))
        title = f"side {side}: cost / sqrt(N), plain, amplified, with the ancilla"
        found[title] = [round(cost, 2) for cost in costs]
        found[f"side {side}: ancilla cost / sqrt(N ln N)"] = at[side]["ancilla_cost"] / sqrt(
            log(side**2)
        )
    found["side 32: success, plain and with the ancilla"] = [
        round(at[32][f"{name}_circuit"], 3) for name in ("plain", "ancilla")
    ]
    found["side 512: ancilla cost over pi B / (4 alpha)"] = (
        at[512]["ancilla_cost"] / at[512]["paper_cost"]
    )
    return found


def ancillas():
    found = {}
    for title, search in (("success", grover.controlled), ("fidelity", grover.eigenstate)):
        run = partial(search, 10, 5)
        values = [round(run(algorithm=name).success, 3) for name in ("none", 1, "both")]
        found[f"{search.__name__}, 10 qubits: {title} with no ancilla, one, two"] = values
    found["hypercube: success on 12 qubits"] = grover.hypercube(12, 5).success
    found["hypercube: estimate on 64 qubits"] = grover.hypercube(64, 5, predict=True).predicted
    return found
