"""Devices on which every shot really runs: jobs, their limits, the journal, and odd replies."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from math import inf
from typing import Any

import numpy as np

from qpm.circuits.circuit import Circuit
from qpm.circuits.lowering import lower, outline
from qpm.common import progress
from qpm.common.errors import DeviceError, InputError
from qpm.common.text import counted
from qpm.devices import vendors
from qpm.devices.backend import Backend, Seed, Spend, TooManyGates, check_shots
from qpm.devices.jobs import Price, Program, Reply, as_table, pooled
from qpm.devices.journal import ENDED, FAILED, SENT, Entry, Key
from qpm.devices.source import Source, check_room, machine_memory
from qpm.encoders import GateList

_STATE_COPIES = 2
# A job holds every shot's bits, so more shots than this go as several jobs.
_MOST_SHOTS = 100_000
# So often a device may answer a request for missing shots with none.
_MOST_EMPTY = 3


@dataclass(eq=False)
class Parcel:
    """One job on its way. `key` is its name in a journal, and `entry` what is known of it."""

    program: Program
    shots: int
    seed: int
    key: Key
    price: Price
    entry: Entry | None = None

    @property
    def counts(self) -> Counter[str] | None:
        """Its counts, once it has ended."""
        return self.entry.counts if self.entry else None


class SendingBackend(Backend, ABC):
    """Lowers each circuit, with a work wire if the device has one to spare, and sends it."""

    analytic = exact = False
    sends = True

    def __init__(self, source: Source, seed: Seed) -> None:
        super().__init__(seed)
        self.name, self.remote = source.name, vendors.is_remote(source.name)
        self._source, device = source, source.device(1)
        least, most = vendors.stated_shots(device)
        self.max_gates = vendors.stated_gates(source.kind, device) or inf
        self.max_batch_shots = vendors.stated_batch_shots(source.kind, device) or inf
        self.min_shots = least or 1
        self.max_shots = int(min(most or _MOST_SHOTS, _MOST_SHOTS, self.max_batch_shots))

    def require(self, qubits: int) -> None:
        check_room(self._source, qubits, self._memory(qubits))

    def work_wires(self, qubits: int) -> int:
        return int(qubits != self._source.capacity and self._memory(qubits + 1) <= machine_memory())

    def takes(self, circuit: Circuit) -> bool:
        if self.max_gates == inf:
            return True
        run, _ = outline(circuit, work_wires=self.work_wires(circuit.qubits), any_angles=True)
        return run.cnots <= self.max_gates and self.takes_program(self._lowered(circuit))

    def takes_program(self, program: Program) -> bool:
        return self.max_gates == inf or self._gate_count(program) <= self.max_gates

    def probabilities(self, circuit: Circuit) -> np.ndarray:
        raise InputError(
            f"the device {self.name} gives only samples, not exact values. "
            "Ask for shots, or use qpm.qubit."
        )

    def state(self, circuit: Circuit) -> np.ndarray:
        return SendingBackend.probabilities(self, circuit)

    def sample_many(self, circuits: Sequence[Circuit], shots: int) -> list[np.ndarray]:
        check_shots(shots)
        sent = [circuit for circuit in circuits if circuit.measured]
        replies = iter(self.run(sent, shots, least=shots) if sent else ())
        return [
            self.thinned(as_table(pooled(next(replies)), len(circuit.measured)), shots)
            if circuit.measured
            else np.array([shots])
            for circuit in circuits
        ]

    def run(
        self, circuits: Sequence[Circuit], shots: int, *, least: int = 1, spend: Spend | None = None
    ) -> list[list[Reply]]:
        self.require(max(circuit.qubits for circuit in circuits))
        return self.send(list(map(self._lowered, circuits)), shots, least=least, spend=spend)

    def send(
        self, programs: Sequence[Program], shots: int, *, least: int = 1, spend: Spend | None = None
    ) -> list[list[Reply]]:
        if not all(map(self.takes_program, programs)):
            raise TooManyGates(self)
        replies, empty, rounds = self._round(programs, shots, spend), 0, 0
        while min(got := [sum(r.shots for r in own) for own in replies], default=least) < least:
            if empty == _MOST_EMPTY:
                raise DeviceError(
                    f"the device {self.name} returned {counted(min(got), 'shot')} for a job of "
                    f"{shots:,}, and then no more. If it limits a job's shots, give `min_shots` "
                    "and `max_shots`."
                )
            short, rounds = [n for n, count in enumerate(got) if count < least], rounds + 1
            # A device that lost shots once will lose some again, so ask for more than are missing.
            asked = min((least - min(got)) << min(rounds, 6), max(shots, 2**6))
            more = self._round([programs[n] for n in short], asked, spend)
            empty += not any(reply.shots or reply.resumed for own in more for reply in own)
            for place, own in zip(short, more, strict=True):
                replies[place] += own
        return replies

    def holds_old(self, program: Program, shots: int) -> bool:
        if self.journal is None:
            return False
        ahead = self._with(_rng=deepcopy(self._rng))
        return self.journal.holds_old(ahead._parcels([program], shots)[0].key)

    @abstractmethod
    def _price(self, program: Program) -> Price:
        """Return the price of one shot."""

    @abstractmethod
    def _gate_count(self, program: Program) -> int:
        """Return how many gates the device would get."""

    @abstractmethod
    def _submit(self, parcels: Sequence[Parcel]) -> None:
        """Send jobs together and wait for them. `_note` each thing that is learnt of one."""

    @abstractmethod
    def _together(self, first: Parcel, other: Parcel) -> bool:
        """Return whether two jobs may go in one batch."""

    def _draws(self, jobs: int) -> list[tuple[int, int]]:
        """Return a random number and a place for each job of one size. They name it for good."""
        draw = int(self._rng.integers(2**31))
        return [(draw, place) for place in range(jobs)]

    def _recover(self, parcels: Sequence[Parcel]) -> None:
        """Fetch the counts of jobs that were sent before, if the service keeps them."""

    def _reply(self, parcel: Parcel, *, resumed: bool) -> Reply:
        program, counts = parcel.program, parcel.counts or Counter()
        gates = partial(_itself, program.gates)
        return Reply(gates, program.measured, counts, parcel.price, resumed=resumed)

    def _note(self, parcel: Parcel, state: str, **facts: Any) -> None:
        price = parcel.price
        fresh = Entry(state, qubits=price.qubits, cnots=price.cnots, survival=price.survival)
        parcel.entry = (parcel.entry or fresh)._replace(state=state, **facts)
        if self.journal:
            self.journal.write(parcel.key, parcel.entry)

    def _keep(self, parcels: Sequence[Parcel], results: Sequence[Counter[str] | None]) -> None:
        """Keep every result that holds bits, and only then complain of the others."""
        if len(results) != len(parcels):
            fault = f"{counted(len(results), 'result')} for {counted(len(parcels), 'job')}"
            raise DeviceError(f"the device {self.name} returned {fault}.")
        for parcel, counts in zip(parcels, results, strict=True):
            if counts is not None:
                self._note(parcel, ENDED, counts=counts)
        if None in results:
            raise DeviceError(f"the device {self.name} returned no bits for a job.")

    def _fail(self, parcels: Sequence[Parcel]) -> None:
        for parcel in parcels:
            if parcel.counts is None:
                self._note(parcel, FAILED)

    def _cancel(self, parcels: Sequence[Parcel], cancel: Callable[[], int]) -> None:
        """Stop what the device is waiting for, after Ctrl-C."""
        if self.remote:
            if cancelled := cancel():
                self._fail(parcels)
            jobs = counted(cancelled, "pending job")
            progress.remark([f"Cancelled {jobs}. Check the queue of {self.name} too."])

    def _round(
        self, programs: Sequence[Program], shots: int, spend: Spend | None
    ) -> list[list[Reply]]:
        """Split each circuit's shots into jobs that fit, and send those that the journal lacks."""
        if spend:
            spend(len(programs) * len(self.job_sizes(shots)))
        parcels = self._parcels(programs, shots)
        for parcel in parcels:
            parcel.entry = self.journal.entry(parcel.key) if self.journal else None
        self._recover([each for each in parcels if each.entry and each.counts is None])
        waiting = [parcel for parcel in parcels if parcel.counts is None]
        lost = sum(parcel.entry is not None and parcel.entry.state == SENT for parcel in waiting)
        if lost and self.remote:
            progress.warn(
                f"The journal shows {counted(lost, 'job')} sent to {self.name} with no end. Such "
                "a job is sent again, and the service may charge for both."
            )
        for batch in self._batches(waiting):
            for parcel in batch:
                parcel.entry = None
                self._note(parcel, SENT)
            self._submit(batch)
        fresh = set(waiting)
        replies = [self._reply(parcel, resumed=parcel not in fresh) for parcel in parcels]
        self._tell(replies)
        return [replies[place :: len(programs)] for place in range(len(programs))]

    def _parcels(self, programs: Sequence[Program], shots: int) -> list[Parcel]:
        machine = [self.name, *vendors.public_identity(self._source.device(1))]
        priced, parcels = [(program, self._price(program)) for program in programs], []
        for size, equal in groupby(self.job_sizes(shots)):
            jobs = [each for _ in equal for each in priced]
            for (program, price), (draw, place) in zip(jobs, self._draws(len(jobs)), strict=True):
                key = {"device": machine, "shots": size, "draw": draw, "place": place}
                key |= {"circuit": program.gates.digest, "measured": list(program.measured)}
                # Some simulators give the shots of neighbouring seeds the same draws.
                seed = int(np.random.default_rng([draw, place]).integers(2**31)) if place else draw
                parcels.append(Parcel(program, size, seed, key, price))
        return parcels

    def _batches(self, parcels: Sequence[Parcel]) -> Iterator[list[Parcel]]:
        batch: list[Parcel] = []
        shots = 0
        for parcel in parcels:
            shots += parcel.shots
            if batch and (shots > self.max_batch_shots or not self._together(batch[0], parcel)):
                yield batch
                batch, shots = [], parcel.shots
            batch.append(parcel)
        if batch:
            yield batch

    def _memory(self, qubits: int) -> float:
        if self._source.kind not in vendors.SIMULATORS and self._source.chip is None:
            return 0.0
        return 16 * _STATE_COPIES * 2.0 ** min(self._source.width(qubits), 200)

    def _lowered(self, circuit: Circuit) -> Program:
        return Program(lower(circuit, work_wires=self.work_wires(circuit.qubits)), circuit.measured)


def _itself(gates: GateList) -> GateList:
    return gates
