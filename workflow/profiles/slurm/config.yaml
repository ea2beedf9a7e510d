# Snakemake's settings for a Slurm cluster. Use them with: pgvarmion run TARGET --profile slurm
executor: slurm
jobs: 200
retries: 2  # each retry asks for more memory and time
latency-wait: 60
rerun-incomplete: true
keep-incomplete: true  # outputs are written atomically, so a failed job leaves no partial file to remove

# Put your account and partition here, in a copy of this file, or pass them with --default-resources.
default-resources:
  - mem_mb=1000
  - runtime=10
  # - slurm_account=my-account
  # - slurm_partition=my-partition

slurm-pass-command-as-script: true  # on sbatch's command line, a $ in a path would be expanded
slurm-init-seconds-before-status-checks: 10

# Jobs that take seconds share an allocation, with at most two of them running at once.
cores: 2
groups:
  - build_basis=bases
  - solve_adjoint=bases
  - solve_probes=bases
  - evaluate_model=evaluation
  - evaluate_predictions=evaluation
  - draw_figure=results
  - write_tables=results
  - write_analysis=results
  - write_report=results
group-components:
  - bases=10
  - evaluation=10
  - results=16
