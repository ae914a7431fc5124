"""The exact course of many seeded searches, and its recorder.

A change to one rule of a search may move its mean cost too little for results.jsonl to see, and
still change what a user's seed gives. These cases use circuits that no training makes, so a seed
gives them one course on every processor. The record shows a change, and does not judge it. After
one that is meant, or a NumPy whose random streams differ, run

    python -m tests.released.courses
"""

import json
import re
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter

import qpm
from qpm.common.errors import InputError
from qpm.search.exact_grover.variants import SEARCHES, VariantGrover
from tests.devices.recorder import Recorder
from tests.devices.service import Service
from tests.search.hard_cases import KINDS, SIGNED_KINDS, hard_case, loaded_as, signed_case, unit

RECORD = Path(__file__).with_name("courses.jsonl")
TOLERANCE = 1e-5

GOALS = [{}, {}, {"top": 2}, {"top": 5}, {"above": 0.5}, {"above": 0.9}, {"above": 0.3, "top": 2}]
LIMITS = [{}] * 6 + [{"min_shots": 20}, {"max_shots": 150}, {"max_jobs": 9}]
LIMITS += [{"max_batch_shots": 900}]
ERRORS = [{}] * 3 + [{"error_rate": rate} for rate in (1e-6, 1e-4, 3e-3)]
CAPS = [{}] * 4 + [{"max_checks": cap} for cap in (1, 3, 8)]
EFFORTS = [{}] * 3 + [{"effort": effort} for effort in (0.05, 0.4, 2)]
CHOICES = {
    "best": [GOALS, CAPS, EFFORTS],
    "exact-grover": [
        GOALS,
        CAPS,
        EFFORTS,
        [{}, {"bits": 1}, {"bits": 3}],
        [{}, {}, {"table_size": 1}, {"table_size": 5}],
    ],
    "pairwise": [
        GOALS,
        [*CAPS, {"max_checks": 0}, {"max_checks": 0}],
        EFFORTS,
        [{}] * 4 + [{"shots": shots} for shots in (30, 700, 20_000)],
        [{}] * 3 + [{"iterations": steps} for steps in (0, 2, 30)],
    ],
    "steered": [
        GOALS[:4],
        [{}] * 4 + [{"max_checks": 0}, {"max_checks": 2}],
        [{}, {}, {"checks": 3}, {"form": 13}],
        [{}] + [{"shots": shots} for shots in (0, 60, 900, 10**6)],
        [{}] * 3 + [{"iterations": 1}, {"amplify": "d2p"}, {"amplify": "fixed-point"}],
    ],
}
MOVES = [{"mirror": True}, {"turns": True}, {"shifts": 1}]


class Erring(Recorder):
    """A service at which a shot that meets an error reads at random."""

    def __init__(self, error_rate):
        super().__init__()
        self._error_rate = error_rate

    def counts(self, chances, job):
        flawless = 0.99 * (1 - self._error_rate) ** job.cnots if self._error_rate else 1 - 1e-9
        return self._rng.multinomial(job.shots, flawless * chances + (1 - flawless) / len(chances))


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def options_from(rng, *groups):
    return {key: value for group in groups for key, value in pick(rng, group).items()}


def blurred(rng, items, lone, **options):
    """Return a database of the items whose circuits err a little."""
    held = unit(items + pick(rng, [0.002, 0.02]) * rng.normal(size=items.shape))
    return loaded_as(items, held, 1 if lone else pick(rng, [16, 64, 512]), **options)


