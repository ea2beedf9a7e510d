"""The one class of all models. It is given its parts, and has the public methods."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor

from pgvarmion.data.dataset import Dataset
from pgvarmion.data.layout import Layout
from pgvarmion.diagnostics import Kind, one_warning_per_cause, warn
from pgvarmion.errors import InputError
from pgvarmion.forms.quantities import require_quantity
from pgvarmion.geometry.kronecker import flat
from pgvarmion.learning.diagnostics.predictions import Checks
from pgvarmion.learning.diagnostics.stated_ranges import Excess
from pgvarmion.learning.diagnostics.training_range import TrainingRange
from pgvarmion.learning.estimators.kinds import NO_ESTIMATE, Estimator
from pgvarmion.learning.estimators.quantities import quantity_errors
from pgvarmion.learning.inputs import Batch, make_batch
from pgvarmion.learning.model_summary import example_inputs, model_summary, prediction_figure
from pgvarmion.learning.numerics.devices import with_cpu_as_default
from pgvarmion.learning.numerics.state_dicts import guard_state_dict
from pgvarmion.learning.numerics.tensors import as_array
from pgvarmion.learning.outputs import Answers, OutputMap
from pgvarmion.learning.prediction import Prediction, Record, are_variable, plain_points
from pgvarmion.learning.predictors.setup import Setup
from pgvarmion.learning.registry import STORED_KINDS
from pgvarmion.learning.space import BasisSpace, TrialSpace
from pgvarmion.learning.storage.writing import write_model
from pgvarmion.problem.input_kinds import Input, all_inputs, by_input
from pgvarmion.problem.stated_outputs import joined
from pgvarmion.spaces.functions import Functions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ByFace = Mapping[str, Any] | None
Parameters = Mapping[str, Any] | None


class Model(torch.nn.Module):
    """A learned solution operator, which predicts u from the inputs and estimates its own error.

    Get one from `pgvarmion.fit` or `pgvarmion.load`. It is a `torch.nn.Module` in float64. Its public members are
    `predict`, a call, `estimate_error`, `outputs`, `output_errors`, `weighting_functions`, `trial_functions`,
    `mass_matrix`, `save`, `export`, `plot`, `f_grid`, `u_grid`, `f_weights`, `u_weights` and `components`. All
    others are internal, and so is its constructor.

    Examples
    --------
    >>> import pgvarmion as pg
    >>> rod = pg.Problem.from_dict({"domain": {"x": [0, 1]}, "diffusion": 1})
    >>> model = pg.fit(pg.generate(rod, samples=50))
    >>> isinstance(model, pg.Model)
    True
    """

    def __init__(
        self,
        layout: Layout,
        predictor: torch.nn.Module,
        space: TrialSpace,
        outputs: OutputMap | None = None,
        estimator: Estimator | None = None,
        setup: Setup | None = None,
    ) -> None:
        # `ModelParts` describes the attributes.
        super().__init__()
        self.layout = layout
        self.predictor: Any = predictor
        self.space = space
        self.output_map = OutputMap(layout) if outputs is None else outputs
        self.estimator, self.setup = estimator, setup
        self.training_range, self.record = TrainingRange(), Record({}, layout.sensors.mesh)
        self.balance: np.ndarray | None = None
        self.losses: np.ndarray = np.zeros(0)
        guard_state_dict(self)

    @property
    def f_grid(self) -> list[np.ndarray]:
        """The sensors, at which the model takes f.

        Returns
        -------
        list of numpy.ndarray
            On a grid, the nodes of each axis. On a mesh, x, y and z of every node.

        Examples
        --------
        >>> import pgvarmion as pg
        >>> rod = pg.Problem.from_dict({"domain": {"x": [0, 1]}, "diffusion": 1})
        >>> model = pg.fit(pg.generate(rod, samples=50))
        >>> [nodes.shape for nodes in model.f_grid]
        [(40,)]
        """
        return self.layout.sensors.coordinates

    @property
    def u_grid(self) -> list[np.ndarray]:
        """The output nodes, at which the model gives u unless it is asked for other points.

        Returns
        -------
        list of numpy.ndarray
            On a grid, the nodes of each axis. On a mesh, x, y and z of every node.

        Examples
        --------
        >>> import pgvarmion as pg
        >>> rod = pg.Problem.from_dict({"domain": {"x": [0, 1]}, "diffusion": 1})
        >>> model = pg.fit(pg.generate(rod, samples=50))
        >>> [nodes.shape for nodes in model.u_grid]
        [(200,)]
        """
        return self.layout.nodes.coordinates

    @property
    def f_weights(self) -> np.ndarray:
        """The quadrature weights at `f_grid`. The sum of their products with values there is an integral.

        Returns
        -------
        numpy.ndarray
            One weight for each sensor, in the shape of one sample without components.

        Examples
        --------
        >>> import pgvarmion as pg
        >>> rod = pg.Problem.from_dict({"domain": {"x": [0, 1]}, "diffusion": 1})
        >>> float(pg.fit(pg.generate(rod, samples=50)).f_weights.sum().round(9))
        1.0
        """
        return self.layout.sensors.volumes.copy()

    @property
    def u_weights(self) -> np.ndarray:
        """The quadrature weights at `u_grid`. The sum of their products with values there is an integral.

        Returns
        -------
        numpy.ndarray
            One weight for each output node, in the shape of one sample without components.

        Examples
        --------
        >>> import pgvarmion as pg
        >>> rod = pg.Problem.from_dict({"domain": {"x": [0, 1]}, "diffusion": 1})
        >>> float(pg.fit(pg.generate(rod, samples=50)).u_weights.sum().round(9))
        1.0
        """
        return self.layout.nodes.plain.volumes.copy()

    @property
    def mass_matrix(self) -> np.ndarray:
        """The matrix M of the inner products (φ_i, φ_j) of the trial functions, in the problem's norm.

        Green's function of the model is Φ(x)ᵀ M⁻¹ Ψ(s), with its `trial_functions` Φ and its `weighting_functions` Ψ.

        Returns
        -------
        numpy.ndarray
            Of shape (modes, modes).

        Examples
        --------
        >>> import pgvarmion as pg
        >>> rod = pg.Problem.from_dict({"domain": {"x": [0, 1]}, "diffusion": 1})
        >>> pg.fit(rod, "sines-2", "exact-psi").mass_matrix.diagonal().round(9)
        array([1., 1.])
        """
        return self.layout.gram(self._trial_basis())

    @property
    def components(self) -> tuple[str, ...]:
        """The names of the components of u, which are its last axis. A real or a complex scalar has none.

        Returns
        -------
        tuple of str
            The axes for a displacement, and the fields' names for imported data.

        Examples
        --------
        >>> import pgvarmion as pg
        >>> keys = {"domain": {"x": [0, 1], "y": [0, 1]}, "dirichlet": {"left": 0}, "mesh": {"elements": 8}}
        >>> plate = pg.Problem.from_dict(keys | {"elasticity": {"young": 1, "poisson": 0, "plane": "stress"}})
        >>> pg.fit(pg.generate(plate, samples=10)).components
        ('x', 'y')
        """
        return self.layout.components.names

    @with_cpu_as_default
    def forward(
        self,
        f: Any = None,
        flux: ByFace = None,
        parameters: Parameters = None,
        points: Any = None,
        f_grid: Sequence[Any] | None = None,
        *,
        dirichlet: ByFace = None,
        fields: ByFace = None,
        sources: ByFace = None,
        quantity: str = "u",
    ) -> Tensor:
        """Predict the solutions as a tensor, without checking them. This is what `model(...)` calls.

        Parameters
        ----------
        f, flux, parameters, points, f_grid, dirichlet, fields, sources, quantity
            As in `predict`.

        Returns
        -------
        torch.Tensor
            The solutions, in the shape that `predict` gives.

        Examples
        --------
        >>> import pgvarmion as pg
        >>> rod = pg.Problem.from_dict({"domain": {"x": [0, 1]}, "diffusion": 1})
        >>> model = pg.fit(pg.generate(rod, samples=50))
        >>> import torch
        >>> f = torch.ones(40, dtype=torch.float64, requires_grad=True)
        >>> model(f, points=[[0.5]]).sum().backward()
        >>> f.grad.shape
        torch.Size([40])
        """
        inputs = all_inputs(f, flux, parameters, dirichlet, fields, sources)
        return self.checked(self.batch(inputs, f_grid), points, False, quantity)[0]

    @with_cpu_as_default
    @one_warning_per_cause
    def predict(
        self,
        f: Any = None,
        flux: ByFace = None,
        parameters: Parameters = None,
        points: Any = None,
        f_grid: Sequence[Any] | None = None,
        *,
        dirichlet: ByFace = None,
        fields: ByFace = None,
        sources: ByFace = None,
        quantity: str = "u",
        check: bool = True,
    ) -> Any:
        """Predict the solutions for the inputs, and warn if their estimated error is large.

        Parameters
        ----------
        f : array, tensor, number, str or callable, optional
            The forcing: (samples, *f_grid) values, or one sample without the first axis, or a number, an expression
            or a callable that takes one array per coordinate. Those are integrated, and a callable in torch stays
            differentiable. On a mesh it may be a dict by region. Leave it out if the training data had no f. If the
            problem has sources, it may be left out, and is then 0.
        flux : dict, optional
            For each Neumann face, (samples, *sensors along the face) values, or one sample for all, given like f. A
            face that is left out has no flux.
        parameters : dict, optional
            For each parameter, one number or (samples,) values.
        points : array of shape (n, d), optional
            Where to give u. By default it is given at `u_grid`. u can be differentiated once by a tensor of points.
        f_grid : list of arrays, optional
            The nodes of each axis, if f, the fluxes and the fields are not given at the model's own sensors.
        dirichlet : dict, optional
            For each face on which u is an input, its values there, given like a flux.
        fields : dict, optional
            For each coefficient field, its values, given like f.
        sources : dict, optional
            For each source, one total or (samples,) totals. One that is left out is 0.
        quantity : str, default "u"
            What to give, as in `pgvarmion.solve`. A flux or a stress needs a model of a known PDE.
        check : bool, default True
            Whether to estimate the error, which is never done for inputs that are being differentiated. False also
            lets the model extrapolate beyond the ranges of its parameters and fields.

        Returns
        -------
        numpy.ndarray or torch.Tensor
            (samples, *u_grid), or (samples, n) at `points`. Components, and the axes of a gradient, follow.
            The first axis is left out if no input has one. If any input is a tensor, so is the result, and it is
            differentiable.

        Raises
        ------
        InputError
            If a parameter or a field is outside its range, unless the PDE confirms the answer.

        Warns
        -----
        AccuracyWarning
            If the estimated error is above 3 % (1.2 % for a rough estimate), if a load or the result lies outside its
            range in training, or if the model or its data was made with a warning.

        Examples
        --------
        >>> import pgvarmion as pg
        >>> rod = pg.Problem.from_dict({"domain": {"x": [0, 1]}, "diffusion": 1})
        >>> model = pg.fit(pg.generate(rod, samples=50))
        >>> model.predict("8", points=[[0.25], [0.5]]).round(2)
        array([0.75, 1.  ])
        >>> model.predict(pg.generate(rod, samples=3, seed=1).f).shape
        (3, 200)
        """
        inputs = all_inputs(f, flux, parameters, dirichlet, fields, sources)
        batch = self.batch(inputs, f_grid, check)
        if _has_tensors(inputs) or batch.is_differentiated or are_variable(points):
            return self.checked(batch, points, check, quantity)[0]
        with torch.no_grad():
            return as_array(self.checked(batch, points, check, quantity)[0])

    @with_cpu_as_default
    @one_warning_per_cause
    def estimate_error(
        self,
        f: Any = None,
        flux: ByFace = None,
        parameters: Parameters = None,
        points: Any = None,
        f_grid: Sequence[Any] | None = None,
        *,
        dirichlet: ByFace = None,
        fields: ByFace = None,
        sources: ByFace = None,
        quantity: str = "u",
    ) -> Any:
        """Estimate the relative error ‖u − û‖ / ‖u‖ of the prediction for the inputs. It is no bound.

        The norm is the model's, over the whole domain. ‖u‖ leaves out any part that does not depend on the inputs.
        For another `quantity`, it is the relative error of that.

        Parameters
        ----------
        f, flux, parameters, f_grid, dirichlet, fields, sources, quantity
            As in `predict`.
        points : array of shape (n, d), optional
            Where a gradient, a flux or a stress is asked for. For u, this adds what the output nodes lose there.

        Returns
        -------
        numpy.ndarray or float
            (samples,) estimates, or one number for a single sample.

        Examples
        --------
        >>> import pgvarmion as pg
        >>> rod = pg.Problem.from_dict({"domain": {"x": [0, 1]}, "diffusion": 1})
        >>> model = pg.fit(pg.generate(rod, samples=50))
        >>> bool(model.estimate_error("1 + x") < 0.01)
        True
        """
        require_quantity(quantity, None if quantity == "u" else self.record.equation)
        estimator = self._required_estimator()
        with torch.no_grad():
            prediction = self._finite_prediction(all_inputs(f, flux, parameters, dirichlet, fields, sources), f_grid)
            prediction, estimator = self._for_quantity(prediction, quantity) or (prediction, estimator)
            asked = None if points is None else self.layout.checked_points(plain_points(points))
            errors = quantity_errors(prediction, as_array(estimator(prediction)), quantity, asked).total
        return errors[0] if prediction.batch.unbatched else errors

    @with_cpu_as_default
    @one_warning_per_cause
    def outputs(
        self,
        f: Any = None,
        flux: ByFace = None,
        parameters: Parameters = None,
        f_grid: Sequence[Any] | None = None,
        *,
        dirichlet: ByFace = None,
        fields: ByFace = None,
        sources: ByFace = None,
        check: bool = True,
    ) -> dict[str, Any]:
        """Predict the outputs for the inputs, and warn of each whose estimated error is large.

        Parameters
        ----------
        f, flux, parameters, f_grid, dirichlet, fields, sources, check
            As in `predict`.

        Returns
        -------
        dict
            By name, (samples,) values, or a number if no input has an axis of samples. If any input is a tensor, so are
            the values, and they are differentiable.

        Examples
        --------
        >>> import pgvarmion as pg
        >>> keys = {"domain": {"x": [0, 1]}, "diffusion": 1, "sources": {"heater": {"face": "left"}}}
        >>> rod = pg.Problem.from_dict(keys | {"outputs": {"level": {"mean": "domain"}}})
        >>> model = pg.fit(pg.generate(rod, samples=50))
        >>> round(model.outputs(sources={"heater": 50})["level"], 6)
        25.0
        """
        inputs = all_inputs(f, flux, parameters, dirichlet, fields, sources)
        batch = self.batch(inputs, f_grid, check)
        gives_tensors = _has_tensors(inputs) or batch.is_differentiated
        with torch.set_grad_enabled(torch.is_grad_enabled() and gives_tensors):
            answers = self.answers(batch, check)
        values, is_single = joined(self.layout.outputs, answers.values), answers.batch.unbatched
        if gives_tensors:
            return {name: each[0] if is_single else each for name, each in values.items()}
        return {name: each.item() if is_single else as_array(each) for name, each in values.items()}

    @with_cpu_as_default
    @one_warning_per_cause
    def output_errors(
        self,
        f: Any = None,
        flux: ByFace = None,
        parameters: Parameters = None,
        f_grid: Sequence[Any] | None = None,
        *,
        dirichlet: ByFace = None,
        fields: ByFace = None,
        sources: ByFace = None,
    ) -> dict[str, Any]:
        """Estimate the absolute error of each output, with that of the mesh if the PDE is known. It is no bound.

        Parameters
        ----------
        f, flux, parameters, f_grid, dirichlet, fields, sources
            As in `predict`.

        Returns
        -------
        dict
            By name, (samples,) estimates in the unit of the output, or one number for a single sample.

        Examples
        --------
        >>> import pgvarmion as pg
        >>> keys = {"domain": {"x": [0, 1]}, "diffusion": 1, "sources": {"heater": {"face": "left"}}}
        >>> rod = pg.Problem.from_dict(keys | {"outputs": {"level": {"mean": "domain"}}})
        >>> model = pg.fit(pg.generate(rod, samples=50))
        >>> model.output_errors(sources={"heater": 50})["level"] < 1e-6
        True
        """
        estimator = self._required_estimator()
        with torch.no_grad():
            prediction = self._finite_prediction(all_inputs(f, flux, parameters, dirichlet, fields, sources), f_grid)
            answers = self.output_map(prediction)
            errors = joined(self.layout.outputs, answers.errors(estimator), are_errors=True)
        self._warn_of_missing(answers)
        return {name: each.item() if answers.batch.unbatched else as_array(each) for name, each in errors.items()}

    def trial_functions(self, points: Any) -> np.ndarray:
        """Evaluate the trial functions φ_i. Each prediction is a combination of them, plus u for zero inputs.

        Parameters
        ----------
        points : array of shape (n, d)
            Where to evaluate them.

        Returns
        -------
        numpy.ndarray
            (modes, n) values. If u has components, they are on a further axis.

        Examples
        --------
        >>> import pgvarmion as pg
        >>> rod = pg.Problem.from_dict({"domain": {"x": [0, 1]}, "diffusion": 1})
        >>> pg.fit(rod, "sines-2", "exact-psi").trial_functions([[0.25]]).round(3)
        array([[1.   ],
               [1.414]])
        """
        return self.layout.components.at_points(self._trial_basis().at(self.layout.checked_points(points)))

    @with_cpu_as_default
    def weighting_functions(self, points: Any, parameters: Parameters = None, *, fields: ByFace = None) -> np.ndarray:
        """Evaluate the learned weighting functions ψ_i, with which (û, φ_i) = (f, ψ_i) for each trial function φ_i.

        Only the PG-VarMiON models and `learned-form` have them.

        Parameters
        ----------
        points : array of shape (n, d)
            Where to evaluate them.
        parameters : dict, optional
            One number for each parameter.
        fields : dict, optional
            One sample of each coefficient field.

        Returns
        -------
        numpy.ndarray
            (modes, n) values. If f has components, they are on a further axis.

        Examples
        --------
        >>> import pgvarmion as pg
        >>> rod = pg.Problem.from_dict({"domain": {"x": [0, 1]}, "diffusion": 1})
        >>> model = pg.fit(pg.generate(rod, samples=50), basis="sines-5")
        >>> model.weighting_functions([[0.2], [0.5], [0.8]]).shape
        (5, 3)
        """
        layout = self.layout
        if self.basis is None or not self.has_weighting_functions:
            remedy = "They need training data in which f or a flux varies"
            remedy = "Use a PG-VarMiON model" if layout.weighed_points else remedy
            remedy = "They need f on the domain of u" if layout.own_input_box else remedy
            raise InputError(f"This {self.record.get('model')} model has no weighting functions. {remedy}.")
        with torch.no_grad():
            given = by_input({"parameters": parameters, "fields": fields})
            batch = self.batch(dict.fromkeys(layout.loads, 0.0) | given).detached()
            if len(batch) != 1:
                raise InputError(
                    f"Weighting functions are given for one sample at a time, but the parameters and fields have "
                    f"{len(batch)}. Pass only one value of each."
                )
            network = self.predictor.network_at(layout.checked_points(points), batch)
        return layout.psi_components.at_points(layout.gram(self.basis) @ as_array(network).T)

    @with_cpu_as_default
    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write the model to an HDF5 file, which `pgvarmion.load` reads.

        Parameters
        ----------
        path : str or pathlib.Path
            The file to write. If it is a saved model already, that is replaced once the new one is complete.
        overwrite : bool, default False
            Whether any other kind of file may be replaced too.

        Examples
        --------
        >>> import pgvarmion as pg
        >>> rod = pg.Problem.from_dict({"domain": {"x": [0, 1]}, "diffusion": 1})
        >>> model = pg.fit(pg.generate(rod, samples=50))
        >>> model.save("model.h5")
        """
        write_model(self, path, overwrite)

    @with_cpu_as_default
    def export(self, path: str | Path, *, estimate: bool = False, overwrite: bool = False) -> None:
        """Write the model for use without this package: as ONNX, as NumPy arrays with a formula, or as a web page.

        The result is compared with the model before it is written. A model that cannot be exported exactly is refused.

        Parameters
        ----------
        path : str or pathlib.Path
            A file that ends in .onnx, .npz or .html. An earlier export is replaced once the new one is complete.
        estimate : bool, default False
            Whether an .onnx or .npz file also gives the `estimated_error` of each sample. A page always shows it.
        overwrite : bool, default False
            Whether any other kind of file may be replaced too.

        Examples
        --------
        >>> import pgvarmion as pg
        >>> rod = pg.Problem.from_dict({"domain": {"x": [0, 1]}, "diffusion": 1})
        >>> model = pg.fit(pg.generate(rod, samples=50))
        >>> model.export("model.onnx")
        """
        from pgvarmion.learning.export.exporting import export  # predicting needs none of this code

        is_plain = self.space.placement.dtype == torch.float64 and self.space.placement.is_cpu
        export(self if is_plain else deepcopy(self).to("cpu", torch.float64), Path(path), estimate, overwrite)

    @with_cpu_as_default
    @one_warning_per_cause
    def plot(
        self,
        f: Any = None,
        flux: ByFace = None,
        parameters: Parameters = None,
        f_grid: Sequence[Any] | None = None,
        *,
        dirichlet: ByFace = None,
        fields: ByFace = None,
        sources: ByFace = None,
        quantity: str = "u",
    ) -> "Figure":
        """Draw a prediction, with the warnings of `predict`. Without any input, an example like the training is taken.

        Parameters
        ----------
        f, flux, parameters, f_grid, dirichlet, fields, sources, quantity
            As in `predict`. Of several samples, the first four are drawn.

        Returns
        -------
        matplotlib.figure.Figure
            A notebook shows it. Elsewhere, call its `savefig`.

        Examples
        --------
        >>> import pgvarmion as pg
        >>> rod = pg.Problem.from_dict({"domain": {"x": [0, 1]}, "diffusion": 1})
        >>> model = pg.fit(pg.generate(rod, samples=50))
        >>> model.plot("1 + x").savefig("u.png")
        """
        inputs = all_inputs(f, flux, parameters, dirichlet, fields, sources) or example_inputs(self)
        values = as_array(self.checked(self.batch(inputs, f_grid, True), None, True, quantity)[0])
        return prediction_figure(self, inputs, f_grid, quantity, values)

    def __repr__(self) -> str:
        return model_summary(self)

    # The methods below are internal.

    @classmethod
    def on_basis(cls, layout: Layout, basis: Functions, predictor: torch.nn.Module, **parts: Any) -> "Model":
        """The model of a predictor that gives the coefficients of a fixed trial basis."""
        return cls(layout, predictor, BasisSpace(layout, basis), **parts)

    @property
    def basis(self) -> Functions | None:
        return self.space.basis

    @property
    def has_weighting_functions(self) -> bool:
        has_load = self.layout.weighed_points > 0 or getattr(self.predictor, "weighs_fixed_load", False)
        return has_load and hasattr(self.predictor, "network_at") and not self.layout.own_input_box

    @property
    def parameter_count(self) -> int:
        return getattr(self.predictor, "parameter_count", sum(weights.numel() for weights in self.parameters()))

    def batch(self, inputs: Mapping[Input, Any], f_grid: Any = None, check: bool = False) -> Batch:
        """Outside the ranges, an answer must be checked against the PDE. Without `check` there is only a warning."""
        batch = make_batch(self.layout, inputs, f_grid, self.record.get("source"), self.space.as_tensor)
        batch = batch if self.balance is None else batch.balanced(self.balance)
        if (batch.parameters or batch.fields) and (excess := Excess(batch)):
            if self.record.problem:
                excess.require_well_posed(self.record.problem)
            if check and not batch.is_transformed:
                excess.require_checked(self.prediction, self.estimator)
            else:
                excess.warn()
        return batch

    def prediction(self, batch: Batch) -> Prediction:
        return Prediction(batch, self.predictor, self.space, self.record)

    def _for_quantity(self, prediction: Prediction, quantity: str) -> tuple[Prediction, Estimator] | None:
        """A derivative is taken from the same solution as that of an output, which may be better than û."""
        return None if quantity == "u" else self.output_map.for_derivatives(prediction)

    @one_warning_per_cause
    def checked(
        self, batch: Batch, points: Any, check: bool = True, quantity: str = "u"
    ) -> tuple[Tensor, np.ndarray | None]:
        """The result of `predict` with its warnings, and the estimates of the errors of u if any were made."""
        prediction, errors = self.prediction(batch), None
        prediction, estimator = self._for_quantity(prediction, quantity) or (prediction, self.estimator)
        values, points = prediction.quantity(quantity, points)
        if check and not batch.is_differentiated:
            errors = Checks(prediction, estimator, self.training_range).of_quantity(quantity, points)
        return values[0] if batch.unbatched else values, errors

    @one_warning_per_cause
    def answers(self, batch: Batch, check: bool = True) -> Answers:
        """The real outputs, with the warnings of `outputs`."""
        prediction = self.prediction(batch)
        answers = self.output_map(prediction)
        self._warn_of_missing(answers)
        if check and not batch.is_differentiated:
            Checks(prediction, self.estimator, self.training_range).of_outputs(answers)
        return answers

    @one_warning_per_cause
    def _warn_of_missing(self, answers: Answers) -> None:
        for name in answers.missing:
            warn(
                Kind.MISSING_OUTPUT,
                f"The output {name} is NaN, because {self.record.get('model')} cannot give a consistent flux for this "
                "problem.",
                "Use pgvarmion.outputs, or without fields the model pg-varmion-reduced.",
                cause="no consistent flux",
                subject=name,
            )

    def _trial_basis(self) -> Functions:
        kind = STORED_KINDS.get(self.record.get("model", ""))
        if self.basis is None or (kind and kind.basis == "size"):
            raise InputError(f"This {self.record.get('model')} model has no fixed trial basis. Use a PG-VarMiON model.")
        return self.basis

    def _required_estimator(self) -> Estimator:
        if self.estimator is None:
            raise InputError(NO_ESTIMATE)
        return self.estimator

    @one_warning_per_cause
    def _finite_prediction(self, inputs: Mapping[Input, Any], f_grid: Any) -> Prediction:
        batch = self.batch(inputs, f_grid).detached()
        batch.require_finite()
        return self.prediction(batch)

    def stored_batch(self, data: Dataset) -> Batch:
        """The inputs of stored samples with the model's layout, and f at the output nodes if that is stored."""
        batch = self.batch(data.inputs)
        if "f_nodes" not in data.arrays:
            return batch
        return replace(batch, f_at_nodes=self.space.as_tensor(flat(np.asarray(data.arrays["f_nodes"]))))

    @torch.no_grad()
    def predict_samples(self, data: Dataset) -> np.ndarray:
        """The (samples, *nodes) solutions for stored samples with the model's layout."""
        return as_array(self.prediction(self.stored_batch(data)).u).reshape(-1, *self.layout.nodes.shape)


def _has_tensors(inputs: Mapping[Input, Any]) -> bool:
    return any(isinstance(value, Tensor) for value in inputs.values())
