"""Complex problems against closed forms, and the refusal of complex values in real problems."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from meshes import as_it_is, box_file
from support import relative_error

import pgvarmion as pg
from pgvarmion.forms.complex_parts import real_and_imaginary
from pgvarmion.forms.parsing import parse

LINE = {"domain": {"x": [0, 1]}, "diffusion": 1}


@pytest.mark.parametrize("on_mesh", [False, True])
def test_a_manufactured_wave_converges_at_the_full_order(on_mesh, tmp_path):
    wave, points, errors = "exp(1j * (4*x + 3*y))", np.random.default_rng(0).random((2000, 2)), []
    keys = {"diffusion": "1 + 0.5j", "velocity": ["2j", 1], "reaction": "-20 * (1 + 0.1j)", "neumann": ["top"]}
    keys |= {"dirichlet": {"left": wave, "bottom": "input"}}
    keys |= {"robin": {"right": {"transfer": "1 - 4j", "ambient": f"(1 + 4j * (1 + 0.5j) / (1 - 4j)) * {wave}"}}}
    factor = 25 * (1 + 0.5j) + 2j * 4j + 3j - 20 * (1 + 0.1j)
    for count in (8, 16):
        where = {"domain": {"x": [0, 1], "y": [0, 1]}, "mesh": {"elements": count, "degree": 2}}
        if on_mesh:
            where = {"mesh": as_it_is(box_file(tmp_path / f"{count}.msh", 2, count))}
        u = pg.solve(
            pg.Problem.from_dict(keys | where),
            lambda x, y: factor * np.exp(1j * (4 * x + 3 * y)),
            points,
            {"top": f"3j * (1 + 0.5j) * {wave}"},
            dirichlet={"bottom": wave},
        )
        errors.append(relative_error([u], [np.exp(1j * points @ [4, 3])]))
    print("order", on_mesh, np.log2(errors[0] / errors[1]))
    assert np.log2(errors[0] / errors[1]) > 2.85


def test_the_wave_of_a_point_source_leaves_through_absorbing_ends():
    keys = {"reaction": "-k^2", "robin": {face: {"transfer": "-1j * k"} for face in ("left", "right")}}
    keys |= {
        "parameters": {"k": {"range": [10, 15]}},
        "mesh": {"elements": 200},
        "sources": {"speaker": {"point": [0.3]}},
    }
    outputs = {"microphone": {"point": [0.8]}, "loudest": {"max": "domain"}, "out": {"flux": "right"}}
    tube, x = pg.Problem.from_dict(LINE | keys | {"outputs": outputs}), np.linspace(0, 1, 30)
    inputs = {"sources": {"speaker": 2 - 1j}, "parameters": {"k": 13}}

    def wave(x):
        return (2 - 1j) * 1j / 26 * np.exp(13j * np.abs(x - 0.3))

    assert pg.solve(tube, points=x[:, None], **inputs) == pytest.approx(wave(x), rel=1e-5)
    expected = {"microphone": wave(0.8), "loudest": abs(wave(0)), "out": -13j * wave(1)}
    assert pg.outputs(tube, **inputs) == pytest.approx(expected, rel=1e-5)
    model = pg.fit(pg.generate(tube, 120))
    assert model.outputs(**inputs, check=False) == pytest.approx(expected, rel=0.02)
    assert model.outputs(**inputs, check=False)["microphone"] == pytest.approx(wave(0.8), rel=1e-5)


@given(
    st.floats(0.1, 2), st.sampled_from(["Z^2", "1/Z", "exp(Z)", "sqrt(Z)", "log(Z)", "sin(Z)*cos(Z)", "Z^Z", "abs(Z)"])
)
def test_the_parts_of_a_formula_are_those_of_numpy(x, formula):
    parts = real_and_imaginary(parse(formula.replace("Z", "(x - 1 + 0.7j)"), ["x"], True))
    expected = eval(formula.replace("^", "**"), vars(np) | {"Z": x - 1 + 0.7j})
    assert complex(*(float(each({"x": np.array(x)})) for each in parts)) == pytest.approx(expected)


@pytest.mark.parametrize("f", [1j, "1 + 1j", lambda x: np.exp(1j * x), np.complex128(2j)])
def test_a_real_problem_refuses_a_complex_load(f):
    with pytest.raises(pg.InputError, match="complex"):
        pg.solve(pg.Problem.from_dict(LINE), f)


@pytest.mark.parametrize("f", [1j, "1j", lambda x: 1j * x, np.full(40, 1j), torch.full((40,), 1j), [1j] * 40])
def test_a_real_model_refuses_a_complex_load(f, line_data):
    with pytest.raises(pg.InputError, match="complex"):
        pg.fit(line_data).predict(f)


def test_other_real_inputs_refuse_complex_values():
    keys = {"diffusion": "k * a", "parameters": {"k": {"range": [1, 2]}}, "fields": {"a": {"range": [1, 2]}}}
    problem = pg.Problem.from_dict(LINE | keys | {"reaction": "1j"})
    usual = {"parameters": {"k": 1}, "fields": {"a": 1}}
    for other in (
        {"parameters": {"k": np.complex128(1 + 1j)}},
        {"fields": {"a": lambda x: 1 + 1j * x}},
        {"fields": {"a": np.full(40, 1 + 1j)}},
        {"points": np.array([[0.5 + 1j]])},
    ):
        with pytest.raises(pg.InputError, match=r"complex|real"):
            pg.solve(problem, 1, **usual | other)
