def one_of(names):
    """A regular expression that matches exactly the given names."""
    return "|".join(re.escape(name) for name in names) or "(?!)"


wildcard_constraints:
    problem=one_of(plan.cases),
    study=one_of(plan.runs),
    dataset=r"train|test-[^/_]+",
    basis_tag=r"[^/]+",
    other_tag=r"|-[^/]+",
    model=one_of(MODELS),
    samples=r"\d+",
    seed=r"\d+",
    start=r"\d+",
    stop=r"\d+",
    figure=r"[^/]+",


def definition(wildcards):
    return plan.cases[wildcards.problem].definition


def mesh_file(wildcards):
    return plan.mesh_file(wildcards.problem)


def system_file(wildcards):
    return plan.system_file(wildcards.problem)


def test_files(wildcards):
    return plan.test_files(wildcards.problem)


def training_file(wildcards):
    return runs.DATASET.format(problem=wildcards.problem, dataset="train")


def basis_file(wildcards):
    return [] if wildcards.basis_tag == runs.NO_BASIS else runs.BASIS.format(**wildcards)


def adjoint_basis_tag(wildcards):
    return wildcards.other_tag[1:] or plan.default_tag(wildcards.problem)


def probe_basis_file(wildcards):
    tag = wildcards.other_tag[1:]
    return runs.BASIS.format(problem=wildcards.problem, basis_tag=tag) if tag else []


def solver_file(wildcards):
    return plan.solver_file(wildcards.problem, wildcards.basis_tag, wildcards.model)


def recipe(wildcards):
    return plan.cases[wildcards.problem].recipes[wildcards.model].model_dump(mode="json")


def true_psi_file(wildcards):
    kind = MODELS[wildcards.model]
    uses_psi = kind.needs is Need.TRUE_PSI or kind.learns_psi
    return plan.weighting(wildcards.problem, wildcards.basis_tag) if uses_psi else []


def code(script, *modules):
    """The param `code`, which every rule needs. With it, the outputs of the rule get fingerprints."""
    return lambda _: JobCode([script, *modules])


def model_code(script):
    """The code of a script and the modules of the job's model, which the script imports only as it runs."""
    return lambda wildcards: JobCode([script, *MODELS[wildcards.model].modules])


def training_priority(wildcards):
    """The estimated seconds of a training job. Long jobs then start first, so none runs alone at the end."""
    return 1 + int(needs.training(plan.cases[wildcards.problem], wildcards)[1])


def figure(wildcards):
    return catalogue.figures(plan, wildcards.study)[wildcards.problem, wildcards.figure]


SCRIPTS = "pgvarmion.workflow.scripts"
MEANS_OF_DATA = f"{SCRIPTS}.find_mesh", f"{SCRIPTS}.assemble_system"
GENERATED = one_of(name for name, case in plan.cases.items() if case.problem)
IMPORTED = one_of(name for name, case in plan.cases.items() if not case.problem)
