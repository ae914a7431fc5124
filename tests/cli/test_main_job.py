import csv
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from qpm import Database, DeviceError
from qpm.cli.app import app
from qpm.search import running

COMMANDS = [command.callback.__name__ for command in app.registered_commands]
HOSTILE = ["<script>alert(1)<script>.png", "[red]x[red].png", "a\nqreg z[1];.png", "=1+$x^$.png"]


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.words = [], [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.words += data


def table(path):
    with Path(path).open(newline="") as stream:
        return list(csv.DictReader(stream))


def test_train_info_add_and_search(qpm):
    trained = qpm("train digits:0:6 -o a.qpm --plot curve.png --json")
    assert (trained["items"], trained["qubits"], trained["reached"]) == (6, 9, True)
    assert trained["fidelity"] >= 0.99
    assert qpm("info a.qpm --json") == trained
    assert qpm("add a.qpm digits:6 --json")["items"] == 7
    best, _ = qpm("search a.qpm digits:6 digits:2 --json --top 2 --csv r.csv --plot r.png")
    assert (best["method"], best["item"], best["name"]) == ("best", 6, "digits:6")
    assert best["calls"] > best["shots"] >= best["checks"] > 0
    assert [row["item"] for row in table("r.csv") if row["rank"] == "1"] == ["6", "2"]
    (steered,) = qpm("search a.qpm digits:6 --method steered --shots 500 --iterations 1 --json")
    assert (steered["iterations"], steered["calls"], len(steered["probabilities"])) == (1, 1500, 7)
    assert "shots would decide it" in qpm("search a.qpm digits:99 --shots 50").stdout
    assert "survival" in qpm("search a.qpm digits:6 --dry-run --noise 0.01").stdout
    assert {path.name for path in Path().iterdir()} == {"a.qpm", "curve.png", "r.csv", "r.png"}
    assert Image.open("r.png").width > Image.open("curve.png").width > 500


def test_a_budget_that_stops_training_early_says_so(qpm):
    trained = qpm("train digits:0:8 -o a.qpm --max-cnots 5 --json")
    assert trained["cnots"] <= 5
    assert trained["reached"] is False
    assert "NOT reached" in qpm("info a.qpm").stdout


def test_flags_win_over_a_recipe(qpm):
    Path("r.toml").write_text(
        'sources = ["patterns:1,2"]\noutput = "a.qpm"\nencoding = "frqi"\nansatz = "free"'
    )
    trained = qpm("train --recipe r.toml --ansatz exact --json")
    assert (trained["encoding"], trained["ansatz"]) == ("frqi", "exact")
    assert Path("a.qpm").exists()


def test_demo(qpm):
    demo = qpm("demo --json --device analytic")
    assert [result["method"] for result in demo["search"]] == ["pairwise", "steered"]
    assert demo["search"][0]["decided"] and max(demo["search"][1]["probabilities"]) > 0.3
    assert demo["search"][0]["item"] == demo["compare"]["truth"][0]
    assert 4 * demo["search"][0]["checks"] <= demo["train"]["items"]
    assert Image.open("qpm-demo.png").width > 500


def test_draw(qpm):
    qpm("train patterns:1,6,8,15 -o a.qpm --ansatz exact")
    assert "RY(" in qpm("draw a.qpm").stdout
    assert "Uniform" in qpm("draw a.qpm --level blocks").stdout
    drawn = qpm("draw a.qpm patterns:6 --iterations 2 --json -o c.png")
    assert drawn["cnots"] == qpm("search a.qpm patterns:6 --iterations 2 --json")[0]["cnots"]
    assert all(block in drawn["drawing"] for block in ("A†", "B†", "Flip"))
    assert "ancilla0" in qpm("draw a.qpm patterns:6 --method best").stdout
    assert qpm("draw a.qpm patterns:6 --level gates --max-gates 5 --json")["left_out"] > 5


def test_names_stay_text_everywhere(qpm):
    for name, pixels in zip(HOSTILE, 255 * np.eye(4, dtype=np.uint8), strict=True):
        Image.fromarray(pixels.reshape(2, 2)).save(name)
    shown = [name.replace("\n", r"\n") for name in HOSTILE]
    qpm("train -o a.qpm --ansatz exact", *HOSTILE)
    printed = qpm("search a.qpm --plot a.svg --csv a.csv", *HOSTILE).stdout
    assert all(printed.count(name) >= 3 for name in shown)
    assert "script" not in Page(Path("a.svg").read_text()).tags
    assert [row["name"] for row in table("a.csv")] == [*shown[:3], "'" + shown[3]]
    rows = qpm("compare a.qpm --report a.html --csv b.csv --json", *HOSTILE)["rows"]
    assert [row["method"] for row in table("b.csv")] == [row["method"] for row in rows]
    assert len(table("b-queries.csv")) == 4 * (len(rows) - 1)
    page = Page(Path("a.html").read_text())
    assert "script" not in page.tags
    assert all(name in page.words for name in shown)
    assert len(page.links) > 20
    assert all(link.startswith("data:image/png") for link in page.links)
    notebook = Page(Database.load("a.qpm").search(HOSTILE[0])._repr_html_())
    assert ("img" in notebook.tags, "script" in notebook.tags) == (True, False)
    qpm("export a.qpm -o a.qasm", HOSTILE[2])
    assert Path("a.qasm").read_text().count("\nqreg") == 1


@pytest.mark.parametrize(("blow", "code"), [(DeviceError, 1), (KeyboardInterrupt, 130)])
def test_a_stopped_search_keeps_the_finished_queries(qpm, monkeypatch, blow, code):
    def fail_on_the_third(*arguments):
        if len(calls) == 2:
            raise blow("the queue is closed")
        calls.append(arguments)
        return search_one(*arguments)

    calls, search_one = [], running.search_one
    monkeypatch.setattr(running, "search_one", fail_on_the_third)
    qpm("train patterns:1,2,4 -o a.qpm --ansatz exact")
    assert [r["item"] for r in qpm("search a.qpm patterns:1,2,4 --json", code=code)] == [0, 1]
    assert code == 130 or "the queue is closed" in qpm("search a.qpm patterns:1", code=1).stderr


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("train absent.png -o b.qpm", "absent.png"),
        ("train patterns:0,1 -o b.qpm", "all black"),
        ("train nan.npy -o b.qpm", "NaN"),
        ("train digits:0:4", "-o FILE.qpm"),
        ("train digits:0:4 -o absent/b.qpm", "no folder"),
        ("train nan.npy -o nan.npy", "it is an input"),
        ("train digits:0:4 -o nan.npy", "is no database"),
        ("train . -o b.qpm --plot nan.npy", "input folder"),
        ("train digits:0:4 -o b.qpm --ansatz deep", "indexed, free"),
        ("train digits:0:4 -o b.qpm --shard-size 0", "--shard-size"),
        ("train digits:0:4 -o b.qpm --max-cnots -1", "--max-cnots: expected"),
        ("search a.qpm short.npy", "length"),
        ("search a.qpm patterns:0", "all black"),
        ("search a.qpm patterns:1 --device abacus", "abacus"),
        ("search a.qpm patterns:1 --iterations -1", "--iterations"),
        ("search a.qpm patterns:1 --plot a.txt", ".png"),
        ("search a.qpm patterns:1 --jobs 0", "--jobs"),
        ("search absent.qpm patterns:1", "no such file"),
        ("compare a.qpm patterns:1 --report a.qpm", "it is an input"),
        ("draw a.qpm patterns:1,2", "one query"),
        ("draw a.qpm --shard 3", "--shard"),
        ("info nan.npy", "not a qpm database"),
    ],
)
def test_bad_input_exits_2_and_names_the_cause(qpm, line, cause):
    np.save("nan.npy", [[1, np.nan, 0, 0]])
    np.save("short.npy", [1.0, 2, 3])
    qpm("train patterns:1,2 -o a.qpm --ansatz exact")
    run = qpm(line, "--json", code=2)
    assert cause in run.stderr
    assert not run.stdout
    assert not Path("b.qpm").exists()


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_every_help_has_an_example(qpm, command):
    text = qpm(f"{command} --help").stdout
    assert f"qpm {command}" in " ".join(text.partition("Example")[2].split())
    assert not command or "--json" in text


@pytest.mark.parametrize("line", ["--help", "info a.qpm"])
def test_light_commands_import_nothing_heavy(qpm, line):
    qpm("train patterns:1,2 -o a.qpm --ansatz exact")
    command = [sys.executable, "-X", "importtime", "-m", "qpm", *line.split()]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {entry.split("|")[-1].strip() for entry in log.splitlines()}
    assert "typer" in imported
    assert not imported & {"torch", "pennylane", "matplotlib", "numba", "sklearn"}
