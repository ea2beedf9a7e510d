"""Evaluating expansions only at the (sample, node) pairs that a batch of the loss uses."""

import warnings
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

_MOST_DENSE_WORK = 1_500_000  # With fewer multiplications, it is faster to evaluate every sample at every node.
_MOST_COPIED_COLUMNS = 32  # A table up to this width is copied column by column, as short rows are slow to gather.


class Pairs(NamedTuple):
    """(sample, node) pairs, sorted by sample. Those of the sample s are at the positions starts[s] to starts[s + 1]."""

    samples: np.ndarray
    nodes: np.ndarray
    starts: np.ndarray

    def pick(self, values: Tensor) -> Tensor:
        """The entry of (samples, nodes) values for each pair."""
        positions = torch.from_numpy(self.samples * values.shape[1] + self.nodes)
        return values.flatten().index_select(0, positions.to(values.device))


def expand_at(coefficients: Tensor, table: Tensor, pairs: Pairs | None) -> Tensor:
    """The sums coefficients[sample] · table[node] for a (nodes, N) table: (pairs,), or (samples, nodes) for None."""
    if pairs is None:
        return coefficients @ table.T
    if not table.is_cpu or len(coefficients) * table.numel() <= _MOST_DENSE_WORK:
        return pairs.pick(coefficients @ table.T)
    samples, nodes, starts = map(torch.from_numpy, pairs)
    if table.shape[1] <= _MOST_COPIED_COLUMNS:
        by_sample, by_node = coefficients.T.contiguous(), table.T.contiguous()
        return (by_sample.index_select(1, samples) * by_node.index_select(1, nodes)).sum(dim=0)
    if table.requires_grad:  # The sparse product below has a slow gradient by the table.
        return torch.linalg.vecdot(coefficients.index_select(0, samples), table.index_select(0, nodes))
    zeros, shape = table.new_zeros(len(nodes)), (len(coefficients), len(table))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sparse CSR tensor support is in beta")
        pattern = torch.sparse_csr_tensor(starts, nodes, zeros, shape, check_invariants=False)
    return torch.sparse.sampled_addmm(pattern, coefficients, table.T).values()
