"""Linear elasticity against manufactured solutions, closed forms and scikit-fem."""

import meshio
import numpy as np
import pytest
import skfem
from expected_warnings import COARSE_MESH, may_warn, warns
from meshes import as_it_is, box_file, unit_mesh
from skfem.models.elasticity import lame_parameters, linear_elasticity
from support import outside_file, pooled_error

import pgvarmion as pg
from pgvarmion.solvers.unresolved import Checked

STEEL = {"young": 200.0, "poisson": 0.3}
PLATE = {"domain": {"x": [0, 2], "y": [0, 1]}, "mesh": {"elements": 8}, "elasticity": STEEL | {"plane": "stress"}}
ROLLERS = {"dirichlet": {"left": {"x": 0}, "bottom": {"y": 0}}}
KINDS = {
    "stress": (2, {"elasticity": STEEL | {"plane": "stress"}}),
    "strain": (2, {"elasticity": STEEL | {"plane": "strain"}}),
    "axisymmetric": (2, {"elasticity": STEEL, "coordinates": "cylindrical"}),
    "solid": (3, {"elasticity": STEEL}),
}


DIRECTION = np.array([1, -0.6, 0.8])


def bump(x, *axes):
    """Π sin(π x_i), which vanishes on the boundary of the unit box, or its derivative along some axes."""
    orders = np.bincount(axes, minlength=x.shape[1]) if axes else 0
    return np.pi ** len(axes) * np.sin(np.pi * (x + orders / 2)).prod(axis=1)


def body_force(kind, *coordinates):
    """−μ Δu − (λ + μ) ∇(∇·u) for u = DIRECTION · bump. That is Navier's form of the equation."""
    x, axes, a = np.column_stack(coordinates), range(len(coordinates)), DIRECTION
    first, shear = lame_parameters(*STEEL.values())
    first = 2 * first * shear / (first + 2 * shear) if kind == "stress" else first
    laplacian = np.outer(a[: len(axes)], -len(axes) * np.pi**2 * bump(x))
    of_divergence = np.array([sum(a[j] * bump(x, i, j) for j in axes) for i in axes])
    if kind == "axisymmetric":
        r = x[:, 0]
        radial = a[0] * (bump(x, 0) / r - bump(x) / r**2)
        laplacian += [radial, a[1] * bump(x, 0) / r]
        of_divergence += [radial, a[0] * bump(x, 1) / r]
    return list(-shear * laplacian - (first + shear) * of_divergence)


@may_warn(COARSE_MESH, "the integral of f may be")
@pytest.mark.parametrize("on_mesh", [False, True])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_a_manufactured_solution_converges_at_the_full_order(kind, on_mesh, tmp_path, monkeypatch):
    # The check of the mesh would take most of the time.
    monkeypatch.setattr("pgvarmion.solvers.refine.doubts_on_mesh", lambda *_: Checked([], np.zeros(1)))
    dimension, keys = KINDS[kind]
    points, errors = np.random.default_rng(0).random((2000, dimension)), []
    faces = ["left", "right", "bottom", "top", "front", "back"][kind == "axisymmetric" : 2 * dimension]
    counts = (4, 8) if dimension == 3 else (8, 16)
    for count in counts:
        where = {"domain": dict.fromkeys("xyz"[:dimension], (0, 1)), "mesh": {"elements": count, "degree": 2}}
        if on_mesh:
            where = {"mesh": as_it_is(box_file(tmp_path / f"{count}.msh", dimension, count))}
        problem = pg.Problem.from_dict(keys | where | {"dirichlet": dict.fromkeys(faces, 0)})
        u = pg.solve(problem, lambda *x: body_force(kind, *x), points)
        errors.append(pooled_error(u, np.outer(bump(points), DIRECTION[:dimension])))
    print("order", kind, on_mesh, np.log2(errors[0] / errors[1]))
    assert np.log2(errors[0] / errors[1]) > 2.85


