"""Studies with variants, sweeps, noise, the user's code and another program's predictions."""

import csv
import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
from support import ROOT, TINY, planned_outputs, workflow, write_config

import pgvarmion as pg
from pgvarmion.workflow.study.axes import axes_of
from pgvarmion.workflow.study.config import merged
from pgvarmion.workflow.study.plan import Plan

MINE = """
import numpy as np
from torch import nn

def build(setup, width=4):
    return nn.Sequential(nn.Linear(*setup.f_shape, width), nn.Linear(width, *setup.u_shape))

def network(setup):
    return nn.Sequential(nn.Linear(1, 8), nn.Tanh(), nn.Linear(8, len(setup.basis)))

def constants(rng):
    return rng.uniform(-1, 1)

def bubbles(x):
    return [x * (1 - x), x**2 * (1 - x)]
"""
CONFIG = {
    "models": {
        "mine": {"model": "mine.py:build", "epochs": 2, "sweep": {"arguments.width": [2, 3]}},
        "inside": {
            "model": "pg-varmion",
            "network": "mine.py:network",
            "optimizer": "variable-projection",
            "epochs": 5,
        },
        "theirs": {"predictions": "theirs/{problem}-{dataset}.npz"},
    },
    "bases": {"my_n1": "mine.py:bubbles"},
    "problems": {"rod": {"forcings": {"flat_1": "mine.py:constants"}, "test_sets": ["test-sines", "test-flat_1"]}},
    "studies": {
        "tiny": {
            "report": "full",
            "models": ["mine", "inside", "theirs"],
            "bases": ["my_n1"],
            "also": [{"models": ["bnet-direct"], "bases": ["pod-6"], "noise": [0, 0.1], "data_seeds": [0, 1]}],
        }
    },
}


def rows_in(path, **wanted):
    rows = csv.DictReader(path.read_text("utf-8").splitlines())
    return [row for row in rows if wanted.items() <= row.items()]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = write_config(tmp_path_factory.mktemp("comparison"), TINY, CONFIG)
    (folder / "mine.py").write_text(MINE)
    (folder / "theirs").mkdir()
    assert "The predictions for test-sines are missing" in workflow(folder, "--keep-going", succeeds=False)
    for name in ("test-sines", "test-flat_1"):
        np.savez(folder / f"theirs/rod-{name}.npz", u=1.07 * pg.Dataset.from_file(folder / f"data/rod/{name}.h5").u)
    workflow(folder)
    return folder


@pytest.fixture
def study(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "study")


@pytest.mark.slow
def test_each_combination_has_a_row_with_its_true_error(finished):
    table = finished / "results/tiny/errors.csv"
    assert [float(row["mean_pct"]) for row in rows_in(table, model="theirs")] == pytest.approx([7, 7])
    assert float(rows_in(table, model="projection", basis="my_n1", dataset="test-flat_1")[0]["mean_pct"]) < 1e-6
    assert [row["arguments.width"] for row in rows_in(table, model="mine", dataset="test-sines")] == ["2", "3"]
    tests, direct = (
        pg.generate(TINY["problems"]["rod"]["definition"], 5, dataset="test-sines"),
        rows_in(table, model="bnet-direct", dataset="test-sines"),
    )
    assert [(row["noise"], row["data_seed"]) for row in direct] == [("0", "0"), ("0", "1"), ("0.1", "0"), ("0.1", "1")]
    model = pg.load(finished / "results/models/rod/pod-6_n30+seed-1+noise-0.1/bnet-direct_n30_s0+seed-1+noise-0.1.h5")
    errors = tests.layout.norm(model.predict(tests.f, check=False) - tests.u) / tests.layout.norm(tests.u)
    assert float(direct[-1]["mean_pct"]) == pytest.approx(100 * errors.mean(), rel=1e-4)
    assert len({row["mean_pct"] for row in direct}) == 4


@pytest.mark.slow
def test_noise_is_relative_to_each_solution_and_a_data_seed_is_that_of_generate(finished):
    clean, noisy = (pg.Dataset.from_file(finished / f"data/rod/train+seed-1{tag}.h5") for tag in ("", "+noise-0.1"))
    assert clean.u == pytest.approx(pg.generate(clean.problem, 30, seed=1).u, abs=1e-12)
    assert np.array_equal(noisy.f, clean.f)
    assert np.linalg.norm(noisy.u - clean.u, axis=1) / np.linalg.norm(clean.u, axis=1) == pytest.approx(0.1, rel=0.2)


@pytest.mark.slow
def test_what_varies_gets_a_figure_and_a_table_that_compiles(finished, tmp_path):
    results = finished / "results/tiny"
    assert {path.stem for path in results.glob("figures/rod/error-*.pdf")} == {
        "error-against-noise",
        "error-against-arguments.width",
    }
    latex = (results / "comparison.tex").read_text("utf-8")
    assert r"\label{tab:rod-against-noise}" in latex and "rod, against noise" in (results / "comparison.md").read_text(
        "utf-8"
    )
    for packages in ("", r"\usepackage{graphicx}") if shutil.which("pdflatex") else ():
        (tmp_path / "paper.tex").write_text(
            rf"\documentclass{{article}}{packages}\begin{{document}}{latex}\end{{document}}"
        )
        printed = subprocess.check_output(["pdflatex", "-halt-on-error", "paper.tex"], cwd=tmp_path, text=True)
        assert not packages or "Overfull" not in printed


