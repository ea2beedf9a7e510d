"""The choices that a fit of snapshots makes by itself, and the growth of the default basis."""

from pathlib import Path

import meshio
import numpy as np
import pytest

import pgvarmion as pg
from pgvarmion.data.holding_out import with_interior_last

X = np.linspace(0, 1, 41)
ROD = {"domain": {"x": [0, 1]}, "diffusion": 1, "mesh": {"elements": 100}, "forcing": {"kind": "grf", "length": 0.1}}


def snapshots(u, **parameters):
    return pg.Dataset.from_arrays(None, u, u_grid=[X], parameters=parameters)


def pooled_error(predicted, u):
    return np.linalg.norm(predicted - u) / np.linalg.norm(u)


def sweep():
    k, t = (each.ravel() for each in np.meshgrid(np.linspace(0.2, 2, 12), np.linspace(0, 1, 12), indexing="ij"))
    return snapshots(np.exp(-(np.pi**2) * k * t)[:, None] * np.sin(np.pi * X), k=k, t=t)


def test_each_parameter_gets_the_scale_that_suits_it():
    a, b = np.random.default_rng(0).uniform(0.02, 1, (2, 60, 1))
    u = np.sin(3 * np.log(a) * X) + np.cos(6 * b * X)
    model = pg.fit(snapshots(u, a=a[:, 0], b=b[:, 0]))
    assert [each.scale for each in model.layout.parameters.values()] == ["log", "linear"]
    exact = np.sin(3 * np.log(0.3) * X) + np.cos(3 * X)
    assert model.predict(parameters={"a": 0.3, "b": 0.5}) == pytest.approx(exact, abs=2e-3)


def test_a_parameter_that_was_a_column_in_training_may_be_one_in_a_prediction():
    a = np.linspace(1, 2, 12)[:, None]
    model, new = pg.fit(snapshots(np.sin(a * X), a=a)), np.array([[1.25], [1.7]])
    assert model.predict(parameters={"a": new}) == pytest.approx(np.sin(new * X), abs=1e-4)


def test_a_zero_snapshot_before_a_jump_spoils_nothing(tmp_path):
    def exact(t):
        return 5 * np.exp(-t[:, None] / 3) * (1 - X) + np.sin(6 * X - t[:, None] / 5)

    t = np.arange(25.0)
    pg.fit(snapshots(exact(t) * (t > 0)[:, None], t=t)).save(tmp_path / "model.h5")
    model, between = pg.load(tmp_path / "model.h5"), t[2:-1] + 0.5
    assert pooled_error(model.predict(parameters={"t": between}), exact(between)) < 1e-3
    assert not model.predict(parameters={"t": 0}).any()
    assert model.estimate_error(parameters={"t": 0.4}) > 0.3  # The data cannot tell when the jump came.


def test_a_zero_snapshot_of_a_smooth_family_is_an_ordinary_one():
    t = np.linspace(0, 1, 10)
    model = pg.fit(snapshots(np.sin(t[:, None] * (1 + X)), t=t))
    assert model.predict(parameters={"t": 0.04}) == pytest.approx(np.sin(0.04 * (1 + X)), rel=1e-3)


def test_a_grid_of_parameters_is_interpolated_between_its_lines():
    u = pg.fit(sweep()).predict(parameters={"k": 1.0, "t": 0.14})
    assert u == pytest.approx(np.exp(-0.14 * np.pi**2) * np.sin(np.pi * X), abs=3e-4)


@pytest.mark.parametrize("is_grid", [True, False])
def test_round_off_does_not_choose_the_model(is_grid):
    """The order of the samples changes nothing but the round-off, just as another processor does."""
    random = np.random.default_rng(0)
    k, t = sweep().parameters.values() if is_grid else random.uniform([[0.2], [0]], [[2], [1]], (2, 100))
    u = np.exp(-(np.pi**2) * k * t)[:, None] * np.sin(np.pi * X)
    new = {"k": random.uniform(0.3, 1.9, 50), "t": random.uniform(0.1, 0.9, 50)}
    orders = [random.permutation(len(u)) for _ in range(4)]
    models = [pg.fit(snapshots(u[order], k=k[order], t=t[order])) for order in orders]
    first, *others = (model.predict(parameters=new, check=False) for model in models)
    for model, predicted in zip(models[1:], others, strict=True):
        assert model.predictor.lengths.tolist() == models[0].predictor.lengths.tolist()
        assert predicted == pytest.approx(first, abs=1e-5)


def test_only_sorted_data_is_reordered_and_then_ends_with_interior_samples():
    data = sweep()
    reordered = with_interior_last(data, 30)
    k, t = reordered.parameters.values()
    assert 0.2 < k[-30:].min() < k[-30:].max() < 2
    assert 0 < t[-30:].min() < t[-30:].max() < 1
    assert len({*zip(k, t, strict=True)}) == len(data)
    assert reordered.u[:, 20] == pytest.approx(np.exp(-(np.pi**2) * k * t))
    assert with_interior_last(reordered, 30) is reordered


def test_the_report_on_a_sorted_sweep_shows_a_good_model(command):
    sweep().save("sweep.h5")
    status, output = command("fit", "sweep.h5")
    assert status == 0
    assert float(output.split("held-out samples: mean ")[1].split()[0]) < 2
    assert float(output.split("pooled ")[1].split()[0]) < 0.5


@pytest.mark.parametrize("kind", ["pvd", "xdmf"])
def test_the_times_of_a_series_are_its_parameter(command, kind):
    points = np.c_[np.repeat(np.arange(4.0), 4), np.tile(np.arange(4.0), 4), np.zeros(16)]
    cells = [("quad", np.array([[i, i + 4, i + 5, i + 1] for i in range(11) if i % 4 < 3]))]
    steps = {t: np.exp(-t * (1 + points[:, 0]) / 4) for t in (np.linspace(0, 1.2, 11) ** 2).tolist()}
    if kind == "pvd":
        for number, values in enumerate(steps.values()):
            meshio.write_points_cells(f"s{number}.vtu", points, cells, {"u": values})
        entries = "".join(f'<DataSet timestep="{t}" file="s{number}.vtu"/>' for number, t in enumerate(steps))
        Path("run.pvd").write_text(f'<VTKFile type="Collection"><Collection>{entries}</Collection></VTKFile>')
    else:
        with meshio.xdmf.TimeSeriesWriter("run.xdmf") as writer:
            writer.write_points_cells(points, cells)
            for t, values in steps.items():
                writer.write_data(t, {"u": values})
    assert command("fit", f"run.{kind}")[0] == 0
    u = pg.load("model.h5").predict(parameters={"time": 0.5}, points=[[2, 1]])
    assert u == pytest.approx(np.exp(-0.375), rel=1e-3)


def test_the_default_basis_grows_unless_it_is_named():
    data = pg.generate(ROD, 120)
    training, tests = data[:100], data[100:]
    grown, named = pg.fit(training), pg.fit(training, "pod")
    assert pooled_error(grown.predict(tests.f), tests.u) < 0.01 * pooled_error(named.predict(tests.f), tests.u)
    assert len(pg.fit(pg.generate(ROD | {"basis": "pod"}, 100)).basis) == len(named.basis)
    assert len(pg.fit(training, grown.record["basis"]).basis) == len(grown.basis)


def test_the_default_basis_does_not_grow_into_noise():
    made = pg.generate(ROD, 100)
    noisy = made.u + 1e-3 * made.u.std() * np.random.default_rng(0).standard_normal(made.u.shape)
    assert pg.fit(pg.Dataset.from_arrays(made.f, noisy, made.f_grid, made.u_grid)).record["basis"] == "pod"