def test_a_bar_in_tension_has_the_elementary_stress_and_reaction():
    outputs = {
        "stretch": {"mean": "right", "component": "x"},
        "thinning": {"min": "domain", "component": "y"},
        "largest": {"max": "domain"},
        "support": {"flux": "left", "component": "x"},
        "peak": {"max": "domain", "quantity": "von-mises"},
        "total": {"integral": "domain", "quantity": "stress", "component": "xx"},
    }
    sources = {"pull": {"face": "right", "direction": [5, 0]}, "push": {"pressure": "right"}}
    bar = pg.Problem.from_dict(PLATE | ROLLERS | {"neumann": ["right"], "sources": sources, "outputs": outputs})
    expected = [0.04, -0.006, np.hypot(0.04, 0.006), 4, 4, 8]
    for loads in ({"sources": {"pull": 4}}, {"sources": {"push": -4}}, {"flux": {"right": {"x": 4}}}):
        assert list(pg.outputs(bar, **loads).values()) == pytest.approx(expected, rel=1e-3)
        assert pg.solve(bar, points=[[1, 0.3]], quantity="stress", **loads)[0] == pytest.approx(
            np.diag([4, 0]), abs=1e-9
        )


def test_materials_go_by_region_and_may_depend_on_parameters(tmp_path):
    keys = {"mesh": {"file": box_file(tmp_path / "bar.msh", 2, 6)}, "parameters": {"E": {"range": [1, 9]}}}
    materials = {"low": {"young": "E", "poisson": 0.2}, "high": {"young": 3, "poisson": 0.2}, "plane": "stress"}
    keys |= ROLLERS | {"elasticity": materials, "sources": {"pull": {"face": "right", "direction": [1, 0]}}}
    soft, same = (
        pg.solve(pg.Problem.from_dict(keys), points=[[1, 0.5]], sources={"pull": 3}, parameters={"E": young})[0]
        for young in (1.5, 3)
    )
    assert same == pytest.approx([1, -0.1])
    assert soft[0] == pytest.approx(1.5, rel=0.03)  # two springs in a row, with a slightly curved interface


def lame_stresses(r):
    """The radial and the hoop stress in a cylinder with the radii 1 and 2, under an inner pressure of 1."""
    return (1 - 4 / r**2) / 3, (1 + 4 / r**2) / 3


def quarter_ring(path, count, outer):
    """Between the radii 1 and `outer`. Its faces are `left` inside, `right` outside, `bottom` and `top`."""

    def polar(unit):
        angle = np.pi / 2 * unit[:, 1:]
        return outer ** unit[:, :1] * np.c_[np.cos(angle), np.sin(angle)]

    return {"mesh": {"file": box_file(path, 2, count, polar)}, "dirichlet": {"bottom": {"y": 0}, "top": {"x": 0}}}


def test_a_thick_cylinder_of_revolution_has_the_stresses_of_lame():
    keys = {"domain": {"x": [1, 2], "y": [0, 1]}, "coordinates": "cylindrical", "mesh": {"elements": [16, 2]}}
    keys |= {
        "elasticity": STEEL,
        "dirichlet": {"bottom": {"y": 0}, "top": {"y": 0}},
        "sources": {"p": {"pressure": "left"}},
    }
    r = np.linspace(1, 2, 21)
    stress, hoop, von_mises = (
        pg.solve(pg.Problem.from_dict(keys), points=np.c_[r, 0 * r + 0.4], sources={"p": 1}, quantity=name)
        for name in ("stress", "hoop-stress", "von-mises")
    )
    principal = np.array([*lame_stresses(r), 0.3 * sum(lame_stresses(r))])
    found = np.array([stress[:, 0, 0], hoop, stress[:, 1, 1]])
    print("cylinder", np.abs(found - principal).max() / principal.max())
    assert np.abs(found - principal).max() < 0.005 * principal.max()
    assert von_mises == pytest.approx(np.sqrt(((principal - np.roll(principal, 1, 0)) ** 2).sum(axis=0) / 2), rel=0.005)


