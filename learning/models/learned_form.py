"""The learned form: û solves a_θ(û, w; κ) = (f, w), for a bilinear form that is local in the fields κ.

ψ depends on the whole of κ, but the form only on nearby values. So the form is what is learned, on the data's own
grid, and û and ψ(κ) each follow from one sparse solve. `learning/form/` has its terms and its scheme.
"""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import h5py
import numpy as np
import torch
from torch import Tensor

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.layout import Layout
from pgvarmion.errors import InputError, warn
from pgvarmion.geometry.box import AXES, FACES
from pgvarmion.geometry.grid import Grid, as_grid
from pgvarmion.io import hdf5
from pgvarmion.learning.estimators.kinds import CalibratedIndicator, Estimator
from pgvarmion.learning.estimators.validation import TINY, calibrate, white_noise
from pgvarmion.learning.form.equations import Equations
from pgvarmion.learning.form.scheme import GridInputs, Slot, cell_volumes, second_difference
from pgvarmion.learning.form.stencil import factor_size
from pgvarmion.learning.form.terms import Term
from pgvarmion.learning.inputs.batch import Batch
from pgvarmion.learning.inputs.training_span import load_ranges
from pgvarmion.learning.model import ByFace, Model, Parameters, Response
from pgvarmion.learning.numerics.tensors import at_points, bounded_resample, is_transformed, resample
from pgvarmion.problem.inputs import FLUX, FORCING, Input, by_input, centre
from pgvarmion.spaces.functions import Functions

MAX_FACTOR_SIZE = 200_000_000
_BINS = 12
_FACTORS_AT_ONCE = 2_000_000
_MOST_ROUGHNESS_FACTOR = 10.0
_UNEXPLAINED_ERROR = 0.02  # a validation error above this, which neither the grid nor noise explains, gives a warning


class FormValidation(NamedTuple):
    """The validation samples, and their u − û and roughness under the form that was fitted without them."""

    data: Dataset
    misfits: np.ndarray
    roughness: np.ndarray


