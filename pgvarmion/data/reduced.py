"""A known form on a trial basis: all that a model needs to solve it without the finite element solver."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pgvarmion.io import hdf5
from pgvarmion.problem.coefficients import Pair
from pgvarmion.problem.expressions import Expression
from pgvarmion.spaces.functions import Functions
from pgvarmion.spaces.storage import read_functions, write_functions


@dataclass(frozen=True)
class RemainderTerm:
    """∫ (coefficient − frozen) Σ_pairs D_a w D_b (u − ambient): what the linear part leaves of a term."""

    key: str
    coefficient: Expression
    pairs: list[Pair]
    frozen: np.ndarray  # (points,)
    ambient: np.ndarray


@dataclass(frozen=True)
class Remainder:
    """The terms on the domain or on one face, with a quadrature."""

    terms: list[RemainderTerm]
    variables: dict[str, np.ndarray]  # (points,)
    trial: np.ndarray  # (components, N + 1, points): D_b φ_i, and last that of the offset
    test: np.ndarray  # (components, N + K, points): D_a 𝒩_i, then D_a ψ_k, times the weights


@dataclass(frozen=True)
class ReducedForm:
    """𝒩_i are the linear part's weighting functions for the N coefficients of u, and ψ_k those for K random tests."""

    network: Functions  # 𝒩
    loads: np.ndarray  # (load points, N + K): each sensor's share of (f, 𝒩_i) and (f, ψ_k)
    sketch: np.ndarray  # (N, K): the tests of φ_i
    rests: list[Remainder]

    def write(self, writer: hdf5.Writer) -> None:
        writer.require_version(2)
        write_functions(writer, "network", self.network)
        writer.array("form_loads", self.loads, ["input", "test"])
        writer.array("form_sketch", self.sketch, ["mode", "random_test"])
        for number, rest in enumerate(self.rests):
            name, point = f"rest{number}", f"rest{number}_point"
            writer.array(f"{name}_trial", rest.trial, [f"{name}_component", "function", point])
            writer.array(f"{name}_test", rest.test, [f"{name}_component", "test", point])
            writer.array(
                f"{name}_variables", np.array(list(rest.variables.values()), float), [f"{name}_variable", point]
            )
            writer.array(f"{name}_frozen", [term.frozen for term in rest.terms], [f"{name}_term", point])
            writer.array(f"{name}_ambient", [term.ambient for term in rest.terms], [f"{name}_term", point])
        terms = [[[t.key, t.coefficient.as_lists(), t.pairs] for t in rest.terms] for rest in self.rests]
        writer.describe(rest_terms=terms, rest_variables=[list(rest.variables) for rest in self.rests])

    @classmethod
    def read(cls, file: h5py.File) -> "ReducedForm":
        facts, rests = hdf5.facts_of(file), []
        for number, (stated, names) in enumerate(zip(facts["rest_terms"], facts["rest_variables"], strict=True)):
            keys = ("trial", "test", "variables", "frozen", "ambient")
            trial, test, variables, *rows = (file[f"rest{number}_{key}"][()] for key in keys)
            terms = [
                RemainderTerm(key, Expression.from_lists(tree), [(a, b) for a, b in pairs], *arrays)
                for (key, tree, pairs), *arrays in zip(stated, *rows, strict=True)
            ]
            rests.append(Remainder(terms, dict(zip(names, variables, strict=True)), trial, test))
        return cls(read_functions(file, "network"), file["form_loads"][()], file["form_sketch"][()], rests)


def write_form(path: str | Path, form: ReducedForm, **facts: Any) -> None:
    with hdf5.create(path, "form", **facts) as writer:
        form.write(writer)


def read_form(path: str | Path) -> ReducedForm:
    with hdf5.reading(path, "form") as file:
        return ReducedForm.read(file)
