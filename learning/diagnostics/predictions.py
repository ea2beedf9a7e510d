"""The checks by which `predict` and `outputs` warn."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from pgvarmion.data.improper_inputs import (
    IMBALANCE_OF_SENSORS,
    require_balance,
    warn_near_point_sources,
    warn_of_singular_outputs,
)
from pgvarmion.data.nodal_outputs import nodal_outputs
from pgvarmion.diagnostics import Cause, Kind, report, warn
from pgvarmion.forms.quantities import LARGE_GRADIENT_ERROR
from pgvarmion.learning.diagnostics.spacing import warn_of_even_spacing
from pgvarmion.learning.diagnostics.training_range import TrainingRange
from pgvarmion.learning.estimators.kinds import LARGE_ERROR, Estimator, mesh_errors
from pgvarmion.learning.estimators.quantities import quantity_errors
from pgvarmion.learning.estimators.validation import TINY, visible_errors
from pgvarmion.learning.numerics.tensors import as_array
from pgvarmion.learning.outputs import Answers
from pgvarmion.learning.prediction import Prediction

# Thresholds for the fraction of a load outside the span of the training loads. Above the first, that fraction is
# named as a cause of a large error. Above the second, it gets a warning of its own.
_UNSEEN_AS_CAUSE, _UNSEEN_AS_WARNING = 0.05, 0.4
_USELESS_DATA = 0.25  # Data with this error is the first thing to mend, however large the whole estimate is.
_UNRESOLVED = 0.05  # the relative difference between a load's values at the sensors and its projection
_MORE_NODES = "The output nodes miss a peak, so use more `nodes` or a finer mesh, or use pgvarmion.outputs."


@dataclass(frozen=True)
class Checks:
    """The checks of one prediction. The estimator is None for a model from a file without one."""

    prediction: Prediction
    estimator: Estimator | None
    training_range: TrainingRange

    @torch.no_grad()
    def of_quantity(self, quantity: str, points: np.ndarray | None) -> np.ndarray | None:
        """Give the warnings of `predict`. Return the estimated error of each u, if the model can estimate that."""
        prediction, estimator = self.prediction, self.estimator
        self._of_inputs(of_outputs=False)
        if points is not None:
            warn_near_point_sources(quantity, points, prediction.layout.sources, prediction.batch.totals)
        if estimator is None:
            self._of_training_range()
            self._of_unfamiliar_loads()
            return None
        errors = self._estimate(estimator)
        if not (errors <= estimator.warning_level).all():
            is_large = ~(self._visible(errors, estimator) <= estimator.warning_level)
            self._warn_of_large_errors(np.where(is_large, errors, 0), estimator.warning_level)
        else:
            self._of_asked(quantity, points, errors)
        return errors

    @torch.no_grad()
    def of_outputs(self, answers: Answers) -> None:
        """Give the warnings of `Model.outputs`."""
        layout, estimator = self.prediction.layout, self.estimator
        assert estimator is not None
        self._of_inputs(of_outputs=True)
        nodal = nodal_outputs(layout)
        warn_of_singular_outputs(layout, nodal.patches, nodal.sampled, answers.batch.totals)
        errors, errors_of_u = answers.errors_of_exact(), np.zeros(0)
        if answers.others:
            errors_of_u = self._estimate(estimator) if answers.exact_u is None else as_array(answers.errors_of_exact_u)
            if not (errors_of_u <= estimator.warning_level / 10).all():
                errors_of_u = self._visible(errors_of_u, estimator)
            errors |= answers.errors_of_others(self.prediction.space.as_tensor(errors_of_u))
        for name in (name for name in errors if name not in answers.missing):
            relative = as_array(errors[name]).astype(float) / as_array(answers.size(name)).astype(float).clip(TINY)
            if not (relative <= answers.warning_level(name, estimator)).all():
                worst = int(relative.argmax())
                cause, remedy = self._explain_output(answers, name, errors[name], worst, errors_of_u)
                sample = f" in sample {worst}" if len(relative) > 1 else ""
                finding = (
                    f"The estimated error of the output {name} is {errors[name][worst]:.3g}{sample}, which is "
                    f"{100 * relative[worst]:.1f} % of what the inputs change."
                )
                warn(Kind.LARGE_OUTPUT_ERROR, finding, remedy, size=float(relative[worst]), cause=cause, subject=name)

    def _explain_output(
        self, answers: Answers, name: str, errors: Tensor, sample: int, errors_of_u: np.ndarray
    ) -> tuple[Cause, str]:
        """The likely cause of an output's large error in one sample, and its remedy."""
        layout = self.prediction.layout
        if name in answers.exact and name in answers.linear_names:
            ranges = ", or narrower ranges of the parameters" if layout.parameters else ""
            return Cause.SENSORS, f"Use {layout.sensors.refinement_advice} to resolve the loads{ranges}."
        if name in answers.exact or (answers.error_of_nodes(name) > errors / 2**0.5).all():
            return Cause.RESOLUTION, _MORE_NODES
        return self._explanations(sample, errors_of_u[sample])[-1]

    def _of_inputs(self, of_outputs: bool) -> None:
        """Give the warnings that hold whatever is predicted."""
        batch = self.prediction.batch
        report(self.prediction.record.doubts(batch.has_only_sources, of_outputs))
        if not batch.has_stated_nodes:
            warn_of_even_spacing(batch)
        if batch.unbalanced is not None:
            given, balance = batch.unbalanced
            require_balance(as_array(given.rows), balance, IMBALANCE_OF_SENSORS)

    def _estimate(self, estimator: Estimator) -> np.ndarray:
        """The estimated errors of û. Unless they verify it, the training range is checked too."""
        errors = as_array(estimator(self.prediction))
        if not (errors < estimator.verified_error).all():
            self._of_training_range()
        return errors

    def _of_training_range(self) -> None:
        if len(self.prediction.batch):
            report(list(self.training_range.violations(self.prediction)))

    def _visible(self, errors: np.ndarray, estimator: Estimator) -> np.ndarray:
        """The estimated `errors`, scaled down where the response is hard to see beside the rest of û."""
        prediction, space = self.prediction, self.prediction.space
        if space.offset is None:
            return errors
        return visible_errors(errors, prediction.response_array, space.offset_values, space.layout, estimator.floor)

    @property
    def _usual_remedy(self) -> str:
        """What the warning of a large error advises if the inputs show no cause."""
        layout = self.prediction.layout
        if self.estimator is not None and self.estimator.remedy:
            return self.estimator.remedy
        if layout.fields:
            return "Train on more samples like these."
        if not layout.loads:
            return "Add training samples near these parameters."
        return "Use a larger basis, or more training samples if `pgvarmion evaluate` shows a small projection error."

    def _warn_of_large_errors(self, errors: np.ndarray, level: float) -> None:
        """Warn of estimated errors above the `level`, and name their likely cause."""
        large = np.flatnonzero(~(errors <= level))
        if not large.size:
            return
        worst = int(errors.argmax())
        message = f"The estimated error is {100 * errors[worst]:.3g} %"
        if len(errors) > 1:
            message += f" in sample {worst}, and above {100 * level:g} % in {len(large)} of {len(errors)}"
        causes, remedies = zip(*self._explanations(worst, errors[worst]), strict=True)
        warn(Kind.LARGE_ERROR, f"{message}.", " ".join(remedies), size=float(errors[worst]), cause=causes[-1])

    def _explanations(self, sample: int, error: float) -> list[tuple[Cause, str]]:
        """The likely causes of a sample's large error, each with its remedy."""
        prediction, layout, span = self.prediction, self.prediction.layout, self.training_range.span
        both = prediction.true_loads, prediction.batch.rows
        true, at_sensors = (as_array(rows[sample, None]) for rows in both)
        causes = []
        entries = zip(layout.loads, layout.load_grids(), *map(layout.split_loads, (true, at_sensors)), strict=True)
        for load, grid, projected, sampled in entries:
            missed, size = (np.sum(values**2 * grid.volumes) for values in (projected - sampled, projected))
            if missed > _UNRESOLVED**2 * size:
                advice = layout.sensors.refinement_advice
                causes.append((Cause.SENSORS, f"The sensors do not resolve {load.label}, so use {advice}."))
        unseen = span.unseen_share(true)[0] if span else 0
        if unseen > _UNSEEN_AS_CAUSE:
            finding = f"The input lies far outside the training data ({unseen:.0%} of it is new)"
            causes.append((Cause.TRAINING, f"{finding}, so train on forcings of this kind, with a larger basis."))
        of_mesh, decisive = mesh_errors(prediction), min(error / 2**0.5, _USELESS_DATA)
        if not causes and of_mesh is not None and of_mesh.expand(len(prediction.batch))[sample] > decisive:
            at_edges = "u jumps where its input meets the fixed value of another face, so refine the mesh there."
            elsewhere = "Most of that error is in the training data, so refine its mesh or its output nodes."
            return [(Cause.RESOLUTION, at_edges if prediction.record.get("edge_errors") else elsewhere)]
        return causes or [(Cause.TRAINING, self._usual_remedy)]

    def _of_unfamiliar_loads(self) -> None:
        """Warn of loads that are unlike the training loads."""
        if self.training_range.span is None:
            return
        batch = self.prediction.batch
        shares = self.training_range.span.unseen_share(as_array(batch.rows))
        if count := np.count_nonzero(shares > _UNSEEN_AS_WARNING):
            warn(
                Kind.OUTSIDE_TRAINING,
                f"{count} of {len(shares)} inputs lie far outside the training data ({shares.max():.0%} of sample "
                f"{shares.argmax()} is new to the model).",
                "Train on more varied forcings.",
                size=float(shares.max()),
                cause=Cause.TRAINING,
            )

    def _of_asked(self, quantity: str, points: np.ndarray | None, errors: np.ndarray) -> None:
        """Warn if a quantity is inaccurate where it was asked for, although the `errors` of û are small."""
        found = quantity_errors(self.prediction, errors, quantity, points)
        limit = LARGE_ERROR if quantity == "u" else LARGE_GRADIENT_ERROR
        if found.place is not None and (size := float(found.local.max())) > max(limit, found.of_data):
            place = ", ".join(f"{x:.4g}" for x in found.place)
            singular = " At an inner corner, or where the boundary condition changes, the true value may be infinite."
            warn(
                Kind.NODES_ERROR if quantity == "u" else Kind.UNRESOLVED_GRADIENT,
                f"The mesh or the output nodes do not resolve {'' if quantity == 'u' else 'the '}{quantity} near "
                f"({place}). The error at the points is about {100 * size:.0f} %.",
                "Refine them there." + singular * (quantity != "u"),
                size=size,
                cause=Cause.RESOLUTION,
                subject=quantity,
            )
        elif quantity != "u" and not (found.total <= limit).all():
            size, cause, remedy = float(found.total.max()), Cause.TRAINING, self._usual_remedy
            if found.of_data > found.of_model.max():
                cause, remedy = Cause.RESOLUTION, "The mesh or the output nodes lose that much of it, so refine them."
            if quantity in ("stress", "hoop-stress"):
                remedy += ' If the material is nearly incompressible, "von-mises" or pgvarmion.solve is more accurate.'
            finding = f"The estimated error of the {quantity} is {100 * size:.3g} %, more than that of u."
            warn(Kind.LARGE_GRADIENT_ERROR, finding, remedy, size=size, cause=cause, subject=quantity)
