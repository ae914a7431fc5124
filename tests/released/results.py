"""Seeded runs through the public interface, and their recorder.

results.jsonl holds what each case gives under every seed, and so on every processor: answers and
exact circuits as they are, and costs and trained figures as a mean with a tolerance. After
changing a result on purpose, record again the cases whose names start with a PREFIX, and say why
in the commit:

    python -m tests.released.results PREFIX...
"""

import hashlib
import json
import sys
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from statistics import fmean, geometric_mean

import numpy as np
from scipy.ndimage import gaussian_filter

import qpm
from tests.released.figures import Varies, common
from tests.released.stored import STORED, noise, plain

RECORD = Path(__file__).with_name("results.jsonl")
SEEDS = range(50)
QUERY = "digits:1501"
# At this effort a search is wrong less than once in 100,000 seeds.
SURE = 3

EXACT = {"images": "digits:0:6", "size": (4, 4), "encoding": "centred", "ansatz": "exact"}
PATTERNS = {"images": "patterns:1,2,4,7", "encoding": "neqr"}
EXACTS = {
    "exact": EXACT,
    # Among more than eight items, `best` takes its whole risk.
    "twelve": EXACT | {"images": "digits:0:12"},
    "shards": EXACT | {"images": "digits:0:10", "shard_size": 4},
    "components": EXACT | {"size": None, "components": 4},
    "correlation": EXACT | {"encoding": "correlation"},
    "frqi": EXACT | {"encoding": "frqi"},
    "neqr": PATTERNS | {"ansatz": "exact"},
    "twins": EXACT | {"images": ["digits:0:4", "digits:1"]},
    "lone": EXACT | {"images": "digits:0:24", "encoding": "amplitude", "shard_size": 1},
    "corner": {"images": np.eye(16)[:3].reshape(3, 4, 4), "ansatz": "exact"},
}
# A training turns a change in the last bit into another circuit, so searches use stored ones.
FILES = {
    "digits-v1": "digits-v1.qpm",
    "patterns-v1": "patterns-v1.qpm",
    **{name: f"607d63e/{name}.qpm" for name in ("default", "basis", "coupling", "free", "layered")},
}
SMALL = {"images": "digits:0:4", "size": (4, 4), "fidelity": 0.995, "rotate": True}
TRAININGS = {
    "indexed": SMALL,
    "unrotated": SMALL | {"rotate": False},
    "line": SMALL | {"coupling": "line"},
    "shards": SMALL | {"images": "digits:0:6", "shard_size": 4},
    "capped": SMALL | {"rotate": False, "max_cnots": 4, "restarts": 2},
    "padded": SMALL | {"images": "digits:0:7", "encoding": "centred", "fidelity": 0.98},
    "free": SMALL | {"ansatz": "free"},
    "free-unrotated": SMALL | {"ansatz": "free", "rotate": False},
    "layered": SMALL | {"ansatz": "layered"},
}
RAMP = np.arange(16.0) ** 2 - 40
ENCODERS = {
    "free": {"vector": RAMP},
    "layered": {"vector": RAMP, "ansatz": "layered"},
    "line": {"vector": RAMP, "coupling": "line", "max_cnots": 2},
    "complex": {"vector": RAMP[:8] * np.exp(1j * np.arange(8) ** 2)},
}
BILL = ("calls", "checks", "shots", "jobs", "total_cnots", "multiplications")
MOVE = ("mirrored", "turns", "shift")


@cache
def _database(name):
    if name in FILES:
        return qpm.Database.load(STORED / FILES[name])
    return qpm.Database.train(**EXACTS[name])


def database(name, seed):
    """Return it with the seed that its queries' circuits are trained from."""
    made = _database(name)
    return replace(made, training=replace(made.training, seed=seed)) if name in FILES else made


def queries(name, count, start=0):
    """Return so many queries that are no items."""
    if name == "neqr":
        return f"patterns:8:{8 + count}"
    if name in EXACTS or name == "digits-v1":
        return f"digits:{1500 + start}:{1500 + start + count}"
    pixels = _database(name).images.pixels
    return list(noise(9 + start + count, *pixels.shape[1:])[-count:] + min(0, pixels.min()))


