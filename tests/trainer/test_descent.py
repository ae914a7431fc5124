"""Training with the user's own loss and optimiser, and the gradients that autograd finds."""

import pickle
from functools import partial

import numpy as np
import pytest
import torch
from sklearn.datasets import load_digits

from qpm import Database, InputError, TrainingOptions, train_encoder
from qpm.simulator import run
from qpm.trainer import train_query
from qpm.trainer.losses import Objective
from qpm.trainer.module import EncoderModule
from qpm.trainer.target import Target

DIGIT = load_digits().images[5, 1::2, 1::2].ravel() + 1
DIGIT = DIGIT / np.linalg.norm(DIGIT)
WEIGHTS = torch.tensor([100.0] * 4 + [1.0] * 12)
SMALL = {"size": (2, 4), "fidelity": 0.99}


def mse(state, target):
    return (state - target).abs().square().mean()


def l1(state, target):
    return (state - target).abs().sum()


def weighted(state, target):
    return (WEIGHTS * (state - target).square()).sum()


def phase_blind(state, target):
    return (state.square() - target.square()).square().sum()


@pytest.mark.parametrize("own", [None, lambda s, t: (s - t.flip(0)).abs().pow(3).sum()])
@pytest.mark.parametrize("phases", [False, True])
@pytest.mark.parametrize("rotates", [False, True])
@pytest.mark.parametrize("count", [1, 3])
def test_the_gradient_is_that_of_finite_differences(own, phases, rotates, count):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(count, 4)) + (1j * rng.normal(size=(count, 4)) if phases else 0)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    module = EncoderModule.layered(count // 2 * 2 + 2, 3, phases=phases)
    angles = module.angles.detach().numpy()
    angles[:] = rng.normal(size=len(angles))
    # Rows near the state's own, and a loose goal, so that every term of the error has a say.
    rows = 0.3 * rows + module().detach().numpy().reshape(-1, 4)[:count]
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    target = Target(rows, np.arange(count), rotates and count > 1, even=0.3 * (count > 1))
    objective, start, direction = (
        Objective(module, target, own),
        angles.copy(),
        rng.normal(size=len(angles)),
    )
    assert objective().grad_fn is not None
    slope, ends = module.angles.grad.numpy() @ direction, []
    for step in (1e-6, -1e-6):
        angles[:] = start + step * direction
        ends.append(objective().item())
    assert slope == pytest.approx((ends[0] - ends[1]) / 2e-6, rel=1e-5)


def test_the_default_training_runs_the_autograd_engine(monkeypatch):
    backward, shapes = torch.autograd.backward, []

    def counted(loss, *arguments, **keywords):
        shapes.append(loss.shape)
        backward(loss, *arguments, **keywords)

    monkeypatch.setattr(torch.autograd, "backward", counted)
    assert train_encoder(DIGIT).curve[-1].step <= len(shapes)
    assert set(shapes) == {()}


@pytest.mark.parametrize(
    "choices",
    [
        {"loss": torch.nn.MSELoss()},
        {"loss": l1},
        {"loss": lambda state, target: 1000 - state @ target},
        {"optimiser": torch.optim.SGD},
        {"optimizer": partial(torch.optim.Adam, lr=0.05), "loss": mse},
        {"optimiser": lambda p: torch.optim.LBFGS(p, line_search_fn="strong_wolfe")},
    ],
)
def test_training_stops_at_the_true_fidelity(choices):
    vector = -np.arange(8.0)[[3, 1, 4, 1, 5, 0, 2, 6]]
    encoder = train_encoder(vector, fidelity=0.95, **choices)
    overlap = run(encoder) @ vector / np.linalg.norm(vector)
    assert overlap == pytest.approx(encoder.fidelity**0.5)
    assert encoder.fidelity >= 0.95
    assert encoder.ansatz == "free"


@pytest.mark.parametrize("loss", [weighted, l1, phase_blind])
def test_within_a_budget_a_loss_gets_what_it_asks_for(loss):
    own, usual = (train_encoder(DIGIT, max_cnots=2, loss=each) for each in (loss, "fidelity"))
    values = [loss(torch.tensor(run(each)), torch.tensor(DIGIT)) for each in (own, usual)]
    assert values[0] < 0.95 * values[1]
    assert own.fidelity == pytest.approx((run(own) @ DIGIT) ** 2)


def test_a_loss_that_leads_elsewhere_is_followed_with_a_warning():
    other = torch.tensor([0.6, 0, 0, 0, 0, 0, 0, 0.8], dtype=torch.float64)
    with pytest.warns(UserWarning, match="did not reach fidelity 0.995"):
        encoder = train_encoder(DIGIT[:8], loss=lambda state, _: -((state @ other) ** 2))
    assert abs(run(encoder) @ other.numpy()) > 0.999


def test_an_optimiser_that_does_nothing_is_not_covered_for():
    with pytest.warns(UserWarning, match="exact loader"):
        encoder = train_encoder(DIGIT[:8], optimiser=lambda p: torch.optim.SGD(p, lr=0))
    assert encoder.ansatz == "exact"


@pytest.mark.parametrize("ansatz", ["indexed", "free"])
def test_a_database_loss_sees_unit_vectors_that_meet_as_training_ends(ansatz):
    def loss(state, target):
        assert state.shape == target.shape == (32,)
        assert (state.detach().norm(), target.norm()) == pytest.approx((1, 1))
        assert state @ target >= 0
        seen.append(mse(state, target).item())
        return mse(state, target)

    seen = []
    database = Database.train("digits:0:3", ansatz=ansatz, loss=loss, **SMALL)
    assert database.reached
    assert min(seen) * 32 < 0.0101


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"loss": lambda s, t: (s - t) ** 2}, r"real scalar.*\(16,\)"),
        ({"loss": lambda s, t: 1j * mse(s, t)}, "real scalar"),
        ({"loss": lambda s, t: mse(s, t).item()}, "got float"),
        ({"loss": lambda s, t: mse(s.detach(), t)}, "no gradient"),
        ({"loss": lambda s, t: mse(s.detach().requires_grad_(), t)}, "no gradient"),
        ({"loss": lambda s, t: (-mse(s, t)).log()}, "it is nan"),
        ({"loss": lambda s, t: (0 * s).sum().sqrt()}, "gradient is not finite"),
        ({"loss": torch.nn.MSELoss}, r"MSELoss\(\)"),
        ({"optimiser": "adam"}, "torch.optim class"),
        ({"optimiser": lambda parameters: None}, "return a torch optimiser"),
        ({"optimiser": torch.optim.SGD, "optimizer": torch.optim.SGD}, "one option"),
        ({"optimiser": torch.optim.SGD, "loss": "mmd"}, "mmd"),
        ({"loss": mse, "ansatz": "exact"}, "not trained"),
    ],
)
def test_a_bad_loss_or_optimiser_is_named(choices, message):
    with pytest.raises(InputError, match=message):
        train_encoder(DIGIT, **choices)


def test_code_reaches_the_workers_but_no_file_checkpoint_or_query(tmp_path):
    options = SMALL | {"shard_size": 2, "checkpoint": tmp_path / "saves"}
    usual = Database.train("digits:0:4", **options)
    saves = sorted((tmp_path / "saves").iterdir())
    own = {"loss": lambda state, target: l1(state, target)}
    alone, shared = (Database.train("digits:0:4", jobs=n, **own, **options) for n in (1, 2))
    circuits = [[shard.loader.encoder for shard in each.shards] for each in (alone, shared, usual)]
    assert circuits[0] == circuits[1] != circuits[2]
    assert sorted((tmp_path / "saves").iterdir()) == saves
    assert "not checkpointed" in " ".join(alone.notes)
    alone.save(tmp_path / "a.qpm")
    assert Database.load(tmp_path / "a.qpm").training == usual.training
    assert pickle.loads(pickle.dumps(alone)).training == usual.training
    never = TrainingOptions(loss=lambda state, target: pytest.fail("B used the loss"))
    assert train_query(DIGIT, never) == train_query(DIGIT, TrainingOptions())
