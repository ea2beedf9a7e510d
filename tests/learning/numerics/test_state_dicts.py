"""The check that a state dict belongs to a model with the same fixed arrays."""

import numpy as np
import pytest
import torch

import pgvarmion as pg
from pgvarmion.learning.numerics.state_dicts import guard_state_dict


def module_with(constant):
    module = torch.nn.Linear(1, 1)
    module.register_buffer("constant", constant, persistent=False)
    guard_state_dict(module)
    return module


def test_rounding_is_no_difference_even_where_the_checksum_cancels():
    constant = torch.tensor([-np.pi, 1e-3], dtype=torch.float64)  # Its norm plus its weighted sum is nearly 0.
    module_with(constant).load_state_dict(module_with(constant.float()).state_dict())
    with pytest.raises(pg.InputError, match="another basis"):
        module_with(constant).load_state_dict(module_with(-constant).state_dict())
