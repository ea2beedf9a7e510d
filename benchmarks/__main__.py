"""python -m benchmarks [NAME ...]: print the tables, and put them into docs/benchmarks.md."""

import os
import sys
import warnings
from importlib import import_module

NAMES = (
    "known-solutions",
    "default-models",
    "generation",
    "prediction",
    "adjoint",
    "few-samples",
    "training",
    "variable-projection",
    "scaling",
    "parametric",
    "sources-alone",
    "importing",
    "reading",
    "estimates",
    "meshes",
    "solids",
    "snapshots",
    "fields",
    "darcy",
    "nonlinear",
    "outputs",
    "tolerance",
    "components",
    "nutils-forms",
    "stress",
    "stress-outputs",
    "stress-components",
)

# One thread for every contestant. This must come before numpy and torch are imported.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1", DDE_BACKEND="pytorch")


def main() -> None:
    from pgvarmion.workflow.report.reference import fill_blocks

    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"error: there is no benchmark {unknown.pop()!r}; choose from {', '.join(NAMES)}")
    warnings.filterwarnings(
        "ignore", "the estimated error|the tolerance .* is measured against"
    )  # the tables give the errors themselves
    for name in sys.argv[1:] or NAMES:
        tables = import_module(f"benchmarks.{name.replace('-', '_')}").measure()
        if not tables:
            print(f"## {name}\n\nskipped, as PGVARMION_REFERENCE_DATA names no folder with its data\n")
            continue
        text = "\n".join(table.markdown() for table in tables)
        print(f"## {name}\n\n{text}", flush=True)
        fill_blocks({f"benchmark-{name}": text})


if __name__ == "__main__":
    main()
