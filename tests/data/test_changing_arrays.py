"""Writing into the arrays of a data set either reaches the data set, or raises an error."""

from copy import deepcopy

import numpy as np
import pytest

import pgvarmion as pg

X, F = np.linspace(0, 1, 6), np.random.default_rng(0).normal(size=(5, 6))
OTHER_INPUTS = {"flux": {"right": F[:, 0]}, "dirichlet": {"left": F[:, 1]}, "sources": {"s": F[:, 2]}}
OTHER_INPUTS |= {"fields": {"k": 5 + F}, "parameters": {"a": F[:, 3]}, "outputs": {"level": {"mean": "domain"}}}
DATA_SETS = {
    "imported": lambda: pg.Dataset.from_arrays(F, 2 * F, [X], **OTHER_INPUTS),
    "complex": lambda: pg.Dataset.from_arrays(1j * F + 1, 2j * F, [X], outputs=OTHER_INPUTS["outputs"]),
    "components": lambda: pg.Dataset.from_arrays({"a": F, "b": F**2}, {"a": 2 * F, "b": 3 * F}, [X]),
    "generated": lambda: pg.generate({"domain": {"x": [0, 1]}, "diffusion": 1}, 5),
}


def arrays_of(data):
    named = data.flux, data.dirichlet, data.sources, data.fields, data.parameters, data.outputs
    return [data.f, data.u, *(array for each in named for array in each.values()), *data.f_grid, *data.u_grid]


def stored(data, path):
    data.save(path)
    return pg.Dataset.from_file(path)


@pytest.mark.parametrize("is_stored", [False, True])
@pytest.mark.parametrize("kind", DATA_SETS)
def test_a_change_is_seen_and_saved_or_else_refused(kind, is_stored, tmp_path):
    data = stored(DATA_SETS[kind](), tmp_path / "before.h5") if is_stored else DATA_SETS[kind]()
    expected = [array.copy() for array in arrays_of(data)]
    for array, copy in zip(arrays_of(data), expected, strict=True):
        if array.flags.writeable:
            array += 1
            copy += 1
    np.testing.assert_equal(arrays_of(data), expected)
    np.testing.assert_equal(arrays_of(stored(data, tmp_path / "after.h5")), expected)


def test_noise_can_be_added_in_memory_and_is_refused_in_a_file(tmp_path):
    data = DATA_SETS["generated"]()
    in_file, clean = stored(data, tmp_path / "data.h5"), data.u.copy()
    data.u += 1
    with pytest.raises(ValueError, match="read-only"):
        in_file.u += 1
    with pytest.raises(AttributeError, match="cannot be replaced"):
        data.u = clean
    np.testing.assert_equal([data.u, in_file.u], [clean + 1, clean])


def test_a_change_of_f_reaches_the_copy_at_the_output_nodes_on_which_the_fno_trains(tmp_path):
    data = DATA_SETS["generated"]()
    before = np.array(data.arrays["f_nodes"])
    data[1:].f += data.f_grid[0] ** 2
    change = np.array(stored(data, tmp_path / "data.h5").arrays["f_nodes"]) - before
    assert change == pytest.approx(np.outer([0, 1, 1, 1, 1], data.u_grid[0] ** 2), abs=1e-12)


def test_f_is_read_only_in_a_copy_whose_values_at_the_output_nodes_could_not_follow():
    data = deepcopy(DATA_SETS["generated"]())
    with pytest.raises(ValueError, match="read-only"):
        data.f += 1
    data.u += 1


def test_the_users_own_arrays_stay_as_they_are():
    u = 2 * F
    pg.Dataset.from_arrays(F, u, [X]).u[:] = 0
    np.testing.assert_equal(u, 2 * F)
