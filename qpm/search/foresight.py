"""Refuses a search that cannot fit, and says so first if one will be long. Nothing is built."""

from collections.abc import Sequence

import numpy as np

from qpm.common import progress
from qpm.common.errors import InputError
from qpm.common.pace import duration_text
from qpm.devices.source import machine_memory
from qpm.search.execution import Execution
from qpm.search.method import SearchMethod
from qpm.search.task import SearchTask

# An exact loader, its inverse and their compiled tables, measured at 22 qubits.
_BYTES_PER_CNOT = 400
# The kernels, on one core.
_STEPS_A_SECOND = 3e9
_WORTH_SAYING = 60.0
_QUICKER = (
    "Quicker: `method='pairwise'`, best on a database with `shard_size=1`; `device='analytic'`, "
    "which draws the shots from a closed form; or a database with a smaller `shard_size`."
)


def look_ahead(tasks: Sequence[SearchTask], method: SearchMethod, execution: Execution) -> None:
    """Raise `InputError` if the device or the memory lacks room, and warn of a long simulation."""
    task, backend = tasks[0], execution.backend
    widest = int(np.argmax([shard.qubits for shard in task.index.shards]))
    backend.require(sum(method.registers(task, widest).values()))
    needed = 0 if method.own_loader else _BYTES_PER_CNOT * task.index.shards[widest].cnots
    if needed > machine_memory():
        raise InputError(
            f"one circuit of this database takes about {needed / 2**30:,.0f} GiB of memory, and "
            f"there are {machine_memory() / 2**30:,.1f} GiB. Search with `method='pairwise'`, or "
            "train with a smaller `shard_size`, such as 1,024."
        )
    seconds = len(tasks) * method.simulated_steps(task) / _STEPS_A_SECOND
    if seconds >= _WORTH_SAYING and not (backend.analytic or backend.remote):
        progress.warn(f"Simulating this search may take {duration_text(seconds)}. {_QUICKER}")
