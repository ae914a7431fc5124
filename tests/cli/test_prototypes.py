import pytest


def test_prototypes_from_a_recipe_to_their_plots(qpm, tmp_path):
    (tmp_path / "r.toml").write_text('sources = "digits:0:100"\nprototypes = 1\nheld_out = 0.3')
    summary = qpm("train --recipe r.toml -o p.qpm --max-cnots 50 --restarts 1 --plot p.png --json")
    assert (summary["items"], summary["cnots"], summary["sign_blind"]) == (10, 50, True)
    assert f"{summary['held_out_accuracy']:.3f} on 30 held-out items" in qpm("info p.qpm").stdout
    (result,) = qpm("search p.qpm digits:0 --plot-amplification a.png --json")
    assert (result["method"], result["label"]) == ("steered", "0")
    assert qpm("grover standard --qubits 3 --plot g.png --json")["label"] == 5
    assert {path.name for path in tmp_path.glob("*.png")} == {"p.png", "a.png", "g.png"}
    assert "Train again with --prototypes" in qpm("add p.qpm digits:200", code=2).output


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("grover count --plot g.png", "no --iterations"),
        ("grover standard --predict --plot g.png", "circuits that ran"),
        ("search p.qpm digits:0 --plot-amplification a.png --max-jobs 3", "--max-jobs"),
        ("search p.qpm digits:0 --plot-amplification a.png --mirror", "--mirror"),
    ],
)
def test_a_plot_that_cannot_be_made_is_refused(line, cause, qpm, tmp_path):
    assert cause in qpm(line, code=2).output and not any(tmp_path.iterdir())
