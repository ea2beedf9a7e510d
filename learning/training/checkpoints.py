"""Checkpoints, from which an interrupted training run resumes."""

import hashlib
import json
import logging
import time
from collections.abc import Iterable
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import torch
from torch import Tensor
from torch.optim import Optimizer

from pgvarmion.errors import InputError
from pgvarmion.io import hdf5

logger = logging.getLogger(__name__)


class Checkpoint:
    """Saves a run's tensors, the state of its optimizer and its losses to one file, and restores them."""

    def __init__(self, path: Path, every_seconds: float, settings: str, identity: Iterable[Tensor]) -> None:
        """Only a run with the same `settings` and the same tensors in `identity` resumes from the file."""
        digest = hashlib.sha256(settings.encode())
        for tensor in identity:
            digest.update(_as_bytes(tensor).data)
        self.path, self.every_seconds, self.key = path, every_seconds, digest.hexdigest()
        self.saved_at = time.monotonic()

    def save_if_due(self, tensors: list[Tensor], optimizer: Optimizer, losses: list[float], seconds: float) -> None:
        """Write the file, if `every_seconds` have passed since the last time. `seconds` is the training time."""
        if time.monotonic() - self.saved_at < self.every_seconds:
            return
        with hdf5.create(self.path, "checkpoint", key=self.key, train_seconds=seconds) as writer:
            numbers = count()

            def stored(tensor: Tensor) -> dict[str, Any]:
                writer.array(name := f"tensor_{next(numbers)}", _as_bytes(tensor))
                return {"bytes": name, "dtype": str(tensor.dtype).removeprefix("torch."), "shape": tensor.shape}

            state = {"tensors": tensors, "optimizer": list(optimizer.state_dict()["state"].items())}
            writer.require_version(2)
            writer.array("loss", losses, ["epoch"])
            writer.array("state", np.frombuffer(json.dumps(state, default=stored).encode(), np.uint8))
        self.saved_at = time.monotonic()

    def restore(self, tensors: list[Tensor], optimizer: Optimizer) -> tuple[list[float], float]:
        """Load the tensors and the optimizer's state, and return the losses and the training time so far.

        If the file is missing, damaged or from another run, nothing is loaded, and the result is ([], 0).
        """
        if not self.path.exists():
            return [], 0.0
        try:
            with hdf5.reading(self.path, "checkpoint") as file:
                if file.attrs["key"] != self.key:
                    raise InputError(f"{self.path} was written for other settings, other data or other code.")
                state = json.loads(file["state"][()].tobytes(), object_hook=partial(_read_tensor, file))
                losses, seconds = file["loss"][()].tolist(), float(file.attrs["train_seconds"])
        except InputError as error:
            logger.warning("Training starts from the beginning, because the checkpoint cannot be used: %s", error)
            return [], 0.0
        for tensor, values in zip(tensors, state["tensors"], strict=True):
            tensor.copy_(values)
        optimizer.load_state_dict(optimizer.state_dict() | {"state": dict(state["optimizer"])})
        logger.info("resuming after epoch %d", len(losses))
        return losses, seconds


def _as_bytes(tensor: Tensor) -> np.ndarray:
    return tensor.detach().cpu().contiguous().view(-1).view(torch.uint8).numpy()


def _read_tensor(file: h5py.File, entry: dict[str, Any]) -> Any:
    """The tensor that an entry of the stored JSON stands for. Any other entry stays as it is."""
    if "bytes" not in entry:
        return entry
    return torch.from_numpy(file[entry["bytes"]][()]).view(getattr(torch, entry["dtype"])).view(entry["shape"])
