"""The box."""

import numpy as np
import pytest

from pgvarmion.geometry.box import cutoff


def test_cutoff_is_the_papers():
    x = np.linspace(0, 1, 1001)
    printed = 1 + (np.exp(100 * x) + np.exp(-100 * (x - 1))) / (1 - np.exp(100))
    assert cutoff(x[:, None], ["left", "right"], 100) == pytest.approx(printed, abs=1e-13)
