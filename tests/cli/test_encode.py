from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from qiskit import qasm2, qasm3
from qiskit.quantum_info import Statevector


@pytest.mark.parametrize("version, reader", [(2, qasm2), (3, qasm3)])
def test_the_qasm_makes_each_picture_at_its_own_size(qpm, version, reader):
    pixels = np.random.default_rng(0).integers(256, size=(2, 16, 32), dtype=np.uint8)
    for name, picture in zip("ab", pixels, strict=True):
        Image.fromarray(picture).save(f"{name}.png")
    flags = f"--encoding frqi --max-cnots 9 --qasm out --qasm-version {version} --json"
    result = qpm(f"encode a.png b.png -o set.npz {flags}")
    assert (result["cnots"], result["qubits"]) == ([9, 9], 10)
    for number, angles in enumerate(pixels * np.pi / 510):
        wanted = np.stack([np.cos(angles), np.sin(angles)], axis=2).ravel() / np.sqrt(512)
        state = Statevector(reader.loads(Path(f"out/{number}.qasm").read_text()).reverse_bits())
        assert abs(wanted @ state.data) ** 2 == pytest.approx(result["fidelities"][number])


@pytest.mark.parametrize(
    "flags, message",
    [
        ("x.npz -o x.npz", "it is an input"),
        ("digits:0:2 -o x.npz", "no file of circuits"),
        ("digits:0:2 -o y.npz --qasm x.npz", "cannot make the folder"),
        ("digits:0:2 -o y.npz --qasm y.npz", "two outputs"),
        ("digits:0:2 -o y.npz --qasm-version 4", "--qasm-version"),
        ("digits:0:2 -o y.npz --effort 0", "--effort"),
        ("digits:0:2 -o y.npz --max-cnots -1", "--max-cnots"),
        ("x.npz -o y.npz", "all black"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_lost(qpm, flags, message):
    np.savez("x.npz", images=np.eye(4)[:, :3])
    before = Path("x.npz").read_bytes()
    assert message in qpm(f"encode {flags}", code=2).output
    assert Path("x.npz").read_bytes() == before and list(Path().iterdir()) == [Path("x.npz")]
