"""A checked boundary value problem: how it is read from a file or a dict, and how it is stored."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, Self

import pydantic

from pgvarmion.errors import InputError, located
from pgvarmion.geometry.box import AXES
from pgvarmion.geometry.mesh import Mesh
from pgvarmion.io.text import is_file
from pgvarmion.io.yaml import read_yaml
from pgvarmion.problem.domains import BUILT_IN_FOLDER, build_domain
from pgvarmion.problem.fields import FIELD_TEST_SETS
from pgvarmion.problem.omissions import require_complete
from pgvarmion.problem.resolution import DEFAULT_FIELD_POINTS, DEFAULT_FILE_DEGREE, Forcing, Points
from pgvarmion.problem.statement import Statement
from pgvarmion.problem.summary import elements_text, equation_text, face_conditions, problem_summary
from pgvarmion.problem.well_posedness import check_forcing, check_problem
from pgvarmion.schema import validated
from pgvarmion.spaces.basis_names import DEFAULT_BASIS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BUILT_IN = {path.stem: path for path in sorted(BUILT_IN_FOLDER.glob("*.yaml"))}


class Problem(Statement):
    """The problem −∇·(diffusion ∇u) + velocity·∇u + reaction u = f on a box or a mesh, in 1, 2 or 3 dimensions.

    Make one with `from_file` or `from_dict`, or for any other linear equation with `from_nutils`. The keys of the
    problem file are its attributes, and cannot be changed.
    `print` gives a summary, and `plot` a picture. All other members are internal. docs/problems.md describes each key.

    Attributes
    ----------
    domain : dict, optional
        The box, as ``{"x": [low, high], ...}``. Leave it out if `mesh` names a file.
    coordinates : {"cartesian", "cylindrical", "spherical"}, optional
        In the last two, x is the radius. A cylinder may have the axis y.
    diffusion, velocity, reaction : number, str, list or dict
        The coefficients, as numbers or as expressions in the coordinates, the parameters, the fields and u. Only
        `diffusion` is required, and it may be a d × d matrix. `velocity` has d entries. On a mesh, each coefficient
        may be a dict by region. A number that ends in j makes the problem complex.
    elasticity : dict, optional
        ``{"young": ..., "poisson": ..., "plane": "stress"}``, in place of `diffusion`. u is then the displacement.
    dirichlet : dict, optional
        The value of u on each face, or ``"input"`` to make it an input. A face without a condition has u = 0. In
        elasticity it is free instead, and a value may be a list, or a dict of the components to fix.
    neumann : list of str, optional
        The faces on which the flux η = diffusion ∇u·n is an input, like f.
    robin : dict, optional
        ``{"transfer": ..., "ambient": ...}`` for each face whose flux includes transfer (ambient − u).
    periodic : list of str, optional
        The periodic axes of a box.
    mean : float, optional
        The mean of u, if nothing else fixes its level. Faces without a condition are then insulated.
    parameters, fields : dict, optional
        ``{"range": [low, high]}`` for each number and each function in the coefficients that is an input. A number may
        also appear in a Dirichlet or ambient value.
    sources : dict, optional
        By name, ``{"region": ...}``, ``{"face": ...}`` or ``{"point": [...]}`` for each input that is a total, such as
        watts. It may also have a ``"range"`` for training.
    outputs : dict, optional
        By name, ``{"point": [...]}``, ``{"flux": face}``, or ``"mean"``, ``"integral"``, ``"max"`` or ``"min"`` with a
        region or a face.
    start : float, optional
        The constant initial guess of Newton's method, for coefficients that depend on u.
    mesh : dict or str, optional
        The `file` of a mesh, or on a box the `elements`, `degree` and `grading`. By default the solver finds those.
        `boundaries` names parts of the boundary by conditions on the coordinates.
    sensors, nodes : int, list or dict, optional
        The grids on a box at which the inputs and the solution are sampled. By default the nodes follow the solver's
        mesh where that is needed. On a mesh, ``nodes: file`` keeps those of the file.
    forcing : dict or "none", optional
        The distribution of the random loads in generated data. With ``"none"``, f is 0 and no input.
    description : str, optional
        What is solved, for the reader of a report or a page.
    solution : dict, optional
        The ``"label"`` and the ``"unit"`` of u. Each source, output, parameter and field may have these two keys too.
    name, norm, basis : str, optional
        The name in messages, the norm of the errors (``"L2"`` or ``"H1"``), and the default trial basis.

    Examples
    --------
    >>> import pgvarmion as pg
    >>> problem = pg.Problem.from_dict({"domain": {"x": [0, 1]}, "diffusion": "1 + x", "neumann": ["right"]})
    >>> problem.diffusion, problem.neumann
    ('1 + x', ('right',))
    """

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> "Problem":
        """Make a problem from a mapping with the keys of a problem file.

        Parameters
        ----------
        content : dict
            The keys that `Problem` lists. The path of a mesh file is relative to the working directory.

        Returns
        -------
        Problem
            The problem, checked to be well posed.

        Raises
        ------
        InputError
            If a key is unknown or a value cannot be used. The message names the key.

        Examples
        --------
        >>> import pgvarmion as pg
        >>> pg.Problem.from_dict({"domain": {"x": [0, 2]}, "diffusion": 0.1, "velocity": [1]}).domain
        {'x': (0.0, 2.0)}
        """
        problem = validated(cls, dict(content) if isinstance(content, Mapping) else content)
        require_complete(problem)
        return problem

    @classmethod
    def from_file(cls, path: str | Path) -> "Problem":
        """Read a problem file, or a built-in problem.

        Parameters
        ----------
        path : str or Path
            A YAML file with the keys that `Problem` lists, or the name of a built-in problem, such as "vortex-2d".
            A mesh file that it names is looked for in the same folder first.

        Returns
        -------
        Problem
            The problem, checked to be well posed.

        Raises
        ------
        InputError
            If the file cannot be read or a value cannot be used. The message names the file and the key.

        Examples
        --------
        >>> import pgvarmion as pg
        >>> pg.Problem.from_file("diffusion-1d").domain
        {'x': (0.0, 1.0)}
        """
        content = read_problem_file(path)
        with located(path):
            return cls.from_dict(content)

    @classmethod
    def from_nutils(
        cls, topology: Any, geometry: Any, basis: Any, form: Callable[..., Any], constraints: Any, **keys: Any
    ) -> "Problem":
        """Make a problem from a bilinear form in Nutils: find u with a(u, w) = (f, w) for all free w.

        Its data sets and models are stored without the form, so they open and predict without your code.

        Parameters
        ----------
        topology, geometry : nutils.topology.Topology, nutils.function.Array
            The domain, in one, two or three dimensions.
        basis : nutils.function.Array
            The functions in whose span u is sought, of shape (functions,), or (functions, components) for vectors.
        form : callable
            ``form(u, w, **parameters)`` returns the Nutils integral a(u, w). Each parameter is a scalar Nutils array.
        constraints : array_like
            The coefficient of each basis function, and NaN where it is free, as Nutils' `solve_constraints` gives it.
            For a scalar basis, the shape (functions, components) makes u a vector.
        **keys
            The keys `name`, `description`, `solution`, `parameters`, `neumann`, `sources`, `outputs`, `sensors`,
            `nodes`, `forcing` and `norm` of a problem file. A face is a named boundary of the topology. `components`
            may list names for those of u.

        Returns
        -------
        Problem
            The problem, for `solve`, `generate`, `fit` and `weighting_functions`.

        Raises
        ------
        InputError
            If the form is not bilinear, if it is singular, or if the constraints do not fit the basis.

        Examples
        --------
        >>> import pgvarmion as pg
        >>> import numpy as np
        >>> from nutils import function, mesh
        >>> line, x = mesh.rectilinear([np.linspace(0, 1, 11)])
        >>> basis = line.basis("spline", degree=2)
        >>> def form(u, w):
        ...     return line.integral(function.grad(u, x) @ function.grad(w, x) * function.J(x), degree=2)
        >>> rod = pg.Problem.from_nutils(line, x, basis, form, [0] + [np.nan] * 10 + [0])
        >>> pg.solve(rod, "8", [[0.5]]).round(6)
        array([1.])
        """
        # The function is named by text, as the registry names trainers, because only the solvers may import Nutils.
        build = resolve_name("pgvarmion.solvers.own_forms.building:problem_from_nutils")
        return build(topology, geometry, basis, form, constraints, keys)

    def plot(self) -> "Figure":
        """Draw the domain with its regions, its boundary conditions, and the points of its sources and outputs.

        Returns
        -------
        matplotlib.figure.Figure
            A notebook shows it. Elsewhere, call its `savefig`.

        Examples
        --------
        >>> import pgvarmion as pg
        >>> pg.Problem.from_file("vortex-2d").plot().savefig("domain.png")
        """
        from pgvarmion.pictures.domain_parts import named_parts  # matplotlib is slow to import

        marks = {f"source {name}": each.point for name, each in self.sources.items() if each.point}
        marks |= {f"output {name}": each.point for name, each in self.outputs.items() if each.point}
        return named_parts(self.geometry.as_mesh(), self.face_conditions, marks)

    def __repr__(self) -> str:
        return problem_summary(self, equation_text(self), elements_text(self), self.face_conditions)

    def __str__(self) -> str:
        return repr(self)

    @property
    def face_conditions(self) -> dict[str, str]:
        return face_conditions(self)

    @property
    def origin(self) -> dict[str, Any]:
        """The attributes by which a file says which problem it was made from."""
        return {"problem": self.name, "problem_definition": self.definition}

    @property
    def identity(self) -> str:
        """A text that two problems share only if they have the same solutions."""
        return json.dumps(self.definition)

    @classmethod
    def restored(cls, definition: Mapping[str, Any], mesh: Mesh | None = None) -> "Problem":
        """Rebuild a problem from its stored `definition` and its mesh, if it has one. No mesh file is read."""
        settings = {key: value for key, value in definition["mesh"].items() if key not in ("checksum", "fixed")}
        if settings.get("file") and settings["degree"] == DEFAULT_FILE_DEGREE and "fixed" not in definition["mesh"]:
            del settings["degree"]
        stated = {key: value for key, value in definition.items() if (key, value) != ("basis", DEFAULT_BASIS)}
        return validated(cls, stated | {"mesh": settings}, mesh)

    def with_mesh_settings(self, **settings: Any) -> "Problem":
        """The same problem, with these keys under `mesh` replaced."""
        definition = self.definition
        return self.restored(definition | {"mesh": definition["mesh"] | settings}, *self.geometry.meshes)

    @property
    def definition(self) -> dict[str, Any]:
        """The keys as files store them. Those that came after format version 1 are left out unless they are set."""
        content = self.model_dump(mode="json")
        for key in ("sources", "outputs"):
            content[key] = {
                name: each.model_dump(mode="json", exclude_none=True) for name, each in getattr(self, key).items()
            }
        for section, newer_keys in (
            (content, ("robin", "periodic", "fields", "sources", "outputs")),
            (content["forcing"], ("positive", "dirichlet")),
            (content["mesh"], ("file", "boundaries", "regions")),
        ):
            for key in newer_keys:
                if not section[key]:
                    del section[key]
        for key in ("tags", "facets", "check", "thickness"):  # They say how to read the file, and the mesh is stored.
            del content["mesh"][key]
        for key in ("start", "coordinates", "mean", "diffusion", "elasticity"):
            if content[key] == type(self).model_fields[key].default:
                del content[key]
        return self._with_what_was_stated(content)

    def _with_what_was_stated(self, content: dict[str, Any]) -> dict[str, Any]:
        """Some keys mean one thing as defaults, and another if they are stated with the same value."""
        if self.basis == DEFAULT_BASIS and "basis" in self.model_fields_set:  # A stated basis may not grow.
            content["basis"] = "pod-1e-4"
        if self.layered_nodes or self.nodes_may_follow:  # A stated rule would stand for nodes that follow nothing.
            del content["nodes"]["rule"]
        if self.mesh.file and self.mesh.is_fixed and self.mesh.degree == DEFAULT_FILE_DEGREE:
            content["mesh"]["fixed"] = True  # The degree alone does not show that it was stated.
        content["mesh"] |= self.geometry.stored_settings()
        return content

    def forcing_of(self, dataset: str) -> Forcing:
        """The distribution of the loads in the data set `train`, `test-sines` or `test-grf-<length>`."""
        if dataset == "train" or (self.fields and dataset in FIELD_TEST_SETS):
            return self.forcing
        if dataset == "test-sines":
            return self.forcing.model_copy(update={"kind": "sines"})
        try:
            length = float(dataset.removeprefix("test-grf-")) if dataset.startswith("test-grf-") else 0.0
        except ValueError:
            length = 0.0
        if not 0 < length <= 10:
            raise InputError(
                f"unknown data set {dataset!r}. Use train, test-sines or test-grf-<length>. A problem with fields also "
                "has test-rough and test-contrast."
            )
        forcing = self.forcing.model_copy(update={"kind": "grf", "length": length})
        check_forcing(forcing, self.dimension)
        return forcing

    @pydantic.model_validator(mode="before")
    @classmethod
    def _default_grids(cls, content: Any) -> Any:
        """On a box the sensors are uniform by default, because arrays that come without their nodes usually are.

        With fields, u shares that grid, so that a form can be learned on it.
        """
        if not isinstance(content, dict):
            return content
        domain = content.get("domain")
        if not (isinstance(domain, dict) and 1 <= len(domain) <= len(AXES)):
            # On a mesh, `nodes: file` is stored as a stated rule, which keeps the nodes from following the solver.
            keeps_nodes = isinstance(content.get("nodes"), str) and content["nodes"] == "file"
            return content | {"nodes": {"rule": "gauss"}} if keeps_nodes else content
        sensors, nodes = (Points.stated(content.get(key)) for key in ("sensors", "nodes"))
        if not content.get("fields"):
            return content | {"sensors": {"rule": "uniform"} | sensors}
        shared = {"count": DEFAULT_FIELD_POINTS[len(domain) - 1], "rule": "uniform"} | sensors | nodes
        return content | {"sensors": shared | sensors, "nodes": shared | nodes}

    @pydantic.model_validator(mode="after")
    def _well_posed(self, info: pydantic.ValidationInfo) -> Self:
        """Build the domain and check the problem. The context of the validation is the mesh of `restored`."""
        if not hasattr(self, "_geometry"):
            self._geometry = build_domain(self, info.context)
        check_problem(self)
        return self


def read_problem_file(path: str | Path) -> dict[str, Any]:
    """The unchecked keys of a problem file or a built-in problem. A mesh file is looked for beside that file first."""
    if str(path) in BUILT_IN and not Path(path).is_file():
        path = BUILT_IN[str(path)]
    content = read_yaml(path, ("file", "mesh", "tags", "facets"))
    mesh = {"file": content["mesh"]} if isinstance(content.get("mesh"), str) else content.get("mesh")
    if isinstance(mesh, dict) and isinstance(mesh.get("file"), str):
        sources = {key: mesh[key] for key in ("file", "tags", "facets") if isinstance(mesh.get(key), str)}
        content["mesh"] = mesh | {key: _beside(Path(path), source) for key, source in sources.items()}
    return content


def _beside(problem_file: Path, source: str) -> str:
    """A FILE or FILE:ARRAY, with the folder of the problem file in front if the file is there."""
    beside = str(problem_file.parent / source)
    return beside if is_file(beside) or is_file(beside.rpartition(":")[0]) else source


def as_problem(problem: "Problem | str | Path | Mapping[str, Any]") -> Problem:
    if isinstance(problem, Problem):
        return problem
    return Problem.from_file(problem) if isinstance(problem, str | Path) else Problem.from_dict(problem)
