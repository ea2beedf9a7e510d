"""`Problem.from_nutils`: checking a user's Nutils objects, and making a problem of them."""

from collections.abc import Callable, Mapping
from typing import Any
from uuid import uuid4

import numpy as np
from nutils import function
from nutils.topology import Topology

from pgvarmion.errors import InputError, located, suggest
from pgvarmion.geometry.box import AXES
from pgvarmion.problem.input_kinds import centre
from pgvarmion.problem.well_posedness import check_forcing
from pgvarmion.schema import plain_name, validated
from pgvarmion.solvers.bilinear import BilinearForm, quietly
from pgvarmion.solvers.own_forms.balancing import balanced_components
from pgvarmion.solvers.own_forms.domains import domain_of, subdivided
from pgvarmion.solvers.own_forms.form_problem import Discretisation, FormProblem
from pgvarmion.solvers.own_forms.user_space import UserSpace
from pgvarmion.solvers.solver import shared_solver
from pgvarmion.spaces.components import Components

_KEYS = (
    "name",
    "description",
    "solution",
    "parameters",
    "neumann",
    "sources",
    "outputs",
    "sensors",
    "nodes",
    "forcing",
    "norm",
    "components",
)


def problem_from_nutils(
    topology: Any, geometry: Any, basis: Any, form: Callable[..., Any], constraints: Any, given: Mapping[str, Any]
) -> FormProblem:
    keys = _checked_keys(given)
    geometry = _checked_geometry(topology, geometry)
    constraints = _checked_constraints(constraints, _checked_basis(basis, topology))
    space, constraints = UserSpace(topology, geometry, basis, constraints.shape[1:]), constraints.ravel()
    components = _components(space, given.get("components"))
    with located("forcing"):
        check_forcing(keys.forcing, space.dimension)
    _check_sources(keys, space)

    bilinear = _called(form, space, list(keys.parameters))
    bilinear.require_bilinear(centre(keys.parameters))
    subdivision = subdivided(space, keys)
    domain, constrained_faces = domain_of(subdivision, keys, constraints)
    parts = bilinear, constraints, subdivision, domain, constrained_faces

    def problem_with(of_u: Components, of_loads: Components) -> FormProblem:
        return keys.with_discretisation(Discretisation(*parts, of_u, of_loads, identity=uuid4().hex))

    problem = problem_with(components, components)
    solver = shared_solver(problem)  # This refuses unknown places of sources and outputs.
    _ = solver.operator  # This refuses a singular form.
    if components.count > 1 and components.names != problem.axes:  # The components of a vector in space share a unit.
        balanced = balanced_components(solver)
        return problem_with(*balanced) if any(each.scales for each in balanced) else problem
    return problem


def _checked_keys(given: Mapping[str, Any]) -> FormProblem:
    for key in given.keys() - set(_KEYS):
        if key in FormProblem.model_fields:
            raise InputError(
                f"{key}: a Nutils problem has no such key. State this in its topology, its form or its constraints."
            )
        raise InputError(f"unknown key {key!r}; {suggest(key, _KEYS)}")
    keys = validated(FormProblem, {key: value for key, value in given.items() if key != "components"})
    for name in (name for name, output in keys.outputs.items() if output.flux):
        raise InputError(f"outputs.{name}: the flux of a Nutils form is not known. Ask for a `quantity: gradient`.")
    if len(set(keys.neumann)) < len(keys.neumann):
        raise InputError("neumann: a boundary is listed twice. Keep one of them.")
    return keys


def _checked_geometry(topology: Any, geometry: Any) -> Any:
    if not isinstance(topology, Topology) or not len(topology):
        raise InputError(
            "topology: give a Nutils topology with elements, such as the first result of mesh.rectilinear."
        )
    _require_function_on(topology, geometry, "geometry")
    geometry = geometry if geometry.ndim else geometry[None]
    if geometry.shape != (topology.ndims,) or topology.ndims > len(AXES):
        raise InputError(
            f"geometry: it has the shape {geometry.shape} on a {topology.ndims}D topology. Give one coordinate for "
            "each of at most three dimensions. Curves and surfaces in space are not possible."
        )
    return geometry


def _require_function_on(topology: Any, array: Any, key: str) -> None:
    remedy = "Give a Nutils function on the topology, or on one that it was refined or cut from."
    if not isinstance(array, function.Array) or array.arguments:
        raise InputError(f"{key}: this is no Nutils function, or it depends on arguments. {remedy}")
    try:
        with quietly():
            topology.sample("gauss", 1).eval(np.sum(np.ravel(array[None])))
    except (ValueError, KeyError) as error:
        raise InputError(f"{key}: it cannot be evaluated on this topology. {remedy}") from error


def _checked_basis(basis: Any, topology: Any) -> Any:
    _require_function_on(topology, basis, "basis")
    if basis.ndim not in (1, 2):
        raise InputError(f"basis: it has the shape {basis.shape}. Give (functions,) or (functions, components).")
    return basis


def _checked_constraints(given: Any, basis: Any) -> np.ndarray:
    if isinstance(given, Mapping) and len(given) == 1:  # as `solve_constraints` returns it
        (given,) = given.values()
    values = np.array(given, dtype=object if isinstance(given, Mapping) else None)
    if values.dtype.kind not in "fiu" or np.isinf(values).any():
        raise InputError("constraints: give an array of real numbers, with NaN for each coefficient that is free.")
    if values.shape[:1] != (len(basis),) or values.ndim + basis.ndim > 3:
        shapes = f"({len(basis)},)" + (f", or ({len(basis)}, components) for a vector" if basis.ndim == 1 else "")
        raise InputError(
            f"constraints: they have the shape {values.shape}, but the basis has {len(basis)} functions. Give the "
            f"shape {shapes}, with NaN for each coefficient that is free."
        )
    if not np.isnan(values).any():
        raise InputError("constraints: they leave no unknowns. Write NaN for each coefficient that is free.")
    return values.astype(float)


def _components(space: UserSpace, names: Any) -> Components:
    """By default, a vector with one component for each axis has the axes' names."""
    count = space.count if space.value_shape else 0
    if names is None:
        return Components(AXES[:count] if count == space.dimension else tuple(f"u{number}" for number in range(count)))
    if not isinstance(names, list | tuple) or not len(names) == len(set(names)) == count:
        raise InputError(
            f"components: u has {count or 'no'} component(s). Give a list with a name for each, or leave out this key."
        )
    with located("components"):
        return Components(tuple(plain_name(str(name)) for name in names))


def _check_sources(keys: FormProblem, space: UserSpace) -> None:
    for name, source in keys.sources.items():
        has_direction = source.direction is not None
        if source.pressure or has_direction != bool(space.value_shape) or space.count not in (1, space.dimension):
            raise InputError(
                f"sources.{name}: in a Nutils problem, a source has a `direction` if u has one component for each "
                "axis, and none if u is a scalar. Give any other load as f, or list its boundary under `neumann`."
            )


def _called(form: Callable[..., Any], space: UserSpace, parameters: list[str]) -> BilinearForm:
    try:
        with quietly():
            return BilinearForm(space.basis, space.components, form, parameters)
    except Exception as error:
        call = ", ".join(["u", "w", *(f"{name}={name}" for name in parameters)])
        remedy = f"u and w are Nutils arrays of the shape {space.value_shape}."
        if parameters:
            remedy += " So is each parameter, without axes: use NumPy's functions on it, and no `if`."
        raise InputError(f"form: calling form({call}) failed ({type(error).__name__}: {error}). {remedy}") from error