def redone(folder):
    return {path for path in planned_outputs(folder) if not path.startswith("results/tiny")}


@pytest.mark.slow
def test_an_edit_of_the_network_retrains_only_its_variants(study):
    (study / "mine.py").write_text(MINE.replace("width), nn.Linear", "width), nn.Tanh(), nn.Linear"))
    names = [f"rod/none/mine+arguments.width-{width}_n30_s0.h5" for width in (2, 3)]
    assert redone(study) == {f"results/{stage}/{name}" for stage in ("models", "errors") for name in names}


@pytest.mark.slow
def test_a_new_model_remakes_nothing_else(study):
    (study / "mine.py").write_text(MINE + "\nimport math\ndef other(setup):\n    return build(setup, int(math.e))\n")
    changes = {
        "models": {"new": {"model": "mine.py:other"}},
        "studies": {"tiny": {"models": ["new", "mine", "inside", "theirs"]}},
    }
    write_config(study, TINY, CONFIG, changes)
    assert redone(study) == {f"results/{stage}/rod/none/new_n30_s0.h5" for stage in ("models", "errors")}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"u": np.ones((200, 5))}, "has the shape (200, 5), but the solutions of test-sines have the shape (5, 200)"),
        ({"u": np.full((5, 200), np.nan)}, "NaN"),
    ],
)
def test_wrong_predictions_are_refused_by_name(study, arrays, message):
    np.savez(study / "theirs/rod-test-sines.npz", **arrays)
    printed = workflow(study, succeeds=False)
    assert message in printed and "rod-test-sines.npz" in printed


BEAM = """
import numpy as np
from nutils import function, mesh
import pgvarmion as pg

def beam(stiffness=1.0):
    line, x = mesh.rectilinear([np.linspace(0, 1, 21)])
    basis, constraints = line.basis("spline", degree=3), np.r_[0, 0, np.full(19, np.nan), 0, 0]

    def form(u, w):
        return line.integral(stiffness * function.laplace(u, x) * function.laplace(w, x) * function.J(x), degree=6)

    return pg.Problem.from_nutils(line, x, basis, form, constraints)
"""


@pytest.mark.slow
def test_a_nutils_problem_in_a_config_elsewhere_is_swept_and_trained_on_the_users_forcing(tmp_path):
    entry = {
        "nutils": "beam.py:beam",
        "forcings": {"flat": "mine.py:constants"},
        "train_forcing": "flat",
        "test_sets": ["test-flat"],
    }
    study = {"problems": ["beam"], "bases": ["pod-1"], "sweep": {"stiffness": [1, 2]}, "report": "full"}
    config = {"train_samples": 6, "test_samples": 3, "problems": {"beam": entry}, "studies": {"s": study}}
    code = write_config(tmp_path / "code", config)
    (code / "beam.py").write_text(BEAM)
    (code / "mine.py").write_text(MINE)
    workflow(tmp_path, "--configfile", "code/config.yaml", "--directory", "out")
    data = pg.Dataset.from_file(tmp_path / "out/data/beam+stiffness-2/train.h5")
    (x,) = data.u_grid
    assert data.u == pytest.approx(data.f[:, :1] * x**2 * (1 - x) ** 2 / 48, abs=1e-7)
    rows = rows_in(tmp_path / "out/results/s/errors.csv")
    assert {row["model"] for row in rows} == {"projection", "exact-psi", "pg-varmion-direct", "bnet-direct"}
    assert max(float(row["mean_pct"]) for row in rows) < 0.01


