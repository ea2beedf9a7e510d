"""The `Problem` of a user's Nutils form."""

from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pydantic
from pydantic import PrivateAttr

from pgvarmion.forms.term import Term
from pgvarmion.geometry.domain import Domain
from pgvarmion.problem.definition import Problem
from pgvarmion.problem.summary import problem_summary
from pgvarmion.solvers.bilinear import BilinearForm
from pgvarmion.solvers.own_forms.subdivision import Subdivision
from pgvarmion.spaces.components import Components


class Discretisation(NamedTuple):
    """What a user's Nutils objects have been turned into."""

    form: BilinearForm
    constraints: np.ndarray  # (size,), with NaN for a free coefficient
    subdivision: Subdivision
    domain: Domain
    constrained_faces: tuple[str, ...]  # those on which the constraints fix every component of u
    components: Components  # those of u
    load_components: Components  # those of f and the fluxes, whose `scales` are their amplitudes in random data
    identity: str


class FormProblem(Problem):
    """It has no `terms`. Its form and its constraints take the place of the coefficients and the conditions."""

    _discretisation: Discretisation = PrivateAttr()

    @pydantic.model_validator(mode="after")
    def _one_equation(self) -> Self:
        return self

    @pydantic.model_validator(mode="after")
    def _well_posed(self) -> Self:
        """Only the keys are checked here, because the domain that `with_discretisation` adds depends on them."""
        return self

    def with_discretisation(self, discretisation: Discretisation) -> Self:
        """The whole problem, from one that has only its keys."""
        problem = self.model_copy()
        problem._discretisation, problem._geometry = discretisation, discretisation.domain
        return problem

    @property
    def discretisation(self) -> Discretisation:
        return self._discretisation

    @cached_property
    def components(self) -> Components:
        return self._discretisation.components

    @cached_property
    def input_components(self) -> dict[str, Components]:
        functions = [each for each in self._whole_inputs if each.is_weighed] if self.components else []
        return {each.name: self._discretisation.load_components for each in functions}

    @property
    def terms(self) -> list[Term]:
        return []

    @property
    def nodes_may_follow(self) -> bool:
        return False

    @cached_property
    def equation(self) -> None:
        return None

    @cached_property
    def free_faces(self) -> tuple[str, ...]:
        others = (*self.neumann, *self._discretisation.constrained_faces)
        return tuple(face for face in self.geometry.faces if face not in others)

    def __repr__(self) -> str:
        form, subdivision = self._discretisation.form, self._discretisation.subdivision
        equation = f"a Nutils form on {form.size} basis functions"
        return problem_summary(self, equation, f"{len(subdivision.space.topology)} elements", self.face_conditions)

    @property
    def face_conditions(self) -> dict[str, str]:
        words = dict.fromkeys(self.geometry.faces, "u is free, at least in part")
        words |= dict.fromkeys(self.dirichlet_faces, "u is constrained")
        return words | dict.fromkeys(self.neumann, "the flux is an input")

    @property
    def origin(self) -> dict[str, Any]:
        """The form is code, which no file may hold. So a file says only which keys the problem had."""
        keys = self.model_dump(mode="json", exclude_defaults=True, exclude={"name"})
        return {"problem": self.name, "nutils_form": keys | {"functions": self._discretisation.form.size}}

    @property
    def identity(self) -> str:
        return self._discretisation.identity
