"""A known weak form on a trial basis: all that a model needs to solve it without the finite element solver."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pgvarmion.data.output_weights import OutputWeights
from pgvarmion.data.probes import Probes
from pgvarmion.errors import InputError
from pgvarmion.forms.expressions import Expression
from pgvarmion.forms.term import Partial, Term
from pgvarmion.geometry.box import AXES
from pgvarmion.io import hdf5
from pgvarmion.spaces.functions import Functions
from pgvarmion.spaces.storage import read_functions, write_functions


@dataclass(frozen=True)
class Remainder:
    """The form minus its linear part, on the domain or on one face, tabulated at the points of a quadrature.

    Each term contributes ∫ (coefficient − frozen) Σ D_a w D_b (u − ambient), where `frozen` is the value of its
    coefficient in the linear part. The array `ambient` takes the place of the terms' own ambient expressions,
    unless it is zero.
    D_a and D_b each take a value or a first derivative. `ReducedForm` defines N, K, φ_i, 𝒩_i and ψ_k.
    """

    terms: list[Term]
    variables: dict[str, np.ndarray]  # the coordinates and region indicators, each (points,)
    trial: np.ndarray  # (derivatives, N + 1, points): D_b of each trial function φ_i, and last of the offset
    test: np.ndarray  # (derivatives, N + K, points): D_a 𝒩_i and then D_a ψ_k, times the quadrature weights
    frozen: np.ndarray  # (terms, points)
    ambient: np.ndarray  # (terms, points)


@dataclass(frozen=True)
class ReducedForm:
    """A weak form as a linear part and remainders, on N trial functions φ_i.

    The linear part has the weighting functions 𝒩_i for the N coefficients of u, and ψ_k for K random functionals d_k
    of u, from which the error is estimated. A model predicts with the first trial functions, which are its basis. The
    others are further modes for its error estimate. Files of format version 2 have none, and no `solved` samples.
    """

    network: Functions  # the weighting functions 𝒩_i of the basis
    loads: np.ndarray  # (load points, N + K): the weight of each sensor's value in (f, 𝒩_i) and (f, ψ_k)
    sketch: np.ndarray  # (N, K): the value of each functional d_k for each trial function φ_i
    remainders: list[Remainder]
    solved: np.ndarray | None = None  # (samples, N + parameters): training solutions, and their μ mapped to [−1, 1]
    # The linear outputs are those of the linear part, minus remainders that have the outputs as their tests.
    outputs: OutputWeights | None = None
    output_remainders: Sequence[Remainder] = ()

    def write(self, writer: hdf5.Writer) -> None:
        writer.require_version(2 if self.solved is None else 3)
        if self.solved is not None:
            writer.array("form_solved", self.solved, ["solved_sample", "solved_value"])
        write_functions(writer, "network", self.network)
        writer.array("form_loads", self.loads, ["input", "test"])
        writer.array("form_sketch", self.sketch, ["mode" if self.solved is None else "form_mode", "random_test"])
        _write_remainders(writer, "rest", self.remainders, "test")
        if self.output_remainders:
            _write_remainders(writer, "outputs_rest", self.output_remainders, "linear_output")
        if self.outputs is not None:
            self.outputs.write(writer)

    @classmethod
    def read(cls, file: h5py.File) -> "ReducedForm":
        arrays = read_functions(file, "network"), file["form_loads"][()], file["form_sketch"][()]
        solved = file["form_solved"][()] if "form_solved" in file else None
        of_outputs = OutputWeights.read(file), _read_remainders(file, "outputs_rest")
        return cls(*arrays, _read_remainders(file, "rest"), solved, *of_outputs)


def _write_remainders(writer: hdf5.Writer, prefix: str, remainders: Sequence[Remainder], test_axis: str) -> None:
    for number, part in enumerate(remainders):
        name, point = f"{prefix}{number}", f"{prefix}{number}_point"
        variables = np.array(list(part.variables.values()), float)
        writer.array(f"{name}_trial", part.trial, [f"{name}_component", "function", point])
        writer.array(f"{name}_test", part.test, [f"{name}_component", test_axis, point])
        writer.array(f"{name}_variables", variables, [f"{name}_variable", point])
        writer.array(f"{name}_frozen", part.frozen, [f"{name}_term", point])
        writer.array(f"{name}_ambient", part.ambient, [f"{name}_term", point])
    terms = [[_term_as_lists(term) for term in part.terms] for part in remainders]
    writer.describe(**{f"{prefix}_terms": terms, f"{prefix}_variables": [list(part.variables) for part in remainders]})


def _read_remainders(file: h5py.File, prefix: str) -> list[Remainder]:
    facts, remainders = hdf5.facts_of(file), []
    for number, stored in enumerate(facts.get(f"{prefix}_terms", ())):
        names = facts[f"{prefix}_variables"][number]
        variables = dict(zip(names, file[f"{prefix}{number}_variables"][()], strict=True))
        tables = [file[f"{prefix}{number}_{key}"][()] for key in ("trial", "test", "frozen", "ambient")]
        remainders.append(Remainder([_term_from_lists(*each) for each in stored], variables, *tables))
    return remainders


@dataclass(frozen=True)
class AffineForm:
    """A linear form Σ_q θ_q(μ) a_q(u, w) on N trial functions, tested with their weighting functions 𝒩 at the centre.

    The coefficients β of û − offset solve [β, 1] Σ_q θ_q(μ) parts_q = (f, 𝒩) + (η, 𝒩)_Γ.
    """

    network: Functions  # the 𝒩_i
    loads: np.ndarray  # (load points, N): the weight of each sensor's value in (f, 𝒩_i)
    factors: list[Expression]  # the θ_q
    parts: np.ndarray  # (Q, N + 1, N): a_q(φ_j, 𝒩_i), with the offset as the last φ_j
    probes: Probes | None = None  # for the error estimate; a model's file holds the estimator instead

    @property
    def outputs(self) -> OutputWeights | None:
        return self.probes.outputs if self.probes else None

    def write(self, writer: hdf5.Writer) -> None:
        writer.require_version(3)
        write_functions(writer, "network", self.network)
        writer.array("form_loads", self.loads, ["input", "mode"])
        writer.array("form_parts", self.parts, ["form_term", "function", "mode"])
        writer.describe(form_factors=[factor.as_lists() for factor in self.factors])
        if self.probes is not None:
            self.probes.write(writer)

    @classmethod
    def read(cls, file: h5py.File) -> "AffineForm":
        factors = list(map(Expression.from_lists, hdf5.facts_of(file)["form_factors"]))
        probes = Probes.read(file) if "tests" in file else None
        return cls(read_functions(file, "network"), file["form_loads"][()], factors, file["form_parts"][()], probes)


class NoReducedFormError(InputError):
    """The form cannot be reduced to the trial basis, as when its tables would not fit in memory."""


def _term_as_lists(term: Term) -> list[Any]:
    """The label, coefficient and pairs of a term, for JSON."""
    pairs = [(a.number, b.number) for a, b in term.pairs]
    ambient = [term.ambient.as_lists()] if term.ambient.names - set(AXES) else []  # Others are in the table.
    return [term.label, term.coefficient.as_lists(), pairs, *ambient]


def _term_from_lists(
    label: str, coefficient: list[Any], pairs: list[list[int]], ambient: Sequence[Any] = (0.0,)
) -> Term:
    partials = [(Partial.numbered(a), Partial.numbered(b)) for a, b in pairs]
    return Term(label, Expression.from_lists(coefficient), partials, ambient=Expression.from_lists(ambient))


def write_form(path: str | Path, form: ReducedForm | AffineForm, **facts: Any) -> None:
    with hdf5.create(path, "form", **facts) as writer:
        form.write(writer)


def read_form(path: str | Path) -> ReducedForm | AffineForm:
    with hdf5.reading(path, "form") as file:
        return (AffineForm if "form_parts" in file else ReducedForm).read(file)
