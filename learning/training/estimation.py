"""Choosing and setting up the usual error estimate, which suits any predictor."""

import numpy as np

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.origin import is_generated
from pgvarmion.data.probes import Probes
from pgvarmion.learning.diagnostics.training_range import NONLINEAR, Trust
from pgvarmion.learning.diagnostics.training_span import unspanned_share
from pgvarmion.learning.estimators.from_data import neighbour_estimator, posterior_estimator
from pgvarmion.learning.estimators.kinds import AdjointEstimator, Estimator, ResidualEstimator
from pgvarmion.learning.estimators.validation import offset_excess
from pgvarmion.learning.model import Model
from pgvarmion.learning.training.task import Estimation


def usual_estimation(
    model: Model, data: Dataset, probes: Probes | None, validation_errors: np.ndarray | None = None
) -> Estimation:
    """The estimate from the `probes` of a known PDE, or without those from the training data.

    With fields, the model must not have trained on the last `validation_count(data)` samples.
    """
    tests = data.layout.norm.random_tests() if probes is None else probes.tests
    sketch = model.space.sketch(tests)
    estimator: Estimator
    if probes is None and data.layout.ranges:
        estimator = neighbour_estimator(model.predict_samples, model.stored_batch, sketch, data, validation_errors)
    elif probes is None:
        estimator = posterior_estimator(sketch, tests, data)
    elif probes.anchors is None:
        estimator = AdjointEstimator(sketch, probes.loads[0])
    else:
        estimator = ResidualEstimator(sketch, probes.loads, probes.anchors, probes.forms, factors=probes.factors)
    return Estimation(estimator, usual_trust(estimator, data))


def usual_trust(estimator: Estimator, data: Dataset) -> Trust:
    if data.layout.nonlinear:
        return NONLINEAR
    if is_generated(data.origin):
        return Trust()
    error, unexplained = estimator.validation_error, float(getattr(estimator, "level", 0))
    if error > unspanned_share(data):
        unexplained = max(unexplained, error)
    return Trust.of_linear_fit(error, unexplained * offset_excess(data))
