"""The `pgvarmion` command. Each subcommand imports its code only when it runs, so that --help is fast."""

import atexit
import gc
import sys
import time
import warnings
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from pgvarmion.errors import InputError
from pgvarmion.version import __version__

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)

Force = Annotated[bool, Option("--force", help="Replace output files that already exist.")]
Result = Annotated[
    Path | None, Option("--output", "-o", help="A .h5, .npz, .csv, .vtu, .png, .pdf or .svg file. Default: print it.")
]
Parameters = Annotated[
    list[str] | None, Option("--parameter", "-p", metavar="NAME=VALUE", help="Give one per parameter.")
]
Fluxes = Annotated[list[str] | None, Option(metavar="FACE=VALUE", help="The flux on a face. Give one per face.")]
Dirichlet = Annotated[
    list[str] | None, Option(metavar="FACE=VALUE", help="The value of u on a face where it is an input. One per face.")
]
NamedFields = Annotated[
    list[str] | None, Option(metavar="NAME=VALUE", help="A field that the coefficients use. Give one per field.")
]
Totals = Annotated[list[str] | None, Option(metavar="NAME=TOTAL", help="The total of a source. One left out is 0.")]
Quantity = Annotated[str | None, Option(metavar="u|gradient|flux", help="What to give. The flux is −diffusion ∇u.")]
Points = Annotated[str | None, Option(metavar="FILE", help="Evaluate u at these points, one per row.")]
Grids = Annotated[
    list[str] | None, Option(metavar="NODES", help="Nodes of an axis: a variable, a file, or START:STOP:COUNT.")
]
Samples = Annotated[
    str | None, Option(metavar="rows|columns", help="Whether the first or the last axis holds the samples.")
]
Order = Annotated[
    str | None, Option(metavar="C|F", help="Which axis varies fastest in flattened arrays: last (C) or x (F).")
]
Axes = Annotated[str | None, Option(metavar="y,x", help="The order in which arrays without labels store their axes.")]
Decimal = Annotated[str | None, Option(metavar="point|comma", help="The decimal mark of CSV files, if unclear.")]
Tags = Annotated[str | None, Option(metavar="ARRAY|FILE", help="What marks the regions of a mesh, if it is not found.")]
Facets = Annotated[str | None, Option(metavar="ARRAY|FILE", help="What marks its boundaries, if it is not found.")]
_BASIS_HELP = "The trial basis: pod, pod-N, pod-1e-3, sines-N, splines-N or paper. By default it grows as needed."
_MODEL_HELP = (
    "The model. The default suits the data: pg-varmion-direct, learned-form or pg-varmion-reduced. The others are "
    "bnet-direct, pg-varmion, l-deeponet, bnet and fno."
)


def _version(asked: bool) -> None:
    if asked:
        print(__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, Option("--version", callback=_version, help="Print the version.")] = False,
) -> None:
    """Learn the solution operator of an elliptic PDE."""


@app.command(context_settings={"allow_extra_args": True, "ignore_unknown_options": True})
def run(context: typer.Context) -> None:
    """Run the workflow in this folder: pgvarmion run [TARGET] [Snakemake options].

    TARGET is a study (quick, paper, beyond, or one of your config.yaml) or `data`. Without one, all default
    studies run. `--profile slurm` sends the jobs to a cluster.
    """
    gc.set_threshold(100_000)  # collect garbage less often; it would take a third of the start-up time
    from pgvarmion.workflow.runtime import launcher

    raise typer.Exit(0 if launcher.run(context.args) else 1)


@app.command()
def init(
    folder: Annotated[Path, Argument(help="The folder to write to.")] = Path(),
    mesh: Annotated[Path | None, Option(metavar="FILE", help="Write the problem for this mesh and its names.")] = None,
    tags: Tags = None,
    facets: Facets = None,
    force: Force = False,
) -> None:
    """Write a commented starter project: problem.yaml and config.yaml."""
    from pgvarmion.workflow.cli.starting import write_starter

    write_starter(folder, force, mesh, tags, facets)