def cost(value):
    """Return a count that may move by a twentieth, or by two."""
    return Varies(value, max(value / 20, 2))


def mean_cost(values):
    """Return a geometric mean, of one more than each value: an unlucky search hardly moves it."""
    mean = geometric_mean(value + 1 for value in values)
    return Varies(mean, max(mean / 20, max(mean, 2) / len(values)))


def share(outcomes):
    """Return the share that is true, which two outcomes may change."""
    return Varies(fmean(outcomes), 2.5 / len(outcomes))


def pooled(parts, *keys):
    """Add the geometric means over the parts, which show a change too small for any one part."""
    means = {key: geometric_mean(part[key].value + 1 for part in parts.values()) for key in keys}
    return parts | {"pooled": {key: Varies(mean, mean / 20) for key, mean in means.items()}}


def only(values, *keys):
    return {key: values[key] for key in keys}


def digest(content):
    return hashlib.sha256(content).hexdigest()[:12]


def exact_circuit(encoder):
    return {
        "cnots": encoder.cnots,
        "depth": encoder.depth,
        "fidelity": encoder.fidelity,
        "gates": digest(encoder.gates.astype("<i8").tobytes()),
        "mean_cosine": np.cos(encoder.angles + np.arange(len(encoder.angles))).mean(),
    }


def exact_loaders(seed, name, more=None):
    made = database(name, seed) if more is None else database(name, seed).add(more)
    loaders = [shard.loader for shard in made.shards]
    circuits = [exact_circuit(loader.encoder) | {"order": loader.order} for loader in loaders]
    return made.summary() | {"circuits": circuits}


def trained_figures(made):
    return {"cnots": cost(made.cnots), "fidelity": Varies(made.fidelity, 0.005)}


def trained_loader(made):
    same = ("qubits", "reached", "asked_fidelity", "ansatz", "indexed", "rotated", "names")
    worst = Varies(made.worst_fidelity, 0.01)
    return only(made.summary(), *same) | trained_figures(made) | {"worst_fidelity": worst}


def trained_loaders(seed):
    made = {name: qpm.Database.train(**options, seed=seed) for name, options in TRAININGS.items()}
    made["added"] = made["shards"].add("digits:20")
    return pooled({name: trained_loader(each) for name, each in made.items()}, "cnots")


def trained_from_shots(seed):
    options = {"loss": "mmd", "train_shots": 100, "train_steps": 5, "restarts": 1}
    made = qpm.Database.train(**PATTERNS, **options, seed=seed)
    found = made.search("patterns:4", checks=4, seed=seed).to_json()
    return only(made.summary(), "qubits", "cnots", "ansatz") | only(found, "method", "item")


def trained_encoders(seed):
    made = {name: qpm.train_encoder(**options, seed=seed) for name, options in ENCODERS.items()}
    return pooled({name: trained_figures(each) for name, each in made.items()}, "cnots")


def encoded_set(seed):
    made = qpm.encode("digits:0:8", size=(4, 4), max_cnots=4, coupling="line", seed=seed)
    return made.summary() | {"fidelities": Varies(made.fidelities.mean(), 0.002)}


def answers(seed, name, query=QUERY, **options):
    """What the searches found; and for `steered`, its histogram and any bill that is fixed."""
    for found in database(name, seed).search_many(query, seed=seed, **options):
        values = found.to_json()
        answer = only(values, "query", "method", "device", "item", "name", "label", *MOVE)
        answer |= only(values, "decided", "weak", "ties")
        checked = found.method != "steered" or "checks" in options
        keys = ("item", *MOVE, *["overlap"] * checked)
        answer["matches"] = [only(match, *keys) for match in values["matches"]]
        if options.get("shots") == 0 and name in EXACTS:
            answer |= only(values, "probabilities", "kept", "iterations")
        elif found.method == "steered":
            answer["probabilities"] = [Varies(each, 0.02) for each in found.probabilities]
        if "iterations" in options:
            answer |= only(values, "calls", "shots", "jobs", "total_cnots", "cnots", "wires")
        yield answer


