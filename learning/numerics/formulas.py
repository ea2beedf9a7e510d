"""Expressions on tensors."""

from collections.abc import Callable, Mapping

import torch
from torch import Tensor

from pgvarmion.problem.expressions import Expression

# Where torch's name is not the expression's own.
_OPERATIONS: dict[str, Callable[..., Tensor]] = {
    "Add": torch.add,
    "Sub": torch.sub,
    "Mult": torch.mul,
    "Div": torch.div,
    "Pow": torch.pow,
    "USub": torch.neg,
    "UAdd": torch.positive,
    "And": torch.logical_and,
    "BitAnd": torch.logical_and,
    "Or": torch.logical_or,
    "BitOr": torch.logical_or,
    "Not": torch.logical_not,
    "Lt": torch.lt,
    "LtE": torch.le,
    "Gt": torch.gt,
    "GtE": torch.ge,
    "min": torch.minimum,
    "max": torch.maximum,
    "where": lambda condition, first, second: torch.where(condition != 0, first, second),
}


def evaluated(expression: Expression, values: Mapping[str, Tensor], like: Tensor) -> Tensor:
    """With broadcasting, in the precision and on the device of `like`."""
    if not expression.arguments:
        return values[expression.head] if isinstance(expression.head, str) else like.new_tensor(expression.head)
    head, arguments = str(expression.head), [evaluated(each, values, like) for each in expression.arguments]
    if head == "Pow" and not expression.arguments[1].names:  # a plain number is many times faster
        return arguments[0] ** float(expression.arguments[1]({}))
    return (_OPERATIONS.get(head) or getattr(torch, head))(*arguments).to(like.dtype)
