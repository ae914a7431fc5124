"""CPU time of training at like settings, against another checkout of qpm.

git worktree add ../release 0506aa1
python -m experiments.encoder_speed ../release [--repeats N]
"""

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path

# (what is trained, digits in each, how many). One training's length hangs on its luck.
CASES = [
    ("B", 1, 40),
    ("vector", 1, 10),
    ("A", 4, 6),
    ("A", 16, 3),
    ("A with a basis", 16, 5),
    ("A", 64, 3),
]


def serve() -> None:
    """Run the training that each line of input names, with the qpm that is on the path."""
    import numpy as np
    from sklearn.datasets import load_digits

    from qpm.trainer import TrainingOptions, train_encoder, train_loader, train_query

    digits = load_digits().data
    digits /= np.linalg.norm(digits, axis=1, keepdims=True)
    for kind, count, number in map(json.loads, sys.stdin):
        rows, started = digits[number * count :][:count], time.process_time()
        options = TrainingOptions(fidelity=0.99, rotate=kind == "A with a basis")
        if kind == "B":
            encoder = train_query(rows[0], options)
        elif kind == "vector":
            encoder = train_encoder(rows[0])
        else:
            encoder = train_loader(rows, options).encoder
        print(json.dumps([time.process_time() - started, encoder.cnots]), flush=True)


def start(checkout: Path) -> subprocess.Popen:
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    environment = os.environ | threads | {"PYTHONPATH": str(checkout.resolve())}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-P", __file__], env=environment, **pipes)


def ask(server: subprocess.Popen, *training: object) -> list[float]:
    print(json.dumps(training), file=server.stdin, flush=True)
    return json.loads(server.stdout.readline())


def main() -> None:
    from experiments.common import print_rows, save_rows

    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("other", type=Path, help="the checkout to compare with")
    parser.add_argument("--repeats", type=int, default=2, help="the least time of these counts")
    arguments = parser.parse_args()
    if not (arguments.other / "qpm").is_dir():
        parser.error(f"{arguments.other} is no checkout of qpm")
    rows = []
    with start(Path(__file__).parent.parent) as here, start(arguments.other) as there:
        for kind, count, sets in CASES:
            row = dict.fromkeys(("seconds", "cnots", "other seconds", "other cnots"), 0.0)
            for server in (here, there):
                ask(server, kind, min(count, 4), 0)  # imports and compiles, untimed
            for number in range(sets):
                # The two take turns, so that a change in the machine's load meets both.
                runs = [
                    [ask(server, kind, count, number) for server in (here, there)]
                    for _ in range(arguments.repeats)
                ]
                ours, theirs = map(min, zip(*runs, strict=True))
                for key, value in zip(row, ours + theirs, strict=True):
                    row[key] += value / sets
            ratio = row["seconds"] / row["other seconds"]
            rows.append({"trains": kind, "digits": count, "sets": sets, **row, "ratio": ratio})
    print_rows(rows, "The mean of one training, at like settings")
    save_rows("encoder_speed", rows)


if __name__ == "__main__":
    if __package__:
        main()
    else:  # as `start` runs it
        serve()
