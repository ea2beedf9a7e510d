"""The problems of the conformance test: a table of domains, a table of inputs, and the data for each pair of rows.

Every problem is −∇·(κ ∇u) + c ∂u/∂x = f, with u = 0 on the face `left`. A row of INPUTS sets κ, c and the condition on
the face `right`. The other faces are insulated or periodic. That keeps u smooth, so that few nodes resolve it.

An input is named by a pair: its keyword in `predict`, and its key under that keyword, such as ("flux", "right").
In a body of revolution, `left` is the axis, and a reaction fixes the level of u instead.
A row with a `material` states elasticity instead, with f and u as vectors.
The `traits` of the rows are the words in which test_conformance.py states what it expects.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

import numpy as np
from expected_warnings import COARSE_MESH, UNBALANCED_LOADS, UNRESOLVED_GRADIENT, may_warn
from meshes import as_it_is, box_file, quadrilateral_file, zero_elsewhere

import pgvarmion as pg

SIDES = np.array([0.8, 1.2, 1.0])  # of the box that each domain fills; they differ, so that swapped axes show
SIDE_FACES = {"y": ["bottom", "top"], "z": ["front", "back"]}
AMPLITUDE = 10  # of f; it makes u about 1
F = ("f", None)


def as_keywords(inputs):
    """Turn {(keyword, key): value} into the keyword arguments of `predict`, `solve` and `from_arrays`."""
    keywords = {"f": inputs.get(F)}
    for (keyword, key), value in inputs.items():
        if key is not None:
            keywords.setdefault(keyword, {})[key] = value
    return keywords


def outputs_of(dimension, is_vector):
    """Outputs that need no PDE. They avoid the hole of masked data."""
    linear = {"probe": {"point": [0.7, 0.2, 0.4][:dimension]}, "level": {"mean": "x > 0.6"}}
    return {name: each | component_key(is_vector) for name, each in linear.items()} | {"peak": {"max": "domain"}}


def component_key(is_vector):
    return {"component": "x"} if is_vector else {}


def is_vector(data):
    return bool(data.layout.components.names)


# ---- Domains


@dataclass(frozen=True)
class Geometry:
    """Where the finite element problem is posed: a box or a mesh, with `count` nodes or cells on each axis."""

    dimension: int
    count: int
    is_mesh: bool = False
    periodic: tuple[str, ...] = ()
    rule: str = "gauss"
    has_quadrilaterals: bool = False
    coordinates: str = "cartesian"
    reaction: float = 0  # relative to the diffusion

    def keys(self, folder):
        """The keys of the problem file that describe the geometry. A mesh file is written to `folder`."""
        axes, sides = "xyz"[: self.dimension], SIDES[: self.dimension]
        insulated = [face for axis in axes[1:] if axis not in self.periodic for face in SIDE_FACES[axis]]
        keys = {"robin": {face: {"transfer": 0} for face in insulated}, "coordinates": self.coordinates}
        if self.has_quadrilaterals:
            return keys | {"mesh": as_it_is(quadrilateral_file(folder / "quadrilaterals.msh", self.count, sides))}
        if self.is_mesh:
            file = box_file(folder / f"{axes}.msh", self.dimension, self.count, lambda unit: unit * sides)
            return keys | {"mesh": as_it_is(file)}
        sensors = self.count - 1 if self.rule == "gauss" else self.count  # so that f and u have different grids
        return keys | {
            "domain": {axis: [0, float(side)] for axis, side in zip(axes, sides, strict=True)},
            "periodic": list(self.periodic),
            "mesh": {"elements": [24, 8, 4][self.dimension - 1], "degree": 2},
            "sensors": {"count": sensors, "rule": self.rule},
            "nodes": {"count": self.count, "rule": self.rule},
        }


@dataclass(frozen=True)
class Samples:
    """Inputs at the sensors and solutions at the nodes, each with the samples on its first axis."""

    inputs: dict
    u: np.ndarray


def import_grid(samples, generated):
    """Import the samples on the grids of the `generated` data set, without its PDE."""
    grids = {"f_grid": generated.f_grid, "u_grid": generated.u_grid}
    box = [[0, side] for side in SIDES[: len(generated.u_grid)]]
    return pg.Dataset.from_arrays(
        u=samples.u,
        **as_keywords(samples.inputs),
        **grids,
        domain=box,
        outputs=outputs_of(len(box), is_vector(generated)),
    )


def import_scattered(samples, generated):
    """Import the samples on the nodes of the `generated` data set's mesh, without its cells and its PDE."""
    where = {
        "points": np.column_stack(generated.u_grid),
        "outputs": outputs_of(len(generated.u_grid), is_vector(generated)),
    }
    return pg.Dataset.from_arrays(u=samples.u, **as_keywords(samples.inputs), **where)