class LearnedForm(Model):
    """Its coefficients are û on the grid that it solves on. Its trial basis only says which ψ are meant."""

    architecture = "learned-form"
    basis: Functions
    u_range = (-1.0, 1.0)  # in training; it matters only to a nonlinear form
    seen_values = np.zeros((0, _BINS), dtype=bool)  # for each field, the parts of its range that training has met
    estimator: Any

    def __init__(self, layout: Layout, basis: Functions, f_scale: float, u_scale: float) -> None:
        super().__init__(layout, basis)
        self.f_scale, self.u_scale, self.length = f_scale, u_scale, float(np.ptp(layout.box, axis=1).max())
        pairs = zip(as_grid(layout.sensors).nodes, as_grid(layout.nodes).nodes, strict=True)
        self.grid = self.rising([sensors if len(sensors) > len(nodes) else nodes for sensors, nodes in pairs])

    def set_form(self, weights: Mapping[Term, Tensor], trained_gaps: np.ndarray) -> None:
        self.terms, self.counts, self.trained_gaps = (
            list(weights),
            [len(each) for each in weights.values()],
            trained_gaps,
        )
        self.weights = torch.nn.Parameter(torch.cat(list(weights.values())), requires_grad=False)
        # What the weights mean, so that the state dict of another form is refused.
        self.constant(
            "signature", [np.log(self.f_scale), np.log(self.u_scale), zlib.crc32(repr(self.terms).encode()) / 2**32]
        )

    @property
    def groups(self) -> list[str]:
        """The terms that were kept, apart from those that every form has."""
        return sorted({term.group for term in self.terms if term.coefficient not in ("openness", "gain")})

    def rising(self, axes: Sequence[np.ndarray]) -> Grid:
        if min(map(len, axes)) < 4:
            raise InputError("learned-form needs at least 4 nodes on each axis; give the inputs on a finer grid")
        return Grid.from_nodes([np.sort(x) for x in axes], self.layout.box)

    def grid_inputs(self, batch: Batch, grid: Grid) -> GridInputs:
        """The inputs on `grid`, in units in which the longest side, f and u are near 1."""
        layout, loads = self.layout, {}
        for load, values, given in zip(layout.loads, batch.loads, layout.load_grids(batch.sensors), strict=True):
            loads[load] = resample(values, given, load.grid(grid, layout.box), layout.box)
        fluxes = {FACES[each.key]: loads[each] / (self.f_scale * self.length) for each in loads if each.kind is FLUX}
        driven = {FACES[each.key]: loads[each] / self.u_scale for each in loads if each.is_boundary_value}
        f = loads[Input(FORCING)] / self.f_scale if layout.forced else None
        ranges = [*layout.fields.values(), *layout.parameters.values()]
        inputs = [bounded_resample(values, batch.sensors, grid) for values in batch.fields]
        for each, mu in zip(layout.parameters.values(), () if batch.mu is None else batch.mu.T, strict=True):
            inputs.append(each.uncentred(mu.view(-1, *[1] * layout.dimension).expand(-1, *grid.shape)))

        def stacked(scale: str) -> Tensor:
            scales = [each.model_copy(update={"scale": scale if each.range[0] > 0 else "linear"}) for each in ranges]
            columns = [each.centred(values, torch.log)[:, None] for each, values in zip(scales, inputs, strict=True)]
            return torch.cat([self.placement.new_zeros(len(batch), 0, *grid.shape), *columns], dim=1)

        axes = [(x - low) / self.length for x, (low, _) in zip(grid.nodes, layout.box, strict=True)]
        sides = (np.ptp(layout.box, axis=1) / self.length).tolist()
        u_range = self.u_range[0] / self.u_scale, self.u_range[1] / self.u_scale
        return GridInputs(
            axes, sides, f, fluxes, driven, stacked("log"), stacked("linear"), len(layout.fields), u_range
        )

    @property
    def form(self) -> dict[Term, Tensor]:
        return dict(zip(self.terms, self.weights.split(self.counts), strict=True))

    @property
    def is_nonlinear(self) -> bool:
        return any(term.is_nonlinear for term in self.terms)

    @property
    def has_weighting_functions(self) -> bool:
        return True

    @property
    def default_remedy(self) -> str:
        return "give the inputs on a finer grid, or train on more samples like these"

    @property
    def _unit_load(self) -> float:
        """What f = f_scale puts on the right of the equations."""
        return float(self.form.get(Term("gain" if self.layout.weighed_points else "source", "constant"), 1.0))

    def _equations(self, batch: Batch, grid: Grid) -> Equations:
        if factor_size(grid.shape) > MAX_FACTOR_SIZE:
            raise InputError(f"a grid of {grid.shape} is too fine for learned-form; use at most 580² or 45³ nodes")
        return Equations(self.form, self.grid_inputs(batch, grid), self.trained_gaps)

    def _solved(self, batch: Batch, grid: Grid, first: int) -> Tensor:
        equations = self._equations(batch, grid)
        u, _, converged = equations.solve()
        if not self.is_nonlinear:
            return u
        if not converged.all():
            batch.require_finite()
            warn(
                f"Newton's method did not converge for sample {first + int(converged.int().argmin())}; "
                "use a smaller forcing"
            )
        (low, high), least, most = self.u_range, float(u.min()) * self.u_scale, float(u.max()) * self.u_scale
        if max(low - least, most - high) > 0.15 * (high - low):
            warn(
                f"u spans [{least:.3g}, {most:.3g}], outside the sizes seen in training, [{low:.3g}, {high:.3g}]; "
                "train on larger forcings"
            )
        return equations.with_derivatives(u) if batch.is_differentiated else u

    def curves(self) -> dict[str, np.ndarray]:
        """u, and κ, c and g of −∇·(κ∇u) + c·∇u + g = f as functions of it, in the data's units.

        They are taken at the centre of the box, and of the ranges of any fields and parameters. `usual c` and `usual g`
        are the sizes at which those terms begin to matter.
        """
        layout, u = self.layout, np.linspace(*self.u_range, 101)
        middle = centre(layout.ranges)
        inputs = {each: 0.0 if each.is_load else middle[each.key] for each in layout.inputs}
        equations = self._equations(
            self.batch(inputs, None), grid := Grid.on_box(layout.box, [5] * layout.dimension, "uniform")
        )
        given = [equations.coefficients(self.placement.new_full((1, *grid.shape), each / self.u_scale)) for each in u]

        def at_centre(name: str, axis: int = 0) -> np.ndarray:
            slots = [Slot(name, axis, side) for side in (0, 1) if Slot(name, axis, side) in given[0]]
            return np.array(
                [np.mean([float(each[slot].ravel()[grid.size // 2]) for slot in slots] or 0) for each in given]
            )

        unit = self.f_scale / (self._unit_load * self.u_scale)
        found = {"u": u, "g": unit * (at_centre("reaction").clip(0) * u - at_centre("source") * self.u_scale)}
        for axis, name in enumerate(AXES[: layout.dimension]):
            found[f"κ along {name}"] = unit * self.length**2 * np.exp(at_centre("diffusion", axis))
            found[f"c along {name}"] = unit * self.length * at_centre("velocity", axis)
        usual = {"usual c": np.abs(found["κ along x"]).mean() / self.length, "usual g": self.f_scale}
        return found | {name: np.full(len(u), size) for name, size in usual.items()}

    def _require_positive(self, batch: Batch) -> None:
        for (name, trained), values in zip(self.layout.fields.items(), batch.fields, strict=True):
            if trained.range[0] > 0 and not is_transformed(values) and (values <= 0).any():
                raise InputError(f"field {name}: must be positive, as it was in all training samples")

    def _bins_of(self, name: str, values: Tensor) -> Tensor:
        centred = self.layout.fields[name].centred(values, torch.log)
        return ((centred + 1) * (_BINS / 2)).long().clamp(0, _BINS - 1)

    def record_training_values(self, data: Dataset) -> None:
        """Note the range of u in the training data, and which bins of each field's range it has values in."""
        self.u_range = float(data.u.min()), float(data.u.max())
        fields = zip(self.layout.fields, self.batch(data.inputs, None).fields, strict=True)
        self.seen_values = np.array([self._bins_of(*field).ravel().bincount(minlength=_BINS) > 0 for field in fields])

    def _warn_of_new_values(self, batch: Batch) -> None:
        for name, seen, values in zip(self.layout.fields, self.seen_values, batch.fields, strict=True):
            is_near = np.convolve(seen, [1, 1, 1], "same") > 0
            if (
                not is_near.all()
                and len(values)
                and (share := 1 - is_near[self._bins_of(name, values).flatten(1).cpu().numpy()].mean(axis=1).min())
                > 0.15
            ):
                warn(
                    f"{share:.0%} of the field {name} lies between the values seen in training, where the form is only "
                    "a guess; train on fields with such values"
                )

    def _grid_for(self, batch: Batch) -> Grid:
        """The grid to solve on: the model's own, or that on which the caller gave the inputs."""
        is_own = batch.sensors is self.layout.sensors
        return self.grid if is_own else self.rising(as_grid(batch.sensors, "learned-form").nodes)

    def batch_response(self, batch: Batch, points: np.ndarray | None) -> Response:
        self._require_positive(batch)
        grid = self._grid_for(batch)
        size, solved = max(1, _FACTORS_AT_ONCE // factor_size(grid.shape)), []
        for start in range(0, len(batch), size):
            solved.append(self._solved(batch[start : start + size], grid, start) * self.u_scale)
        u = torch.cat(solved) if solved else self.placement.new_zeros(0, *grid.shape)
        return Response(self._response_at(u, grid, points), u)

    def _response_at(self, u: Tensor, grid: Grid, points: np.ndarray | None) -> Tensor:
        values = resample(u, grid, self.layout.nodes).flatten(1) if points is None else at_points(u, grid, points)
        return values - self.from_nodes(self.offset_values, points)

    def _roughness(self, u: Tensor, grid: Grid) -> Tensor:
        """The error indicator ‖h² ∇²û‖ / (12 ‖û − offset‖), which is the leading term of the scheme's error."""
        curvatures = sum(second_difference(u, dim, x).square() for dim, x in enumerate(grid.nodes, 1))
        squares = (curvatures * self.as_tensor(grid.volumes)).flatten(1).sum(dim=1)
        sizes = self._response_at(u, grid, None).square() @ self.as_tensor(self.layout.nodes.volumes.ravel())
        return torch.where(squares > 0, squares / sizes, 0).sqrt() / 12

    def validate(self, data: Dataset) -> FormValidation:
        response, u = self.batch_response(self.batch(data.inputs, None), None)
        assert u is not None
        misfits = data.response - response.numpy().reshape(data.u.shape)
        return FormValidation(data, misfits, self._roughness(u, self.grid).numpy())

    def remember_inputs(self, data: Dataset) -> None:
        """Without the PDE, an equation that looks linear in training may not be so for larger loads."""
        if data.layout.loads and (self.is_nonlinear or "problem_definition" not in data.origin):
            self.load_ranges = load_ranges(data)

    def make_estimator(self, data: Dataset, validation: FormValidation, probes: Any) -> Estimator:
        """Calibrate the roughness, which the error follows on a coarse grid. Warn of errors beyond that."""
        norm = data.layout.norm
        sizes = norm(validation.data.response).clip(TINY)
        errors = norm(validation.misfits) / sizes
        noise = white_noise(validation.misfits, data.layout) / sizes  # on a coarse grid u itself would look like noise
        is_mostly_noise = np.median(errors - 1.3 * noise) < 0
        errors = np.sqrt(np.maximum(errors**2 - noise**2, 0.01 * errors**2))
        factor, level = calibrate(errors, validation.roughness, least=0, most=_MOST_ROUGHNESS_FACTOR)
        if np.median(errors) > 10 * _UNEXPLAINED_ERROR or (level > _UNEXPLAINED_ERROR and not is_mostly_noise):
            warn(
                f"no local form explains this data: the validation samples are {np.median(errors):.1%} off; check that "
                "the samples are paired, that all inputs are given, and that u obeys an equation of the second order"
            )
        return CalibratedIndicator("roughness", factor, level)

    def true_loads(self, batch: Batch) -> Tensor:
        """Loads on another grid are solved for on that grid, so the model's own sensors miss nothing of them."""
        return super().true_loads(batch) if batch.sensors is self.layout.sensors else batch.rows(self.layout.sensors)

    def relative_errors(self, batch: Batch, loads: Tensor, coefficients: Tensor) -> Tensor:
        self._warn_of_new_values(batch)
        grid = self._grid_for(batch)
        roughness = self._roughness(coefficients, grid)
        refinement = (grid.size / self.grid.size) ** (1 / len(grid.shape))
        # A factor below 1 shows that the weights have absorbed the error of their own grid. Then a finer grid lowers
        # the roughness but not the error. A coarser grid always adds its own error in full.
        gain = max(1, refinement) ** (2 if self.estimator.factor < 1 else 1)
        errors = torch.hypot(self.estimator.calibrated(gain * roughness), max(0, 1 - refinement**2) * roughness)
        if batch.sensors is not self.layout.sensors or not any(batch.formulas):
            return errors
        # Solve again for the projected loads, which include what the sensors miss of a formula.
        true = self.batch_response(replace(batch, loads=self.layout.split_loads(loads)), None).values
        missed, sizes = (
            self.layout.norm(each.cpu().numpy().reshape(-1, *self.layout.nodes.shape))
            for each in (true - self._response_at(coefficients, grid, None), true)
        )
        return torch.hypot(errors, self.as_tensor(missed / sizes.clip(TINY)))

    def weighting_functions(self, points: Any, parameters: Parameters = None, *, fields: ByFace = None) -> np.ndarray:
        """ψ_i with a_θ(w, ψ_i) = (w, φ_i): (modes, n). If the data had no f, its fixed load counts as f = 1.

        A nonlinear form is linearised at its solution for zero loads.
        """
        layout, zeros = self.layout, dict.fromkeys(self.layout.loads, 0.0)
        batch = self.batch(zeros | by_input({"parameters": parameters, "fields": fields}), None).detached()
        if len(batch) != 1:
            raise InputError("give one value for each parameter, and one sample of each field")
        self._require_positive(batch)
        equations = self._equations(batch, self.grid)
        u, solve, _ = equations.solve()
        tests = self.as_tensor(layout.norm.dual(self.basis.on(layout.nodes)))
        with torch.enable_grad():  # the gradient of a solve is the adjoint solve
            loads = self.placement.new_zeros(1, len(tests), *self.grid.shape, requires_grad=True)
            moments = resample(solve(loads)[0], self.grid, layout.nodes).flatten(1) * tests
            (shares,) = torch.autograd.grad(moments.sum(), loads)
        volumes = cell_volumes(equations.inputs, equations.coefficients(u)) * self.length**layout.dimension
        psi = shares[0] * self._unit_load * self.u_scale / self.f_scale / volumes
        return at_points(psi, self.grid, layout.checked_points(points)).cpu().numpy()

    def write_weights(self, writer: hdf5.Writer) -> None:
        writer.require_version(2)
        terms = [[*term, count] for term, count in zip(self.terms, self.counts, strict=True)]
        writer.describe(terms=terms, f_scale=self.f_scale, u_scale=self.u_scale)
        if self.is_nonlinear:
            writer.describe(u_range=self.u_range)
        writer.array("form_weights", self.weights.cpu().numpy(), ["weight"])
        if self.layout.fields:
            writer.array("form_seen", self.seen_values.astype(np.uint8), ["field", "bin"])
        writer.array("form_gaps", self.trained_gaps, ["form_axis", "form_side"])

    @classmethod
    def read(cls, file: h5py.File, layout: Layout, basis: Any) -> Self:
        facts = hdf5.facts_of(file)
        model = cls(layout, basis, facts["f_scale"], facts["u_scale"])
        pieces = torch.from_numpy(file["form_weights"][()]).split([term[-1] for term in facts["terms"]])
        weights = {Term(*term[:-1]): piece for term, piece in zip(facts["terms"], pieces, strict=True)}
        model.seen_values = file["form_seen"][()] > 0 if layout.fields else model.seen_values
        model.u_range = tuple(facts.get("u_range", model.u_range))
        model.set_form(weights, file["form_gaps"][()])
        return model
