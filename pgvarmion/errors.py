"""The error and the warning that users see."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class InputError(ValueError):
    """The error for input that cannot be used. Its message is one line that names the cause and the remedy."""


class AccuracyWarning(UserWarning):
    """The warning for a result that was computed, but may be inaccurate."""


# For each active `recorded_warnings`, from the outermost inward: its list of messages, and whether it is silent.
_recorders: ContextVar[tuple[tuple[list[str], bool], ...]] = ContextVar("recorders", default=())


def warn(message: str) -> None:
    for messages, is_silent in reversed(_recorders.get()):
        if message not in messages:
            messages.append(message)
        if is_silent:
            return
    warnings.warn(message, AccuracyWarning, stacklevel=3)


@contextmanager
def recorded_warnings(silent: bool = False) -> Iterator[list[str]]:
    """Collect the messages of `warn`, whatever the user's filters are. If `silent`, they are not shown."""
    messages: list[str] = []
    token = _recorders.set((*_recorders.get(), (messages, silent)))
    try:
        yield messages
    finally:
        _recorders.reset(token)


def suggest(word: object, choices: Iterable[str]) -> str:
    """The end of a message about a name that is not among `choices`: the closest choice, or a list of all."""
    choices = list(choices)
    if close := difflib.get_close_matches(str(word), choices, n=1):
        return f"did you mean {close[0]!r}?"
    return f"choose from {', '.join(choices)}" if choices else "there are none to choose from"


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place`, such as a file or a key, in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(f"{place}:"):
            raise
        raise InputError(f"{place}: {error}") from None
