"""Kernel regression of snapshots on their parameters.

Leave-one-out errors choose the scale of each parameter, the kernel, its lengths and the penalty.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from pgvarmion.data.dataset import Dataset
from pgvarmion.errors import InputError
from pgvarmion.learning.estimators.kinds import SpreadEstimator
from pgvarmion.learning.model import Model
from pgvarmion.learning.numerics.kernels import KERNELS, distances
from pgvarmion.learning.numerics.ridge import SpectralRidge
from pgvarmion.learning.numerics.search import coordinate_search
from pgvarmion.learning.numerics.statistics import sample_sizes
from pgvarmion.learning.numerics.tensors import as_tensor
from pgvarmion.learning.predictors.snapshot_regression import SnapshotRegression
from pgvarmion.learning.training.estimation import usual_trust
from pgvarmion.learning.training.task import Estimation, Trained
from pgvarmion.problem.input_kinds import Parameter
from pgvarmion.spaces.bases import Projection
from pgvarmion.spaces.functions import Functions

MIN_SNAPSHOTS, MAX_SNAPSHOTS = 3, 3000
_SEARCH_SNAPSHOTS, _SEARCH_MODES = 400, 32  # The settings are chosen on this many snapshots and sums of modes.
_LENGTHS = tuple(2.0 ** np.arange(-3, 8))  # the candidate length scales, for parameters that are mapped to [−1, 1]
_STRETCHES = tuple(2.0 ** (np.arange(-4, 5) / 4))  # The last, finer search multiplies all lengths by one of these.
_PENALTIES = 10.0 ** np.arange(-13, 0, 2)
# The computed eigenvalues are off by about 1e-15 of the largest. With a penalty near that, round-off would decide which
# setting has the best score. At this one it changes the scores by about 0.1 %.
_LEAST_RELATIVE_PENALTY = 1e-12
_GIVEN_BACK, _CHANCE = 1e-4, 2.0  # The mean of n errors may be off by this number / √n.
_ROBUST_POWER = 0.25  # The errors are averaged as this power, so that a few large ones do not decide the settings.
_MOST_RETUNED_PARAMETERS = 4  # With more, each change of one scale is tried with the lengths as they are.
_LEAST_RATIO = 1.5  # On a narrower range, the two scales hardly differ.
_TINY, _LARGE = 1e-3, 0.1  # the sizes of a snapshot that count as zero and as not small, relative to the median


class _Setting(NamedTuple):
    parameters: tuple[Parameter, ...]  # the range and the scale of each
    kernel: int
    lengths: tuple[float, ...]

    def stretched(self, factor: float) -> "_Setting":
        return self._replace(lengths=tuple(factor * length for length in self.lengths))


class _Fit(NamedTuple):
    ridge: SpectralRidge
    penalty: float
    errors: np.ndarray  # the leave-one-out error of each snapshot
    score: float


@dataclass(frozen=True)
class _Snapshots:
    """The (samples, parameters) `values`, the orthonormal coefficients b, and the `sizes` that make errors relative."""

    values: np.ndarray
    b: np.ndarray
    sizes: np.ndarray

    def __getitem__(self, rows: slice | np.ndarray) -> "_Snapshots":
        return _Snapshots(self.values[rows], self.b[rows], self.sizes[rows])

    @cached_property
    def mean(self) -> np.ndarray:
        return self.b.mean(axis=0)

    def centred(self, parameters: tuple[Parameter, ...]) -> np.ndarray:
        return np.column_stack([each.centred(column) for each, column in zip(parameters, self.values.T, strict=True)])

    def kernel_rows(self, setting: _Setting, others: "_Snapshots") -> np.ndarray:
        """The kernel between each of the `others` and each of these snapshots."""
        mu, centres = (as_tensor(each.centred(setting.parameters)) for each in (others, self))
        return KERNELS[setting.kernel](distances(mu, centres, as_tensor(setting.lengths))).numpy()

    def fit(self, setting: _Setting) -> _Fit:
        """The regression with the penalty whose relative leave-one-out errors have the least robust mean.

        Its score comes from the errors on left-out `levels` if there are any, and else from those of single snapshots.
        """
        eigenvalues, eigenvectors = linalg.eigh(self.kernel_rows(setting, self), driver="evd")
        ridge = SpectralRidge(eigenvalues, eigenvectors, self.b - self.mean)
        penalties = _PENALTIES.clip(_LEAST_RELATIVE_PENALTY * eigenvalues[-1])
        errors = np.array([ridge.leave_one_out_errors(penalty) for penalty in penalties])
        misfits = np.array([penalty * np.linalg.norm(ridge.weights(penalty), axis=1) for penalty in penalties])
        # A fit that does not give the snapshots back takes them for noisy. That must help by more than chance does.
        handicaps = 1 + _CHANCE / np.sqrt(len(self.b)) * ((misfits / self.sizes).max(axis=1) > _GIVEN_BACK)
        best = (handicaps * _robust_mean(errors / self.sizes)).argmin()
        on_levels = [ridge.leave_out_errors(penalties[best], rows) / self.sizes[rows] for rows in self.levels]
        score = _score(np.concatenate(on_levels) if on_levels else errors[best] / self.sizes)
        return _Fit(ridge, penalties[best], errors[best], handicaps[best] * score)

    @cached_property
    def levels(self) -> list[np.ndarray]:
        """On a grid of parameter values, the rows that share an inner value of one parameter, for a few such values.

        A single point of a grid can be found from its neighbours along any one axis, so leaving it out does not test
        the lengths of the others.
        """
        found = []
        for column in self.values.T:
            inner = np.unique(column)[1:-1]
            if 2 <= len(inner) <= len(column) / 3:
                found += [
                    np.flatnonzero(column == each[len(each) // 2]) for each in np.array_split(inner, 3) if len(each)
                ]
        return found

    def for_search(self) -> "_Snapshots":
        """Fewer snapshots, and random sums of their coefficients, which have about the same norms."""
        few, modes = self[:_SEARCH_SNAPSHOTS], self.b.shape[1]
        if modes <= _SEARCH_MODES:
            return few
        return replace(few, b=few.b @ np.random.default_rng(0).standard_normal((modes, _SEARCH_MODES)))


def _robust_mean(errors: np.ndarray) -> np.ndarray:
    return np.mean(errors**_ROBUST_POWER, axis=-1) ** (1 / _ROBUST_POWER)


def _score(errors: np.ndarray) -> float:
    """The geometric mean of two averages. The plain mean counts the large errors at the edges of the ranges."""
    return float(np.sqrt(_robust_mean(errors) * errors.mean()))


def fit_snapshots(data: Dataset, basis: Functions) -> Trained:
    """Fit b(μ) ≈ mean + Σ_j k(μ, μ_j) w_j to the orthonormal coefficients b of the solutions in the trial basis."""
    if len(data) < MIN_SNAPSHOTS:
        raise InputError(f"The data has only {len(data)} snapshots. Give at least {MIN_SNAPSHOTS} to fit a model.")
    # The samples may be sorted by their parameters, so subsets are drawn at random.
    chosen = np.random.default_rng(0).permutation(len(data))[:MAX_SNAPSHOTS]
    projection, stated = Projection(basis, data.layout.norm), tuple(data.layout.parameters.values())
    b = np.vstack([projection.orthonormal(block.response) for block in data.blocks()])
    values = np.column_stack([data.parameters[name] for name in data.layout.parameters])
    snapshots = _Snapshots(values, b, sample_sizes(b, np.mean(b**2) * b.shape[1])[:, 0])[chosen]
    is_jump, setting = _zeros_and_setting(snapshots, stated)
    smooth = snapshots[~is_jump]
    ridge, penalty, errors, _ = smooth.fit(setting)

    layout = replace(data.layout, parameters=dict(zip(data.layout.parameters, setting.parameters, strict=True)))
    to_basis, mu = np.linalg.inv(projection.root), snapshots.centred(setting.parameters)
    arrays = mu[~is_jump], setting.lengths, smooth.mean @ to_basis, ridge.weights(penalty) @ to_basis
    predictor = SnapshotRegression(setting.kernel, *arrays, zeros=mu[is_jump])
    model = Model.on_basis(layout, basis, predictor)
    residuals = (block.response - projection(block.response) for block in data.blocks())
    projection_errors = np.concatenate([data.layout.norm(each) for each in residuals])[chosen][~is_jump]
    inverse_root = ridge.inverse_root(penalty)
    deviations = (inverse_root**2).sum(axis=1) ** -0.5  # the kernel's standard deviation at a left-out snapshot
    gains, typical = np.c_[errors / deviations, projection_errors], float(np.median(errors / smooth.sizes))

    def estimation(every: Dataset) -> Estimation:
        sketch = model.space.sketch(layout.norm.random_tests())
        stored = sketch, [setting.kernel], predictor.centres, predictor.lengths, inverse_root, gains
        estimator = SpreadEstimator(*stored, zeros=predictor.zeros, validation_error=typical)
        return Estimation(estimator, usual_trust(estimator, every))

    return Trained(model, estimation, float(np.median(errors)))


def _zeros_and_setting(snapshots: _Snapshots, stated: tuple[Parameter, ...]) -> tuple[np.ndarray, _Setting]:
    """Mark the zero snapshots from which the others jump away, as after a start, and tune the fit to the rest.

    A smooth function through such a jump would oscillate everywhere.
    """
    norms, mu = np.linalg.norm(snapshots.b, axis=1), snapshots.centred(stated)
    is_zero = norms < _TINY * np.median(norms)
    if is_zero.any() and (~is_zero).sum() >= MIN_SNAPSHOTS:
        others = snapshots[~is_zero].for_search()
        setting = _best_setting(others, stated)
        rest = snapshots[~is_zero][:_SEARCH_SNAPSHOTS]
        fit = rest.fit(setting)
        expected = rest.mean + rest.kernel_rows(setting, snapshots[is_zero]) @ fit.ridge.weights(fit.penalty)
        beside = norms[~is_zero][cdist(mu[is_zero], mu[~is_zero]).argmin(axis=1)]
        if np.median(beside) > _LARGE * np.median(norms) and np.median(np.linalg.norm(expected, axis=1) / beside) > 0.3:
            return is_zero, setting
    return np.zeros_like(is_zero), _best_setting(snapshots.for_search(), stated)


def _best_setting(snapshots: _Snapshots, stated: tuple[Parameter, ...]) -> _Setting:
    """Choose the scales with the inverse multiquadric, and then the best of all kernels on those scales."""
    scores: dict[_Setting, float] = {}

    def score(setting: _Setting) -> float:
        if setting not in scores:
            scores[setting] = snapshots.fit(setting).score
        return scores[setting]

    def tuned(parameters: tuple[Parameter, ...], kernel: int) -> _Setting:
        lengths = coordinate_search(lambda x: score(_Setting(parameters, kernel, tuple(x))), _LENGTHS, len(stated))
        return _Setting(parameters, kernel, tuple(lengths))

    choices = [_scales_of(each, column) for each, column in zip(stated, snapshots.values.T, strict=True)]
    best = min((tuned(tuple(each[end] for each in choices), 1) for end in (0, -1)), key=score)
    for axis, scales in enumerate(choices):
        changed = ((*best.parameters[:axis], each, *best.parameters[axis + 1 :]) for each in scales)
        retunes = len(stated) <= _MOST_RETUNED_PARAMETERS
        best = min(
            [best, *(tuned(each, 1) if retunes else best._replace(parameters=each) for each in changed)], key=score
        )
    for_each_kernel = (tuned(best.parameters, kernel) for kernel in range(len(KERNELS)))
    return min((each.stretched(factor) for each in for_each_kernel for factor in _STRETCHES), key=score)


def _scales_of(parameter: Parameter, values: np.ndarray) -> list[Parameter]:
    """The parameter on a linear scale, and on a logarithmic one too if its range is positive and wide enough."""
    low, high = parameter.range
    if low <= 0 or values.min() <= 0 or high < _LEAST_RATIO * low:
        return [parameter]
    return [Parameter(range=(low, high), scale=scale) for scale in ("linear", "log")]
