"""The learned form: û solves a_θ(û, w; κ) = (f, w), for a bilinear form that is local in the fields κ.

The weighting functions ψ depend on the whole of κ, but the form depends only on nearby values. So this model learns
the form, on the data's own grid, and finds û and ψ by one sparse solve each. `learning/form/` has its terms, its
finite-volume scheme and its fit.
"""

import zlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Self

import h5py
import numpy as np
import torch
from torch import Tensor

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.layout import Layout, node_axes
from pgvarmion.errors import InputError, recorded_warnings, warn
from pgvarmion.geometry.box import AXES
from pgvarmion.geometry.grid import Grid, as_grid
from pgvarmion.io import hdf5
from pgvarmion.learning.core.base import Response
from pgvarmion.learning.estimators.kinds import CalibratedIndicator, Estimator
from pgvarmion.learning.estimators.validation import TINY, calibrate, offset_floor, sample_errors, white_noise
from pgvarmion.learning.form import inputs as form_inputs
from pgvarmion.learning.form.equations import MOST_STEPS, Equations
from pgvarmion.learning.form.scheme import GridInputs, Slot, cell_volumes, second_difference
from pgvarmion.learning.form.stencil import factor_size
from pgvarmion.learning.form.terms import Term
from pgvarmion.learning.inputs.batch import Batch
from pgvarmion.learning.inputs.sensors import on_finer_points
from pgvarmion.learning.inputs.training_range import NONLINEAR, Trust
from pgvarmion.learning.model import ByFace, Model, Parameters
from pgvarmion.learning.numerics.tensors import at_points, interpolated, resample
from pgvarmion.problem.inputs import by_input, centre
from pgvarmion.spaces.functions import Functions

_MOST_FACTOR_SIZE = 200_000_000  # numbers in the LU factors of one sample
_FACTOR_SIZE_AT_ONCE = 2_000_000  # numbers in the LU factors of all samples that are solved together
_MOST_ROUGHNESS_FACTOR = 10.0
_SAMPLES_FOR_TRUST = 20
_MOST_CURVATURE = 0.25  # The error of the scheme is cancelled by about h² ∂²f / 12, so this leaves ample room.
_HOPELESS_ERROR = 0.2  # Above this validation error, the fit warns whatever the cause may be.
_OUTLIER_ERROR = 0.02
_SPURIOUS_OFFSET = 0.1  # A smaller û for zero loads, relative to the least size of a response, is taken for an error.
_RESOLVED_ERROR = 1e-3  # Below this validation error, the grid has room for faster loads than those in training.
_HIGHER_ORDER_SHARES = (0.002, 0.02)  # the least share that is warned of, for an exact fit and for a poor one
_SHARE_OF_WEIGHTS = 0.7  # This fraction of the typical validation error is put down to uncertain weights.
_UNEXPLAINED_ERROR = 0.01  # The fit warns of a larger validation error that neither the grid nor noise explains.


