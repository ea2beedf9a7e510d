"""Training by gradient descent."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from expected_warnings import LARGE_ERROR, warns
from support import ratio_to_projection

import pgvarmion as pg
from pgvarmion.data.trial_bases import trial_basis
from pgvarmion.learning.numerics import pairs
from pgvarmion.learning.recipes import VarMiONRecipe
from pgvarmion.learning.registry import MODELS
from pgvarmion.learning.training.checkpoints import Checkpoint
from pgvarmion.learning.training.loss import Objective
from pgvarmion.learning.training.task import Task

NETWORKS = [kind.name for kind in MODELS.values() if kind.by_gradient]


@pytest.mark.parametrize("name", NETWORKS)
@pytest.mark.parametrize("fixture", ["line_data", "plate_data"])
def test_the_loss_on_all_nodes_is_the_squared_norm(name, fixture, request):
    data = request.getfixturevalue(fixture)
    settings = {"epochs": 1} | ({} if name == "fno" else {"nodes_per_sample": 1000})
    model = pg.fit(data, "pod-5", name, settings=settings)
    squares = data.layout.norm(data.u - model.predict_samples(data)) ** 2
    scale = model.predictor.output_scale.item() ** 2 * data.layout.nodes.volumes.sum()
    assert Objective(model, data, model.setup.recipe, 0)(np.arange(len(data))).item() == pytest.approx(
        squares.mean() / scale
    )


def test_batches_of_points_and_of_functions_have_one_loss(line_data):
    model = pg.fit(line_data, "pod-5", "l-deeponet", settings={"epochs": 1, "nodes_per_sample": 7})
    functions = Objective(model, line_data, model.setup.recipe, 0)
    points = Objective(model, line_data, model.setup.recipe.model_copy(update={"batch_unit": "points"}), 0)
    assert len(points) == 7 * len(functions)
    assert points(np.arange(len(points))).item() == pytest.approx(functions(np.arange(80)).item())


@pytest.mark.parametrize("name", NETWORKS)
@pytest.mark.parametrize("fixture", ["line_data", "plate_data"])
def test_the_loss_at_pairs_has_the_gradients_of_the_dense_product(name, fixture, request, monkeypatch):
    data = request.getfixturevalue(fixture)
    model = pg.fit(data, "pod-5", name, settings={"epochs": 1} | ({} if name == "fno" else {"batch_unit": "points"}))
    objective, weights = Objective(model, data, model.setup.recipe, 0), list(model.requires_grad_().parameters())
    items = np.random.default_rng(0).permutation(len(objective))[: len(objective) // 4]

    def loss_and_gradients(most_dense_work, most_copied_columns):
        monkeypatch.setattr(pairs, "_MOST_DENSE_WORK", most_dense_work)
        monkeypatch.setattr(pairs, "_MOST_COPIED_COLUMNS", most_copied_columns)
        loss = objective(items)
        return loss, torch.autograd.grad(loss, weights)

    dense = loss_and_gradients(np.inf, 0)
    torch.testing.assert_close(loss_and_gradients(0, 0), dense)
    torch.testing.assert_close(loss_and_gradients(0, np.inf), dense)


def test_a_batch_of_points_has_the_mean_loss_of_its_points(line_data):
    model = pg.fit(line_data, "pod-5", "pg-varmion", settings={"epochs": 1, "batch_unit": "points"})
    objective = Objective(model, line_data, model.setup.recipe, 0)
    items = np.random.default_rng(0).permutation(len(objective))[:200]
    assert objective(items).item() == pytest.approx(np.mean([objective(each[None]).item() for each in items]))


@warns(LARGE_ERROR)
@pytest.mark.parametrize("name", NETWORKS)
def test_every_trainer_learns_from_the_flux_in_si_units(name, plate_data):
    settings = {"epochs": 100, "batch_size": 20} | ({"modes": 3} if name == "fno" else {})
    model, tests = pg.fit(plate_data[:100], "pod-8", name, settings=settings), plate_data[100:]
    norm = tests.layout.norm
    with_flux, without = (norm(tests.u - model.predict(tests.f, flux)).mean() for flux in (tests.flux, None))
    assert with_flux < 0.5 * without
    assert with_flux < 0.5 * norm(tests.response).mean()


def test_the_hat_network_comes_near_the_projection_error(line_data):
    model = pg.fit(line_data[:60], "sines-3", "pg-varmion", settings={"epochs": 200, "batch_size": 20})
    assert ratio_to_projection(model, line_data[60:]) < 1.2


@warns(LARGE_ERROR)
def test_one_seed_repeats_and_another_differs(line_data):
    first, again, other = (
        pg.fit(line_data, "pod-5", "pg-varmion", settings={"epochs": 3}, seed=seed).predict(line_data.f)
        for seed in (0, 0, 1)
    )
    assert np.array_equal(first, again)
    assert not np.allclose(first, other)


def test_batches_shrink_to_keep_their_number(line_data):
    shrunk, small = (
        pg.fit(line_data, "pod-5", "bnet", settings={"epochs": 2} | batches).losses
        for batches in ({"batch_size": 1000, "min_batches": 10}, {"batch_size": 8})
    )
    assert np.array_equal(shrunk, small)


def test_a_diverging_loss_is_an_error(line_data):
    with pytest.raises(FloatingPointError, match="lower its learning_rate"):
        pg.fit(line_data, "pod-5", "bnet", settings={"learning_rate": 1e30})


@pytest.mark.parametrize("change", ["none", "seed", "data", "settings", "damage"])
def test_only_the_same_run_resumes_from_a_checkpoint(line_data, tmp_path, caplog, monkeypatch, change):
    path, kind, save = tmp_path / "checkpoint.h5", MODELS["pg-varmion"], Checkpoint.save_if_due

    def save_and_interrupt(checkpoint, tensors, optimizer, losses, seconds):
        save(checkpoint, tensors, optimizer, losses, seconds)
        if len(losses) == 3:
            raise KeyboardInterrupt

    recipe = VarMiONRecipe(epochs=6, decay_every=2, batch_size=30)
    task = Task(kind, line_data, trial_basis("pod-5", line_data), recipe, checkpoint=path, checkpoint_seconds=0)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Checkpoint, "save_if_due", save_and_interrupt)
        task.train()
    if change == "damage":
        path.write_bytes(path.read_bytes()[:5000])
    changes = {
        "seed": {"seed": 1},
        "data": {"data": line_data[1:]},
        "settings": {"recipe": recipe.model_copy(update={"decay": 0.5})},
    }
    task = replace(task, **changes.get(change, {}))
    with caplog.at_level("INFO", "pgvarmion"):
        resumed = task.train().model
    assert ("resuming after epoch 3" in caplog.text) == (change == "none")
    torch.testing.assert_close(
        resumed.state_dict(), replace(task, checkpoint=None).train().model.state_dict(), rtol=0, atol=0
    )
