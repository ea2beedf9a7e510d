"""Every public function and method documents its parameters, and has an example that runs."""

import doctest
import inspect

import pytest

import pgvarmion as pg

MEMBERS = {
    "Problem": "from_dict from_file from_nutils plot",
    "Dataset": "from_arrays from_file save plot f u flux dirichlet fields parameters f_grid u_grid",
    "Model": "forward predict estimate_error outputs output_errors weighting_functions save export plot f_grid u_grid",
}
PUBLIC = {name: getattr(pg, name) for name in pg.__all__ if name not in ("InputError", "AccuracyWarning")}
PUBLIC |= {f"{owner}.{name}": getattr(getattr(pg, owner), name) for owner in MEMBERS for name in MEMBERS[owner].split()}


@pytest.mark.parametrize("name", [name for name, each in PUBLIC.items() if inspect.isroutine(each)])
def test_every_parameter_is_documented(name):
    section = inspect.getdoc(PUBLIC[name]).partition("Parameters\n----------\n")[2].partition("\n\n")[0]
    headings = [line.partition(" : ")[0].lstrip("*") for line in section.splitlines() if not line.startswith(" ")]
    documented = {parameter for heading in headings for parameter in heading.split(", ")}
    assert documented == set(inspect.signature(PUBLIC[name]).parameters) - {"self"}


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, None)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed
