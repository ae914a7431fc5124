"""How the speed benchmarks take their times."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from statistics import median
from unittest.mock import patch

import torch
from threadpoolctl import threadpool_limits

SECONDS_A_ROUND = 0.3


def median_ms(work: Callable[[], object], clock: Callable[[], float] = time.process_time) -> float:
    """Repeat `work` for a moment, and return its median time in milliseconds."""
    times, end = [], clock() + SECONDS_A_ROUND
    while (start := clock()) < end:
        work()
        times.append(clock() - start)
    return 1000 * median(times)


@contextmanager
def one_thread() -> Iterator[None]:
    """Hold qpm, torch, BLAS and Qulacs to one thread."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with (
            patch.dict(os.environ, OMP_NUM_THREADS="1", QULACS_NUM_THREADS="1"),
            threadpool_limits(1),
        ):
            yield
    finally:
        torch.set_num_threads(threads)
