"""Seeded runs through the public interface, and their recorder.

results.jsonl holds what each case gave, first at release 0506aa1. After changing a result on
purpose, record again the cases whose names start with a PREFIX, and say why in the commit:

    python -m tests.released.results PREFIX...
"""

import hashlib
import json
import platform
import sys
from functools import cache, partial
from pathlib import Path

import numpy as np
import scipy.linalg
import torch
from llvmlite.binding import get_host_cpu_features
from scipy.ndimage import gaussian_filter

import qpm
from qpm.matching.exchange import decode_counts, export_qasm

RECORD = Path(__file__).with_name("results.jsonl")
STORED = Path(__file__).parent.parent / "matching" / "stored"
QUERY = "digits:1501"

SMALL = {"images": "digits:0:4", "size": (4, 4), "fidelity": 0.995, "rotate": True, "seed": 1}
PATTERNS = {"images": "patterns:1,2,4,7", "encoding": "neqr"}
EXACT = {"images": "digits:0:6", "size": (4, 4), "encoding": "centred", "ansatz": "exact"}
DATABASES = {
    "exact": EXACT,
    "exact-shards": EXACT | {"images": "digits:0:10", "shard_size": 4},
    "exact-components": EXACT | {"size": None, "components": 4},
    "exact-correlation": EXACT | {"encoding": "correlation"},
    "exact-frqi": EXACT | {"encoding": "frqi"},
    "exact-neqr": PATTERNS | {"ansatz": "exact"},
    "exact-twins": EXACT | {"images": ["digits:0:4", "digits:1"]},
    "exact-corner": {"images": np.eye(16)[:3].reshape(3, 4, 4), "ansatz": "exact"},
    "indexed": SMALL,
    "indexed-unrotated": SMALL | {"rotate": False},
    "indexed-line": SMALL | {"coupling": "line"},
    "indexed-shards": SMALL | {"images": "digits:0:6", "shard_size": 4},
    "indexed-capped": SMALL | {"rotate": False, "max_cnots": 4, "restarts": 2},
    "indexed-padded": SMALL | {"images": "digits:0:7", "encoding": "centred", "fidelity": 0.98},
    "free": SMALL | {"ansatz": "free"},
    "free-unrotated": SMALL | {"ansatz": "free", "rotate": False},
    "layered": SMALL | {"ansatz": "layered"},
    "mmd": PATTERNS | {"loss": "mmd", "train_shots": 100, "train_steps": 5, "restarts": 1},
}
BEST = {"plain": {}, "top": {"top": 3}, "above": {"above": 0.15}, "effort": {"effort": 2}}
STEERED = {
    "plain": {},
    "top": {"top": 3},
    "iterations": {"iterations": 2, "shots": 500},
    "d2p": {"amplify": "d2p"},
    "fixed-point": {"amplify": "fixed-point"},
    "form-13": {"form": 13, "iterations": 1},
    "checks": {"checks": 2},
    "no-shots": {"shots": 0},
    "undecided": {"shots": 20},
}


@cache
def database(name):
    if name.endswith("-v1"):
        return qpm.Database.load(STORED / f"{name}.qpm")
    return qpm.Database.train(**DATABASES[name])


def digest(content):
    return hashlib.sha256(content).hexdigest()[:12]


def circuit(encoder):
    return {
        "cnots": encoder.cnots,
        "depth": encoder.depth,
        "fidelity": encoder.fidelity,
        "gates": digest(encoder.gates.astype("<i8").tobytes()),
        "mean_cosine": np.cos(encoder.angles + np.arange(len(encoder.angles))).mean(),
        "curve_end": encoder.curve[-1:],
    }


def train(name, more=None):
    made = database(name) if more is None else database(name).add(more)
    loaders = [shard.loader for shard in made.shards]
    circuits = [circuit(loader.encoder) | {"order": loader.order} for loader in loaders]
    return made.summary() | {"circuits": circuits}


def encode(vector, **options):
    return circuit(qpm.train_encoder(vector, seed=2, **options))


def search(name, query=QUERY, **options):
    return [found.to_json() for found in database(name).search_many(query, seed=3, **options)]


def plan(name, **options):
    return [each.to_json() for each in database(name).plan(QUERY, **options)]


def compare(name, **options):
    table = qpm.compare(database(name), "digits:1501:1503", shots=500, seed=4, **options).to_json()
    # By name, so that a new method may add its row.
    return table | {"rows": {f"{row['method']} {row['loader']}": row for row in table["rows"]}}


def locate(side, width, **options):
    scene = gaussian_filter(np.random.default_rng(5).random((side, side)), width / 16)
    return qpm.locate(scene, scene[2 : 2 + width, 1 : 1 + width], seed=5, **options).to_json()


def export(name, query=None, **options):
    made = export_qasm(database(name), query, **options)
    lines = [line for line in made.qasm.splitlines() if not line.startswith("//")]
    without_angles = [line.partition("(")[0] + line.partition(")")[2] for line in lines]
    return made.to_json() | {"gates": digest("\n".join(without_angles).encode())}


def decode(name, **options):
    counts = {"000000": 70, "000001": 20, "100000": 300, "010010": 110}
    return decode_counts(database(name), counts, **options).to_json()


