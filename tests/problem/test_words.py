"""A problem's description, labels and units reach its files, its models and its pictures, as text."""

import h5py
import pytest
import xarray

import pgvarmion as pg
from pgvarmion.problem.words import Words

PROBLEM = """
description: |
  Zwei Zeilen: 1e-3, "µ" & <b>
  $x$
domain: {x: [0, 1]}
diffusion: k
mesh: {elements: 40}
solution: {label: "$T_{ in the rod$", unit: °C}
parameters: {k: {range: [1, 2], label: no, unit: 1}}
sources: {chip: {point: [0.5], label: chip power, unit: W}}
outputs: {level: {mean: domain, unit: °C}}
"""


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    path = tmp_path_factory.mktemp("words") / "rod.yaml"
    path.write_text(PROBLEM, "utf-8")
    return pg.generate(pg.Problem.from_file(path), 60)


def test_each_array_of_a_data_set_has_its_label_and_unit(data, tmp_path):
    data.save(tmp_path / "data.h5")
    with h5py.File(tmp_path / "data.h5") as file:
        assert file.attrs["description"].startswith('Zwei Zeilen: 1e-3, "µ" & <b>\n$x$')
        found = {name: [file[name].attrs.get(key) for key in ("long_name", "units")] for name in file}
    assert found["u"] == ["$T_{ in the rod$", "°C"]
    assert found["source_chip"] == ["chip power", "W"]
    assert found["parameter_k"] == ["no", "1"]  # YAML could make False and a number of these.
    assert found["output_level"][1] == "°C"


def test_they_survive_xarray_and_reach_a_stored_model_and_its_picture(data, command, tmp_path):
    data.save(tmp_path / "data.h5")
    with xarray.open_dataset(tmp_path / "data.h5", engine="h5netcdf") as opened:
        opened.isel(sample=slice(50)).to_netcdf(tmp_path / "less.nc", engine="h5netcdf")
    assert command("import", "less.nc")[0] == 0
    pg.fit(pg.Dataset.from_file("dataset.h5")).save(tmp_path / "model.h5")
    model = pg.load(tmp_path / "model.h5")
    assert Words.of(model.record) == Words.of(data.origin)
    figure = model.plot(sources={"chip": 1}, parameters={"k": 1.5})
    figure.savefig(tmp_path / "u.png")  # As mathematics, the label could not be drawn.
    assert "T_{ in the rod" in " ".join(each.get_text() for each in figure.findobj(lambda x: hasattr(x, "get_text")))


def test_typographic_characters_stay_in_words_and_count_as_plain_ones_in_formulas(tmp_path):
    text = "domain: {x: [0, 1]}\ndiffusion: 2 − x\u200b\ndescription: >-\n  A “hot” rod – it’s\n  at −5 °C\n"
    (tmp_path / "rod.yaml").write_text(text, "utf-8")
    assert pg.Problem.from_file(tmp_path / "rod.yaml").description == "A “hot” rod – it’s at −5 °C"


@pytest.mark.parametrize("unit", ["007", "1e3", "1.10", "true", "%"])
def test_a_unit_that_yaml_would_change_asks_for_quotes(tmp_path, unit):
    (tmp_path / "rod.yaml").write_text(f"domain: {{x: [0, 1]}}\ndiffusion: 1\nsolution:\n  unit: {unit}\n")
    with pytest.raises(pg.InputError, match="in quotes"):
        pg.Problem.from_file(tmp_path / "rod.yaml")
