"""Singleton, Rogers and Ostby (2021): figure 7, the extra reflection, kernels and matching."""

from math import asin, cos, sin, sqrt

import numpy as np

from experiments.papers.plots import COLOURS, curve, largest_gap, panels, save
from qpm import grover
from qpm.circuits import Block, Circuit, reflection
from qpm.devices import open_backend
from qpm.encoders import exact_encoder


def measure():
    return {**figure_7(), **extra_reflection(), **kernel(), **pattern_matching()}


def state_of(result):
    return open_backend().state(result.circuit)


def figure_7():
    rows = []
    for count in range(65):
        state = state_of(grover.standard(6, range(count), iterations=1)).real
        turned = 3 * asin(sqrt(count / 64))
        parts = {"unmarked": (cos(turned), state[count:]), "marked": (sin(turned), state[:count])}
        for name, (theory, part) in parts.items():
            measured = part.sum() / sqrt(len(part)) if len(part) else None
            rows.append({"share": count / 64, "part": name, "theory": theory, "circuit": measured})
    figure, axis = panels("Singleton et al., Fig. 7: one Grover step (dots: circuits on 6 qubits)")
    for colour, part in zip(COLOURS, ("unmarked", "marked"), strict=False):
        curve(axis, rows, "share", "theory", "circuit", colour=colour, label=part, part=part)
    axis.axvspan(1 / 4, 3 / 4, color="0.93", label="opposite signs")
    axis.axhline(0, color="0.6", linewidth=0.6)
    axis.set(xlabel="marked share M/N", ylabel="coefficient")
    axis.legend()
    save("singleton_7", figure, rows)
    return {"largest gap between circuit and theory in Fig. 7": largest_gap(rows)}


def extra_reflection():
    """Follow each step with the reflection of eq. 2.53, at a share of 3/8."""
    prepare, step = grover.standard(3, range(3), iterations=1).circuit.operations[0].operations
    extra = reflection(exact_encoder([1, 1, 1, 0, 0, 0, 0, 0])(), range(3))
    circuits = [Circuit(3, (prepare, Block([step, extra], times=k)), (0, 1, 2)) for k in range(5)]
    with_extra = [open_backend().probabilities(circuit)[:3].sum() for circuit in circuits]
    plain = [grover.standard(3, range(3), iterations=k).success for k in range(5)]
    return {
        "success after 0 to 4 steps, with the extra reflection": np.round(with_extra, 3).tolist(),
        "success after 0 to 4 steps, without it": np.round(plain, 3).tolist(),
    }


def kernel():
    """The states of a search for a random 5-dimensional subspace span only a plane."""
    rng = np.random.default_rng(0)
    targets = np.linalg.qr(rng.normal(size=(32, 5)) + 1j * rng.normal(size=(32, 5)))[0].T
    marked, start = grover.Subspace.from_kernel(targets.T @ targets.conj()), rng.normal(size=32)
    path = [state_of(grover.steered(5, marked, start=start, iterations=k)) for k in range(8)]
    return {"third singular value of 8 successive states": np.linalg.svd(path, compute_uv=False)[2]}


def pattern_matching():
    """64 items, one with overlap 1 and the others with 0.9."""
    items = np.array([[1, 0]] + [[0.9, sqrt(0.19)]] * 63)
    found = {}
    for steps in (0, 3):
        result = grover.steered(7, grover.Labels(0, wires=[6]), start=items, iterations=steps)
        kept = result.probabilities[0] / result.success
        found[f"share of matches that name the best of 64, after {steps} steps"] = kept
    return found
