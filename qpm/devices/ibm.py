"""Qiskit backends behind `qiskit.remote`: IBM's chips, and their fakes.

The plugin transpiles, sends and awaits each circuit by itself. So qpm takes only the backend, the
session and the options from it, and gives Qiskit's Sampler a whole round at once.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from statistics import median
from typing import Any

from qpm.circuits.circuit import Circuit
from qpm.common.errors import DeviceError
from qpm.devices import rehearsal, vendors
from qpm.devices.backend import Seed
from qpm.devices.chip import Chip
from qpm.devices.compiling import Compiled, compiled
from qpm.devices.jobs import Price, Program, Reply
from qpm.devices.journal import ENDED, SENT
from qpm.devices.sending import Parcel, SendingBackend
from qpm.devices.source import Source

# Calibrations give a gate's average infidelity, which is 3/4 of its depolarising strength.
_STRENGTH_PER_ERROR = 4 / 3
# A circuit is not transpiled to price it if its gates would leave less on the chip's best coupler.
_HOPELESS = 1e-4
_MOST_PRICED_CNOTS = 20_000


class IbmBackend(SendingBackend):
    """Places each circuit on the chip's best qubits, and prices it by their calibration."""

    def __init__(self, source: Source, seed: Seed) -> None:
        super().__init__(source, seed)
        device = source.device(1)
        named = source.chip if device.compile_backend is device.backend else None
        self._own_chip = None if named else source.guard(lambda: Chip.of(device.compile_backend))
        chip = self._chip
        if device.compile_backend is device.backend and any(chip.errors.values()):
            self.error_rate = _STRENGTH_PER_ERROR * median(chip.errors.values())
            self.wire_error = float(median(chip.ratings.misread.mean(axis=1)))
        self.noise_known = self.calibrated = bool(self.error_rate)

    @property
    def chip(self) -> Chip | None:
        return self._chip if self._chip.errors else None

    def price(self, cnots: int, wires: int, circuit: Callable[[], Circuit]) -> Price:
        best = min(self._chip.errors.values()) if self.calibrated else self.error_rate
        if cnots > _MOST_PRICED_CNOTS or (1 - best) ** cnots < _HOPELESS:
            return Price(cnots, wires, float(not self.noisy), float(not self.noisy))
        self.require(circuit().qubits)
        return self._price(self._lowered(circuit()))

    @property
    def _chip(self) -> Chip:
        chip = self._own_chip or self._source.chip
        assert chip is not None
        return chip

    def _compiled(self, program: Program) -> Compiled:
        settings, _ = vendors.qiskit_options(self._source.device(1))
        return self._source.guard(partial(compiled, program, self._chip, settings))

    def _price(self, program: Program) -> Price:
        made = self._compiled(program)
        gates, readout, expected = made.survival
        if not self.calibrated:
            _, _, gates, expected, _ = self._at_rates(made.cnots, 0)
            readout = readout if self.wire_error else 1.0
            expected *= readout
        return Price(made.cnots, len(made.qubits), gates * readout, expected, made.qubits)

    def _gate_count(self, program: Program) -> int:
        return self._compiled(program).gates

    def _draws(self, jobs: int) -> list[tuple[int, int]]:
        # Journals of version 1 name each of these jobs by a draw of its own.
        return [(int(self._rng.integers(2**31)), 0) for _ in range(jobs)]

    def _together(self, first: Parcel, other: Parcel) -> bool:
        # A simulator would start each size of job from the same seed.
        return first.shots == other.shots or not self._simulated

    @property
    def _simulated(self) -> bool:
        return vendors.is_simulated(self._source.device(1).backend)

    def _submit(self, parcels: Sequence[Parcel]) -> None:
        circuits = [self._compiled(p.program).bound(p.program.gates.angles) for p in parcels]
        pubs = [(circuit, None, p.shots) for circuit, p in zip(circuits, parcels, strict=True)]
        job = None
        try:
            job = self._source.guard(lambda: self._sampler(parcels).run(pubs))
            for position, parcel in enumerate(parcels):
                self._note(parcel, SENT, job_id=job.job_id(), position=position)
            results = self._source.guard(job.result)
        except KeyboardInterrupt:
            self._cancel(parcels, partial(_cancelled, job))
            raise
        except DeviceError:
            if job is None or _has_failed(job):
                self._fail(parcels)
            raise
        self._keep(parcels, list(map(_counts, results)))

    def _sampler(self, parcels: Sequence[Parcel]) -> Any:
        from qiskit_ibm_runtime import SamplerV2

        device = self._source.device(1)
        settings, options = vendors.qiskit_options(device)
        mode = device.session or device.backend
        # Only the whole model makes a qubit relax in the delays of a scheduled circuit.
        whole = mode is not self._chip.backend or settings.get("scheduling_method")
        if not whole and rehearsal.is_stock_fake(mode):
            used = frozenset(qubit for parcel in parcels for qubit in parcel.price.qubits)
            mode = rehearsal.simulator(self._chip, used)
        sampler = SamplerV2(mode=mode)
        sampler.options.update(**options)
        if self._simulated:
            sampler.options.simulator.seed_simulator = parcels[0].seed + 1  # 0 would mean none
        return sampler

    def _recover(self, parcels: Sequence[Parcel]) -> None:
        device = self._source.device(1)
        service = device.service or getattr(device.backend, "service", None)
        known = [(each, each.entry) for each in parcels if each.entry and each.entry.job_id]
        for job_id in dict.fromkeys(entry.job_id for _, entry in known if service):
            own = [(parcel, entry) for parcel, entry in known if entry.job_id == job_id]
            try:
                results = self._source.guard(partial(_fetched, service, str(job_id)))
            except DeviceError as error:
                raise DeviceError(
                    f"{error} The journal shows the job {job_id} as sent, so it is not sent "
                    "again. Try later, or delete the journal's files that name it."
                ) from None
            if results is None:
                self._fail([parcel for parcel, _ in own])
            for parcel, entry in own if results is not None else ():
                if (counts := _counts(results[entry.position])) is not None:
                    self._note(parcel, ENDED, counts=counts)

    def _reply(self, parcel: Parcel, *, resumed: bool) -> Reply:
        reply, entry, price = super()._reply(parcel, resumed=resumed), parcel.entry, parcel.price
        assert entry is not None
        # A chip is calibrated anew each day, which may change its best qubits.
        moved = entry.qubits != price.qubits
        stale = self.calibrated and (moved or entry.survival < price.survival * (1 - 1e-9))
        made = partial(self._compiled(parcel.program).bound, parcel.program.gates.angles)
        ran = price._replace(cnots=entry.cnots or price.cnots, qubits=entry.qubits)
        return replace(
            reply, price=ran, compiled=None if moved else made, job_id=entry.job_id, stale=stale
        )


def _counts(result: Any) -> Counter[str] | None:
    """Qiskit writes the first bit last."""
    with suppress(AttributeError, TypeError, ValueError):
        (bits,) = result.data.values()
        return Counter({key[::-1]: count for key, count in bits.get_counts().items()})
    return None


def _fetched(service: Any, job_id: str) -> Any:
    """Wait for a job that was sent before. Return its results, or None if it failed."""
    job = service.job(job_id)
    try:
        return job.result()
    except Exception:
        if _has_failed(job):
            return None
        raise


def _has_failed(job: Any) -> bool:
    with suppress(Exception):
        status = job.status()
        return getattr(status, "name", status) in ("ERROR", "CANCELLED")
    return False


def _cancelled(job: Any) -> int:
    with suppress(Exception):  # a job that has ended refuses
        return int(job.cancel() is not False)
    return 0
