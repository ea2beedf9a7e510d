"""Problems, data sets and models can be copied and sent to other processes. test_conformance.py copies every kind."""

import copy
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor
from operator import methodcaller

import numpy as np
import pytest
from meshes import box_file

import pgvarmion as pg

ROD = {"domain": {"x": [0, 1]}, "mesh": {"elements": 20}, "diffusion": "k", "parameters": {"k": {"range": [1, 2]}}}
ROD |= {"sources": {"heater": {"face": "left"}}, "forcing": {"terms": 3}}


def pickled(thing):
    return pickle.loads(pickle.dumps(thing))


@pytest.mark.parametrize("copied", [copy.deepcopy, pickled])
def test_a_copy_of_stored_data_needs_its_file_no_longer(copied, tmp_path):
    pg.generate(ROD, 30).save(tmp_path / "data.h5")
    data = copied(pg.Dataset.from_file(tmp_path / "data.h5")[5:])
    (tmp_path / "data.h5").unlink()
    u = pg.fit(data).predict(sources={"heater": 3}, parameters={"k": 2}, points=[[0]])
    assert u == pytest.approx(1.5, rel=1e-4)


def test_a_model_with_parameters_is_exported_from_single_precision(tmp_path):
    pg.fit(pg.generate(ROD, 30)).float().export(tmp_path / "model.npz")
    assert "formula" in np.load(tmp_path / "model.npz")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")  # Python 3.12 warns of any fork under xdist.
@pytest.mark.parametrize("start", ["spawn", "fork"])
def test_another_process_generates_fits_and_predicts(start, tmp_path):
    keys = {"mesh": box_file(tmp_path / "plate.msh", 2, 8), "diffusion": 1, "forcing": {"terms": 1}}
    problem = pg.Problem.from_dict(keys)
    (tmp_path / "plate.msh").unlink()
    with ProcessPoolExecutor(1, multiprocessing.get_context(start)) as pool:
        data = pool.submit(pg.generate, problem, 20).result()
        model = pool.submit(pg.fit, data).result()
        u = pool.submit(methodcaller("predict", data.f), model).result()
    assert data.u == pytest.approx(pg.generate(problem, 20).u, abs=1e-12)
    assert u == pytest.approx(data.u, abs=1e-3 * np.abs(data.u).max())
