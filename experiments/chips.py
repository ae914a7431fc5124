"""Searches of 64 digits at 8x8 pixels on the models of two Heron chips, with 100 unseen queries.

    python -m experiments.chips [search] [curve] [mitigation] [speed]

`search` and `speed` run every shot on the fake chip. `curve` and `mitigation` draw their shots
from Aer's exact chances, which `chip_models.py` works out once for each circuit.
"""

import sys
import time
from functools import cache
from itertools import groupby
from unittest.mock import patch

import numpy as np
from matplotlib.figure import Figure
from qiskit_aer import AerSimulator

import qpm
from experiments.chip_models import Replayed, ReplayedIndexed
from experiments.common import print_rows, save_figure, save_rows
from qpm.devices import rehearsal
from qpm.devices.fakes import fake_chip
from qpm.search.pairwise.circuits import PairJobs

CHIPS = ("fake:torino", "fake:marrakesh")
ITEMS, QUERIES = "digits:0:64", "digits:1400:1500"
SHOTS, CURVE_SHOTS, SEEDS = 50_000, (2_000, 5_000, 20_000, 50_000, 200_000), 3
TIMED_QUERIES = 3
PAIRWISE, EXACT, PAPER = "pairwise", "pairwise, exact loaders", "the paper's circuit"
# The best of the loaders that were tried on other digits, before number 1,400.
PAPER_LOADER = {"ansatz": "free", "max_cnots": 400, "coupling": "line", "rotate": False}


@cache
def fitted(chip):
    return qpm.Database.train(ITEMS, shard_size=1, coupling=chip)


@cache
def replayed(chip):
    return Replayed(chip)


def score(database, device, seeds=1, **options):
    """Search, and judge the results by brute force. Every figure is a mean over the searches."""
    queries = database.read_queries(QUERIES)
    overlaps = np.tile(np.abs(database.encode_queries(queries) @ database.vectors.T), (seeds, 1))
    results = [
        result
        for seed in range(seeds)
        for result in database.search_many(queries, device=device, seed=seed, raw=False, **options)
    ]
    found, best = np.array([result.item or 0 for result in results]), overlaps.argmax(axis=1)
    returned, decided = overlaps[range(len(found)), found], np.array([r.decided for r in results])
    labels, wanted = np.array(database.images.labels), np.tile(queries.labels, seeds)
    estimates = [result.matches[0].estimate if result.matches else None for result in results]
    figures = {
        "agreement": found == best,
        "overlap_shortfall": overlaps.max(axis=1) - returned,
        "label_accuracy": labels[found] == wanted,
        "brute_force_label_accuracy": labels[best] == wanted,
        "decided": decided,
        "decided_and_wrong": decided & (found != best),
        "estimate_error": None if None in estimates else np.abs(estimates - returned),
        "checks": [result.checks for result in results],
        "jobs": [result.jobs for result in results],
        "cnots_a_shot": [result.total_cnots / result.shots for result in results],
    }
    means = {name: None if own is None else float(np.mean(own)) for name, own in figures.items()}
    return {"searches": len(results), **means}


def search():
    return [
        {"chip": chip, "shots": SHOTS, "max_checks": cap}
        | score(fitted(chip), chip, shots=SHOTS, max_checks=cap)
        for chip in CHIPS
        for cap in (0, 8)
    ]


def curve():
    exact = qpm.Database.train(ITEMS, ansatz="exact", shard_size=1)
    paper, rows = qpm.Database.train(ITEMS, **PAPER_LOADER), []
    for chip in CHIPS:
        rivals = {
            PAIRWISE: (fitted(chip), replayed(chip), "pairwise"),
            EXACT: (exact, Replayed(chip), "pairwise"),
            PAPER: (paper, ReplayedIndexed(chip, paper.encoder, 6), "steered"),
        }
        for name, (database, device, method) in rivals.items():
            for shots in CURVE_SHOTS:
                options = {"method": method, "shots": shots, "iterations": 0, "max_checks": 0}
                found = score(database, device, SEEDS, **options)
                kept = ("searches", "agreement", "overlap_shortfall", "cnots_a_shot")
                rows.append({"chip": chip, "search": name, "shots": shots})
                rows[-1] |= {key: found[key] for key in kept}
    save_figure("chips_curve", plot(rows))
    return rows