def import_masked(samples, generated):
    """Import the samples on a grid, with NaN for f and u in a hole at the centre."""
    is_missing = is_central(coordinates_of(generated.u_grid, is_grid=True), reach=0.2)
    is_missing = is_missing[..., None] if is_vector(generated) else is_missing
    inputs = dict(samples.inputs)
    if F in inputs:
        inputs[F] = np.where(is_missing, np.nan, inputs[F])
    return import_grid(Samples(inputs, np.where(is_missing, np.nan, samples.u)), generated)


def is_central(points, reach):
    """Whether each of the (..., d) points is nearer to the centre than `reach` times the side, on every axis."""
    return (np.abs(points / SIDES[: points.shape[-1]] - 0.5) < reach).all(axis=-1)


def coordinates_of(grid, is_grid):
    """Turn a data set's `f_grid` or `u_grid` into the coordinates of all nodes: (*shape of one sample, d)."""
    return np.stack(np.meshgrid(*grid, indexing="ij") if is_grid else grid, axis=-1)


@dataclass(frozen=True)
class Domain:
    """A kind of domain. `importer` turns solutions on the geometry into imported data, which has no PDE."""

    geometry: Geometry
    importer: Callable | None = None
    traits: tuple[str, ...] = ()


TRIANGLES, EVEN_GRID = Geometry(2, 4, is_mesh=True), Geometry(2, 9, rule="uniform")
DOMAINS = {
    "interval": Domain(Geometry(1, 10)),
    "box-2d": Domain(Geometry(2, 7)),
    "box-3d": Domain(Geometry(3, 5, rule="uniform")),
    "periodic": Domain(Geometry(2, 7, periodic=("y",))),
    "triangles": Domain(TRIANGLES, traits=("no grid",)),
    "quadrilaterals": Domain(Geometry(2, 4, is_mesh=True, has_quadrilaterals=True), traits=("no grid",)),
    "tetrahedra": Domain(Geometry(3, 2, is_mesh=True), traits=("no grid",)),
    "sphere": Domain(Geometry(1, 10, coordinates="spherical", reaction=6)),
    "cylinder": Domain(Geometry(2, 4, is_mesh=True, coordinates="cylindrical", reaction=2), traits=("no grid",)),
    "imported-grid": Domain(EVEN_GRID, import_grid, ("no PDE",)),
    "imported-scattered": Domain(TRIANGLES, import_scattered, ("no PDE", "no grid")),
    "imported-masked": Domain(EVEN_GRID, import_masked, ("no PDE", "no grid", "hole")),
}


# ---- Inputs


def wave(height, phases):
    """The function height · Π sin(π x_i / side_i + phase_i), of the kind used in training. None leaves out an axis."""

    def function(*coordinates):
        values = np.full(np.shape(coordinates[0]), float(height))
        for x, side, phase in zip(coordinates, SIDES, phases, strict=False):
            if phase is not None:
                values = values * np.sin(np.pi * x / side + phase)
        return values

    return function


def vector_wave(height, phases):
    """One `wave` for each axis, on the last axis of the result."""
    parts = [wave(sign * height, np.roll(phases, shift)) for shift, sign in enumerate([1, -0.6, 0.7])]
    return lambda *coordinates: np.stack([part(*coordinates) for part in parts[: len(coordinates)]], axis=-1)


def complex_wave(height, phases):
    return lambda *coordinates: wave(height, phases)(*coordinates) + 1j * wave(-height, phases[::-1])(*coordinates)