def _blocks(samples: int, grid: Grid) -> list[slice]:
    """The groups of samples that are solved together."""
    size = max(1, _FACTOR_SIZE_AT_ONCE // factor_size(grid.shape))
    return [slice(start, start + size) for start in range(0, samples, size)]


class FormValidation(NamedTuple):
    """The validation samples, and their u − û and roughness under the form that was fitted without them."""

    data: Dataset
    misfits: np.ndarray
    roughness: np.ndarray


class LearnedForm(Model):
    """A finite-volume scheme with learned coefficients, which each prediction assembles and solves.

    The `coefficients` of its response are the values of û on the grid. Its trial basis plays no part in a prediction;
    it only defines the weighting functions. `f_scale` and `u_scale` are the units of f and u in the scheme.
    """

    architecture = "learned-form"
    basis: Functions
    u_range = (-1.0, 1.0)  # the lowest and highest u in training; only a nonlinear form uses it
    start: np.ndarray | None = None  # where Newton's method starts, on the output nodes, if not at the usual guess
    estimator: Any
    # Weights that fit the training data about as well, and the factor that turns their effect on û into an error.
    other_weights: np.ndarray | None = None
    other_factor = 0.0

    def __init__(self, layout: Layout, basis: Functions, f_scale: float, u_scale: float) -> None:
        super().__init__(layout, basis)
        self.f_scale, self.u_scale = f_scale, u_scale
        pairs = zip(as_grid(layout.nodes).nodes, as_grid(layout.sensors).nodes, strict=True)
        self.grid = form_inputs.sorted_grid([max(pair, key=len) for pair in pairs], layout.box)

    def set_form(self, weights: Mapping[Term, Tensor], trained_gaps: np.ndarray) -> None:
        """Set the terms and their weights. `trained_gaps` are the `GridInputs.gaps` of the grid of the fit."""
        self.counts = {term: len(each) for term, each in weights.items()}
        self.trained_gaps = trained_gaps
        self.weights = torch.nn.Parameter(torch.cat(list(weights.values())), requires_grad=False)
        # The signature identifies what the weights mean, so that the state dict of another form is refused.
        checksum = zlib.crc32(repr(list(weights)).encode()) / 2**32
        self.constant("signature", [np.log(self.f_scale), np.log(self.u_scale), checksum])

    @property
    def groups(self) -> list[str]:
        """The labels of the form's groups of terms, without those that every form has."""
        return sorted({term.group for term in self.counts if term.coefficient not in ("openness", "gain")})

    def grid_inputs(self, batch: Batch, grid: Grid) -> GridInputs:
        """The batch on the grid, in the units of the scheme."""
        return form_inputs.inputs_on_grid(batch, grid, self.f_scale, self.u_scale, self.u_range, self.placement)

    @property
    def form(self) -> dict[Term, Tensor]:
        """The weights of each term."""
        return self._by_term(self.weights)

    def _by_term(self, weights: Tensor) -> dict[Term, Tensor]:
        return dict(zip(self.counts, weights.split(list(self.counts.values())), strict=True))

    @property
    def is_nonlinear(self) -> bool:
        return any(term.is_nonlinear for term in self.counts)

    @property
    def has_weighting_functions(self) -> bool:
        return True

    @property
    def default_remedy(self) -> str:
        return "give the inputs on a finer grid, or train on more samples like these"

    @property
    def _unit_load(self) -> float:
        """The right-hand side of the scheme for f = f_scale. If f is not an input, it is the constant source."""
        return float(self.form.get(Term("gain" if self.layout.weighed_points else "source", "constant"), 1.0))

    def _equations(self, batch: Batch, grid: Grid) -> Equations:
        if factor_size(grid.shape) > _MOST_FACTOR_SIZE:
            raise InputError(f"A grid of {grid.shape} nodes is too fine for learned-form. Use at most 580² or 45³.")
        return Equations(self.form, self.grid_inputs(batch, grid), self.trained_gaps)

    def _solve(self, batch: Batch, grid: Grid, first: int) -> Tensor:
        """û / u_scale on the grid. `first` is the index of the batch's first sample among all, for the warnings."""
        equations = self._equations(batch, grid)
        u, _, converged = equations.solve(self._start_on(grid, len(batch)), MOST_STEPS)
        if not self.is_nonlinear:
            return u
        if not converged.all():
            batch.require_finite()
            sample = first + int(converged.int().argmin())
            warn(f"Newton's method did not converge for sample {sample}, so its u is wrong. Use a smaller forcing.")
        return equations.with_derivatives(u) if batch.is_differentiated else u

    def _start_on(self, grid: Grid, samples: int) -> Tensor | None:
        if self.start is None:
            return None
        values = resample(self.as_tensor(self.start[None] / self.u_scale), self.layout.nodes, grid)
        return values.expand(samples, *grid.shape)

    def curves(self) -> dict[str, np.ndarray]:
        """The learned κ, c and g of −∇·(κ∇u) + c·∇u + g = f as functions of u, in the data's units.

        They are evaluated at the centre of the box, with any fields and parameters at the middle of their ranges. The
        result also has the values "u", and the sizes "usual c" and "usual g" above which c and g matter.
        """
        layout, u = self.layout, np.linspace(*self.u_range, 101)
        grid = Grid.on_box(layout.box, [5] * layout.dimension, "uniform")
        equations = self._equations(self._batch_without_loads(), grid)
        given = [equations.coefficients(self.placement.new_full((1, *grid.shape), each / self.u_scale)) for each in u]

        def at_centre(name: str, axis: int = 0, side: int = 0) -> np.ndarray:
            slot = Slot(name, axis, side)
            return np.array([float(each[slot].ravel()[grid.size // 2]) if slot in each else 0.0 for each in given])

        unit = self.f_scale / (self._unit_load * self.u_scale)
        curves = {"u": u, "g": unit * (at_centre("reaction").clip(0) * u - at_centre("source") * self.u_scale)}
        for axis, name in enumerate(AXES[: layout.dimension]):
            log_kappa = (at_centre("diffusion", axis, 0) + at_centre("diffusion", axis, 1)) / 2
            curves[f"κ along {name}"] = unit * layout.length**2 * np.exp(log_kappa)
            curves[f"c along {name}"] = unit * layout.length * at_centre("velocity", axis)
        usual_velocity = np.abs(curves["κ along x"]).mean() / layout.length
        return curves | {"usual c": np.full_like(u, usual_velocity), "usual g": np.full_like(u, self.f_scale)}

    def _grid_for(self, batch: Batch) -> Grid:
        """The grid to solve on: the model's own, or that on which the caller gave the inputs."""
        if batch.sensors is self.layout.sensors:
            return self.grid
        return form_inputs.sorted_grid(as_grid(batch.sensors, "learned-form").nodes, self.layout.box)

    def batch_response(self, batch: Batch, points: np.ndarray | None) -> Response:
        form_inputs.require_positive_fields(batch)
        grid = self._grid_for(batch)
        pieces = [self._solve(batch[rows], grid, rows.start) * self.u_scale for rows in _blocks(len(batch), grid)]
        u = torch.cat(pieces) if pieces else self.placement.new_zeros(0, *grid.shape)
        return Response(self._response_at(u, grid, points), u)

    def _response_at(self, u: Tensor, grid: Grid, points: np.ndarray | None) -> Tensor:
        """u − offset at the points, or at the output nodes if `points` is None, from the values of u on the grid."""
        values = resample(u, grid, self.layout.nodes).flatten(1) if points is None else at_points(u, grid, points)
        return values - self.from_nodes(self.offset_values, points)

    def _roughness(self, u: Tensor, grid: Grid) -> Tensor:
        """The error indicator ‖h² ∇²û‖ / (12 ‖û − offset‖), which is the leading term of the scheme's error."""
        curvatures = [second_difference(u, dim, x).square() for dim, x in enumerate(grid.nodes, 1)]
        return self._relative_norms(torch.stack(curvatures).sum(dim=0), u, grid) / 12

    def _unobserved_detail(self, u: Tensor, grid: Grid) -> Tensor:
        """The relative size of what û has between the output nodes, if the model's own grid is finer than those.

        The fit saw u only at the output nodes, so nothing has kept û from oscillating between them.
        """
        nodes = self.layout.nodes
        if grid is not self.grid or grid.size == nodes.size:
            return u.new_zeros(len(u))
        detail = u - resample(resample(u, grid, nodes), nodes, grid)
        return self._relative_norms(detail.square(), u, grid)

    def weight_sensitivity(self, batch: Batch, u: Tensor) -> Tensor:
        """The relative change of û, whose values on the grid are u, under the `other_weights`.

        It is large for an input that depends on weights which the training samples have hardly determined.
        """
        grid, form, changes = self._grid_for(batch), self._by_term(self.as_tensor(self.other_weights)), [u[:0]]
        for rows in _blocks(len(batch), grid):
            equations = Equations(form, self.grid_inputs(batch[rows], grid), self.trained_gaps)
            changes.append(equations.solve(u[rows] / self.u_scale)[0] * self.u_scale - u[rows])
        return self._relative_norms(torch.cat(changes).square(), u, grid)

    def _relative_norms(self, squares: Tensor, u: Tensor, grid: Grid) -> Tensor:
        """√(∫ squares) / ‖û − offset‖ in L2, for values of both on the grid."""
        norms = self._norms(squares, grid)
        return torch.where(norms > 0, norms / self._response_norms(u, grid), 0)

    def _norms(self, squares: Tensor, grid: Grid) -> Tensor:
        return (squares * self.as_tensor(grid.volumes)).flatten(1).sum(dim=1).sqrt()

    def _response_norms(self, u: Tensor, grid: Grid) -> Tensor:
        return self._norms(
            self._response_at(u, grid, None).square().unflatten(1, self.layout.nodes.shape), as_grid(self.layout.nodes)
        )

    def validate(self, data: Dataset) -> FormValidation:
        """Predict samples that the fit has not used, and keep what the error estimate needs of the result."""
        response, u = self.batch_response(self.batch(data.inputs, None), None)
        assert u is not None
        misfits = data.response - response.numpy().reshape(data.u.shape)
        return FormValidation(data, misfits, self._roughness(u, self.grid).numpy())

    def trust(self, data: Dataset) -> Trust:
        has_polynomials = bool(self.layout.parameters) and any(term.family == "powers" for term in self.counts)
        return self._trust_in_loads(data)._replace(beyond_seen_parameters=not has_polynomials)

    def _trust_in_loads(self, data: Dataset) -> Trust:
        """The form holds for all loads only if the PDE is known to be linear and of the second order.

        Even then, the error that the scheme leaves on the training loads grows as about their wavenumber⁴.
        """
        is_known = "problem_definition" in data.origin
        at_any_frequency = is_known and self.estimator.validation_error < _RESOLVED_ERROR
        if self.is_nonlinear or self.layout.nonlinear:
            return NONLINEAR._replace(at_any_frequency=at_any_frequency)
        if is_known:
            return Trust(at_any_frequency=at_any_frequency)
        errors, sizes = sample_errors(self.predict_samples, data[:_SAMPLES_FOR_TRUST], about_mean=False)
        worst = float(np.max(errors / np.maximum(sizes, np.median(sizes))))  # A nonlinearity shows in the largest u.
        return Trust.of_linear_fit(self.estimator.validation_error, worst / 2)._replace(at_any_frequency=False)

    def nodal_response(self, batch: Batch, coefficients: Tensor) -> Tensor:
        return self._response_at(coefficients, self._grid_for(batch), None)

    def response_gradients(self, batch: Batch, coefficients: Tensor, points: np.ndarray) -> Tensor:
        of_u = [interpolated(coefficients, each) for each in self._grid_for(batch).gradients_at(points)]
        return torch.stack(of_u, dim=2) - self.offset_gradients(points)

    def _higher_order_share(self, data: Dataset) -> float:
        """The part of the form's load that its terms h² ∂²f add, beyond what the error of a scheme can account for.

        Those terms should only cancel that error. If the fit needs much more of them, the equation has another order.
        """
        inputs = self.grid_inputs(self.batch(data.inputs, None), self.grid)
        if inputs.f is None or "problem_definition" in data.origin:  # A known problem is of the second order.
            return 0.0
        added = torch.zeros_like(inputs.f)
        for axis, x in enumerate(inputs.axes):
            weight = float(self.form.get(Term("curvature", "constant", axis), 0.0)) / self._unit_load
            added += np.sign(weight) * max(0, abs(weight) - _MOST_CURVATURE) * second_difference(inputs.f, axis + 1, x)
        # If other inputs drive u, f may be too weak to determine those terms. In these units, u is of size 1.
        return float(added.norm() / inputs.f.norm().clamp(min=TINY)) * min(1, abs(self._unit_load))

    def make_estimator(self, data: Dataset, validation: FormValidation, probes: Any) -> Estimator:
        """Fit the factor between the roughness and the validation errors, and warn if much of them is unexplained."""
        norm = data.layout.norm
        sizes = norm(validation.data.response).clip(TINY)
        # The final weights saw these samples, so they do worse only if Newton's method finds another solution.
        errors = np.maximum(norm(validation.misfits), norm(self.validate(validation.data).misfits)) / sizes
        # The noise is measured in the misfits, because on a coarse grid u itself looks like noise.
        noise = white_noise(validation.misfits, data.layout) / sizes
        is_mostly_noise = np.median(errors - 1.3 * noise) < 0
        errors = np.sqrt(np.maximum(errors**2 - noise**2, 0.01 * errors**2))
        factor, level = calibrate(errors, validation.roughness, least=0, most=_MOST_ROUGHNESS_FACTOR)
        is_unexplained = level > _UNEXPLAINED_ERROR or self._has_outliers(data, factor)
        if np.median(errors) > _HOPELESS_ERROR or (is_unexplained and not is_mostly_noise):
            warn(
                f"The validation error is {np.median(errors):.1%}, so none of the PDEs that learned-form can represent "
                "fits this data. Check that each u belongs to its inputs, that all inputs are given, and that u obeys "
                "a second-order PDE."
            )
        elif self._higher_order_share(validation.data) > np.clip(3 * np.median(errors), *_HIGHER_ORDER_SHARES):
            warn(
                "No second-order PDE explains this data: the form fits only with a large term in the second derivative "
                "of f, as for a beam or a nonlocal equation. It will be wrong for other loads than those in training. "
                "If u is linear in f, use the model pg-varmion-direct."
            )
        typical, batch = float(np.median(errors)), self.stored_batch(validation.data)
        sensitivity = float(self.weight_sensitivity(batch, self.batch_coefficients(batch)).median())
        self.other_factor = _SHARE_OF_WEIGHTS * typical / sensitivity if sensitivity > 0 else 0.0
        floor = self._floor(data, typical)
        return CalibratedIndicator("roughness", factor, level, floor, validation_error=typical)

    def _floor(self, data: Dataset, typical_error: float) -> list[float]:
        """The `Estimator.floor`. If û for zero loads is small, all of it may be an error, but no more than that."""
        floor = offset_floor(data, typical_error)
        if not floor:
            return []
        with recorded_warnings(silent=True):  # A nonlinear form may have no solution for zero loads.
            u = self.batch_coefficients(self._batch_without_loads())
        size = float(self._norms(u.square(), self.grid)[0].nan_to_num(np.inf))
        if size < _SPURIOUS_OFFSET * floor[1]:
            return [size, size] if size else []
        return [min(floor[0], size), floor[1]]

    def _batch_without_loads(self) -> Batch:
        """One sample with zero loads, and with any fields and parameters at the middle of their ranges."""
        layout = self.layout
        return self.batch(
            {each: 0.0 if each.is_load else centre(layout.ranges)[each.key] for each in layout.inputs}, None
        )

    def _has_outliers(self, data: Dataset, factor: float) -> bool:
        """Whether a training sample has a large error that its roughness does not explain.

        A few validation samples may all be lucky. With fields, such errors come from what lies between the nodes.
        """
        if self.layout.fields:
            return False
        samples, misfits, roughness = self.validate(data[:_SAMPLES_FOR_TRUST].in_memory())
        sizes = data.layout.norm(samples.response)
        errors = data.layout.norm(misfits) / np.maximum(sizes, np.median(sizes))
        return bool(np.max(errors - factor * roughness) > _OUTLIER_ERROR)

    def true_loads(self, batch: Batch) -> Tensor:
        """Loads on another grid are solved for on that grid, so the model's own sensors miss nothing of them."""
        return super().true_loads(batch) if batch.sensors is self.layout.sensors else batch.rows(self.layout.sensors)

    def relative_errors(self, batch: Batch, loads: Tensor, coefficients: Tensor) -> Tensor:
        """Estimate the errors from the roughness of û, corrected for a grid that differs from the model's own.

        A calibration factor (`estimator.factor`) below 1 shows that the weights compensate for the discretisation error
        of the training grid. A finer grid then lowers the roughness but not the error. A coarser grid always adds its
        own discretisation error in full.
        """
        grid = self._grid_for(batch)
        roughness = self._roughness(coefficients, grid)
        refinement = (grid.size / self.grid.size) ** (1 / len(grid.shape))
        gain = max(1, refinement) ** (2 if self.estimator.factor < 1 else 1)
        errors = torch.hypot(self.estimator.calibrated(gain * roughness), max(0, 1 - refinement**2) * roughness)
        errors = torch.hypot(errors, self._unobserved_detail(coefficients, grid))
        if self.estimator.floor:
            error, least_size = self.estimator.floor
            responses = self._response_norms(coefficients, grid).clamp(min=least_size)
            errors = errors.maximum(error / responses.minimum(self._norms(coefficients.square(), grid)))
        if self.other_weights is not None:
            errors = errors.maximum(self.other_factor * self.weight_sensitivity(batch, coefficients))
        if batch.sensors is not self.layout.sensors or not any(batch.formulas):
            return errors
        # Solve again with the projected loads, which include the part of a formula that lies between the sensors.
        # If the model's grid is finer, a projection on it also has the waves that the sensors cannot hold.
        is_finer = self.grid.size > self.layout.sensors.size
        projected = (
            on_finer_points(batch, self.grid) if is_finer else replace(batch, loads=self.layout.split_loads(loads))
        )
        true = self.batch_response(projected, None).values
        missed, sizes = (
            self.layout.norm(each.cpu().numpy().reshape(-1, *self.layout.nodes.shape))
            for each in (true - self._response_at(coefficients, grid, None), true)
        )
        return torch.hypot(errors, self.as_tensor(missed / sizes.clip(TINY)))

    def weighting_functions(self, points: Any, parameters: Parameters = None, *, fields: ByFace = None) -> np.ndarray:
        """Solve the adjoint problem a_θ(w, ψ_i) = (w, φ_i) for each trial function φ_i: (modes, points).

        If f was not an input in training, the fixed load counts as f = 1. A nonlinear form is linearised at its
        solution for zero loads.
        """
        layout, zeros = self.layout, dict.fromkeys(self.layout.loads, 0.0)
        batch = self.batch(zeros | by_input({"parameters": parameters, "fields": fields}), None).detached()
        if len(batch) != 1:
            raise InputError(f"The parameters and fields have {len(batch)} samples. Pass only one to get its ψ.")
        form_inputs.require_positive_fields(batch)
        equations = self._equations(batch, self.grid)
        u, solve, _ = equations.solve(self._start_on(self.grid, 1), MOST_STEPS)
        tests = self.as_tensor(layout.norm.dual(self.basis.on(layout.nodes)))
        with torch.enable_grad():  # The gradient of a solve with respect to its loads is the adjoint solve.
            loads = self.placement.new_zeros(1, len(tests), *self.grid.shape, requires_grad=True)
            moments = resample(solve(loads)[0], self.grid, layout.nodes).flatten(1) * tests
            (adjoint,) = torch.autograd.grad(moments.sum(), loads)
        volumes = cell_volumes(equations.inputs, equations.coefficients(u)) * layout.length**layout.dimension
        volumes = volumes * self.as_tensor(self.grid.revolved(layout.nodes.radial_power).volumes / self.grid.volumes)
        psi = adjoint[0] * self._unit_load * self.u_scale / self.f_scale / volumes
        return at_points(psi, self.grid, layout.checked_points(points)).cpu().numpy()

    def write_weights(self, writer: hdf5.Writer) -> None:
        writer.require_version(max(term.format_version for term in self.counts))
        terms = [[*term, count] for term, count in self.counts.items()]
        writer.describe(terms=terms, f_scale=self.f_scale, u_scale=self.u_scale)
        if self.is_nonlinear:
            writer.describe(u_range=self.u_range)
        writer.array("form_weights", self.weights.cpu().numpy(), ["weight"])
        if self.start is not None:
            writer.require_version(3)
            writer.array("form_start", self.start, node_axes(self.layout))
        if self.other_weights is not None:
            writer.require_version(3)
            writer.describe(other_factor=self.other_factor)
            writer.array("form_other_weights", self.other_weights, ["weight"])
        writer.array("form_gaps", self.trained_gaps, ["form_axis", "form_side"])

    @classmethod
    def read(cls, file: h5py.File, layout: Layout, basis: Any) -> Self:
        facts = hdf5.facts_of(file)
        model = cls(layout, basis, facts["f_scale"], facts["u_scale"])
        pieces = torch.from_numpy(file["form_weights"][()]).split([term[-1] for term in facts["terms"]])
        weights = {Term(*term[:-1]): piece for term, piece in zip(facts["terms"], pieces, strict=True)}
        model.u_range = tuple(facts.get("u_range", model.u_range))
        model.set_form(weights, file["form_gaps"][()])
        model.start = file["form_start"][()] if "form_start" in file else None
        if "form_other_weights" in file:
            model.other_weights, model.other_factor = file["form_other_weights"][()], facts["other_factor"]
        return model
