"""Windows' encodings, inputs named as outputs, a damaged cache, and a long wait."""

import io
import json
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from qpm.cli.app import main
from qpm.common import pace
from qpm.devices.coupling import read_coupling
from qpm.matching.exchange import read_counts
from qpm.simulator.compiler import compiled
from qpm.trainer.recipes import read_recipe


@pytest.fixture
def files(qpm):
    Path("set").mkdir()
    for name, image in zip(("猫", "b"), (np.eye(2), np.tri(2)), strict=True):
        Image.fromarray(image > 0).save(f"set/{name}.png")
    Path("a.csv").write_text("kind,a,b,c,d\n7,1,0,0,1\n8,1,0,1,1\n")
    Path("pairs.qpm").write_text("0 1\n1 2\n")
    Path("r.qpm").write_text('sources = "a.csv"\nlabel_column = "kind"\nansatz = "exact"')
    qpm("train set -o d.qpm --ansatz exact")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_small_files_as_windows_saves_them(tmp_path, encoding):
    def saved(text):
        (tmp_path / "file").write_text(text, encoding, newline="\r\n")
        return tmp_path / "file"

    assert read_coupling(saved("0 1 # é\n1 2\n"), 3) == ((0, 1), (1, 2))
    assert read_recipe(saved("# é\nseed = 3\n")) == {"seed": 3}
    assert read_counts(saved(json.dumps({"01": 5}, indent=1))) == {"01": 5}


@pytest.mark.parametrize(
    ("line", "printed"),
    [("search d.qpm set --device analytic", rb"\u732b.png"), ("draw d.qpm", b"--RY")],
)
def test_a_code_page_loses_nothing(files, monkeypatch, line, printed):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(output := io.BytesIO(), "cp1252"))
    monkeypatch.setattr(sys, "argv", ["qpm", *line.split()])
    with pytest.raises(SystemExit, match="0"):
        main()
    sys.stdout.flush()
    assert printed in output.getvalue()
    assert rb"\u25" not in output.getvalue()


@pytest.mark.parametrize(
    "line",
    [
        "draw d.qpm set/b.png -o set/../set/b.png",
        "draw d.qpm set:0 -o set/b.png",
        "search d.qpm a.csv:0 --csv a.csv",
        "search d.qpm ~/a.csv --csv a.csv",
        "export d.qpm a.csv:1 -o a.csv",
        "train --recipe r.qpm -o r.qpm",
        "train set --coupling pairs.qpm -o pairs.qpm",
    ],
)
def test_no_command_overwrites_an_input(files, qpm, monkeypatch, line):
    monkeypatch.setenv("HOME", str(Path.cwd()))
    before = (output := Path(line.split()[-1])).read_bytes()
    assert "input" in qpm(line, code=2).stderr
    assert output.read_bytes() == before


def test_the_label_column_as_a_flag_and_in_a_recipe(files, qpm):
    assert qpm("train --recipe r.qpm -o e.qpm --json")["labels"] == ["7", "8"]
    assert qpm("add d.qpm a.csv:1 --label-column kind --json")["labels"] == [None, None, "8"]


@pytest.mark.parametrize("damage", ["index", "code", "bit", "unwritable"])
def test_a_bad_cache_costs_only_a_compilation(tmp_path, monkeypatch, damage):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))

    def is_cached():
        function = compiled(lambda number: number + 1)
        assert function(2) == 3
        return bool(function.stats.cache_hits)

    assert [is_cached(), is_cached()] == [False, True]
    (path,) = tmp_path.rglob("*.nbc" if damage in ("code", "bit") else "*.nbi")
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data if damage == "bit" else data[:9])
    if damage == "unwritable":
        path.unlink()
        path.mkdir()
    assert [is_cached(), is_cached()] == [False, damage != "unwritable"]


def test_a_long_training_is_announced_and_then_measured(qpm, monkeypatch):
    assert "Quicker" not in qpm("train patterns:1:9 -o a.qpm --shard-size 2").stderr
    ticks = iter(range(0, 10**6, 600))
    monkeypatch.setattr(pace, "monotonic", lambda: next(ticks))
    monkeypatch.setattr(pace, "_SECONDS", 10**6)
    said = qpm("train patterns:1:9 -o a.qpm --shard-size 2").stderr
    assert said.index("4 shards may take") < said.index("--ansatz exact") < said.index("30 minutes")
    assert "may take" not in qpm("train patterns:1:9 -o a.qpm --ansatz exact").stderr