def balanced(function, geometry):
    """The function less its mean, which is weighted by the radius in a cylinder and by its square in a sphere."""
    centres = (np.arange(60) + 0.5) / 60
    grid = np.meshgrid(*(side * centres for side in SIDES[: geometry.dimension]), indexing="ij")
    power = {"cylindrical": 1, "spherical": 2}.get(geometry.coordinates, 0)
    mean = np.average(function(*grid), weights=grid[0] ** power)
    return lambda *coordinates: function(*coordinates) - mean


def unseen_values(geometry):
    """Two values of each input, which differ enough to change u much. No model is trained on them."""
    along_y = (None, None) if geometry.periodic else (0.4, -0.5)  # prescribed values of u have to be periodic
    return {
        F: (wave(0.95 * AMPLITUDE, [0.3, -0.4, 0.2]), wave(-0.9 * AMPLITUDE, [-0.5, 0.6, -0.3])),
        ("flux", "right"): (wave(7, [None, 0.5, -0.3]), wave(-7, [None, -0.2, 0.4])),
        ("dirichlet", "right"): (wave(0.9, [None, along_y[0], -0.2]), wave(-0.9, [None, along_y[1], 0.3])),
        ("sources", "chip"): (4.0, -4.0),
        ("parameters", "kappa"): (0.75, 1.6),
        ("parameters", "c"): (-1.4, 1.4),
        ("fields", "k"): (lambda x, *_: 0.65 + 0.1 * x, lambda x, *_: 1.6 - 0.2 * x),
    }


@dataclass(frozen=True)
class Inputs:
    """A kind of input: the names of all inputs that vary, and the keys of the problem file that replace COMMON_KEYS."""

    names: tuple
    keys: dict = field(default_factory=dict)
    traits: tuple[str, ...] = ()
    samples: int = 48  # to train on
    values: dict = field(default_factory=dict)  # in place of those of `unseen_values`
    material: dict = field(default_factory=dict)
    domains: tuple[str, ...] = tuple(DOMAINS)


FIXED_F = wave(AMPLITUDE, [0.5, 0.5, 0.5])  # where f is not among the inputs
KAPPA_AND_C = ("parameters", "kappa"), ("parameters", "c")
FAMILY = {
    "diffusion": "kappa",
    "velocity": ["c", 0, 0],
    "parameters": {"kappa": {"range": [0.5, 2], "scale": "log"}, "c": {"range": [-2, 2]}},
}
BALANCED_F = {F: (wave(AMPLITUDE, [np.pi / 2, -0.4, 0.2]), wave(-AMPLITUDE, [np.pi / 2, 0.6, -0.3]))}
CHIP = {"sources": {"chip": {"region": "x > 0.4", "range": [-5, 5]}}}
VECTOR_F, COMPLEX_F = (
    {F: (kind(0.9 * AMPLITUDE, [0.3, -0.4, 0.2]), kind(-0.9 * AMPLITUDE, [-0.5, 0.6, -0.3]))}
    for kind in (vector_wave, complex_wave)
)
COMMON_KEYS = {
    "diffusion": 1,
    "velocity": [0.5, 0, 0],
    "robin": {"right": {"transfer": 0}},
    "forcing": {"terms": 1, "amplitude": AMPLITUDE},
}
INPUTS = {
    "f": Inputs((F,)),
    "flux": Inputs((F, ("flux", "right")), {"neumann": ["right"]}),
    "dirichlet": Inputs(
        (F, ("dirichlet", "right")),
        {"dirichlet": {"right": "input"}, "robin": {}, "forcing": COMMON_KEYS["forcing"] | {"dirichlet": 1}},
    ),
    "robin": Inputs((F,), {"robin": {"right": {"transfer": 2, "ambient": 2}}}),
    "parameters": Inputs((F, *KAPPA_AND_C), FAMILY, ("parameters",), samples=128),
    "snapshots": Inputs(KAPPA_AND_C, FAMILY, ("parameters", "no f", "no PDE"), samples=30),
    "field": Inputs(
        (F, ("fields", "k")),
        {"diffusion": "k", "fields": {"k": {"range": [0.5, 2], "scale": "log", "length": 2}}},
        ("field",),
    ),
    "source": Inputs((F, ("sources", "chip")), CHIP, ("sources",)),
    "source-and-parameters": Inputs(
        (F, ("sources", "chip"), *KAPPA_AND_C),
        FAMILY | CHIP,
        ("sources", "parameters"),
        256,
        {("parameters", "c"): (-1.8, 1.8)},
    ),
    "source-alone": Inputs((("sources", "chip"),), CHIP | {"forcing": "none"}, ("sources",)),
    "source-and-parameters-alone": Inputs(
        (("sources", "chip"), *KAPPA_AND_C),
        FAMILY | CHIP | {"forcing": "none"},
        ("sources", "parameters", "sharper gradient"),
        64,
        {("parameters", "c"): (-1.8, 1.8)},
        domains=("interval", "box-2d", "triangles", "cylinder", "imported-grid"),
    ),
    "insulated": Inputs((F,), {"mean": 0, "velocity": [0, 0, 0], "diffusion": 0.5, "reaction": 0}, values=BALANCED_F),
    "nonlinear": Inputs((F,), {"diffusion": "0.3 + 2 * u^2"}, ("nonlinear",)),
    "complex": Inputs(
        (F,), {"diffusion": "1 + 0.3j", "robin": {"right": {"transfer": "-1j"}}}, ("components",), 96, COMPLEX_F
    ),
    "elasticity": Inputs(
        (F,),
        traits=("components", "elasticity"),
        samples=96,
        values=VECTOR_F,
        material={"young": 4, "poisson": 0.25},
        domains=tuple(name for name, domain in DOMAINS.items() if domain.geometry.dimension > 1),
    ),
    "elasticity-and-parameters": Inputs(
        (F, ("parameters", "kappa")),
        {"parameters": {"kappa": FAMILY["parameters"]["kappa"]}},
        ("components", "elasticity", "parameters"),
        192,
        VECTOR_F,
        {"young": "4 * kappa", "poisson": 0.25},
        ("box-2d", "triangles", "imported-grid"),
    ),
}


