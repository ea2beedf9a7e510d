"""PG-VarMiON for a known nonlinear PDE, as the paper's conclusion proposes.

The weak form is split into a linear part and a remainder n. Let 𝒩_i be the weighting function of the linear part for
the coefficient β_i of û = offset + Σ_i β_i φ_i. Then

    β = (f, 𝒩) + (η, 𝒩)_Γ − n(û; 𝒩).

These N equations may have several solutions, so they are solved by continuation from the nearest training sample.
"""

import numpy as np
import torch
from torch import Tensor

from pgvarmion.data.layout import Layout
from pgvarmion.data.reduced import ReducedForm
from pgvarmion.diagnostics import Cause, Kind, warn
from pgvarmion.learning.inputs import Batch
from pgvarmion.learning.numerics.continuation import follow
from pgvarmion.learning.numerics.dense import solve_rows
from pgvarmion.learning.numerics.root_finding import DenseSystem, anderson
from pgvarmion.learning.numerics.tensors import (
    Symbolic,
    as_tensor,
    is_differentiated,
    is_recording,
    is_transformed,
    register_constants,
    without_round_off,
)
from pgvarmion.learning.predictors.remainder import Remainders

_LEAST_SIZE = 1e-9  # A solution counts as zero below this fraction of the largest in training.


class NewtonVarMiON(torch.nn.Module):
    """Solves a known form on a trial basis, which is all that is learned. The remainder also holds the parameters.

    The iteration takes each sample as one row `given`: the β of the linear part alone, and then the scaled parameters.
    A row has N coefficients for a prediction, and those of the further modes too for the second solve.
    """

    operator: Tensor
    solved: Tensor | None

    def __init__(self, layout: Layout, form: ReducedForm) -> None:
        super().__init__()
        self.layout, self.form, self.modes, self.all_modes = layout, form, len(form.network), len(form.sketch)
        self.remainders = Remainders(form.remainders, layout)
        register_constants(self, operator=without_round_off(form.loads), solved=form.solved)
        self._solved_given: dict[int, Tensor] = {}
        self.least_size = 0.0 if form.solved is None else _LEAST_SIZE * np.abs(form.solved[:, : self.modes]).max()

    def residual(self, beta: Tensor, given: Tensor) -> Tensor:
        """β − (f, 𝒩) − (η, 𝒩)_Γ + n(û; 𝒩): (samples, n)."""
        modes = slice(beta.shape[1])
        return beta - given[:, modes] + self.remainders(beta, given, modes)

    def _jacobian(self, beta: Tensor, given: Tensor) -> Tensor:
        """The (samples, n, n) derivative of `residual` with respect to β."""
        return self.remainders.jacobians(beta, given) + torch.eye(beta.shape[1]).to(beta)

    def system(self, given: Tensor) -> DenseSystem:
        return DenseSystem(self.residual, self._jacobian, given, self.least_size)

    def given(self, loads: Tensor, mu: Tensor | None, modes: int) -> Tensor:
        return torch.cat([loads @ self.operator[:, :modes], loads[:, :0] if mu is None else mu], dim=1)

    def forward(self, batch: Batch) -> Tensor:
        loads = batch.rows
        given = self.given(loads, batch.mu, self.modes)
        if not self.form.remainders or not len(given):
            return given[:, : self.modes]
        if not (self.layout.nonlinear or isinstance(given, Symbolic)) and (is_transformed(given) or is_recording()):
            # One Newton step is exact, and needs no decisions. As a formula of our own export it would be too large.
            zeros = torch.zeros_like(given[:, : self.modes])
            return solve_rows(self._jacobian(zeros, given).mT, -self.residual(zeros, given)[:, None])[:, 0]
        solved = self.remainders.in_blocks(self._solve, given.detach(), loads.detach())
        beta, failed = solved[:, :-1], (solved[:, -1] == 0).nonzero()[:, 0]
        if len(failed):
            warn(
                Kind.NO_CONVERGENCE,
                f"The iteration did not converge to a usable solution like those in training for {len(failed)} of "
                f"{len(beta)} sample(s), the first of which is sample {int(failed[0])}.",
                "Use smaller inputs, or use pgvarmion.solve.",
                cause=Cause.TRAINING,
            )
        return self.system(given).with_derivatives(beta) if is_differentiated(given) else beta

    def _solve(self, given: Tensor, loads: Tensor) -> Tensor:
        """β for a block of samples, and in a last column 1 where that is a solution with a positive diffusion."""
        if self.solved is None:
            beta, converged = self._solve_from_boundary(given, loads)
        else:
            known, known_given = self.solved_samples(self.modes)
            nearest = self.nearest_samples(given, known_given, 1)[:, 0]
            beta, converged = follow(self.system(given), known[nearest], known_given[nearest])
        converged = converged & self.remainders.are_elliptic(beta, given)
        # Adding 0 times the inputs makes the row NaN if they are NaN.
        return torch.cat([beta, converged[:, None]], dim=1) + 0 * given[:, :1]

    def _solve_from_boundary(self, given: Tensor, loads: Tensor) -> tuple[Tensor, Tensor]:
        """Solve for a model from a file without training samples. It starts from the response to Dirichlet inputs."""
        boundary = slice(self.layout.weighed_points, None)
        system, start = self.system(given), loads[:, boundary] @ self.operator[boundary, : self.modes]
        beta, converged = anderson(system, start)
        if not converged.all():
            failed = ~converged
            beta[failed], _, converged[failed] = system.subset(failed).newton(start[failed])
        return beta, converged

    def solved_samples(self, modes: int) -> tuple[Tensor, Tensor]:
        """The first coefficients of the training solutions, and the rows `given` that they solve exactly."""
        assert self.solved is not None
        beta, mu = self.solved[:, :modes], self.solved[:, self.all_modes :]
        if modes not in self._solved_given:
            linear_part = self.remainders.in_blocks(self.residual, beta, torch.cat([0 * beta, mu], dim=1))
            self._solved_given[modes] = torch.cat([linear_part, mu], dim=1)
        return beta, self._solved_given[modes].to(beta)

    def nearest_samples(self, given: Tensor, known_given: Tensor, count: int) -> Tensor:
        """The (samples, count) numbers of the training samples with the nearest rows `given`.

        The loads together count as much as one parameter.
        """
        modes = given.shape[1] - len(self.layout.parameters)
        scales = given.new_full(given.shape[1:], 3**-0.5)  # the standard deviation of a parameter in [−1, 1]
        scales[:modes] = known_given[:, :modes].std(dim=0).norm() + torch.finfo(given.dtype).tiny
        distances = torch.cdist((given / scales).nan_to_num(0, 0, 0), known_given / scales)
        return distances.topk(min(count, len(known_given)), largest=False).indices

    def network_at(self, points: np.ndarray, batch: Batch) -> Tensor:
        """𝒩 of the linear part. If the whole form is linear, these are combined so that they give β at μ."""
        network, mu = as_tensor(self.form.network.at(points).T).to(self.operator), batch.mu
        if mu is None or self.layout.nonlinear:
            return network
        zeros = mu.new_zeros(1, self.modes)
        return solve_rows(self._jacobian(zeros, torch.cat([zeros, mu], dim=1)).mT, network[None])[0]