def _cases():
    cases = {}

    def add(name, function, *arguments, **options):
        cases[name] = partial(function, *arguments, **options)

    for name in DATABASES:
        add(f"train/{name}", train, name)
    for name in ("exact-shards", "indexed-shards"):
        add(f"add/{name}", train, name, "digits:20")

    ramp = np.arange(16.0) ** 2 - 40
    add("encoder/free", encode, ramp)
    add("encoder/exact", encode, ramp, ansatz="exact")
    add("encoder/layered", encode, ramp, ansatz="layered")
    add("encoder/line", encode, ramp, coupling="line", max_cnots=2)
    add("encoder/complex", encode, ramp[:8] * np.exp(1j * np.arange(8) ** 2))

    for method, variants in (("best", BEST), ("steered", STEERED)):
        run, start = partial(search, method=method), f"search/{method}"
        for variant, options in variants.items():
            add(f"{start}/exact/{variant}", run, "exact", **options)
            add(f"{start}/exact/analytic-{variant}", run, "exact", device="analytic", **options)
        for name in ("exact-shards", "exact-components", "exact-frqi", "indexed", "indexed-shards"):
            add(f"{start}/{name}/top", run, name, top=2)
        add(f"{start}/indexed/analytic", run, "indexed", device="analytic")
        add(f"{start}/indexed-line/plain", run, "indexed-line")
        add(f"{start}/exact/several", run, "exact", ["digits:1502:1504", "digits:1502"])
        add(f"{start}/exact-neqr/noise", run, "exact-neqr", "patterns:4", noise=0.001)
        add(f"{start}/exact-corner/no-match", run, "exact-corner", np.eye(16)[9].reshape(4, 4))
        add(f"{start}/exact-twins/plain", run, "exact-twins", "digits:1")
        add(f"{start}/digits-v1/plain", run, "digits-v1")
        for name in ("exact", "exact-shards", "indexed"):
            add(f"plan/{method}/{name}", plan, name, method=method)
    add("search/best/exact/above-all", search, "exact", above=0.999)
    add("search/steered/patterns-v1/no-shots", search, "patterns-v1", "patterns:3", shots=0)
    for name in ("indexed-unrotated", "free", "layered"):
        add(f"search/default/{name}", search, name)
    add("search/default/mmd", search, "mmd", "patterns:4")
    add("search/default/patterns-v1", search, "patterns-v1", "patterns:3")
    add("search/default/exact/noise", search, "exact", noise=0.01)
    add("plan/steered/exact/iterations", plan, "exact", iterations=2, shots=500, form=13)
    add("plan/best/exact/effort", plan, "exact", effort=2)
    add("plan/default/exact/noise", plan, "exact", noise=0.01)

    add("compare/exact", compare, "exact")
    add("compare/exact-shards", compare, "exact-shards", device="analytic")
    add("compare/indexed", compare, "indexed", device="analytic")
    add("compare/free", compare, "free", device="analytic")

    add("locate/exact/direct", locate, 8, 4)
    add("locate/exact/analytic", locate, 24, 8, device="analytic", encoding="frqi", effort=2)
    add("locate/exact/coarse-to-fine", locate, 100, 32, loader="windows")
    add("locate/exact/scene", locate, 100, 32)
    add("locate/indexed", locate, 4, 2, ansatz="indexed")

    add("export/exact/loader", export, "exact")
    add("export/exact/search", export, "exact", QUERY, iterations=1)
    add("export/exact-shards/search", export, "exact-shards", QUERY, shard=1, work_wires=0)
    add("export/indexed/search", export, "indexed", QUERY, iterations=1)
    add("decode/exact-shards/qiskit", decode, "exact-shards", bit_order="qiskit", shard=1)
    add("decode/indexed/pennylane", decode, "indexed", bit_order="pennylane", iterations=1)
    return cases


CASES = _cases()


def hangs_on_rounding(name):
    """A training, of A or of a query's B, turns a change in the last bit into another circuit."""
    return not any(part.startswith("exact") for part in name.split("/"))


@cache
def fingerprint():
    """Return a digest of how this machine and its libraries round. It runs no code of qpm."""
    rng = np.random.default_rng(0)
    real = rng.normal(size=(24, 24))
    values = []
    for matrix in (real, real + 1j * real.T):
        values += [matrix @ matrix, matrix @ matrix[0], np.vdot(matrix, matrix.T), matrix * matrix]
        values += [*np.linalg.svd(matrix), *scipy.linalg.qr(matrix), matrix.sum()]
        values += [np.sin(matrix), np.exp(matrix), np.log(abs(matrix)), np.arctan2(real, real.T)]
    tensor = torch.from_numpy(real)
    values += [tensor @ tensor, tensor.sum(), tensor.exp(), tensor.lerp(tensor.T, 0.1)]
    # Numba compiles for the instructions that the processor has.
    features = get_host_cpu_features()
    vectors = [name for name in ("fma", "avx2", "avx512f") if features.get(name)]
    content = b"".join(np.asarray(value).tobytes() for value in values)
    return "-".join([platform.machine(), *vectors, digest(content)])


def plain(value):
    """Return JSON values, with the number of notes in place of their wording."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: len(part) if key == "notes" else plain(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [plain(part) for part in value]
    return round(value, 11) if isinstance(value, float) else value


def recorded():
    return {entry["case"]: entry for entry in map(json.loads, RECORD.read_text().splitlines())}


def record(prefixes):
    unknown = [start for start in prefixes if not any(name.startswith(start) for name in CASES)]
    if unknown or not prefixes:
        sys.exit(f"Give the start of a case's name, or '' for all:\n{' '.join(CASES)}")
    entries = recorded()
    for name, run in CASES.items():
        if name.startswith(prefixes):
            machine = {"machine": fingerprint()} if hangs_on_rounding(name) else {}
            entry = {"case": name, **machine, "result": plain(run())}
            print("same   " if entry == entries.get(name) else "changed", name)
            entries[name] = entry
    lines = [json.dumps(entries[name], separators=(",", ":")) for name in CASES if name in entries]
    RECORD.write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    record(tuple(sys.argv[1:]))
