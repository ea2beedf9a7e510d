"""The public methods of all models."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor

from pgvarmion.data.layout import node_axes, write_layout
from pgvarmion.errors import InputError
from pgvarmion.forms.quantities import require_quantity
from pgvarmion.geometry.kronecker import flat
from pgvarmion.io import hdf5
from pgvarmion.learning.core.base import Surrogate
from pgvarmion.learning.core.checking import check_prediction, estimate
from pgvarmion.learning.core.gradient_errors import derived_errors
from pgvarmion.learning.core.outputs import Answers
from pgvarmion.learning.core.quantities import are_variable, evaluate
from pgvarmion.learning.core.showing import example_inputs, model_summary, prediction_figure
from pgvarmion.learning.inputs.batch import Batch
from pgvarmion.learning.numerics.tensors import as_tensor, resample
from pgvarmion.problem.inputs import Input, all_inputs
from pgvarmion.problem.places.outputs import joined
from pgvarmion.spaces.components import with_components
from pgvarmion.spaces.storage import write_functions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ByFace = Mapping[str, Any] | None
Parameters = Mapping[str, Any] | None


class Model(Surrogate):
    """A learned solution operator, which predicts u from the inputs and estimates its own error.

    Get one from `pgvarmion.fit` or `pgvarmion.load`. It is a `torch.nn.Module` in float64. Its public members are
    `predict`, a call, `estimate_error`, `outputs`, `output_errors`, `weighting_functions`, `save`, `export`, `plot`,
    `f_grid`, `u_grid` and `components`. All others are internal, and so are its constructor and its subclasses.

    Examples
    --------
    >>> import pgvarmion as pg
    >>> rod = pg.Problem.from_dict({"domain": {"x": [0, 1]}, "diffusion": 1})
    >>> model = pg.fit(pg.generate(rod, samples=50))
    >>> isinstance(model, pg.Model)
    True
    """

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
        return self.checked(inputs, f_grid, points, False, quantity)[0]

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
            or a callable that takes one array per coordinate. On a mesh it may be a dict by region. Leave it out if
            the training data had no f. If the problem has sources, it may be left out, and is then 0.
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
            Whether to estimate the error. Inputs that are being differentiated are never checked.

        Returns
        -------
        numpy.ndarray or torch.Tensor
            (samples, *u_grid), or (samples, n) at `points`. Components, and the axes of a gradient, follow.
            The first axis is left out if no input has one. If any input is a tensor, so is the result, and it is
            differentiable.

        Warns
        -----
        AccuracyWarning
            If the estimated error is above 3 % (1.2 % for a rough estimate), if an input or the result lies outside its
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
        if _has_tensors(inputs) or are_variable(points):
            return self.checked(inputs, f_grid, points, check, quantity)[0]
        with torch.no_grad():
            return self.checked(inputs, f_grid, points, check, quantity)[0].cpu().numpy()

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

        Parameters
        ----------
        f, flux, parameters, f_grid, dirichlet, fields, sources, quantity
            As in `predict`.
        points : optional
            Not used. It is accepted so that the arguments of `predict` can be passed on.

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
        require_quantity(quantity, None if quantity == "u" else self.equation)
        batch = self._batch_to_estimate(all_inputs(f, flux, parameters, dirichlet, fields, sources), f_grid)
        with torch.no_grad():
            coefficients = self.batch_coefficients(batch)
        errors = estimate(self, batch, coefficients)[1]
        if quantity != "u":
            errors = derived_errors(self, batch, coefficients, errors, quantity)
        return errors[0] if batch.unbatched else errors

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
        with torch.set_grad_enabled(torch.is_grad_enabled() and _has_tensors(inputs)):
            batch = self.batch(inputs, f_grid)
            answers = Answers(self, batch)
        if check and not batch.is_differentiated:
            answers.check()
        values = joined(self.layout.outputs, answers.values)
        if _has_tensors(inputs):
            return {name: each[0] if batch.unbatched else each for name, each in values.items()}
        return {name: each.item() if batch.unbatched else each.cpu().numpy() for name, each in values.items()}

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
        """Estimate the absolute error of each output, against the finite element solution or the data. It is no bound.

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
        batch = self._batch_to_estimate(all_inputs(f, flux, parameters, dirichlet, fields, sources), f_grid)
        with torch.no_grad():
            errors = joined(self.layout.outputs, Answers(self, batch).errors, are_errors=True)
        return {name: each.item() if batch.unbatched else each for name, each in errors.items()}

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
        raise InputError(f"{self.record.get('model')} has no weighting functions. Use a PG-VarMiON model.")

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
        if not overwrite:
            hdf5.require_replaceable_by(path, "model")
        with hdf5.create(path, "model", architecture=self.architecture, **self.record) as writer:
            write_layout(writer, self.layout)
            if self.basis is not None:
                write_functions(writer, "phi", self.basis)
            if self.offset is not None:
                writer.array("u_offset", self.offset_values, node_axes(self.layout))
            if len(self.losses):
                writer.array("loss", self.losses, ["epoch"])
            self.training_range.write(writer)
            if self.estimator is not None:
                self.estimator.write(writer)
            if self.balance is not None:
                writer.require_version(3)
                writer.array("balance", self.balance, ["input"])
            if self.weighted_outputs is not None:
                self.weighted_outputs.weights.write(writer)
            writer.describe(output_calibration=self.output_calibration or None)
            self.write_weights(writer)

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
        from pgvarmion.learning.export.files import export  # predicting needs none of this code

        export(self, Path(path), estimate, overwrite)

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
        values = self.checked(inputs, f_grid, None, True, quantity)[0].detach().cpu().numpy()
        return prediction_figure(self, inputs, f_grid, quantity, values)

    def __repr__(self) -> str:
        return model_summary(self)

    # The methods below are internal.

    def checked(
        self, inputs: Mapping[Input, Any], f_grid: Any, points: Any, check: bool = True, quantity: str = "u"
    ) -> tuple[Tensor, np.ndarray | None]:
        """The result of `predict` with its warnings, and the estimates of the errors of u if any were made."""
        batch, errors = self.batch(inputs, f_grid), None
        prediction = evaluate(self, batch, points, quantity)
        if check and not batch.is_differentiated:
            errors = check_prediction(self, batch, prediction, quantity)
        return prediction.values[0] if batch.unbatched else prediction.values, errors

    def _batch_to_estimate(self, inputs: Mapping[Input, Any], f_grid: Any) -> Batch:
        if self.estimator is None:
            raise InputError("This model comes from a file without an error estimate. To get one, fit it again.")
        with torch.no_grad():
            batch = self.batch(inputs, f_grid).detached()
        batch.require_finite()
        return batch

    def psi_at(self, points: np.ndarray, constants: Mapping[str, float]) -> np.ndarray:
        """The flat, real weighting functions, if each parameter and field has the one value that `constants` names."""
        parameters = {name: constants[name] for name in self.layout.parameters}
        fields = {name: constants[name] for name in self.layout.fields}
        return flat(self.layout.psi_components.as_real(self.weighting_functions(points, parameters, fields=fields)))

    def psi_on_nodes(self, constants: Mapping[str, float]) -> np.ndarray:
        """`psi_at` the output nodes, which a mesh of sensors need not cover: (modes, *nodes)."""
        nodes = self.layout.psi_nodes
        covered = with_components(self.layout.sensors.covered_part(nodes.plain), self.layout.psi_components)
        psi = as_tensor(self.psi_at(covered.points, constants)).reshape(-1, *covered.shape)
        return resample(psi, covered, nodes).numpy()


def _has_tensors(inputs: Mapping[Input, Any]) -> bool:
    return any(isinstance(value, Tensor) for value in inputs.values())