def test_the_section_of_a_thick_cylinder_has_the_stresses_of_lame(tmp_path):
    keys = quarter_ring(tmp_path / "ring.msh", 40, 2.0) | {"sources": {"p": {"pressure": "left"}}}
    ring, r = pg.Problem.from_dict(keys | {"elasticity": STEEL | {"plane": "strain"}}), np.linspace(1.01, 1.99, 21)
    stress = pg.solve(ring, points=np.outer(r, [0.8, 0.6]), sources={"p": 1}, quantity="stress")
    errors = np.linalg.eigvalsh(stress).T - lame_stresses(r)
    print("ring", np.abs(errors).max() / (5 / 3))
    assert np.abs(errors).max() < 0.005 * 5 / 3


def kirsch_stress(x, y):
    """Around a hole of radius 1 in an infinite plate that is pulled along x: xx, xy and yy."""
    a, t = 1 / (x**2 + y**2), np.arctan2(y, x)
    xx = 1 - a * (1.5 * np.cos(2 * t) + np.cos(4 * t)) + 1.5 * a**2 * np.cos(4 * t)
    xy = -a * (0.5 * np.sin(2 * t) + np.sin(4 * t)) + 1.5 * a**2 * np.sin(4 * t)
    return xx, xy, -a * (0.5 * np.cos(2 * t) - np.cos(4 * t)) - 1.5 * a**2 * np.cos(4 * t)


def test_a_plate_with_a_hole_has_the_stresses_of_kirsch(tmp_path):
    def traction(x, y):
        (xx, xy, yy), r = kirsch_stress(x, y), np.hypot(x, y)
        return [(xx * x + xy * y) / r, (xy * x + yy * y) / r]

    keys = quarter_ring(tmp_path / "plate.msh", 100, 3.0) | {"elasticity": PLATE["elasticity"], "neumann": ["right"]}
    plate = pg.Problem.from_dict(keys | {"outputs": {"peak": {"max": "left", "quantity": "von-mises"}}})
    r, angle = np.random.default_rng(0).uniform([1.01, 0], [2.9, np.pi / 2], (200, 2)).T
    x, y = r * np.cos(angle), r * np.sin(angle)
    stress = pg.solve(plate, 0, np.c_[x, y], {"right": traction}, quantity="stress")
    errors = stress.reshape(-1, 4)[:, [0, 1, 3]].T - kirsch_stress(x, y)
    peak = pg.outputs(plate, 0, {"right": traction})["peak"]
    print("kirsch", np.abs(errors).max() / 3, peak)
    assert np.abs(errors).max() < 0.005 * 3
    assert peak == pytest.approx(3, rel=0.005)


def by_scikit_fem(mesh, element, lame, weight, traction):
    """The displacement at the vertices of a body that is clamped at its least x, and loaded at its greatest."""
    element = skfem.ElementVector(element)
    basis, (low, high) = skfem.Basis(mesh, element), (mesh.p[0].min(), mesh.p[0].max())
    end = skfem.FacetBasis(mesh, element, facets=mesh.facets_satisfying(lambda x: x[0] > high - 1e-9))
    along_y = skfem.LinearForm(lambda v, _: v[1])
    load = weight * along_y.assemble(basis) + traction * along_y.assemble(end)
    clamped = basis.get_dofs(lambda x: x[0] < low + 1e-9)
    return skfem.solve(*skfem.condense(linear_elasticity(*lame).assemble(basis), load, D=clamped))[basis.nodal_dofs].T


def test_the_membrane_of_cook_matches_scikit_fem():
    path = outside_file("meshes/cooks_tri_mesh.xdmf")
    mesh = {"file": str(path), "degree": 2, "boundaries": {"wall": "x < 1e-6", "end": "x > 47.999"}}
    keys = {"mesh": mesh, "elasticity": {"young": 1, "poisson": "1/3", "plane": "strain"}, "dirichlet": {"wall": 0}}
    membrane = pg.Problem.from_dict(keys | {"sources": {"shear": {"face": "end", "direction": [0, 1]}}})
    theirs = skfem.MeshTri(membrane.geometry.mesh.vertices.T.copy(), membrane.geometry.mesh.cells.T.copy())
    expected = by_scikit_fem(theirs, skfem.ElementTriP2(), lame_parameters(1, 1 / 3), 0, 1 / 16)
    print("cook", pooled_error(pg.solve(membrane, points=theirs.p.T, sources={"shear": 1}), expected))
    assert pooled_error(pg.solve(membrane, points=theirs.p.T, sources={"shear": 1}), expected) < 1e-9


