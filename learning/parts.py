"""What the parts of a model must provide. The code that stores, exports and summarises a model needs only this."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from pgvarmion.data.layout import Layout
from pgvarmion.learning.diagnostics.training_range import TrainingRange
from pgvarmion.learning.estimators.kinds import Estimator
from pgvarmion.learning.inputs import Batch
from pgvarmion.learning.outputs import OutputMap
from pgvarmion.learning.prediction import Prediction, Record
from pgvarmion.learning.predictors.setup import Setup
from pgvarmion.learning.space import TrialSpace
from pgvarmion.problem.input_kinds import Input


class ModelParts(Protocol):
    """A `Model`, as the modules that it imports see it.

    The `predictor` is any torch module from a `Batch` to coefficients in the trial `space`. It may also have

    - a method `network_at(points, batch)`, if β = (f, 𝒩). It gives 𝒩 at (n, d) points as (n · components, N), for a
      batch of one sample. With `weighs_fixed_load`, there is an 𝒩 even if f is no input;
    - a `matrix`, if its coefficients are just the loads times that;
    - `is_nonlinear`, if it has found that the equation is so;
    - `parameter_count`, if that is not the number of its torch parameters.
    """

    layout: Layout
    predictor: Any
    space: TrialSpace
    output_map: OutputMap
    estimator: Estimator | None  # Only a model from a file of an earlier format has none.
    training_range: TrainingRange
    record: Record
    setup: Setup | None  # what the predictor and the space were built from, if a `builder` made them
    balance: np.ndarray | None  # as in a data set
    losses: np.ndarray  # of each epoch

    def batch(self, inputs: Mapping[Input, Any], f_grid: Any = None) -> Batch:
        """A caller's inputs as tensors, checked against the layout."""

    def prediction(self, batch: Batch) -> Prediction:
        """The model's answer for a batch."""
