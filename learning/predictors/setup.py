"""What a network is built from, and the inputs that a layout gives to a network of the coordinates."""

from collections.abc import Sequence
from functools import partial
from pkgutil import resolve_name
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from pgvarmion.data.layout import Layout
from pgvarmion.geometry.box import to_unit
from pgvarmion.learning.numerics.devices import seeded
from pgvarmion.learning.numerics.tensors import as_tensor
from pgvarmion.learning.predictors.pg_varmion import Hat, HatNetwork
from pgvarmion.learning.predictors.user_code import activation_of
from pgvarmion.learning.recipes import UserCode, torch_activations
from pgvarmion.learning.registry import ModelKind
from pgvarmion.learning.space import TrialSpace


class Setup(NamedTuple):
    """The argument of a model's `builder`. A file stores it with the weights, so that loading can build them again."""

    layout: Layout
    basis: Any  # the trial `Functions`; None for a model that takes none
    recipe: Any
    drifts: bool = False  # whether u for zero loads varies with the parameters

    def build(self, kind: ModelKind, seed: int = 0) -> tuple[Any, TrialSpace]:
        """The untrained predictor and its trial space. Torch's global generators are left as they were."""
        with seeded(seed):
            predictor, space = resolve_name(str(kind.builder))(self)
        return predictor.double(), space.double()

    def hat_network(self, components: int) -> HatNetwork:
        """A network with an output for each trial function. It takes `located` points, `with_parameters`."""
        inputs = self.layout.dimension + components - 1 + len(self.layout.parameters)
        activation = self.recipe.activation
        if isinstance(activation, UserCode):
            activation = partial(activation_of, activation)
        else:
            activation = Hat if activation == "hat" else torch_activations()[activation]
        return HatNetwork([inputs, *self.recipe.hidden, len(self.basis)], self.recipe.last_bias, activation)

    def located(self, points: np.ndarray, numbers: np.ndarray, components: int) -> Tensor:
        """(n, d) points in the unit box, with markers that say which of the components is asked for at each."""
        missing = self.layout.dimension - points.shape[1]  # f may have fewer coordinates than u
        in_unit_box = np.pad(
            to_unit(points, self.layout.input_box if missing else self.layout.box), [(0, 0), (0, missing)]
        )
        return as_tensor(np.c_[in_unit_box, np.eye(components)[numbers, 1:]])

    def cutoff(self, points: np.ndarray, zero_on: Sequence[str]) -> Tensor:
        """The paper's cut-off (4.4) at (n, d) points. It is 0 on these faces, and near 1 away from them."""
        return as_tensor(self.layout.sensors.cutoff(points, zero_on, self.recipe.cutoff, self.layout.box))


def with_parameters(points: Tensor, mu: Tensor | None) -> Tensor:
    """Append each sample's μ, mapped to [0, 1], to (n, inputs) points or to its own: (samples, n, more inputs)."""
    if mu is None:
        return points
    points = points.expand(len(mu), -1, -1)
    return torch.cat([points, (mu[:, None] / 2 + 0.5).expand(-1, points.shape[1], -1)], dim=2)
