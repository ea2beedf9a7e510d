"""The settings `activation`, `network`, `loss` and `optimizer`, and the device."""

from unittest import mock

import numpy as np
import pytest
import torch
from support import ratio_to_projection
from torch import nn

import pgvarmion as pg
from pgvarmion.learning.recipes import torch_activations, torch_optimizers

ROD = {"domain": {"x": [0, 1]}, "diffusion": 1, "sensors": {"count": 20, "rule": "gauss"}, "nodes": 40}
ROD |= {"forcing": {"terms": 5}}
X = np.linspace(0.1, 0.9, 9)[:, None]


@pytest.fixture(scope="module")
def rod():
    return pg.generate(ROD, 64)


@pytest.fixture(scope="module")
def tests():
    return pg.generate(ROD, 30, dataset="test-sines")


class Sine(nn.Module):
    def forward(self, z):
        return torch.sin(z)


def perceptron(setup, width=24):
    inputs, modes = setup.sensors.shape[1], len(setup.basis)
    return nn.Sequential(nn.Linear(inputs, width), Sine(), nn.Linear(width, width), Sine(), nn.Linear(width, modes))


@pytest.mark.parametrize(
    ("settings", "code"),
    [
        ({"activation": "tanh"}, None),
        ({"activation": nn.GELU}, None),
        ({"activation": nn.PReLU}, None),
        ({"activation": Sine}, Sine),
        ({"activation": torch.sin}, torch.sin),
        ({"activation": "ReLU", "epochs": 200, "batch_size": 16}, None),
        ({"network": perceptron, "optimizer": "variable-projection", "arguments": {"width": 16}}, perceptron),
        ({"network": perceptron, "epochs": 300, "batch_size": 16, "learning_rate": 0.02}, perceptron),
    ],
)
def test_another_network_comes_near_the_floor_and_loads(rod, tests, tmp_path, settings, code):
    model = pg.fit(rod, "sines-2", "pg-varmion", settings=settings)
    assert ratio_to_projection(model, tests) < 1.1
    model.save(tmp_path / "model.h5")
    loaded = pg.load(tmp_path / "model.h5", code)
    assert torch.equal(loaded(tests.f), model(tests.f))
    assert np.array_equal(loaded.weighting_functions(X), model.weighting_functions(X))
    if code:
        with pytest.raises(pg.InputError, match=f"model={code.__name__}"):
            pg.load(tmp_path / "model.h5")


def test_another_activation_of_the_user_is_refused_on_loading(rod, tmp_path):
    pg.fit(rod, "sines-2", "pg-varmion", settings={"activation": Sine}).save(tmp_path / "model.h5")
    with pytest.raises(pg.InputError, match="gives other results"):
        pg.load(tmp_path / "model.h5", nn.Tanh)


def test_each_activation_of_torch_trains(rod):
    for name in torch_activations():
        assert np.isfinite(
            pg.fit(rod[:8], "sines-2", "l-deeponet", settings={"activation": name, "epochs": 1}).losses
        ).all()


def test_a_network_of_the_user_takes_parameters_and_dirichlet_inputs(tmp_path):
    keys = {"diffusion": "k", "parameters": {"k": {"range": [1, 2]}}, "dirichlet": {"left": "input"}}
    data = pg.generate(ROD | keys, 64)
    model = pg.fit(data, "pod-4", "pg-varmion", settings={"network": perceptron, "epochs": 60, "batch_size": 16})
    assert model.losses[-1] < 0.2 * model.losses[0]
    model.save(tmp_path / "model.h5")
    assert np.array_equal(pg.load(tmp_path / "model.h5", perceptron).predict_samples(data), model.predict_samples(data))


@pytest.mark.parametrize("name", sorted(set(torch_optimizers()) - {"sparseadam"}))
def test_each_optimizer_of_torch_lowers_the_loss(rod, name):
    losses = pg.fit(rod, "sines-3", "bnet", settings={"optimizer": name, "epochs": 5}).losses
    assert losses[-1] < losses[0]


def test_the_arguments_of_an_optimizer_reach_it(rod):
    plain, with_momentum = (
        pg.fit(rod, "sines-3", "bnet", settings={"optimizer": "SGD", "epochs": 20, "optimizer_arguments": given}).losses
        for given in ({}, {"momentum": 0.9})
    )
    assert with_momentum[-1] < 0.8 * plain[-1]


