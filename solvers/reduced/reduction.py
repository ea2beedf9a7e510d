"""Splitting a weak form into a linear part, which has weighting functions, and a remainder on a trial basis."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.reduced import AffineForm, NoReducedFormError, ReducedForm, Remainder
from pgvarmion.errors import InputError
from pgvarmion.forms.expressions import ONE, Expression
from pgvarmion.forms.term import SOLUTION
from pgvarmion.geometry.kronecker import flat
from pgvarmion.problem.definition import Problem
from pgvarmion.solvers.adjoint import AffineParts, adjoint_weights, error_probes
from pgvarmion.solvers.outputs.output_adjoints import central_weights
from pgvarmion.solvers.reduced.tabulation import (
    dirichlet_remainders,
    needed_fineness,
    output_remainders,
    tabulated_remainders,
)
from pgvarmion.solvers.samples.random_samples import PRIVATE_SEED, random_inputs, solutions
from pgvarmion.solvers.solver import Solver
from pgvarmion.solvers.term_system import TermSystem
from pgvarmion.spaces.bases import Projection
from pgvarmion.spaces.functions import Functions

_MOST_SAMPLES = 500
_LEAST_FURTHER_MODES = 8
_LEAST_OF_DENOMINATOR = 0.1
_WEAKEST_MODE = 1e-9  # A mode with a smaller singular value, relative to all solutions, is round-off.


def reduced_form(solver: Solver, basis: Functions, data: Dataset) -> ReducedForm | AffineForm:
    """A problem's form on a trial basis: as N × N parts if its parameters separate, and otherwise as tables."""
    if solver.problem.parameters and solver.is_affine:
        return _affine_form(solver, basis)
    if not isinstance(solver.system, TermSystem):
        raise NoReducedFormError(
            "pg-varmion-reduced needs a Nutils form whose parameters separate from the coordinates, as a factor in "
            "front of an integral does. Use pg-varmion-direct."
        )
    return _tabulated_form(solver, basis, data[:_MOST_SAMPLES])


def _affine_form(solver: Solver, basis: Functions) -> AffineForm:
    """Test the parts of the form with the weighting functions of the basis at the centre of the ranges.

    At that centre the equations are β = (f, 𝒩), so a constant part corrects what the interpolation of the basis loses.
    """
    functionals = Projection(basis, solver.layout.norm).functionals
    psi, residuals, loads = adjoint_weights(solver.operator, solver.system.node_load(functionals))
    residual = AffineParts(solver, solver.trial_functions(basis))
    parts = dict(zip(residual.factors, residual.tested(psi, residuals), strict=True))
    at_centre = sum(float(factor(solver.central_setting)) * part for factor, part in parts.items())
    parts[ONE] = parts.get(ONE, 0) + np.eye(len(basis) + 1, len(basis)) - at_centre
    probes = error_probes(solver, basis)
    return AffineForm(solver.system.storable_functions(psi), loads, list(parts), np.array(list(parts.values())), probes)


def _tabulated_form(solver: Solver, basis: Functions, data: Dataset) -> ReducedForm:
    """Tabulate a problem's form on a trial basis, and on further modes that the training `data` gives.

    In the linear part, the coefficients take u at the problem's `level` and each parameter at the centre of its range.
    """
    problem, norm = solver.problem, solver.layout.norm
    projection, tests = Projection(basis, norm), norm.random_tests()
    further = _further_modes(solver, projection, data)
    functionals = np.vstack([projection.functionals, norm.dual(further)])
    psi, residuals, loads = adjoint_weights(solver.operator, solver.system.node_load(np.vstack([functionals, tests])))
    trial_functions = solver.trial_functions(basis)
    if len(further):
        modes = solver.layout.trial_functions(further)
        trial_functions = np.vstack([trial_functions[:-1], solver.trial_functions(modes)])
    fineness = needed_fineness(solver, trial_functions, psi, projection)
    remainders = tabulated_remainders(solver, trial_functions, psi, fineness)
    remainders += dirichlet_remainders(solver, len(trial_functions), residuals)
    remainders = _without_poles(remainders, problem, data)
    sketch = np.vstack([flat(projection.values), flat(further)]) @ tests.T
    coefficients = np.vstack([flat(block.response) @ functionals.T for block in data.blocks()])
    mu = [problem.parameters[name].centred(values, np.log) for name, values in data.parameters.items()]
    solved = np.column_stack([coefficients, *mu])
    form = ReducedForm(solver.functions(psi[: len(basis)]), loads, sketch, remainders, solved)
    if not solver.outputs.names:
        return form
    of_outputs = _without_poles(output_remainders(solver, trial_functions, fineness), problem, data)
    return replace(form, outputs=central_weights(solver)[0], output_remainders=of_outputs)


def _without_poles(remainders: list[Remainder], problem: Problem, data: Dataset) -> list[Remainder]:
    """Keep each denominator that depends on u away from 0, at a fraction of its least size in the data.

    Where u is near a pole, as in the dead core of Michaelis-Menten uptake, the wiggles of û cross it. Each quadrature
    point at which they can do so would give the reduced equations another root close to the true one.
    """
    bounded = {}
    for term in problem.terms if problem.is_nonlinear else ():
        for each in term.coefficient.denominators(SOLUTION):
            u = np.asarray(data.real_u)
            values = np.array([problem.probe(each, term.face, level) for level in np.linspace(u.min(), u.max(), 9)])
            if values.min() > 0 or values.max() < 0:
                limit = Expression(_LEAST_OF_DENOMINATOR * float(values.flat[np.abs(values).argmin()]))
                bounded[each] = Expression("max" if values.min() > 0 else "min", (each, limit))
    return [
        replace(part, terms=[replace(term, coefficient=term.coefficient.with_parts(bounded)) for term in part.terms])
        for part in remainders
    ]


def _further_modes(solver: Solver, projection: Projection, data: Dataset) -> np.ndarray:
    """The leading POD modes of what the basis leaves of the solutions: (modes, *nodes).

    A basis of POD modes may span all of its training samples. Then new samples are solved for.
    """
    norm, wanted = data.layout.norm, max(_LEAST_FURTHER_MODES, len(projection.values) // 4)
    responses = data.response
    if (missing := min(wanted, len(projection.values) + wanted - len(data))) > 0:
        responses = np.concatenate([responses, *_new_responses(solver, missing)])
    left = norm.whiten(responses - projection(responses))
    singular, vectors = np.linalg.svd(left, full_matrices=False)[1:]
    singular /= np.linalg.norm(norm(responses))
    count = min(wanted, int(np.sum(singular > _WEAKEST_MODE)))
    return norm.unwhiten(vectors[: max(count, 1)])[:count]


def _new_responses(solver: Solver, count: int) -> Iterator[np.ndarray]:
    """Yield u − offset for random inputs that belong to no data set. Those without a solution are left out."""
    nodes = solver.layout.nodes
    for index in range(count):
        with suppress(InputError):
            inputs = random_inputs(solver, "train", PRIVATE_SEED, range(index, index + 1))
            yield solutions(solver, inputs).on(nodes) - solver.operator.offset.on(nodes)
