rule find_mesh:
    output:
        runs.FOUND_MESH,
    log:
        "logs/find_mesh/{problem}.log",
    conda:
        workers.own_environment
    resources:
        **needs.resources(plan, needs.search),
    params:
        code=code("find_mesh"),
        problem=definition,
        own_code=users_code(definition),
    script:
        "../scripts/find_mesh.py"


rule assemble_system:
    input:
        mesh=mesh_file,
    output:
        runs.SYSTEM,
    log:
        "logs/assemble_system/{problem}.log",
    conda:
        workers.own_environment
    resources:
        **needs.resources(plan, needs.assembly),
    params:
        code=code("assemble_system"),
        problem=definition,
        own_code=users_code(definition),
    script:
        "../scripts/assemble_system.py"


# The mesh and the system are only means here: the data depends on their code and params, so a new copy redoes no data.
rule solve_shard:
    input:
        mesh=ancient(mesh_file),
        system=ancient(system_file),
    output:
        temp(runs.SHARD),
    log:
        "logs/solve_shard/{problem}/{dataset}_{start}_{stop}.log",
    conda:
        workers.own_environment
    resources:
        **needs.resources(plan, needs.shard),
    params:
        code=code("solve_shard", *MEANS_OF_DATA),
        problem=definition,
        distribution=distribution,
        forcing=forcing,
        own_code=users_code(definition, forcing),
        words_of_data=words,
        seed=data_seed,
    script:
        "../scripts/solve_shard.py"


# The shards are deleted after merging, so this rule repeats their code and params for its fingerprint.
rule make_dataset:
    input:
        shards=lambda wildcards: plan.shards(wildcards.problem, wildcards.dataset),
        mesh=ancient(mesh_file),
        system=ancient(system_file),
    output:
        runs.DATASET,
    log:
        "logs/make_dataset/{problem}/{dataset}.log",
    wildcard_constraints:
        problem=GENERATED,
    conda:
        workers.own_environment
    resources:
        **needs.resources(plan, needs.dataset),
    params:
        code=code("make_dataset", f"{SCRIPTS}.solve_shard", *MEANS_OF_DATA),
        problem=definition,
        distribution=distribution,
        forcing=forcing,
        own_code=users_code(definition, forcing),
        words_of_data=words,
        seed=data_seed,
        sample_count=lambda wildcards: plan.cases[wildcards.problem].samples[distribution(wildcards)],
    script:
        "../scripts/make_dataset.py"


rule split_data:
    output:
        train="data/{problem}/train.h5",
        test="data/{problem}/test.h5",
    log:
        "logs/split_data/{problem}.log",
    wildcard_constraints:
        problem=IMPORTED,
    conda:
        workers.own_environment
    resources:
        **needs.resources(plan, needs.copying),
    params:
        code=code("split_data", *MODELS[DEFAULT_MODEL].modules),
        samples=lambda wildcards: plan.cases[wildcards.problem].samples,
        # These files are params and not inputs, because Snakemake would read braces in their paths as wildcards.
        files=lambda wildcards: plan.cases[wildcards.problem].data_files,
        checksums=lambda wildcards: plan.cases[wildcards.problem].data_checksums,
    script:
        "../scripts/split_data.py"


rule add_noise:
    input:
        runs.DATASET,
    output:
        runs.NOISY_DATASET,
    log:
        "logs/add_noise/{problem}/{dataset}+noise-{noise}.log",
    conda:
        workers.own_environment
    resources:
        **needs.resources(plan, needs.copying),
    params:
        code=code("add_noise"),
        seed=data_seed,
    script:
        "../scripts/add_noise.py"


rule build_basis:
    input:
        data=training_file,
    output:
        runs.BASIS,
    log:
        "logs/build_basis/{problem}/{basis_tag}.log",
    conda:
        workers.own_environment
    resources:
        **needs.resources(plan, needs.basis),
    params:
        code=code("build_basis"),
        function=own_basis,
        own_code=users_code(own_basis),
    script:
        "../scripts/build_basis.py"


rule solve_adjoint:
    input:
        mesh=mesh_file,
        system=system_file,
        basis=lambda wildcards: runs.BASIS.format(problem=wildcards.problem, basis_tag=adjoint_basis_tag(wildcards)),
    output:
        runs.WEIGHTING,
    log:
        "logs/solve_adjoint/{problem}/weighting{other_tag}.log",
    conda:
        workers.own_environment
    resources:
        **needs.resources(plan, needs.adjoint),
    params:
        code=code("solve_adjoint"),
        problem=definition,
        own_code=users_code(definition),
        basis=adjoint_basis_tag,
    script:
        "../scripts/solve_adjoint.py"


rule solve_probes:
    input:
        mesh=mesh_file,
        system=system_file,
        basis=probe_basis_file,
    output:
        runs.PROBES,
    log:
        "logs/solve_probes/{problem}/probes{other_tag}.log",
    conda:
        workers.own_environment
    resources:
        **needs.resources(plan, needs.adjoint),
    params:
        code=code("solve_probes"),
        problem=definition,
        own_code=users_code(definition),
    script:
        "../scripts/solve_probes.py"


rule reduce_form:
    input:
        mesh=mesh_file,
        system=system_file,
        basis=runs.BASIS,
        data=training_file,
    output:
        runs.FORM,
    log:
        "logs/reduce_form/{problem}/{basis_tag}.log",
    conda:
        workers.own_environment
    resources:
        **needs.resources(plan, needs.reduction),
    params:
        code=code("reduce_form"),
        problem=definition,
        own_code=users_code(definition),
    script:
        "../scripts/reduce_form.py"


rule refine_mesh:
    input:
        tests=redrawable_files,
    output:
        runs.REFINEMENT,
    log:
        "logs/refine_mesh/{problem}.log",
    conda:
        workers.own_environment
    resources:
        **needs.resources(plan, needs.refinement),
    params:
        code=code("refine_mesh"),
        problem=definition,
        own_code=users_code(definition),
    script:
        "../scripts/refine_mesh.py"
