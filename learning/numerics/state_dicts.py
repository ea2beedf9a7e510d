"""Refusing a state dict that belongs to a model with other fixed arrays."""

from typing import Any

import numpy as np
import torch

from pgvarmion.errors import InputError


def guard_state_dict(model: torch.nn.Module) -> None:
    """Let the model load only state dicts of models with the same fixed arrays, as those hold only the weights."""
    model.register_state_dict_post_hook(_note_constants)
    model.register_load_state_dict_pre_hook(_require_same_constants)


def _constants(model: torch.nn.Module) -> list[float]:
    """A checksum of each array that a state dict leaves out: its norm, and that plus a weighted sum of its entries."""
    checksums = []
    for name, module in model.named_modules():
        for key in sorted(module._non_persistent_buffers_set) if not name.startswith("estimator") else ():
            if (values := getattr(module, key)) is not None:
                values = (values.abs() if values.is_complex() else values).detach().cpu().double().ravel()
                weighted_sum = values @ torch.arange(len(values)).cos().double()
                checksums += [float(values.norm()), float(values.norm() + weighted_sum)]
    return checksums


def _note_constants(model: torch.nn.Module, state: Any, prefix: str, metadata: dict[str, Any]) -> None:
    metadata["constants"] = _constants(model)


def _require_same_constants(model: torch.nn.Module, state: Any, prefix: str, metadata: dict[str, Any], *_: Any) -> None:
    if "constants" not in metadata and any(key.startswith(prefix) for key in state):
        return
    ours, theirs = np.array(_constants(model)), np.array(metadata.get("constants", []))
    scale = np.maximum(abs(ours), ours[::2].repeat(2))  # The second checksum may be nearly 0, so the norm is its scale.
    if len(ours) != len(theirs) or not (abs(ours - theirs) <= 1e-5 * scale).all():
        raise InputError(
            "This state dict comes from a model with another basis, offset or spline, and does not contain those. "
            "Instead, copy a model with `save` and `pgvarmion.load`, or with copy.deepcopy."
        )
