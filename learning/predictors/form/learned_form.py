"""The learned form: û solves a_θ(û, w; κ) = (f, w), for a bilinear form that is local in the fields κ.

The weighting functions ψ depend on the whole of κ, but the form depends only on nearby values. So this model learns
the form, on the data's own grid, and finds û and ψ by one sparse solve each. The other files of this folder have its
terms, its finite-volume scheme and its fit.
"""

import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pgvarmion.data.layout import Layout
from pgvarmion.diagnostics import Cause, Kind, warn
from pgvarmion.errors import InputError
from pgvarmion.geometry.box import AXES
from pgvarmion.geometry.grid import Grid
from pgvarmion.learning.inputs import Batch, make_batch
from pgvarmion.learning.numerics.tensors import as_tensor, at_points, register_constants, resample
from pgvarmion.learning.predictors.form import on_grid
from pgvarmion.learning.predictors.form.equations import MOST_STEPS, Equations
from pgvarmion.learning.predictors.form.scheme import GridInputs, Slot, cell_volumes
from pgvarmion.learning.predictors.form.stencil import factor_size
from pgvarmion.learning.predictors.form.terms import LearnedTerm
from pgvarmion.problem.input_kinds import centre
from pgvarmion.spaces.functions import Functions

_MOST_FACTOR_SIZE = 200_000_000  # numbers in the LU factors of one sample
_FACTOR_SIZE_AT_ONCE = 2_000_000  # numbers in the LU factors of all samples that are solved together


