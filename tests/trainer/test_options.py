"""Training options, and the recipes that hold them."""

import inspect
import json
from pathlib import Path

import pytest

from qpm.cli.train import train
from qpm.common.errors import InputError
from qpm.trainer import TrainingOptions, recipes
from qpm.trainer.recipes import read_recipe

RECIPES = sorted((Path(__file__).parents[2] / "training").glob("*.toml"))


def test_a_record_holds_pairs_and_neither_a_path_nor_a_secret(tmp_path):
    (tmp_path / "chip.txt").write_text("0 1\n2 1\n")
    options = TrainingOptions(
        coupling=tmp_path / "chip.txt", train_device_options={"token": "hunter2"}
    ).resolved(3)
    text = json.dumps(options.to_record())
    assert "hunter2" not in text + repr(options)
    assert "chip" not in text
    assert TrainingOptions.from_record(json.loads(text)) == options
    assert options.coupling == ((0, 1), (1, 2))


@pytest.mark.parametrize(
    "choice",
    [
        {"ansatz": 3},
        {"fidelity": 0},
        {"fidelity": float("nan")},
        {"fidelity": "0.9"},
        {"max_cnots": -1},
        {"max_cnots": True},
        {"restarts": 0},
        {"seed": -1},
        {"seed": 1.5},
        {"rotate": "no"},
        {"coupling": [0, 1]},
        {"train_noise": 2},
        {"fine_tune": True},
        {"colour": True},
    ],
)
def test_a_bad_option_is_named(choice):
    with pytest.raises(InputError, match=next(iter(choice))):
        TrainingOptions.from_record(choice)


def test_paths_start_from_the_recipe(tmp_path):
    path = tmp_path / "recipe.toml"
    path.write_text(
        'sources = ["digits:0:4", "cats", "patterns"]\noutput = "out/a.qpm"\n'
        'coupling = "chip.txt"\nfidelity = 1\nrotate = false\n',
        encoding="utf-8-sig",
    )
    assert read_recipe(path) == {
        "sources": ["digits:0:4", str(tmp_path / "cats"), "patterns"],
        "output": tmp_path / "out/a.qpm",
        "coupling": str(tmp_path / "chip.txt"),
        "fidelity": 1,
        "rotate": False,
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("max-cnots = 3", "Did you mean max_cnots"),
        ("[zzz]", "The keys are"),
        ('fidelity = "high"', "fidelity: expected a number"),
        ("seed = true", "seed: expected a whole number"),
        ("sources = [1]", "sources: expected a list"),
        ("ansatz = free", "not TOML"),
    ],
)
def test_a_bad_recipe_is_refused(tmp_path, text, message):
    (tmp_path / "recipe.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        read_recipe(tmp_path / "recipe.toml")


def test_a_missing_recipe_is_refused(tmp_path):
    with pytest.raises(InputError, match="expected a TOML file"):
        read_recipe(tmp_path / "none.toml")


def test_a_recipe_takes_the_options_of_the_command():
    left_out = {"sources", "recipe", "json", "device_option", "scheduler"}
    assert set(recipes._KEYS) == set(inspect.signature(train).parameters) - left_out


@pytest.mark.parametrize("path", RECIPES, ids=lambda path: path.name)
def test_the_reference_recipes_are_valid(path):
    settings = read_recipe(path)
    assert settings["output"] == path.with_suffix(".qpm")
    known = TrainingOptions().to_record()
    TrainingOptions.from_record({key: settings[key] for key in settings if key in known})


def test_an_unknown_ansatz_is_refused_unless_a_file_names_it():
    with pytest.raises(InputError, match="ansatz"):
        TrainingOptions(ansatz="deep")
    assert TrainingOptions.from_record({"ansatz": "deep"}).builder.name == "deep"
