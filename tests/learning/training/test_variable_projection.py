"""The paper's network, trained by variable projection."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from expected_warnings import LARGE_ERROR, warns
from support import ratio_to_projection

import pgvarmion as pg
from pgvarmion.data.trial_bases import trial_basis
from pgvarmion.learning.registry import MODELS
from pgvarmion.learning.training.checkpoints import Checkpoint
from pgvarmion.learning.training.task import Task

ROD = {"domain": {"x": [0, 1]}, "diffusion": 1}
KIND = MODELS["pg-varmion"]


@pytest.mark.parametrize(
    ("settings", "has_parameters", "optimizer", "hidden"),
    [
        ({}, False, "variable-projection", (64, 100)),
        ({"hidden": [5, 6], "activation": "tanh"}, False, "variable-projection", (5, 6)),
        ({"optimizer": "variable-projection", "epochs": 5}, False, "variable-projection", (64, 100)),
        ({}, True, "adamw", (32, 64, 64)),
        ({"epochs": 5}, False, "adamw", (32, 64, 64)),
    ],
)
def test_it_is_the_default_unless_a_setting_is_for_gradient_descent(settings, has_parameters, optimizer, hidden):
    recipe = KIND.settings(KIND.settings(settings).model_dump(mode="json")).completed(50, has_parameters)
    assert (recipe.optimizer, recipe.hidden) == (optimizer, hidden)


def test_it_refuses_parameters():
    data = pg.generate(ROD | {"diffusion": "k", "parameters": {"k": {"range": [1, 2]}}}, 4)
    with pytest.raises(pg.InputError, match="cannot train on data with parameters"):
        pg.fit(data, model="pg-varmion", settings={"optimizer": "variable-projection"})


@pytest.mark.parametrize("problem", ["diffusion-1d", "advection-1d"])
def test_it_reaches_the_floor_on_the_papers_problems(problem):
    model = pg.fit(pg.generate(problem, 200), "paper", "pg-varmion")
    assert ratio_to_projection(model, pg.generate(problem, 100, dataset="test-sines")) < 1.05
    assert ratio_to_projection(model, pg.generate(problem, 100, dataset="test-grf-0.1")) < 1.3


@pytest.mark.parametrize(
    "keys",
    [
        {"neumann": ["right"], "diffusion": 3e5, "domain": {"x": [0, 0.02]}},
        {"dirichlet": {"left": "input", "right": 5}, "reaction": -30},
        {"sources": {"heater": {"region": "0.2 < x < 0.4"}}, "norm": "H1"},
        {"reaction": "-20 + 3j"},
    ],
)
def test_it_reaches_the_floor_with_other_inputs_and_units(keys):
    data = pg.generate(ROD | keys, 160)
    assert ratio_to_projection(pg.fit(data[:120], "pod-8", "pg-varmion"), data[120:]) < 1.05


def test_the_penalty_rises_with_the_noise():
    data, tests = pg.generate(ROD, 100), pg.generate(ROD, 100, dataset="test-grf-0.1")
    data.u += 0.2 * data.u.std() * np.random.default_rng(0).standard_normal(data.u.shape)
    hat, direct = (ratio_to_projection(pg.fit(data, "sines-10", name), tests) for name in ("pg-varmion", "bnet-direct"))
    assert hat < 1.5 * direct


def test_about_as_many_samples_as_the_loads_have_directions_are_enough():
    data = pg.generate(ROD, 72)
    assert ratio_to_projection(pg.fit(data[:22], "sines-10", "pg-varmion"), data[22:]) < 1.05


@warns(LARGE_ERROR)
@pytest.mark.parametrize("samples", [2, 5])
def test_far_too_few_samples_give_a_model_that_warns(samples):
    pg.fit(pg.generate(ROD, samples), "sines-10", "pg-varmion").predict("x")


def test_a_resumed_run_equals_an_uninterrupted_one(line_data, tmp_path, monkeypatch):
    save, recipe = Checkpoint.save_if_due, KIND.settings({"optimizer": "variable-projection", "epochs": 6})
    task = Task(
        KIND, line_data, trial_basis("pod-5", line_data), recipe, checkpoint=tmp_path / "c.h5", checkpoint_seconds=0
    )
    saved = []

    def save_and_interrupt(checkpoint, tensors, optimizer, losses, seconds):
        save(checkpoint, tensors, optimizer, losses, seconds)
        saved.append(len(losses))
        if len(losses) == 3:
            raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "save_if_due", save_and_interrupt)
    with pytest.raises(KeyboardInterrupt):
        task.train()
    resumed = task.train().model
    assert saved == [1, 2, 3, 4, 5, 6]
    torch.testing.assert_close(resumed.state_dict(), replace(task, checkpoint=None).train().model.state_dict())
