"""The drawing function of each kind of figure in the catalogue."""

from collections.abc import Callable

from matplotlib.figure import Figure

from pgvarmion.workflow.figures import errors, functions, samples

KINDS: dict[str, Callable[..., Figure]] = {
    "basis": functions.basis,
    "cutoff": functions.cutoff,
    "histograms": errors.histograms,
    "loss": errors.loss,
    "parameter_map": errors.parameter_map,
    "pointwise_errors": samples.pointwise_errors,
    "psi": functions.psi,
    "samples": samples.samples,
    "slices": samples.slices,
    "training_size": errors.training_size,
    "velocity": functions.velocity,
}
