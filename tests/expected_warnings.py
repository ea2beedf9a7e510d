"""How a test says which warnings it expects. Any other warning of the product fails the test.

`warns` and `may_warn` serve as decorators and in `with` statements. They take a `Kind` or a set of them. A test of the
wording gives a pattern in place of that, which must match the start of a finding.
"""

import re
import warnings
from contextlib import contextmanager

import pgvarmion as pg
from pgvarmion.diagnostics import Diagnostic, Kind, as_warnings

LARGE_ERROR = Kind.LARGE_ERROR
LARGE_ERROR_OF_A_RESULT = {Kind.LARGE_OUTPUT_ERROR, Kind.LARGE_GRADIENT_ERROR}
COARSE_MESH = {Kind.MESH_ERROR, Kind.UNRESOLVED_OUTPUT}
UNRESOLVED_GRADIENT = Kind.UNRESOLVED_GRADIENT
NOT_LINEAR = Kind.NOT_LINEAR
POOR_FORM = Kind.POOR_FIT
FIELD_OUT_OF_RANGE = Kind.OUTSIDE_RANGE
OUTSIDE_TRAINING = Kind.OUTSIDE_TRAINING
ON_TRAINING_DATA = Kind.TESTED_ON_TRAINING_DATA
NO_FLUX = Kind.MISSING_OUTPUT
UNBALANCED_LOADS = Kind.UNBALANCED_LOADS
AXES_GUESSED = r"\S+ does not state the order of its axes"


@contextmanager
def may_warn(*expected):
    """Allow these warnings, in a test of which only some cases give them. The block gets the list of those given."""
    with warnings.catch_warnings(record=True, action="always", category=pg.AccuracyWarning) as caught:
        yield caught
    for warning in as_warnings(each for each in _diagnostics(caught) if not _is_among(each, expected)):
        warnings.warn(warning, stacklevel=3)


@contextmanager
def warns(*expected):
    """Require each of these warnings at least once."""
    with may_warn(*expected) as caught:
        yield caught
    for each in expected:
        assert has_warning(caught, each), f"no warning is {each!r}"


def has_warning(caught, *expected):
    return any(_is_among(each, expected) for each in _diagnostics(caught))


def _diagnostics(caught):
    ours = [each.message for each in caught if each.category is pg.AccuracyWarning]
    return [each for warning in ours for each in warning.diagnostics or [Diagnostic(Kind.UNKNOWN, str(warning), "")]]


def _is_among(diagnostic, expected):
    def matches(one):
        if isinstance(one, Kind | set):
            return diagnostic.kind in (one if isinstance(one, set) else {one})
        return re.match(one, str(diagnostic), re.IGNORECASE)

    return any(map(matches, expected))