@pytest.mark.parametrize("name", ["pg-varmion", "l-deeponet", "bnet", "fno"])
def test_a_loss_gets_whole_solutions_and_their_weights(rod, name):
    def squared_norm(predicted, true, weights):
        assert predicted.shape == true.shape == (64, 40)
        return ((predicted - true).square() @ weights).mean()

    settings = {"epochs": 5} | ({} if name == "fno" else {"nodes_per_sample": 40})
    own, usual = (pg.fit(rod, "sines-3", name, settings=settings | {"loss": each}) for each in (squared_norm, "mse"))
    assert own.losses == pytest.approx(usual.losses, rel=1e-3)


@pytest.mark.parametrize("loss", ["relative", "l1", nn.functional.smooth_l1_loss, nn.MSELoss(), torch.dist])
def test_other_losses_come_near_the_floor_and_need_no_code_to_load(rod, tests, tmp_path, loss):
    pg.fit(
        rod, "sines-2", "bnet", settings={"loss": loss, "batch_size": 16, "epochs": 150, "learning_rate": 0.02}
    ).save(tmp_path / "model.h5")
    assert ratio_to_projection(pg.load(tmp_path / "model.h5"), tests) < 1.15


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("pg-varmion", {"activation": "tan"}, "did you mean 'tanh'"),
        ("pg-varmion", {"activation": nn.Linear}, "activation: Linear must accept the call"),
        ("pg-varmion", {"optimizer": "adamm"}, "did you mean 'adam'"),
        ("pg-varmion", {"optimizer": "sparseadam"}, "sparse gradients"),
        ("pg-varmion", {"optimizer": "sgd", "optimizer_arguments": {"momentun": 1}}, "momentun"),
        ("pg-varmion", {"optimizer": "lbfgs", "weight_decay": 0.1}, "no such setting"),
        ("pg-varmion", {"optimizer": "variable-projection", "loss": "l1"}, "the loss mse"),
        ("bnet", {"optimizer": "variable-projection"}, "needs the model pg-varmion"),
        ("bnet", {"loss": "l1", "batch_unit": "points"}, "needs whole solutions"),
        ("bnet", {"loss": lambda predicted, true: predicted - true}, "must return one number"),
        ("bnet", {"loss": lambda predicted, true: true.sum()}, "does not depend on the weights"),
        ("bnet", {"loss": 3}, "must be a Python function"),
        ("pg-varmion", {"network": lambda setup: nn.Linear(1, 7)}, r"network: .* of shape \(3, 3\), but"),
        ("pg-varmion", {"network": lambda setup: nn.Linear(1, 3), "optimizer": "variable-projection"}, "Sequential"),
        ("pg-varmion", {"network": perceptron, "activation": "tanh"}, "no effect"),
    ],
)
def test_a_faulty_setting_is_refused(rod, name, settings, message):
    with pytest.raises(pg.InputError, match=message):
        pg.fit(rod, "sines-3", name, settings=settings)


def test_training_leaves_the_generators_of_the_caller_alone(rod):
    state = torch.get_rng_state()
    with mock.patch("torch.cuda.manual_seed_all") as seed_all:
        pg.fit(rod, "sines-3", "bnet", settings={"epochs": 1})
    assert torch.equal(state, torch.get_rng_state())
    seed_all.assert_not_called()


@pytest.mark.parametrize("name", [None, "pg-varmion", "fno"])
def test_another_default_device_changes_nothing(rod, tmp_path, name):
    settings = {"epochs": 2} if name == "fno" else {}
    expected = pg.fit(rod, model=name, settings=settings).predict("x", check=False)
    with torch.device("meta"):
        pg.fit(rod, model=name, settings=settings).save(tmp_path / "model.h5")
        model = pg.load(tmp_path / "model.h5")
        assert np.array_equal(model.predict("x", check=False), expected)
        assert model.estimate_error("x") > 0


def test_a_device_is_refused_with_the_reason_of_torch(rod):
    with pytest.raises(pg.InputError, match=r"'cdua' .* device type"):
        pg.fit(rod, device="cdua")
    failure = mock.patch("torch.cuda._lazy_init", side_effect=RuntimeError("The driver is too old"))
    with failure, pytest.raises(pg.InputError, match="The driver is too old"):
        pg.fit(rod, model="bnet", device="cuda")