@app.command()
def solve(
    problem: Annotated[str, Argument(help="A problem file, or the name of a built-in problem.")],
    f: Annotated[
        str | None,
        Option("--f", "-f", help="A number, an expression, {REGION: VALUE, ...} or FILE:ARRAY."),
    ] = None,
    flux: Fluxes = None,
    dirichlet: Dirichlet = None,
    field: NamedFields = None,
    parameter: Parameters = None,
    source: Totals = None,
    points: Points = None,
    quantity: Quantity = None,
    mesh: Annotated[str | None, Option(metavar="FILE", help="A mesh file, in place of the problem's.")] = None,
    output: Result = None,
    force: Force = False,
) -> None:
    """Compute the finite element solution and the outputs for one value of each input."""
    from pgvarmion.workflow.cli.options import typed_inputs
    from pgvarmion.workflow.cli.solving import solve_once

    inputs = typed_inputs(f=f, flux=flux, dirichlet=dirichlet, fields=field, parameters=parameter, sources=source)
    solve_once(problem, inputs, points, quantity, mesh, output, force)


@app.command("import")
def import_(
    files: Annotated[
        list[str] | None,
        Argument(help="One file with all arrays, one with f and one with u, or a series of mesh files."),
    ] = None,
    f: Annotated[
        str | None,
        Option("--f", help="The forcings: a variable, a file or FILE:VARIABLE; add [:,0] to pick a channel."),
    ] = None,
    u: Annotated[
        str | None, Option("--u", help="The solutions, given like --f. Separate several fields by commas.")
    ] = None,
    f_grid: Grids = None,
    u_grid: Grids = None,
    points: Annotated[str | None, Option(metavar="NODES", help="A list of the nodes of both f and u.")] = None,
    cells: Annotated[str | None, Option(metavar="ARRAY", help="The nodes of each cell, for --points.")] = None,
    mesh: Annotated[str | None, Option(metavar="FILE", help="A mesh file, in place of --points and --cells.")] = None,
    flux: Fluxes = None,
    dirichlet: Dirichlet = None,
    field: NamedFields = None,
    parameter: Parameters = None,
    source: Totals = None,
    domain: Annotated[list[str] | None, Option(metavar="LOW:HIGH", help="The domain's extent, once per axis.")] = None,
    norm: Annotated[str, Option(metavar="L2|H1", help="The norm in which models minimise the error.")] = "L2",
    samples: Samples = None,
    order: Order = None,
    axes: Axes = None,
    decimal: Decimal = None,
    outputs: Annotated[Path | None, Option(metavar="FILE", help="A YAML file with the key `outputs`.")] = None,
    output: Annotated[Path, Option("--output", "-o", help="The data set to write.")] = Path("dataset.h5"),
    force: Force = False,
) -> None:
    """Make a data set from your own arrays: NetCDF, HDF5, MATLAB, NumPy, torch, VTK, XDMF, Exodus or CSV."""
    from pgvarmion.data.importer.readings import Hints
    from pgvarmion.workflow.cli.importing import import_and_report
    from pgvarmion.workflow.cli.options import typed_inputs

    inputs = typed_inputs(f=f, flux=flux, dirichlet=dirichlet, fields=field, parameters=parameter, sources=source)
    hints = Hints(samples, order, axes)
    options = {"f_grid": f_grid or None, "u_grid": u_grid or None, "norm": norm, "hints": hints, "decimal": decimal}
    import_and_report(
        files or [], inputs, u, domain or [], outputs, output, force, points=points, cells=cells, mesh=mesh, **options
    )


@app.command()
def fit(
    data: Annotated[Path, Argument(help="A data set, a file that `import` reads, or a problem file.")],
    output: Annotated[Path, Option("--output", "-o", help="The model to write.")] = Path("model.h5"),
    basis: Annotated[str | None, Option(help=_BASIS_HELP)] = None,
    model: Annotated[str | None, Option(help=_MODEL_HELP)] = None,
    holdout: Annotated[float, Option(help="The fraction of the samples, at the end, kept for testing.")] = 0.2,
    samples: Annotated[int | None, Option(min=2, help="Samples to use. Default: all, or 1000 new ones.")] = None,
    tolerance: Annotated[
        float | None, Option(help="For a problem: add samples and modes until the relative error is below this.")
    ] = None,
    seed: Annotated[int, Option(min=0, help="The seed of generated data and of gradient descent.")] = 0,
    force: Force = False,
) -> None:
    """Fit a model, and compare its error on held-out samples with that of the projection on its basis."""
    started = time.perf_counter()
    from pgvarmion.workflow.cli.fitting import fit_and_report

    fit_and_report(data, output, basis, model, holdout, samples, tolerance, seed, force, started)


