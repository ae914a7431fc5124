import pytest

from qpm.common.errors import InputError
from qpm.devices import read_coupling

STAR = ((0, 1), (0, 2), (0, 3))


def test_shapes():
    assert read_coupling("line", 3) == ((0, 1), (1, 2))
    assert read_coupling("grid", 5) == ((0, 1), (1, 2), (1, 4), (2, 3), (3, 4))
    assert len(read_coupling("grid", 16)) == 24
    assert read_coupling("line", 1) == read_coupling("grid", 1) == ()


@pytest.mark.parametrize(
    "text",
    [
        "[[1, 0], [0, 1], [2, 0], [0, 3], [3, 9]]",
        '{"coupling_map": [[0, 1], [0, 2], [0, 3]]}',
        "\ufeff# a star\r\n0 1\r\n0,2  # second\r\n\r\n3-0\r\n",
    ],
)
def test_files(tmp_path, text):
    (tmp_path / "pairs").write_text(text, "utf-8")
    assert read_coupling(tmp_path / "pairs", 4) == read_coupling(str(tmp_path / "pairs"), 4) == STAR


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0 1\n1 2 3", "line 2"),
        ("[[0, 1.5]]", "pairs of wire numbers"),
        ("[[1, 1]]", "two different wires"),
        ("[[0, -1]]", "two different wires"),
        ("0 1\n2 3", "to wire 2"),
        ("", "to wire 1"),
    ],
)
def test_bad_files_are_refused(tmp_path, text, cause):
    (tmp_path / "pairs").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_coupling(tmp_path / "pairs", 4)


def test_an_unknown_name_lists_the_choices():
    with pytest.raises(InputError, match="line, grid, fake:NAME or a file"):
        read_coupling("ring", 4)


def test_a_fake_backend_gives_one_layout_for_every_width():
    pytest.importorskip("qiskit_ibm_runtime")
    whole = read_coupling("fake:guadalupe", 16)
    assert len(whole) == 16
    for qubits in range(1, 14):
        pairs = read_coupling("fake:guadalupe", qubits)
        assert set(read_coupling("line", qubits)) <= set(pairs) <= set(whole)
    with pytest.raises(InputError, match="16 connected qubits"):
        read_coupling("fake:guadalupe", 17)
