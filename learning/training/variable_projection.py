"""Training PG-VarMiON by variable projection, the method of Golub and Pereyra.

The coefficients are linear in the weights W of the last layer: β = Z W, where Z holds the integrals of each load with
the units of the last hidden layer. So each step solves

    min_W  mean |Z W − b|² + λ ‖f‖² ‖𝒩‖²

for the coefficients b of the projected solutions, and Adam moves only the hidden layers. At the best W the loss does
not change with W, so its gradient needs no derivative of that solve.
"""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from pgvarmion.data.dataset import Dataset
from pgvarmion.learning.model import Model
from pgvarmion.learning.numerics.compression import Blocks, CompressedSamples, compress, compress_exactly
from pgvarmion.learning.numerics.ridge import BayesianRidge
from pgvarmion.learning.numerics.tensors import as_array
from pgvarmion.learning.predictors.scaled_varmion import ParametricNetwork
from pgvarmion.learning.training.task import Task
from pgvarmion.spaces.bases import Projection

_STEPS_PER_PENALTY = 25
_ALLOWED_EXCESS = 0.01  # The penalty may add this share to the squared error.
_LEAST_ERROR = 1e-4  # A smaller relative error is not worth a rougher 𝒩.
_WEIGHT_PENALTY = 1e-8  # relative to that on 𝒩. It keeps W moderate where hidden units are nearly dependent.
_SAMPLES_FOR_SIZES = 500


