"""Limits that keep the code readable."""

import re
import warnings
from graphlib import TopologicalSorter

import pytest
from radon.complexity import add_inner_blocks, cc_visit
from support import ROOT, imported_names, source_modules

import pgvarmion as pg

MOST_COMPLEXITY = 15


def test_no_function_is_too_complex():
    others = [path for folder in ("tests", "benchmarks", "examples") for path in (ROOT / folder).rglob("*.py")]
    too_complex = {
        f"{path.relative_to(ROOT)}:{block.name}": block.complexity
        for path in (*source_modules().values(), *others)
        for block in add_inner_blocks(cc_visit(path.read_text()))
        if block.letter != "C" and block.complexity > MOST_COMPLEXITY
    }
    assert not too_complex


def test_there_are_no_import_cycles():
    """Imports inside functions, and those for type checking, count too."""
    modules = {name.removesuffix(".__init__"): path for name, path in source_modules().items()}
    graph = {}
    for module, path in modules.items():
        imported = {name if name in modules else name.rpartition(".")[0] for name in imported_names(path)}
        graph[module] = imported & set(modules)
    assert len(list(TopologicalSorter(graph).static_order())) == len(modules)  # a cycle raises an error that names it


def test_no_test_hides_the_warnings_of_the_product():
    """A test names the warnings that it expects, with the helpers in expected_warnings.py."""
    hiding = re.compile(r"""action=.ignore|(simplefilter|filterwarnings)\(.ignore(.\)|., pg|::(pgv|User|Runtime))""")
    others = set((ROOT / "tests").rglob("*.py")) - {ROOT / "tests" / "test_code_quality.py"}
    assert not [path.name for path in others if hiding.search(path.read_text())]


@pytest.mark.parametrize("category", [pg.AccuracyWarning, RuntimeWarning, DeprecationWarning])
def test_an_unexpected_warning_fails_a_test(category):
    with pytest.raises(category):
        warnings.warn_explicit("The estimated error is 50 %", category, "model.py", 1, "pgvarmion.learning.model")
