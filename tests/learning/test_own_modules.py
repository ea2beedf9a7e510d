"""A user's torch module trains, saves, loads and predicts through `pg.fit`."""

import copy
import pickle
from dataclasses import replace

import h5py
import numpy as np
import pytest
import torch
from expected_warnings import COARSE_MESH, LARGE_ERROR, may_warn, warns
from meshes import box_file
from support import ROOT
from torch import nn

import pgvarmion as pg
from pgvarmion.data.trial_bases import trial_basis
from pgvarmion.learning.registry import OWN_MODULE
from pgvarmion.learning.training.checkpoints import Checkpoint
from pgvarmion.learning.training.task import Task

ROD = {"domain": {"x": [0, 1]}, "diffusion": 1, "sensors": 16, "nodes": 24, "forcing": {"terms": 3}}
SQUARE = {"domain": {"x": [0, 1], "y": [0, 1]}, "mesh": {"elements": 8}, "sensors": [7, 6], "nodes": [9, 8]}
SQUARE |= {"forcing": {"terms": 2}}
SHORT = {"epochs": 3, "batch_size": 16}


@pytest.fixture(scope="module")
def rod():
    return pg.generate(ROD, 65)


def dense(setup, middle=nn.Identity, width=32):
    sizes = int(np.prod(setup.f_shape)), int(np.prod(setup.u_shape))
    layers = nn.Linear(sizes[0], width), middle(), nn.Linear(width, sizes[1])
    return nn.Sequential(nn.Flatten(), *layers, nn.Unflatten(1, setup.u_shape))


