"""The predictions of another program for a test set."""

from dataclasses import replace

import numpy as np

from pgvarmion.data.dataset import Dataset
from pgvarmion.errors import InputError
from pgvarmion.io.arrays import Sources

_ARRAY = "predicted"


def with_predictions(tests: Dataset, name: str, source: str) -> Dataset:
    """The test set `name`, with the array u of a file beside its own. Each sample may be flattened in C order."""
    array, components = Sources().array(source, "predictions", ("u",)), tests.layout.components
    values, shape = array.complete_values(), (len(tests), *tests[:1].u.shape[1:])
    if values.shape not in (shape, (len(tests), np.prod(shape[1:]))):
        raise InputError(
            f"{array.label} has the shape {values.shape}, but the solutions of {name} have the shape {shape}. "
            "Write one prediction for each of them, at the same nodes."
        )
    if np.iscomplexobj(values) and not components.is_complex:
        raise InputError(f"{array.label} is complex, but the solutions of {name} are real. Write real values.")
    return replace(tests, arrays=tests.arrays | {_ARRAY: components.as_real(values.reshape(shape))})


def predicted(samples: Dataset) -> np.ndarray:
    """The predictions for some samples of the result of `with_predictions`."""
    return samples.arrays[_ARRAY]