def mean_costs(seed, name, count, start, **options):
    made = database(name, seed)
    asked = made.read_queries(queries(name, count, start))
    results = made.search_many(asked, seed=seed, **{"device": "analytic"} | options)
    products = made.encode_queries(asked) @ made.vectors.T
    nearest = (products if made.signed else abs(products)).argmax(axis=1)
    return {
        "methods": sorted({found.method for found in results}),
        "nearest": share(
            [found.item == item for found, item in zip(results, nearest, strict=True)]
        ),
        "decided": share([found.decided for found in results]),
        **{key: mean_cost([getattr(found, key) for found in results]) for key in BILL},
    }


def costs(seed, variants, **shared):
    """The mean bill of each variant, on queries of its own."""
    parts = {
        variant: mean_costs(seed, name, count, 16 * place, **shared, **options)
        for place, (variant, (name, count, options)) in enumerate(variants.items())
    }
    return pooled(parts, *BILL)


def plan(seed, name, **options):
    (values,) = (each.to_json() for each in database(name, seed).plan(QUERY, **options))
    trained = ("cnots", "depth") if name in FILES else ()
    return values | {key: cost(values[key]) for key in trained}


def compare(seed, name, count, **options):
    made, asked = database(name, seed), queries(name, count)
    table = qpm.compare(made, asked, shots=500, seed=seed, device="analytic", **options).to_json()

    def figures(row):
        found = {key: cost(row[key]) for key in ("calls", "checks", "total_cnots", "t_gates")}
        shares = {key: row[key] for key in ("kept", "distance") if row[key] is not None}
        found |= {key: Varies(value, 0.05) for key, value in shares.items()}
        return found | {"agreement": Varies(row["agreement"], 1.5 / count)}

    # By name, so that a new method may add its row.
    return table | {"rows": {f"{r['method']} {r['loader']}": figures(r) for r in table["rows"]}}


def scene_and_template(side, width):
    scene = gaussian_filter(np.random.default_rng(5).random((side, side)), width / 16)
    return scene, scene[2 : 2 + width, 1 : 1 + width]


def locate(seed, side, width, **options):
    found = qpm.locate(*scene_and_template(side, width), seed=seed, **options).to_json()
    same = ("row", "column", "height", "width", "overlap", "matches", "decided", "weak", "ties")
    levels = [only(level, "grid", "stride") for level in found["levels"]]
    return only(found, *same, "encoding", "ansatz", "device", "loader") | {"levels": levels}


def locate_costs(seed, count, **options):
    scene = scene_and_template(20, 6)[0]
    # Under noise no window is a perfect match, so each search has to rule the others out.
    templates = [scene[k : k + 6, 3:9] + 0.3 * noise(6, 6) for k in range(count)]
    results = [
        qpm.locate(scene, template, device="analytic", seed=count * seed + k, **options)
        for k, template in enumerate(templates)
    ]
    keys = (*BILL, "cnots_per_call", "wires")
    return {
        "found": share([(found.row, found.column) == (k, 3) for k, found in enumerate(results)]),
        "decided": share([found.decided for found in results]),
        **{key: mean_cost([getattr(found, key) for found in results]) for key in keys},
    }


def export(seed, name, query=None, **options):
    made = qpm.export_qasm(database(name, seed), query, **options)
    lines = [line for line in made.qasm.splitlines() if not line.startswith("//")]
    without_angles = [line.partition("(")[0] + line.partition(")")[2] for line in lines]
    return made.to_json() | {"gates": digest("\n".join(without_angles).encode())}


def decode(seed, name, **options):
    counts = {"000000": 70, "000001": 20, "100000": 300, "010010": 110}
    return qpm.decode_counts(database(name, seed), counts, **options).to_json()


def decode_each(seed, name, **options):
    counts = [{"0000": zeros, "0100": 1000 - zeros} for zeros in (700, 100, 900, 0, 100)]
    return qpm.decode_counts(database(name, seed), counts, **options).to_json()