class Awkward(nn.Module):
    """It has batch norm, dropout, and weights that are complex, lazy, frozen or unused, and all kinds of buffer."""

    def __init__(self, setup, width=8):
        super().__init__()
        self.first = nn.Sequential(nn.LazyLinear(width), nn.BatchNorm1d(width), nn.Dropout(0.1))
        self.spectral = nn.Parameter(torch.randn(width // 2 + 1, dtype=torch.cfloat))
        self.frozen, self.unused = nn.Parameter(torch.randn(width), requires_grad=False), nn.Parameter(torch.ones(()))
        self.register_buffer("order", torch.randperm(width))
        self.register_buffer("mask", torch.from_numpy(np.random.default_rng().random(width) > -1), persistent=False)
        self.register_buffer("shift", torch.tensor(np.random.default_rng().random(width)).float(), persistent=False)
        self.plain = torch.randn(width)
        self.last = nn.Linear(width, len(setup.nodes))

    def forward(self, f):
        hidden = torch.fft.irfft(torch.fft.rfft(self.first(f)) * self.spectral)
        return self.last(hidden[:, self.order] * self.mask + self.frozen + self.plain + self.shift)


def relative_error(model, data):
    return np.linalg.norm(model.predict_samples(data) - data.real_u) / np.linalg.norm(data.response)


def test_a_linear_module_finds_the_solution_of_a_rod_in_any_units():
    data = pg.generate(ROD | {"diffusion": 4e7, "dirichlet": {"left": 300, "right": 300}}, 64)
    model = pg.fit(data, model=dense, settings={"epochs": 200, "batch_size": 8, "arguments": {"width": 16}})
    assert relative_error(model, pg.generate(data.problem, 20, seed=1)) < 0.01


def test_the_estimate_is_near_the_error(rod):
    model, norm = pg.fit(rod, model=dense, settings=SHORT), rod.layout.norm
    with warns(LARGE_ERROR):
        errors = norm(model.predict(rod.f) - rod.u) / norm(rod.u)
    assert model.estimate_error(rod.f) == pytest.approx(errors, rel=0.4)


@pytest.mark.parametrize("optimizer", ["adamw", "SGD"])
def test_an_awkward_module_survives_saving_and_copying(rod, tmp_path, optimizer):
    model = pg.fit(rod, model=Awkward, settings=SHORT | {"optimizer": optimizer, "arguments": {"width": 6}}, seed=3)
    model.save(tmp_path / "model.h5")
    loaded, u = pg.load(tmp_path / "model.h5", model=Awkward), model.predict(rod.f, check=False)
    for each in (model, loaded, copy.deepcopy(loaded).float().double(), pickle.loads(pickle.dumps(model))):
        assert each.predict(rod.f, check=False) == pytest.approx(u, rel=1e-5, abs=1e-8)
    module = loaded.predictor.inner.module
    assert module.spectral.imag.abs().min() > 0
    assert module.first[1].num_batches_tracked.item() == 3 * 4  # The 65th sample joins the last batch.
    assert model.predict(rod.f[0], check=False) == pytest.approx(u[0], rel=1e-4, abs=1e-7)


def test_a_model_pickles_without_its_builder(rod):
    model = pg.fit(rod, model=lambda setup: dense(setup), settings=SHORT)
    assert np.array_equal(pickle.loads(pickle.dumps(model))(rod.f), model(rod.f))


def test_a_file_holds_no_code_and_needs_the_same_module(rod, tmp_path):
    path = tmp_path / "model.h5"
    pg.fit(rod, model=dense, settings=SHORT).save(path)
    with h5py.File(path) as file:
        assert all(array.dtype.kind in "fiu" for array in file.values())
        assert "phi_coefficients" not in file
    with pytest.raises(pg.InputError, match=r"pgvarmion.load\(path, model=dense\)"):
        pg.load(path)
    with pytest.raises(pg.InputError, match=r"is of shape \(8,\) in it, and of shape \(32,\) in the file"):
        pg.load(path, model=lambda setup: dense(setup, width=8))
    with pytest.raises(pg.InputError, match="it gives other results"):
        pg.load(path, model=lambda setup: dense(setup, nn.Tanh))


def test_the_setup_describes_the_data_and_the_basis(tmp_path):
    data, setups = pg.generate(SQUARE | {"diffusion": 1}, 8), []

    class OnBasis(nn.Module):
        def __init__(self, setup):
            super().__init__()
            setups.append(setup)
            self.basis, self.layer = setup.basis, nn.Linear(len(setup.sensors), len(setup.basis))

        def forward(self, f):
            return torch.tensordot(self.layer(f.flatten(1)), self.basis, 1)

    model = pg.fit(data, "sines-2", OnBasis, settings=SHORT)
    setup = setups[0]
    assert (setup.f_shape, setup.u_shape, setup.basis.shape) == ((7, 6), (9, 8), (4, 9, 8))
    assert (setup.sensors.shape, setup.nodes.shape) == ((42, 2), (72, 2))
    assert (setup.sensor_weights @ setup.sensors).tolist() == pytest.approx([0.5, 0.5])
    model.save(tmp_path / "model.h5")
    assert torch.equal(pg.load(tmp_path / "model.h5", model=OnBasis)(data.f), model(data.f))


KINDS_OF_INPUT = {
    "flux": ({"diffusion": 1, "neumann": ["top"]}, (7, 6, 2)),
    "dirichlet": (
        {"diffusion": 1, "dirichlet": dict.fromkeys(["left"], "input"), "neumann": ["top", "bottom"]},
        (7, 6, 4),
    ),
    "source": ({"diffusion": 1, "sources": {"heater": {"region": "x < 0.5"}}}, (7, 6, 2)),
    "parameter": ({"diffusion": "k", "parameters": {"k": {"range": [1, 2]}}}, (7, 6, 2)),
    "field": ({"diffusion": "k", "fields": {"k": {"range": [1, 2], "length": 1}}}, (7, 6, 2)),
    "vector": ({"elasticity": {"young": 1, "poisson": 0.2, "plane": "stress"}, "dirichlet": {"left": 0}}, (7, 6, 2)),
}


@may_warn(COARSE_MESH)
@pytest.mark.parametrize("kind", [*KINDS_OF_INPUT, "mesh", "snapshots"])
def test_every_input_reaches_the_module_as_a_channel(kind, tmp_path):
    if kind == "mesh":
        keys = {"mesh": box_file(tmp_path / "square.msh", 2, 4), "diffusion": 1, "neumann": ["top"]}
        data = pg.generate(keys | {"dirichlet": {"left": 0, "right": 0, "bottom": 0}}, 12)
        shape = (data.f.shape[1], 2)
    elif kind == "snapshots":
        x, (a, b) = np.linspace(0, 1, 9), np.random.default_rng(0).random((2, 12))
        data, shape = (
            pg.Dataset.from_arrays(None, np.outer(a, x) + b[:, None], u_grid=[x], parameters={"a": a, "b": b}),
            (2,),
        )
    else:
        keys, shape = KINDS_OF_INPUT[kind]
        data = pg.generate(SQUARE | keys, 12)
    model = pg.fit(data, model=dense, settings=SHORT)
    assert model.predictor.inner.input_shape == shape
    inputs = {each: torch.tensor(values[:1], requires_grad=True) for each, values in data.inputs.items()}
    model.prediction(model.batch(inputs)).u.square().sum().backward()
    assert all(values.grad.abs().min() > 0 for each, values in inputs.items() if each.is_load)
    assert all(values.grad.abs().max() > 0 for values in inputs.values())
    model.save(tmp_path / "model.h5")
    assert np.array_equal(pg.load(tmp_path / "model.h5", dense).predict_samples(data), model.predict_samples(data))


class Unregistered(nn.Linear):
    def __init__(self, setup):
        super().__init__(*setup.f_shape, *setup.u_shape)
        self.noise = torch.from_numpy(np.random.default_rng().random(setup.u_shape)).float()

    def forward(self, f):
        return super().forward(f) + self.noise


@pytest.mark.parametrize(
    ("build", "arguments", "message"),
    [
        (lambda setup: nn.Linear(16, 5), {}, r"must give a real tensor of shape \(3, 24\), but it gave .* \(3, 5\)"),
        (lambda setup: nn.Linear(5, 24), {}, r"fails for an input of shape \(3, 16\)"),
        (lambda setup: nn.LSTM(16, 24), {}, "but it gave <class 'tuple'>"),
        (lambda setup: None, {}, "must return a torch.nn.Module"),
        (lambda: None, {}, r"must accept the call <lambda>\(setup\)"),
        (lambda setup: nn.AdaptiveAvgPool1d(24), {}, "no weights to train"),
        (nn.Linear(16, 24), {}, "not the module itself"),
        (dense, {"depth": 3}, "unexpected keyword argument 'depth'"),
        (dense, {"middle": nn.Tanh}, "arguments: may hold only numbers"),
        (Unregistered, {}, "register_buffer"),
    ],
)
def test_a_faulty_module_is_refused_before_any_training(rod, build, arguments, message, monkeypatch):
    monkeypatch.setattr("pgvarmion.learning.training.minibatches.MinibatchDescent.run_epoch", None)
    with pytest.raises(pg.InputError, match=message):
        pg.fit(rod, model=build, settings={"arguments": arguments})


class Repeatable(Awkward):
    def __init__(self, setup):
        super().__init__(setup)
        self.shift.zero_()


@pytest.mark.parametrize("optimizer", ["adamw", "lbfgs", "rmsprop"])
def test_a_resumed_run_equals_an_uninterrupted_one(rod, tmp_path, monkeypatch, caplog, optimizer):
    save = Checkpoint.save_if_due

    def save_and_interrupt(checkpoint, tensors, method, losses, seconds):
        save(checkpoint, tensors, method, losses, seconds)
        if len(losses) == 2:
            raise KeyboardInterrupt

    recipe = OWN_MODULE.settings({"model": Repeatable, "epochs": 3, "batch_size": 40, "optimizer": optimizer})
    task = Task(
        OWN_MODULE, rod, trial_basis("sines-2", rod), recipe, checkpoint=tmp_path / "c.h5", checkpoint_seconds=0
    )
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Checkpoint, "save_if_due", save_and_interrupt)
        task.train()
    with caplog.at_level("INFO", "pgvarmion"):
        resumed = task.train().model
    assert "resuming after epoch 2" in caplog.text
    torch.testing.assert_close(resumed.state_dict(), replace(task, checkpoint=None).train().model.state_dict())


@pytest.mark.parametrize("suffix", [".onnx", ".npz"])
def test_a_plain_module_is_exported_and_another_is_refused(rod, tmp_path, suffix):
    pg.fit(rod, model=lambda setup: dense(setup, nn.Tanh), settings=SHORT).export(tmp_path / f"plain{suffix}")
    assert (tmp_path / f"plain{suffix}").exists()
    with pytest.raises(pg.InputError, match="operation"):
        pg.fit(rod, model=Awkward, settings=SHORT).export(tmp_path / f"awkward{suffix}")


def test_a_stored_module_loads():
    model = pg.load(ROOT / "tests" / "stored" / "v4" / "own-module.h5", dense)
    assert model.predict("1 + x", points=[[0.3], [0.6]], check=False) == pytest.approx([0.1505, 0.184], rel=0.03)


def test_the_fno_of_neuraloperator_trains_and_loads(rod, tmp_path):
    models = pytest.importorskip("neuralop.models")

    class Fourier(nn.Module):
        def __init__(self, setup):
            super().__init__()
            self.fno, self.u_shape = models.FNO((8,), 1, 1, hidden_channels=8, n_layers=2), setup.u_shape

        def forward(self, f):
            return self.fno(f[:, None], output_shape=self.u_shape)[:, 0]

    model = pg.fit(rod, model=Fourier, settings={"epochs": 40, "batch_size": 16, "learning_rate": 0.01})
    assert model.losses[-1] < 0.1 * model.losses[0]
    model.save(tmp_path / "model.h5")
    assert torch.equal(pg.load(tmp_path / "model.h5", model=Fourier)(rod.f), model(rod.f))
