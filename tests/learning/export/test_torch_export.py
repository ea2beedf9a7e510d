"""`torch.export` records a linear model as it is. A model that iterates is refused."""

import pytest
import torch

import pgvarmion as pg
from pgvarmion.learning.predictors.newton_varmion import NewtonVarMiON

SAMPLES = torch.export.Dim("samples")
ROD = {"domain": {"x": [0, 1]}, "mesh": {"elements": 60}}


@pytest.mark.parametrize("name", ["pg-varmion-direct", "bnet-direct", "pg-varmion", "bnet", "l-deeponet"])
@pytest.mark.filterwarnings("ignore:The given buffer is not writable")  # from within torch.export.load of torch 2.10
def test_the_program_takes_any_number_of_samples(name, plate_data, tmp_path):
    model = pg.fit(plate_data, "pod-12", name, settings=None if "direct" in name else {"epochs": 1})
    f, flux = torch.tensor(plate_data.f), torch.tensor(plate_data.flux["top"])
    shapes = {0: SAMPLES}, {"top": {0: SAMPLES}}
    program = torch.export.export(model, (f[:3].clone(), {"top": flux[:3].clone()}), dynamic_shapes=shapes)
    torch.export.save(program, tmp_path / "model.pt2")
    found = torch.export.load(tmp_path / "model.pt2").module()(f, {"top": flux})
    assert found.detach().numpy() == pytest.approx(model.predict(plate_data.f, plate_data.flux, check=False), rel=1e-10)


def test_a_separable_basis_a_single_sample_and_inputs_that_are_left_out(plate_data):
    model, f = pg.fit(plate_data, "sines-2"), torch.tensor(plate_data.f[0])
    found = torch.export.export(model, (f,)).module()(2 * f)
    assert found.numpy() == pytest.approx(model.predict(2 * f.numpy(), check=False), rel=1e-10)


def test_sources_parameters_and_components():
    keys = {"domain": {"x": [0, 1], "y": [0, 1]}, "dirichlet": {"left": 0}, "mesh": {"elements": 8}, "sensors": 8}
    keys |= {"elasticity": {"young": "k", "poisson": 0, "plane": "stress"}, "parameters": {"k": {"range": [1, 2]}}}
    keys |= {"sources": {"pull": {"face": "right", "direction": [1, 0]}}, "forcing": {"terms": 1}}
    model = pg.fit(pg.generate(keys, 20), "pod-6")

    def inputs(pull, k):
        return {"sources": {"pull": torch.tensor(pull).double()}, "parameters": {"k": torch.tensor(k).double()}}

    program = torch.export.export(model, (), inputs([1.0, 1.0], [1.5, 1.5])).module()
    other = inputs([2.0, -1.0], [1.1, 1.9])
    assert program(**other).numpy() == pytest.approx(model(**other).numpy(), rel=1e-10, abs=1e-12)


def traced(model, *inputs):
    return torch.jit.trace(model, inputs, check_trace=False)


def exported(model, *inputs):
    return torch.export.export(model, inputs).module()


@pytest.mark.parametrize("record", [traced, exported])
@pytest.mark.parametrize("name", ["pg-varmion-reduced", "learned-form"])
@pytest.mark.filterwarnings("ignore::torch.jit.TracerWarning")
@pytest.mark.filterwarnings("ignore:`torch.jit.trace")
def test_a_model_that_iterates_is_refused(record, name, iterating_models):
    with pytest.raises(pg.InputError, match="cannot be traced or exported"):
        record(iterating_models[name], torch.ones(1, 40, dtype=torch.float64))


@pytest.fixture(scope="module")
def iterating_models():
    data = pg.generate(ROD | {"diffusion": "1 + u^2", "forcing": {"amplitude": 20}}, 30)
    return {"pg-varmion-reduced": pg.fit(data), "learned-form": pg.fit(data[:8], model="learned-form")}


@pytest.mark.parametrize("record", [traced, exported])
@pytest.mark.filterwarnings("ignore::torch.jit.TracerWarning", "ignore:`torch.jit.trace")
def test_a_linear_model_whose_parameters_do_not_separate_is_recorded_exactly(record):
    """Outside a record it iterates, and k = 0.1 needs far fewer steps than k = 5."""
    model = pg.fit(pg.generate(ROD | {"diffusion": "exp(k * x)", "parameters": {"k": {"range": [0, 5]}}}, 40))
    assert isinstance(model.predictor, NewtonVarMiON)

    class WithParameter(torch.nn.Module):
        def forward(self, f, k):
            return model(f, parameters={"k": k})

    f, small, large = torch.ones(1, 40, dtype=torch.float64), *torch.tensor([[0.1], [5.0]], dtype=torch.float64)
    found = record(WithParameter(), f, small)(f, large)
    assert found.numpy() == pytest.approx(model(f, parameters={"k": large}).numpy(), abs=1e-8)


@pytest.mark.filterwarnings("ignore::torch.jit.TracerWarning", "ignore:`torch.jit.trace")
def test_a_trace_at_a_fixed_tensor_of_points(line_data):
    model, points = pg.fit(line_data).requires_grad_(False), torch.tensor([[0.3], [1.5]], dtype=torch.float64)
    f = torch.tensor(line_data.f)
    found = traced(lambda f: model(f, points=points), f[:2])(f[2:4])
    assert found.numpy() == pytest.approx(model.predict(line_data.f[2:4], points=points.numpy()))
