"""`torch.export` traces a linear model as it is."""

import pytest
import torch

import pgvarmion as pg

SAMPLES = torch.export.Dim("samples")


@pytest.mark.parametrize("name", ["pg-varmion-direct", "bnet-direct", "pg-varmion", "bnet", "l-deeponet"])
@pytest.mark.filterwarnings("ignore::pgvarmion.AccuracyWarning")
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
