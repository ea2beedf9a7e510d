"""Training by gradient descent."""

import numpy as np
import pytest
import torch
from support import ratio_to_projection

import pgvarmion as pg
from pgvarmion.data.trial_basis import trial_basis
from pgvarmion.learning.registry import recipe_for
from pgvarmion.learning.training.checkpoints import Checkpoint
from pgvarmion.learning.training.descent import NETWORKS, train
from pgvarmion.learning.training.loss import Objective


@pytest.mark.parametrize("name", NETWORKS)
@pytest.mark.parametrize("fixture", ["line_data", "plate_data"])
def test_the_loss_on_all_nodes_is_the_squared_norm(name, fixture, request):
    data = request.getfixturevalue(fixture)
    settings = {"epochs": 1} | ({} if name == "fno" else {"nodes_per_sample": 1000})
    model = pg.fit(data, "pod-5", name, settings=settings)
    squares = data.layout.norm(data.u - model.predict_samples(data)) ** 2
    scale = model.output_scale.item() ** 2 * data.layout.nodes.volumes.sum()
    assert Objective(model, data, 0)(torch.arange(len(data))).item() == pytest.approx(squares.mean() / scale)


def test_batches_of_points_and_of_functions_have_one_loss(line_data):
    model = pg.fit(line_data, "pod-5", "l-deeponet", settings={"epochs": 1, "nodes_per_sample": 7})
    functions = Objective(model, line_data, 0)
    model.recipe = model.recipe.model_copy(update={"batch_unit": "points"})
    points = Objective(model, line_data, 0)
    assert len(points) == 7 * len(functions)
    assert points(torch.arange(len(points))).item() == pytest.approx(functions(torch.arange(80)).item())


@pytest.mark.parametrize("name", NETWORKS)
def test_every_trainer_learns_from_the_flux_in_si_units(name, plate_data):
    settings = {"epochs": 100, "batch_size": 20} | ({"modes": 3} if name == "fno" else {})
    model, tests = pg.fit(plate_data[:100], "pod-8", name, settings=settings), plate_data[100:]
    norm = tests.layout.norm
    with_flux, without = (norm(tests.u - model.predict(tests.f, flux)).mean() for flux in (tests.flux, None))
    assert with_flux < 0.5 * without
    assert with_flux < 0.5 * norm(tests.response).mean()


def test_the_hat_network_comes_near_the_floor(line_data):
    model = pg.fit(line_data[:60], "sines-3", "pg-varmion", settings={"epochs": 200, "batch_size": 20})
    assert ratio_to_projection(model, line_data[60:]) < 1.2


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


class Interrupting(Checkpoint):
    def save_if_due(self, optimizer, losses, seconds):
        super().save_if_due(optimizer, losses, seconds)
        if len(losses) == 3:
            raise KeyboardInterrupt


@pytest.mark.parametrize("change", ["none", "seed", "data", "settings", "damage"])
def test_only_the_same_run_resumes_from_a_checkpoint(line_data, tmp_path, caplog, change):
    path, basis = tmp_path / "checkpoint.h5", trial_basis("pod-5", line_data)
    settings = {"epochs": 6, "decay_every": 2, "batch_size": 30}
    with pytest.raises(KeyboardInterrupt):
        train("pg-varmion", line_data, basis, recipe_for("pg-varmion", settings), 0, "cpu", Interrupting(path, 0))
    if change == "damage":
        path.write_bytes(path.read_bytes()[:5000])
    recipe = recipe_for("pg-varmion", settings | ({"decay": 0.5} if change == "settings" else {}))
    arguments = "pg-varmion", line_data[1:] if change == "data" else line_data, basis, recipe, int(change == "seed")
    with caplog.at_level("INFO", "pgvarmion"):
        resumed = train(*arguments, "cpu", Checkpoint(path))
    assert ("resuming after epoch 3" in caplog.text) == (change == "none")
    torch.testing.assert_close(resumed.state_dict(), train(*arguments).state_dict(), rtol=0, atol=0)
