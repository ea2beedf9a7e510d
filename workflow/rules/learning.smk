rule fit_model:
    input:
        data=training_file,
        basis=basis_file,
        from_solver=solver_file,
    output:
        runs.MODEL,
    log:
        f"logs/fit_model/{runs.RUN}.log",
    wildcard_constraints:
        model=one_of(kind.name for kind in MODELS.values() if kind.is_trained and not kind.by_gradient),
    resources:
        **needs.resources(plan, needs.training),
    params:
        code=model_code("fit_model"),
        recipe=recipe,
    script:
        "../scripts/fit_model.py"


# Models that are trained by gradient descent may also use a GPU, and write checkpoints.
use rule fit_model as train_model with:
    log:
        f"logs/train_model/{runs.RUN}.log",
    wildcard_constraints:
        model=one_of(kind.name for kind in MODELS.values() if kind.by_gradient),
    priority: training_priority
    resources:
        **needs.gpus(plan.config.device),
        **needs.resources(plan, needs.training),
    params:
        device=plan.config.device,
        checkpoint_seconds=plan.config.checkpoint_seconds,


rule evaluate_model:
    input:
        tests=test_files,
        model=lambda wildcards: runs.MODEL.format(**wildcards) if MODELS[wildcards.model].is_trained else [],
        basis=basis_file,
        weighting=true_psi_file,
    output:
        runs.ERRORS,
    log:
        f"logs/evaluate_model/{runs.RUN}.log",
    wildcard_constraints:
        model=one_of(kind.name for kind in MODELS.values() if kind.needs is not Need.SOLUTIONS),
    resources:
        **needs.resources(plan, needs.evaluation),
    params:
        code=model_code("evaluate_model"),
    script:
        "../scripts/evaluate_model.py"


rule evaluate_solve:
    input:
        tests=test_files,
    output:
        runs.ERRORS,
    log:
        f"logs/evaluate_solve/{runs.RUN}.log",
    wildcard_constraints:
        model=one_of(kind.name for kind in MODELS.values() if kind.needs is Need.SOLUTIONS),
    resources:
        **needs.resources(plan, needs.plain_solves),
    params:
        code=code("evaluate_solve"),
        problem=definition,
    script:
        "../scripts/evaluate_solve.py"


rule measure_theorem:
    input:
        tests=test_files,
        model=runs.MODEL,
        weighting=true_psi_file,
    output:
        runs.THEOREM,
    log:
        f"logs/measure_theorem/{runs.RUN}.log",
    resources:
        **needs.resources(plan, needs.evaluation),
    params:
        code=model_code("measure_theorem"),
    script:
        "../scripts/measure_theorem.py"
