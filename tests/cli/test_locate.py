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


def test_every_copy_is_listed_and_boxed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scene = np.random.default_rng(1).integers(256, size=(20, 30, 3), dtype=np.uint8)
    scene[12:17, 20:26] = scene[2:7, 3:9]
    Image.fromarray(scene).save("scene.png")
    Image.fromarray(scene[2:7, 3:9]).save("icon.png")
    Image.fromarray(np.tri(5, 6, dtype=bool)).save("mask.png")
    command = ["locate", "scene.png", "icon.png", "--colour", "--mask", "mask.png", "--above=0.9"]
    run = CliRunner().invoke(app, [*command, "--plot=found.svg"])
    assert "Copy 2: row 12, column 20, 1.0000" in run.stdout
    assert (tmp_path / "found.svg").read_text().count("stroke: #dd7722") == 2
    found = json.loads(CliRunner().invoke(app, [*command, "--json"]).stdout)
    assert found["matches"][0] == {"row": 2, "column": 3, "overlap": pytest.approx(1)}
    assert found["weak"] is False
    assert found["total_cnots"] > found["calls"] * found["cnots_per_call"] > 0


def test_a_dry_run_costs_draws_and_exports(pictures, tmp_path):
    qasm, picture = tmp_path / "loader.qasm", tmp_path / "loader.png"
    run = CliRunner().invoke(app, ["locate", *pictures, "--draw=-", f"--qasm={qasm}"])
    assert all(word in run.stdout for word in ("window7", "Add†", "CNOTs a call", "no circuit ran"))
    run = CliRunner().invoke(app, ["locate", *pictures, f"--draw={picture}", "--json"])
    cnots = json.loads(run.stdout)["estimates"][0]["cnots_per_call"]
    assert qasm.read_text().count("\ncx") + qasm.read_text().count("\ncz") == cnots + 2**8 - 9
    assert Image.open(picture).width > 300


@pytest.mark.parametrize(
    ("flags", "cause"),
    [("--iterations=1", "Add --qasm"), ("--dry-run --plot=x.png", "nothing to --plot")],
)
def test_flags_that_do_not_go_together_exit_2(pictures, flags, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run = CliRunner().invoke(app, ["locate", *pictures, *flags.split()])
    assert (run.exit_code, cause in run.stderr) == (2, True)
