"""The extra weighting functions from which a model of a known PDE estimates its error."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pgvarmion.data.output_weights import OutputWeights
from pgvarmion.forms.expressions import Expression
from pgvarmion.io import hdf5


@dataclass(frozen=True)
class Probes:
    """The adjoint solutions ψ_k, with a(w, ψ_k) = d_k·w for all w, for K random functionals d_k of the nodal values.

    With parameters, a(u, w; μ) = Σ_q θ_q(μ) a_q(u, w), and the ψ_k are solved for at J values of μ, the anchors.
    The φ_i are the N trial functions, Q is the number of terms a_q, and η is a flux on a Neumann face.
    """

    tests: np.ndarray  # (K, nodes): the functionals d_k
    loads: np.ndarray  # (J, load points, K): the weight of each sensor's value in (f, ψ_k) or (η, ψ_k)
    anchors: np.ndarray | None = None  # (J, parameters), with each range mapped to [−1, 1]
    forms: np.ndarray | None = None  # (J, Q, N + 1, K): a_q(φ_i, ψ_k), with the offset as the last φ_i
    factors: Sequence[Expression] = ()  # the functions θ_q of the parameters
    outputs: OutputWeights | None = None  # the same kind of weights for the problem's own linear outputs

    def write(self, writer: hdf5.Writer) -> None:
        writer.array("tests", self.tests, ["test", "node"])
        writer.array("loads", self.loads, ["anchor", "input", "test"])
        if self.anchors is not None:
            writer.array("anchors", self.anchors, ["anchor", "parameter"])
            writer.array("forms", self.forms, ["anchor", "term", "function", "test"])
            writer.describe(factors=[factor.as_lists() for factor in self.factors])
        if self.outputs is not None:
            self.outputs.write(writer)

    @classmethod
    def read(cls, file: h5py.File) -> "Probes":
        arrays = [file[name][()] for name in ("tests", "loads", "anchors", "forms") if name in file]
        factors = list(map(Expression.from_lists, hdf5.facts_of(file).get("factors", [])))
        return replace(cls(*arrays), factors=factors, outputs=OutputWeights.read(file))


def write_probes(path: str | Path, probes: Probes | None, **facts: Any) -> None:
    """Write the probes to a file. For None, the file has no arrays."""
    with hdf5.create(path, "probes", **facts) as writer:
        if probes is not None:
            probes.write(writer)


def read_probes(path: str | Path) -> Probes | None:
    with hdf5.reading(path, "probes") as file:
        return Probes.read(file) if "tests" in file else None
