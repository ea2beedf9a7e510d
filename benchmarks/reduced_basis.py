"""pyMOR's POD-Galerkin reduced basis for a family with homogeneous Dirichlet faces, on our own matrices."""

from collections.abc import Mapping

import numpy as np
from pymor.basic import NumpyMatrixOperator, pod, project, set_log_levels
from pymor.operators.constructions import LincombOperator
from pymor.parameters.functionals import ProjectionParameterFunctional

from pgvarmion.forms.term import VALUE
from pgvarmion.geometry.kronecker import flat
from pgvarmion.problem.input_kinds import by_keyword
from pgvarmion.problem.random_inputs import draw
from pgvarmion.solvers.solver import Solver
from pgvarmion.solvers.term_system import with_terms

set_log_levels({"pymor": "WARN"})


def pod_modes(solver: Solver, samples: int, modes: int) -> np.ndarray:
    """(modes, size) coefficients, from the first training solutions, each scaled to a unit L2 norm."""
    inputs = by_keyword(draw(solver.problem, "train", 0, range(samples)))
    snapshots = solver.solve(
        with_terms(solver.system).space.functions_load(inputs["f"], None), None, inputs["parameters"]
    )
    integrator = with_terms(solver.system).assembler.integrators[None]
    ones = np.ones(np.broadcast_shapes(*(each.shape for each in integrator.variables.values())))
    mass = NumpyMatrixOperator(integrator.matrix({(VALUE, VALUE): ones}))
    vectors = mass.source.from_numpy(flat(snapshots.coefficients).T)
    vectors.scal(1 / vectors.norm(mass))
    return pod(vectors, mass, modes)[0].to_numpy().T


class ReducedBasis:
    """Σ_q θ_q(μ) V A_q Vᵀ c = V load(f) for the (N, size) modes V, from f at the sensors to u at the output nodes."""

    def __init__(self, solver: Solver, modes: np.ndarray) -> None:
        assert solver.system.affine_equations is not None
        self.weights, systems = zip(*solver.system.affine_equations, strict=True)
        parts = [NumpyMatrixOperator(system.matrix) for system in systems]
        thetas = [ProjectionParameterFunctional("theta", len(parts), index) for index in range(len(parts))]
        basis = parts[0].source.from_numpy(modes.T)
        self.operator = project(LincombOperator(parts, thetas), basis, basis)
        self.to_loads = with_terms(solver.system).space.sensor_weights(modes, None).T
        self.to_nodes = flat(solver.functions(modes).on(solver.layout.nodes))

    def _thetas(self, parameters: Mapping[str, np.ndarray]) -> np.ndarray:
        return np.column_stack(np.broadcast_arrays(*(weight(parameters) for weight in self.weights)))

    def by_pymor(self, f: np.ndarray, parameters: Mapping[str, np.ndarray]) -> np.ndarray:
        """pyMOR solves for one parameter value at a time."""
        operator, solutions = self.operator, []
        for load, theta in zip(flat(f) @ self.to_loads, self._thetas(parameters), strict=True):
            solved = operator.apply_inverse(operator.range.from_numpy(load), mu=operator.parameters.parse(theta))
            solutions.append(solved.to_numpy()[:, 0])
        return np.array(solutions) @ self.to_nodes

    def by_numpy(self, f: np.ndarray, parameters: Mapping[str, np.ndarray]) -> np.ndarray:
        """The same small systems, without the cost of pyMOR's objects."""
        parts = np.array([part.matrix for part in self.operator.operators])
        pairs = zip(flat(f) @ self.to_loads, self._thetas(parameters), strict=True)
        return np.array([np.linalg.solve(np.tensordot(theta, parts, 1), load) for load, theta in pairs]) @ self.to_nodes
