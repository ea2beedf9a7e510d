"""Generated data sets."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pgvarmion as pg
from pgvarmion.data.dataset import merge_shards, write_blocks
from pgvarmion.problem import random_inputs
from pgvarmion.solvers.generation import generate_blocks
from pgvarmion.solvers.solver import Solver

ROD = pg.Problem.from_dict({"domain": {"x": [0, 1]}, "diffusion": 1, "neumann": "right", "mesh": {"elements": 60}})


@pytest.mark.parametrize("dataset", ["train", "test-grf-0.05"])
def test_forcings_are_scaled_to_one(dataset):
    peaks = np.abs(pg.generate(ROD, 50, dataset=dataset).arrays["f_nodes"]).max(axis=1)
    assert np.all((peaks > 0.98) & (peaks < 1 + 1e-12))


def test_one_seed_repeats_and_other_seeds_and_sets_differ():
    first = pg.generate(ROD, 4, seed=3)
    assert np.array_equal(first.u, pg.generate(ROD, 4, seed=3).u)
    for other in (pg.generate(ROD, 4, seed=4), pg.generate(ROD, 4, seed=3, dataset="test-sines")):
        assert np.abs(first.f[:, None] - other.f).max(axis=2).min() > 0.1


@given(start=st.integers(0, 15), count=st.integers(1, 5))
def test_a_sample_depends_on_its_index_alone(start, count):
    solver = Solver(ROD)
    (whole,), (part,) = (generate_blocks(solver, "train", 0, r) for r in (range(20), range(start, start + count)))
    for name, values in part.arrays.items():
        assert values == pytest.approx(whole.arrays[name][start : start + count], abs=1e-13)


def test_generated_pairs_solve_the_problem(plate_data):
    problem = pg.Problem.from_dict(plate_data.origin["problem_definition"])
    inputs = random_inputs.draw(problem, "train", 0, range(7, 8))
    f, flux = ((lambda *x, field=field: field.at(np.stack(x, axis=1))[0]) for field in inputs.values())
    assert plate_data.f[7].ravel() == pytest.approx(f(*problem.sensor_grid.points.T))
    assert plate_data.flux["top"][7] == pytest.approx(flux(plate_data.f_grid[0], np.full(14, 0.02)))
    u = pg.solve(problem, f, problem.node_grid.points, flux={"top": flux})
    assert plate_data.u[7].ravel() == pytest.approx(u, abs=1e-6)


def test_shards_merge_only_in_order(tmp_path):
    solver, paths = Solver(ROD), [tmp_path / f"{index}.h5" for index in range(3)]
    for index, path in enumerate(paths):
        write_blocks(path, generate_blocks(solver, "train", 0, numbers := range(4 * index, 4 * index + 4)), numbers)
    merge_shards(paths, tmp_path / "all.h5")
    assert pg.Dataset.from_file(tmp_path / "all.h5").u == pytest.approx(pg.generate(ROD, 12).u, abs=1e-13)
    with pytest.raises(pg.InputError, match="does not continue"):
        merge_shards(paths[::2], tmp_path / "gap.h5")
    assert not (tmp_path / "gap.h5").exists()
