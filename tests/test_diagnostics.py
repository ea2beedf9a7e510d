"""Doubts are values, and one call gives one warning for each cause."""

import pickle
import shutil

import h5py
import numpy as np
import pytest
from expected_warnings import COARSE_MESH, LARGE_ERROR, LARGE_ERROR_OF_A_RESULT, may_warn, warns
from support import ROOT

import pgvarmion as pg
from pgvarmion.data.origin import diagnostics_in
from pgvarmion.diagnostics import Cause, Diagnostic, Kind, one_warning_per_cause, recorded_warnings, report, warn
from pgvarmion.io import hdf5

# The mesh resolves neither the layer nor any of the outputs.
LAYER = {"domain": {"x": [0, 1]}, "diffusion": 0.002, "velocity": [1], "mesh": {"elements": 12}}
LAYER |= {"outputs": {"peak": {"max": "domain"}, "near": {"point": [0.95]}, "before": {"point": [0.9]}}}


def kinds_by_warning(caught):
    return [[each.kind for each in warning.message.diagnostics] for warning in caught]


def test_findings_with_one_cause_share_a_warning_that_gives_each_remedy_once():
    @one_warning_per_cause
    def work():
        warn(Kind.MESH_ERROR, "A is off.", "Refine.", cause=Cause.RESOLUTION)
        warn(Kind.RESONANCE, "B is near.", "Check.")
        warn(Kind.UNRESOLVED_OUTPUT, "C is off.", "Refine.", cause=Cause.RESOLUTION)
        warn(Kind.RESONANCE, "B is near.", "Check.")
        warn(Kind.RESONANCE, "D is near.", "Check.")

    with warns(Kind.MESH_ERROR, Kind.RESONANCE, Kind.UNRESOLVED_OUTPUT) as caught:
        work()
    assert [str(each.message) for each in caught] == [
        "A is off. C is off. Refine.",
        "B is near. Check.",
        "D is near. Check.",
    ]


def test_a_warning_keeps_its_values_in_another_process():
    doubt = Diagnostic(Kind.LARGE_ERROR, "It is large.", "Train.", 0.5, Cause.TRAINING)
    with warns(LARGE_ERROR) as caught:
        report([doubt])
    copy = pickle.loads(pickle.dumps(caught[0].message))
    assert (str(copy), copy.diagnostics) == ("It is large. Train.", [doubt])


def test_a_coarse_mesh_gets_one_warning_from_each_call_however_many_outputs_it_spoils(tmp_path):
    with warns(COARSE_MESH) as caught:
        pg.outputs(LAYER, 1)
    ((first, *others),) = kinds_by_warning(caught)
    assert first == Kind.MESH_ERROR
    assert others == [Kind.UNRESOLVED_OUTPUT] * 3

    with warns(COARSE_MESH) as caught:
        data = pg.generate(LAYER, 40)
    assert len(caught) == 1
    pg.fit(data).save(tmp_path / "model.h5")
    model = pg.load(tmp_path / "model.h5")
    for call in (model.predict, model.outputs):
        with may_warn(COARSE_MESH, LARGE_ERROR, LARGE_ERROR_OF_A_RESULT) as caught:
            call(data.f[0])
        assert len(caught) == 1
        assert {each.cause for each in caught[0].message.diagnostics} == {Cause.RESOLUTION}


def test_the_size_of_a_large_error_is_the_estimate(line_data):
    model, f = pg.fit(line_data, "pod-3"), "sin(20 * x)"
    with recorded_warnings(silent=True) as doubts:
        model.predict(f)
    assert [(each.kind, each.size) for each in doubts] == [(LARGE_ERROR, pytest.approx(model.estimate_error(f)))]


def test_parameters_outside_their_ranges_share_a_warning():
    keys = {"domain": {"x": [0, 1]}, "diffusion": "k", "velocity": ["c"], "mesh": {"elements": 60}}
    model = pg.fit(pg.generate(keys | {"parameters": {"k": {"range": [1, 2]}, "c": {"range": [0, 1]}}}, 40), "pod-5")
    with warns(Kind.OUTSIDE_RANGE) as caught:
        model.predict(np.ones(40), parameters={"k": 0.1, "c": 5}, check=False)
    assert kinds_by_warning(caught) == [[Kind.OUTSIDE_RANGE, Kind.OUTSIDE_RANGE]]


def test_the_three_lists_of_text_in_an_earlier_file_become_values(tmp_path):
    path = shutil.copy(ROOT / "tests" / "stored" / "v3" / "model-affine.h5", tmp_path)
    with h5py.File(path, "r+") as file:
        lists = {"warnings": ["Rough.", "Wrong."], "output_warnings": ["Peak."], "only_for_functions": ["Rough."]}
        hdf5.Writer(file).describe(**lists)
    pg.load(path).save(tmp_path / "again.h5")
    for record in (pg.load(path).record, pg.load(tmp_path / "again.h5").record):
        assert [each.finding for each in diagnostics_in(record)] == record["warnings"] == ["Rough.", "Wrong.", "Peak."]
        assert [each.finding for each in record.doubts(of_outputs=False)] == ["Rough.", "Wrong."]
        assert [each.finding for each in record.doubts(for_sources_alone=True)] == ["Wrong.", "Peak."]


def test_a_kind_from_a_later_release_is_still_warned_of():
    stored = {"kind": "new_kind", "finding": "It is new.", "remedy": "Upgrade."}
    assert diagnostics_in({"diagnostics": [stored]}) == [Diagnostic(Kind.UNKNOWN, "It is new.", "Upgrade.")]
