"""YAML as people write it."""

import re
from pathlib import Path
from typing import Any

import yaml

from pgvarmion.errors import InputError
from pgvarmion.io.text import existing_file, read_text

MAX_YAML_BYTES = 1_000_000
MAX_YAML_VALUES = 100_000


class _Loader(yaml.SafeLoader):
    """Reads numbers as YAML 1.2 does (1e-4 is one, 010 is ten, 1:30 is text) and refuses repeated keys."""

    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        node = super().compose_mapping_node(anchor)
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    problem = f"the key {key.value!r} appears twice; keep one"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        return node


_TAG = "tag:yaml.org,2002:"
_Loader.yaml_implicit_resolvers = {
    first: [entry for entry in entries if entry[0].removeprefix(_TAG) not in ("int", "float", "timestamp")]
    for first, entries in yaml.SafeLoader.yaml_implicit_resolvers.items()
}
_Loader.add_implicit_resolver(_TAG + "int", re.compile(r"^[-+]?\d{1,18}$"), list("-+0123456789"))
_Loader.add_implicit_resolver(
    _TAG + "float", re.compile(r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"), list("-+.0123456789")
)
_Loader.add_constructor(_TAG + "int", lambda _, node: int(node.value))


def read_yaml(path: str | Path) -> dict[str, Any]:
    """The mapping that a YAML file holds."""
    if existing_file(path).stat().st_size > MAX_YAML_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_YAML_BYTES} bytes; is this the right file?")
    try:
        content = yaml.load(read_text(path).expandtabs(4), _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{path}{line}: not valid YAML: {error.problem}") from None
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        raise InputError(f"{path}: not valid YAML: {str(error).splitlines()[0]}") from None
    if not isinstance(content, dict):
        raise InputError(f"{path}: holds no settings; write one `key: value` a line")
    pending: list[Any] = [content]
    for _ in range(MAX_YAML_VALUES):  # aliases can make a small file a huge or endless tree
        if not pending:
            return content
        value = pending.pop()
        pending += value.values() if isinstance(value, dict) else value if isinstance(value, list) else []
    raise InputError(f"{path}: expands to more than {MAX_YAML_VALUES} values; use fewer aliases")