def drawn_search(rng, method):
    """Return a database, a query, and the options that only these suit."""
    lone = method == "pairwise"
    kind = pick(rng, ["hard", "hard", "signed", "many", "crowd", "pictures", "few"])
    if kind == "hard":
        return *hard_case(pick(rng, KINDS), rng, lone), {}
    if kind == "signed":
        database, query = signed_case(pick(rng, SIGNED_KINDS), rng)
        if lone:
            items = database.vectors
            database = qpm.Database.train(items, ansatz="exact", encoding="correlation")
        return database, query, pick(rng, [{}, {}, {"sign_blind": True}])
    if kind == "pictures":
        pictures = rng.random((7, 4, 4)) ** 3
        encoding = pick(rng, ["amplitude", "correlation", "frqi"])
        size = pick(rng, [4, 8])
        database = qpm.Database.train(pictures, ansatz="exact", encoding=encoding, shard_size=size)
        query = pictures[3, :, ::-1] + 0.2 * rng.random((4, 4))
        return database, query / 1.2, {} if method == "exact-grover" else pick(rng, MOVES)
    count = rng.integers(2, 10) if kind == "few" else rng.integers(70, 200)
    centre, spread = unit(rng.normal(size=8)), 0.01 if kind == "crowd" else 0.6
    items = unit(centre + spread * rng.normal(size=(count, 8)))
    query = items[1] + pick(rng, [0, 0.05, 0.3]) * rng.normal(size=8)
    if rng.random() < 0.3:
        return qpm.Database.train(items, ansatz="exact", shard_size=256), query, {}
    return blurred(rng, items, lone), query, {}


def search(rng, method):
    database, query, options = drawn_search(rng, method)
    options = options | options_from(rng, *CHOICES[method], LIMITS, ERRORS)
    options |= {"method": method, "device": "analytic"}
    return [database.plan(query, **options)[0], database.search(query, **options)]


def on_a_service(rng, method):
    lone = method == "pairwise"
    items = unit(rng.normal(size=(rng.integers(5, 14), 4) if lone else (rng.integers(2, 5), 2)))
    database, query = blurred(rng, items, lone), items[0] + 0.3 * rng.normal(size=items.shape[1])
    rate = pick(rng, [0, 1e-3, 0.02])
    options = options_from(rng, GOALS[:3], LIMITS, CAPS, [{}, {}, {"error_rate": rate}])
    options |= {"method": method, "device": (device := Erring(rate))}
    options |= {"effort": 0.3} if method == "best" else {"shots": pick(rng, [50, 800, 6000])}
    found = [database.plan(query, **options)[0], database.search(query, **options)]
    return [*found, {"received": [job[1:3] for job in device.received], "batches": device.batches}]


def locate(rng, loader):
    side, width = (100, 32) if loader == "coarse" else (rng.integers(12, 36), rng.integers(4, 9))
    colour = loader != "coarse" and rng.random() < 0.2
    scene = rng.random((side, side + 3, 3))
    scene = gaussian_filter(scene, (*[width * pick(rng, [0, 0.1, 0.3])] * 2, 0))
    scene = (scene if colour else scene[..., 0]) * np.linspace(0.3, 1, 3 if colour else side + 3)
    template = scene[5 : 5 + width, 3 : 2 + width]
    template = template + pick(rng, [0, 0.3, 3]) * template.std() * rng.normal(size=template.shape)
    options = options_from(rng, GOALS[:3] + GOALS[5:])
    options |= pick(rng, [{}, {}, {"mask": rng.random(template.shape[:2]) < 0.8}])
    options |= {"encoding": pick(rng, ["correlation", "correlation", "amplitude", "frqi"])}
    options |= {"colour": colour, "device": "analytic", "loader": loader}
    if loader == "coarse":
        options |= {"loader": "windows", "top": None, "above": None}
    pictures = scene, template.clip(0, 1)
    plan, more = qpm.plan_locate(*pictures, **options), options_from(rng, EFFORTS, LIMITS)
    return [plan, qpm.locate(*pictures, **options, **more)]


def on_a_poor_service(rng, method):
    """It limits a circuit's gates, and loses shots or adds some."""
    items = unit(rng.normal(size=(rng.integers(2, 6), 2)))
    database, query = blurred(rng, items, method == "pairwise"), rng.normal(size=2)
    device = Service(short=pick(rng, [0, 0.3, 0.8, -0.2]))
    options = options_from(rng, GOALS[:3], LIMITS, [{}, {"error_rate": 0}, {"error_rate": 0}])
    options |= {"method": method, "max_gates": pick(rng, [20, 60, 300, 10**4]), "device": device}
    options |= {"effort": 0.3} if method == "best" else {"shots": pick(rng, [50, 800])}
    found = [database.plan(query, **options)[0], database.search(query, **options)]
    return [*found, {"asked": device.batch_shots}]