class VariableProjection:
    """A `Method` of training in float64, with one step in each epoch.

    The samples are rotated to no more equations than the loads have directions, so a step costs the same for any number
    of them. The loads of those are `rows`, and their coefficients in an orthonormal basis are `targets`.
    """

    def __init__(self, model: Model, task: Task, device: torch.device) -> None:
        predictor, data = model.predictor, task.data
        self.recipe, self.networks = task.recipe, predictor.networks
        predictor.mode_scale.fill_(1)  # A solve needs no such scaling, and a mode that never occurs has the size 0.
        projection = Projection(task.basis, data.layout.norm)
        root_weights = np.concatenate([as_array(each.weights) for each in self.networks]) ** 0.5
        factors = root_weights / as_array(predictor.input_scale)
        sizes = _load_sizes(data, factors)
        self.equations = equations = _compressed(data, factors / sizes, projection)
        first = data[:_SAMPLES_FOR_SIZES].response
        # These are means over the samples of squared norms: of u − ū, of what no 𝒩 explains of ū, and of ū.
        self.floor = np.mean(data.layout.norm(first - projection(first)) ** 2)
        self.unexplained, self.total = equations.unexplained.sum() / len(data), equations.total.sum() / len(data)

        unit = predictor.trial_scale * predictor.output_scale.item()
        as_tensor = model.to(device).space.as_tensor
        self.rows, self.targets = (as_tensor(each / len(data) ** 0.5) for each in (equations.rows, equations.targets))
        self.point_factors = as_tensor(root_weights * sizes)
        self.to_outputs = as_tensor(np.linalg.inv(projection.root) / unit)
        self.penalty = as_tensor(0.0)
        self.samples, self.state = [self.rows, self.targets], [self.penalty]
        for each in self.networks:
            each.network.last.requires_grad_(False)
        self.hidden = [each for each in model.parameters() if each.requires_grad]
        self.optimizer: torch.optim.Optimizer = torch.optim.Adam([{"params": self.hidden}])

    def run_epoch(self, epoch: int) -> float:
        """Take one step, and return the relative squared error in u.

        The learning rate falls as a cosine. Adam follows the logarithm of the loss, which falls by many powers of ten.
        """
        rate = self.recipe.learning_rate * (1 + np.cos(np.pi * epoch / self.recipe.epochs)) / 2
        self.optimizer.param_groups[0]["lr"] = float(rate)
        features = self._features()
        weights = self._best_weights(features.detach(), chooses_penalty=epoch % _STEPS_PER_PENALTY == 0)
        values = features @ weights
        misfit = (self.rows @ values - self.targets).square().sum() + self.unexplained
        loss = misfit + self.penalty * values.square().sum()
        if self.hidden:
            self.optimizer.zero_grad()
            loss.log().backward()
            self.optimizer.step()
        return (misfit.item() + self.floor) / (self.total + self.floor)

    @torch.no_grad()
    def finish(self) -> None:
        """Put the best weights into the last layers."""
        weights = self._best_weights(self._features(), chooses_penalty=True) @ self.to_outputs
        for layer in (each.network.last for each in self.networks):
            layer.weight.copy_(weights[: layer.in_features].T)
            weights = weights[layer.in_features :]
            if layer.bias is not None:
                layer.bias.copy_(weights[0])
                weights = weights[1:]

    def _features(self) -> Tensor:
        """The (load points, units) matrix H with Z = rows @ H and ‖f‖ ‖𝒩‖ = |H W|. Each network has its own block."""
        return torch.block_diag(*map(_last_hidden_layer, self.networks)) * self.point_factors[:, None]

    def _best_weights(self, features: Tensor, chooses_penalty: bool) -> Tensor:
        design, gram = self.rows @ features, features.T @ features
        gram.diagonal().add_(_WEIGHT_PENALTY * gram.trace())
        if not gram.isfinite().all():
            raise FloatingPointError("The training of pg-varmion diverged. Lower its learning_rate.")
        # In these variables the penalty is a plain sum of squares, and the equations are far better conditioned.
        root = torch.linalg.cholesky(gram)
        design = torch.linalg.solve_triangular(root.T, design, upper=True, left=False)
        if chooses_penalty:
            self.penalty.fill_(self._chosen_penalty(as_array(design)))
        normal = design.T @ design
        normal.diagonal().add_(self.penalty)
        return torch.linalg.solve_triangular(root.T, torch.linalg.solve(normal, design.T @ self.targets), upper=True)

    def _chosen_penalty(self, design: np.ndarray) -> float:
        """The largest λ at which the error is hardly above its least, by generalised cross-validation.

        That error includes the projection error. So the penalty holds 𝒩 down where the training loads say little about
        it, as far as that can be had for nothing.
        """
        equations = self.equations
        reduced = compress([(design * equations.samples**0.5, equations.targets)])
        reduced = replace(reduced, unexplained=reduced.unexplained + equations.unexplained, samples=equations.samples)
        ridge = BayesianRidge(reduced, lambda rows: rows)
        errors = ridge.cross_validation().sum(axis=1) + max(self.floor, _LEAST_ERROR**2 * self.total)
        if not np.isfinite(errors).any():  # So few samples cannot be cross-validated.
            return _LEAST_ERROR**2
        return float(ridge.penalties[errors <= (1 + _ALLOWED_EXCESS) * errors.min()].max() / equations.samples)


def _last_hidden_layer(part: ParametricNetwork) -> Tensor:
    """Its units at the sensors, with a unit of ones for the bias, times the cut-off."""
    values = part.network.features(part.sensors)
    values = values if part.network.last.bias is None else torch.nn.functional.pad(values, (0, 1), value=1)
    return values * part.cutoff[:, None]


def _load_sizes(data: Dataset, factors: np.ndarray) -> np.ndarray:
    """At each load point, the typical norm of that load, once its values are multiplied by the `factors`."""
    loads = data.layout.split_loads(data[:_SAMPLES_FOR_SIZES].loads * factors)
    sizes = [np.sqrt(np.sum(each**2) / len(each)) or 1.0 for each in loads]
    return np.repeat(sizes, [each[0].size for each in loads])


def _compressed(data: Dataset, factors: np.ndarray, projection: Projection) -> CompressedSamples:
    """With far more sensors than samples, a QR factorisation is cheaper than the normal equations."""
    blocks: Blocks = ((block.loads * factors, projection.orthonormal(block.response)) for block in data.blocks())
    return compress_exactly(blocks) if 3 * len(data) < len(factors) else compress(blocks)
