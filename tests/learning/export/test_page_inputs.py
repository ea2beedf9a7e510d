"""What a person types into a page, and what the page says to it. The tests skip without Chromium."""

import warnings

import pytest
from meshes import as_it_is, box_file
from pages import opened

import pgvarmion as pg

ROD = {
    "description": "A rod <b>with</b> a heater & $cooling$",
    "solution": {"label": "<i>temperature</i>", "unit": "°C"},
    "domain": {"x": [0, 2]},
    "diffusion": "k",
    "robin": {face: {"transfer": 2, "ambient": 293} for face in ("left", "right")},
    "parameters": {"k": {"range": [1, 9], "label": "conductivity", "unit": "W/(m K)"}},
    "sources": {"chip": {"region": "abs(x - 0.5) < 0.1", "range": [0, 50], "label": "power", "unit": "W"}},
    "outputs": {"end": {"point": [2], "label": "at the end", "unit": "°C"}, "peak": {"max": "domain"}},
    "mesh": {"elements": 100},
}


@pytest.fixture(scope="module")
def rod():
    return pg.fit(pg.generate(ROD, 60))


def pythons_answer(model, power, k):
    """The output `peak` and whether Python warns of it, or None if Python refuses."""
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            return model.outputs(sources={"chip": power}, parameters={"k": k})["peak"], bool(caught)
    except pg.InputError:
        return None


@pytest.mark.parametrize(("locale", "with_a_point"), [("en-US", 1.25), ("de-DE", None)])
def test_a_typed_number_is_read_as_it_is_meant_or_refused(browser, rod, tmp_path, locale, with_a_point):
    meant = {"12,5": 12.5, "12.5": 12.5, "1/2": 0.5, " 3e1 ": 30, ",5": 0.5, "−4": -4, "0,125": 0.125, "700": 700}
    unclear = dict.fromkeys(["1,250", "", "12 W", "1.2.3", "1/0", "1/2/3", "0x10", "1 000", "1e999"])
    with opened(browser, rod, tmp_path, locale=locale) as page:
        page.type("conductivity", 3)
        for text, value in (meant | unclear | {"1.250": with_a_point}).items():
            page.type("power", 1)
            page.type("power", text)
            if value is None:
                assert (page.results, page.box("power").input_value()) == ({}, text)
                assert page.warnings == ["The box of power holds no clear number."]
            else:
                assert page.value("power") == value
                assert page.results["peak"] == pytest.approx(pythons_answer(rod, value, 3)[0], rel=1e-6)


@pytest.mark.parametrize("has_equation", [True, False])
def test_outside_the_trained_range_the_page_refuses_what_python_refuses(browser, rod, tmp_path, has_equation):
    model = rod if has_equation else pg.fit(pg.generate(ROD, 200), "pod-6", "pg-varmion-direct")
    refused = []
    with opened(browser, model, tmp_path) as page:
        page.type("power", 20)
        for k in (1, 9, 9.5, 0.9, 30, 1000, 1e-3, 0, -2):
            page.type("conductivity", k)
            assert page.value("conductivity") == k
            if (answer := pythons_answer(model, 20, k)) is None:
                assert not page.results
                assert f"conductivity = {k:g} is outside the trained range, 1 to 9 W/(m K)." in page.warnings[0]
                refused.append(k)
            else:
                assert page.results["peak"] == pytest.approx(answer[0], rel=1e-6)
                assert bool(page.warnings) >= answer[1]
    assert {0, -2} <= set(refused)
    assert (30 in refused) != has_equation


def test_without_loads_u_is_even_and_nothing_warns(browser, rod, tmp_path):
    with opened(browser, rod, tmp_path) as page:
        page.type("power", 0)
        for shape in ("uniform", "a spot"):
            page.choose("shape of f", shape)
            assert page.value("f") == 0
            assert not page.warnings
            assert set(page.tab.evaluate("Array.from(document.getElementById('plot').data[0].y)")) == {293}
    assert rod.outputs(sources={"chip": 0}, parameters={"k": 3})["peak"] == pytest.approx(293)


def test_the_address_keeps_the_settings(browser, rod, tmp_path):
    with opened(browser, rod, tmp_path) as page:
        page.type("power", "12,5")
        page.type("f", 3)
        page.choose("shape of f", "a spot")
        page.type("x of the spot", 1.5)
        page.choose("The picture shows", "size of the flux κ∇u")
        page.tab.wait_for_url("**shown=1")
        before = page.tab.inner_text("body"), page.results, page.spot(1)
        page.tab.reload()
        page.wait()
        assert (page.tab.inner_text("body"), page.results, page.spot(1)) == before


def test_a_key_steps_by_a_hundredth_of_the_range_and_a_spot_shows_its_true_place(browser, rod, tmp_path):
    with opened(browser, rod, tmp_path) as page:
        page.type("conductivity", 5)
        page.box("conductivity").press("ArrowUp")
        assert page.value("conductivity") == 5.08
        page.choose("shape of f", "a spot")
        page.type("x of the spot", 7)
        assert page.value("x of the spot") == pytest.approx(rod.u_grid[0][-1], rel=1e-5)


def test_a_page_says_what_it_solves_in_the_users_words(browser, rod, tmp_path):
    with opened(browser, rod, tmp_path) as page:
        text = page.tab.inner_text("body")
        assert not page.tab.locator("aside b, aside i").count()
    for part in (ROD["description"], "<i>temperature</i>, °C", "Trained for 1 to 9 W/(m K)", "at the end", "293"):
        assert part in text
    assert "The total that enters where abs(x - 0.5) < 0.1" in text


def test_the_stress_is_drawn_and_its_peak_is_marked_and_named(browser, tmp_path):
    """The stress in this bar is pull + weight (1 − x)."""
    places = {"pull": {"face": "right"}, "weight": {"region": "domain"}}
    keys = {
        "mesh": as_it_is(box_file(tmp_path / "square.msh", 2, 6)),
        "elasticity": {"young": 100, "poisson": 0, "plane": "stress"},
        "dirichlet": {"left": 0},
        "forcing": "none",
        "sources": {name: place | {"direction": [1, 0]} for name, place in places.items()},
        "outputs": {"peak": {"max": "domain", "quantity": "von-mises", "unit": "MPa"}},
    }
    with opened(browser, pg.fit(pg.generate(keys, 5)), tmp_path) as page:
        page.type("pull", 2)
        page.type("weight", 3)
        assert "The largest von Mises stress in the whole domain. It lies near (0, " in page.tab.inner_text("#results")
        page.choose("The picture shows", "von Mises stress, MPa")
        assert page.results["largest in the picture"] == pytest.approx(5, rel=1e-3)
        assert page.results["smallest in the picture"] == pytest.approx(2, rel=1e-3)
        assert page.marks["S1"] == [1, 0.5]
        assert max(page.marks["max"][0], page.marks["R1"][0]) < 1e-4
        page.choose("The picture shows", "size of u")
        assert page.marks["max"][0] == 1
