"""How a test says which warnings it expects. Any other warning of the product fails the test.

`warns` and `may_warn` serve as decorators and in `with` statements. Each pattern must match the start of a message.
"""

import re
import warnings
from contextlib import contextmanager

import pgvarmion as pg

_PERHAPS_REPEATED = "(This model was made with a warning: )?"
LARGE_ERROR = "The estimated error is"
LARGE_ERROR_OF_A_RESULT = "The estimated error of the"  # of an output, a gradient, a flux or a stress
COARSE_MESH = _PERHAPS_REPEATED + "the mesh does not resolve"
UNRESOLVED_GRADIENT = r"a \w+ mesh changes the"
NOT_LINEAR = _PERHAPS_REPEATED + "u does not look linear"
POOR_FORM = _PERHAPS_REPEATED + "The validation error is"
FIELD_OUT_OF_RANGE = r"The field \w+ spans"
OUTSIDE_TRAINING = ".* (outside the sizes seen|varies faster than any load) in training"
ON_TRAINING_DATA = "The model was trained on this data"
AXES_GUESSED = r"\S+ does not state the order of its axes"
NODES_GUESSED = r"\S+ is taken to be on"
NO_FLUX = r"The output \w+ is (NaN|left out)"
UNBALANCED_LOADS = r"the loads( of sample \d+)? do not balance"


@contextmanager
def may_warn(*patterns):
    """Allow these warnings, in a test of which only some cases give them. The block gets the list of those given."""
    with warnings.catch_warnings(record=True) as caught:
        for pattern in patterns:
            warnings.filterwarnings("always", pattern, pg.AccuracyWarning)
        yield caught


@contextmanager
def warns(*patterns):
    """Require each of these warnings at least once."""
    with may_warn(*patterns) as caught:
        yield caught
    for pattern in patterns:
        assert has_warning(caught, pattern), f"no warning begins with {pattern!r}"


def has_warning(caught, *patterns):
    return any(re.match(pattern, str(each.message), re.IGNORECASE) for each in caught for pattern in patterns)
