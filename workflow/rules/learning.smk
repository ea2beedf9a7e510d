rule train_model:
    input:
        data=training_file,
        basis=basis_file,
        code=sources("train_model"),
    output:
        runs.MODEL,
    log:
        f"logs/train_model/{runs.RUN}.log",
    wildcard_constraints:
        model=one_of(BY_GRADIENT),
    priority: training_priority
    threads: 1
    resources:
        **needs.resources(plan, needs.training),
    params:
        recipe=recipe,
        device=plan.config.device,
        # A function of `threads` is not tracked, so a new interval retrains nothing.
        checkpoint_seconds=lambda wildcards, threads: plan.config.checkpoint_seconds,
    script:
        "../scripts/train_model.py"


rule fit_model:
    input:
        data=training_file,
        basis=basis_file,
        code=sources("fit_model"),
    output:
        runs.MODEL,
    log:
        f"logs/fit_model/{runs.RUN}.log",
    wildcard_constraints:
        model=one_of(name for name in TRAINED if name not in BY_GRADIENT),
    threads: 1
    resources:
        **needs.resources(plan, needs.training),
    params:
        recipe=recipe,
    script:
        "../scripts/fit_model.py"


rule evaluate_model:
    input:
        tests=test_files,
        model=lambda wildcards: [] if wildcards.model in UNTRAINED else runs.MODEL.format(**wildcards),
        basis=basis_file,
        weighting=true_psi_file,
        code=sources("evaluate_model"),
    output:
        runs.ERRORS,
    log:
        f"logs/evaluate_model/{runs.RUN}.log",
    threads: 1
    resources:
        **needs.resources(plan, needs.evaluation),
    script:
        "../scripts/evaluate_model.py"


rule measure_theorem:
    input:
        tests=test_files,
        model=runs.MODEL,
        weighting=true_psi_file,
        code=sources("measure_theorem"),
    output:
        runs.THEOREM,
    log:
        f"logs/measure_theorem/{runs.RUN}.log",
    threads: 1
    resources:
        **needs.resources(plan, needs.evaluation),
    script:
        "../scripts/measure_theorem.py"
