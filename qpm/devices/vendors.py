"""What is known of particular plugins: their limits, noise, gates, seeds and pending jobs."""

import re
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from functools import reduce
from typing import Any

import numpy as np
import pennylane as qml

from qpm.devices.fakes import is_fake
from qpm.devices.source import unwrapped
from qpm.encoders import Gate

EXACT_SIMULATORS = ("cirq.simulator", "qulacs.simulator", "braket.local.qubit", "reference.qubit")
SIMULATORS = (*EXACT_SIMULATORS, "qiskit.aer")
_OTHER_LOCAL = re.compile(
    r"analytic|(qpm|default|lightning)\..*|qiskit\.basicsim|cirq\.(mixedsimulator|qsim|qsimh)"
)
_IONQ_GATES, _IBM_SHOTS = 2_000, 10_000_000
_JOB_CLASS = re.compile(r"(Job|Task)(V\d)?$")
# Seeding swaps attributes of a device, which threads may share.
_SEEDING = threading.Lock()


def is_remote(name: str) -> bool:
    """Whether a device of this name may be a paid service: any that is not known to be local."""
    return not (name in SIMULATORS or is_fake(name) or _OTHER_LOCAL.fullmatch(name))


def is_simulated(backend: Any) -> bool:
    """Whether a Qiskit backend is Aer or a fake, and so takes a seed."""
    homes = (kind.__module__ for kind in type(backend).__mro__)
    return any(home.startswith("qiskit_aer") or "fake_provider" in home for home in homes)


def is_noiseless(kind: str, device: Any) -> bool:
    """Whether it is a known simulator that was given no noise model."""
    models = ("_noise_model", "backend.options.noise_model", "_simulator.noise")
    given = [_found(device, path) for path in models]
    given.append((_found(device, "run_args") or {}).get("noise_model"))
    quiet = all(model is None or type(model).__name__ == "_NoNoiseModel" for model in given)
    return kind in SIMULATORS and quiet


def stated_shots(device: Any) -> tuple[int | None, int | None]:
    """Return the fewest and the most shots of a job, where the device states them."""
    least, most = _found(device, "_device.properties.service.shotsRange") or (None, None)
    with suppress(Exception):
        most = most or _found(device, "backend").configuration().max_shots
    least = _found(device, "min_shots") or least
    most = _found(device, "max_shots") or _found(device, "backend.max_shots") or most
    return _positive(least), _positive(most)


def stated_gates(kind: str, device: Any) -> int | None:
    """Return the most gates of a job, where the device states them or its maker has."""
    on_ionq = kind == "ionq.qpu" or "/qpu/ionq/" in str(_found(device, "_device.arn"))
    return _positive(_found(device, "max_gates")) or (_IONQ_GATES if on_ionq else None)


def stated_batch_shots(kind: str, device: Any) -> int | None:
    """Return the most shots of the jobs that are sent together, where there is such a limit."""
    actions = _found(device, "_device.properties.action")  # Braket's program sets have one
    known = actions.values() if isinstance(actions, Mapping) else ()
    limits = [getattr(action, "maximumTotalShots", None) for action in known]
    limits += [_found(device, "max_batch_shots"), _IBM_SHOTS if kind == "qiskit.remote" else None]
    return min(filter(None, map(_positive, limits)), default=None)


def has_barrier(device: Any) -> bool:
    """Whether it says that it takes a barrier, past which its compiler moves no gate."""
    listed = (_found(device, path) or () for path in ("operations", "capabilities.operations"))
    return any("Barrier" in names for names in listed)


