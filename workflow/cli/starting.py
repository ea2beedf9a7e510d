"""The command `pgvarmion init`, which writes a first problem file and config."""

from pathlib import Path

from pgvarmion.io.atomic import write_text
from pgvarmion.workflow.cli.options import require_new

STARTER = Path(__file__).parents[1] / "starter"


def write_starter(folder: Path, force: bool) -> None:
    templates = {folder / template.name: template for template in sorted(STARTER.glob("*.yaml"))}
    for path in templates:
        require_new(path, force)
    for path, template in templates.items():
        write_text(path, template.read_text("utf-8"))
    print(f"wrote {' and '.join(map(str, templates))}. Edit problem.yaml, then call `pgvarmion run` in its folder.")