def plot(rows):
    figure = Figure(figsize=(10, 3.9), layout="constrained")
    panels = figure.subplots(1, len(CHIPS), sharey=True)
    for chip, axes in zip(CHIPS, panels, strict=True):
        for name, marker in zip((PAIRWISE, EXACT, PAPER), "os^", strict=True):
            own = [row for row in rows if (row["chip"], row["search"]) == (chip, name)]
            label = f"{name}: {own[0]['cnots_a_shot']:.0f} CNOTs"
            axes.plot(CURVE_SHOTS, [row["agreement"] for row in own], marker=marker, label=label)
        axes.axhline(1 / 64, color="grey", linestyle=":", label="a guess")
        axes.set(title=chip, xlabel="shots for one query, with no checks", xscale="log")
        axes.set_xticks(CURVE_SHOTS, [f"{shots:,}" for shots in CURVE_SHOTS])
    panels[0].set(ylabel="agreement with brute force", ylim=(0, 1))
    lines = panels[0].get_lines()
    figure.legend(handles=lines, loc="outside lower center", ncols=len(lines), frameon=False)
    return figure


def mitigation():
    """Add the readout's correction to the product, or take the scaling for survival from it."""
    make = PairJobs.__init__

    def unscaled(jobs, *arguments):
        make(jobs, *arguments)
        jobs.shares, jobs.expected = np.ones_like(jobs.shares), np.ones_like(jobs.expected)

    def after_readout(jobs, task, backend, *arguments):
        make(jobs, task, backend, *arguments)
        jobs.expected /= backend.readout(backend.chip.region(6))[0, 0]

    uneven = qpm.Database.train(ITEMS, shard_size=1, coupling="line", fidelity=0.998)
    variants = {"none": unscaled, "survival": make, "survival and readout": after_readout}
    rows = []
    for chip in CHIPS:
        for layouts, database in (("one", fitted(chip)), ("one for each item", uneven)):
            for name, variant in variants.items():
                device = replayed(chip)._with(corrected=variant is after_readout)
                with patch.object(PairJobs, "__init__", variant):
                    found = score(database, device, SEEDS, shots=SHOTS, max_checks=0)
                kept = ("searches", "agreement", "overlap_shortfall", "estimate_error")
                rows.append({"chip": chip, "layouts": layouts, "mitigation": name, "shots": SHOTS})
                rows[-1] |= {key: found[key] for key in kept}
    return rows


def speed():
    """Set a search's CPU time beside Aer's for its compiled circuits, sent in the same rounds."""
    rows = []
    for chip in CHIPS:
        database, whole = fitted(chip), AerSimulator.from_backend(fake_chip(chip).backend)
        database.search("digits:1499", device=chip, shots=64, max_checks=0)  # imports Qiskit
        seconds = np.zeros((TIMED_QUERIES, 3))
        for row, number in enumerate(range(1500, 1500 + TIMED_QUERIES)):
            start = time.process_time()
            result = database.search(f"digits:{number}", device=chip, shots=SHOTS, max_checks=0)
            seconds[row, 0] = time.process_time() - start
            rounds = groupby(result.raw, key=lambda job: job.shots)
            rounds = [(shots, [job.compiled for job in jobs]) for shots, jobs in rounds]
            small = rehearsal.simulator(fake_chip(chip), frozenset(result.raw[0].qubits))
            for column, simulator in ((1, small), (2, whole)):
                start = time.process_time()
                for shots, circuits in rounds:
                    simulator.run(circuits, shots=shots).result()
                seconds[row, column] = time.process_time() - start
        own, small, whole = np.median(seconds, axis=0).tolist()
        rows.append(
            {
                "chip": chip,
                "search_cpu_seconds": own,
                "aer_qubits_in_use_cpu_seconds": small,
                "aer_whole_chip_cpu_seconds": whole,
                "search_over_aer_qubits_in_use": own / small,
                "search_over_aer_whole_chip": own / whole,
            }
        )
    return rows


def main():
    parts = {part.__name__: part for part in (search, curve, mitigation, speed)}
    for name in sys.argv[1:] or parts:
        rows = parts[name]()
        print_rows(rows, name)
        save_rows(f"chips_{name}", rows)


if __name__ == "__main__":
    main()
