"""From a data set to a trained model: the one path that `pg.fit`, the command and the workflow all take."""

import time
from collections.abc import Callable, Mapping
from typing import Any

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.holding_out import with_interior_last
from pgvarmion.data.origin import with_diagnostics
from pgvarmion.data.reduced import NoReducedFormError
from pgvarmion.data.trial_bases import LearnedBases, given_basis, trial_basis
from pgvarmion.diagnostics import one_warning_per_cause, recorded_warnings
from pgvarmion.errors import InputError, suggest
from pgvarmion.learning.diagnostics.training_range import TrainingRange
from pgvarmion.learning.estimators.validation import validation_count
from pgvarmion.learning.model import Model
from pgvarmion.learning.numerics.devices import usable_device, with_cpu_as_default
from pgvarmion.learning.outputs import OutputMap
from pgvarmion.learning.registry import DEFAULT_MODEL, MODELS, OWN_MODULE, REDUCED_MODEL, ModelKind, Need, Traits
from pgvarmion.learning.training.calibration import calibration, derivative_gains
from pgvarmion.learning.training.estimation import usual_estimation
from pgvarmion.learning.training.growth import with_grown_basis
from pgvarmion.learning.training.offsets import with_offset
from pgvarmion.learning.training.task import Task, Trained
from pgvarmion.progress import announce
from pgvarmion.schema import name_of
from pgvarmion.spaces.basis_names import DEFAULT_BASIS
from pgvarmion.spaces.functions import Functions

_SAMPLES_FOR_WEIGHTING_BASIS = 50  # enough for a default basis that only names the weighting functions


@with_cpu_as_default
@one_warning_per_cause
def fit_model(
    name: str | ModelKind | Callable[..., Any] | None,
    data: Dataset,
    basis_name: str | Callable[..., Any] | None,
    settings: Mapping[str, Any] | None,
    basis: Functions | None = None,
    from_solver: Callable[[Need, Any], Any] = lambda *_: None,
    has_pde: bool = False,
    **options: Any,
) -> Model:
    """Train the model `name`, or the module that a function builds, and give it its error estimator.

    `basis` holds the functions of `basis_name`, if they have been computed already. `from_solver(need, basis)` gives
    what the model needs of a PDE, which the data knows, or with `has_pde` the caller.
    `options` are the last fields of a Task.
    """
    if not isinstance(data, Dataset):
        raise InputError(
            "fit takes a Problem or a Dataset. Make one with generate, Dataset.from_arrays or Dataset.from_file."
        )
    usable_device(options.get("device", "cpu"))
    traits = Traits.of(data.layout, has_pde or data.problem is not None)
    if callable(basis_name):
        basis, basis_name = given_basis(basis_name, data.layout), name_of(basis_name)
    if callable(name):
        settings = {**(settings or {}), "model": name}
    for candidate in _candidates(name, traits, bool(settings)):
        try:
            return _fit(
                _checked_kind(candidate, len(data), traits),
                traits,
                data,
                basis_name,
                settings,
                basis,
                from_solver,
                options,
            )
        except NoReducedFormError as error:
            last_error = error
    raise last_error


def _candidates(name: Any, traits: Traits, has_settings: bool) -> list[ModelKind]:
    """The models to try in turn. Only the regression has settings, and it also serves if a form is too large."""
    if callable(name) or isinstance(name, ModelKind):
        return [OWN_MODULE if callable(name) else name]
    fitted = [kind.name for kind in MODELS.values() if kind.trainer]
    if name is not None and name not in fitted:
        raise InputError(f"There is no trainable model {name!r}; {suggest(name, fitted)}")
    if name is not None or traits.default_model != REDUCED_MODEL:
        return [MODELS[name or traits.default_model]]
    return [MODELS[DEFAULT_MODEL]] if has_settings else [MODELS[REDUCED_MODEL], MODELS[DEFAULT_MODEL]]


def _fit(
    kind: ModelKind,
    traits: Traits,
    data: Dataset,
    basis_name: str | None,
    settings: Mapping[str, Any] | None,
    basis: Functions | None,
    from_solver: Callable[[Need, Any], Any],
    options: Mapping[str, Any],
) -> Model:
    recipe, need = kind.settings(dict(settings or {})), kind.need_for(traits)
    basis_samples = _SAMPLES_FOR_WEIGHTING_BASIS if kind.basis == "weighting" and not basis_name else None
    basis_name, may_grow = _chosen_basis(basis_name, data)
    data = with_offset(_with_fair_validation(data))
    bases, shared = LearnedBases(data[:basis_samples]) if may_grow else None, dict[str, Any]()
    if basis is None and kind.basis != "none":
        announce(f"making the trial basis {basis_name}")
        basis = trial_basis(basis_name, data[:basis_samples], bases)

    announce(f"training {kind.name}")
    started = time.perf_counter()

    def train(functions: Functions | None) -> Trained:
        form = from_solver(need, functions) if need in (Need.REDUCED_FORM, Need.TRUE_PSI) else None
        return Task(kind, _training_samples(kind, data), functions, recipe, form, shared=shared, **options).train()

    with recorded_warnings() as doubts:
        trained = train(basis)
        if bases:
            trained, basis_name = with_grown_basis(trained, bases, train)
        bases = None  # The estimate can use the memory of the decomposition and of what the fits have shared.
        shared.clear()
        model = trained.model
        seconds_before_checkpoint = model.record.get("train_seconds", 0)
        seconds = time.perf_counter() - started + seconds_before_checkpoint

        announce("setting up the error estimate")
        has_probes = need in (Need.ERROR_PROBES, Need.TRUE_PSI)
        probes = from_solver(Need.ERROR_PROBES, model.basis) if has_probes else None
        if probes is not None:
            model.output_map = OutputMap(model.layout, probes.outputs)
        if trained.estimation is None:
            model.estimator, trust = usual_estimation(model, data, probes, trained.validation_errors)
        else:
            model.estimator, trust = trained.estimation(data)
        if kind.is_trained:
            model.training_range = TrainingRange.of(data, trust, model.stored_batch)
    model.record |= {("data_seed" if key == "seed" else key): value for key, value in data.origin.items()}
    model.record |= {"model": kind.name, "basis": basis_name, "train_samples": len(data), "train_seconds": seconds}
    model.output_map.calibration = calibration(model, data)
    if gains := derivative_gains(model, data):
        model.record["derivative_gains"] = gains
    model.record |= with_diagnostics(model.record, doubts)
    return model


def _chosen_basis(name: str | None, data: Dataset) -> tuple[str, bool]:
    """The name of the basis, and whether it may grow, which it does only if nobody has asked for it."""
    stated = data.origin.get("problem_definition", {}).get("basis", DEFAULT_BASIS)
    return (name, False) if name else (stated, stated == DEFAULT_BASIS)


def _with_fair_validation(data: Dataset) -> Dataset:
    """Fits with loads are validated on their last samples, which must not be the end of a sweep."""
    return with_interior_last(data, len(data) // 5) if data.layout.loads else data


def _training_samples(kind: ModelKind, data: Dataset) -> Dataset:
    """All samples, unless the model has no estimator of its own for fields. Then the last ones must validate it."""
    if kind.needs is Need.ERROR_PROBES and data.layout.fields:
        return data[: -validation_count(data)]
    return data


def _checked_kind(kind: ModelKind, samples: int, traits: Traits) -> ModelKind:
    if samples < 2:
        raise InputError(f"The data has {samples} sample(s), but fitting needs at least 2.")
    kind.require_support(traits)
    return kind