def _blocks(samples: int, grid: Grid) -> list[slice]:
    """The groups of samples that are solved together."""
    size = max(1, _FACTOR_SIZE_AT_ONCE // factor_size(grid.shape))
    return [slice(start, start + size) for start in range(0, samples, size)]


class LearnedForm(torch.nn.Module):
    """A finite-volume scheme with learned coefficients, which each call assembles and solves for û on a grid.

    The trial basis plays no part in that; it only defines the weighting functions. `f_scale` and `u_scale` are the
    units of f and u in the scheme.
    """

    weighs_fixed_load = True
    u_range = (-1.0, 1.0)  # the lowest and highest u in training; only a nonlinear form uses it
    start: np.ndarray | None = None  # where Newton's method starts, on the output nodes, if not at the usual guess

    def __init__(self, layout: Layout, basis: Functions, f_scale: float, u_scale: float) -> None:
        super().__init__()
        self.layout, self.basis, self.f_scale, self.u_scale = layout, basis, f_scale, u_scale
        self.grid = on_grid.finest_grid(layout)
        self.weights = torch.nn.Parameter(as_tensor([]), requires_grad=False)

    def set_form(self, weights: Mapping[LearnedTerm, Tensor], trained_gaps: np.ndarray) -> None:
        """Set the terms and their weights. `trained_gaps` are the `GridInputs.gaps` of the grid of the fit."""
        self.counts = {term: len(each) for term, each in weights.items()}
        self.trained_gaps = trained_gaps
        self.weights = torch.nn.Parameter(torch.cat(list(weights.values())), requires_grad=False)
        # The signature identifies what the weights mean, so that the state dict of another form is refused.
        checksum = zlib.crc32(repr(list(map(tuple, weights))).encode()) / 2**32
        register_constants(self, signature=[np.log(self.f_scale), np.log(self.u_scale), checksum])

    def _as_tensor(self, values: Any) -> Tensor:
        return as_tensor(values).to(self.weights)

    @property
    def groups(self) -> list[str]:
        """The labels of the form's groups of terms, without those that every form has."""
        return sorted({term.group for term in self.counts if term.coefficient not in ("openness", "gain")})

    def grid_inputs(self, batch: Batch, grid: Grid) -> GridInputs:
        """The batch on the grid, in the units of the scheme."""
        return on_grid.inputs_on_grid(batch, grid, self.f_scale, self.u_scale, self.u_range, self.weights)

    @property
    def terms(self) -> dict[LearnedTerm, Tensor]:
        """The weights of each term."""
        return self._by_term(self.weights)

    def _by_term(self, weights: Tensor) -> dict[LearnedTerm, Tensor]:
        return dict(zip(self.counts, weights.split(list(self.counts.values())), strict=True))

    @property
    def is_nonlinear(self) -> bool:
        return any(term.is_nonlinear for term in self.counts)

    @property
    def unit_load(self) -> float:
        """The right-hand side of the scheme for f = f_scale. If f is not an input, it is the constant source."""
        return float(self.terms.get(LearnedTerm("gain" if self.layout.weighed_points else "source", "constant"), 1.0))

    def _equations(self, batch: Batch, grid: Grid) -> Equations:
        if factor_size(grid.shape) > _MOST_FACTOR_SIZE:
            raise InputError(f"A grid of {grid.shape} nodes is too fine for learned-form. Use at most 580² or 45³.")
        return Equations(self.terms, self.grid_inputs(batch, grid), self.trained_gaps)

    def forward(self, batch: Batch) -> Tensor:
        """û on the grid of the batch: (samples, *grid)."""
        on_grid.require_positive_fields(batch)
        grid = on_grid.grid_for(batch, self.grid)
        pieces = [self._solve(batch[rows], grid, rows.start) * self.u_scale for rows in _blocks(len(batch), grid)]
        return torch.cat(pieces) if pieces else self.weights.new_zeros(0, *grid.shape)

    def change_under(self, weights: Tensor, batch: Batch, u: Tensor) -> Tensor:
        """How û, whose values on the grid are u, changes with other weights."""
        grid, form, changes = on_grid.grid_for(batch, self.grid), self._by_term(weights), [u[:0]]
        for rows in _blocks(len(batch), grid):
            equations = Equations(form, self.grid_inputs(batch[rows], grid), self.trained_gaps)
            changes.append(equations.solve(u[rows] / self.u_scale)[0] * self.u_scale - u[rows])
        return torch.cat(changes)

    def _solve(self, batch: Batch, grid: Grid, first: int) -> Tensor:
        """û / u_scale on the grid. `first` is the index of the batch's first sample among all, for the warnings."""
        equations = self._equations(batch, grid)
        u, _, converged = equations.solve(self._start_on(grid, len(batch)), MOST_STEPS)
        if not self.is_nonlinear:
            return u
        if not converged.all():
            batch.require_finite()
            sample = first + int(converged.int().argmin())
            warn(
                Kind.NO_CONVERGENCE,
                f"Newton's method did not converge for sample {sample}, so its u is wrong.",
                "Use a smaller forcing.",
                cause=Cause.TRAINING,
            )
        return equations.with_derivatives(u) if batch.is_differentiated else u

    def _start_on(self, grid: Grid, samples: int) -> Tensor | None:
        if self.start is None:
            return None
        values = resample(self._as_tensor(self.start[None] / self.u_scale), self.layout.nodes, grid)
        return values.expand(samples, *grid.shape)

    def batch_without_loads(self) -> Batch:
        """One sample with zero loads, and with any fields and parameters at the middle of their ranges."""
        layout = self.layout
        inputs = {each: 0.0 if each.is_load else centre(layout.ranges)[each.key] for each in layout.inputs}
        return make_batch(layout, inputs, convert=self._as_tensor)

    def curves(self) -> dict[str, np.ndarray]:
        """The learned κ, c and g of −∇·(κ∇u) + c·∇u + g = f as functions of u, in the data's units.

        They are evaluated at the centre of the box, with any fields and parameters at the middle of their ranges. The
        result also has the values "u", and the sizes "usual c" and "usual g" above which c and g matter.
        """
        layout, u = self.layout, np.linspace(*self.u_range, 101)
        grid = Grid.on_box(layout.box, [5] * layout.dimension, "uniform")
        equations = self._equations(self.batch_without_loads(), grid)
        given = [equations.coefficients(self.weights.new_full((1, *grid.shape), each / self.u_scale)) for each in u]

        def at_centre(name: str, axis: int = 0, side: int = 0) -> np.ndarray:
            slot = Slot(name, axis, side)
            return np.array([float(each[slot].ravel()[grid.size // 2]) if slot in each else 0.0 for each in given])

        unit = self.f_scale / (self.unit_load * self.u_scale)
        curves = {"u": u, "g": unit * (at_centre("reaction").clip(0) * u - at_centre("source") * self.u_scale)}
        for axis, name in enumerate(AXES[: layout.dimension]):
            log_kappa = (at_centre("diffusion", axis, 0) + at_centre("diffusion", axis, 1)) / 2
            curves[f"κ along {name}"] = unit * layout.length**2 * np.exp(log_kappa)
            curves[f"c along {name}"] = unit * layout.length * at_centre("velocity", axis)
        usual_velocity = np.abs(curves["κ along x"]).mean() / layout.length
        return curves | {"usual c": np.full_like(u, usual_velocity), "usual g": np.full_like(u, self.f_scale)}

    def network_at(self, points: np.ndarray, batch: Batch) -> Tensor:
        """𝒩 = M⁻¹ψ, where ψ_i solves the adjoint problem a_θ(w, ψ_i) = (w, φ_i) for the trial function φ_i.

        If f was not an input in training, the fixed load counts as f = 1. A nonlinear form is linearised at its
        solution for zero loads.
        """
        layout = self.layout
        on_grid.require_positive_fields(batch)
        equations = self._equations(batch, self.grid)
        u, solve, _ = equations.solve(self._start_on(self.grid, 1), MOST_STEPS)
        duals = layout.norm.dual(self.basis.on(layout.nodes))
        tests = self._as_tensor(np.linalg.solve(layout.gram(self.basis), duals))
        with torch.enable_grad():  # The gradient of a solve with respect to its loads is the adjoint solve.
            loads = self.weights.new_zeros(1, len(tests), *self.grid.shape, requires_grad=True)
            moments = resample(solve(loads)[0], self.grid, layout.nodes).flatten(1) * tests
            (adjoint,) = torch.autograd.grad(moments.sum(), loads)
        volumes = cell_volumes(equations.inputs, equations.coefficients(u)) * layout.length**layout.dimension
        volumes = volumes * self._as_tensor(self.grid.revolved(layout.nodes.radial_power).volumes / self.grid.volumes)
        network = adjoint[0] * self.unit_load * self.u_scale / self.f_scale / volumes
        return at_points(network, self.grid, points).T
