"""The summaries and the pictures of problems, data sets and models."""

from itertools import chain, combinations, pairwise

import matplotlib
import numpy as np
import pytest
from conformance_cases import DOMAINS, case_of
from expected_warnings import COARSE_MESH, LARGE_ERROR, UNRESOLVED_GRADIENT, may_warn, warns

import pgvarmion as pg
from pgvarmion.geometry.elements.surface import visible_surface
from pgvarmion.geometry.grid import Grid
from pgvarmion.pictures.drawing import Drawn, draw_table
from pgvarmion.pictures.style import styled


@pytest.fixture(scope="module")
def mesh_folder(tmp_path_factory):
    return tmp_path_factory.mktemp("meshes")


@may_warn(COARSE_MESH, LARGE_ERROR, UNRESOLVED_GRADIENT)
@pytest.mark.parametrize(
    ("domain", "inputs"),
    [
        *((domain, "f") for domain in DOMAINS if domain not in ("box-2d", "triangles", "quadrilaterals", "sphere")),
        *(("interval", inputs) for inputs in ("dirichlet", "source", "snapshots", "complex")),
        ("triangles", "elasticity"),
    ],
)
def test_everything_has_a_short_summary_and_a_picture(domain, inputs, mesh_folder):
    data, settings = case_of(domain, inputs, mesh_folder).data, dict(matplotlib.rcParams)
    for each in filter(lambda each: each is not None, (data.problem, data[:1], pg.fit(data))):
        assert len(repr(each).splitlines()) < 12
        assert all(part.whole.label in " ".join(str(each).split()) for part in data.layout.inputs)
        assert each.plot()._repr_png_().startswith(b"\x89PNG")
    assert dict(matplotlib.rcParams) == settings  # The user's own figures keep their style.


def test_a_picture_shows_the_prediction_for_the_given_inputs(line_data):
    model = pg.fit(line_data)
    f, u = (axes.lines[0].get_ydata() for axes in model.plot("1 + x").axes)
    assert f == pytest.approx(1 + model.f_grid[0])
    assert u == pytest.approx(model.predict("1 + x"))
    with warns(LARGE_ERROR):
        model.plot("sin(200 * x)")


def test_the_summary_of_a_problem_names_its_conditions():
    assert "wall: u = 0" in (text := " ".join(str(pg.Problem.from_file("bracket-2d")).split()))
    assert "tip: free, with the source weight" in text


@pytest.mark.parametrize(
    "box",
    [
        [(0, 0.04), (0, 0.01)],
        [(0, 1), (0, 1)],
        [(-0.0125, 0.0125), (0, 0.1)],
        [(1000, 1000.4), (0, 1e-3)],
        [(0, 9e3), (0, 1e6)],
    ],
)
@pytest.mark.parametrize("columns", [1, 3])
def test_labels_keep_apart_and_the_colour_bar_is_as_high_as_the_plot(box, columns):
    grid = Grid.on_box(box, [6, 6], "uniform")
    figure = draw_table([[Drawn("u", grid, 293 + 1e-3 * np.arange(36.0))] * columns])
    with styled():
        figure.draw_without_rendering()
        for axes in figure.axes:
            (bar,) = axes.child_axes
            assert bar.bbox.height == pytest.approx(axes.bbox.height)
            assert figure.bbox.contains(*bar.get_tightbbox().max)
            labels = [each for each in axes.get_xticklabels() if box[0][0] <= each.get_position()[0] <= box[0][1]]
            assert labels
            assert not any(a.get_window_extent().overlaps(b.get_window_extent()) for a, b in pairwise(labels))


@pytest.mark.parametrize("is_cut", [False, True])
def test_the_surface_of_a_box_has_its_area(is_cut):
    grid = Grid.on_box([(0, 1), (0, 2), (0, 3)], [5, 3, 7], "uniform")
    nodes, triangles = visible_surface(grid.points, grid.linear_elements, is_cut)
    a, b, c = grid.points[nodes][triangles].swapaxes(0, 1)
    assert np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2 == pytest.approx(22)
    assert np.isclose(grid.points[nodes], [0.5, 1, 1.5]).all(axis=1).any() == is_cut


@pytest.mark.parametrize("sides", [(0.06, 0.03, 0.02), (1, 1, 1), (10, 200, 30), (0.04, 0.04, 0.025)])
def test_the_labels_of_a_solid_keep_apart(sides):
    grid = Grid.on_box([(0, side) for side in sides], [3, 3, 3], "uniform")
    figure = draw_table([[Drawn("u", grid, np.arange(27.0))]])
    with styled():
        figure.draw_without_rendering()
        axes = figure.axes[0]
        shown = [
            [each.label1.get_window_extent() for each in axis.get_major_ticks() if 0 <= each.get_loc() <= side]
            for axis, side in zip((axes.xaxis, axes.yaxis, axes.zaxis), sides, strict=True)
        ]
        assert all(shown)
        assert not any(a.overlaps(b) for a, b in combinations(chain(*shown), 2))


def test_the_picture_of_a_data_set_names_the_parameters_of_each_sample():
    data = pg.generate("parametric-1d", 2)
    assert f"kappa = {data.parameters['kappa'][1]:.4g}" in " ".join(data.plot().axes[-1].get_title().split())
