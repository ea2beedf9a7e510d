"""From a config to its runs."""

import pytest
from support import TINY

import pgvarmion as pg
from pgvarmion.workflow.study import catalogue
from pgvarmion.workflow.study.plan import Plan


@pytest.fixture(autouse=True)
def without_a_users_config(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"devcie": "cpu"}, "did you mean 'device'"),
        ({"seed": "one"}, "seed: should be a valid integer"),
        ({"problems": {"vortex-2d": {"models": {"bnet": {"epoch": 1}}}}}, "vortex-2d: models: bnet: .*'epochs'"),
        ({"problems": {"vortex-2d": {"models": {"bnte": {}}}}}, "did you mean 'bnet'"),
        ({"problems": {"vortex2d": {"basis": "pod"}}}, "did you mean 'vortex-2d'"),
        ({"problems": {"a b; c": {"file": "x"}}}, "cannot name a folder"),
        ({"test_sets": ["test-grf"]}, "unknown data set"),
        ({"studies": {"beyond": {"models": ["fno"]}}}, "fno cannot depend on parameters"),
        ({"studies": {"data": {"problems": ["vortex-2d"]}}}, "name 'data' is reserved"),
        ({"default_studies": ["quik"]}, "did you mean 'quick'"),
    ],
)
def test_config_faults_name_the_key_and_the_remedy(changes, message):
    with pytest.raises(pg.InputError, match=message):
        Plan(changes)


def test_studies_share_their_runs_and_only_the_papers_problems_quote_it():
    plan = Plan({"problems": {"diffusion-1d": {"definition": {"diffusion": 1}}}})
    assert {run for run in plan.runs["quick"] if run.basis == "paper"} < set(plan.runs["paper"])
    assert set(catalogue.paper_problems(plan, "paper")) == {"advection-1d", "vortex-2d"}


def test_a_new_problem_gets_a_study_that_becomes_the_default():
    plan = Plan({"problems": TINY["problems"]})
    assert plan.config.default_studies == ("rod",)
    assert "pg-varmion-direct" in {run.model for run in plan.runs["rod"]}
