# The workflow lives in the package, so that `pgvarmion run` finds it from any folder.


include: "workflow/main.smk"


rule everything:
    default_target: True
    input:
        rules.all.input,
