"""Batches of large dense systems, on which torch's batched LU fails with several threads."""

import subprocess
import sys

import pytest
import torch
from support import PATIENCE

from pgvarmion.learning.numerics.dense import inverses

# The fault needs a process of its own: it follows `set_num_threads`, and may hang.
SCRIPT = """
import torch
from pgvarmion.learning.numerics.dense import inverses
from pgvarmion.learning.numerics.root_finding import DenseSystem

torch.set_num_threads(2)
torch.manual_seed(0)
matrices, x = torch.randn(4, 200, 200).double() + 5 * torch.eye(200), torch.randn(4, 200).double()
torch.testing.assert_close(inverses(matrices) @ matrices, torch.eye(200).double().expand_as(matrices))
system = DenseSystem(lambda x, _: (matrices @ x[..., None])[..., 0], lambda *_: matrices, x)
residual, solve = system.linearised(x)
torch.testing.assert_close(solve(residual), x)
"""


def test_large_matrices_are_solved_and_inverted_correctly_with_several_threads():
    subprocess.run([sys.executable, "-c", SCRIPT], check=True, timeout=PATIENCE)


@pytest.mark.parametrize("size", [3, 130])
def test_a_singular_matrix_does_not_stop_the_inverses_of_the_others(size):
    regular, singular = inverses(torch.stack([2 * torch.eye(size), torch.zeros(size, size)]))
    assert torch.equal(regular, torch.eye(size) / 2)
    assert not singular.isfinite().all()
