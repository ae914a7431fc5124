"""`qpm grover`."""

import inspect
import json
import shlex

import numpy as np
import pytest
from typer.testing import CliRunner

from qpm.cli.app import app
from qpm.cli.grover import grover
from qpm.cli.grover_flags import VARIANT_FLAGS


def run(line):
    return CliRunner().invoke(app, ["grover", *shlex.split(line)])


def record(line):
    result = run(line + " --json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


@pytest.mark.parametrize("variant", VARIANT_FLAGS)
def test_every_variant_runs_by_default(variant):
    table = run(variant)
    assert table.exit_code == 0, table.output
    assert "circuit on qpm.qubit" in table.stdout
    found = record(f"{variant} --qubits 4 --marked 6")
    assert found["variant"] == variant
    assert found["iterations"] > 0
    assert found["success"] == pytest.approx(found["predicted"], abs=1e-9)


@pytest.mark.parametrize(
    ("line", "iterations", "success"),
    [
        ("standard --qubits 6 --marked 3,17,40", 3, 0.998138825409),
        ("standard --qubits 3 --marked 0:3 --iterations 3 --bit-flip", 3, 0.990234375),
        ("standard --qubits 3 --marked none", 0, 0),
        ("steered --angles 0.6,1.1,2.0 --marked 5", 3, 0.994316824303),
        (
            "steered --angles 2.4,0.7,2.1 --target 1,1j,0,0,0,0,0,0 --target 0,0,1,0,0,0,-1,0",
            3,
            0.960445226627,
        ),
        ("steered --qubits 5 --wires 1:3 --marked 2", 1, 1),
        ("d2p --qubits 4 --marked 6 --phi pi/2", 4, 1),
        ("d2p --qubits 4 --marked 6 --phi 2 --phases 0.7,-1.9 --iterations 3", 3, 0.0895377966896),
        ("d2p --qubits 4 --marked 1,6,7 --share count", 2, 1),
        ("long --qubits 2 --marked 0,1 --share 1/2", 1, 1),
        ("multi-source --qubits 5 --sources 0,3 --marked 1,6,20 --time 2.5", 0, 0.648118503115),
        ("phase-estimation --qubits 4 --sources 0 --marked 5,9 --bits 2", 3, 0.54541015625),
        ("phase-matching --qubits 8 --marked 77 --varphi 2 --phi 2.1", 13, 0.820542897108),
        ("kato --qubits 6 --marked 37 --phi 1.5", 10, 0.769470370117),
        ("lattice --side 5 --marked 3", 6, 0.455625),
        ("controlled --side 4 --marked 6 --zeta 0.9", 5, 0.527045891209),
    ],
)
def test_flags_reach_the_circuit(line, iterations, success):
    found = record(line)
    assert (found["iterations"], found["success"]) == pytest.approx((iterations, success), abs=1e-9)


@pytest.mark.parametrize(
    ("bits", "decimal"),
    [
        ("standard --marked 0b0011,0B100:0b111", "standard --marked 3,4:7"),
        ("multi-source --sources 0b00,0b11", "multi-source --sources 0,3"),
    ],
)
def test_labels_may_be_written_in_bits(bits, decimal):
    assert record(f"{bits} --qubits 4") == record(f"{decimal} --qubits 4")


def test_a_label_that_looks_like_bits_stays_decimal_with_a_note():
    found = record("standard --qubits 4 --marked 0011")
    assert (found["label"], "0b0011" in found["notes"][0]) == (11, True)
    assert "0b0010" in run("standard --qubits 4 --marked 1:0010").stdout
    assert "0b011" in run("multi-source --qubits 4 --sources 0,011").stdout
    assert "0b1011" in run("standard --qubits 4 --marked 1011").stderr
    assert "0b" not in run("standard --qubits 4 --marked 01,10,11").stdout


def test_arrays_come_from_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    phases = np.array([0, 1.2, 2.0, 2.9])
    np.savetxt("phases.csv", phases[None], delimiter=",")
    np.save("oracle.npy", np.diag(np.exp(1j * phases)))
    np.save("kernel.npy", np.diag([0, 0, 1, 0]))
    by_phases = record("general --reversed --eigenphases phases.csv")
    by_matrix = record("general --reversed --unitary oracle.npy")
    assert by_phases["probabilities"] == pytest.approx(by_matrix["probabilities"], abs=1e-9)
    assert record("steered --kernel kernel.npy")["label"] == 2
    (tmp_path / "words.csv").write_text("a,b")
    assert "table of numbers" in run("steered --start words.csv").stderr


def test_the_output_says_how_success_was_found():
    assert "closed form" in run("d2p --device analytic").stdout
    assert "500 shots" in run("standard --shots 500").stdout
    predicted = record("d2p --qubits 30 --predict")
    assert (predicted["success"], predicted["iterations"]) == (None, 25736)


def test_every_flag_belongs_to_some_variant():
    shared = "variant qubits marked predict device device_option shots seed plot json"
    known = {flag for flags in [shared, *VARIANT_FLAGS.values()] for flag in flags.split()}
    assert known == set(inspect.signature(grover).parameters)


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("standrad", "Did you mean standard?"),
        ("standard --phi 1", "standard has no use for --phi"),
        ("unknown --iterations 0", "no use for --iterations"),
        ("general --varphi 1", "no use for --varphi"),
        ("general --reversed --phi 1", "general --reversed has no use for --phi"),
        ("controlled --side 4 --algorithm 1", "only --algorithm 2"),
        ("lattice --side 4 --qubits 6", "does not fit"),
        ("lattice --qubits 5", "even --qubits"),
        ("steered --marked 1 --target 1,0", "do not go together"),
        ("standard --marked 1,,2", "expected whole numbers"),
        ("standard --qubits 3 --marked 8", "out of range"),
        ("standard --qubits 0", "qubits: expected"),
        ("standard --qubits 40", "--predict"),
        ("standard --predict --shots 10", "runs nothing"),
        ("d2p --qubits 2 --marked 0,1", "exactly half"),
        ("kato --phi nan", "finite"),
        ("kato --phi half", "expected a number"),
        ("steered --start missing.npy", "cannot read"),
    ],
)
def test_bad_input_exits_2_with_the_cause(line, reason):
    result = run(line)
    assert (result.exit_code, result.stdout) == (2, "")
    assert reason in result.stderr
