"""Times one training step of a 10-wire `TorchLayer` on a batch of 32, on three devices.

    python -m experiments.layer_speed

A step is the forward pass, the backward pass and Adam's update, on one thread. The devices must
agree on the first gradient. A figure is the median CPU time of its runs.
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pennylane as qml
import torch

from experiments.common import print_rows, save_rows
from experiments.timing import median_ms, one_thread

WIRES, BATCH, LAYERS = 10, 32, 4
ROUNDS = 2
# Each peer has its quickest settings.
DEVICES: dict[str, dict[str, Any]] = {
    "qpm.qubit": {},
    "default.qubit": {"diff_method": "backprop"},
    "lightning.qubit": {"diff_method": "adjoint", "device_vjp": True},
}
TEMPLATES = (qml.BasicEntanglerLayers, qml.StronglyEntanglingLayers)


def training_step(device: str, template: Any) -> Callable[[], np.ndarray]:
    """Return a function that trains on one batch, and returns the first layer's gradient."""

    @qml.qnode(qml.device(device, wires=WIRES), **DEVICES[device])
    def circuit(inputs: torch.Tensor, weights: torch.Tensor) -> Any:
        qml.AngleEmbedding(inputs, range(WIRES))
        template(weights, range(WIRES))
        return [qml.expval(qml.Z(wire)) for wire in range(WIRES)]

    torch.manual_seed(0)
    first = torch.nn.Linear(16, WIRES)
    layer = qml.qnn.TorchLayer(circuit, {"weights": template.shape(LAYERS, WIRES)})
    model = torch.nn.Sequential(first, layer, torch.nn.Linear(WIRES, 4))
    inputs, labels = torch.randn(BATCH, 16), torch.randint(4, (BATCH,))
    optimiser = torch.optim.Adam(model.parameters())

    def step() -> np.ndarray:
        optimiser.zero_grad()
        torch.nn.functional.cross_entropy(model(inputs), labels).backward()
        optimiser.step()
        return first.weight.grad.numpy().copy()

    return step


def measure(template: Any) -> dict[str, Any]:
    """Return each device's milliseconds, and qpm's speed-up over the quicker peer."""
    steps = [training_step(device, template) for device in DEVICES]
    gradients = np.array([step() for step in steps])
    difference = float(np.abs(gradients - gradients[0]).max() / np.abs(gradients[0]).max())
    if not difference < 1e-3:
        raise AssertionError(f"the gradients of {template.__name__} differ by {difference}")
    rounds = [[median_ms(step, time.process_time) for step in steps] for _ in range(ROUNDS)]
    ours, *peers = times = np.median(rounds, axis=0).tolist()
    return {
        "template": template.__name__,
        **{f"{device}_ms": value for device, value in zip(DEVICES, times, strict=True)},
        "speedup": min(peers) / ours,
        "difference": difference,
    }


def main() -> None:
    with one_thread():
        rows = [measure(template) for template in TEMPLATES]
    print_rows(rows, "One training step, in milliseconds")
    save_rows("layer_speed/times", rows)


if __name__ == "__main__":
    main()
