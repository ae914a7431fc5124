"""The data, the split and the classifiers that the benchmarks of learnt prototypes share.

Each classifier takes a `Split` and a seed, and returns its accuracy and its mean cost a query.
Whatever is tuned is tuned on a validation part of the training share.
"""

import time
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import cycle, islice, product

import numpy as np
import pennylane as qml
import torch
from sklearn.cluster import KMeans
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.neighbors import NearestCentroid
from sklearn.preprocessing import normalize

import qpm
from experiments import datasets
from qpm.circuits import Circuit, cost
from qpm.common.graphs import line
from qpm.devices import open_backend
from qpm.encoders import Gate, GateBuilder, qubits_for
from qpm.encodings import Encoding
from qpm.images import read_items
from qpm.trainer.optimiser import Lbfgs

SEEDS, CLASSES, STORED, CLASS_WIRES = (0, 1, 2), 10, 64, 4


@dataclass(frozen=True, eq=False)
class Split:
    """Unit vectors and their labels: those to train on, and the queries."""

    name: str
    rows: np.ndarray
    labels: np.ndarray
    queries: np.ndarray
    truth: np.ndarray

    def asking(self, chosen):
        return replace(self, queries=self.queries[chosen], truth=self.truth[chosen])

    def validation(self):
        return _divided(self.name, self.rows, self.labels, 0.2)


def _divided(name, rows, labels, share):
    parts = train_test_split(rows, labels, test_size=share, stratify=labels, random_state=0)
    return Split(name, parts[0], parts[2], parts[1], parts[3])


@cache
def digits():
    images, labels = datasets.digits()
    return _divided("digits 8x8", normalize(images.reshape(len(images), -1)), labels, 0.3)


@cache
def mnist():
    images, labels = datasets.mnist(5000)
    rows = normalize(read_items(images, size=(16, 16)).rows)
    return _divided("MNIST 16x16", rows, labels, 0.3).asking(slice(500))


def summary(split, classifier, runs):
    """One row for the runs of several seeds."""
    accuracies = [run["accuracy"] for run in runs]
    return {
        "data": split.name,
        "classifier": classifier,
        "seeds": len(runs),
        "accuracy": float(np.mean(accuracies)),
        "accuracy_low": min(accuracies),
        "accuracy_high": max(accuracies),
        **{key: float(np.mean([run[key] for run in runs])) for key in runs[0] if key != "accuracy"},
    }


def timed(work):
    start = time.process_time()
    return work(), time.process_time() - start


def searched(database, split, vote=False, **options):
    """Search for each query. With `vote`, the label with the most kept shots wins."""
    results = database.search_many(split.queries, **options)
    labels = np.array(database.images.labels).astype(int)
    found = [
        np.bincount(labels, result.probabilities).argmax() if vote else int(result.label or -1)
        for result in results
    ]
    bill = {
        "shots": "shots",
        "iterations": "iterations",
        "wires": "wires",
        "deepest_cnots": "cnots",
        "total_cnots": "total_cnots",
        "checks": "checks",
        "multiplications": "multiplications",
    }
    return {
        "accuracy": float(np.mean(found == split.truth)),
        "queries_a_seed": len(results),
        "model_cnots": database.cnots,
        **{key: np.mean([getattr(r, name) or 0 for r in results]) for key, name in bill.items()},
    }


def learnt(split, seed, **training):
    return qpm.Database.train(split.rows, labels=split.labels, prototypes=1, seed=seed, **training)


def typical(split, seed):
    """The rows nearest to each class's k-means centres, which beat a random 64."""
    chosen = []
    for label, share in enumerate(np.array_split(range(STORED), CLASSES)):
        members = np.flatnonzero(split.labels == label)
        distances = KMeans(len(share), n_init=4, random_state=seed).fit_transform(
            split.rows[members]
        )
        chosen += members[distances.argmin(axis=0)].tolist()
    return chosen


def stored(split, seed, **training):
    chosen = typical(split, seed)
    return qpm.Database.train(
        split.rows[chosen], labels=split.labels[chosen], seed=seed, **training
    )


def best_reading(split, shots):
    """The encoding, and whether to vote, that serve the histogram of 64 stored items best."""
    trial = split.validation()
    search = {"shots": shots, "max_checks": 0, "sign_blind": True, "device": "analytic"}

    def accuracy(choice):
        database = stored(trial, 0, encoding=choice[0], ansatz="exact")
        return searched(database, trial.asking(slice(250)), choice[1], **search)["accuracy"]

    return max(product(("amplitude", "correlation", "centred"), (False, True)), key=accuracy)


