"""Runs independent tasks here, in local processes or on a Dask cluster."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice
from numbers import Integral
from typing import Any, TypeVar
from uuid import uuid4

from qpm.common.errors import DeviceError, InputError, interruptible
from qpm.common.progress import remark

Result = TypeVar("Result")
_CONNECT_SECONDS = 10


@dataclass(frozen=True)
class Workers:
    """Where tasks run. Results never depend on it.

    Attributes:
        jobs: Local processes; -1 means one for each core.
        scheduler: The address of a Dask scheduler, whose workers are used in their place.
    """

    jobs: int = 1
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.jobs, Integral) or not (self.jobs >= 1 or self.jobs == -1):
            raise InputError(f"jobs: expected 1 or more, or -1 for all cores, got {self.jobs!r}.")

    @property
    def in_process(self) -> bool:
        """Whether tasks run one after another in this process."""
        return self.jobs == 1 and self.scheduler is None

    def run(self, tasks: Sequence[Callable[[], Result]]) -> Iterator[tuple[int, Result]]:
        """Yield (position, result) for each task, as soon as it ends."""
        if self.in_process or (len(tasks) <= 1 and self.scheduler is None):
            yield from (_numbered(position, task) for position, task in enumerate(tasks))
            return
        if self.scheduler is not None:
            yield from _on_cluster(self.scheduler, tasks)
            return
        import joblib
        from joblib.externals.loky.process_executor import TerminatedWorkerError

        parallel = joblib.Parallel(
            self.jobs, backend="loky", return_as="generator_unordered", batch_size=1
        )
        try:
            yield from parallel(
                joblib.delayed(partial(_numbered, *each))() for each in enumerate(tasks)
            )
        except TerminatedWorkerError as error:
            raise DeviceError(
                "a worker process was killed, perhaps for lack of memory. Run the command "
                "again, with fewer `jobs` if it recurs."
            ) from error

    def starmap(self, function: Callable[..., Result], calls: Iterable[Any]) -> list[Result]:
        """Return `function(*arguments)` for each tuple of arguments, in order."""
        results = dict(self.run([partial(function, *arguments) for arguments in calls]))
        return [results[position] for position in range(len(results))]


def _on_cluster(
    address: str, tasks: Sequence[Callable[[], Result]]
) -> Iterator[tuple[int, Result]]:
    """Yield the results from a Dask cluster, with only a few tasks in flight for each thread."""
    try:
        from distributed import Client, KilledWorker, wait
    except ImportError as error:
        raise InputError('`scheduler` needs Dask: pip install ".[dask]"') from error
    try:
        client = Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(
            f"scheduler: no Dask scheduler answers at {address}. Check the address."
        ) from error
    waiting = enumerate(tasks)
    flying: set[Any] = set()
    # Dask would log a traceback for a scheduler that has gone, beside the error raised here.
    level = (log := logging.getLogger("distributed.client")).level
    log.setLevel(logging.CRITICAL)
    try:
        if not (threads := sum(client.nthreads().values())):
            remark([f"The cluster at {address} has no worker yet. Waiting for one."])
        while True:
            for position, task in islice(waiting, 4 * max(threads, 4) - len(flying)):
                # A task holds its own data, so a worker that dies takes none with it.
                flying.add(
                    client.submit(
                        partial(_numbered, position, task), pure=False, key=f"qpm-{uuid4()}"
                    )
                )
            if not flying:
                return
            done = [future for future in flying if future.done()]
            if not done:
                if client.status != "running":
                    raise ConnectionError
                with suppress(TimeoutError):
                    wait(flying, timeout=1, return_when="FIRST_COMPLETED")
            for future in done:
                flying.remove(future)
                yield future.result()
    except KilledWorker as error:
        raise DeviceError(f"the cluster's workers kept dying: {error}") from error
    except Exception as error:
        lost = isinstance(error, ConnectionError | CancelledError) or client.status != "running"
        if not lost and not type(error).__module__.startswith("distributed"):
            raise  # a task's own error
        raise DeviceError(f"the Dask scheduler at {address} stopped answering.") from error
    finally:
        with suppress(Exception):
            client.close(timeout=2)
        log.setLevel(level)


def _numbered(position: int, task: Callable[[], Result]) -> tuple[int, Result]:
    with interruptible():
        return position, task()
