"""Time and peak memory of a default training, from 16 to 1,024 digits.

python -m experiments.encoder_scaling [COUNT...]
"""

import argparse
import multiprocessing
import resource
import sys
import time
from typing import Any

import qpm
from experiments.common import print_rows, save_rows

COUNTS = (16, 64, 256, 1024)


def train(count: int) -> dict[str, Any]:
    qpm.Database.train("digits:100:104")  # imports and compiles, untimed
    started, cpu_started = time.perf_counter(), time.process_time()
    database = qpm.Database.train(f"digits:0:{count}")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    encoders = [shard.loader.encoder for shard in database.shards]
    return {
        "digits": count,
        "shards": len(encoders),
        "cnots a shard": round(sum(encoder.cnots for encoder in encoders) / len(encoders)),
        "fidelity": database.fidelity,
        "seconds": time.perf_counter() - started,
        "cpu seconds": time.process_time() - cpu_started,
        "peak MB": peak / (2**20 if sys.platform == "darwin" else 2**10),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("counts", nargs="*", type=int, default=COUNTS)
    # A fresh process for each size, so that each peak is its own.
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        rows = pool.map(train, parser.parse_args().counts, chunksize=1)
    print_rows(rows, "Default training, in one process")
    save_rows("encoder_scaling", rows)


if __name__ == "__main__":
    main()
