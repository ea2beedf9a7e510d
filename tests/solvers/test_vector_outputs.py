"""Outputs of a gradient or a flux, where those have one entry, or entries that do not all vary."""

import pytest

import pgvarmion as pg


@pytest.mark.parametrize("quantity", ["gradient", "flux"])
def test_an_extreme_in_1d_is_that_of_the_length_unless_a_component_is_named(quantity):
    """u = 1 − x², so u′ = −2x, and the flux is 2x."""
    outputs = {"length": {"max": "domain", "quantity": quantity}}
    outputs["signed"] = outputs["length"] | {"component": "x"}
    rod = {"domain": {"x": [0, 1]}, "diffusion": 1, "robin": {"left": {"transfer": 0}}, "mesh": {"elements": 8}}
    expected = {"length": 2, "signed": 2 if quantity == "flux" else 0}
    assert pg.outputs(rod | {"outputs": outputs}, 2) == pytest.approx(expected, abs=1e-4)


def test_the_flux_of_a_matrix_in_which_only_one_entry_has_a_parameter():
    """u = x + 2y for every k."""
    keys = {"domain": {"x": [0, 1], "y": [0, 1]}, "mesh": {"elements": 8}, "sensors": 10, "nodes": 14}
    keys |= {"diffusion": [["k", 0], [0, 3]], "parameters": {"k": {"range": [1, 4]}}, "forcing": {"terms": 1}}
    keys["dirichlet"] = dict.fromkeys(["left", "right", "top", "bottom"], "x + 2*y")
    keys["outputs"] = {axis: {"mean": "domain", "quantity": "flux", "component": axis} for axis in "xy"}
    outputs = pg.fit(pg.generate(keys, 30)).outputs(0, parameters={"k": 2}, check=False)
    assert outputs == pytest.approx({"x": -2, "y": -6}, rel=1e-4)
