"""The list of results that the target `reference` copies into results/reference/ and the docs."""

FOLDER = "results/reference"
STUDIES = ("quick", "paper", "paper-seeds", "beyond")
SEEDS = (0, 1, 2)  # the seeds of the study paper-seeds in config.yaml
PICTURES = {
    "training-size.png": "results/paper/figures/advection-1d/training-size-paper.png",
    "histograms.png": "results/paper/figures/advection-1d/histograms-paper.png",
    "psi.png": "results/paper/figures/advection-1d/psi-paper.png",
    "parameter-map.png": "results/beyond/figures/parametric-1d/parameter-map-pod-30.png",
}
TABLES = [*((study, "errors") for study in STUDIES), ("paper", "analysis"), ("beyond", "analysis")]
COPIES = {f"docs/pictures/{name}": source for name, source in PICTURES.items()} | {
    f"{FOLDER}/{study}-{table}.csv": f"results/{study}/{table}.csv" for study, table in TABLES
}
PSI_ERRORS = [
    f"results/errors/{problem}/paper/pg-varmion_n4000_s{seed}.h5"
    for problem in ("diffusion-1d", "advection-1d", "vortex-2d")
    for seed in SEEDS
]
SOURCES = [*COPIES.values(), *PSI_ERRORS]
