"""From a bilinear form in Nutils to its matrix. The boxes of a study and users' own forms both take this path."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
import treelog
from nutils import evaluable, function
from scipy import sparse

from pgvarmion.errors import InputError

_TRIAL, _TEST = "trial function", "test function"  # With their spaces, these names cannot be those of parameters.
_NOT_BILINEAR = (
    "form: it is not bilinear. Each term must have u once and w once. Leave out the loads, because (f, w) is added for "
    "you, and `neumann` adds loads on boundaries. A coefficient that depends on u is possible only in a problem file."
)


@contextmanager
def quietly() -> Iterator[None]:
    """Nutils would print a line for each step."""
    with treelog.set(treelog.NullLog()):
        yield


class BilinearForm:
    """The integral form(u, w, **parameters), for u and w in the span of a Nutils basis.

    With a number of `components`, each is in that span, and the coefficient i·components + c belongs to the basis
    function i in the component c. The form is called only here, with the parameters as Nutils arguments.
    """

    def __init__(
        self, basis: Any, components: tuple[int, ...], form: Callable[..., Any], parameters: Sequence[str] = ()
    ) -> None:
        self.shape, self.parameters = (len(basis), *components), tuple(parameters)
        self.size = prod(self.shape)
        fields = [function.field(name, basis, shape=components) for name in (_TRIAL, _TEST)]
        self.integral = form(*fields, **{name: function.Argument(name, ()) for name in parameters})

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_compiled"}

    @cached_property
    def _compiled(self) -> Callable[[Mapping[str, Any]], Any]:
        trial, test = (function.Argument(name, self.shape) for name in (_TRIAL, _TEST))
        matrix = function.derivative(function.derivative(self.integral, test), trial)
        return evaluable.compile(function.as_csr(np.reshape(matrix, (self.size, self.size))))

    def matrix(self, parameters: Mapping[str, Any]) -> sparse.csr_array:
        """A_ij = a(B_j, B_i). Its sparsity pattern is the same for all parameters."""
        zeros = np.zeros(self.shape)
        with quietly(), np.errstate(all="ignore"):
            entries, starts, columns = self._compiled(self._arguments(zeros, zeros, parameters))
        if not np.isfinite(entries).all():
            where = f" at {dict(parameters)}" if parameters else ""
            raise InputError(
                f"form: its matrix has NaN or infinite entries{where}. Check divisions, roots and logarithms."
            )
        return sparse.csr_array((entries, columns, starts), (self.size, self.size), copy=True)

    def _arguments(self, u: np.ndarray, w: np.ndarray, parameters: Mapping[str, Any]) -> dict[str, np.ndarray]:
        fields = {_TRIAL: u.reshape(self.shape), _TEST: w.reshape(self.shape)}
        return fields | {name: np.array(parameters[name], dtype=float) for name in self.parameters}

    def require_bilinear(self, parameters: Mapping[str, Any]) -> None:
        """Refuse anything but a real integral whose value is wᵀA u.

        For tiny u and w, any term that lacks one of them outweighs the rest. For large ones, so does a nonlinear term.
        """
        self._require_integral()
        value, matrix = evaluable.compile(self.integral.as_evaluable_array), self.matrix(parameters)
        u, w = np.random.default_rng(0).standard_normal((2, self.size))
        for scale in (2.0**-100, -(2.0**20)):
            with quietly(), np.errstate(all="ignore"):
                found = value(self._arguments(scale * u, scale * w, parameters)) / scale**2
            if not abs(found - w @ matrix @ u) <= 1e-12 * (abs(w) @ abs(matrix) @ abs(u)):
                raise InputError(_NOT_BILINEAR)

    def _require_integral(self) -> None:
        integral = self.integral
        if not isinstance(integral, function.Array) or integral.spaces:
            raise InputError(
                "form: it must return a Nutils integral, such as `topology.integral(integrand, degree=6)`. Do not "
                "return the integrand, or call `integrate`."
            )
        if integral.ndim or integral.dtype is not float:
            raise InputError(
                "form: its integral must be one real number. Sum over all indices, and write a complex u as two "
                "components."
            )
        if unknown := sorted(integral.arguments.keys() - {_TRIAL, _TEST, *self.parameters}):
            raise InputError(
                f"form: it depends on the Nutils argument {unknown[0]!r}. Use the u and w that the form is given, and "
                "list anything else that varies under `parameters`."
            )
