"""The exported page in headless Chromium. The tests skip without that browser."""

import json
import warnings

import numpy as np
import pytest
from expected_warnings import LARGE_ERROR, LARGE_ERROR_OF_A_RESULT, warns
from meshes import as_it_is, box_file, holed_plate
from pages import assert_shows, opened

import pgvarmion as pg
from pgvarmion.data.origin import with_diagnostics
from pgvarmion.diagnostics import Diagnostic, Kind
from pgvarmion.learning.export.page import document
from pgvarmion.problem.given_functions import values_on

ROD = {"domain": {"x": [0, 2]}, "diffusion": 1, "mesh": {"elements": 100}}


@pytest.mark.slow
def test_the_sliders_of_a_solid_give_pythons_numbers_and_it_can_be_turned(browser, tmp_path):
    keys = {"mesh": as_it_is(box_file(tmp_path / "cube.msh", 3, 3)), "diffusion": "k", "forcing": {"terms": 1}}
    keys |= {"robin": {face: {"transfer": 2, "ambient": 293} for face in ("right", "top", "bottom", "front", "back")}}
    keys |= {
        "parameters": {"k": {"range": [1, 9], "scale": "log"}},
        "sources": {"chip": {"face": "left", "range": [0, 50]}},
    }
    keys |= {"outputs": {"peak": {"max": "domain"}, "level": {"mean": "left"}, "loss": {"flux": "top"}}}
    model = pg.fit(pg.generate(keys, 40), "pod-20")
    on_surface = np.isclose(np.abs(np.array(model.u_grid) - 0.5), 0.5).any(axis=0)
    with opened(browser, model, tmp_path) as page:
        page.slide("chip", 0.4)
        page.slide("k", 0.5)
        assert (page.value("chip"), page.value("k")) == (20, 3)
        inputs = {"sources": {"chip": 20}, "parameters": {"k": 3}}
        assert_shows(page, model, on_surface, **inputs)

        page.type("f", 40)
        page.choose("shape of f", "a spot")
        first = page.spot(3)
        page.drag(".annotation-text", 60, 40)
        assert page.spot(3) != first
        f = values_on(page.spot(3), model.layout.sensors)  # The page samples its spot, where Python would integrate it.
        assert page.results["level"] == pytest.approx(model.outputs(f, **inputs)["level"], rel=1e-6)

        camera = "JSON.stringify(document.getElementById('plot').layout.scene.camera.eye)"
        page.choose("shape of f", "uniform")
        before = page.tab.evaluate(camera)
        page.drag("#plot canvas", 100, 0)
        assert page.tab.evaluate(camera) != before
        assert_shows(page, model, on_surface, f=page.value("f"), **inputs)


@warns(LARGE_ERROR)
def test_the_spot_follows_the_pointer_and_the_page_warns_as_python_does(browser, plate_data, tmp_path):
    model = pg.fit(plate_data)
    with opened(browser, model, tmp_path) as page:
        page.choose("shape of f", "a spot")
        page.type("flux on top", 0)
        x, y = page.value("x of the spot"), page.value("y of the spot")
        page.drag(".scatterlayer .point", 150, -60)
        assert page.value("x of the spot") > x + 0.004
        assert page.value("y of the spot") > y + 0.001
        f = model.batch({model.layout.loads[0]: page.spot(2)}, None).loads[0][0].numpy()
        assert_shows(page, model, f=f)
        assert model.estimate_error(f) > 0.03
        assert "estimated error" in page.warnings[0]
        page.choose("shape of f", "like the training data")
        assert not page.warnings


