"""The weighting functions of the linear outputs, which give those without a trial basis."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import h5py
import numpy as np

from pgvarmion.forms.expressions import Expression
from pgvarmion.io import hdf5
from pgvarmion.spaces.functions import Functions
from pgvarmion.spaces.storage import read_functions, write_functions

ROUGH_SHARE = 0.8  # The error of an output is estimated by a second solve with this share of the unknowns.
_AXES = {
    "loads": ["input", "output_row"],
    "parts": ["output_term", "output_function", "output_row"],
    "boundary": ["output_term", "dirichlet_sensor", "output_row"],
    "solutions": ["output_solution", "output_node"],
    "magnitudes": ["input", "linear_output"],
    "at_rest": ["linear_output"],
    "round_off": ["linear_output"],
}


@dataclass(frozen=True)
class OutputWeights:
    """What gives the k linear outputs of a linear problem without a trial basis.

    For the row of all `loads`, among which g are the Dirichlet inputs, and for M unknowns γ, form the M + k numbers

        loads @ self.loads + Σ_q θ_q(μ) ([γ, 1] @ parts_q + g @ boundary_q).

    Choose γ so that the first M vanish. The last k are then the outputs. Without parameters, M is 0.

    If all loads but the sources are 0, then [γ, θ] @ solutions is also u at the output nodes, more accurately than a
    trial basis gives it. This is kept only where there are sources, parameters and a maximum or minimum to find.
    """

    psi: Functions  # the weighting function of each output, at the centre of the ranges
    loads: np.ndarray  # (load points, M + k)
    factors: Sequence[Expression]  # the θ_q
    parts: np.ndarray  # (Q, M + 1, M + k)
    boundary: np.ndarray  # (Q, Dirichlet sensors, M + k), or without sensors if `loads` has their weights
    solutions: np.ndarray  # (M + Q, nodes), or empty
    magnitudes: np.ndarray  # (load points, k): the absolute weights at the centre, by which an error is judged
    at_rest: np.ndarray  # (k,): the outputs for zero loads at the centre
    round_off: np.ndarray  # (k,): a change of an output that is too small to mean anything

    def write(self, writer: hdf5.Writer) -> None:
        write_functions(writer, "outputs_psi", self.psi, "linear_output")
        for name, axes in _AXES.items():
            if (values := getattr(self, name)).size:
                writer.array(f"outputs_{name}", values, axes)
        writer.describe(outputs_factors=[factor.as_lists() for factor in self.factors])
        writer.describe(outputs_empty={name: each.shape for name in _AXES if not (each := getattr(self, name)).size})

    @classmethod
    def read(cls, file: h5py.File) -> Self | None:
        if "outputs_factors" not in file.attrs:
            return None
        facts = hdf5.facts_of(file)
        arrays = {name: np.zeros(shape) for name, shape in facts["outputs_empty"].items()}
        arrays |= {name: file[f"outputs_{name}"][()] for name in _AXES if name not in arrays}
        factors = list(map(Expression.from_lists, facts["outputs_factors"]))
        return cls(read_functions(file, "outputs_psi"), factors=factors, **arrays)
