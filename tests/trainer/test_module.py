import copy
import io
import pickle

import numpy as np
import pytest
import torch
from torch.autograd import gradcheck
from torch.func import functional_call, grad, jacrev, vmap
from torch.testing import assert_close

from qpm.common.errors import InputError
from qpm.encoders import exact_encoder, exact_loader
from qpm.trainer.module import EncoderModule
from tests.simulator.circuits import ANY, REAL, pennylane_state, random_circuit, random_vector

CIRCUITS = [
    random_circuit(3, 15, REAL, 0),
    random_circuit(3, 15, REAL, 1, phase=0.7),
    random_circuit(3, 15, ANY, 2, phase=0.7),
]


@pytest.mark.parametrize("circuit", CIRCUITS)
def test_the_state_is_pennylane_s_and_passes_gradcheck(circuit):
    module = EncoderModule(circuit)
    assert_close(module(), pennylane_state(circuit), check_dtype=False)
    assert gradcheck(lambda angles: functional_call(module, {"angles": angles}), module.angles)


@pytest.mark.parametrize("circuit", CIRCUITS)
@pytest.mark.parametrize("is_complex", [False, True])
def test_the_fused_fidelity_equals_the_plain_one(circuit, is_complex):
    module = EncoderModule(circuit)
    target = torch.tensor(random_vector(3, 0, is_complex=is_complex), requires_grad=True)
    plain = (target.conj() * module()).sum().abs() ** 2 / target.abs().square().sum()
    expected = torch.autograd.grad(3 * plain, [module.angles, target])
    for given in (target.detach(), target.tolist(), target.detach().reshape(2, 4)):
        fused = module.fidelity(given)
        assert_close(fused, plain)
        assert_close(torch.autograd.grad(3 * fused, module.angles)[0], expected[0])
    assert_close(
        torch.autograd.grad(3 * module.fidelity(target), [module.angles, target]), expected
    )


