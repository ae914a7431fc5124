"""Runs independent tasks here, in local processes or on a Dask cluster, through joblib."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any, TypeVar

from qpm.common.errors import DeviceError, InputError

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
        import joblib

        with self._backend():
            # A task holds its own data. Loose arrays would be scattered to Dask's workers, and
            # lost with a worker that dies.
            yield from joblib.Parallel(return_as="generator_unordered", batch_size=1)(
                joblib.delayed(partial(_numbered, position, task))()
                for position, task in enumerate(tasks)
            )

    def starmap(self, function: Callable[..., Result], calls: Iterable[Any]) -> list[Result]:
        """Return `function(*arguments)` for each tuple of arguments, in order."""
        results = dict(self.run([partial(function, *arguments) for arguments in calls]))
        return [results[position] for position in range(len(results))]

    @contextmanager
    def _backend(self) -> Iterator[None]:
        import joblib
        from joblib.externals.loky.process_executor import TerminatedWorkerError

        if self.scheduler is None:
            try:
                with joblib.parallel_config(backend="loky", n_jobs=self.jobs):
                    yield
            except TerminatedWorkerError as error:
                raise DeviceError(
                    "a worker process was killed, perhaps for lack of memory. Run the command "
                    "again, with fewer `jobs` if it recurs."
                ) from error
            return
        try:
            from distributed import Client, KilledWorker
        except ImportError as error:
            raise InputError('`scheduler` needs Dask: pip install ".[dask]"') from error
        try:
            client = Client(self.scheduler, timeout=_CONNECT_SECONDS)
        except (OSError, ValueError) as error:
            raise InputError(
                f"scheduler: no Dask scheduler answers at {self.scheduler}. Check the address."
            ) from error
        try:
            with client, joblib.parallel_config(backend="dask", n_jobs=-1):
                yield
        except KilledWorker as error:
            raise DeviceError(f"the cluster's workers kept dying: {error}") from error


def _numbered(position: int, task: Callable[[], Result]) -> tuple[int, Result]:
    return position, task()