@warns(LARGE_ERROR, LARGE_ERROR_OF_A_RESULT)
def test_every_function_of_an_expression_and_each_component(browser, tmp_path):
    """The page compares itself with Python when it opens."""
    terms = ["sin(k)", "cos(k)", "tan(k)", "sinh(k)", "cosh(k)", "tanh(k)", "exp(-k)", "log(k)", "log10(k)", "sqrt(k)"]
    terms += ["asin(k)", "acos(k)", "atan(k)", "atan2(k, 2)", "abs(k)", "sign(k)", "floor(4*k)", "min(k, 0.5)", "k^k"]
    terms += ["max(k, 0.5)", "where(k > 0.4 and not k >= 0.7 or k <= 0.3, 1, 2)", "(k < 0.5)"]
    keys = ROD | {"diffusion": f"1j + {' + '.join(terms)}", "parameters": {"k": {"range": [0.2, 0.9]}}}
    model = pg.fit(pg.generate(keys | {"outputs": {"peak": {"max": "domain"}}}, 40), "pod-8")
    with opened(browser, model, tmp_path) as page:
        page.choose("shape of f", "uniform")
        for k in (0.25, 0.45, 0.8):
            page.type("k", k)
            inputs = {"f": page.value("f, real part") + 1j * page.value("f, imaginary part"), "parameters": {"k": k}}
            u = model.predict(**inputs)
            assert page.results["peak"] == pytest.approx(model.outputs(**inputs)["peak"], rel=1e-6)
            for shown, values in (("size of u", np.abs(u)), ("u, imaginary part", u.imag)):
                page.choose("The picture shows", shown)
                assert page.results["largest in the picture"] == pytest.approx(values.max(), abs=1e-5 * np.abs(u).max())


@warns("This model was made with a warning: </script>")
def test_names_stay_text(browser, tmp_path):
    name = "</script><img src=x onerror=alert(1)> $a & <b>"
    model = pg.fit(pg.generate(ROD | {"sources": {"toString": {"point": [1]}, "constructor": {"point": [0.5]}}}, 30))
    model.record |= with_diagnostics({"problem": name}, [Diagnostic(Kind.POOR_FIT, name, "")])
    with opened(browser, model, tmp_path) as page:
        assert page.tab.inner_text("h1") == page.tab.title() == name
        assert page.warnings == [f"This model was made with a warning: {name}"]
        assert not page.tab.locator("img, b").count()
        page.type("constructor", 2)
        assert_shows(page, model, sources={"constructor": 2, "toString": page.value("toString")})


@pytest.mark.slow
def test_a_page_of_nonlinear_data_warns_whenever_python_does(browser, tmp_path):
    generated = pg.generate(ROD | {"diffusion": "1 + 3 * u^2", "forcing": {"amplitude": 1}}, 60)
    model = pg.fit(pg.Dataset.from_arrays(generated.f, generated.u, generated.f_grid, generated.u_grid))
    with opened(browser, model, tmp_path) as page:
        page.choose("shape of f", "uniform")
        page.slide("f", 1)
        with warnings.catch_warnings(record=True, action="always") as caught:
            assert_shows(page, model, f=page.value("f"))
        assert any("predicted u spans" in str(each.message) for each in caught)
        assert any("u leaves the range" in text for text in page.warnings)


def test_a_large_page_draws_the_vertices_alone_and_in_single_precision(browser, tmp_path, monkeypatch):
    monkeypatch.setattr(document, "_MOST_DRAWN_VALUES", 0)
    monkeypatch.setattr(document, "_LARGE_PAGE_BYTES", 0)
    model = pg.fit(pg.generate(holed_plate(tmp_path), 60))
    x, y = 12 * np.array(model.u_grid)
    is_vertex = np.isclose(x, x.round()) & np.isclose(y, y.round())
    with opened(browser, model, tmp_path) as page:
        content = json.loads(page.tab.text_content("#content"))
        assert content["points"][2] == 2 * is_vertex.sum() < len(x)
        assert "float32" in {step["array"][0] for step in content["steps"]["list"] if "array" in step}
        page.choose("shape of f", "uniform")
        assert_shows(page, model, is_vertex, f=page.value("f"))
