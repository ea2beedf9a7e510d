"""The orders in which an array may store the values on a grid."""

import numpy as np

from pgvarmion.data.importer.nodes import Axis, Nodes

GRID = Nodes((Axis("x", np.arange(2.0)), Axis("y", np.arange(3.0))))


def test_a_transposed_array_is_indexed_in_the_order_of_the_grid():
    (found,) = GRID.arrangements((7, 3, 2), 0, is_order_stated=False)
    assert found.index.tolist() == [[0, 2, 4], [1, 3, 5]]


def test_an_array_larger_than_any_memory_is_tried_as_one_sample_without_an_index_of_its_size():
    assert GRID.arrangements((10**16, 2, 3), None, is_order_stated=False) == []
