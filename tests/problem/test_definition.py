"""Problem files."""

import math

import pytest

import pgvarmion as pg

TEXT = "# Wärme\nname: rod\ndomain: {x: [0, 010]}\ndiffusion: 1e-4\nvelocity: [-1]\nmesh:\n  elements: 1e2\n"
UNIT = {"domain": {"x": [0, 1]}, "diffusion": 1}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_files_read_the_same_however_they_are_saved(tmp_path, encoding, line_end):
    (tmp_path / "rod.yaml").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    problem = pg.Problem.from_file(tmp_path / "rod.yaml")
    assert (problem.name, problem.box, float(problem.diffusion)) == ("rod", ((0, 10),), 1e-4)
    assert problem.geometry.elements == (100,)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"difusion": 1}, "unknown key 'difusion'; did you mean 'diffusion'"),
        ({"mesh": {"element": 3}}, "mesh: unknown key 'element'"),
        ({"diffusion": 0}, "diffusion: reaches 0; make it positive"),
        ({"diffusion": "x - 0.5"}, "diffusion: reaches"),
        ({"diffusion": "9^9^9"}, "diffusion: the value is NaN or infinite"),
        ({"diffusion": True}, "diffusion: expected a number"),
        ({"diffusion": "k", "parameters": {"k": {"range": [0, 1]}}}, "diffusion: reaches 0"),
        ({"parameters": {"x": {"range": [1, 2]}}}, "cannot name a parameter"),
        ({"velocity": [1, 2]}, "velocity: the vector has 2"),
        ({"domain": {"x": [1, 0]}}, "domain.x"),
        ({"domain": {"y": [0, 1]}}, "domain: give the axes"),
        ({"neumann": ["top"]}, "no face 'top'"),
        ({"neumann": ["left"], "dirichlet": {"left": 1}}, "two boundary conditions"),
        ({"mesh": {"elements": 10**9}}, "mesh.elements: the elements have 1000000003 unknowns"),
        ({"sensors": "many"}, "sensors.count.0: should be a valid integer"),
        ({"name": ["a"]}, "name: should be a valid string"),
        ({"basis": "pod-0"}, "unknown basis"),
    ],
)
def test_faults_name_the_key(changes, message):
    with pytest.raises(pg.InputError, match=message):
        pg.Problem.from_dict(UNIT | changes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT + "diffusion: 2\n", "line 8.*appears twice"),
        ("domain: {x: [0, 1\n", "line 2"),
        ("forcing:\n\tterms: 3\n  amplitude: 2\n", "line 3.*mixes tabs and spaces"),
        ("", "holds no settings"),
        ("a: &a [*a]", "expands"),
    ],
)
def test_broken_yaml_names_the_file_and_the_place(tmp_path, text, message):
    (tmp_path / "rod.yaml").write_text(text)
    with pytest.raises(pg.InputError, match=f"rod.yaml.*{message}"):
        pg.Problem.from_file(tmp_path / "rod.yaml")


@pytest.mark.parametrize("name", ["2026-01-31", "no", "97 ℃, 12 µm", "κ∇u·n = η", "é", "铜板"])
def test_a_name_stays_the_text_that_was_typed(tmp_path, name):
    (tmp_path / "rod.yaml").write_text(f"name: {name}\ndomain: {{x: [0, 1]}}\ndiffusion: 1\n", "utf-8")
    assert pg.Problem.from_file(tmp_path / "rod.yaml").name == name


def test_a_comment_in_another_code_page_does_no_harm(tmp_path):
    (tmp_path / "rod.yaml").write_bytes(f"# Kühlkörper\n{TEXT}".encode("cp850"))
    assert pg.Problem.from_file(tmp_path / "rod.yaml").name == "rod"


def test_ends_of_ranges_may_be_expressions():
    problem = pg.Problem.from_dict(
        {"domain": {"x": [0, "2*pi"]}, "diffusion": "k", "parameters": {"k": {"range": ["1/3", 1]}}}
    )
    assert (problem.box, problem.parameters["k"].range) == (((0, 2 * math.pi),), (1 / 3, 1))


@pytest.mark.parametrize(
    ("keys", "remedy"),
    [
        ({"diffusion": 1, "convection": {}}, "`robin`"),
        ({"conductivity": 1}, "`diffusion`"),
        ({"elasticity": {"young": 1, "poisson": 0, "thickness": 5}}, "write `mesh.thickness`"),
    ],
)
def test_a_key_of_other_programs_is_answered_with_ours(keys, remedy):
    with pytest.raises(pg.InputError, match=remedy):
        pg.Problem.from_dict({"domain": {"x": [0, 1], "y": [0, 1]}} | keys)
