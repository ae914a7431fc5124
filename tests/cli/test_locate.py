import json

import numpy as np
import pytest
from PIL import Image
from typer.testing import CliRunner

from qpm.cli.app import app


@pytest.fixture
def pictures(tmp_path):
    scene = np.random.default_rng(0).integers(256, size=(12, 15), dtype=np.uint8)
    Image.fromarray(scene).save(tmp_path / "scene.png")
    np.save(tmp_path / "template.npy", scene[2:6, 9:13])
    return [str(tmp_path / "scene.png"), str(tmp_path / "template.npy")]


def test_json_holds_the_place_and_the_cost(pictures):
    found = json.loads(CliRunner().invoke(app, ["locate", *pictures, "--json"]).stdout)
    assert (found["row"], found["column"], found["device"]) == (2, 9, "qpm.qubit")
    assert found["overlap"] == pytest.approx(1)
    assert found["calls"] > found["checks"] > 0


def test_text_says_what_was_chosen_and_the_plot_has_the_box(pictures, tmp_path):
    plot = tmp_path / "found.png"
    run = CliRunner().invoke(app, ["locate", *pictures, "--device=analytic", f"--plot={plot}"])
    assert run.stdout.startswith("Row 2, column 9: correlation 1.0000, decided")
    assert "exact ansatz, analytic device" in run.stdout
    assert (np.asarray(Image.open(plot).convert("RGB")) == (0xDD, 0x77, 0x22)).all(axis=2).any()


def test_swapped_pictures_exit_2(pictures):
    run = CliRunner().invoke(app, ["locate", *pictures[::-1]])
    assert run.exit_code == 2
    assert "Give the scene first" in run.stderr


def test_the_plot_never_replaces_the_scene(pictures):
    run = CliRunner().invoke(app, ["locate", *pictures, "--plot", pictures[0]])
    assert run.exit_code == 2
    assert "it is an input" in run.stderr
