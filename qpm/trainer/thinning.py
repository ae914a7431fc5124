"""Thins the exact tree of rotations, for targets too large or too sparse for layers to win.

The kernels run a tree in one pass a wire, however many gates it has, so this is always quick.
"""

from collections.abc import Callable

import numpy as np

from qpm.common import progress
from qpm.encoders import CurvePoint, Gate, GateBuilder, GateList, exact_loader
from qpm.encoders.gates import ROTATIONS
from qpm.simulator import run
from qpm.trainer.descent import polish
from qpm.trainer.problem import Descent
from qpm.trainer.target import Target

_FIRST_SHARE, _LEAST_SHARE = 0.3, 0.02  # of the rotations, to drop in one round
_EVALUATIONS = 25


def thin_tree(
    target: Target, goal: float, fits: Callable[[GateList], bool], descent: Descent
) -> tuple[GateList, list[CurvePoint]]:
    """Drop a tree's smallest rotations while it meets the goal, and on until it `fits` the budget.

    `target` must be `spread`. Its signs and phases are free, as the tree leaves them.
    """
    builder = GateBuilder(target.qubits)
    for wire in range(target.index_qubits):
        builder.add(Gate.H, wire)
    builder.extend(exact_loader(target.rows).encoder.select)
    tree = builder.build()
    share, spent, curve = _FIRST_SHARE, 0, []
    with progress.task("Thinning the exact loader", enabled=target.qubits > 12) as report:
        while tree.cnots and share >= _LEAST_SHARE:
            trial = _without_smallest(tree, share)
            turning = np.isin(trial.gates[:, 0], ROTATIONS)
            signed = target.with_signs_of(run(trial))
            end = polish(trial, signed, evaluations=_EVALUATIONS, goal=goal, descent=descent)
            spent += end.evaluations
            if end.infidelity > goal and fits(tree):
                share /= 2
                continue
            angles = np.zeros(len(turning))
            angles[turning] = end.angles
            thinner = GateList(trial.qubits, trial.gates, angles)
            if end.infidelity > goal and fits(thinner) and share >= 2 * _LEAST_SHARE:
                share /= 2  # a smaller cut may fit the budget too
                continue
            tree = thinner
            curve.append(CurvePoint(spent, tree.cnots, end.infidelity, end.fidelity))
            report(end.infidelity / goal / 2, f"{tree.cnots:,} CNOTs")
    return tree, curve


def _without_smallest(tree: GateList, share: float) -> GateList:
    kinds, targets, controls = tree.gates.T
    turning = np.isin(kinds, ROTATIONS)
    # A run is one multiplexer: between its rotations, the two-qubit gates all commute.
    phases = (kinds == Gate.RZ) | (kinds == Gate.CNOT)
    run_starts = np.concatenate([[True], (np.diff(targets) != 0) | np.diff(phases)])
    # Each run's first gate is its one rotation that costs no CNOT.
    paid = np.flatnonzero(turning & ~run_starts)
    smallest = np.argsort(np.abs(tree.angles[paid]), kind="stable")
    kept = controls < 0
    kept[paid[smallest[: int(np.ceil(share * len(paid)))]]] = False
    if len(paid):
        gaps = np.cumsum(kept | run_starts)
        paired = np.flatnonzero(controls >= 0)
        keys = gaps[paired] * tree.qubits + controls[paired]
        _, first, repeats = np.unique(keys, return_index=True, return_counts=True)
        kept[paired[first[repeats % 2 == 1]]] = True
    return GateList(tree.qubits, tree.gates[kept], tree.angles[kept])
