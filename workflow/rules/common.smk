def one_of(names):
    """A regular expression that matches exactly the given names."""
    return "|".join(re.escape(name) for name in names) or "(?!)"


def models_that(condition):
    return one_of(name for name, variant in plan.variants.items() if condition(variant.kind))


wildcard_constraints:
    problem=one_of(plan.cases),
    study=one_of(plan.runs),
    dataset=r"train(?:\+seed-\d+)?|test-[^/+]+",
    noise=r"[\d.e-]+",
    training=runs.TRAINING,
    basis_tag=r"[^/]+",
    other_tag=r"|-[^/]+",
    model=one_of(plan.variants),
    samples=r"\d+",
    seed=r"\d+",
    start=r"\d+",
    stop=r"\d+",
    figure=r"[^/]+",


def definition(wildcards):
    return plan.cases[wildcards.problem].definition


def words(wildcards):
    """A new label must not make costly data out of date. So this is no part of its fingerprint."""
    return plan.cases[wildcards.problem].words


def distribution(wildcards):
    """The name of a data set without its seed."""
    return family_of(wildcards.dataset)


def forcing(wildcards):
    return plan.cases[wildcards.problem].forcings.get(distribution(wildcards))


def data_seed(wildcards):
    return runs.training_of(wildcards.dataset)[1] if "+" in wildcards.dataset else plan.config.seed


def own_basis(wildcards):
    return plan.config.bases.get(wildcards.basis_tag)


def users_code(*settings):
    """The param `own_code`: a checksum of each piece of the user's code that these params name."""
    return lambda wildcards: plan.checksums_in([each(wildcards) for each in settings])


def base_of(wildcards):
    return plan.variants[wildcards.model].base


def kind_of(wildcards):
    return plan.variants[wildcards.model].kind


def mesh_file(wildcards):
    return plan.mesh_file(wildcards.problem)


def system_file(wildcards):
    return plan.system_file(wildcards.problem)


def test_files(wildcards):
    return plan.test_files(wildcards.problem)


def redrawable_files(wildcards):
    return [
        runs.DATASET.format(problem=wildcards.problem, dataset=name)
        for name in plan.cases[wildcards.problem].redrawable_sets
    ]


def training_file(wildcards):
    """The training set of a model, or else that of a basis."""
    training = wildcards.get("training", runs.split_tag(wildcards.basis_tag)[2])
    return runs.DATASET.format(problem=wildcards.problem, dataset=f"train{training}")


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
    return plan.settings(wildcards.problem, wildcards.model)


def builders(wildcards):
    """The user's code that is needed to load a model."""
    return [each.name for each in plan.recipe(wildcards.problem, wildcards.model).builders.values()]


def prediction_files(wildcards):
    noise, seed = runs.training_of(wildcards.training)
    numbers = {"noise": f"{noise:g}", "data_seed": plan.config.seed if seed is None else seed}
    return plan.prediction_files(
        wildcards.problem, wildcards.model, samples=wildcards.samples, seed=wildcards.seed, **numbers
    )


def true_psi_file(wildcards):
    kind = kind_of(wildcards)
    uses_psi = kind.needs is Need.TRUE_PSI or kind.learns_psi
    return plan.weighting(wildcards.problem, wildcards.basis_tag) if uses_psi else []


def code(script, *modules):
    """The param `code`, which every rule needs. With it, the outputs of the rule get fingerprints."""
    return lambda _: JobCode([script, *modules])


def model_code(script):
    """The code of a script and the modules of the job's model, which the script imports only as it runs."""
    return lambda wildcards: JobCode([script, *kind_of(wildcards).modules])


def training_priority(wildcards):
    """The estimated seconds of a training job. Long jobs then start first, so none runs alone at the end."""
    return 1 + int(needs.training(plan, wildcards)[1])


def files_of(study):
    """An input function, so that only the studies that were asked for list their figures."""
    return lambda _: catalogue.study_files(plan, study)


def figure(wildcards):
    return catalogue.figures(plan, wildcards.study)[wildcards.problem, wildcards.figure]


def run_lists(wildcards):
    return catalogue.as_lists(plan.runs[wildcards.study], PREFIX)


def shown_lists(wildcards):
    return catalogue.as_lists(plan.shown_runs(wildcards.study), PREFIX)


def variants_in(wildcards):
    """The study's models that are not built in, in the order in which they get their colours."""
    return list(dict.fromkeys(run.model for run in plan.runs[wildcards.study] if run.base))


SCRIPTS = "pgvarmion.workflow.scripts"
MEANS_OF_DATA = f"{SCRIPTS}.find_mesh", f"{SCRIPTS}.assemble_system"
GENERATED = one_of(name for name, case in plan.cases.items() if case.definition)
IMPORTED = one_of(name for name, case in plan.cases.items() if not case.definition)
