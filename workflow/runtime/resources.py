"""Estimates of the memory and run time of each kind of job. They are generous, and grow with each retry."""

from collections.abc import Callable
from math import ceil, prod
from typing import Any

from pgvarmion.learning.recipes import DirectRecipe, GradientRecipe, NodeRecipe
from pgvarmion.workflow.study.cases import Case
from pgvarmion.workflow.study.plan import Plan
from pgvarmion.workflow.study.runs import split_tag
from pgvarmion.workflow.study.sweeps import family_of

Need = tuple[float, float]  # the megabytes and seconds that a job needs in addition to starting up
_START_MB, _START_MINUTES, _BRIEF_MINUTES = 1000, 2, 2
_NUTILS_MB, _NUTILS_SECONDS = 3000, 600  # for a user's form, whose size a job's plan does not know
_FLOPS, _VALUES_PER_SECOND = 5e9, 1e7  # the speeds of a slow core and of a busy file system
_FINER = (3, 3, 1.5)  # how many times more elements a finer mesh has along each axis, in 1, 2 and 3 dimensions


def resources(plan: Plan, need: Callable[[Plan, Any], Need]) -> dict[str, Callable[..., int]]:
    """The `mem_mb` and `runtime` functions of a rule that has a `problem` wildcard."""

    def mem_mb(wildcards: Any, attempt: int) -> int:
        return ceil(attempt * (_START_MB + need(plan, wildcards)[0]))

    def runtime(wildcards: Any, attempt: int) -> int:
        return attempt * ceil(_START_MINUTES + need(plan, wildcards)[1] / 60)

    return {"mem_mb": mem_mb, "runtime": runtime}


def brief(megabytes: int) -> dict[str, Callable[..., int]]:
    """The same for a rule that writes a table or a figure. Slurm's profile adds up the times of those in a group."""
    return {"mem_mb": lambda _, attempt: attempt * megabytes, "runtime": lambda _, attempt: attempt * _BRIEF_MINUTES}


def gpus(device: str) -> dict[str, int]:
    """The GPUs to request for a device. `cuda:1` needs two, because it is the second of the job's own GPUs."""
    kind, _, index = device.partition(":")
    return {"gpu": int(index or 0) + 1} if kind in ("cuda", "xpu") else {}


def _solving(case: Case, samples: int, refinement: float = 1) -> Need:
    """The need of finite element solves, with `refinement` times as many elements along each axis.

    The memory allows for several copies of the loads and solutions of one block of samples, and in 1D also for the
    dense load matrix.
    """
    if case.problem is None:
        return _NUTILS_MB, _NUTILS_SECONDS + samples
    problem, domain, dimension = case.problem, case.problem.geometry, case.dimension
    unknowns = domain.unknowns * refinement**dimension
    unknowns, width = unknowns * case.components, domain.band_width(unknowns) * case.components
    assembled_values = unknowns * case.components * (problem.mesh.degree + 1) ** (2 * dimension)
    factoring = 4 * unknowns * width**2 / _FLOPS
    per_sample = 20 * unknowns * width / _FLOPS + 1e-3 + (factoring if problem.ranges else 0)
    per_sample += 10 * (per_sample + factoring) if problem.is_nonlinear else 0
    size = 64 * domain.block_size() * (unknowns + case.values_per_sample) + (4000 * unknowns if dimension == 1 else 0)
    size += 24 * min(domain.max_superposed_values, samples * unknowns) + 120 * assembled_values + 24 * unknowns * width
    return size / 1e6, 5e-6 * assembled_values + 10 * factoring + samples * per_sample


def _reading(case: Case, samples: int, passes: float) -> float:
    """The seconds that it takes to read the samples `passes` times."""
    return passes * samples * case.values_per_sample / _VALUES_PER_SECOND


def _modes(plan: Plan, wildcards: Any) -> int:
    return plan.modes(wildcards.problem, split_tag(wildcards.basis_tag)[0])