def on_a_budget(rng, method):
    """Few shots and few checks, where the rules for spending both bind."""
    count, centre = rng.integers(6, 30), unit(rng.normal(size=4))
    items = unit(centre + 0.4 * rng.normal(size=(count, 4)))
    database, query = blurred(rng, items, method == "pairwise"), centre + 0.2 * rng.normal(size=4)
    options = options_from(rng, GOALS if method == "pairwise" else GOALS[:4], ERRORS)
    options |= {"shots": count * pick(rng, [2, 8, 40]), "max_checks": pick(rng, [None, 1, 2, 5, 9])}
    options |= {"method": method, "device": "analytic"}
    return [database.plan(query, **options)[0], database.search(query, **options)]


def variant(rng, name):
    items = unit(rng.normal(size=(rng.integers(3, 40), 2)))
    database = qpm.Database.train(items, ansatz="exact")
    method = VariantGrover(variant=name, bits=3, **pick(rng, GOALS[:3]))
    return [database.search(rng.normal(size=2), method=method, device="analytic")]


def decode(rng, method):
    lone, items = method == "pairwise", unit(rng.normal(size=(rng.integers(3, 9), 4)))
    database, shots = blurred(rng, items, lone), pick(rng, [20, 500, 100_000])
    shown = (items @ unit(items[0] + 0.2 * rng.normal(size=4))) ** 2
    options = {"iterations": pick(rng, [0, 0, 1]), "bit_order": "pennylane"}
    if lone:
        counts = [{"00": n, "10": shots - n} for n in rng.binomial(shots, shown).tolist()]
        options |= pick(rng, [{}, {"survival": 0.9}])
    else:
        hits, width = rng.binomial(shots, shown).tolist(), database.shards[0].qubits
        counts = {f"{4 * slot:0{width}b}": n for slot, n in enumerate(hits)} | {"1" * width: shots}
    return [qpm.decode_counts(database, counts, **options)]


# A family's function, its argument, and how many cases it has.
FAMILIES = {
    **{method: (search, method, 60) for method in CHOICES},
    **{f"service/{name}": (on_a_service, name, 12) for name in ("best", "steered", "pairwise")},
    **{f"locate/{name}": (locate, name, 16) for name in ("scene", "windows")},
    "locate/coarse": (locate, "coarse", 4),
    **{f"poor/{name}": (on_a_poor_service, name, 12) for name in ("best", "steered", "pairwise")},
    **{f"budget/{name}": (on_a_budget, name, 30) for name in ("steered", "pairwise")},
    **{f"variant/{name}": (variant, name, 2) for name in SEARCHES},
    **{f"decode/{name}": (decode, name, 12) for name in ("steered", "pairwise")},
}
CASES = [f"{family}/{n}" for family, (*_, count) in FAMILIES.items() for n in range(count)]


def numbers(value):
    """Yield every number in a JSON value. Of a text, which may be reworded, only its figures."""
    if isinstance(value, dict | list | tuple):
        yield len(value)
        for part in value.values() if isinstance(value, dict) else value:
            yield from numbers(part)
    elif isinstance(value, str):
        yield from map(float, re.findall(r"\d+(?:\.\d+)?", value))
    else:
        yield -1 if value is None else value


def checksum(value):
    own = np.array(list(numbers(value)), dtype=float)
    return round(float(np.arcsinh(own) @ np.cos(np.arange(len(own)) / 3 + 1)), 7)


def course(name):
    """Return a case's bill, and a checksum of each of its plan and its result."""
    family, _, number = name.rpartition("/")
    function, argument, _ = FAMILIES[family]
    try:
        parts = function(np.random.default_rng([*family.encode(), int(number)]), argument)
    except InputError as error:
        return {"refused": checksum(str(error))}
    parts = [part if isinstance(part, dict) else part.to_json() for part in parts]
    result = next(part for part in parts if "decided" in part)
    bill = {key: result[key] for key in ("decided", "calls", "checks", "jobs", "total_cnots")}
    return bill | {f"checksum {place}": checksum(part) for place, part in enumerate(parts)}


def recorded():
    return dict(map(json.loads, RECORD.read_text().splitlines()))


if __name__ == "__main__":
    lines = (json.dumps([name, course(name)], separators=(",", ":")) for name in CASES)
    RECORD.write_text("\n".join(lines) + "\n")
