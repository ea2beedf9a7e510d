"""The state of an unfinished training run."""

import hashlib
import logging
import time
from pathlib import Path

import numpy as np
import torch

from pgvarmion.errors import InputError
from pgvarmion.io import hdf5

logger = logging.getLogger(__name__)


class Checkpoint:
    """Saves and restores weights, optimizer and losses. `key` ties the file to its settings and data."""

    def __init__(self, path: Path, every_seconds: float = 30.0) -> None:
        self.path = path
        self.every_seconds = every_seconds
        self.key = ""
        self.saved_at = time.monotonic()

    def bind(self, settings: str, tensors: list[torch.Tensor]) -> None:
        digest = hashlib.sha256(settings.encode())
        for tensor in tensors:
            digest.update(tensor.detach().cpu().contiguous().numpy().data)
        self.key = digest.hexdigest()

    def save_if_due(self, optimizer: torch.optim.Optimizer, losses: list[float], seconds: float) -> None:
        if time.monotonic() - self.saved_at < self.every_seconds:
            return
        with hdf5.create(self.path, "checkpoint", key=self.key, train_seconds=seconds) as writer:
            writer.array("loss", losses, ["epoch"])
            for index, weights in enumerate(optimizer.param_groups[0]["params"]):
                for name, values in {"weights": weights, **optimizer.state[weights]}.items():
                    writer.array(f"{name}.{index}", values.detach().cpu().numpy().ravel())
        self.saved_at = time.monotonic()

    def restore(self, optimizer: torch.optim.Optimizer) -> tuple[list[float], float]:
        """The losses and the training time so far; none if there is no checkpoint of this very run."""
        if not self.path.exists():
            return [], 0.0
        parameters = optimizer.param_groups[0]["params"]
        try:
            with hdf5.reading(self.path, "checkpoint") as file:
                if file.attrs["key"] != self.key:
                    raise InputError(f"{self.path}: belongs to other settings or data")
                names = ("weights", "step", "exp_avg", "exp_avg_sq")
                stored = [{name: file[f"{name}.{i}"][()] for name in names} for i in range(len(parameters))]
                losses, seconds = file["loss"][()].tolist(), float(file.attrs["train_seconds"])
        except InputError as error:
            logger.warning("starting afresh: %s", error)
            return [], 0.0
        for weights, arrays in zip(parameters, stored, strict=True):
            state = {name: _shaped(values, weights, name) for name, values in arrays.items()}
            weights.data.copy_(state.pop("weights"))
            optimizer.state[weights] = state
        logger.info("resuming after epoch %d", len(losses))
        return losses, seconds


def _shaped(values: np.ndarray, weights: torch.Tensor, name: str) -> torch.Tensor:
    return torch.tensor(values, device=weights.device).view(() if name == "step" else weights.shape)
