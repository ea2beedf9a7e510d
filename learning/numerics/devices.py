"""Choosing a torch device, and working without a change to torch's global state."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import torch

from pgvarmion.errors import InputError

P = ParamSpec("P")
R = TypeVar("R")
_WITH_GENERATORS = ("cuda", "xpu", "mps")


def usable_device(name: Any) -> torch.device:
    """The torch device of this name, after checking that a number can be stored on it and read again."""
    try:
        tensor = torch.zeros(1, device=name)
        tensor.item()
    except (RuntimeError, AssertionError, ImportError, TypeError) as error:
        reason = " ".join(str(error).split())[:400].rstrip(".")
        raise InputError(
            f"The device {name!r} cannot be used. torch says: {reason}. Mend that, or use `cpu`."
        ) from None
    return tensor.device


@contextmanager
def seeded(seed: int, device: torch.device | None = None) -> Iterator[None]:
    """Seed torch's generators of the CPU and of one device, and restore them afterwards.

    `torch.manual_seed` would seed those of all GPUs.
    """
    devices = [device] if device is not None and device.type in _WITH_GENERATORS else []
    with torch.random.fork_rng(devices, device_type=devices[0].type if devices else "cuda"):
        torch.default_generator.manual_seed(seed)
        for each in devices:
            torch.get_device_module(each).set_rng_state(torch.Generator(each).manual_seed(seed).get_state(), each)
        yield


def with_cpu_as_default(function: Callable[P, R]) -> Callable[P, R]:
    """Let a function ignore `torch.set_default_device`, which some libraries call when they are imported."""

    @wraps(function)
    def wrapped(*arguments: P.args, **keywords: P.kwargs) -> R:
        if torch.get_default_device().type == "cpu":  # The block below slows down each call of torch.
            return function(*arguments, **keywords)
        with torch.device("cpu"):
            return function(*arguments, **keywords)

    return wrapped