def _cases():
    cases = {}

    def add(name, function, *arguments, **options):
        cases[name] = lambda seed: plain(function(seed, *arguments, **options))

    def answer(name, *arguments, **options):
        add(f"answer/{name}", lambda seed: list(answers(seed, *arguments, **options)))

    for name in EXACTS:
        add(f"exact/{name}", exact_loaders, name)
    add("exact/added", exact_loaders, "shards", "digits:20")
    add("exact/encoder", lambda seed: exact_circuit(qpm.train_encoder(RAMP, ansatz="exact")))
    add("trained/loaders", trained_loaders)
    add("trained/from-shots", trained_from_shots)
    add("trained/encoders", trained_encoders)
    add("trained/set", encoded_set)

    blank = np.eye(16)[9].reshape(4, 4)
    for method in ("best", "steered", "exact-grover", "pairwise"):
        sure = {"checks": 4, "shots": 50_000} if method == "steered" else {"effort": SURE}
        run = partial(answer, method=method, **sure)
        quick = partial(run, device="analytic")
        run(f"{method}/gates", "exact")
        quick(f"{method}/top", "exact", top=2)
        quick(f"{method}/shards", "shards")
        quick(f"{method}/components", "components")
        quick(f"{method}/several", "exact", ["digits:1502:1504", "digits:1502"])
        quick(f"{method}/no-match", "corner", blank)
        quick(f"{method}/digits-v1", "digits-v1", "digits:2")
    for method in ("best", "exact-grover", "pairwise"):
        run = partial(answer, method=method, effort=SURE, device="analytic")
        run(f"{method}/above", "exact", above=0.1)
        run(f"{method}/above-all", "exact", above=0.999)
        run(f"{method}/sign-blind", "exact", sign_blind=True)
        run(f"{method}/frqi", "frqi", top=2)
    answer("best/twins", "twins", "digits:1", effort=SURE, top=2, device="analytic")
    answer("best/moves", "exact", effort=SURE, shifts=1, mirror=True, top=2, device="analytic")
    answer("best/turns-gates", "neqr", "patterns:14", effort=SURE, turns=True)
    answer("best/stored-gates", "default", queries("default", 1), effort=SURE)
    steered = partial(answer, method="steered")
    steered("steered/plain", "exact", shots=50_000)
    steered("steered/iterations", "exact", iterations=2, shots=200_000)
    steered("steered/form-13", "exact", form=13, iterations=1, shots=200_000)
    steered("steered/d2p", "exact", amplify="d2p")
    steered("steered/fixed-point", "exact", amplify="fixed-point")
    steered("steered/no-shots", "exact", shots=0)
    steered("steered/moves", "exact", mirror=True, shots=0)
    steered("steered/noise", "neqr", "patterns:4", noise=0.001)
    steered("steered/patterns-v1", "patterns-v1", "patterns:3", shots=0)

    # A variant is a database, a number of queries, and options.
    shared = {
        "plain": ("twelve", 24, {}),
        "top": ("exact", 12, {"top": 3}),
        "shards": ("shards", 12, {}),
    }
    above = {"above": ("exact", 12, {"above": 0.3})}
    effort = {"effort": ("twelve", 12, {"effort": 2})}
    stored = {name: (name, 12, {}) for name in ("default", "basis")}
    moves = {"moves": ("exact", 12, {"mirror": True})}
    amplified = {name: ("exact", 4, {"amplify": name}) for name in ("d2p", "fixed-point")}
    few = {"few-shots": ("exact", 12, {"shots": 100})}
    add("cost/best", costs, shared | above | effort | stored | moves, method="best")
    # Its bill hardly varies, so half the queries do.
    halved = {
        key: (name, n // 2, more) for key, (name, n, more) in (shared | stored | moves).items()
    }
    add("cost/steered", costs, halved | amplified | few, method="steered")
    add("cost/exact-grover", costs, shared | above, method="exact-grover")
    capped = {f"{cap} checks": ("lone", 6, {"max_checks": cap, "shots": 4000}) for cap in (0, 4)}
    lone = {"plain": ("lone", 24, {}), "inversion": ("lone", 12, {"iterations": 0})}
    lone |= {"top": ("lone", 12, {"top": 3}), "above": ("lone", 12, {"above": 0.93})}
    lone |= {"budget": ("lone", 12, {"shots": 300}), "errors": ("lone", 6, {"error_rate": 0.003})}
    add("cost/pairwise", costs, lone | capped | effort | moves, method="pairwise")
    unasked = {name: (name, 4, {}) for name in ("coupling", "free", "layered")}
    noisy = {"noise": ("neqr", 4, {"noise": 0.01, "device": "qpm.qubit"})}
    add("cost/default", costs, unasked | noisy)
    for loader in ("scene", "windows"):
        add(f"cost/locate/{loader}", locate_costs, 8, loader=loader)

    for method in ("best", "steered", "exact-grover"):
        for name in ("exact", "shards", "digits-v1"):
            add(f"plan/{method}/{name}", plan, name, method=method)
    add("plan/steered/iterations", plan, "exact", iterations=2, shots=500, form=13)
    for variant, (_, _, options) in (lone | capped | effort | moves).items():
        add(f"plan/pairwise/{variant}", plan, "lone", method="pairwise", **options)
    add("plan/pairwise/limits", plan, "lone", min_shots=50, max_shots=60, max_batch_shots=600)
    add("plan/best/effort", plan, "exact", effort=2)
    add("plan/best/moves", plan, "exact", shifts=1)
    add("plan/default/noise", plan, "exact", noise=0.01)
    add("plan/locate", lambda seed: qpm.plan_locate(*scene_and_template(24, 8)).to_json())

    add("compare/exact", compare, "exact", 3)
    add("compare/default", compare, "default", 3)

    add("locate/gates", locate, 8, 4, effort=SURE)
    add("locate/frqi", locate, 24, 8, device="analytic", encoding="frqi", effort=SURE)
    add("locate/scene", locate, 100, 32, effort=SURE)
    add("locate/trained", locate, 4, 2, ansatz="indexed", effort=SURE)

    add("export/exact/loader", export, "exact")
    add("export/exact/search", export, "exact", QUERY, iterations=1)
    add("export/exact/exact-grover", export, "neqr", "patterns:4", method="exact-grover")
    add("export/shards/search", export, "shards", QUERY, shard=1, work_wires=0)
    add("export/stored/loader", export, "coupling", qasm_version=3)
    # Over moves B is exact, so the whole circuit is fixed.
    add("export/stored/moves", export, "basis", queries("basis", 1), mirror=True, iterations=1)
    add("decode/shards/qiskit", decode, "shards", bit_order="qiskit", shard=1)
    add("decode/stored/pennylane", decode, "default", bit_order="pennylane", iterations=1)
    add("decode/pairwise/plain", decode_each, "twins")
    add("decode/pairwise/blind", decode_each, "twins", sign_blind=True, survival=0.95)
    add("decode/pairwise/iterations", decode_each, "twins", sign_blind=True, iterations=1)
    return cases


CASES = _cases()


def recorded():
    lines = map(json.loads, RECORD.read_text().splitlines())
    return {entry["case"]: entry["result"] for entry in lines}


def record(prefixes):
    unknown = [start for start in prefixes if not any(name.startswith(start) for name in CASES)]
    if unknown or not prefixes:
        sys.exit(f"Give the start of a case's name, or '' for all:\n{' '.join(CASES)}")
    entries = recorded()
    for name, run in CASES.items():
        if name.startswith(prefixes):
            result = common([run(seed) for seed in SEEDS], name)
            print("changed" if result != entries.get(name) else "same   ", name)
            entries[name] = result
    kept = [{"case": name, "result": entries[name]} for name in CASES if name in entries]
    RECORD.write_text("".join(json.dumps(entry, separators=(",", ":")) + "\n" for entry in kept))


if __name__ == "__main__":
    record(tuple(sys.argv[1:]))
