"""Nutils assembles the `forms` on the splines of a box. A study does so once for a fixed operator, and stores it."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial, reduce
from itertools import pairwise
from math import ceil
from operator import add
from pathlib import Path
from typing import Any

import numpy as np
from nutils import function
from nutils.expression_v2 import Namespace
from scipy import sparse

from pgvarmion.forms.complex_parts import real_and_imaginary
from pgvarmion.forms.expressions import ZERO, Expression, times
from pgvarmion.geometry.box import AXES, radial_weight
from pgvarmion.io import hdf5
from pgvarmion.solvers import forms
from pgvarmion.solvers.bilinear import BilinearForm, quietly
from pgvarmion.solvers.meshes.spline_mesh import SplineMesh
from pgvarmion.solvers.solver import Solver
from pgvarmion.solvers.spaces.knots import in_nutils
from pgvarmion.solvers.system import Equations
from pgvarmion.solvers.term_system import with_terms

_ENTRIES_AT_ONCE = 10_000_000  # Nutils holds the matrices of all elements in memory before it adds them up.
# How multiplying by 1 and by i acts on the real and the imaginary part of a number.
_COMPLEX_UNITS = (np.eye(2), np.array([[0.0, -1.0], [1.0, 0.0]]))

Form = Callable[[Namespace], function.Array]


def assemble(mesh: SplineMesh) -> Equations:
    """The equations of a linear problem on a box, which has neither parameters nor fields."""
    with quietly():
        box = _Box(mesh)
        if not mesh.problem.components.is_complex:
            return box.equations(part=0)
        parts = [box.equations(part) for part in (0, 1)]
    matrices = (sparse.kron(each.matrix, unit, "csr") for each, unit in zip(parts, _COMPLEX_UNITS, strict=True))
    return Equations(sparse.csr_array(sum(matrices)), np.column_stack([each.load for each in parts]).ravel())


class _Box:
    """A problem's box in Nutils. A `part` of 0 stands for the real parts of the coefficients, and 1 for the others."""

    def __init__(self, mesh: SplineMesh) -> None:
        self.problem = problem = mesh.problem
        self.components = (problem.dimension,) if problem.elasticity else ()
        self.topology, self.geometry, self.basis = in_nutils(mesh.splines)

    def equations(self, part: int) -> Equations:
        problem, (form, coefficients) = self.problem, self._form_in_domain()
        matrix = reduce(add, (self._matrix(form, slab, coefficients, part) for slab in self._slabs()))
        load = np.zeros(matrix.shape[0])
        for face, (transfer, ambient) in problem.robin_formulas.items():
            boundary = self.topology.boundary[face]
            matrix += self._matrix(
                forms.elastic_support if self.components else forms.robin, boundary, {"h": transfer}, part
            )
            if ambient != ZERO:
                load += self._load(boundary, times(transfer, ambient), part)
        return Equations(matrix, load)

    def _form_in_domain(self) -> tuple[Form, dict[str, Any]]:
        """The form, and its coefficients by their names in it."""
        given, axes = self.problem.parsed_coefficients, range(self.problem.dimension)
        if self.problem.elasticity:
            form = forms.axisymmetric_elasticity if self.problem.radial_power else forms.elasticity
            return form, {"λ": given["lame"][0], "μ": given["lame"][1], "r": given["reaction"]}
        kappa = given["kappa"]
        if isinstance(kappa, Expression):
            kappa = [[kappa if i == j else ZERO for j in axes] for i in axes]
        return forms.diffusion, {"κ": kappa, "c": given["velocity"] or [ZERO for _ in axes], "r": given["reaction"]}

    def _slabs(self) -> Iterator[Any]:
        """The topology in a few slices along x."""
        on_element = (self.problem.mesh.degree + 1) ** self.problem.dimension * max(self.components, default=1)
        count = ceil(len(self.topology) * on_element**2 / _ENTRIES_AT_ONCE)
        ends = np.unique(np.linspace(0, self.topology.shape[0], count + 1).astype(int)).tolist()
        return (self.topology[first:last] for first, last in pairwise(ends))

    def _matrix(self, form: Form, topology: Any, coefficients: Mapping[str, Any], part: int) -> Any:
        integral = partial(self._integral, form, topology, coefficients, part)
        return BilinearForm(self.basis, self.components, integral).matrix({})

    def _load(self, boundary: Any, density: Expression, part: int) -> np.ndarray:
        w = function.field("w", self.basis)
        integral = self._integral(forms.ambient, boundary, {"q": density}, part, w, w)
        return function.eval(function.derivative(integral, "w"))

    def _integral(self, form: Form, topology: Any, coefficients: Mapping[str, Any], part: int, u: Any, w: Any) -> Any:
        """The integral of a form, by degree + 1 Gauss points along each axis of an element."""
        rule = topology.sample("gauss", 2 * self.problem.mesh.degree + 1)
        variables = dict(zip(AXES, rule.eval(self.geometry).T, strict=False))

        def as_function(formulas: Any) -> Any:
            if not isinstance(formulas, Expression):
                return np.stack([as_function(each) for each in formulas])
            values = real_and_imaginary(formulas)[part](variables)
            return rule.asfunction(values) if values.ndim else function.Array.cast(float(values))

        ns = Namespace()
        ns.x, ns.u, ns.w, ns.δ = self.geometry, u, w, function.eye(self.problem.dimension)
        ns.define_for("x", gradient="∇")
        ns.dV = ns.dS = function.J(self.geometry) * radial_weight(self.geometry[0], self.problem.radial_power)
        for name, formulas in coefficients.items():
            setattr(ns, name, as_function(formulas))
        return rule.integral(form(ns))


def write_system(path: str | Path, solver: Solver) -> None:
    """Assemble a solver's equations, and store them with the knots and the constraints that they belong to.

    A box that the search has divided into simplices has no knots, and the solver's own assembly gives its equations.
    """
    system, mesh, constraints = with_terms(solver.system), solver.mesh, solver.constraints
    system.assembler.coefficients({})  # This refuses coefficients that are not elliptic.
    assert mesh is not None
    matrix, load = assemble(mesh) if isinstance(mesh, SplineMesh) else system.equations({})
    with hdf5.create(path, "system", degree=mesh.degree, **solver.origin) as writer:
        for axis, knots in zip(AXES, mesh.knots if isinstance(mesh, SplineMesh) else (), strict=False):
            writer.array(f"knots_{axis}", np.array(knots), [f"knot_{axis}"])
        writer.array("matrix_data", matrix.data, ["entry"])
        writer.array("matrix_indices", matrix.indices, ["entry"])
        writer.array("matrix_indptr", matrix.indptr, ["row_start"])
        writer.array("load", load, ["function"])
        writer.array("constraints", np.where(constraints.numbers < 0, constraints.values, np.nan), ["function"])
        writer.array("unknown", constraints.numbers, ["function"])


def read_system(path: str | Path) -> Equations:
    with hdf5.reading(path, "system") as file:
        load = file["load"][()]
        arrays = tuple(file[f"matrix_{name}"][()] for name in ("data", "indices", "indptr"))
        return Equations(sparse.csr_array(arrays, (len(load), len(load))), load)
