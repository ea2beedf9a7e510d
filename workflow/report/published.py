"""The files of results/reference/, each with the result that it is a copy of."""

FOLDER = "results/reference"
STUDIES = ("quick", "paper", "beyond")
PICTURES = {
    "training-size.png": "results/paper/figures/advection-1d/training-size-paper.png",
    "histograms.png": "results/paper/figures/advection-1d/histograms-paper.png",
    "psi.png": "results/paper/figures/advection-1d/psi-paper.png",
    "parameter-map.png": "results/beyond/figures/parametric-1d/parameter-map-pod-30.png",
}
COPIES = {f"{FOLDER}/{name}": source for name, source in PICTURES.items()} | {
    f"{FOLDER}/{study}-errors.csv": f"results/{study}/errors.csv" for study in STUDIES
}
# The marked blocks of the README and the docs that are copies too.
BLOCKS = {
    f"{study}-{table}": f"results/{study}/{table}.md"
    for study, table in (
        ("quick", "summary"),
        ("paper", "comparison"),
        ("paper", "analysis"),
        ("beyond", "comparison"),
        ("beyond", "analysis"),
    )
}
PSI_ERRORS = [
    f"results/errors/{problem}/paper/pg-varmion_n4000_s0.h5"
    for problem in ("diffusion-1d", "advection-1d", "vortex-2d")
]
SOURCES = [*COPIES.values(), *BLOCKS.values(), *PSI_ERRORS]