class Model(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.encoder = EncoderModule.layered(3, 3, seed=1)
        self.head = torch.nn.Linear(8, 2)

    def forward(self):
        return self.head(self.encoder().to(self.head.weight.dtype))


@pytest.mark.parametrize("convert", [lambda model: model, Model.float, Model.double])
def test_it_trains_inside_a_model(convert):
    torch.manual_seed(0)
    model = convert(Model())
    model.head.requires_grad_(False)
    wanted = model.head(torch.tensor(random_vector(3, 0)).to(model.head.weight.dtype))
    optimiser = torch.optim.Adam(model.parameters(), lr=0.05)
    for _ in range(200):
        optimiser.zero_grad()
        loss = torch.nn.functional.mse_loss(model(), wanted)
        loss.backward()
        optimiser.step()
    assert loss.item() < 1e-5


def test_lbfgs_reaches_a_complex_target():
    module, target = EncoderModule.layered(3, 3, phases=True), random_vector(3, 0, is_complex=True)
    optimiser = torch.optim.LBFGS(module.parameters(), max_iter=80, line_search_fn="strong_wolfe")

    def closure():
        optimiser.zero_grad()
        loss = 1 - module.fidelity(target)
        loss.backward()
        return loss

    optimiser.step(closure)
    encoder = module.to_encoder(5 * target)
    assert (encoder.ansatz, encoder.cnots) == ("layered", 6)
    assert encoder.fidelity > 0.9999
    reached = abs(np.vdot(target, pennylane_state(encoder).numpy())) ** 2
    assert encoder.fidelity == pytest.approx(reached, abs=1e-12)


def test_a_model_can_supply_a_batch_of_angles():
    module = EncoderModule.layered(2, 1)
    angles = torch.linspace(-2, 2, 24, dtype=torch.float64).reshape(2, 3, 4).requires_grad_()
    assert module(angles).shape == (2, 3, 4)
    assert module(angles[:0]).shape == (0, 3, 4)
    assert_close(module(angles)[1, 2], functional_call(module, {"angles": angles[1, 2]}))
    assert gradcheck(module, angles)


@pytest.mark.parametrize("circuit", CIRCUITS)
def test_torch_func_agrees_with_autograd(circuit):
    module = EncoderModule(circuit)
    rows = module.angles.detach() + torch.linspace(0, 1, 3, dtype=torch.float64)[:, None]
    targets = 3 * torch.tensor(np.array([random_vector(3, s, is_complex=True) for s in range(3)]))

    def real(angles):
        return functional_call(module, {"angles": angles}).real

    assert_close(vmap(module, in_dims=1)(rows.T), torch.stack([module(row) for row in rows]))
    jacobians = torch.stack([torch.autograd.functional.jacobian(real, row) for row in rows])
    assert_close(vmap(jacrev(real))(rows), jacobians)

    leaves = [row.clone().requires_grad_() for row in rows]
    fused = torch.stack([module.fidelity(*pair) for pair in zip(targets, leaves, strict=True)])
    slopes = torch.stack(torch.autograd.grad(fused.sum(), leaves))
    assert_close(module.fidelity(targets, rows), fused)
    assert_close(vmap(grad(module.fidelity, argnums=1))(targets, rows), slopes)
    listed = targets[0].tolist()
    assert_close(grad(lambda x: module.fidelity(listed, x)[0])(rows)[0], slopes[0])
    with pytest.raises(RuntimeError, match="first derivatives only"):
        jacrev(jacrev(real))(rows[0])


@pytest.mark.parametrize("scale", [1, -7, 2j, 1e-200, 1e200])
def test_a_fidelity_ignores_the_length_of_its_target(scale):
    module = EncoderModule(exact_encoder([1, 2, 3, 4]))
    for target, expected in (([1, 2, 3, 4], 1.0), ([0, 0, 0, 1], 16 / 30)):
        target = scale * np.array(target)
        with torch.no_grad():
            assert module.fidelity(target).item() == pytest.approx(expected)
        assert module.fidelity(target).item() == pytest.approx(expected)
        assert module.fidelity(target, module.angles[None]).item() == pytest.approx(expected)


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
def test_results_take_the_precision_of_the_angles(dtype):
    module = EncoderModule.layered(2, 1).to(dtype)
    state, fidelity = module(), module.fidelity(torch.eye(4, dtype=dtype)[0])
    (state.sum() + fidelity).backward()
    assert state.dtype == fidelity.dtype == module.angles.grad.dtype == dtype
    assert EncoderModule.layered(2, 1, phases=True).float()().dtype == torch.complex64


def test_nothing_is_recorded_without_gradients():
    module, target = EncoderModule(CIRCUITS[0]), random_vector(3, 0)
    expected = module.fidelity(target).detach()
    for mode in (torch.no_grad, torch.inference_mode):
        with mode():
            assert not module().requires_grad and not module.fidelity(target).requires_grad
            assert_close(module.fidelity(target), expected)


def test_later_calls_and_edits_do_not_disturb_a_pending_backward():
    module = EncoderModule(CIRCUITS[0])
    (expected,) = torch.autograd.grad(module().sum(), module.angles)
    state = module()
    module(torch.zeros_like(module.angles))
    assert_close(torch.autograd.grad(state.mul_(2).sum(), module.angles)[0], 2 * expected)


def test_a_fidelity_can_be_differentiated_again_after_its_gradient_is_edited():
    module = EncoderModule(CIRCUITS[0])
    fidelity = module.fidelity(random_vector(3, 0))
    fidelity.backward(retain_graph=True)
    expected = module.angles.grad.clone()
    module.angles.grad.zero_()
    fidelity.backward()
    assert expected.any()
    assert_close(module.angles.grad, expected)


def test_it_is_saved_and_copied_like_any_module():
    module, fresh = EncoderModule.layered(3, 2, seed=1), EncoderModule.layered(3, 2, seed=2)
    assert not torch.equal(fresh(), module())
    stream = io.BytesIO()
    torch.save(module.state_dict(), stream)
    stream.seek(0)
    fresh.load_state_dict(torch.load(stream))
    twins = [fresh, copy.deepcopy(module), pickle.loads(pickle.dumps(module))]
    expected = module().detach()
    del module
    for twin in twins:
        assert torch.equal(twin(), expected)
        assert list(twin.state_dict()) == ["angles"]


def test_an_encoder_stays_indexed_only_while_its_index_register_is_untouched():
    encoder = exact_loader(np.array([random_vector(2, seed) for seed in range(3)])).encoder
    module = EncoderModule(encoder)
    assert module.to_encoder() == encoder
    with torch.no_grad():
        module.angles[-1] += 0.1
        assert (module.to_encoder().ansatz, module.to_encoder().prefix) == (
            "indexed",
            encoder.prefix,
        )
        module.angles[0] += 0.1
        assert (module.to_encoder().ansatz, module.to_encoder().prefix) == ("free", None)


def test_to_encoder_pads_a_short_target():
    assert EncoderModule(exact_encoder([3, 4, 0, 0, 0])).to_encoder([3, 4]).fidelity > 1 - 1e-12


def test_bad_input_is_refused():
    module = EncoderModule.layered(2, 1)
    with pytest.raises(InputError, match="circuit: expected an Encoder"):
        EncoderModule(4)
    with pytest.raises(InputError, match="qubits: expected a whole number of at least 1"):
        EncoderModule.layered(0, 1)
    with pytest.raises(InputError, match="target: expected 4 numbers"):
        module.fidelity(torch.ones(3))
    with pytest.raises(InputError, match="target: expected 4 numbers"):
        module.fidelity(torch.ones(1, requires_grad=True))
    for target in ([0, 0, 0, 0], [1, np.nan, 0, 0], [1, np.inf, 0, 0]):
        for angles in (None, module.angles[None]):
            with pytest.raises(InputError, match="target: expected finite numbers"):
                module.fidelity(target, angles)
    with pytest.raises(InputError, match=r"angles: expected floats of shape \(..., 4\)"):
        module(torch.ones(5))
    with pytest.raises(RuntimeError, match="first derivatives only"):
        torch.autograd.grad(module().sum(), module.angles, create_graph=True)