@pytest.mark.slow
def test_the_workflow_serves_twice_as_a_module_beside_the_users_own_rules(tmp_path):
    text = ""
    for name, prefix, seed in (("first", "", 0), ("second", 'prefix: "in/here"', 1)):
        config = json.dumps(merged(TINY, {"seed": seed, "studies": {"tiny": {"noise": [0, 0.1]}}}))
        text += f'module {name}:\n    snakefile: "{ROOT}/workflow/main.smk"\n    config: {config}\n    {prefix}\n'
        text += f"use rule * from {name} as {name}_*\n"
    text += 'rule mine:\n    input: rules.first_tiny.input, rules.second_tiny.input\n    output: "a.txt"\n'
    (tmp_path / "Snakefile").write_text(text + '    shell: "echo one > {output} && echo two >> {output}"\n')
    (tmp_path / "config.yaml").write_text("samples: [a, b]")

    def run():
        done = subprocess.run(
            [sys.executable, "-m", "snakemake", "-c2", "mine"], cwd=tmp_path, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr[-3000:]
        return done.stdout + done.stderr

    run()
    assert (tmp_path / "a.txt").read_text().split() == ["one", "two"]
    seeds = [rows_in(tmp_path / folder / "results/tiny/errors.csv")[0]["data_seed"] for folder in (".", "in/here")]
    assert seeds == ["0", "1"]
    assert "Nothing to be done" in run()


@pytest.fixture
def plan_of(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(MINE)
    return lambda changes: Plan(merged(TINY, changes))


def test_a_variant_starts_from_the_problems_settings_and_a_job_gets_the_same_plan(plan_of):
    settings = {"bnet": {"epochs": 7, "decay": 0.5, "batch_size": 3}, "mine": {"batch_size": 5}}
    variant = {"model": "bnet", "decay": 0.6, "batch_size": 4, "sweep": {"betas": [[0.1, 0.2], [0.3, 0.4]]}}
    study = {"models": ["mine"], "sweep": {"mesh.elements": [30, 40]}}
    plan = plan_of({"models": {"mine": variant}, "problems": {"rod": {"models": settings}}, "studies": {"tiny": study}})
    last = plan.runs["tiny"][-1]
    recipe = plan.recipe(last.problem, last.model)
    assert (recipe.epochs, recipe.decay, recipe.batch_size, recipe.betas) == (7, 0.6, 5, (0.3, 0.4))
    assert plan.cases[last.problem].problem.mesh.elements == (40,)
    assert len({run.path() for run in plan.runs["tiny"]}) == 2 + 4
    assert Plan.from_resolved(json.loads(json.dumps(plan.resolved()))).runs == plan.runs


def test_along_an_axis_the_other_quantities_are_fixed(plan_of):
    study = {"bases": ["pod-2", "pod-4"], "train_samples": [10, 30], "noise": [0.1, 0.2], "data_seeds": [0, 1]}
    plan = plan_of({"studies": {"tiny": study | {"sweep": {"sensors": [10, 20]}}}})
    axes = {axis.quantity: axis for axis in axes_of(plan, "tiny")}
    assert set(axes) == {"modes", "training samples", "noise", "sensors"}
    assert axes["noise"].fixed == {"modes": "pod-2", "training samples": 30, "sensors": "10"}
    assert all(len(axis.points) == 2 * 2 * 2 for axis in axes.values())  # the floor and the model, values, seeds


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"models": {"bnet": {"model": "fno"}}}, "name of a built-in model"),
        ({"models": {"m": {"epochs": 3}}}, "models.m: Give either `model`"),
        ({"models": {"m": {"model": "mine.py"}}}, "as in mine.py:build"),
        ({"models": {"m": {"model": "mine.py:built"}}}, "did you mean 'build'"),
        ({"models": {"m": {"model": "bnet", "sweep": {"epoch": [1]}}}}, "did you mean 'epochs'"),
        ({"models": {"m": {"predictions": "{test}.npz"}}}, "no placeholder {test}"),
        ({"bases": {"pod-mine": "mine.py:bubbles"}}, "reserved"),
        ({"problems": {"rod": {"forcings": {"sines": "mine.py:constants"}}}}, "built-in test set"),
        ({"problems": {"rod": {"train_forcing": "steps"}}}, "no such entry"),
        ({"problems": {"other": {"nutils": "mine.py:bubbles"}}}, "missing a required argument"),
        ({"studies": {"tiny": {"sweep": {"sensor": [10]}}}}, "sweep of rod: .*did you mean 'sensors'"),
        ({"studies": {"tiny": {"noise": [-1]}}}, "noise"),
        ({"studies": {"tiny": {"bases": ["bubbles"]}}}, "unknown basis 'bubbles'"),
        ({"studies": {"tiny": {"problems": ["parametric-1d"], "models": ["pg-varmion-vp"]}}}, "with parameters"),
    ],
)
def test_a_fault_is_refused_before_any_job(plan_of, changes, message):
    with pytest.raises(pg.InputError, match=message):
        plan_of(changes)


@pytest.mark.slow
def test_a_study_of_problems_without_f_runs_with_the_default_models(tmp_path):
    rod = {"domain": {"x": [0, 1]}, "diffusion": 1, "forcing": "none", "mesh": {"elements": 20}}
    inputs = {
        "source": {"sources": {"heater": {"region": "x < 0.5"}}},
        "parameter": {"reaction": "r", "parameters": {"r": {"range": [1, 4]}}, "dirichlet": {"left": 1, "right": 0}},
        "boundary-value": {"dirichlet": {"left": "input", "right": 0}},
    }
    config = {"train_samples": 30, "test_samples": 5, "test_sets": ["test-sines"]}
    config["problems"] = {name: {"definition": rod | keys} for name, keys in inputs.items()}
    config["studies"] = {"parts": {"problems": list(inputs), "report": "full"}}
    workflow(write_config(tmp_path, config), "parts")
    rows = rows_in(tmp_path / "results/parts/errors.csv", model="pg-varmion-direct")
    assert {row["problem"]: float(row["mean_pct"]) < 0.01 for row in rows} == dict.fromkeys(inputs, True)
    assert not list(tmp_path.glob("results/parts/figures/*/psi-*"))
