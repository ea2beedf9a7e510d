"""Evaluating expansions only at the (sample, node) pairs that a batch of the loss uses."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

_MOST_DENSE_WORK = 1_500_000  # With fewer multiplications, it is faster to evaluate every sample at every node.


class Pairs(NamedTuple):
    """(sample, node) pairs, sorted by sample. Those of the sample s are at the positions starts[s] to starts[s + 1]."""

    samples: np.ndarray
    nodes: np.ndarray
    starts: np.ndarray

    def pick(self, values: Tensor) -> Tensor:
        """The entry of (samples, nodes) values for each pair."""
        positions = torch.from_numpy(self.samples * values.shape[1] + self.nodes)
        return values.flatten().index_select(0, positions.to(values.device))

    def transposed(self, node_count: int) -> tuple["Pairs", np.ndarray]:
        """The (node, sample) pairs, and the position of each among the present ones."""
        # NumPy sorts integers of up to 16 bits in linear time.
        order = self.nodes.astype(np.min_scalar_type(node_count)).argsort(kind="stable")
        starts = np.r_[0, np.bincount(self.nodes, minlength=node_count).cumsum()]
        return Pairs(self.nodes[order], self.samples[order], starts), order

    def weighted_sums(self, weights: Tensor, table: Tensor) -> Tensor:
        """For each sample, the sum of weights[pair] · table[node] over its pairs: (samples, columns)."""
        nodes, starts = torch.from_numpy(self.nodes), torch.from_numpy(self.starts[:-1])
        return embedding_bag(nodes, table.detach().contiguous(), starts, mode="sum", per_sample_weights=weights)


class _SampledProduct(torch.autograd.Function):
    """The entries of coefficients @ tableᵀ at the pairs. Neither it nor its gradient copies a row for each pair."""

    @staticmethod
    def forward(ctx: Any, coefficients: Tensor, table: Tensor, pairs: Pairs) -> Tensor:
        ctx.save_for_backward(coefficients, table)
        ctx.pairs = pairs
        starts, nodes = torch.from_numpy(pairs.starts), torch.from_numpy(pairs.nodes)
        zeros, shape = table.new_zeros(len(nodes)), (len(coefficients), len(table))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sparse CSR tensor support is in beta")
            pattern = torch.sparse_csr_tensor(starts, nodes, zeros, shape, check_invariants=False)
        return torch.sparse.sampled_addmm(pattern, coefficients, table.T).values()

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, Tensor | None, None]:
        (coefficients, table), of_table = ctx.saved_tensors, None
        if ctx.needs_input_grad[1]:
            by_node, order = ctx.pairs.transposed(len(table))
            of_table = by_node.weighted_sums(gradient.index_select(0, torch.from_numpy(order)), coefficients)
        return ctx.pairs.weighted_sums(gradient.contiguous(), table), of_table, None


def expand_at(coefficients: Tensor, table: Tensor, pairs: Pairs | None) -> Tensor:
    """The sums coefficients[sample] · table[node] for a (nodes, N) table: (pairs,), or (samples, nodes) for None."""
    if pairs is None:
        return coefficients @ table.T
    if not table.is_cpu or len(coefficients) * table.numel() <= _MOST_DENSE_WORK:
        return pairs.pick(coefficients @ table.T)
    return _SampledProduct.apply(coefficients, table, pairs)
