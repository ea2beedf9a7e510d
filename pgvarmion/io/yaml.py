"""Reading YAML files, with a tolerance for what editors and word processors do to them."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml

from pgvarmion.errors import InputError
from pgvarmion.io.text import existing_file, is_file, plain, read_text

MAX_YAML_BYTES = 1_000_000
MAX_YAML_VALUES = 100_000
_UNICODE = ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")


class _Loader(yaml.SafeLoader):
    """Reads numbers as YAML 1.2 does (1e-4 is a float, 010 is ten, 1:30 is text) and refuses repeated keys.

    Typographic dashes, quotes and spaces count as plain ones, except in the values of `path_keys`.
    """

    def __init__(self, text: str, path_keys: Sequence[str] = ()) -> None:
        super().__init__(plain(text))
        self.typed, self.path_keys = text, path_keys
        self.paths: list[str] = []

    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        node = super().compose_mapping_node(anchor)
        seen = set()
        for key, value in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    problem = f"the key {key.value!r} appears twice. Keep only one of them."
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
                if key.value in self.path_keys:
                    for path in value.value if isinstance(value, yaml.SequenceNode) else [value]:
                        self._restore(path)
        return node

    def _restore(self, node: yaml.Node) -> None:
        """Restore the typographic characters of a path, unless only its ASCII spelling names a file."""
        typed = self.typed[node.start_mark.index : node.end_mark.index]
        place = plain(typed).find(node.value) if isinstance(node, yaml.ScalarNode) else -1
        if place >= 0:
            path = typed[place : place + len(node.value)]
            node.value = path if is_file(path) or not is_file(node.value) else node.value
            self.paths.append(node.value)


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


def read_yaml(path: str | Path, path_keys: Sequence[str] = ()) -> dict[str, Any]:
    """The mapping that a YAML file holds."""
    if existing_file(path).stat().st_size > MAX_YAML_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_YAML_BYTES} bytes. Check that it is the right file.")
    text = read_text(path)
    try:
        loader = _Loader(text.expandtabs(4), path_keys)
        content = loader.get_single_data()
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        indents = set("".join(re.findall(r"^[ \t]+(?=\S)", text, re.MULTILINE)))
        remedy = ". The file mixes tabs and spaces. Indent with spaces only." if indents == {"\t", " "} else ""
        raise InputError(f"{path}{line}: This is not valid YAML: {error.problem}{remedy}") from None
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        raise InputError(f"{path}: This is not valid YAML: {str(error).splitlines()[0]}") from None
    for named in loader.paths:
        is_unicode = any(named.encode(code) in Path(path).read_bytes() for code in _UNICODE)
        if not (is_unicode or named.isascii() or is_file(named)):
            raise InputError(f"{path} is not UTF-8, and the path {named!r} in it names no file. Save it as UTF-8.")
    if not isinstance(content, dict):
        raise InputError(f"{path} holds no settings. Write one `key: value` on each line.")
    _require_small(path, content)
    return content


def _require_small(path: str | Path, content: Any) -> None:
    """Refuse content with too many values. Aliases can turn a small file into a huge or endless tree."""
    values = [content]
    for value in values:
        if isinstance(value, dict | list):
            values += value.values() if isinstance(value, dict) else value
        if len(values) >= MAX_YAML_VALUES:
            raise InputError(f"{path} expands to more than {MAX_YAML_VALUES} values. Use fewer aliases.")