def classical(split):
    """Each model by name, with its run. Neither is random, so one run is all."""
    linear = GridSearchCV(LogisticRegression(max_iter=3000), {"C": [3, 10, 30, 100, 300, 1000]})
    for name, model in (("nearest centroid", NearestCentroid()), ("logistic regression", linear)):
        _, seconds = timed(lambda model=model: model.fit(split.rows, split.labels))
        run = {"accuracy": model.score(split.queries, split.truth), "total_cnots": 0}
        run |= {"queries_a_seed": len(split.truth), "training_seconds": seconds}
        yield name, run | {"multiplications": CLASSES * split.rows.shape[1]}


def variational_circuit(rows, labels, cnots, power, seed):
    """Train RY and CZ ladders on the data wires, whose first four then read the class.

    It gets the optimiser and the sharpened loss that the prototypes get. Return its loss too.
    """
    qubits, rng = qubits_for(rows.shape[1]), np.random.default_rng(seed)
    builder = GateBuilder(qubits)
    for wire in range(qubits):
        builder.add(Gate.RY, wire, angle=rng.normal(0, 0.4))
    for first, second in islice(cycle(line(qubits)[::-1]), cnots):
        builder.add(Gate.CZ, second, first)
        for wire in (first, second):
            builder.add(Gate.RY, wire, angle=rng.normal(0, 0.4))
    # On one half of some Bell pairs, its state is its whole matrix.
    paired = GateBuilder(2 * qubits)
    for wire in range(qubits):
        paired.add(Gate.H, qubits + wire)
        paired.add(Gate.CNOT, wire, qubits + wire)
    paired.extend(gates := builder.build(), range(qubits))
    module, length = qpm.EncoderModule(paired.build()), 2**qubits
    inputs, targets = torch.tensor(rows, dtype=torch.float32), torch.tensor(labels)

    def closure():
        module.angles.grad = None
        matrix = module().reshape(length, length)[: CLASSES * length >> CLASS_WIRES] * length**0.5
        chances = (inputs @ matrix.float().T).square().unflatten(1, (CLASSES, -1)).sum(-1)
        loss = torch.nn.functional.cross_entropy(power * (chances + 0.01).log(), targets)
        loss.backward()
        return loss

    loss = Lbfgs(module.angles, evaluations=1000, goal=0.0).step(closure)
    angles = gates.angles.copy()
    angles[gates.gates[:, 0] == Gate.RY] = module.angles.detach().numpy()
    return loss, replace(gates, angles=angles)


@cache
def best_power(split, cnots):
    trial = split.validation()

    def accuracy(power):
        matrix = qml.matrix(variational_circuit(trial.rows, trial.labels, cnots, power, 0)[1]())
        chances = (np.abs(trial.queries @ matrix.T) ** 2).reshape(len(trial.truth), 16, -1).sum(-1)
        return np.mean(chances[:, :CLASSES].argmax(axis=1) == trial.truth)

    return max((2, 4, 8), key=accuracy)


def projected(split, components):
    """The split on its first singular vectors, as `components` makes it."""
    encoding = Encoding.fit(read_items(split.rows), components=components)
    rows, queries = (encoding.encode(read_items(each)) for each in (split.rows, split.queries))
    return replace(split, rows=rows, queries=queries)


@cache
def _variational_model(split, seed, cnots, power):
    train = partial(variational_circuit, split.rows, split.labels, cnots, power)
    starts, seconds = timed(lambda: [train(3 * seed + start) for start in range(3)])
    return min(starts, key=lambda start: start[0])[1], seconds


def variational(split, seed, cnots, power, loaded, *, shots, device="qpm.qubit", noise=0.0):
    """Run the best of three starts after each of the `loaded` queries, and count its outcomes."""
    model, seconds = _variational_model(split, seed, cnots, power)
    circuits = [Circuit(model.qubits, (each(), model()), range(CLASS_WIRES)) for each in loaded]
    counts = open_backend(device, seed=seed, noise=noise).sample_many(circuits, shots)
    deepest = np.mean([cost(circuit).cnots for circuit in circuits])
    return {
        "accuracy": float(np.mean(np.array(counts)[:, :CLASSES].argmax(axis=1) == split.truth)),
        "queries_a_seed": len(circuits),
        "model_cnots": model.cnots,
        "shots": shots,
        "iterations": 0,
        "wires": model.qubits,
        "deepest_cnots": deepest,
        "total_cnots": shots * deepest,
        "checks": 0,
        "multiplications": 0,
        "training_seconds": seconds,
    }