# ---- Data


def problem_of(geometry, inputs, folder):
    keys, of_geometry = COMMON_KEYS | inputs.keys, geometry.keys(folder)
    joined = {"robin": keys["robin"] | of_geometry["robin"], "velocity": keys["velocity"][: geometry.dimension]}
    reaction = {"reaction": f"{geometry.reaction} * ({keys['diffusion']})"} if geometry.reaction else {}
    outputs = outputs_of(geometry.dimension, inputs.material) | {"loss": {"flux": "right"}}
    keys = reaction | keys | of_geometry | joined | {"outputs": outputs}
    return pg.Problem.from_dict(
        as_elastic(keys, geometry, inputs.material) if inputs.material else zero_elsewhere(keys)
    )


def as_elastic(keys, geometry, material):
    """The keys with a material in place of the diffusion. A body of revolution is held on the face `right`."""
    held = "right" if geometry.reaction else "left"
    plane = {"plane": "stress"} if geometry.dimension == 2 and not geometry.reaction else {}
    outputs = keys["outputs"] | {"loss": {"flux": held, "component": "x"}}
    kept = {key: value for key, value in keys.items() if key not in ("diffusion", "velocity", "robin")}
    return kept | {"elasticity": material | plane, "dirichlet": {held: 0}, "outputs": outputs}


def on_coarse_mesh():
    """Allow the solver's warnings of a coarse mesh: the models are compared with the solution on that same mesh."""
    return may_warn(COARSE_MESH, UNRESOLVED_GRADIENT, UNBALANCED_LOADS)


def fixed_inputs(problem):
    return {F: FIXED_F} if problem.is_forced else {}


def solved(problem, samples, points):
    """The finite element solutions for a list of {input: value}, at (..., d) points: (samples, ...)."""
    listed = points.reshape(-1, points.shape[-1])
    with on_coarse_mesh():
        u = [pg.solve(problem, points=listed, **as_keywords(fixed_inputs(problem) | sample)) for sample in samples]
    return np.reshape(u, (len(samples), *points.shape[:-1], *u[0].shape[1:]))


