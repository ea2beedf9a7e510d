rule write_tables:
    input:
        errors=lambda wildcards: [run.path() for run in plan.runs[wildcards.study]],
    output:
        csv=report(
            "results/{study}/errors.csv",
            caption="../report/captions/errors.rst",
            category="Tables",
            labels={"study": "{study}", "table": "all errors (CSV)"},
        ),
        markdown="results/{study}/comparison.md",
        latex="results/{study}/comparison.tex",
        html=report(
            "results/{study}/comparison.html",
            caption="../report/captions/comparison.rst",
            category="Tables",
            labels={"study": "{study}", "table": "comparison"},
        ),
        summary="results/{study}/summary.md",
    log:
        "logs/write_tables/{study}.log",
    conda:
        workers.own_environment
    resources:
        **needs.brief(1000),
    params:
        code=code("write_tables"),
        runs=run_lists,
        shown=shown_lists,
        axes=lambda wildcards: catalogue.in_folder(catalogue.axis_tables(plan, wildcards.study), PREFIX),
        paper_problems=lambda wildcards: catalogue.paper_problems(plan, wildcards.study),
    script:
        "../scripts/write_tables.py"


rule write_analysis:
    input:
        errors=lambda wildcards: [run.path() for run in plan.trained_runs(wildcards.study)],
        theorem=lambda wildcards: [run.path(runs.THEOREM) for run in plan.theorem_runs(wildcards.study)],
        refinement=lambda wildcards: expand(runs.REFINEMENT, problem=plan.refined_problems(wildcards.study)),
    output:
        csv="results/{study}/analysis.csv",
        markdown="results/{study}/analysis.md",
        latex="results/{study}/analysis.tex",
        html=report(
            "results/{study}/analysis.html",
            caption="../report/captions/analysis.rst",
            category="Tables",
            labels={"study": "{study}", "table": "error analysis"},
        ),
    log:
        "logs/write_analysis/{study}.log",
    conda:
        workers.own_environment
    resources:
        **needs.brief(1000),
    params:
        code=code("write_analysis"),
    script:
        "../scripts/write_analysis.py"


rule draw_figure:
    input:
        files=lambda wildcards: figure(wildcards).inputs,
    output:
        png=report(
            f"{runs.FIGURE}.png",
            caption="../report/captions/figure.rst",
            category="{problem}",
            subcategory=lambda wildcards: figure(wildcards).section,
            labels={"figure": "{figure}"},
        ),
        pdf=f"{runs.FIGURE}.pdf",
    log:
        "logs/draw_figure/{study}/{problem}/{figure}.log",
    conda:
        workers.own_environment
    resources:
        **needs.brief(1500),
    params:
        code=code("draw_figure"),
        kind=lambda wildcards: figure(wildcards).kind,
        arguments=lambda wildcards: catalogue.in_folder(figure(wildcards).arguments, PREFIX),
        variants=variants_in,
        caption=lambda wildcards: figure(wildcards).caption,
    script:
        "../scripts/draw_figure.py"


rule write_report:
    input:
        errors=lambda wildcards: [run.path() for run in plan.runs[wildcards.study]],
        pages=lambda wildcards: catalogue.table_pages(plan, wildcards.study),
        embedded=lambda wildcards: catalogue.embedded_files(plan, wildcards.study),
        data=lambda wildcards: [each["data"] for each in catalogue.problems(plan, wildcards.study).values()],
    output:
        html="results/{study}/report.html",
        overview="results/{study}/overview.png",
        overview_pdf="results/{study}/overview.pdf",
    log:
        "logs/write_report/{study}.log",
    conda:
        workers.own_environment
    resources:
        **needs.brief(1500),
    params:
        code=code("write_report"),
        runs=run_lists,
        shown=shown_lists,
        pictures=lambda wildcards: catalogue.in_folder(catalogue.pictures(plan, wildcards.study), PREFIX),
        problems=lambda wildcards: catalogue.in_folder(catalogue.problems(plan, wildcards.study), PREFIX),
        variants=variants_in,
        settings=lambda wildcards: {name: plan.variants[name].settings_for({}) for name in variants_in(wildcards)},
        own_bases=list(plan.config.bases),
    script:
        "../scripts/write_report.py"


# This rule also edits the README and the docs. They are not its outputs, because Snakemake would delete them first.
rule reference:
    input:
        files=published.SOURCES,
    output:
        list(published.COPIES),
    log:
        "logs/reference.log",
    localrule: True
    conda:
        workers.own_environment
    resources:
        **needs.brief(1000),
    params:
        code=code("write_reference"),
    script:
        "../scripts/write_reference.py"


for study_name in plan.runs:

    rule:
        name:
            study_name
        input:
            files_of(study_name),
