"""Checkpoints, from which an interrupted training run resumes."""

import hashlib
import logging
import time
from pathlib import Path

import torch

from pgvarmion.errors import InputError
from pgvarmion.io import hdf5

logger = logging.getLogger(__name__)


class Checkpoint:
    """Saves the weights, the state of the optimizer and the losses to one file, and restores them."""

    def __init__(self, path: Path, every_seconds: float = 30.0) -> None:
        self.path, self.every_seconds = path, every_seconds
        self.key = ""
        self.saved_at = time.monotonic()

    def bind(self, settings: str, tensors: list[torch.Tensor]) -> None:
        """Compute a hash of the run's settings and data, so that only the same run resumes from the file."""
        digest = hashlib.sha256(settings.encode())
        for tensor in tensors:
            digest.update(tensor.detach().cpu().contiguous().numpy().data)
        self.key = digest.hexdigest()

    def save_if_due(self, optimizer: torch.optim.Optimizer, losses: list[float], seconds: float) -> None:
        """Write the file, if `every_seconds` have passed since the last time. `seconds` is the training time."""
        if time.monotonic() - self.saved_at < self.every_seconds:
            return
        with hdf5.create(self.path, "checkpoint", key=self.key, train_seconds=seconds) as writer:
            writer.array("loss", losses, ["epoch"])
            for index, weights in enumerate(optimizer.param_groups[0]["params"]):
                for name, values in {"weights": weights, **optimizer.state[weights]}.items():
                    writer.array(f"{name}.{index}", values.detach().cpu().numpy().ravel())
        self.saved_at = time.monotonic()

    def restore(self, optimizer: torch.optim.Optimizer) -> tuple[list[float], float]:
        """Load the weights and the optimizer's state, and return the losses and the training time so far.

        If the file is missing, damaged or from another run, nothing is loaded, and the result is ([], 0).
        """
        if not self.path.exists():
            return [], 0.0
        parameters = optimizer.param_groups[0]["params"]
        try:
            with hdf5.reading(self.path, "checkpoint") as file:
                if file.attrs["key"] != self.key:
                    raise InputError(f"{self.path} was written for other settings, other data or other code.")
                names = ("weights", "step", "exp_avg", "exp_avg_sq")
                stored = [{name: file[f"{name}.{i}"][()] for name in names} for i in range(len(parameters))]
                losses, seconds = file["loss"][()].tolist(), float(file.attrs["train_seconds"])
        except InputError as error:
            logger.warning("Training starts from the beginning, because the checkpoint cannot be used: %s", error)
            return [], 0.0
        for weights, arrays in zip(parameters, stored, strict=True):
            state = {"step": torch.tensor(arrays.pop("step").item(), device=weights.device)}
            state |= {name: torch.tensor(each, device=weights.device).view_as(weights) for name, each in arrays.items()}
            weights.data.copy_(state.pop("weights"))
            optimizer.state[weights] = state
        logger.info("resuming after epoch %d", len(losses))
        return losses, seconds