@cache
def generated(geometry, inputs_name, folder):
    """A problem, the data set generated from it, and the training samples as plain arrays."""
    inputs = INPUTS[inputs_name]
    problem = problem_of(geometry, inputs, folder)
    with on_coarse_mesh():
        data = pg.generate(problem, inputs.samples, seed=0)
    arrays = {name: data.f if name == F else getattr(data, name[0])[name[1]] for name in inputs.names}
    if F in arrays or not problem.is_forced:
        return problem, data, Samples(arrays, data.u)
    # Generated data always has a random f, so solve again with the fixed one.
    rows = [{name: values[row] for name, values in arrays.items()} for row in range(len(data))]
    nodes = coordinates_of(data.u_grid, is_grid=not geometry.is_mesh)
    return problem, data, Samples(arrays, solved(problem, rows, nodes))


def training_data(domain, data, samples):
    """The generated data set, or its samples imported. Snapshots for a fixed f can only be imported."""
    if domain.importer:
        return domain.importer(samples, data)
    if F in samples.inputs or not data.layout.forced:
        return data
    return import_scattered(samples, data) if domain.geometry.is_mesh else import_grid(samples, data)


def sampled(name, value, data, is_grid):
    """One value of an input as `predict` takes it: a number, or a function's values at the sensors of `data`."""
    if not callable(value):
        return value
    sensors = coordinates_of(data.f_grid, is_grid)
    if name[1] == "right":
        sensors = sensors[-1] if is_grid else sensors[np.isclose(sensors[:, 0], SIDES[0])]
    return value(*np.moveaxis(sensors, -1, 0))


@dataclass(frozen=True)
class Case:
    """Training data, and unseen samples with their finite element solutions.

    Unseen sample 0 has the first of the `unseen_values` of each input. Sample i + 1 differs from it in input i alone.
    """

    data: pg.Dataset
    unseen: Samples
    nodes: np.ndarray  # (*shape of one solution, d)
    points: np.ndarray  # (n, d), random points between the nodes
    u_at_points: np.ndarray  # (unseen samples, n)
    diffusion_at_points: np.ndarray  # (n,), of the first unseen sample; in elasticity the shear modulus
    outputs: dict  # of the first unseen sample
    first_gradient: np.ndarray  # of unseen sample 0, at the points


def shear_of(gradient):
    return gradient[:, 0, 1] + gradient[:, 1, 0]


@cache
def case_of(domain_name, inputs_name, folder):
    """The Case for a row of DOMAINS and a row of INPUTS. Each process makes it once."""
    domain, names = DOMAINS[domain_name], INPUTS[inputs_name].names
    dimension, is_grid = domain.geometry.dimension, "no grid" not in domain.traits
    problem, generated_data, training_samples = generated(domain.geometry, inputs_name, folder)
    data = training_data(domain, generated_data, training_samples)

    values = unseen_values(domain.geometry) | INPUTS[inputs_name].values
    if "mean" in INPUTS[inputs_name].keys:
        values[F] = [balanced(f, domain.geometry) for f in values[F]]
    first = {name: values[name][0] for name in names}
    samples = [first, *(first | {name: values[name][1]} for name in names)]
    inputs = {name: np.array([sampled(name, sample[name], data, is_grid) for sample in samples]) for name in names}

    nodes = coordinates_of(data.u_grid, is_grid)
    points = np.random.default_rng(0).uniform(size=(40, dimension)) * SIDES[:dimension]
    if "hole" in domain.traits:
        points = points[~is_central(points, reach=0.3)]
    u = solved(problem, samples, np.vstack([points, nodes.reshape(-1, dimension)]))
    at_points, at_nodes = np.split(u, [len(points)], axis=1)
    keywords = as_keywords(fixed_inputs(problem) | first)
    with on_coarse_mesh():
        names = "stress" if problem.elasticity else "flux", "gradient"
        flux, gradient = (pg.solve(problem, points=points, quantity=name, **keywords) for name in names)
        outputs = pg.outputs(problem, **keywords)
    unseen = Samples(inputs, at_nodes.reshape(-1, *data.u.shape[1:]))
    ratio = flux[:, 0, 1] / shear_of(gradient) if problem.elasticity else -flux[:, 0] / gradient[:, 0]
    return Case(data, unseen, nodes, points, at_points, ratio, outputs, gradient)