def assembly(plan: Plan, wildcards: Any) -> Need:
    """Nutils takes a fixed time for each element, and more for the products of its functions at its Gauss points."""
    case = plan.cases[wildcards.problem]
    assert case.problem is not None
    on_element = (case.problem.mesh.degree + 1) ** case.dimension
    seconds = prod(case.problem.geometry.elements) * (5e-4 + 1e-7 * on_element**3 * case.components**2)
    return 1000 + _solving(case, 0)[0], seconds


def shard(plan: Plan, wildcards: Any) -> Need:
    case = plan.cases[wildcards.problem]
    return _solving(case, int(wildcards.stop) - int(wildcards.start))


def dataset(plan: Plan, wildcards: Any) -> Need:
    case = plan.cases[wildcards.problem]
    if plan.shards(case.name, wildcards.dataset):
        return copying(plan, wildcards)
    return _solving(case, case.samples[family_of(wildcards.dataset)])


def adjoint(plan: Plan, wildcards: Any) -> Need:
    case = plan.cases[wildcards.problem]
    return _solving(case, 1000)


def reduction(plan: Plan, wildcards: Any) -> Need:
    case = plan.cases[wildcards.problem]
    megabytes, seconds = adjoint(plan, wildcards)
    return megabytes + min(6000, 400 * _modes(plan, wildcards) * prod(case.nodes) * case.components / 1e6), seconds


def refinement(plan: Plan, wildcards: Any) -> Need:
    case = plan.cases[wildcards.problem]
    return _solving(case, 60, _FINER[case.dimension - 1])


def search(plan: Plan, wildcards: Any) -> Need:
    """The size of the mesh is not known yet, so this allows for a much finer one than the default."""
    case = plan.cases[wildcards.problem]
    return _solving(case, 100, _FINER[case.dimension - 1])


def plain_solves(plan: Plan, wildcards: Any) -> Need:
    case = plan.cases[wildcards.problem]
    return _solving(case, sum(case.samples[name] for name in case.test_sets))


def copying(plan: Plan, wildcards: Any) -> Need:
    case = plan.cases[wildcards.problem]
    return 0, _reading(case, case.samples[family_of(wildcards.get("dataset", "train"))], 2)


def basis(plan: Plan, wildcards: Any) -> Need:
    case = plan.cases[wildcards.problem]
    megabytes = 64 * (_modes(plan, wildcards) + 60) * prod(case.nodes) * case.components / 1e6
    return megabytes, _reading(case, split_tag(wildcards.basis_tag)[1], 8)


def evaluation(plan: Plan, wildcards: Any) -> Need:
    case = plan.cases[wildcards.problem]
    megabytes = 500 + 64 * _modes(plan, wildcards) * prod(case.nodes) * case.components / 1e6
    passes = 50 if case.traits.parametric else 4
    if (
        plan.variants[wildcards.model].base == "learned-form" or case.traits.nonlinear
    ):  # each prediction solves a system of equations
        passes = 2000
    return megabytes, _reading(case, sum(case.samples[name] for name in case.test_sets), passes)


def training(plan: Plan, wildcards: Any) -> Need:
    case = plan.cases[wildcards.problem]
    recipe, samples = plan.recipe(case.name, wildcards.model), int(wildcards.samples)
    longest_axis = max(case.sensors)  # eigenfunctions are computed along each axis, and a mesh has one long axis
    megabytes = evaluation(plan, wildcards)[0] + min(1500, 0.06 * longest_axis)
    if plan.variants[wildcards.model].base == "learned-form":
        return megabytes + 2000, 900
    if isinstance(recipe, GradientRecipe):
        dense = not isinstance(recipe, NodeRecipe) or case.traits.parametric
        each = (5e-7 if dense else 3e-8) * case.values_per_sample + 2e-5
        return megabytes + 8 * samples * case.values_per_sample / 1e6, recipe.epochs * samples * each
    if isinstance(recipe, DirectRecipe) and case.traits.parametric:
        size = max(min(samples, recipe.kernel_samples), recipe.polynomial_terms)
        return megabytes + 24 * size**2 / 1e6, 120 + (8 * size**3 + 6 * samples * recipe.polynomial_terms**2) / _FLOPS
    return megabytes, _reading(case, samples, 4) + 1e-3 * case.dimension**2 * longest_axis