def qiskit_options(device: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the user's keywords on a `qiskit.remote` device: the transpiler's and the Sampler's.

    The plugin has no public way to read them.
    """
    return dict(device._transpile_args), dict(device._kwargs)


def public_identity(device: Any) -> list[str]:
    """Return what tells one machine of a plugin from another. It holds no credential."""
    names = (_found(device, path) for path in ("backend.name", "backend", "target", "_device.arn"))
    return [name for name in names if isinstance(name, str)]


def missing_gate(device: Any) -> Gate | None:
    """Return CZ or CNOT, if the device would spend two of the other on it."""
    for kind, gate in ((Gate.CZ, qml.CZ), (Gate.CNOT, qml.CNOT)):
        with suppress(Exception), qml.QueuingManager.stop_recording():
            pair = list(device.wires or (0, 1))[:2]
            tape = qml.tape.QuantumScript([gate(pair)], [qml.sample(wires=pair)], shots=100)
            (prepared,), _ = device.preprocess_transforms()([tape])
            if sum(len(part.wires) > 1 for part in prepared.operations) > 1:
                return kind
    return None


def reading(kind: str, labels: Sequence[Any], measured: Sequence[int], shots: int | None) -> Any:
    """Return the measurement to ask for. Some services answer `probs` exactly, with no shots."""
    if shots is not None and kind.startswith("braket."):
        # It gives no samples of bits, and reads the counts of some wires by their places in all.
        return qml.counts(wires=labels)
    return (qml.probs if shots is None else qml.sample)(wires=[labels[wire] for wire in measured])


def as_samples(reply: Any, measured: Sequence[int]) -> Any:
    """Return the reply to `reading` as a row of bits for each shot."""
    if not isinstance(reply, dict):
        return reply
    rows = np.array([[int(key[wire]) for wire in measured] for key in reply], dtype=int)
    return rows.repeat([int(count) for count in reply.values()], axis=0)


@contextmanager
def seeded(device: Any, seed: int) -> Iterator[None]:
    """Give a local simulator a seed for one batch, where its plugin looks, then put all back.

    A seed given once would not do: Qiskit's devices then return the same counts for every job.
    NumPy's global generator is left alone, and no seed goes to a service.
    """
    inner, rng = unwrapped(device), np.random.default_rng(seed)
    changes: list[tuple[Any, str, Any]] = []
    if isinstance(_found(device, "run_args"), dict) and is_simulated(_found(device, "backend")):
        changes.append((inner, "run_args", {**inner.run_args, "seed_simulator": seed}))
    if isinstance(_found(device, "_rng"), np.random.Generator):
        changes.append((inner, "_rng", rng))
    if _found(device, "_simulator._prng") is not None:  # Cirq
        changes.append((inner._simulator, "_prng", np.random.RandomState(seed)))
    if hasattr(inner, "sample_basis_states"):  # PennyLane's older device class

        def draw(states: int, chances: np.ndarray) -> np.ndarray:
            chances = np.asarray(chances, dtype=float)
            return rng.choice(states, inner.shots, p=chances / chances.sum())

        changes.append((inner, "sample_basis_states", draw))
    with _SEEDING if changes else nullcontext():
        before = [(owner, name, getattr(owner, name)) for owner, name, _ in changes]
        for change in changes:
            setattr(*change)
        try:
            yield
        finally:
            for change in before:
                setattr(*change)
            vars(inner).pop("sample_basis_states", None)


def cancel_pending(device: Any) -> int:
    """Cancel the jobs that a plugin keeps on its device while it waits. Return how many."""
    inner = unwrapped(device)
    held = list(vars(inner).values())
    for value in list(held):
        if isinstance(value, list | tuple):
            held += value
        elif type(value).__name__.endswith("TaskBatch"):
            held += value.tasks
    jobs = {id(value): value for value in held if _JOB_CLASS.search(type(value).__name__)}
    cancelled = 0
    for job in (inner, *jobs.values()):
        # A job that has ended refuses, and must not keep the others from being cancelled.
        with suppress(Exception):
            job.cancel()
            cancelled += 1
    return cancelled


def _found(device: Any, path: str) -> Any:
    """Return a nested attribute of the plugin's own object, or None."""
    with suppress(Exception):
        return reduce(getattr, path.split("."), unwrapped(device))
    return None


def _positive(value: Any) -> int | None:
    return value if isinstance(value, int) and value > 0 else None
