"""The files in examples/."""

import runpy

import pytest
from expected_warnings import COARSE_MESH, LARGE_ERROR, may_warn, warns
from support import ROOT, ratio_to_projection

import pgvarmion as pg
from pgvarmion.io.yaml import read_yaml
from pgvarmion.workflow.study.plan import Plan

EXAMPLES = ROOT / "examples"


@may_warn(COARSE_MESH)
@pytest.mark.parametrize(
    ("name", "small"),
    [
        ("heated-plate", {"mesh": {"elements": 16}, "sensors": 16, "nodes": 24, "forcing": {"terms": 3}}),
        ("stirred-tank", {"mesh": {"elements": 5}, "sensors": 8, "nodes": 9, "forcing": {"terms": 2}}),
    ],
)
def test_example_problems_reach_the_floor(name, small, monkeypatch):
    monkeypatch.chdir(EXAMPLES)
    assert name in {run.problem for run in Plan({}).runs["examples"]}
    data = pg.generate(read_yaml(f"{name}.yaml") | small, 200)
    assert ratio_to_projection(pg.fit(data[:160], "pod-20"), data[160:]) < 1.1


def test_a_source_is_recovered_from_noisy_readings():
    assert runpy.run_path(EXAMPLES / "recover_source.py")["recover"]() < 0.1


@warns(LARGE_ERROR)
@pytest.mark.slow
def test_parameters_are_recovered_and_statistics_match_fem():
    example = runpy.run_path(EXAMPLES / "recover_parameters.py")
    model = pg.fit(pg.generate(example["PROBLEM"], 1500), "pod-30", settings={"dependence": "kernel"})
    assert example["recover"](model) == pytest.approx(example["TRUTH"], rel=0.03)
    predicted, solved, _ = example["propagate"](model, samples=2000, checked=20)
    assert predicted[:20] == pytest.approx(solved, rel=0.03)


@pytest.mark.slow
def test_a_field_is_recovered_from_noisy_readings():
    error, first_guess = runpy.run_path(EXAMPLES / "recover_field.py")["recover"]()
    assert error < 0.2 * first_guess


def test_the_optimised_heat_sink_reaches_its_limit_by_finite_elements():
    example = runpy.run_path(EXAMPLES / "design_heat_sink.py")
    problem = example["PROBLEM"].with_mesh_settings(degree=1)
    design = example["cheapest_design"](pg.fit(pg.generate(problem, 20)))
    assert 110 < design["conductivity"] < 390
    junction = pg.outputs(problem, sources=example["WATTS"], parameters=design)["junction"]
    assert junction == pytest.approx(example["LIMIT"], abs=0.05)