@warns(COARSE_MESH)
def test_a_solid_cantilever_matches_scikit_fem(tmp_path):
    keys = {
        "mesh": as_it_is(box_file(tmp_path / "beam.msh", 3, 4, lambda unit: unit * [4, 1, 0.5])),
        "neumann": ["right"],
    }
    beam, mesh = pg.Problem.from_dict(keys | {"elasticity": STEEL, "dirichlet": {"left": 0}}), unit_mesh(3, 4)
    theirs = skfem.MeshTet((mesh.vertices * [4, 1, 0.5]).T.copy(), mesh.cells.T.copy())
    expected = by_scikit_fem(theirs, skfem.ElementTetP2(), lame_parameters(*STEEL.values()), -2, 3)
    print("solid", pooled_error(pg.solve(beam, {"y": -2}, theirs.p.T, {"right": [0, 3, 0]}), expected))
    assert pooled_error(pg.solve(beam, {"y": -2}, theirs.p.T, {"right": [0, 3, 0]}), expected) < 1e-9


def test_a_nearly_incompressible_material_warns_where_it_locks(tmp_path):
    def deflection(degree):
        mesh = {"file": box_file(tmp_path / "beam.msh", 2, 16, lambda unit: unit * [2, 1]), "degree": degree}
        keys = {"mesh": mesh, "elasticity": {"young": 1, "poisson": 0.499, "plane": "strain"}, "dirichlet": {"left": 0}}
        return pg.solve(pg.Problem.from_dict(keys), [0, 1], [[2, 0.5]])[0, 1]

    with pytest.warns(pg.AccuracyWarning, match="leave out mesh.degree"):
        locked = deflection(1)
    assert locked < 0.7 * deflection(3)
    assert deflection(2) == pytest.approx(deflection(3), rel=0.02)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "free to move along x"),
        ({"dirichlet": {"left": {"x": 0}}}, "free to move along y"),
        ({"dirichlet": {"left": {"y": 0}, "bottom": {"x": 0}}}, "free to rotate"),
        (ROLLERS | {"elasticity": STEEL}, "plane: stress"),
        (ROLLERS | {"diffusion": 1}, "Remove one"),
        (ROLLERS | {"elasticity": {"young": 1, "poisson": 0.5, "plane": "strain"}}, "below 0.5"),
        (ROLLERS | {"elasticity": {"young": -1, "poisson": 0.3, "plane": "strain"}}, "young.*positive"),
        (ROLLERS | {"sources": {"pull": {"face": "right"}}}, "direction"),
        (ROLLERS | {"outputs": {"tip": {"mean": "right"}}}, "component"),
        ({"dirichlet": {"left": {"z": 0}}}, "no component 'z'"),
        ({"dirichlet": {"left": 1}}, "components x, y"),
    ],
)
def test_a_faulty_problem_is_refused_with_its_cause(keys, message):
    with pytest.raises(pg.InputError, match=message):
        pg.Problem.from_dict(PLATE | keys)


def test_a_loose_part_of_a_mesh_is_refused(tmp_path):
    one = unit_mesh(2, 2)
    points, cells = np.vstack([one.vertices, one.vertices + np.array([2, 0])]), np.vstack([one.cells, one.cells + 9])
    meshio.write_points_cells(tmp_path / "two.vtu", np.pad(points, [(0, 0), (0, 1)]), [("triangle", cells)])
    mesh = {"file": str(tmp_path / "two.vtu"), "boundaries": {"wall": "x < 1e-6"}}
    with pytest.raises(pg.InputError, match="part"):
        pg.solve(
            pg.Problem.from_dict({"mesh": mesh, "elasticity": PLATE["elasticity"], "dirichlet": {"wall": 0}}), [0, 1]
        )


def test_a_scalar_is_not_taken_for_a_vector():
    with pytest.raises(pg.InputError, match="components x, y"):
        pg.solve(pg.Problem.from_dict(PLATE | ROLLERS), 1)