@app.command()
def predict(
    model: Annotated[Path, Argument(help="A saved model.")],
    f: Annotated[str | None, Option("--f", "-f", help="An expression, a file, or FILE:VARIABLE.")] = None,
    f_grid: Grids = None,
    flux: Fluxes = None,
    dirichlet: Dirichlet = None,
    field: NamedFields = None,
    parameter: Parameters = None,
    source: Totals = None,
    points: Points = None,
    quantity: Quantity = None,
    samples: Samples = None,
    order: Order = None,
    axes: Axes = None,
    decimal: Decimal = None,
    output: Result = None,
    force: Force = False,
    extrapolate: Annotated[
        bool, Option("--extrapolate", help="Answer even outside the ranges of the parameters and fields.")
    ] = False,
) -> None:
    """Predict solutions and outputs for new inputs with a saved model."""
    from pgvarmion.data.importer.readings import Hints
    from pgvarmion.workflow.cli.options import typed_inputs
    from pgvarmion.workflow.cli.predicting import predict_and_write

    inputs = typed_inputs(f=f, flux=flux, dirichlet=dirichlet, fields=field, parameters=parameter, sources=source)
    hints = Hints(samples, order, axes)
    predict_and_write(model, inputs, f_grid or None, points, quantity, hints, decimal, output, force, extrapolate)


@app.command()
def evaluate(
    model: Annotated[Path, Argument(help="A saved model.")],
    data: Annotated[list[str], Argument(help="A data set, or the files that `import` reads without options.")],
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
    plot: Annotated[Path | None, Option(help="Draw the histogram into this .png, .pdf or .svg file.")] = None,
    force: Force = False,
) -> None:
    """Compute a saved model's errors on a data set, and those of the projection on its basis."""
    from pgvarmion.workflow.cli.evaluating import evaluate_and_report

    evaluate_and_report(model, data, as_json, plot, force)


@app.command()
def export(
    model: Annotated[Path, Argument(help="A saved model.")],
    output: Annotated[Path, Option("--output", "-o", help="The .onnx, .npz or .html file to write.")],
    estimate: Annotated[bool, Option("--estimate", help="Let an .onnx or .npz file give the estimated error.")] = False,
    force: Force = False,
) -> None:
    """Write a model for use without Python: as ONNX, as matrices with a formula, or as a web page."""
    from pgvarmion.learning.export.exporting import SUFFIXES
    from pgvarmion.learning.storage.reading import load_model
    from pgvarmion.workflow.cli.options import require_new

    require_new(output, force, SUFFIXES)
    load_model(model).export(output, estimate=estimate, overwrite=force)
    print(f"wrote {output} ({output.stat().st_size / 1e6:.1f} MB)")


@app.command()
def inspect(
    file: Annotated[Path, Argument(help="A mesh file, or any HDF5 file that pgvarmion wrote.")],
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
    plot: Annotated[Path | None, Option(help="Draw samples, ψ or a mesh's parts into a .png, .pdf or .svg.")] = None,
    vtu: Annotated[Path | None, Option(help="Write samples, the basis and ψ, or a mesh's parts to a .vtu.")] = None,
    verify: Annotated[bool, Option("--verify", help="Check the checksums, and solve a few samples again.")] = False,
    tags: Tags = None,
    facets: Facets = None,
    force: Force = False,
) -> None:
    """Show how a file was made and which arrays it holds, or the regions and boundaries of a mesh."""
    from pgvarmion.workflow.cli.inspecting import inspect_file

    inspect_file(file, as_json, plot, vtu, verify, force, tags, facets)


def main() -> None:
    """Run the command line. Warnings, and errors that the user can fix, are printed as one line each."""
    warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr)
    atexit.register(gc.freeze)  # Python would end by searching all objects of the libraries for garbage.
    try:
        app(prog_name="pgvarmion")
    except (InputError, FloatingPointError, OSError) as error:
        sys.exit(f"error: {' '.join(str(error).splitlines())}")
    except MemoryError as error:
        sys.exit(f"error: The memory ran out. {error} Use a smaller problem or fewer samples, or check the files.")
