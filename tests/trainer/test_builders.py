"""A new ansatz is one class and one registration."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from qpm import Database
from qpm.common.errors import InputError
from qpm.encoders import Loader
from qpm.trainer import BUILDERS, EXACT, LoaderBuilder, TrainingOptions, train_encoder, train_loader


class Backwards(LoaderBuilder):
    """Loads the items exactly, last first."""

    name = "backwards"
    trained = False
    indexed = True
    most_qubits = 5

    def __init__(self):
        self.sizes = []

    def loader(self, problem, run):
        self.sizes.append(len(problem.vectors))
        exact = EXACT.loader(replace(problem, vectors=problem.vectors[::-1]), run)
        return Loader(replace(exact.encoder, ansatz=self.name), exact.order[::-1])


@pytest.fixture
def toy(monkeypatch):
    monkeypatch.setitem(BUILDERS, "backwards", Backwards())
    return BUILDERS["backwards"]


def test_a_registered_builder_is_trained_saved_loaded_and_searched(toy, tmp_path):
    Database.train("patterns:1,6,8,15", ansatz="backwards").save(tmp_path / "toy.qpm")
    database = Database.load(tmp_path / "toy.qpm")
    assert database.training.ansatz == database.encoder.ansatz == "backwards"
    assert database.shards[0].loader.order.tolist() == [3, 2, 1, 0]
    for method in ("best", "steered"):
        assert database.search("patterns:6", method=method).item == 1
    assert toy.sizes[:2] == [4, 1]


def test_a_builder_sets_its_own_limits(toy):
    with pytest.raises(InputError, match="backwards ansatz takes 5"):
        train_encoder(np.ones(64), ansatz="backwards")
    with pytest.raises(InputError, match="backwards ansatz is not trained"):
        TrainingOptions(ansatz="backwards", loss="mmd")


@pytest.mark.parametrize("name", ["free", "layered", "indexed", "exact"])
def test_a_builder_makes_what_it_declares(name):
    rows = np.random.default_rng(0).random((4, 8))
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    encoder = train_loader(rows, TrainingOptions(ansatz=name, fidelity=0.9)).encoder
    builder = BUILDERS[name]
    assert (encoder.ansatz, encoder.indexed) == (builder.name, builder.indexed)
    assert bool(encoder.curve) == builder.trained


def test_the_registry_loads_no_heavy_library():
    code = "import sys, qpm.trainer; print(*{'torch', 'numba', 'pennylane'} & set(sys.modules))"
    assert not subprocess.check_output([sys.executable, "-c", code], text=True).strip()
