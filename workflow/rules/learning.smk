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
        model=models_that(lambda kind: kind.is_trained and not kind.by_gradient),
    conda:
        workers.own_environment
    resources:
        **needs.resources(plan, needs.training),
    params:
        code=model_code("fit_model"),
        base=base_of,
        recipe=recipe,
        own_code=users_code(recipe),
    script:
        "../scripts/fit_model.py"


# Models that are trained by gradient descent may also use a GPU, and write checkpoints.
use rule fit_model as train_model with:
    log:
        f"logs/train_model/{runs.RUN}.log",
    wildcard_constraints:
        model=models_that(lambda kind: kind.by_gradient),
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
        model=lambda wildcards: runs.MODEL.format(**wildcards) if kind_of(wildcards).is_trained else [],
        basis=basis_file,
        weighting=true_psi_file,
    output:
        runs.ERRORS,
    log:
        f"logs/evaluate_model/{runs.RUN}.log",
    wildcard_constraints:
        model=models_that(lambda kind: kind.needs is not Need.SOLUTIONS and kind.name != runs.OUTSIDE),
    conda:
        workers.own_environment
    resources:
        **needs.resources(plan, needs.evaluation),
    params:
        code=model_code("evaluate_model"),
        base=base_of,
        builders=builders,
        own_code=users_code(builders),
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
        model=models_that(lambda kind: kind.needs is Need.SOLUTIONS),
    conda:
        workers.own_environment
    resources:
        **needs.resources(plan, needs.plain_solves),
    params:
        code=code("evaluate_solve"),
        problem=definition,
    script:
        "../scripts/evaluate_solve.py"


rule evaluate_predictions:
    input:
        tests=test_files,
    output:
        runs.ERRORS,
    log:
        f"logs/evaluate_predictions/{runs.RUN}.log",
    wildcard_constraints:
        model=models_that(lambda kind: kind.name == runs.OUTSIDE),
    conda:
        workers.own_environment
    resources:
        **needs.resources(plan, needs.evaluation),
    params:
        code=code("evaluate_predictions"),
        # These are params and not inputs, so that the test sets are made even if the predictions are still missing.
        files=prediction_files,
        checksums=lambda wildcards: imported.prediction_checksums(prediction_files(wildcards)),
    script:
        "../scripts/evaluate_predictions.py"


rule measure_theorem:
    input:
        tests=redrawable_files,
        model=runs.MODEL,
        weighting=true_psi_file,
    output:
        runs.THEOREM,
    log:
        f"logs/measure_theorem/{runs.RUN}.log",
    conda:
        workers.own_environment
    resources:
        **needs.resources(plan, needs.evaluation),
    params:
        code=model_code("measure_theorem"),
        builders=builders,
        own_code=users_code(builders),
    script:
        "../scripts/measure_theorem.py"
