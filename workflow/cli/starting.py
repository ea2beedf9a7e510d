"""The command `pgvarmion init`, which writes a first problem file and config."""

import json
import os
import re
from pathlib import Path
from typing import Any

from pgvarmion.errors import InputError
from pgvarmion.io.atomic import write_text
from pgvarmion.workflow.cli.options import require_new

STARTER = Path(__file__).parents[1] / "starter"
_YAML_WORDS = ("yes", "no", "on", "off", "true", "false", "null")


def write_starter(folder: Path, force: bool, mesh: Path | None, tags: str | None, facets: str | None) -> None:
    texts = {folder / template.name: template.read_text("utf-8") for template in sorted(STARTER.glob("*.yaml"))}
    for path in texts:
        require_new(path, force)
    if mesh:
        texts[folder / "problem.yaml"] = _problem_on_mesh(folder, mesh, tags, facets)
    elif tags or facets:
        raise InputError("--tags and --facets name parts of a mesh. Give its file as --mesh.")
    for path, text in texts.items():
        write_text(path, text)
    print(f"wrote {' and '.join(map(str, texts))}. Edit problem.yaml.")
    print("In its folder, `pgvarmion fit problem.yaml -o model.h5` then makes a model, and `pgvarmion run` a study.")


def _problem_on_mesh(folder: Path, path: Path, tags: str | None, facets: str | None) -> str:
    """A problem that is ready to solve, with a line for each region and each boundary of the mesh."""
    from pgvarmion.problem.mesh_names import REST, disjoint_parts
    from pgvarmion.workflow.cli.describing_meshes import describe_axes, describe_part, mesh_with_all_parts, summary_of

    mesh, is_joined = mesh_with_all_parts(path, tags, facets)
    summary, (regions, has_rest, boundaries) = summary_of(mesh), disjoint_parts(mesh)
    sources = {"file": str(path), "tags": tags, "facets": facets}
    lines = [
        "# -div(diffusion grad u) + velocity . grad u + reaction u = f",
        "# Any consistent units will do. The values below are placeholders.",
        f"name: {_quoted(path.stem)}",
        f"mesh:  # {', '.join(describe_axes(summary))}",
        *(f"  {key}: {_quoted(_from(folder, source))}" for key, source in sources.items() if source),
        *([] if is_joined else ["  # check: false  # The mesh has a crack. If that is intended, remove the first #."]),
        "",
        "# A number or an expression" + (" for each region. Each cell must be in exactly one." if regions else "."),
        "diffusion:" if regions else "diffusion: 1",
        *(_entry(name, 1, describe_part(sizes), name in regions) for name, sizes in summary["regions"].items()),
        *([_entry(REST, 1, "all other cells", True)] if regions and has_rest else []),
        "",
        "# Move a boundary to the condition that it needs. Each must have one.",
        "dirichlet:  # a value of u, or `input` to make it an input of the model",
        *(_entry(name, 0, describe_part(sizes), name in boundaries) for name, sizes in summary["boundaries"].items()),
        "# neumann: [NAME]  # the flux there is an input of the model, like f",
        "# robin: {NAME: {transfer: 25, ambient: 293}}  # convection; with transfer 0 the boundary is insulated",
        "",
        "# Totals such as watts, and the numbers that you want to know:",
        "# sources: {chip: {region: NAME}, heater: {face: NAME}}",
        "# outputs: {peak: {max: domain}, level: {mean: NAME}, loss: {flux: NAME}}",
        "",
        "# To train one model for a family of coefficients, declare parameters and use them above:",
        "# parameters: {kappa: {range: [50, 400], scale: log}}",
    ]
    return "\n".join(lines) + "\n"


def _entry(name: str, value: Any, comment: str, is_used: bool) -> str:
    """A line of a mapping. A part that overlaps others, or lies inside the domain, is left as a comment."""
    return f"  {'' if is_used else '# '}{_quoted(name)}: {value}  # {comment}"


def _quoted(text: str) -> str:
    """The text, in quotes if YAML could read it as something else."""
    is_plain = re.fullmatch(r"[A-Za-z_][\w./-]*", text) and text.lower() not in _YAML_WORDS
    return text if is_plain else json.dumps(text, ensure_ascii=False)


def _from(folder: Path, source: str) -> str:
    """A FILE or FILE:ARRAY as it is seen from the folder. The name of an array stays as it is."""
    is_path = Path(source).is_file() or Path(source.rpartition(":")[0]).is_file()
    return os.path.relpath(source, folder.resolve()) if is_path and not Path(source).is_absolute() else source
